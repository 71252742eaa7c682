"""Run an array's cases on the kernel that suits it, with working memory for each thread."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from pvfast.kernels.mismatch import cases, even_cases, even_strings, wiring
from pvfast.kernels.mismatch.wiring import Layout
from pvfast.runtime import batch
from pvfast.runtime.batch import Floats
from pvfast.simd.lanes import LANES

WORKING_BYTES = 700  # For each part of one case, in each thread.
_QUICK = 50_000  # A case of no more work than so many cells ends before anyone misses Ctrl-C.
_MOST_PARTS = 32
_KEPT_BYTES = 2**25
_FEWEST_STRINGS = 6  # To fill the lanes well enough.

_spare: list[tuple[Any, Any]] = []  # The memory of the last call. Fresh pages cost as much as a small case.


def _each_thread(
    allocate: Callable[[], Any],
    solve: Callable[..., None],
    count: int,
    size: int,
    stop: Any,
    singly: bool = False,
) -> None:
    local = threading.local()

    def work(first: int, last: int) -> None:
        if not hasattr(local, "memory"):
            local.memory = allocate()
        if not stop[0]:
            solve(local.memory, first, last)

    def everything() -> None:
        batch.in_parallel(work, count, 1, longest=1 if singly else max(1, 20_000 // size))

    if size < _QUICK:
        everything()
    else:
        work(0, 0)  # Any compiling happens here, where Ctrl-C reaches it.
        batch.interruptibly(everything, stop)


def _in_lanes(layout: Layout, table: Floats) -> tuple[Floats, np.ndarray, Floats]:
    """Return the first three fields of `even_strings.Strings`."""
    (strings, length), (cells, diodes, _) = layout.placement.shape, layout.kinds.T
    least, left = np.divmod(cells, np.maximum(diodes, 1))
    shares = (
        (least + (left > 0)) / cells * (diodes > 0),
        np.where(left > 0, left, diodes),
        least / cells * (left > 0),
    )
    rows = np.vstack([np.column_stack([table, cells, diodes, *shares]), np.append(table[0], [0] * 5)])
    spare = -strings % LANES
    placed = np.pad(layout.placement, ((0, spare), (0, 0)), constant_values=-1).reshape(-1, LANES, length)
    group, lane = np.divmod(np.arange(strings)[:, None], LANES)
    slots = np.where(layout.placement < 0, -1, (group * length + np.arange(length)) * 2 * LANES + lane)
    return (
        rows[placed].transpose(0, 2, 3, 1).ravel(),
        slots.ravel(),
        np.append(layout.cables, [np.nan] * spare),
    )


def suits_lanes(layout: Layout, table: Floats, irradiance: np.ndarray) -> bool:
    """Tell whether there are many strings of evenly lit modules, mostly unlike in kind or in light."""
    each = irradiance.shape[-3:-1] == layout.placement.shape
    unlike = each or 2 * len(np.unique(layout.placement, axis=0)) > len(layout.placement)
    return (
        layout.conditions == 1
        and len(layout.placement) >= _FEWEST_STRINGS
        and unlike
        and bool(np.isfinite(table[:, 0]).all())
    )


def run_in_lanes(
    layout: Layout, conditions: Any, table: Floats, drops: Any, limits: Floats, out: Any
) -> np.ndarray:
    """Solve what `even_cases` can. Return the numbers of the other cases, and of those that limits bind."""
    rows, slots, cables = _in_lanes(layout, table)
    modules, stop = len(cables) * layout.placement.shape[1], np.zeros(1, np.int64)

    def allocate() -> even_strings.Strings:
        sizes = (
            2 * modules,
            even_strings.DIODE_SIZE * modules,
            3 * len(cables),
            3 * even_cases.POINTS * len(cables),
        )
        return even_strings.Strings._make((rows, slots, cables, *map(np.zeros, sizes), stop))

    def solve(memory: Any, first: int, last: int) -> None:
        even_cases.solve_cases(memory, conditions, drops, out[:3], first, last)

    _each_thread(allocate, solve, out[0].shape[1], modules * (1 + out[1].shape[1] // 400), stop)
    (_, _, current, voltage, power, *_), (v_min, v_max, i_max, p_max) = out[0], limits.T
    allowed = (voltage >= v_min) & (voltage <= v_max) & (current <= i_max) & (power <= p_max)
    return np.flatnonzero(~(allowed | (power == 0)))


def run(layout: Layout, numbers: np.ndarray, arguments: tuple[Any, ...], points: int) -> None:
    """Solve the cases of these numbers by the general kernel."""
    if not len(numbers):
        return
    size, stop, taken = (wiring.count_parts(layout), len(layout.placement)), np.zeros(1, np.int64), []
    # With too few cases to go round, threads share a case's curve and its maximum.
    shared = len(numbers) < batch.get_num_threads() and max(size[0]) > 200
    parts = 1 + min(-(-points // LANES), _MOST_PARTS) if shared else 1

    effort = max(size[0]) * (1 + points // 400) * int(layout.kinds[:, wiring.BRANCHES].max()) ** 2

    def allocate() -> Any:
        try:
            kept_size, memory = _spare.pop()
        except IndexError:
            kept_size = None
        graph, solver = memory if kept_size == size else wiring.allocate(*size)
        solver.prepared[0] = -1
        taken.append((graph, solver))
        return graph, solver._replace(stop=stop)

    def solve(memory: Any, first: int, last: int) -> None:
        cases.solve_cases(memory, layout, size[0], numbers, *arguments, parts, first, last)

    _each_thread(allocate, solve, len(numbers) * parts, effort, stop, parts > 1)
    if WORKING_BYTES * sum(size[0]) * len(taken) < _KEPT_BYTES:
        _spare[:] = [(size, memory) for memory in taken]
