"""Sudden, lasting changes of performance, which would otherwise be taken for degradation.

The logarithm of the weekly performance is modelled as a trend, a seasonal cycle and steps. Steps are added
one at a time, each at the week that reduces the sum of squares the most. This is binary segmentation (Scott
and Knott, 1974).
"""

from typing import NamedTuple

import numpy as np

from pvfast.fitting.logs.filters import quantile, row_medians, weekly_medians
from pvfast.simd.aliases import Floats

_WEEK, _WEEKS_PER_YEAR = 7, 365.25 / 7
_HARMONICS = 3
_MIN_WEEKS = 78  # With less than a year and a half, a step cannot be told from the seasons.
_MAX_STEPS = 4
_SIDE = 4  # Weeks on each side of a step, over which it must be sudden.
_SUDDEN = 0.7  # The share of a step that must happen between those weeks.
_MIN_SIZE = 0.02  # Below the uncertainty of an irradiance sensor's calibration.
# The standard errors that a step needs: to count as a fall, and to count as a rise. They
# are this high because the best of hundreds of weeks is tested, and because rain on soiled modules imitates a
# rise.
# Under 1% of simulated logs with 1% of soiling exceed them, and up to 7% of those with 3%.
_FALL, _RISE = 5.5, 7.0
_CANDIDATE = 0.12  # A step is considered if it explains this share of the sum of squares.
_UNDONE = 0.2  # The share of a step that may remain after a repair.
_MAX_CORRELATION = 0.95
_WINSOR = 4.0  # Median absolute residuals. Larger residuals are cut back, so that short faults hide no step.


class Step(NamedTuple):
    """A change by `factor`, from the start of `day`."""

    day: int
    factor: float


def _best_step(basis: Floats, residuals: Floats) -> tuple[int, float, Floats]:
    """Return the best week, the step's size, and its column made orthogonal to the orthonormal `basis`."""
    count = len(residuals)
    projections, tails = (np.cumsum(values[::-1], axis=0)[::-1] for values in (basis, residuals))
    norms = np.maximum(np.arange(count, 0, -1) - (projections**2).sum(axis=1), 1e-9)
    week = _SIDE + int(np.argmax((tails**2 / norms)[_SIDE : count - _SIDE + 1]))
    return week, tails[week] / norms[week], (np.arange(count) >= week) - basis @ projections[week]


def _long_run_variance(residuals: Floats) -> float:
    """Return the variance that applies to long sums, taking monthly means as a first-order autoregression."""
    limit = _WINSOR * quantile(abs(residuals))
    months = np.clip(residuals, -limit, limit)[len(residuals) % _SIDE :].reshape(-1, _SIDE).mean(axis=1)
    squares = months @ months + 1e-12
    correlation = min(max(months[1:] @ months[:-1] / squares, 0), _MAX_CORRELATION)
    return float(_SIDE * squares / len(months) * (1 + correlation) / (1 - correlation))


def _merits(basis: Floats, residuals: Floats, places: list[int]) -> tuple[Floats, Floats]:
    """Fit steps together.

    Return their sizes, and a merit that is 1 or more for those that pass every test.
    """
    columns = 1.0 * (np.arange(len(residuals))[:, None] >= np.array(places))
    columns -= basis @ (basis.T @ columns)
    inverse = np.linalg.pinv(columns.T @ columns, hermitian=True)
    sizes = inverse @ (residuals @ columns)
    residuals = residuals - columns @ sizes
    errors = np.sqrt(_long_run_variance(residuals) * np.diag(inverse))
    before, after = (row_medians(residuals[np.add.outer(places, np.arange(_SIDE) - k)]) for k in (_SIDE, 0))
    sudden = 1 + (after - before) / sizes
    return sizes, np.min(
        [abs(sizes) / _MIN_SIZE, abs(sizes) / errors / np.where(sizes < 0, _FALL, _RISE), sudden / _SUDDEN],
        axis=0,
    )


def _day_of(step: float, log_ratio: Floats, around: np.ndarray, level: float) -> int:
    """Return the first day after a step, among the days of some weeks, given the level halfway up it."""
    first = _WEEK * around[0]
    side = np.nan_to_num(np.sign((log_ratio[first : _WEEK * (around[-1] + 1)] - level) * step))
    passed = np.cumsum(side)
    return int(first + len(side) - np.argmin(passed[::-1]))


def factor_at(ratio: Floats, day: int) -> float:
    """Return the factor by which a daily series changes over the weeks around a day."""
    before, after = (part[part == part] for part in (ratio[:day], ratio[day:]))
    factor = quantile(after[: _WEEK * _SIDE]) / quantile(before[-_WEEK * _SIDE :])
    return factor if factor > 0 else 1.0


def find_steps(ratio: Floats) -> list[Step]:
    """Return the steps in a daily series of performance, in order of time."""
    log_ratio = np.log(ratio)
    weekly = weekly_medians(log_ratio)
    weeks = np.flatnonzero(np.isfinite(weekly))
    if len(weeks) < _MIN_WEEKS:
        return []
    values, years = weekly[weeks], weeks / _WEEKS_PER_YEAR
    angles = 2 * np.pi * years[:, None] * np.arange(1, _HARMONICS + 1)
    design = np.column_stack([np.ones(len(weeks)), years, np.cos(angles), np.sin(angles)])
    basis, places = np.linalg.qr(design)[0], list[int]()
    residuals = values - basis @ (values @ basis)
    seasonal, detrended = basis, residuals
    # One step can hide another, so collect candidates first, and then drop those that do not hold up.
    while len(places) < _MAX_STEPS:
        place, size, column = _best_step(basis, residuals)
        length = np.sqrt(column @ column)
        if abs(size) < _MIN_SIZE or (size * length) ** 2 < _CANDIDATE * (residuals @ residuals):
            break
        residuals = residuals - size * column
        places.append(place)
        basis = np.column_stack([basis, column / length])
    while places:
        sizes, merits = _merits(seasonal, detrended, places)
        if merits.min() >= 1:
            break
        del places[int(merits.argmin())]
    if not places:
        return []
    steps = []
    for place, size in zip(places, sizes, strict=True):
        halfway = 0.5 * (np.median(values[place - _SIDE : place]) + np.median(values[place : place + _SIDE]))
        steps.append(
            Step(_day_of(size, log_ratio, weeks[place - 2 : place + 2], halfway), float(np.exp(size)))
        )
    return sorted(steps)


def split_off_faults(steps: list[Step]) -> tuple[list[Step], list[tuple[Step, Step]]]:
    """Return the lasting steps, and the pairs of steps whose second undoes the first within a year."""
    lasting: list[Step] = []
    faults = []
    for step in steps:
        if lasting and step.day - lasting[-1].day < _WEEK * _WEEKS_PER_YEAR:
            first, second = np.log([lasting[-1].factor, step.factor])
            if abs(first + second) < _UNDONE * abs(first):
                faults.append((lasting.pop(), step))
                continue
        lasting.append(step)
    return lasting, faults
