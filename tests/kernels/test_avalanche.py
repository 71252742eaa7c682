import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pvlib import singlediode

from pvfast.kernels.solvers import avalanche
from pvfast.kernels.solvers.diode import single_diode


@numba.njit
def solve(five, factor, breakdown, exponent, knee, current):
    return avalanche.solve(single_diode(*five), factor, breakdown, exponent, knee, current)


@pytest.mark.parametrize(
    ("factor", "breakdown", "exponent"), [(1e-4, -5.5, 3.28), (2e-3, -15, 3), (0.1, -25, 6)]
)
@pytest.mark.parametrize("shunt", [3.0, 300.0])
def test_against_pvlib(factor, breakdown, exponent, shunt):
    five = (5.0, 1e-10, 0.005, shunt, 0.027)
    vd = np.append(breakdown * np.linspace(0.99, 0, 60), np.linspace(0.1, 0.7, 20))
    terms = {"breakdown_factor": factor, "breakdown_voltage": breakdown, "breakdown_exp": exponent}
    current, above, below = (singlediode.bishop88(vd + step, *five, **terms)[0] for step in (0, 1e-6, -1e-6))
    knee = factor ** (1 / (exponent + 1))
    found = np.array([solve(five, factor, float(breakdown), float(exponent), knee, i) for i in current])
    solved = np.isfinite(found[:, 0])  # Newton's method takes any others.
    assert solved.mean() > 0.9
    assert_allclose(found[solved, 0], vd[solved], atol=1e-9)
    assert_allclose(found[solved, 1], (below - above)[solved] / 2e-6, rtol=1e-6)
