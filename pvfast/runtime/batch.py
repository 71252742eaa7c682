"""Broadcasting, blocks and threads, written once for every kernel.

Work is cut into ranges that threads claim in turn. No result depends on where a range ends or on
which thread ran it, so every thread count gives the same bits.
"""

import contextlib
import math
import operator
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvfast.runtime import machine
from pvfast.simd import blocks
from pvfast.simd.aliases import Floats
from pvfast.simd.blocks import Elementwise

THREADS_VARIABLE = "PVFAST_NUM_THREADS"
MAX_THREADS = 1024
NO_TABLE = np.empty((0, 0))

_NO_LAYOUT = np.empty((0, 0), np.int64)
_GRAIN_BLOCKS = 192  # For a kernel with one output. More outputs mean more work.
# Less work than this, about 0.6 ms, gains little from a helper thread, and on a busy machine it loses.
_FEWEST_GRAINS = 8

_threads: int | None = None
_local = threading.local()
_pool: ThreadPoolExecutor
_helper_ids: list[int] = []


def _new_pool() -> None:
    """Start afresh, as a forked child must: it inherits the pool but none of its threads."""
    global _pool
    _helper_ids.clear()
    _pool = ThreadPoolExecutor(MAX_THREADS, "pvfast", lambda: _helper_ids.append(threading.get_native_id()))


_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def _thread_count(value: Any, origin: str) -> int:
    with contextlib.suppress(TypeError, ValueError):
        count = int(value) if isinstance(value, str) else operator.index(value)
        if 1 <= count <= MAX_THREADS:
            return count
    raise ValueError(f"{origin} must be a whole number from 1 to {MAX_THREADS}, not {value!r}")


def set_num_threads(threads: int | None) -> None:
    """Set the number of threads that each call may use.

    Parameters
    ----------
    threads : int or None
        None restores the default: the environment variable ``PVFAST_NUM_THREADS`` if it is set,
        or else the cores that this process may use.

    Examples
    --------
    >>> import pvfast
    >>> pvfast.set_num_threads(1)
    >>> pvfast.set_num_threads(None)  # all cores again
    """
    global _threads
    _threads = None if threads is None else _thread_count(threads, "threads")


def get_num_threads() -> int:
    """Return the number of threads that each call may use.

    Returns
    -------
    int

    Examples
    --------
    >>> import pvfast
    >>> pvfast.get_num_threads() >= 1
    True
    """
    if chosen := getattr(_local, "threads", None) or _threads:
        return chosen
    if setting := os.environ.get(THREADS_VARIABLE, "").strip():
        return _thread_count(setting, THREADS_VARIABLE)
    return machine.usable_cores()


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Make this thread's calls use no other threads, for when Dask has already shared out the cores."""
    before = getattr(_local, "threads", None)
    _local.threads = 1
    try:
        yield
    finally:
        _local.threads = before


def _ranges(count: int, grain: int, longest: int, threads: int) -> Iterator[tuple[int, int]]:
    """Yield ranges that shrink toward the end, so that the threads finish together."""
    start = 0
    while start < count:
        grains = min(max((count - start) // (grain * (threads + 1)), 1), longest)
        stop = min(start + grains * grain, count)
        yield start, stop
        start = stop


def in_parallel(work: Callable[[int, int], Any], count: int, grain: int, longest: int = 64) -> None:
    """Call ``work(start, stop)`` over `count` items, in ranges that are multiples of `grain`.

    A grain should take about 50 µs or more, which is the cost of handing work to a thread. No range has more
    than `longest` grains, because Ctrl-C takes effect only between ranges.
    """
    if count < 2 * grain:
        if count:
            work(0, count)
        return
    threads = get_num_threads()
    ranges = _ranges(count, grain, longest, threads)
    lock = threading.Lock()
    failed = False

    def claim() -> None:
        nonlocal failed
        try:
            while not failed:
                with lock:
                    claimed = next(ranges, None)
                if claimed is None:
                    return
                work(*claimed)
        except BaseException:
            failed = True
            raise

    work(0, 0)  # Any compiling happens here, where Ctrl-C reaches it.
    helpers = []
    machine.steer_elsewhere(_helper_ids if threads > 1 else ())
    with contextlib.suppress(RuntimeError):  # No thread can be started; this one does it all.
        for _ in range(min(threads, count // grain) - 1):
            helpers.append(_pool.submit(claim))
    try:
        claim()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()


def map_on_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Return the function's result for each item. If there are several, each has one thread to itself."""
    if len(items) == 1:
        return [function(items[0])]
    results = [None] * len(items)

    def work(start: int, stop: int) -> None:
        with single_threaded():
            results[start:stop] = map(function, items[start:stop])

    in_parallel(work, len(items), 1, longest=1)
    return results


def interruptibly(work: Callable[[], None], stop: NDArray[np.int64]) -> None:
    """Run long work on another thread, so that this one can catch Ctrl-C and tell the kernels to stop."""
    if threading.current_thread() is not threading.main_thread():
        work()
        return
    threads = get_num_threads()

    def task() -> None:
        _local.threads = threads
        work()

    with ThreadPoolExecutor(1) as alone:  # Not a helper, as those are kept off their caller's core.
        try:
            future = alone.submit(task)
        except RuntimeError:  # No thread can be started.
            work()
            return
        try:
            while not wait([future], 0.1).done:  # Without a timeout, Windows would not wake for it.
                pass
        finally:
            stop[0] = not future.done()
    future.result()


def require_memory(size: int, advice: str = "Split the call into smaller ones.") -> None:
    """Refuse a result of `size` bytes if it cannot fit."""
    if size > 2**27 and size > (available := machine.available_memory()):
        raise ResultTooLargeError(
            f"the result needs {size / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is "
            f"available. {advice}"
        )


class ResultTooLargeError(MemoryError, ValueError):
    """A call asked for more than fits in memory."""


def broadcast_shape(operands: Sequence[Any], names: Sequence[str] = ()) -> tuple[int, ...]:
    """Return the shape that the operands broadcast to, or say which of them do not."""
    shapes = [getattr(operand, "shape", ()) for operand in operands]
    distinct = set(shapes) - {()}
    if len(distinct) <= 1:
        return distinct.pop() if distinct else ()
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        labels = [*names, *["an argument"] * len(shapes)]
        listed = ", ".join(f"{name} {shape}" for name, shape in zip(labels, shapes, strict=False) if shape)
        raise ValueError(f"these shapes do not broadcast together: {listed}") from None


def describe(operands: Sequence[Any], shape: tuple[int, ...]) -> blocks.Operands:
    """Return the operands' constants and layout, as `pvfast.simd.blocks` reads them."""
    axes = [axis - len(shape) for axis, length in enumerate(shape) if length > 1]
    size = math.prod(shape)
    constants = [0.0] * len(operands)
    layout = [[0, 0, *(shape[axis] for axis in axes)]]
    blank = [blocks.CONSTANT] * len(layout[0])
    for k, operand in enumerate(operands):
        if type(operand) is float or operand.size == 1:
            constants[k] = operand if type(operand) is float else operand.item()
            layout.append(blank)
            continue
        storage, strides = blocks.STRIDED[operand.dtype], operand.strides
        if storage == blocks.FLOAT64 and operand.size == size and operand.flags.c_contiguous:
            storage = blocks.CONTIGUOUS
        if not len(strides) == len(axes) == len(shape) or operand.size < size:
            strides = [strides[k] if k >= -operand.ndim and operand.shape[k] > 1 else 0 for k in axes]
        layout.append([storage, operand.ctypes.data, *strides])
    return blocks.Operands(np.array(constants, np.float64), np.array(layout, np.int64))


def as_operand(array: NDArray[Any]) -> NDArray[Any]:
    """Return a real array as it is if the kernels can read it, and as float64 if not."""
    if array.dtype in blocks.STRIDED and array.flags.aligned:
        return array
    return array.astype(np.float64)


def evaluate(
    kernel: Elementwise,
    operands: Sequence[Any],
    outputs: int | None = None,
    table: Floats = NO_TABLE,
    grain: int = 0,
) -> Floats:
    """Run a kernel over floats and arrays, and return its first `outputs` on a leading axis."""
    if len(operands) != kernel.inputs:
        raise TypeError(f"the kernel takes {kernel.inputs} operands, not {len(operands)}")
    operands = [x if type(x) is float else as_operand(np.asarray(x)) for x in operands]
    shape = broadcast_shape(operands)
    size, outputs = math.prod(shape), outputs or kernel.outputs
    require_memory(8 * size * outputs)
    out = np.empty(outputs * size)
    if size:
        constants, layout = describe(operands, shape)
        run, usual = kernel.run, blocks.BLOCK * (_GRAIN_BLOCKS // kernel.outputs)
        if not grain and size < _FEWEST_GRAINS * usual:
            run(constants, layout, table, out, size, 0, size)
        else:
            in_parallel(lambda a, b: run(constants, layout, table, out, size, a, b), size, grain or usual)
    return out.reshape(outputs, *shape)


def evaluate_one(kernel: Elementwise, operands: Sequence[Any]) -> Floats:
    """Run a kernel on one element, with as little around it as possible."""
    out = np.empty(kernel.outputs)
    kernel.run(np.array(operands, np.float64), _NO_LAYOUT, NO_TABLE, out, 1, 0, 1)
    return out
