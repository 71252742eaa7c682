"""Run the least-squares solver: threads take whole problems, or pieces of a large one."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from pvfast.kernels.numerics import least_squares
from pvfast.kernels.numerics.least_squares import Model
from pvfast.runtime import batch
from pvfast.runtime.batch import Floats
from pvfast.simd.lanes import LANES

LARGE = 32_768  # Points from which a problem is split. It never depends on the threads.
_PIECE = 4096


class Fit(NamedTuple):
    """The results of problems by attempts."""

    x: Floats
    cost: Floats  # The sum of squares; infinite where there is no result.
    converged: np.ndarray

    def best(self) -> "Fit":
        """Return each problem's best attempt; of those that tie, one that converged."""
        choice = np.argmin(self.cost * np.where(self.converged, 1, 1 + 1e-6), axis=1)
        return Fit(*(values[np.arange(len(choice)), choice] for values in self))


def padded(*rows: Floats) -> Floats:
    """Stack the points' values as the kernels read them, with room for a vector past the end."""
    data = np.empty((len(rows), len(rows[0]) + LANES))
    data[:, -LANES:] = 1.0
    for target, row in zip(data, rows, strict=True):
        target[:-LANES] = row
    return data


def _solve_large(
    model: Model, data: Floats, span: np.ndarray, x: Floats, low: Floats, high: Floats
) -> tuple[float, int]:
    edges = np.append(np.arange(span[0], span[1], _PIECE), span[1])
    state = np.zeros(least_squares.STATE_SIZE)
    grams = np.zeros((len(edges) - 1, least_squares.GRAM_SIZE))
    work = functools.partial(least_squares.kernels(model)[1], data, edges, x[None], grams)
    status = least_squares.take_step(state, x, low, high, np.empty(0))
    while status == least_squares.RUNNING:
        batch.in_parallel(work, len(grams), 1)
        status = least_squares.take_step(state, x, low, high, grams.sum(axis=0))
    return state[least_squares.COST], status


def minimise(model: Model, data: Floats, spans: np.ndarray, start: Floats, low: Floats, high: Floats) -> Fit:
    """Minimise each span of points from each of its starts, shaped (problems, attempts, values).

    The bounds broadcast against the starts. A NaN in a start continues the attempts before it.
    """
    x = np.array(start, order="C")
    problems, attempts = x.shape[:2]
    low, high = (
        np.array(
            np.broadcast_to(bound[..., : model.parameters], (problems, attempts, model.parameters)), order="C"
        )
        for bound in (low, high)
    )
    points = spans[:, 1] - spans[:, 0]
    large = (points >= LARGE) & ~np.isnan(x[:, 0]).any(axis=1)
    out = np.empty((problems, attempts, 3))
    flat = [values.reshape(problems * attempts, values.shape[2]) for values in (x, low, high, out)]
    small = np.where(large[:, None], 0, spans)
    work = functools.partial(least_squares.kernels(model)[0], data, small, *flat)
    batch.in_parallel(work, problems, max(1, int(400 * problems / max(1, attempts * points.sum()))))
    for problem, attempt in itertools.product(np.flatnonzero(large), range(attempts)):
        given, at = start[problem, attempt], (problem, attempt)
        x[at] = np.where(np.isnan(given), x[problem, attempt - 1], given)
        out[at][:2] = _solve_large(model, data, spans[problem], x[at], low[at], high[at])
    cost = np.where((points > 0)[:, None], out[..., 0], np.inf)
    return Fit(x, cost, (out[..., 1] == least_squares.CONVERGED) & (cost < np.inf))
