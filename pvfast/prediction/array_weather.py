"""An array under conditions that change with time, and its energy."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pvfast.kernels.constants import STC_TEMP
from pvfast.prediction import layouts
from pvfast.prediction.array_cases import array_results
from pvfast.prediction.arrays import solve_array
from pvfast.prediction.cells import one_module, row_layout
from pvfast.prediction.limits import NO_LIMITS, LimitValues, loss, over_axes, warn_if_all_is_lost, with_limits
from pvfast.prediction.optimisers import with_optimisers
from pvfast.prediction.row_shade import Rows, rows_under
from pvfast.prediction.yields import coverage, temperature_rise
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table
from pvfast.tables.shading import Shading
from pvfast.tables.weather import plausible, steps

CHUNK_CONDITIONS = 2**19  # For a map, that is about half a second of solving.
_ROW_CHUNKS = 8  # Under row shade most times are dark or unshaded, so a chunk can be this many times as long.
_AXES = ("time", "string", "module", "cell")


class Energies(NamedTuple):
    """Sums over time, in kWh or kWh/m²."""

    delivered: float
    unlimited: float  # Without the limits.
    ideal: float  # With every cell at its own maximum power point, too.
    insolation: float = 0.0  # These two are known only under row shade.
    shaded: float = 0.0

    def summary(self) -> dict[str, float]:
        """Return the energy, and the fraction that each cause takes of what the one before it leaves."""
        delivered, unlimited, ideal, insolation, shaded = map(np.asarray, self)
        return {
            "energy": float(delivered),
            "shade_loss": float(loss(insolation - shaded, insolation)),
            "mismatch_loss": float(loss(unlimited, ideal)),
            "limit_loss": float(loss(delivered, unlimited)),
        }


class Array(NamedTuple):
    """Modules in their positions, under conditions shaped (times, strings, modules, cells)."""

    modules: pd.DataFrame
    placement: np.ndarray
    irradiance: Floats
    temp_cell: Floats
    times: pd.DatetimeIndex | None

    @property
    def missing(self) -> np.ndarray:
        """A mask of the times that lack a value."""
        return np.asarray(np.isnan(self.irradiance).any(axis=(1, 2, 3)))

    def during(self, rows: slice) -> "Array":
        """Return the array at some of its times."""
        times = None if self.times is None else self.times[rows]
        return self._replace(irradiance=self.irradiance[rows], temp_cell=self.temp_cell[rows], times=times)

    def solve(self, **options: Any) -> xr.Dataset:
        """Solve the array at its first time."""
        return solve_array(
            self.modules, self.irradiance[0], self.temp_cell[0], placement=self.placement, **options
        )

    def results(self, limits: LimitValues, **options: Any) -> dict[str, Floats]:
        """Return the array's results at each time."""
        conditions = self.irradiance, self.temp_cell
        return array_results(self.modules, *conditions, limits=limits, placement=self.placement, **options)


class Chunk(NamedTuple):
    """Some of an array's times, with the hours that each lasts and the limits then."""

    array: Array | Rows
    hours: Floats
    limits: LimitValues

    def simulate(self, **options: Any) -> tuple[pd.DataFrame, Energies]:
        """Return a row for each time, and the sums over them."""
        results = self.array.results(self.limits, **options)
        sums = [results["p_mp"], results.pop("free_power"), results.pop("ideal_power")]
        if isinstance(self.array, Rows):
            whole, shaded = self.array.irradiances
            results["shade_loss"], sums = loss(whole - shaded, whole), [*sums, whole, shaded]
        table = pd.DataFrame(results | {"energy": results["p_mp"] * self.hours / 1000}, self.array.times)
        known = ~np.isnan(results["p_mp"])
        return table, Energies(*(float(values[known] @ self.hours[known]) / 1000 for values in sums))


def in_chunks(array: Array | Rows, limits: LimitValues) -> tuple[list[Chunk], dict[str, Any]]:
    """Cut an array's times into chunks. Also count what its weather lacks, and warn of that."""
    timing = steps(array.times)
    counts = coverage(array.missing, timing, 4)
    size = array.irradiance[0].size if isinstance(array, Array) else array.values_per_time / _ROW_CHUNKS
    length = max(8, int(CHUNK_CONDITIONS // size))
    bounds = None if limits is None else over_axes(limits, {"time": array.times})
    chunks = []
    for rows in (slice(first, first + length) for first in range(0, len(timing.hours), length)):
        own = bounds and {
            name: x[rows] if len(x) > 1 else x[0] for name, x in zip(NO_LIMITS, bounds, strict=True)
        }
        chunks.append(Chunk(array.during(rows), timing.hours[rows], own or None))
    return chunks, counts


def _under(
    modules: pd.DataFrame,
    placement: np.ndarray,
    irradiance: Floats,
    temperature: Any,
    is_air: bool,
    times: Any,
) -> Array:
    if is_air:
        temperature = temperature + temperature_rise(modules)[placement, None] * np.maximum(irradiance, 0)
    if temperature is None:
        if times is not None:
            warnings.warn(
                "the table has no temp_cell or temp_air, so the cells are taken to be at 25 °C", stacklevel=1
            )
        temperature = np.full((len(irradiance), 1, 1, 1), STC_TEMP)
    if times is not None:
        irradiance, temperature = plausible(irradiance, temperature)
    return Array(modules, placement, irradiance, temperature, times)


def array_under(
    modules: pd.DataFrame, placement: np.ndarray, table: Shading, temp_cell: float | None
) -> Array:
    """Put modules under a table's conditions. A given `temp_cell` overrides the table's temperature."""
    irradiance = table.placed(table.irradiance, placement >= 0)
    if temp_cell is not None:
        return _under(
            modules, placement, irradiance, np.full((len(irradiance), 1, 1, 1), temp_cell), False, table.times
        )
    temperature = None if table.temperature is None else table.placed(table.temperature, placement >= 0)
    return _under(modules, placement, irradiance, temperature, table.is_air, table.times)


def _under_map(module: Any, weather: xr.Dataset, in_series: Any, strings: Any, placement: Any) -> Array:
    """Put modules under a Dataset like that of `read_shading`."""
    if (
        "irradiance" not in weather
        or "time" not in weather.indexes
        or not set(weather["irradiance"].dims) <= set(_AXES)
    ):
        raise ValueError(f"a map must have irradiance over time, and over any of {', '.join(_AXES[1:])}")
    source = next((name for name in ("temp_cell", "temp_air") if name in weather), None)

    def values(name: str) -> Floats:
        array = weather[name].variable.set_dims(_AXES).to_numpy().astype(float, copy=False)
        return np.broadcast_to(array, (weather.sizes["time"], *array.shape[1:]))

    irradiance, modules = values("irradiance"), as_table(module, "module")
    shape = irradiance.shape[1:3]
    if placement is None:
        modules, wanted = one_module(modules), (strings if strings > 1 else shape[0], in_series or shape[1])
        own = "placement" in weather and shape == wanted
        placement = weather["placement"].to_numpy() if own else np.zeros(wanted, int)
    placement = layouts.positions(placement, len(modules))
    if any(own not in (1, wanted) for own, wanted in zip(shape, placement.shape, strict=True)):
        raise ValueError(
            f"the map has {shape[0]} strings of {shape[1]} modules, and the array {placement.shape}"
        )
    irradiance = np.broadcast_to(irradiance, (len(irradiance), *placement.shape, irradiance.shape[-1]))
    return _under(
        modules,
        placement,
        irradiance,
        source and values(source),
        source == "temp_air",
        weather.indexes["time"],
    )


@with_limits
@with_optimisers
@row_layout
def simulate_array(
    module: pd.Series | pd.DataFrame,
    weather: pd.DataFrame | xr.Dataset,
    modules_in_series: int | None,
    strings: int = 1,
    *,
    tiers: int = 1,
    orientation: str = "portrait",
    module_mppt: dict[str, float] | None = None,
    limits: LimitValues = None,
    **wiring: Any,
) -> pd.DataFrame:
    """Take an array through weather, cell by cell, and add up its energy and losses.

    Under row shade, string k lies in tier k mod `tiers`, counted from the bottom, and every row is
    shaded alike. The time and the memory do not depend on the number of modules.

    Parameters
    ----------
    module : pandas.Series or pandas.DataFrame
        One row of a fitted module table. Its ``bifaciality`` makes the rear irradiance count.
    weather : pandas.DataFrame or xarray.Dataset
        As `site_weather` returns it: by time, ``poa_direct`` and ``poa_diffuse`` [W/m²], and
        ``temp_cell`` or ``temp_air`` [°C]; optionally ``shaded_fraction`` and ``poa_back``. Or any
        map, as `read_shading` returns it: ``irradiance`` over (time, string, module, cell), and a
        temperature.
    modules_in_series, strings : int
        The size of the array. With a map, `modules_in_series` may be None.
    {tiers}
    {module_mppt}
    {limits}
    **wiring
        `solve_array`'s options for diodes, branches, cables and breakdown; with a map, also its
        `placement`.

    Returns
    -------
    pandas.DataFrame
        By time: the array's ``i_mp`` [A], ``v_mp`` [V], ``p_mp`` [W] and ``energy`` [kWh], and
        `solve_array`'s other results. Three losses follow one another, each as a fraction:
        ``shade_loss`` of the irradiance, ``mismatch_loss`` against every cell at its own maximum,
        and ``limit_loss``. ``attrs`` has the ``energy`` and those losses over the whole time, and
        counts what is missing, as for `energy`. A map has no ``shade_loss``.

    Warns
    -----
    UserWarning
        If the weather has gaps or missing values, or if the limits take nearly all of the energy.

    Examples
    --------
    >>> import pandas as pd
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> times = pd.date_range("2024-12-01 09:00", periods=2, freq="h")
    >>> weather = pd.DataFrame({"poa_direct": 500, "poa_diffuse": 100, "temp_cell": 20}, times)
    >>> weather["shaded_fraction"] = [0.1, 0]
    >>> print(pvfast.simulate_array(module, weather, 20, 2, tiers=2)["p_mp"].values.round(-1))
    [2910. 4910.]
    """
    array: Array | Rows
    if isinstance(weather, xr.Dataset):
        array = _under_map(module, weather, modules_in_series, strings, wiring.pop("placement", None))
    else:
        array = rows_under(
            module, as_table(weather, "weather"), modules_in_series, strings, tiers, orientation, wiring
        )
    chunks, counts = in_chunks(array, {} if limits is None else limits)
    tables, sums = zip(*(chunk.simulate(module_mppt=module_mppt, **wiring) for chunk in chunks), strict=True)
    result, summary = pd.concat(tables), Energies(*np.sum(sums, axis=0)).summary()
    warn_if_all_is_lost(summary["limit_loss"])
    result.attrs = {name: value for name, value in summary.items() if name in result.columns} | counts
    return result
