"""pvfast as the DC model of pvlib's ModelChain."""

from typing import Any

import pandas as pd

from pvfast.prediction.solving import singlediode
from pvfast.tables.columns import as_table
from pvfast.tables.models import has_model, kernel_table, solver_arguments

_DIODE_PARAMS = ["I_L", "I_o", "R_s", "R_sh", "nNsVth"]


def _solve(parameters: Any, irradiance: pd.Series, temp_cell: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    module = as_table(parameters, "module_parameters")
    if not has_model(module)[0]:
        raise ValueError("module_parameters holds no usable model; see the status and message of its fit")
    if isinstance(temp_cell, pd.Series):
        irradiance, temp_cell = irradiance.align(temp_cell)
    five, terms = solver_arguments(kernel_table(module), 0, irradiance, temp_cell)
    points = singlediode(*five, **terms).set_axis(irradiance.index)
    return pd.DataFrame(five.T, index=irradiance.index, columns=_DIODE_PARAMS), points


def dc_model(chain: Any) -> Any:
    """Solve a ModelChain's arrays: ``ModelChain(system, location, dc_model=pvfast.dc_model)``.

    Each array's ``module_parameters`` is a row of a fitted module table in any law, or the CEC,
    De Soto or PVsyst parameters that pvlib takes. As in pvlib, a step with missing input gives 0.

    Parameters
    ----------
    chain : pvlib.modelchain.ModelChain
        Its effective irradiance [W/m²] and cell temperature [°C] are read.

    Returns
    -------
    pvlib.modelchain.ModelChain
        The same chain, with ``results.diode_params`` set for one module and ``results.dc`` for
        each whole array. [A, V, W]
    """
    results, arrays = chain.results, chain.system.arrays
    conditions = (
        values if isinstance(values, tuple) else (values,) * len(arrays)
        for values in (results.effective_irradiance, results.cell_temperature)
    )
    parameters, points = zip(
        *map(_solve, (array.module_parameters for array in arrays), *conditions), strict=True
    )
    scaled = tuple(dc.fillna(0) for dc in chain.system.scale_voltage_current_power(points, unwrap=False))
    results.diode_params, results.dc = (
        (parameters[0], scaled[0]) if len(arrays) == 1 else (parameters, scaled)
    )
    return chain
