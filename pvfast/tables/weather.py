"""A weather table's irradiance, temperature and time steps, and what is missing from it."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.kernels.constants import HOTTEST_CELL, NIGHT_OFFSET, STC_TEMP
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table, numbers

IRRADIANCE_COLUMNS = ("irradiance", "effective_irradiance", "poa_global")
TEMPERATURE_COLUMNS = ("temp_cell", "temp_air")

# Beyond these a reading is a logger's marker for "missing", such as 9999 or -999.
_BRIGHTEST = 5000.0  # W/m²
_COLDEST, _HOTTEST = -98.0, 200.0  # °C
_HOUR, _HOURS_PER_YEAR = np.timedelta64(1, "h"), 8760
MOST_KILOWATTS = 2
KILOWATTS = f"is never above {MOST_KILOWATTS}, as if in kW/m²"
_STEADY, _SLOWEST = 6, 6.0  # This many equal intervals, of at most this many hours, are a time step.
_GAP = 1.5  # An interval of more than this many steps has rows missing.


class Weather(NamedTuple):
    """Conditions by row. Both are NaN in a row that lacks either by day."""

    irradiance: Floats
    temperature: Floats
    is_air: bool
    times: pd.Index
    rear: Floats | None = None  # The irradiance on the back, if the table has it.

    def with_rear(self, bifaciality: float) -> "Weather":
        """Return the weather as modules of this bifaciality receive it."""
        if not bifaciality or self.rear is None:
            return self
        return self._replace(irradiance=self.irradiance + bifaciality * self.rear)


class Steps(NamedTuple):
    """The time that each row stands for."""

    hours: Floats
    usual: float  # hours
    gaps: int
    gap_hours: float


def first_column(table: pd.DataFrame, names: tuple[str, ...], what: str = "weather") -> str:
    """Return the first of these names that is a column, or raise an error."""
    for name in names:
        if name in table.columns:
            return name
    raise ValueError(f"the table of {what} needs one of the columns {', '.join(names)}")


def looks_like_kilowatts(irradiance: Floats) -> bool:
    """Tell whether irradiances that should be in W/m² are all as small as they would be in kW/m²."""
    return bool(0.05 < np.fmax.reduce(irradiance, axis=None, initial=0) <= MOST_KILOWATTS)


def warn_of_kelvin(temp_cell: Floats) -> None:
    """Warn of a temperature that no cell has in °C."""
    if (hottest := np.fmax.reduce(temp_cell, axis=None, initial=0)) > HOTTEST_CELL:
        warnings.warn(
            f"a temp_cell of {hottest:g} is taken as °C; if it is in kelvin, subtract 273.15", stacklevel=3
        )


def plausible(irradiance: Floats, temperature: Floats) -> tuple[Floats, Floats]:
    """Return both with NaN where either is missing by day, or is a logger's marker; and night as 0 W/m²."""
    night = (irradiance <= 0) & (irradiance >= NIGHT_OFFSET)
    day = (irradiance > 0) & (irradiance <= _BRIGHTEST) & (temperature > _COLDEST) & (temperature < _HOTTEST)
    return np.where(day, irradiance, np.where(night, 0.0, np.nan)), np.where(
        day, temperature, np.where(night, STC_TEMP, np.nan)
    )


def conditions(weather: Any) -> Weather:
    """Pick out the irradiance and the temperature."""
    weather = as_table(weather, "weather")
    irradiance = numbers(weather, first_column(weather, IRRADIANCE_COLUMNS))
    source = first_column(weather, TEMPERATURE_COLUMNS)
    temperature = numbers(weather, source)
    usable, temperatures = plausible(irradiance, temperature)
    if not (usable > 0).any() and (temperature >= _HOTTEST).any():
        raise ValueError(f"{source} is above {_HOTTEST:g} throughout; it must be in °C, not kelvin")
    if looks_like_kilowatts(irradiance):
        warnings.warn(f"the irradiance {KILOWATTS}; it must be in W/m²", stacklevel=3)
    rear = None
    if "poa_back" in weather.columns:
        rear = np.where(usable == 0, 0.0, plausible(numbers(weather, "poa_back"), temperatures)[0])
    return Weather(usable, temperatures, source == "temp_air", weather.index, rear)


def _in_utc(times: pd.DatetimeIndex) -> np.ndarray:
    return times.asi8.view(f"datetime64[{times.unit}]")


def _is_typical_year(times: pd.DatetimeIndex, step: float) -> bool:
    """Tell whether the rows fill one year exactly, with months taken from different years."""
    if round(len(times) * step) != _HOURS_PER_YEAR:
        return False
    clock = _in_utc(times)
    if times.tz is not None:  # Use one UTC offset all year, because daylight saving repeats an hour.
        clock = clock + np.timedelta64(times[0].utcoffset())
    months = clock.astype("datetime64[M]")
    month, seconds = months.astype(np.int64) % 12, (clock - months) // np.timedelta64(1, "s")
    on_leap_day = (month == 1) & (seconds >= 28 * 86400 + 3600)  # Its first hour may be the end of the 28th.
    moments = np.sort(month * 32 * 86400 + seconds)
    return bool(np.diff(moments).all() and not on_leap_day.any())


def _local_steps(intervals: Floats, usual: float) -> Floats:
    """Return the time step at each interval, which is that of the last steady run: a logger's may change."""
    heads = np.flatnonzero(np.append(True, abs(np.diff(intervals)) > 0.1 * intervals[1:]))
    lengths = np.diff(heads, append=len(intervals))
    steady = (lengths >= _STEADY) & (intervals[heads] <= max(_SLOWEST, usual))
    if not steady.any():
        return np.full(len(intervals), usual)
    known = pd.Series(np.where(steady, np.add.reduceat(intervals, heads) / lengths, np.nan))
    known = known.where(~(abs(known / usual - 1) < 0.1), usual)
    # Where the step changes, the interval between the runs is a gap only if it is longer than both.
    before, after = known.ffill().bfill().to_numpy(), known.bfill().ffill().to_numpy()
    return np.repeat(np.where(intervals[heads] <= _GAP * after, np.maximum(before, after), before), lengths)


def steps(times: pd.Index) -> Steps:
    """Find the time that each row stands for: until the next row, or one time step if a gap follows."""
    if not isinstance(times, pd.DatetimeIndex):
        raise ValueError("weather must be indexed by time (a DatetimeIndex), which gives the step")
    if times.hasnans:
        raise ValueError(f"row {times.isna().argmax()} of the weather has no time")
    if (
        len(times) > 1 and (ticks := np.diff(times.asi8)).min() == ticks.max() > 0
    ):  # The usual case, and quick.
        usual = float(np.timedelta64(ticks[0], times.unit) / _HOUR)
        return Steps(np.full(len(times), usual), usual, 0, 0.0)
    if times.has_duplicates:
        raise ValueError(
            f"the weather has the time {times[times.duplicated()][0]} more than once. Drop repeated "
            "rows; or, if the clocks went back, give the times a zone."
        )
    order = np.argsort(times.asi8)
    ordered = _in_utc(times)[order]
    if len(times) < 2:
        if times.freq is None or not len(times):
            raise ValueError("the weather needs at least two rows, to show its step")
        ordered = np.append(ordered, (times + times.freq).values)
    intervals = np.diff(ordered) / _HOUR
    usual = float(np.quantile(intervals, 0.5, method="lower"))
    step = _local_steps(intervals, usual)
    gap = intervals > _GAP * step
    hours = np.empty(len(times))
    hours[order] = np.append(np.where(gap, step, intervals), step[-1])[: len(times)]
    if gap.any() and _is_typical_year(times, usual):
        return Steps(hours, usual, 0, 0.0)
    return Steps(hours, usual, int(gap.sum()), float((intervals - step)[gap].sum()))
