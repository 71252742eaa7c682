"""How well measurements determine a law, and so how much weight each prior should have.

A residual has three sources of error: its own noise, and the errors of the irradiance and the temperature,
which all the points of a curve share. The three variances are estimated from the residuals, by the method of
moments. If the data alone determine a quantity to σ, and its prior has a spread τ, the prior gets the weight
that gives it a share σ²/(σ² + τ²) in the result. Standard errors come from the sandwich formula, over data
and priors.

The algebra is done in whitened directions, in which the fit's JᵀJ is the identity.
"""

from typing import NamedTuple

import numpy as np

from pvfast.fitting.laws.problems import Problems, Search
from pvfast.kernels.laws.law import ALPHA
from pvfast.simd.aliases import Floats
from pvfast.simd.lanes import LANES
from pvfast.tables.runs import Runs, members

# The errors of ln G and of T (in K) of a good laboratory, and their weight as a number of conditions.
USUAL_ERRORS, _USUAL_COUNT = np.array([0.005, 0.5]), 2.0
_EXACT = 1e-4  # Data with less relative noise than this were computed, so their conditions are exact too.
_ROUNDING = 1e-13  # The relative rounding error of JᵀJ's diagonal.
# With relative errors of 1%, a prior outweighs a direction that has less information than this.
_RIDGE = 1e-4
_COLLINEAR = 1.001  # A ridge for the three variances, which look alike where only the power is measured.
# The degrees of freedom that a variance needs to be estimated at all, and to be used without a prior.
_MIN_FREEDOM, _ENOUGH_FREEDOM = 0.3, 0.7
_MIN_OWN_NOISE = 0.01  # Of the residuals' variance. At least this much is taken as each point's own.
_CONTRADICTION = 3.0  # Standard errors between a prior and the data, beyond which the prior is widened.


class Priors(NamedTuple):
    """The priors by module: for each unknown, and then for each property."""

    spreads: Floats  # Infinite for none.
    forced: Floats  # Fixed weights, for what the data cannot show at all; 0 for none.
    lasting: Floats  # A systematic variance that more rows do not reduce, over the residuals' mean square.


class Uncertainty(NamedTuple):
    """The weights of the priors and the standard errors by module, in the order of `Priors`."""

    weights: Floats
    data_errors: Floats  # The standard error from the data, with only the fixed priors and that of α.
    errors: Floats  # The standard error, with all priors.
    # By module only:
    noise: Floats  # The mean square of the residuals.
    temperature_variance: Floats  # Of the errors of T, in K².


def _quadratic(matrix: Floats, vectors: Floats) -> Floats:
    return np.einsum("mpk,mpk->mp", vectors @ matrix, vectors)


def _whitening(gram: Floats, least: Floats, free: np.ndarray) -> Floats:
    """Return the W for which WᵀJᵀJW = 1. Unknowns that are held fixed get no direction."""
    scale = np.where(free, 1 / np.sqrt(np.einsum("mkk->mk", gram) + least), 0.0)
    scaled = np.nan_to_num(gram * scale[:, :, None] * scale[:, None], posinf=0, neginf=0)
    scaled += np.eye(free.shape[1]) * (_ROUNDING + (scale == 0) + ~(scale < np.inf))[:, None]
    return scale[:, :, None] * np.linalg.inv(np.linalg.cholesky(scaled)).swapaxes(1, 2)


def _nonnegative(system: Floats, right: Floats) -> Floats:
    """Solve the moments' equations, leaving out the variances that would be negative."""
    scale = 1 / np.sqrt(np.maximum(np.einsum("mkk->mk", system), 1e-300))
    scaled, wanted = (
        np.nan_to_num(system * scale[:, :, None] * scale[:, None]).clip(-1, 1),
        np.ones(right.shape, bool),
    )
    scaled[:, range(3), range(3)] = _COLLINEAR
    for _ in range(3):
        kept = np.where(wanted[:, :, None] & wanted[:, None], scaled, np.eye(3))
        found = np.linalg.solve(kept, (right * scale * wanted)[..., None])[..., 0] * scale
        wanted &= found > 0
    return np.where(wanted, found, 0.0)


def _moments(
    problems: Problems,
    rows: np.ndarray,
    products: Floats,
    white: Floats,
    step: Floats,
    cost: Floats,
    rank: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return the variances of ln G, T and the residuals.

    For the first two, also return the degrees of freedom.

    The third result is the covariance of the unknowns that a unit variance of each of those two causes.
    """
    size = white.shape[1]
    if problems.of_curves:  # A curve's segments share their errors.
        sums = np.add.reduceat(products, problems.heads, axis=-1)
        products[:] = 0.0
        products[..., problems.heads] = sums
    owner, vectors = members(problems.spans[rows] // LANES)
    runs = Runs(owner, len(white))
    by_vector = products[:2].reshape(2, size + 3, -1, LANES).transpose(0, 2, 3, 1)[:, vectors]
    pulls, overlaps = by_vector[..., :size] @ white[owner], by_vector[..., size : size + 2]
    along = by_vector[..., -1] - (pulls @ step[owner, :, None])[..., 0]
    effects = np.add.reduceat(pulls.swapaxes(2, 3) @ pulls, runs.edges[:-1], axis=1)

    system, right = np.empty((len(white), 3, 3)), np.empty((len(white), 3))
    system[:, 2, 2], right[:, 2] = np.maximum(problems.residuals[rows] - rank, 1e-3), cost
    for j, k in ((0, 0), (1, 1), (0, 1)):
        overlap, fitted = overlaps[j, ..., k], np.einsum("vls,vls->vl", pulls[j], pulls[k])
        system[:, j, k] = system[:, k, j] = runs.sum(
            (overlap * (overlap - 2 * fitted)).sum(axis=1)
        ) + np.einsum("mab,mab->m", effects[j], effects[k])
        if j == k:
            system[:, j, 2] = system[:, 2, j] = runs.sum((overlap - fitted).sum(axis=1))
            right[:, j] = runs.sum((along[j] ** 2).sum(axis=1))
    # What the fit absorbs of an error cannot be seen.
    seen = system[:, :2, 2] / runs.sum(np.array([overlaps[k, ..., k].sum(axis=1) for k in range(2)])).T
    freedom = np.nan_to_num(seen * problems.runs.lengths[rows, None]).clip(0)
    right[:, :2] *= freedom > _MIN_FREEDOM
    return _nonnegative(system, right), freedom, effects


def estimate_uncertainty(
    problems: Problems, search: Search, priors: Priors, scale: Floats, rows: np.ndarray
) -> Uncertainty:
    """Estimate the errors of the modules of a mask. `scale` is the size of their measured values."""
    gram, properties, products = problems.inspect(search, rows)
    gram = np.ascontiguousarray(gram)  # Or numpy would multiply, and round, one module differently from many.
    x, count, (spreads, forced, lasting) = (
        search.x[rows],
        problems.residuals[rows],
        (values[rows] for values in priors),
    )
    size, squares = x.shape[1], count * scale[rows] ** 2
    slopes = np.concatenate(
        [np.broadcast_to(np.eye(size), (len(x), size, size)), properties[..., :size]], axis=1
    )
    least = _RIDGE * squares[:, None] * ((slopes / spreads[..., None]) ** 2).sum(axis=1)
    white = _whitening(gram[:, :size, :size], least, search.low[rows] < search.high[rows])
    slopes, step = slopes @ white, (gram[:, size:, :size] @ white)[:, 0]
    rank = np.einsum("mab,mab->m", gram[:, :size, :size] @ white, white)
    cost = np.maximum(gram[:, size, size] - (step**2).sum(axis=1), 1e-24 * squares)
    variances, freedom, effects = _moments(problems, rows, products, white, step, cost, rank)

    spare = count - rank > 0.5
    noise = np.where(spare, cost / np.maximum(count - rank, 0.5), (USUAL_ERRORS[0] * scale[rows]) ** 2)
    floor = np.maximum(
        np.where(spare, np.maximum(variances[:, 2], _MIN_OWN_NOISE * noise), noise), 10 * _ROUNDING * squares
    )
    usual = USUAL_ERRORS**2 * np.minimum(noise / (_EXACT * scale[rows]) ** 2, 1)[:, None]
    # For the standard errors, widen an estimate from few conditions by Student's t at 68%, which is about
    # 1 + 0.5/ν + 0.3/ν². For the weights, pool it with the usual errors, in case it is low by chance.
    estimated = np.where(
        freedom > _ENOUGH_FREEDOM, variances[:, :2] * (1 + 0.5 / freedom + 0.3 / freedom**2) ** 2, usual
    )
    pooled = (freedom * variances[:, :2] + _USUAL_COUNT * usual) / (freedom + _USUAL_COUNT)
    cautious, fair = (
        floor[:, None, None] * np.eye(size) + np.einsum("mj,jmab->mab", values, effects)
        for values in (pooled, estimated)
    )
    apart = (
        np.column_stack([x, properties[..., size]])
        - (slopes @ step[..., None])[..., 0]
        - search.targets[rows]
    )

    inverse, added = np.tile(np.eye(size), (len(x), 1, 1)), np.zeros((len(x), size, size))
    weights = np.zeros_like(spreads)

    def apply(k: int) -> None:
        slope = slopes[:, k, None]
        reach = slope @ inverse
        give = np.maximum((reach * slope).sum(axis=(1, 2)), 1e-100)
        variance = _quadratic(cautious + added, reach)[:, 0] + lasting[:, k] * noise
        # If the data contradict a prior on a coefficient, widen it so that they are two spreads apart.
        width = np.fmax(
            spreads[:, k] ** 2,
            (apart[:, k] ** 2 - _CONTRADICTION**2 * variance) / 4 * (k == ALPHA or k >= size),
        )
        weight = weights[:, k] = np.where(
            forced[:, k] > 0, forced[:, k], np.maximum(variance / give, floor) / width
        )
        own = np.where(weight > 0, weight**2 * width, 0.0)
        gain = reach.swapaxes(1, 2) * (weight / (1 + weight * give))[:, None, None]
        inverse[:] -= gain * reach
        apart[:] -= (slopes @ gain)[..., 0] * apart[:, k, None]
        added[:] += slope.swapaxes(1, 2) * slope * own[:, None, None]

    used = np.flatnonzero((spreads < np.inf).any(axis=0)).tolist()
    first = [k for k in used if forced[:, k].any()]
    for k in first:
        apply(k)
    alpha = _quadratic(cautious + added, slopes[:, [ALPHA]] @ inverse)[:, 0]
    apply(ALPHA)
    data_errors = _quadratic(cautious + added, slopes @ inverse) + lasting * noise[:, None]
    data_errors[:, ALPHA] = alpha
    for k in used:
        if k not in (*first, ALPHA):
            apply(k)
    errors = _quadratic(fair + added, slopes @ inverse)
    weights *= np.where(forced > 0, 1.0, np.clip(noise / floor, 1e-8, 1.0)[:, None])
    return Uncertainty(np.nan_to_num(weights), np.sqrt(data_errors), np.sqrt(errors), noise, pooled[:, 1])
