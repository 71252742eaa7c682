import multiprocessing
import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_array_equal

import pvfast
from pvfast.runtime import batch
from tests.helpers import FIVE, METHODS

V = np.linspace(-10, 50, 400_003)


@given(arrays.mutually_broadcastable_shapes(num_shapes=2, max_dims=4, max_side=9), st.data())
def test_any_shape_dtype_and_stride(shapes, data):
    operands = []
    for shape in shapes.input_shapes:
        dtype = data.draw(st.sampled_from(["f8", "f4", "f2", "i8", "i4", "u1", ">f8", "O"]))
        size = int(np.prod(shape))
        step, order = data.draw(st.sampled_from([1, 2, -1, -3])), data.draw(st.sampled_from("CF"))
        operands.append((np.arange(size * abs(step)) % 37).astype(dtype)[::step].reshape(shape, order=order))
    plain = [np.broadcast_to(x, shapes.result_shape).astype(float, order="C") for x in operands]
    assert_array_equal(pvfast.i_from_v(*operands, *FIVE[1:]), pvfast.i_from_v(*plain, *FIVE[1:]))


@pytest.mark.parametrize("method", METHODS)
def test_same_bits_for_any_threads_and_neighbours(method, threads, rng):
    photocurrent, order = rng.uniform(0, 10, len(V)) ** 3 / 100, rng.permutation(len(V))
    threads(1)
    currents, points = (
        pvfast.i_from_v(V, photocurrent, *FIVE[1:], method),
        pvfast.singlediode(photocurrent, *FIVE[1:], method),
    )
    for count in (2, 7):
        threads(count)
        assert_array_equal(pvfast.i_from_v(V[order], photocurrent[order], *FIVE[1:], method), currents[order])
        assert_array_equal(pvfast.singlediode(photocurrent[order], *FIVE[1:], method), points.iloc[order])


def test_thread_settings(threads, monkeypatch):
    monkeypatch.delenv("PVFAST_NUM_THREADS", raising=False)
    assert 1 <= pvfast.get_num_threads() <= os.cpu_count()
    monkeypatch.setenv("PVFAST_NUM_THREADS", "3")
    assert pvfast.get_num_threads() == 3
    threads(5)
    assert pvfast.get_num_threads() == 5
    with batch.single_threaded():
        assert pvfast.get_num_threads() == 1
    with pytest.raises(ValueError, match="whole number"):
        threads(0)
    threads(None)
    monkeypatch.setenv("PVFAST_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="PVFAST_NUM_THREADS"):
        pvfast.get_num_threads()


def solve(_=None):
    return pvfast.i_from_v(V, *FIVE).tobytes()


def test_calls_from_several_threads():
    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(solve, range(24))) == {solve()}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_calls_from_a_forked_child(threads):
    threads(2)
    expected = solve()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(solve).get(60) == expected


def test_an_error_in_any_thread_is_raised(threads):
    threads(3)
    with pytest.raises(ZeroDivisionError):
        batch.in_parallel(lambda start, stop: 1 / (stop - 1000), 1000, 10)


def test_a_call_needs_little_more_than_its_output():
    v, photocurrent = (
        np.linspace(0, 40, 2000, dtype=np.float32)[:, None],
        np.broadcast_to(np.arange(1000), (2000, 1000)),
    )
    pvfast.i_from_v(v[:2], *FIVE)
    tracemalloc.start()
    result = pvfast.i_from_v(v, photocurrent, *FIVE[1:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.02 * result.nbytes


def test_too_large_a_result_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"8,000\.0 GB"):
        pvfast.i_from_v(np.zeros((10**6, 1)), np.ones(10**6), *FIVE[1:])


def test_missing_values_in_any_container():
    expected = [pvfast.i_from_v(1.0, *FIVE), np.nan]
    for v in ([1, None], pd.Series([1, None], dtype="Int64"), np.ma.array([1, 2], mask=[0, 1])):
        assert_array_equal(pvfast.i_from_v(v, *FIVE), expected)
    for v in ("1", ["a"], None, [[1, 2], [3]]):
        with pytest.raises(ValueError, match="voltage"):
            pvfast.i_from_v(v, *FIVE)


def test_series_are_paired_by_label():
    photocurrent, shunt = pd.Series({"a": 8.0, "b": 4.0}), pd.Series({"b": 100.0, "a": 300.0})
    assert pvfast.singlediode(photocurrent, 1e-10, 0.3, shunt, 1.8).loc["a"].to_dict() == pvfast.singlediode(
        *FIVE
    )
    with pytest.raises(ValueError, match="different labels"):
        pvfast.singlediode(photocurrent, 1e-10, 0.3, shunt.rename({"a": "c"}), 1.8)


@pytest.mark.parametrize("length", [3, 16, 24, 50, 300])
@pytest.mark.parametrize("shape", [(5, 1, 1), (1, 7, 1), (5, 1, -1), (7, -1), (-1,)])
def test_runs_of_any_length_are_gathered(shape, length, rng):
    voltage = rng.uniform(0, 30, [length if size < 0 else size for size in shape])
    photocurrent = rng.uniform(1, 9, (5, 7, length))
    whole = np.broadcast_to(voltage, photocurrent.shape).copy()
    assert_array_equal(*(pvfast.i_from_v(v, photocurrent, *FIVE[1:]) for v in (voltage, whole)))
