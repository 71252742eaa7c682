"""An array under conditions that change with time, and its energy."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pvfast.kernels.constants import STC_TEMP
from pvfast.prediction.arrays import solve_array
from pvfast.prediction.yields import temperature_rise
from pvfast.simd.aliases import Floats
from pvfast.tables.shading import Shading
from pvfast.tables.weather import plausible


class Energies(NamedTuple):
    """In kWh."""

    delivered: float
    unlimited: float  # Without the inverter's limits.
    ideal: float  # With every cell at its own maximum power point, too.


class Array(NamedTuple):
    """Modules in their positions, under conditions shaped (times, strings, modules, cells)."""

    modules: pd.DataFrame
    placement: np.ndarray
    irradiance: Floats
    temp_cell: Floats
    times: pd.DatetimeIndex | None

    def during(self, rows: slice) -> "Array":
        """Return the array at some of its times."""
        times = None if self.times is None else self.times[rows]
        return self._replace(irradiance=self.irradiance[rows], temp_cell=self.temp_cell[rows], times=times)

    def solve(self, rows: int | slice, **options: Any) -> xr.Dataset:
        """Solve the array at some of its times."""
        conditions = self.irradiance[rows], self.temp_cell[rows]
        return solve_array(self.modules, *conditions, placement=self.placement, **options)

    def simulate(self, hours: Floats, **options: Any) -> tuple[pd.DataFrame, Energies]:
        """Return a row for each time, which lasts so many hours, and the energies over them all."""
        table = self.solve(slice(None), points=0, **options).to_dataframe().set_axis(self.times).reset_index()
        free = table["p_mp"] / (1 - table.get("limit_loss", 0))
        if not np.isfinite(free[table["p_mp"] == 0]).all():  # The limits took all the power.
            free = self.solve(slice(None), points=0, **options | {"limits": None})["p_mp"].to_numpy()
        table["energy"] = table["p_mp"] * hours / 1000
        powers = table["p_mp"], free, free / (1 - table["mismatch_loss"])
        return table, Energies(*(float(np.nansum(power * hours)) / 1000 for power in powers))


def array_under(
    modules: pd.DataFrame, placement: np.ndarray, table: Shading, temp_cell: float | None
) -> Array:
    """Put modules under a table's conditions. A given `temp_cell` overrides the table's temperature."""
    irradiance = table.placed(table.irradiance, placement >= 0)
    if temp_cell is None and table.temperature is not None:
        temperature = table.placed(table.temperature, placement >= 0)
        if table.is_air:
            temperature = temperature + temperature_rise(modules)[placement, None] * np.maximum(irradiance, 0)
    else:
        if temp_cell is None and table.times is not None:
            warnings.warn(
                "the table has no temp_cell or temp_air, so the cells are taken to be at 25 °C", stacklevel=1
            )
        temperature = np.full((len(irradiance), 1, 1, 1), STC_TEMP if temp_cell is None else temp_cell)
    if table.times is not None:
        irradiance, temperature = plausible(irradiance, temperature)
    return Array(modules, placement, irradiance, temperature, table.times)
