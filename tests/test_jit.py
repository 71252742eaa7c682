import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast import jit
from tests.helpers import FIVE
from tests.prediction.test_calcparams import ARGUMENTS


@pytest.mark.parametrize("fastmath", [False, True])
def test_inside_a_users_loop(fastmath):
    @numba.njit(fastmath=fastmath)
    def solve(x, five):
        return jit.i_from_v(x, *five), jit.v_from_i(x, *five), jit.max_power_point(*five)[2]

    for five in (FIVE, (8.0, 1e-10, 0.0, np.inf, 1.8), (-1.0, *FIVE[1:])):
        expected = (
            pvfast.i_from_v(3, *five),
            pvfast.v_from_i(3, *five),
            pvfast.max_power_point(*five)["p_mp"],
        )
        assert_allclose(solve(3, five), expected, rtol=1e-14)


@pytest.mark.parametrize("law", [*ARGUMENTS, "villalva"])
def test_laws(law):
    arguments = (640, 47.0, *ARGUMENTS.get(law, (0.003, -0.12, 1.8, 8.21, 8.2, 32.9, 500.0, 0.23)))
    name = f"calcparams_{law}"
    assert_allclose(getattr(jit, name)(*arguments), getattr(pvfast, name)(*arguments), rtol=1e-14)
