"""An array of like rows through weather, solved as one module from each tier."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.prediction import cells, layouts
from pvfast.prediction.array_cases import POWERS, array_results
from pvfast.prediction.grids import PERFORMANCE, compute_grid
from pvfast.prediction.limits import NO_LIMITS, LimitValues, over_axes
from pvfast.prediction.solving import KEY_POINTS
from pvfast.prediction.yields import temperature_rise
from pvfast.runtime.arguments import whole_number
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import numbers
from pvfast.tables.models import kernel_table
from pvfast.tables.weather import conditions

# How each column of a module table changes when several like modules are put in parallel.
_IN_PARALLEL = dict.fromkeys(("I_L_ref", "I_o_ref", "alpha_sc", "i_sc", "area"), 1)
_IN_PARALLEL |= dict.fromkeys(("R_s", "R_sh_ref", "R_sh_0"), -1)
_LOSSY_WIRING = (
    "cable_resistance",
    "blocking_voltage",
    "breakdown_factor",
)  # These matter without shade too.


class Rows(NamedTuple):
    """Rows of modules, and their conditions at each time."""

    module: pd.DataFrame
    grid: cells.Grid
    in_series: int
    by_tier: np.ndarray  # The number of strings in each.
    direct: Floats
    unshaded: Floats  # The irradiance that reaches every cell.
    fraction: Floats
    temp_cell: Floats
    times: pd.DatetimeIndex

    @property
    def values_per_time(self) -> int:
        """The size of the largest map of irradiance."""
        return len(self.by_tier) * len(self.grid.row)

    @property
    def missing(self) -> np.ndarray:
        """A mask of the times that lack a value."""
        return np.isnan(self.direct + self.unshaded + self.fraction + self.temp_cell)

    @property
    def irradiances(self) -> tuple[Floats, Floats]:
        """The mean irradiance of the cells without shade, and the part of it that shade takes."""
        tiers = np.arange(len(self.by_tier))
        shaded = np.clip(self.fraction[:, None] * len(tiers) - tiers, 0, 1) @ (
            self.by_tier / self.by_tier.sum()
        )
        return self.direct + self.unshaded, self.direct * shaded

    def during(self, rows: slice) -> "Rows":
        """Return the array at some of its times."""
        series = ("direct", "unshaded", "fraction", "temp_cell", "times")
        return self._replace(**{name: getattr(self, name)[rows] for name in series})

    def _equivalent(self, options: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any], float]:
        """Return the modules and options of a small array that has the same curve, and its scale of current.

        Modules along a string are alike, so one stands for them all. So does one string for each tier, if its
        module is enlarged by the tier's share of the strings.
        """
        counts = self.by_tier[self.by_tier > 0]
        weights, modules = counts / counts.min(), self.module
        options = options | {
            "cable_resistance": options.get("cable_resistance", 0) / self.in_series / weights
        }
        if options.get("blocking_voltage"):
            options["blocking_voltage"] /= self.in_series
        if (weights > 1).any():
            modules = modules.iloc[[0] * len(counts)]
            scaled = {
                name: numbers(modules, name) * weights**k
                for name, k in _IN_PARALLEL.items()
                if name in modules
            }
            modules, options["placement"] = modules.assign(**scaled), np.arange(len(counts))[:, None]
        else:
            options["placement"] = np.zeros((len(counts), 1), int)
        return modules, options, counts.min()

    def _unshaded(self, rows: np.ndarray, limits: dict[str, Floats]) -> dict[str, Floats]:
        """Return the results at times when every module is alike, which has a closed form."""
        table, names = kernel_table(self.module), PERFORMANCE[: None if "area" in self.module else -1]
        scales = {"v": self.in_series, "i": self.by_tier.sum(), "p": self.in_series * self.by_tier.sum()}
        conditions = (self.direct[rows] + self.unshaded[rows], self.temp_cell[rows])
        free = dict(zip(names, compute_grid(len(names), 0, False, table, *conditions), strict=True))
        found = free | {"limit_loss": 0 * free["p_mp"]}
        if any((limits[name] != value).any() for name, value in NO_LIMITS.items()):
            bounds = (values / scales[name[0]] for name, values in limits.items())
            found = dict(
                zip(found, compute_grid(len(names), 0, False, table, *conditions, *bounds), strict=True)
            )
        found |= {"mismatch_loss": 0 * free["p_mp"]} | dict.fromkeys(POWERS, free["p_mp"])
        return _scaled({name: values[0] for name, values in found.items()}, scales)

    def _by_cell(
        self, rows: np.ndarray, limits: dict[str, Floats], options: dict[str, Any]
    ) -> dict[str, Floats]:
        """Return the results at these times, by solving each tier's cells."""
        if options.get("module_mppt") is None:
            modules, options, amperes = self._equivalent(options)
        else:
            modules, amperes, weights = self.module, 1.0, self.by_tier[self.by_tier > 0]
            options = options | {"weights": weights, "placement": np.zeros((len(weights), 1), int)}
        scales = {"v": self.in_series, "i": amperes, "p": self.in_series * amperes}
        parts = (self.direct[rows], self.unshaded[rows], self.fraction[rows])
        irradiance = cells.shaded_map(self.grid, len(self.by_tier), *parts)[:, : len(options["placement"])]
        own = {name: values / scales[name[0]] for name, values in limits.items()}
        return _scaled(
            array_results(modules, irradiance, self.temp_cell[rows, None, None, None], limits=own, **options),
            scales,
        )

    def results(self, limits: LimitValues, **options: Any) -> dict[str, Floats]:
        """Return the array's results at each time."""
        bounds = dict(
            zip(NO_LIMITS, over_axes({} if limits is None else limits, {"time": self.times}), strict=True)
        )
        missing = self.missing
        lit = (self.direct + self.unshaded > 0) & ~missing
        plain = lit & ~((self.fraction > 0) & (self.direct > 0))
        if any(options.get(name) for name in _LOSSY_WIRING) or options.get("module_mppt") is not None:
            plain[:] = False

        def during(rows: np.ndarray) -> dict[str, Floats]:
            return {
                name: values[rows] if len(values) > 1 else values.reshape(())
                for name, values in bounds.items()
            }

        results, rows = {}, np.flatnonzero(lit & ~plain)
        for name, values in self._by_cell(rows, during(rows), options).items():
            results[name] = np.where(missing, np.nan, 0.0)
            results[name][rows] = values
        if len(rows := np.flatnonzero(plain)):
            for name, values in self._unshaded(rows, during(rows)).items():
                results[name][rows] = values
        return results


def _scaled(results: dict[str, Floats], scales: dict[str, Any]) -> dict[str, Floats]:
    """Multiply the currents, voltages and powers by their `scales`. Ratios stay as they are."""
    kinds = {name: name[0] for name in KEY_POINTS} | dict.fromkeys(POWERS, "p")
    return {
        name: values * scales[kinds[name]] if name in kinds else values for name, values in results.items()
    }


def _parts(weather: pd.DataFrame, irradiance: Floats) -> tuple[Floats, Floats]:
    """Return the direct irradiance and the shaded fraction."""
    fraction = cells.checked_fraction(
        numbers(weather, "shaded_fraction", np.nan if "shaded_fraction" in weather else 0)
    )
    if "poa_direct" not in weather.columns:
        if (fraction > 0).any():
            raise ValueError(
                "the weather has a shaded_fraction, so it needs poa_direct, the part that shade takes"
            )
        return 0 * irradiance, np.nan_to_num(fraction)
    direct = np.where(irradiance == 0, 0.0, np.clip(numbers(weather, "poa_direct"), 0, irradiance))
    return direct, np.where(direct == 0, 0.0, fraction)


def rows_under(
    module: Any,
    weather: pd.DataFrame,
    in_series: Any,
    strings: Any,
    tiers: Any,
    orientation: str,
    options: dict[str, Any],
) -> Rows:
    """Lay out an array under a weather table. `options` are those of `solve_array`."""
    module, tiers = cells.one_module(module), whole_number(tiers, "tiers", 1)
    if options.get("placement") is not None:
        raise ValueError("row shade takes one kind of module; for a placement, give a map of irradiance")
    if np.ndim(options.get("cable_resistance", 0)):
        raise ValueError("under row shade, cable_resistance must be one value for all the strings")
    if options.get("half_cut") or options.get("branches") is not None:
        kinds = layouts.kinds_of(module, 0, bool(options.get("half_cut")), options.get("branches"), 1)
        module = module.assign(branches=kinds[0, -1])
    if "poa_diffuse" in weather.columns and "poa_direct" in weather.columns:
        weather = weather.assign(irradiance=numbers(weather, "poa_direct") + numbers(weather, "poa_diffuse"))
    series = conditions(weather)
    direct, fraction = _parts(weather, series.irradiance)
    share = 0.0 if series.rear is None else cells.rear_share(module)[0]
    unshaded, temp_cell = series.with_rear(share).irradiance - direct, series.temperature
    if series.is_air:
        temp_cell = temp_cell + temperature_rise(module) * (direct + unshaded)
    whole, left = divmod(whole_number(strings, "strings", 1), tiers)
    in_series, by_tier = whole_number(in_series, "modules_in_series", 1), whole + (np.arange(tiers) < left)
    grid, times = cells.grid_of(module, orientation), series.times.rename("time")
    return Rows(module, grid, in_series, by_tier, direct, unshaded, fraction, temp_cell, times)
