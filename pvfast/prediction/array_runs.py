"""Run an array's cases on the kernel that suits it, with working memory for each thread."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pvfast.kernels.mismatch import even_cases, even_strings, records
from pvfast.kernels.mismatch.cases import BRANCH_SERIES, GRAPH, SOLUTION, solve_cases
from pvfast.kernels.mismatch.records import Cases, Layout, Outputs, Result
from pvfast.kernels.solvers.diode import DIODE_SIZE
from pvfast.kernels.solvers.limits import Limits, allows
from pvfast.runtime import batch
from pvfast.simd.aliases import Floats
from pvfast.simd.lanes import LANES

WORKING_BYTES = 700  # For each part of one case, in each thread.
_QUICK = 50_000  # Cells. A smaller case ends so soon that it need not be interruptible.
_MOST_PARTS = 32
_WORTH_SHARING = 200  # Cells. A smaller case is solved sooner than it is handed to another thread.
_POINTS_PER_MAXIMUM = 400  # Points of a curve that take as long as the search for its maximum.
_KEPT_BYTES = 2**25
_FEWEST_STRINGS = 6  # With fewer, the kernel for uniformly lit modules leaves too many lanes idle.

_Memory = tuple[records.Graph, records.Solver]
_spare: list[tuple[Any, Any]] = []  # The last call's memory. Allocating takes as long as a small case.


def _each_thread(
    allocate: Callable[[], Any],
    solve: Callable[..., None],
    count: int,
    size: int,
    stop: Any,
    singly: bool = False,
) -> None:
    idle: list[Any] = []

    def work(first: int, last: int) -> None:
        try:
            memory = idle.pop()
        except IndexError:
            memory = allocate()
        if not stop[0]:
            solve(memory, first, last)
        idle.append(memory)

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
    """Tell whether there are many strings of uniformly lit modules, which differ in type or irradiance."""
    each = irradiance.shape[-3:-1] == layout.placement.shape
    unlike = each or 2 * len(np.unique(layout.placement, axis=0)) > len(layout.placement)
    return (
        layout.conditions == 1
        and len(layout.placement) >= _FEWEST_STRINGS
        and unlike
        and bool(np.isfinite(table[:, 0]).all())
    )


def run_in_lanes(cases: Cases, out: Outputs) -> np.ndarray:
    """Solve uniformly lit modules by the quick kernel, which knows no limits.

    Return the numbers of the cases that it could not finish, and of those in which a limit binds.
    """
    rows, slots, cables = _in_lanes(cases.layout, cases.table)
    modules, stop = len(cables) * cases.layout.placement.shape[1], np.zeros(1, np.int64)

    def allocate() -> even_strings.Strings:
        return even_strings.Strings(
            rows=rows,
            slots=slots,
            cables=cables,
            conditions=np.zeros(2 * modules),
            diodes=np.zeros(DIODE_SIZE * modules),
            ends=np.zeros(3 * len(cables)),
            points=np.zeros(3 * even_cases.POINTS * len(cables)),
            stop=stop,
        )

    def solve(memory: even_strings.Strings, first: int, last: int) -> None:
        even_cases.solve_cases(memory, cases.conditions, cases.drops, out, first, last)

    _each_thread(allocate, solve, out.results.shape[1], modules * _effort(out), stop)
    found = Result(*out.results)
    allowed = allows(Limits(*cases.limits.T), found.i_mp, found.v_mp)
    return np.flatnonzero(~(allowed | (found.p_mp == 0)))


def _effort(out: Outputs) -> int:
    """Return the work of a case with its curve, in units of the search for its maximum."""
    return 1 + out.currents.shape[1] // _POINTS_PER_MAXIMUM


def run(cases: Cases, numbers: np.ndarray, out: Outputs) -> None:
    """Solve the cases of these numbers by the general kernel."""
    if not len(numbers):
        return
    size, stop = (cases.counts, len(cases.layout.placement)), np.zeros(1, np.int64)
    effort = max(cases.counts) * _effort(out) * int(cases.layout.kinds[:, records.BRANCHES].max()) ** 2
    threads, taken = batch.get_num_threads(), list[_Memory]()

    def allocate() -> _Memory:
        try:
            kept_size, memory = _spare.pop()
        except IndexError:
            kept_size = None
        graph, solver = memory if kept_size == size else records.allocate(*size)
        taken.append((graph, solver))
        return graph, solver._replace(stop=stop)

    def solve(allocate: Callable[[], _Memory], some: np.ndarray, stages: int, parts: int) -> None:
        def work(memory: _Memory, first: int, last: int) -> None:
            solve_cases(memory, cases, some, out, stages, parts, first, last)

        _each_thread(allocate, work, len(some) * parts, effort, stop, parts > 1)

    # Threads cannot share the search for a maximum, so they share only a single case, or a few long curves.
    if len(numbers) >= threads or len(numbers) > _effort(out) or max(cases.counts) <= _WORTH_SHARING:
        solve(allocate, numbers, GRAPH | BRANCH_SERIES | SOLUTION, 1)
    else:
        graph, solver = allocate()
        common = {name: getattr(solver, name) for name in records.SHARED}
        others = [allocate()[1]._replace(**common) for _ in range(min(threads, _MOST_PARTS) - 1)]
        team = [(graph, own) for own in (solver, *others)]
        parts = min(1 + -(-out.currents.shape[1] // LANES), _MOST_PARTS)
        for one in numbers[:, None]:
            solve(lambda: team[0], one, GRAPH, 1)
            for other in others:
                other.prepared[:] = solver.prepared
            solve(team.copy().pop, one, BRANCH_SERIES, min(4 * threads, _MOST_PARTS))
            solve(team.copy().pop, one, SOLUTION, parts)
    if WORKING_BYTES * sum(cases.counts) * len(taken) < _KEPT_BYTES:
        _spare[:] = [(size, memory) for memory in taken]
