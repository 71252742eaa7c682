import numpy as np
import pytest
from numba import float64, int64
from numpy.testing import assert_allclose
from pvlib import singlediode

from pvfast.kernels.solvers import avalanche
from pvfast.kernels.solvers.avalanche import RECORD_SIZE, Breakdown
from pvfast.kernels.solvers.diode import single_diode
from pvfast.simd.compiler import inlined, kernel
from pvfast.simd.lanes import lane, spread
from pvfast.simd.memory import address_of, scratch


@inlined
def the_diode(five, k):
    return single_diode(*five)


@kernel
def solve_in_turn(five, term, currents, out):
    """Solve at each current, from the evaluation that the one before has left."""
    records = scratch(1, int64)
    records[0] = address_of(scratch(RECORD_SIZE, float64))
    avalanche.clear(records[0])
    for k in range(len(currents)):
        avalanche.solve(the_diode, five, records, 1, term, spread(currents[k]))
        vd, conductance = avalanche.solution(records[0])
        out[k, 0], out[k, 1] = lane(vd, 0), lane(conductance, 0)


@pytest.mark.parametrize(
    ("factor", "breakdown", "exponent"), [(1e-4, -5.5, 3.28), (2e-3, -15, 3), (0.1, -25, 6)]
)
@pytest.mark.parametrize("shunt", [3.0, 300.0])
@pytest.mark.parametrize("apart", [1e-6, 1e-5, 1e-4, 1e-3, 0.02])
def test_against_pvlib(factor, breakdown, exponent, shunt, apart):
    five = (5.0, 1e-10, 0.005, shunt, 0.027)
    vd = np.append(breakdown * np.linspace(0.99, 0, 60), np.linspace(0.1, 0.7, 20))
    vd = np.ravel(vd[:, None] + apart * np.arange(3))
    terms = {"breakdown_factor": factor, "breakdown_voltage": breakdown, "breakdown_exp": exponent}
    current, above, below = (singlediode.bishop88(vd + step, *five, **terms)[0] for step in (0, 1e-6, -1e-6))
    knee = factor ** (1 / (exponent + 1))
    found = np.empty((len(vd), 2))
    solve_in_turn(five, Breakdown(factor, float(breakdown), float(exponent), knee), current, found)
    solved = np.isfinite(found[:, 0])  # Newton's method takes any others.
    assert solved.mean() > 0.9
    assert_allclose(found[solved, 0], vd[solved], atol=1e-9)
    assert_allclose(found[solved, 1], (below - above)[solved] / 2e-6, rtol=1e-6)
