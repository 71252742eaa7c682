"""The analytic Jacobians, against differences of the cost."""

import numpy as np
import pytest

from pvfast.fitting.driver import padded
from pvfast.kernels.measurements import curve_models, law_models
from pvfast.kernels.numerics import least_squares
from pvfast.kernels.numerics.linear import WIDTH

STARTS = {
    "pvsyst": [8.2, -20.0, 0.3, 0.004, 0.62, 0.003, 1.1, 5e-4, 3.0, 54],
    "desoto": [8.2, -20.0, 0.3, 0.004, 0.62, 0.003, 1.1, 0, 0, 54],
    "villalva": [8.2, 33.0, 0.3, 0.004, 0.62, 0.003, -0.12, 0, 0, 54],
}


def check_gradient(model, data, x):
    def gram(x):
        out = np.zeros((1, least_squares.GRAM_SIZE))
        least_squares.kernels(model)[1](data, np.array([0, 21]), np.array([x], float), out, 0, 1)
        return out.reshape(WIDTH, WIDTH)[model.parameters]

    for k in range(model.parameters):
        step = 1e-6 * abs(x[k]) * np.eye(len(x))[k]
        difference = (gram(x + step) - gram(x - step))[model.parameters] / (2 * step[k])
        assert 2 * gram(x)[k] == pytest.approx(difference, rel=2e-5), k


@pytest.mark.parametrize("matrix", [False, True])
@pytest.mark.parametrize("law", STARTS)
def test_laws(law, matrix, rng):
    limits = ((25, 30), (3, 7), (100, 1100), (0, 60), (20, 24), (2, 3))
    check_gradient(
        law_models.law_model(law, matrix), padded(*(rng.uniform(*pair, 21) for pair in limits)), STARTS[law]
    )


@pytest.mark.parametrize("implicit", [0, 1])
@pytest.mark.parametrize("second", [[], [-11.0, 0.33]])
def test_curves(second, implicit, rng):
    data = padded(rng.uniform(0, 33, 21), rng.uniform(0, 8, 21))
    check_gradient(curve_models.MODELS[1 + bool(second)], data, [*STARTS["desoto"][:5], *second, implicit])
