"""The year-on-year rate of a daily series, and its confidence interval."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvfast.fitting.logs.daily import YEAR, first_year
from pvfast.fitting.logs.steps import Step
from pvfast.simd.aliases import Floats

_DAYS_PER_YEAR = 365.25
_MAX_DELAY = 8  # Days. If the day a year earlier has no value, one this much before it serves, as in RdTools.
_MAX_GAP = 45  # Days. A longer gap does not count as usable time.
_MIN_PAIRS = 12
# Soiling and weather persist for weeks, so the interval treats this many consecutive days of the year as one
# block. That leaves 1.5·(365/61 - 1) = 7.5 degrees of freedom, for which Student's t at 95% is 2.33.
_BLOCK, _STUDENT = 61, 2.33


class Rate(NamedTuple):
    """In percent of the first year's value per year, with a 95% interval."""

    rate: float = np.nan
    low: float = np.nan
    high: float = np.nan


def usable_years(ratio: Floats) -> float:
    """Return the time that a daily series covers, without its long gaps."""
    gaps = np.diff(np.flatnonzero(ratio == ratio))
    return float(np.where(gaps > _MAX_GAP, 1, gaps).sum() + np.any(ratio == ratio)) / _DAYS_PER_YEAR


def _share_error(above: Floats, day_of_year: np.ndarray) -> float:
    """Return the standard error of the share of changes above their median; `above` is ±1/2 for each.

    This is the variance that a circular block bootstrap tends to. A block has the same dates of every year,
    because each day enters two changes, with opposite signs.
    """
    by_date = np.bincount(day_of_year, above, YEAR)
    running = np.cumsum(np.concatenate([[0], by_date, by_date[: _BLOCK - 1]]))
    blocks = running[_BLOCK:] - running[:-_BLOCK]
    return float(np.sqrt(blocks @ blocks / (_BLOCK * (1 - _BLOCK / YEAR)))) / len(above)


def year_on_year(ratio: Floats, steps: Sequence[Step]) -> Rate:
    """Return the median change between days that are a year apart, and not on different sides of a step.

    The interval is Woodruff's (1952): the quantiles of the changes at 1/2 ± t standard errors of a share.
    """
    days = np.flatnonzero(ratio == ratio)
    if len(days) < _MIN_PAIRS:
        return Rate()
    latest = np.maximum.accumulate(np.where(ratio == ratio, np.arange(len(ratio)), -YEAR))
    later = days[days >= YEAR]
    earlier = latest[later - YEAR]
    paired = later - earlier <= YEAR + _MAX_DELAY
    ratio = ratio.copy()
    for step in steps:
        paired &= (earlier >= step.day) | (later < step.day)
        ratio[step.day :] /= step.factor
    later, earlier = later[paired], earlier[paired]
    if len(later) < _MIN_PAIRS:
        return Rate()
    changes = 100 * (ratio[later] - ratio[earlier]) / first_year(ratio) * _DAYS_PER_YEAR / (later - earlier)
    ordered, last = np.sort(changes), len(changes) - 1
    median = 0.5 * (ordered[last // 2] + ordered[(last + 1) // 2])
    margin = _STUDENT * _share_error(0.5 * np.sign(changes - median), later % YEAR)
    low, high = np.interp([(0.5 - margin) * last, (0.5 + margin) * last], np.arange(last + 1), ordered)
    return Rate(float(median), float(low), float(high))
