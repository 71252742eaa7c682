"""Turn a formula on ``Lanes`` into a kernel over broadcast arrays, one small block at a time.

The batch layer describes the operands in a *layout*: an integer table whose first row ends with
the broadcast shape, followed by a row for each operand with its storage, address and strides.
Contiguous floats are read where they lie. Anything else is gathered into a block on the stack.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import float32, float64, int32, int64

from pvfast.simd.compiler import inlined, kernel, outlined
from pvfast.simd.lanes import LANES, WIDE, load, spread, store
from pvfast.simd.memory import address_of, load_each, pointer, pointers_to, prefetch, scratch, store_each

BLOCK = 256
_READ_AHEAD, _CACHE_LINE = 128, 64  # In elements, and in bytes.
_INDEX_SPACE = 66  # numpy has at most 64 axes.

STORAGE, ADDRESS, AXES = 0, 1, 2
CONSTANT, CONTIGUOUS, FLOAT64, FLOAT32, INT64, INT32 = range(6)
STRIDED = {np.dtype(code): FLOAT64 + k for k, code in enumerate(("f8", "f4", "i8", "i4"))}

STAGE_ROW = BLOCK + WIDE + LANES  # Room for a vector to run over the end, and no two rows in one cache set.


class Elementwise(NamedTuple):
    """A compiled formula, and the number of values that it takes and gives for each element."""

    run: Any
    inputs: int
    outputs: int


class Operands(NamedTuple):
    """Where a kernel finds its inputs."""

    constants: Any  # The value of each operand that is a single number.
    layout: Any


@inlined
def _read(address: int, storage: int) -> float:
    if storage == FLOAT32:
        return float64(pointer(address, float32)[0])
    if storage == INT64:
        return float64(pointer(address, int64)[0])
    if storage == INT32:
        return float64(pointer(address, int32)[0])
    return pointer(address, float64)[0]


@outlined
def _gather(layout: Any, row: int, start: int, count: int, block: Any) -> None:
    """Copy `count` elements of one operand into `block`, in runs along the last axis."""
    index = scratch(_INDEX_SPACE, int64)
    lengths, strides, last = pointers_to((layout[0], layout[row])) + (layout.shape[1] - 1,)
    storage, address, stride, length = strides[STORAGE], strides[ADDRESS], strides[last], lengths[last]
    start, skipped = divmod(start, length)
    for axis in range(last - 1, AXES - 1, -1):
        start, index[axis] = divmod(start, lengths[axis])
        address += index[axis] * strides[axis]
    done = 0
    while done < count:
        run, first = min(count - done, length - skipped), address + skipped * stride
        if stride == 0:
            repeated, k = spread(_read(first, storage)), 0
            while k < run:
                store(block, done + k, repeated)
                k += LANES
        elif stride == 8 and storage <= FLOAT64 and run >= LANES:  # The last vector overlaps the one before.
            k = 0
            while k < run - LANES:
                store(block, done + k, load(pointer(first, float64), k))
                k += LANES
            store(block, done + run - LANES, load(pointer(first, float64), run - LANES))
        else:
            for k in range(run):
                block[done + k] = _read(first + k * stride, storage)
        done, skipped, axis = done + run, 0, last - 1
        while axis >= AXES:
            index[axis] += 1
            address += strides[axis]
            if index[axis] < lengths[axis]:
                break
            address -= index[axis] * strides[axis]
            index[axis] = 0
            axis -= 1


@outlined
def stage(constants: Any, layout: Any, at: int, count: int, fresh: bool, space: int, sources: Any) -> None:
    """Point `sources` at each operand's next `count` elements, padded to whole vectors."""
    for k in range(len(constants)):
        sources[k] = space + 8 * STAGE_ROW * k
        block = pointer(sources[k], float64)
        storage = layout[k + 1, STORAGE] if len(layout) else CONSTANT
        if storage == CONSTANT:
            for j in range(0, count + WIDE - LANES if fresh else 0, LANES):
                store(block, j, spread(constants[k]))
        elif storage == CONTIGUOUS and count % WIDE == 0:
            sources[k] = layout[k + 1, ADDRESS] + 8 * at
        else:
            _gather(layout, k + 1, at, count, block)
            for j in range(count, count + WIDE, LANES):
                store(block, j, spread(block[count - 1]))


@outlined
def _aim(out: Any, size: int, at: int, count: int, space: int, targets: Any, outputs: int) -> None:
    """Point `targets` into `out`, or at spare blocks for a last partial vector or unwanted outputs."""
    for k in range(outputs):
        direct = k * size < len(out) and count % WIDE == 0
        inside = int64(out.ctypes.data) + 8 * (k * size + at)
        targets[k] = inside if direct else space + 8 * STAGE_ROW * k


@outlined
def _copy_ragged_end(out: Any, size: int, at: int, count: int, targets: Any) -> None:
    for k in range(len(out) // size):
        block = pointer(targets[k], float64)
        for j in range(count):
            out[k * size + at + j] = block[j]


@inlined
def _fetch(addresses: Any, count: int, at: int, width: int) -> None:
    """Start loading a later vector of each operand. The processor cannot follow so many streams itself."""
    for k in range(count):
        for line in range(0, 8 * width, _CACHE_LINE):
            prefetch(addresses[k] + 8 * at + line)


@inlined
def _nothing(table: Any, sources: Any, targets: Any, count: int) -> None:
    pass


def elementwise(
    formula: Callable[..., Any],
    inputs: int,
    outputs: int,
    name: str = "",
    width: int = WIDE,
    after: Callable[..., None] = _nothing,
) -> Elementwise:
    """Compile ``formula(table, values)``, which maps a tuple of `inputs` lanes to one of `outputs`.

    The kernel writes as many outputs, each of `size` elements, as its flat `out` has room for.
    `table` is a 2-D array that all elements share. `name` tells apart, in the cache, formulas that
    one factory makes. A `width` of ``LANES`` compiles sooner, and suits a long search.
    `after` may change each block of outputs before it is stored.
    """
    input_space, output_space = inputs * STAGE_ROW, outputs * STAGE_ROW

    def run(constants: Any, layout: Any, table: Any, out: Any, size: int, start: int, stop: int) -> None:
        sources, targets = scratch(inputs, int64), scratch(outputs, int64)
        staged = address_of(scratch(input_space, float64))
        spare = address_of(scratch(output_space, float64))
        for at in range(start, stop, BLOCK):
            count = min(BLOCK, stop - at)
            stage(constants, layout, at, count, at == start, staged, sources)
            _aim(out, size, at, count, spare, targets, outputs)
            for k in range(0, count, width):
                _fetch(sources, inputs, k + _READ_AHEAD, width)
                _fetch(targets, outputs, k + width, width)  # A store that waits holds up all later ones.
                store_each(targets, k, formula(table, load_each(sources, k, inputs, width)))
            after(table, sources, targets, count)
            if count % WIDE:
                _copy_ragged_end(out, size, at, count, targets)

    run.__qualname__ = (
        f"{formula.__module__}.{name or formula.__name__}"  # A user's kernel may have one of our names.
    )
    return Elementwise(kernel(run), inputs, outputs)
