"""Run the least-squares solver. Threads take whole problems, or pieces of a large one."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from pvfast.kernels.numerics import least_squares
from pvfast.kernels.numerics.least_squares import Model
from pvfast.kernels.numerics.linear import WIDTH
from pvfast.runtime import batch
from pvfast.simd.aliases import Floats
from pvfast.simd.lanes import LANES, WIDE
from pvfast.tables.runs import Runs, cut

# A problem with this many points is split among threads. The limit is fixed, so that results do not depend on
# the number of threads.
LARGE = 32_768
_POINTS_PER_TASK = 400  # Enough work to be worth handing to a thread.
_TIE = 1e-6  # Costs that differ by less than this fraction are equal.


class Fit(NamedTuple):
    """The results of a fit, by problem and then by starting point."""

    x: Floats
    cost: Floats  # The sum of squares; infinite where there is no result.
    converged: np.ndarray

    def best(self) -> "Fit":
        """Return each problem's best attempt; of those that tie, one that converged."""
        if self.cost.shape[1] == 1:
            return Fit(*(values[:, 0] for values in self))
        choice = np.argmin(self.cost * np.where(self.converged, 1, 1 + _TIE), axis=1)
        return Fit(*(values[np.arange(len(choice)), choice] for values in self))

    def put(self, rows: Any, other: "Fit") -> None:
        """Replace some problems' results with those of another fit."""
        for old, new in zip(self, other, strict=True):
            old[rows] = new


def padded(*rows: Floats) -> Floats:
    """Stack the points' values as the kernels read them, with room for a vector past the end."""
    data = np.empty((len(rows), len(rows[0]) + WIDE))
    data[:, -WIDE:] = 1.0
    for target, row in zip(data, rows, strict=True):
        target[:-WIDE] = row
    return data


def grams(model: Model, data: Any, spans: np.ndarray, x: Floats, low: Floats, high: Floats) -> Floats:
    """Return the lower triangle of each span's Gram matrix, at its row of x."""
    owner, pieces = cut(spans, -(-np.diff(spans)[:, 0] // model.piece), LANES)
    out = np.zeros((len(owner), least_squares.GRAM_SIZE))
    work = functools.partial(
        least_squares.solver(model), data, pieces, x[owner], low[owner], high[owner], out
    )
    batch.in_parallel(work, len(owner), max(1, int(model.piece * len(owner) / max(np.diff(spans).sum(), 1))))
    return Runs(owner, len(spans)).sum(out.T).T.reshape(-1, WIDTH, WIDTH)


def _solve_large(model: Model, data: Any, span: np.ndarray, x: Floats, low: Floats, high: Floats) -> Any:
    state = np.zeros(least_squares.STATE_SIZE)
    status = least_squares.take_step(state, x, low, high, np.empty(0))
    while status == least_squares.RUNNING:
        gram = grams(model, data, span[None], x[None], low[None], high[None])
        status = least_squares.take_step(state, x, low, high, gram.flatten())
    return state[least_squares.COST], status


def minimise(
    model: Model, data: Any, spans: np.ndarray, start: Floats, low: Floats, high: Floats, points: Any = None
) -> Fit:
    """Minimise each span from each of its starts, which are shaped (problems, attempts, values).

    The bounds broadcast against the starts. A NaN in a start is extrapolated from the solutions of the
    attempts before it. `points` is the number of residuals in each span, if that is not its length.
    """
    x = np.array(start, order="C")
    problems, attempts = x.shape[:2]
    low, high = (
        np.array(np.broadcast_to(bound, (problems, attempts, bound.shape[-1])), order="C")
        for bound in (low, high)
    )
    lengths = spans[:, 1] - spans[:, 0]
    points = lengths if points is None else np.where(lengths > 0, points, 0)
    large = points >= LARGE
    out = np.empty((problems, attempts, 2))
    flat = [values.reshape(problems * attempts, values.shape[2]) for values in (x, low, high, out)]
    work = functools.partial(least_squares.solver(model), data, np.where(large[:, None], 0, spans), *flat)
    batch.in_parallel(
        work, problems, max(1, int(_POINTS_PER_TASK * problems / max(1, attempts * points.sum())))
    )
    for problem, attempt in itertools.product(np.flatnonzero(large), range(attempts)):
        given, at = start[problem, attempt], (problem, attempt)
        x[at] = np.where(np.isnan(given), x[problem, attempt - 1], given)
        out[at] = _solve_large(model, data, spans[problem], x[at], low[at], high[at])
    return Fit(x, out[..., 0], out[..., 1] == least_squares.CONVERGED)
