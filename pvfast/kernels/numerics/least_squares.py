"""Bounded least squares by the Levenberg-Marquardt method, for any `Model`.

A model sums the Gram matrix of its rows of (Jacobian, residual). That holds all that a step needs: JᵀJ, and
then a last row with Jᵀr and the cost. `advance` takes one such matrix and proposes the next trial. So the
same code serves a compiled loop over many problems, and a threaded loop over the points of one large problem.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import float64, int64

from pvfast.kernels.numerics.linear import WIDTH, solve_in_place
from pvfast.simd.aliases import Compiled, Context, Floats, Integers, Memory
from pvfast.simd.compiler import inlined, kernel, outlined
from pvfast.simd.elementary import INF
from pvfast.simd.lanes import LANES, first_lanes, load, store, total, width_of
from pvfast.simd.memory import add_products, scratch

RUNNING, CONVERGED, EXHAUSTED, UNDEFINED = range(4)

# The solver's state is one flat array: the Gram matrix at the best point, then these.
GRAM_SIZE = WIDTH * WIDTH
BEST, LOW, HIGH, SCALE, COUNTERS, STATE_SIZE = (GRAM_SIZE + k * WIDTH for k in range(6))
COST, DAMPING, GROWTH, PREDICTED, EVALUATIONS = (COUNTERS + k for k in range(5))

_SUMS_SIZE = LANES * WIDTH * (WIDTH + 1) // 2
_TOLERANCE = 1e-10  # Stop when a step promises less than this fraction of the cost.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-7, 1e-14
_MAX_EVALUATIONS = 3000


class Model(NamedTuple):
    """A function ``gram_of(data, first, last, x, row, low, high, gram)``, which sums a span of the data.

    It may leave at zero the entries of a parameter whose bounds are equal.
    """

    gram_of: Callable[..., Any]
    parameters: int = 0  # 0 for as many as the bounds have.
    piece: int = 4096  # How much of a large span a thread takes at a time.


@inlined
def sum_rows(rows: Compiled, data: Any, first: int, last: int, x: Context, size: int, gram: Memory) -> None:
    """Fill the lower triangle of `gram`, from the points between `first` and `last`."""
    sums = scratch(_SUMS_SIZE, float64)
    for k in range((size + 1) * (size + 2) // 2):
        store(sums, k * LANES, 0.0)
    at = first
    while at < last:
        row = rows(data, at, x)
        add_products(sums, first_lanes(row[0], last - at), row)
        at += width_of(row[0])
    k = 0
    for a in range(size + 1):
        for b in range(a + 1):
            gram[a * WIDTH + b] = total(load(sums, k * LANES))
            k += 1


@inlined
def _curvature(state: Memory, a: int, b: int) -> float:
    return state[max(a, b) * WIDTH + min(a, b)]


@inlined
def _propose(state: Memory, size: int, trial: Floats) -> tuple[float, bool]:
    """Write a damped step within the bounds. Return the predicted gain, and whether it met a bound."""
    matrix, vector, step = (scratch(GRAM_SIZE, float64), scratch(WIDTH, float64), scratch(WIDTH, float64))
    free, gradient = scratch(WIDTH, int64), size * WIDTH
    count = 0
    for k in range(size):
        step[k], trial[k] = 0.0, state[BEST + k]
        room = trial[k] > state[LOW + k] if state[gradient + k] > 0.0 else trial[k] < state[HIGH + k]
        if room and state[k * WIDTH + k] > 0.0:
            free[count] = k
            count += 1
    cut = False
    while count:
        for a in range(count):
            vector[a] = -state[gradient + free[a]]
            for k in range(size if cut else 0):
                vector[a] -= _curvature(state, free[a], k) * step[k]
            for b in range(a + 1):
                matrix[a * WIDTH + b] = state[free[a] * WIDTH + free[b]]
            matrix[a * WIDTH + a] += state[DAMPING] * state[SCALE + free[a]]
        if not solve_in_place(matrix, count, vector):
            return 0.0, True
        # Hold the parameter that meets its bound first, and solve for the others again.
        blocked, nearest = -1, 1.0
        for a in range(count):
            k = free[a]
            trial[k] = min(max(state[BEST + k] + vector[a], state[LOW + k]), state[HIGH + k])
            if (
                trial[k] != state[BEST + k] + vector[a]
                and (trial[k] - state[BEST + k]) / vector[a] <= nearest
            ):
                blocked, nearest = a, (trial[k] - state[BEST + k]) / vector[a]
        if blocked < 0:
            break
        step[free[blocked]] = trial[free[blocked]] - state[BEST + free[blocked]]
        count, cut = count - 1, True
        for a in range(blocked, count):
            free[a] = free[a + 1]
    gain = 0.0
    for a in range(size):
        step[a] = trial[a] - state[BEST + a]
        pull = 2.0 * state[gradient + a] + state[a * WIDTH + a] * step[a]
        for b in range(a):
            pull += 2.0 * state[a * WIDTH + b] * step[b]
        gain -= pull * step[a]
    return gain, cut


@outlined
def begin(state: Memory, size: int, trial: Floats, low: Floats, high: Floats) -> None:
    """Set up the state, and bring the first trial inside the bounds."""
    for k in range(size):
        state[LOW + k], state[HIGH + k], state[SCALE + k] = low[k], high[k], 0.0
        trial[k] = state[BEST + k] = min(max(trial[k], low[k]), high[k])
    state[COST], state[DAMPING], state[GROWTH] = INF, _FIRST_DAMPING, 4.0
    state[PREDICTED], state[EVALUATIONS] = INF, 0.0


@outlined
def advance(state: Memory, size: int, trial: Floats, gram: Memory) -> int:
    """Accept or reject the trial by its Gram matrix. Replace it with the next, or finally the best."""
    cost = gram[size * WIDTH + size]
    state[EVALUATIONS] += 1.0
    if cost < state[COST]:
        if state[COST] < INF:
            agreement = 2.0 * (state[COST] - cost) / state[PREDICTED] - 1.0
            state[DAMPING] = max(state[DAMPING] * max(0.1, 1.0 - agreement**3), _LEAST_DAMPING)
        state[COST], state[GROWTH] = cost, 4.0
        for a in range(size + 1):
            for b in range(a + 1):
                state[a * WIDTH + b] = gram[a * WIDTH + b]
        for k in range(size):
            state[BEST + k] = trial[k]
            state[SCALE + k] = max(0.5 * state[SCALE + k], gram[k * WIDTH + k])
    elif state[COST] == INF:
        return UNDEFINED
    else:
        state[DAMPING] *= state[GROWTH]
        state[GROWTH] *= 2.0
    while state[EVALUATIONS] < _MAX_EVALUATIONS:
        state[PREDICTED], cut = _propose(state, size, trial)
        if state[PREDICTED] > _TOLERANCE * state[COST]:
            return RUNNING
        if not cut or state[DAMPING] > 1e6:
            break
        state[DAMPING] *= 100.0
    for k in range(size):
        trial[k] = state[BEST + k]
    return CONVERGED if state[EVALUATIONS] < _MAX_EVALUATIONS else EXHAUSTED


@kernel
def take_step(state: Memory, trial: Floats, low: Floats, high: Floats, gram: Floats) -> int:
    """Call `advance` from Python; or, for an empty `gram`, `begin`."""
    if len(gram):
        return advance(state, len(low), trial, gram)
    begin(state, len(low), trial, low, high)
    return RUNNING


@inlined
def _continued(x: Floats, row: int, k: int, known: int) -> float:
    """Extrapolate a parameter from the solutions in the rows before, by a parabola if there are three."""
    return x[row - 3, k] + 3.0 * (x[row - 1, k] - x[row - 2, k]) if known >= 3 else x[row - 1, k]


@functools.cache
def solver(model: Model) -> Compiled:
    """Return a model's kernel."""
    gram_of, parameters, _ = model

    def minimise(
        data: Any, spans: Integers, x: Floats, low: Floats, high: Floats, out: Floats, start: int, stop: int
    ) -> None:
        """Minimise each span from each of its rows of x. A NaN in x is extrapolated from the rows before.

        Write the cost and the status to `out`. If `out` is wide enough for a Gram matrix, write that instead,
        without a search.
        """
        state, gram = scratch(STATE_SIZE, float64), scratch(GRAM_SIZE, float64)
        repeats, size = len(x) // max(len(spans), 1), parameters if parameters else low.shape[1]
        searching = out.shape[1] < GRAM_SIZE
        for row in range(start * repeats, stop * repeats):
            first, last = spans[row // repeats, 0], spans[row // repeats, 1]
            trial = x[row]
            for k in range(size if row % repeats else 0):
                if trial[k] != trial[k]:
                    trial[k] = _continued(x, row, k, row % repeats)
            begin(state, size, trial, low[row], high[row])
            status = RUNNING if last > first else UNDEFINED
            while status == RUNNING:
                gram_of(data, first, last, x, row, low[row], high[row], gram)
                status = advance(state, size, trial, gram) if searching else CONVERGED
            if searching:
                out[row, 0], out[row, 1] = state[COST], status
            for a in range(size + 1 if last > first and not searching else 0):
                for b in range(a + 1):
                    out[row, a * WIDTH + b] = gram[a * WIDTH + b]

    minimise.__qualname__ = f"minimise_{gram_of.__qualname__}"
    return kernel(minimise)
