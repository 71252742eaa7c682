"""Modules through weather: power step by step, and energy in total."""

import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvfast.kernels import energy_sums, module_rows
from pvfast.kernels.constants import NOCT_AIR, NOCT_IRRADIANCE
from pvfast.prediction import quadrature
from pvfast.prediction.cells import rear_share
from pvfast.prediction.grids import Chunks, chunk_sizes, evaluate_grid
from pvfast.prediction.limits import LimitValues, loss, over_axes, warn_if_all_is_lost, with_limits
from pvfast.runtime import batch
from pvfast.runtime.arguments import documented
from pvfast.simd.aliases import Floats
from pvfast.simd.lanes import LANES
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.models import by_recombination, kernel_table, module_names
from pvfast.tables.weather import Steps, Weather, conditions, steps

_DARK = 1e-30  # W/m². Less adds nothing, and its inverse may overflow.

_with_bifacial = documented(
    bifacial="""
bifacial : bool
    Add the weather's ``poa_back`` [W/m²], times each module's ``bifaciality``."""
)


def _bifacialities(modules: pd.DataFrame, weather: Weather, bifacial: bool) -> Floats:
    if not bifacial:
        return np.zeros(len(modules))
    if weather.rear is None:
        raise ValueError("bifacial=True needs the rear irradiance, poa_back, which site_weather gives")
    return rear_share(modules)


def temperature_rise(modules: pd.DataFrame) -> Floats:
    """Return how far each module's cells are above the air, in K per W/m²."""
    advice = "It is needed to get from temp_air to the cell's temperature; or give temp_cell."
    require_columns(modules, ["noct"], "the module table", advice)
    noct = numbers(modules, "noct")
    if unknown := np.isnan(noct).sum():
        warnings.warn(f"{unknown:,} modules have no noct, so their results are NaN", stacklevel=4)
    return (noct - NOCT_AIR) / NOCT_IRRADIANCE


def _table_for_weather(modules: pd.DataFrame, weather: Weather) -> Floats:
    table = kernel_table(modules)
    if weather.is_air:
        table[:, module_rows.TEMPERATURE_RISE] = temperature_rise(modules)
    return table


def coverage(missing: np.ndarray, timing: Steps | None, depth: int = 3) -> dict[str, Any]:
    """Count what the weather lacks, and warn of it."""
    counts: dict[str, Any] = {"missing_rows": int(missing.sum())}
    faults = [f"{counts['missing_rows']:,} rows with missing values"] if counts["missing_rows"] else []
    if timing is not None:
        counts |= {"step_hours": timing.usual, "gaps": timing.gaps, "gap_hours": timing.gap_hours}
        if timing.gaps:
            faults.append(f"{timing.gaps:,} gaps in time, {timing.gap_hours:,.6g} hours in all")
    if faults:
        warnings.warn(f"the weather has {' and '.join(faults)}; the result leaves them out", stacklevel=depth)
    return counts


@with_limits
@_with_bifacial
def simulate(
    modules: pd.DataFrame | pd.Series,
    weather: pd.DataFrame,
    *,
    chunks: Chunks = None,
    limits: LimitValues = None,
    bifacial: bool = False,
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
    {limits}
    {bifacial}

    Returns
    -------
    xarray.Dataset
        `sweep`'s variables over (module, time); NaN at a row with a missing value. ``attrs`` counts
        what is missing, as for `energy`.

    Warns
    -----
    UserWarning
        If the weather has gaps or missing values.

    Examples
    --------
    >>> import pandas as pd
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> times = pd.date_range("2024-06-01 11:00", periods=2, freq="h")
    >>> weather = pd.DataFrame({"irradiance": [800, 900], "temp_air": 20}, times)
    >>> print(pvfast.simulate(module, weather)["p_mp"].values.round())
    [[142. 157.]]
    """
    modules, series = as_table(modules, "modules"), conditions(weather)
    table = _table_for_weather(modules, series)
    times = series.times.rename("time")
    timed = isinstance(times, pd.DatetimeIndex) and len(times) > 1 and times.is_unique and not times.hasnans
    shares = _bifacialities(modules, series, bifacial)
    counts = coverage(
        np.isnan(series.with_rear(shares.max(initial=0)).irradiance), steps(times) if timed else None
    )
    irradiance = xr.Variable("time", series.irradiance)
    if shares.any():
        share, rear = xr.Variable("module", shares), xr.Variable("time", series.rear)
        share = (
            share
            if chunks is None
            else share.chunk(
                {"module": chunk_sizes(chunks, {"module": len(table), "time": rear.size}, 0)["module"]}
            )
        )
        irradiance = (share * rear).where(share > 0, 0.0) + irradiance
    axes = irradiance, xr.Variable("time", series.temperature)
    return evaluate_grid(modules, table, *axes, {"time": times}, 0, chunks, limits).assign_attrs(counts)


class _Sums:
    """A weather table as one bifaciality receives it, with the rules that add up a module's power over it."""

    def __init__(self, weather: Weather, hours: Floats) -> None:
        self.day = day = weather.irradiance > _DARK
        self.rows = weather.irradiance[day], weather.temperature[day], hours[day]
        self._rules: dict[Any, quadrature.Rule | None] = {}

    def _rule(self, grade: Any) -> Any:
        if grade not in self._rules:
            self._rules[grade] = (
                quadrature.reduced(*self.rows, *grade) if grade else quadrature.row_by_row(*self.rows)
            )
        return self._rules[grade]

    def _sums(self, kernel: Any, table: Floats, nodes: Floats, more: Any) -> Floats:
        out = np.empty((len(table), 2))
        batch.in_parallel(
            functools.partial(kernel, table, nodes, more, out), len(table), 1 + 20_000 // nodes.shape[1]
        )
        return out.T

    def free(self, table: Floats, recombination: bool) -> Floats:
        """Return the Wh without limits, by the cheapest rule that is accurate enough for each module."""
        watt_hours, left = np.empty(len(table)), np.arange(len(table))
        for grade in (*quadrature.GRADES, None):
            if len(left) and (rule := self._rule(grade)):
                watt_hours[left], error = self._sums(energy_sums.weighted(recombination), table[left], *rule)
                left = left[~(error <= quadrature.TOLERANCE * watt_hours[left])]
        return watt_hours

    def _series_of(self, limit: Floats) -> Floats:
        if limit.shape[1] == 1:
            return np.repeat(limit, LANES, axis=1)
        padding = self._rule(None).nodes.shape[1] - self.day.sum()
        return np.ascontiguousarray(np.pad(limit[:, self.day], ((0, 0), (0, padding))))

    def limited(self, table: Floats, recombination: bool, limits: list[Floats]) -> Floats:
        """Return the Wh that are kept and lost. Limits put kinks in the power, so every row is solved."""
        own = tuple(map(self._series_of, limits))
        return self._sums(energy_sums.allowed(recombination), table, self._rule(None).nodes, own)


class Climate:
    """A weather table, ready for the energy of any number of modules."""

    def __init__(self, weather: pd.DataFrame, bifacial: bool = False) -> None:
        self.weather, self.bifacial = conditions(weather), bifacial
        timing = steps(self.weather.times)
        self.counts = coverage(np.isnan(self.weather.with_rear(bifacial).irradiance), timing, 4)
        self._hours, self._front_only = timing.hours, _Sums(self.weather, timing.hours)

    def energy(self, modules: pd.DataFrame, limits: LimitValues) -> pd.DataFrame:
        """Return each module's ``energy`` in kWh, and with limits its ``limit_loss``."""
        table, names = _table_for_weather(modules, self.weather), module_names(modules).rename("name")
        arrays = [] if limits is None else over_axes(limits, {"module": names, "time": self.weather.times})
        shares = _bifacialities(modules, self.weather, self.bifacial)
        watt_hours, fraction = np.full((2, len(table)), np.nan)
        for share in np.unique(shares) if self.counts["missing_rows"] < len(self._hours) else ():
            sums = _Sums(self.weather.with_rear(share), self._hours) if share else self._front_only
            alike = np.flatnonzero(shares == share)
            for recombination, some in by_recombination(table if len(alike) == len(table) else table[alike]):
                rows = alike[some]
                watt_hours[rows] = sums.free(own := table[rows], recombination)
                if arrays:
                    kept, lost = sums.limited(
                        own, recombination, [x[rows] if len(x) > 1 else x for x in arrays]
                    )
                    watt_hours[rows] = np.where(lost == 0, watt_hours[rows], kept)
                    fraction[rows] = loss(kept, kept + lost)
        return pd.DataFrame(
            {"energy": watt_hours / 1000} | ({"limit_loss": fraction} if arrays else {}), index=names
        )


@with_limits
@_with_bifacial
def energy(
    modules: pd.DataFrame | pd.Series,
    weather: pd.DataFrame,
    *,
    limits: LimitValues = None,
    bifacial: bool = False,
) -> pd.Series:
    """Add up each module's DC energy at its maximum power point.

    Parameters
    ----------
    modules : pandas.DataFrame or pandas.Series
        A fitted module table, or one row of it.
    weather : pandas.DataFrame
        As for `simulate`. The step comes from the index.
    {limits}
    {bifacial}

    Returns
    -------
    pandas.Series
        Energy by module, over the rows that are present and whole, to a relative 1e-8. [kWh]
        ``attrs`` has ``step_hours``, ``missing_rows``, ``gaps`` and ``gap_hours``; and with
        `limits`, ``limit_loss``: the fraction of its energy that each module loses, by name.

    Warns
    -----
    UserWarning
        If the weather has gaps or missing values. They are left out, and not filled in. Also if
        the limits take nearly all of every module's energy.

    Examples
    --------
    >>> import pandas as pd
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> times = pd.date_range("2024-06-01 11:00", periods=2, freq="h")
    >>> weather = pd.DataFrame({"irradiance": [800, 900], "temp_air": 20}, times)
    >>> pvfast.energy(module, weather).round(2).item()
    0.3
    """
    climate = Climate(weather, bifacial)
    table = climate.energy(as_table(modules, "modules"), limits)
    result = table["energy"]
    result.attrs = {"units": "kWh", **climate.counts}
    if limits is not None:
        result.attrs["limit_loss"] = table["limit_loss"].to_dict()
        warn_if_all_is_lost(table["limit_loss"].min())
    return result
