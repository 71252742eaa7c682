"""The Jacobians, against differences of the cost."""

import numpy as np
import pytest

from pvfast.fitting.driver import grams, padded
from pvfast.fitting.laws import problems, search
from pvfast.fitting.laws.samples import Samples
from pvfast.kernels.laws.law import Guess
from pvfast.kernels.laws.registry import FITTED_LAWS
from pvfast.kernels.measurements import curve_models


def check_gradient(gram, x, size):
    for k in range(size):
        step = 1e-6 * abs(x[k]) * np.eye(len(x))[k]
        difference = (gram(x + step) - gram(x - step))[size, size] / (2 * step[k])
        assert 2 * gram(x)[size, k] == pytest.approx(difference, rel=1e-4), k


@pytest.mark.parametrize("matrix", [False, True])
@pytest.mark.parametrize("law", FITTED_LAWS)
def test_laws(law, matrix, rng):
    limits = ((100, 1100), (0, 60), (3, 7), (25, 30), (50, 150), (20, 24))
    samples = Samples(np.zeros(21, int), np.arange(21), *(rng.uniform(*pair, 21) for pair in limits))
    points = padded(rng.uniform(0, 30, 63), rng.uniform(0, 8, 63))
    spans = 3 * np.column_stack([np.arange(21), np.arange(1, 22)])
    packed = problems.of_key_points(samples, 1) if matrix else problems.of_curves(samples, 1, points, spans)
    start = search.begin(law, Guess(*np.array([[8.2, 33, 0.3, 0.004, 1.6, 0.003, -0.12, 54]]).T))[0]
    x = np.where(start.x[0] == 0, 0.002, start.x[0])
    check_gradient(lambda x: packed.inspect(start._replace(x=x[None]), np.array([True]))[0][0], x, len(x))


@pytest.mark.parametrize(
    ("objective", "setting"), [("current", 0), ("current", 1), ("orthogonal", 4), ("dark", 0.1)]
)
@pytest.mark.parametrize("second", [[], [-11.0, 0.33]])
def test_curves(second, objective, setting, rng):
    data, size = padded(rng.uniform(20, 33, 21), rng.uniform(0, 7, 21)), 5 + len(second)
    model, bound = curve_models.curve_model(1 + bool(second), objective), np.full((1, size), np.inf)
    x = np.array([8.2, -20.0, 0.3, 0.004, 0.62, *second, setting, 0])
    check_gradient(lambda x: grams(model, data, np.array([[0, 21]]), x[None], -bound, bound)[0], x, size)
