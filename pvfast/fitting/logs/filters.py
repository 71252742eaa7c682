"""Which rows of a log show the health of the modules, and why each of the others is left out.

The filters follow Jordan, Deline, Kurtz, Kimball and Anderson (2018). Where possible they select by the
expected power and not by the measured one, because that would favour rows with errors of one sign.
"""

from typing import NamedTuple

import numpy as np

from pvfast.simd.aliases import Floats

CAUSES = ("used", "dim", "missing", "stuck", "outage", "snow", "clipped", "curtailed", "outlier")
USED, DIM, MISSING, STUCK, OUTAGE, SNOW, CLIPPED, CURTAILED, OUTLIER = range(len(CAUSES))

MIN_IRRADIANCE = 200.0  # W/m², as in RdTools. Below it, sensors and models are both unreliable.
MAX_IRRADIANCE = 1200.0  # W/m², as in RdTools. More comes from the edge of a cloud, and does not last.
TEMPERATURE_RANGE = (-50.0, 110.0)  # °C, as in RdTools.
# A sensor is stuck if it repeats one value in this many rows, and for this many seconds. Temperatures are
# often rounded to whole degrees, so they get longer.
_STUCK_ROWS = 3
STUCK_IRRADIANCE, STUCK_TEMPERATURE = 2 * 3600, 12 * 3600

_OUTAGE = 0.1  # Of the usual performance.
_SNOW_TEMP = 10.0  # °C. Cells under snow stay near freezing, while bare ones are 6 to 30 K above the air.
_BAND = 0.3  # A row this far from the performance of the surrounding weeks is an outlier.
_WEEK, _LEVEL_WEEKS = 7, 5
_DAILY_BAND = 0.03  # A day this far from both the week before and the week after is left out, as in RdTools.

# Power is limited if the brightest rows show a plateau: from the first band of quantiles to the second, the
# power rises by less than this share of what is expected.
_BRIGHT_BANDS, _FOLLOWING = (0.96, 0.98, 0.995), 0.5
_MIN_RISE = 0.01  # A smaller expected rise cannot be told from noise.
# A day has a plateau if the rows within this share of its highest power have expected powers with a relative
# standard deviation above the second number. Without a limit, that would be about 0.02 plus the noise.
_PLATEAU, _PLATEAU_SPREAD, _PLATEAU_ROWS = 0.95, 0.08, 3
_NEAR_LIMIT = 0.99  # A row that is expected to reach this share of a limit is left out.
_NEAR_PLATEAU = 0.8  # A row with less than this share of the limit was not held by it.
_SAME_LIMIT = 0.95  # A plateau below this share of the system's highest power is curtailment.


class Days(NamedTuple):
    """The day of each row, counted from 0. Rows are in order of time."""

    of_row: np.ndarray
    total: int

    def sum(self, values: Floats) -> Floats:
        """Add up each day's values."""
        return np.asarray(np.bincount(self.of_row, values, self.total), float)

    def highest(self, values: Floats) -> Floats:
        """Return each day's highest value, or 0."""
        result = np.zeros(self.total)
        np.maximum.at(result, self.of_row, values)
        return result


def row_medians(values: Floats) -> Floats:
    """Return the median of each row of a matrix, without its NaNs. This is far faster than `np.nanmedian`."""
    ordered, known, rows = np.sort(values), (values == values).sum(axis=1), np.arange(len(values))
    return 0.5 * (ordered[rows, (known - 1) // 2] + ordered[rows, known // 2])


def weekly_medians(daily: Floats) -> Floats:
    """Return the median of each seven days."""
    return row_medians(np.append(daily, [np.nan] * (-len(daily) % _WEEK)).reshape(-1, _WEEK))


def isolated_days(daily: Floats) -> np.ndarray:
    """Return a mask of the days that differ from the median of the week on either side."""
    padded = np.concatenate([[np.nan] * _WEEK, daily, [np.nan] * _WEEK])
    weeks = row_medians(np.lib.stride_tricks.sliding_window_view(padded, _WEEK))
    before, after = weeks[: len(daily)], weeks[_WEEK + 1 :]
    return np.fmin(abs(daily / before - 1), abs(daily / after - 1)) > _DAILY_BAND


def quantile(values: Floats, share: float = 0.5) -> float:
    """Return the value at a quantile, without interpolation, or NaN if there are none."""
    place = int(share * (len(values) - 1) + 0.5)
    return float(np.partition(values, place)[place]) if len(values) else np.nan


def stuck_rows(values: Floats, seconds: np.ndarray, duration: float) -> np.ndarray:
    """Return the rows in which a sensor repeats itself.

    A value that never changes was not measured at all.
    """
    repeats = np.flatnonzero(values[1:] == values[:-1])
    if not _STUCK_ROWS - 1 <= len(repeats) < len(values) - 1:
        return repeats[:0]
    breaks = np.flatnonzero(np.diff(repeats) > 1)
    first, last = repeats[np.append(0, breaks + 1)], repeats[np.append(breaks, -1)] + 1
    long = (last - first + 1 >= _STUCK_ROWS) & (seconds[last] - seconds[first] >= duration)
    return np.concatenate([repeats[:0], *map(np.arange, first[long], last[long] + 1)])


def _inverter_limit(power: Floats, expected: Floats) -> float:
    """Return the power at which the system is clipped throughout its log, or infinity."""
    brightest = np.flatnonzero(expected >= quantile(expected, _BRIGHT_BANDS[0]))
    brightest = brightest[np.argsort(expected[brightest])]
    shares = (np.array(_BRIGHT_BANDS[1:]) - _BRIGHT_BANDS[0]) / (1 - _BRIGHT_BANDS[0])
    lower, upper, _ = np.split(brightest, (shares * len(brightest)).astype(int))
    if len(upper) < _PLATEAU_ROWS:
        return np.inf
    rise, wanted = (quantile(values[upper]) / quantile(values[lower]) - 1 for values in (power, expected))
    return quantile(power[upper]) if wanted > _MIN_RISE and rise < _FOLLOWING * wanted else np.inf


def _daily_limits(power: Floats, expected: Floats, days: Days) -> Floats:
    """Return the power of each day's plateau, or infinity."""
    top = np.flatnonzero(power > _PLATEAU * days.highest(power)[days.of_row])
    days, power, expected = days._replace(of_row=days.of_row[top]), power[top], expected[top]
    count = np.bincount(days.of_row, minlength=days.total)
    relative_variance = days.sum(expected**2) * count / days.sum(expected) ** 2 - 1
    flat = (count >= _PLATEAU_ROWS) & (relative_variance > _PLATEAU_SPREAD**2)
    return np.where(flat, days.sum(power) / count, np.inf)


def _limited(power: Floats, expected: Floats, days: Days, usual: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the clipped and the curtailed rows. `usual` is the performance around each day."""
    inverter, plateaus = _inverter_limit(power, expected), _daily_limits(power, expected, days)
    highest = inverter if inverter < np.inf else quantile(power, _BRIGHT_BANDS[-1])
    limits = np.fmin(plateaus, inverter)
    limit = limits[days.of_row]
    free = power < _PLATEAU * limit
    # A day's own rows below the limit give its performance, unless they are too dim to be typical.
    performance = np.fmax(days.sum(power * free) / days.sum(expected * free), usual)
    limited = (expected * performance[days.of_row] > _NEAR_LIMIT * limit) & (power > _NEAR_PLATEAU * limit)
    curtailed = limited & (limits < _SAME_LIMIT * highest)[days.of_row]
    return limited & ~curtailed, curtailed


def _levels(power: Floats, expected: Floats, days: Days) -> tuple[Floats, Floats, Floats]:
    """Return the performance around each day: a running median, and the least and most of its neighbours.

    The neighbours keep the days next to a lasting step from being taken for outliers.
    """
    weeks = weekly_medians(days.sum(power) / days.sum(expected))
    padded = np.pad(weeks, _LEVEL_WEEKS // 2, constant_values=np.nan)
    level = row_medians(np.column_stack([padded[k : k + len(weeks)] for k in range(_LEVEL_WEEKS)]))
    before, after = np.append(level[:1], level[:-1]), np.append(level[1:], level[-1:])
    least, most = np.fmin(np.fmin(before, after), level), np.fmax(np.fmax(before, after), level)
    return np.repeat(level, _WEEK)[: days.total], *(np.repeat(x, _WEEK)[days.of_row] for x in (least, most))  # type: ignore[return-value]


def power_causes(power: Floats, expected: Floats, temp_cell: Floats, days: Days) -> np.ndarray:
    """Return why each row is left out, for rows that are bright and complete."""
    ratio, cold = power / expected, temp_cell < _SNOW_TEMP
    causes = np.where(cold, np.int8(SNOW), np.int8(OUTAGE))
    # A high quantile, because a system may be off for most of its log.
    running = np.flatnonzero(ratio > _OUTAGE * max(quantile(ratio, 0.9), 0))
    if not len(running):
        return causes
    power, expected, ratio, cold = power[running], expected[running], ratio[running], cold[running]
    days = days._replace(of_row=days.of_row[running])
    usual, least, most = _levels(power, expected, days)
    clipped, curtailed = _limited(power, expected, days, usual)
    low, high = ratio < (1 - _BAND) * least, ratio > (1 + _BAND) * most
    found = np.zeros(len(running), np.int8)
    for cause, rows in (
        (OUTLIER, low | high),
        (SNOW, low & cold),
        (CLIPPED, clipped),
        (CURTAILED, curtailed),
    ):
        found[rows] = cause
    causes[running] = found
    return causes
