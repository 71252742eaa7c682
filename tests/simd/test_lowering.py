"""Our own code for loops and indices, against Python running the same source."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pvfast.simd.compiler import kernel
from tests.helpers import python


def loop(start, stop, step, out):
    count = 0
    for k in range(start, stop, step):
        out[count] = k
        count += 1
        k += 100  # Python's loops ignore this.
    return count


def indices(cube, a, b, c, out):
    plane, line = cube[a], cube[a, b]
    out[0], out[1], out[2], out[3] = cube[a, b, c], plane[b, c], line[c], plane[b][-1]
    out[4], out[5], out[6], out[7] = plane.size, len(line), plane.strides[0], line[1:][0]
    cube[a, b, c], line[0] = 7, 0


LOOP, INDICES = kernel(loop), kernel(indices)


@given(st.integers(-9, 9), st.integers(-9, 9), st.integers(-4, 4).filter(bool))
def test_ranges(start, stop, step):
    ours, theirs = np.zeros((2, 20))
    assert LOOP(start, stop, step, ours) == loop(start, stop, step, theirs)
    assert_array_equal(ours, theirs)


@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("i1", "C"), ("?", "C"), ("f8", "F")])
@given(st.integers(-2, 1), st.integers(-3, 2), st.integers(-5, 4))
def test_indices(dtype, order, a, b, c):
    cubes = [np.arange(30).reshape(2, 3, 5).astype(dtype, order=order) for _ in range(2)]
    ours, theirs = np.zeros((2, 8))
    INDICES(cubes[0], a, b, c, ours)
    indices(cubes[1], a, b, c, theirs)
    assert_array_equal(ours, theirs)
    assert_array_equal(*cubes)


def test_a_users_numba_is_whole_after_a_kernel_has_compiled(tmp_path):
    code = """
import numba, numpy as np, pvfast
from numba.core.runtime import rtsys
pvfast.i_from_v(0.0, 8.0, 1e-10, 0.3, 300.0, 1.8)
print(numba.njit(lambda n: np.median(np.sqrt(np.arange(n))) + max(len("ab"), len([n])))(9))
counts = rtsys.get_allocation_stats()
print(counts.alloc == counts.free > 0)
"""
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_NRT_STATS="1").split() == ["4.0", "True"]
