"""Apply a second formula to only some elements, which are packed together so that no lane is idle."""

from collections.abc import Callable
from typing import Any

from numba import float64, int64

from pvfast.simd.blocks import STAGE_ROW, Elementwise, elementwise
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.lanes import WIDE
from pvfast.simd.memory import address_of, load_each, pointer, scratch, store_each

_CROWDED = 0.7  # With more of a block marked, packing costs more than it saves.


@outlined
def _marked(marks: Any, count: int, places: Any) -> int:
    """List the marked elements, padded to a whole vector with the last, and return their number."""
    found = 0
    for k in range(count):
        places[found] = k
        found += marks[k] != 0.0
    for k in range(found, found + WIDE if found else 0):
        places[k] = places[found - 1]
    return found


@outlined
def _pack(source: int, target: int, places: Any, count: int) -> None:
    for k in range(count + -count % WIDE):
        pointer(target, float64)[k] = pointer(source, float64)[places[k]]


@outlined
def _unpack(source: int, target: int, places: Any, count: int) -> None:
    for k in range(count):
        pointer(target, float64)[places[k]] = pointer(source, float64)[k]


def in_two_steps(
    formula: Callable[..., Any], amend: Callable[..., Any], inputs: int, outputs: int, name: str
) -> Elementwise:
    """Compile an element-wise `formula` that gives its `outputs` and then a mark, 0 or 1.

    ``amend(table, values)`` maps the inputs and those outputs of the marked elements to new outputs. It may
    be given others too, and must leave those as they are.
    """
    both = inputs + outputs
    space = both * STAGE_ROW

    def after(table: Any, sources: Any, targets: Any, count: int) -> None:
        places, rows, room = scratch(STAGE_ROW, int64), scratch(both, int64), scratch(space, float64)
        found = _marked(pointer(targets[outputs], float64), count, places)
        packing = found < _CROWDED * count
        for k in range(both if found else 0):
            own = sources[k] if k < inputs else targets[k - inputs]
            rows[k] = address_of(room) + 8 * STAGE_ROW * k if packing else own
            if packing:
                _pack(own, rows[k], places, found)
        results = pointer(address_of(rows) + 8 * inputs, int64)
        for k in range(0, found if packing else count, WIDE):
            store_each(results, k, amend(table, load_each(rows, k, both, WIDE)))
        for k in range(outputs if packing and found else 0):
            _unpack(results[k], targets[k], places, found)

    return elementwise(formula, inputs, outputs + 1, name, after=inlined(after))._replace(outputs=outputs)
