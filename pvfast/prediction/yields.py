"""Modules through weather: power step by step, and energy in total."""

import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvfast.kernels import module_rows
from pvfast.prediction.grids import Chunks, evaluate_grid
from pvfast.runtime import batch
from pvfast.runtime.batch import Floats
from pvfast.simd.lanes import LANES
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.models import by_recombination, kernel_table, module_names
from pvfast.tables.weather import Steps, Weather, conditions, steps

_NOCT_AIR = 20.0  # °C
_NOCT_IRRADIANCE = 800.0  # W/m²


def _heated_table(modules: pd.DataFrame, weather: Weather) -> Floats:
    table = kernel_table(modules)
    if weather.is_air:
        advice = "It is needed to get from temp_air to the cell's temperature; or give temp_cell."
        require_columns(modules, ["noct"], "the module table", advice)
        noct = numbers(modules, "noct")
        table[:, module_rows.HEATING] = (noct - _NOCT_AIR) / _NOCT_IRRADIANCE
        if unknown := np.isnan(noct).sum():
            warnings.warn(f"{unknown:,} modules have no noct, so their results are NaN", stacklevel=3)
    return table


def _coverage(weather: Weather, timing: Steps | None) -> dict[str, Any]:
    """Count what the weather lacks, and warn of it."""
    counts: dict[str, Any] = {"missing_rows": int(np.isnan(weather.irradiance).sum())}
    faults = [f"{counts['missing_rows']:,} rows with missing values"] if counts["missing_rows"] else []
    if timing is not None:
        counts |= {"step_hours": timing.usual, "gaps": timing.gaps, "gap_hours": timing.gap_hours}
        if timing.gaps:
            faults.append(f"{timing.gaps:,} gaps in time, {timing.gap_hours:,.6g} hours in all")
    if faults:
        warnings.warn(f"the weather has {' and '.join(faults)}; the result leaves them out", stacklevel=3)
    return counts


def simulate(
    modules: pd.DataFrame | pd.Series, weather: pd.DataFrame, *, chunks: Chunks = None
) -> xr.Dataset:
    """Evaluate fitted modules at each row of a weather table.

    Parameters
    ----------
    modules : pandas.DataFrame or pandas.Series
        A fitted module table, or one row of it.
    weather : pandas.DataFrame
        Indexed by time: ``irradiance``, ``effective_irradiance`` or ``poa_global`` [W/m²], and
        ``temp_cell`` or ``temp_air`` [°C]. Air temperature needs each module's ``noct`` [°C].
    chunks : int, dict or "auto", optional
        Return a lazy result in Dask chunks, as `sweep` does.

    Returns
    -------
    xarray.Dataset
        `sweep`'s variables over (module, time); NaN at a row with a missing value. ``attrs`` counts
        what is missing, as for `energy`.

    Warns
    -----
    UserWarning
        If the weather has gaps or missing values.
    """
    modules, series = as_table(modules, "modules"), conditions(weather)
    table = _heated_table(modules, series)
    times = series.times.rename("time")
    timed = isinstance(times, pd.DatetimeIndex) and len(times) > 1 and times.is_unique and not times.hasnans
    counts = _coverage(series, steps(times) if timed else None)
    axes = xr.Variable("time", series.irradiance), xr.Variable("time", series.temperature)
    return evaluate_grid(modules, table, *axes, {"time": times}, 0, chunks).assign_attrs(counts)


def energy(modules: pd.DataFrame | pd.Series, weather: pd.DataFrame) -> pd.Series:
    """Add up each module's DC energy at its maximum power point.

    Parameters
    ----------
    modules : pandas.DataFrame or pandas.Series
        A fitted module table, or one row of it.
    weather : pandas.DataFrame
        As for `simulate`. The step comes from the index.

    Returns
    -------
    pandas.Series
        Energy by module, over the rows that are present and whole. [kWh]
        ``attrs`` has ``step_hours``, ``missing_rows``, ``gaps`` and ``gap_hours``.

    Warns
    -----
    UserWarning
        If the weather has gaps or missing values. Nothing is made up for them.
    """
    modules, series = as_table(modules, "modules"), conditions(weather)
    table, timing = _heated_table(modules, series), steps(series.times)
    counts = _coverage(series, timing)
    day = series.irradiance > 0
    # At least one dark step of padding, at which a module without a model still gives NaN.
    padding = (0, LANES - int(day.sum()) % LANES)
    daylight = [np.pad(x[day], padding) for x in (series.irradiance, series.temperature, timing.hours)]
    watt_hours = np.full(len(table), np.nan)
    for recombination, rows in by_recombination(table) if counts["missing_rows"] < len(day) else ():
        some = table[rows]
        out = np.empty(len(some))
        work = functools.partial(module_rows.energy(recombination), some, *daylight, out)
        batch.in_parallel(work, len(some), 1 + 20_000 // len(daylight[0]))
        watt_hours[rows] = out
    result = pd.Series(watt_hours / 1000.0, index=module_names(modules).rename("name"), name="energy")
    result.attrs = {"units": "kWh", **counts}
    return result
