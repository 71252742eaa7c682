"""What a system should deliver at each row of its log."""

from typing import NamedTuple

import numpy as np

from pvfast.kernels import module_rows
from pvfast.kernels.constants import NOCT_AIR, NOCT_IRRADIANCE, STC_IRRADIANCE, STC_TEMP
from pvfast.prediction.solving import KEY_POINTS
from pvfast.runtime import batch
from pvfast.simd.aliases import Floats
from pvfast.tables.curves import STRING_COLUMNS
from pvfast.tables.logs import OUTPUTS

TYPICAL_NOCT = 45.0  # °C
TYPICAL_GAMMA = -0.4  # %/K. It is taken for Vmp too, because Imp hardly changes with temperature.
_VOLTAGE_PER_LOG_IRRADIANCE = 0.02  # So the efficiency at 200 W/m² is 0.968, as is typical of silicon.
_CELL_ABOVE_BACK = 3.0  # K at 1000 W/m², in an open rack (King, Boyson and Kratochvil, 2004).


class Model(NamedTuple):
    """A system's module. Without a `table`, typical coefficients are used."""

    table: Floats | None = None  # One row of a kernel table.
    noct: float = TYPICAL_NOCT


def cell_temperature(source: str, columns: dict[str, Floats], noct: float) -> Floats:
    """Return the cells' temperature, given the one in the column `source`."""
    temperature, irradiance = columns[source], columns["irradiance"]
    if source == "temp_cell":
        return temperature
    if source == "temp_module":
        return temperature + _CELL_ABOVE_BACK / STC_IRRADIANCE * irradiance
    rise = (noct - NOCT_AIR) / NOCT_IRRADIANCE * irradiance
    if "wind_speed" in columns:
        # The wind term of SAM's NOCT model (Gilman et al., 2018), for wind that is measured at 10 m.
        wind = columns["wind_speed"]
        rise = rise * np.where((wind >= 0) & (wind < 100), 9.5 / (5.7 + 3.8 * 0.51 * wind), 1.0)
    return temperature + rise


def expected_outputs(model: Model, columns: dict[str, Floats], temp_cell: Floats) -> dict[str, Floats]:
    """Return the expected Pmp, Imp and Vmp. Without a module's model, they are relative to those at STC."""
    irradiance = columns["irradiance"]
    if model.table is None:
        suns = irradiance / STC_IRRADIANCE
        voltage = 1 + TYPICAL_GAMMA / 100 * (temp_cell - STC_TEMP)
        voltage *= 1 + _VOLTAGE_PER_LOG_IRRADIANCE * np.log(suns)
        return dict(zip(OUTPUTS, (suns * voltage, suns, voltage), strict=True))
    kernel = module_rows.performance(bool(model.table[0, module_rows.D2MUTAU]))
    # Systems are already spread over the threads.
    points = batch.evaluate(kernel, [0.0, irradiance, temp_cell], 4, model.table, grain=len(irradiance) + 1)
    in_series, in_parallel = (np.fmax(columns.get(name, 1.0), 1) for name in STRING_COLUMNS)
    current, voltage = (
        points[KEY_POINTS.index("i_mp")] * in_parallel,
        points[KEY_POINTS.index("v_mp")] * in_series,
    )
    return dict(zip(OUTPUTS, (current * voltage, current, voltage), strict=True))
