"""A weather table's irradiance, temperature and time steps, and what is missing from it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.kernels.constants import NIGHT_OFFSET, STC_TEMP
from pvfast.runtime.batch import Floats
from pvfast.tables.columns import as_table, numbers

IRRADIANCE_COLUMNS = ("irradiance", "effective_irradiance", "poa_global")
TEMPERATURE_COLUMNS = ("temp_cell", "temp_air")

# Beyond these a reading is a logger's marker for "missing", such as 9999 or -999.
_BRIGHTEST = 5000.0  # W/m²
_COLDEST, _HOTTEST = -98.0, 200.0  # °C
_GAP = 1.5  # An interval of more than this many steps has rows missing.


class Weather(NamedTuple):
    """Conditions by row. Both are NaN in a row that lacks either by day."""

    irradiance: Floats
    temperature: Floats
    is_air: bool
    times: pd.Index


class Steps(NamedTuple):
    """The time that each row stands for."""

    hours: Floats
    usual: float  # hours
    gaps: int
    gap_hours: float


def _first_of(table: pd.DataFrame, names: tuple[str, ...]) -> str:
    for name in names:
        if name in table.columns:
            return name
    raise ValueError(f"weather needs one of the columns {', '.join(names)}")


def conditions(weather: Any) -> Weather:
    """Pick out the irradiance and the temperature."""
    weather = as_table(weather, "weather")
    irradiance = numbers(weather, _first_of(weather, IRRADIANCE_COLUMNS))
    source = _first_of(weather, TEMPERATURE_COLUMNS)
    temperature = numbers(weather, source)
    night = (irradiance <= 0) & (irradiance >= NIGHT_OFFSET)
    day = (irradiance > 0) & (irradiance <= _BRIGHTEST) & (temperature > _COLDEST) & (temperature < _HOTTEST)
    if not day.any() and (temperature >= _HOTTEST).any():
        raise ValueError(f"{source} is above {_HOTTEST:g} throughout; it must be in °C, not kelvin")
    return Weather(
        np.where(day, irradiance, np.where(night, 0.0, np.nan)),
        np.where(day, temperature, np.where(night, STC_TEMP, np.nan)),
        source == "temp_air",
        weather.index,
    )


def _is_typical_year(times: pd.DatetimeIndex, step: float) -> bool:
    """Tell whether the rows fill one year exactly, with months taken from different years."""
    moment = (times.month * 32 + times.day) * 86400 + (times - times.normalize()).total_seconds()
    return round(len(times) * step) == 8760 and moment.is_unique


def steps(times: pd.Index) -> Steps:
    """Find the usual step. A row lasts until the next, or for that step if a gap follows."""
    if not isinstance(times, pd.DatetimeIndex):
        raise ValueError("weather must be indexed by time (a DatetimeIndex), which gives the step")
    if times.hasnans:
        raise ValueError(f"row {times.isna().argmax()} of the weather has no time")
    if times.has_duplicates:
        raise ValueError(
            f"the weather has the time {times[times.duplicated()][0]} more than once. Drop repeated "
            "rows; or, if the clocks went back, give the times a zone."
        )
    order = times.argsort()
    ordered = times[order]
    if len(times) < 2:
        if times.freq is None or not len(times):
            raise ValueError("the weather needs at least two rows, to show its step")
        ordered = ordered.append(times + times.freq)
    intervals = ((ordered[1:] - ordered[:-1]) / pd.Timedelta(hours=1)).to_numpy()
    usual = float(np.quantile(intervals, 0.5, method="lower"))
    gap = intervals > _GAP * usual
    hours = np.empty(len(times))
    hours[order] = np.append(np.where(gap, usual, intervals), usual)[: len(times)]
    if gap.any() and _is_typical_year(times, usual):
        return Steps(hours, usual, 0, 0.0)
    return Steps(hours, usual, int(gap.sum()), float((intervals[gap] - usual).sum()))
