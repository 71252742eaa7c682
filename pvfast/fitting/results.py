"""Put a fit's parameters, errors and report into a module table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pvfast.fitting.report import FAILED, Report, text_column
from pvfast.kernels import module_rows
from pvfast.kernels.constants import LOW_IRRADIANCE, STC_IRRADIANCE, STC_TEMP
from pvfast.runtime.batch import Floats
from pvfast.tables.columns import numbers, with_whole_counts
from pvfast.tables.models import DATASHEET, ERRORS, FITTED, PARAMETERS, over_modules

_STEP = 0.05  # K, either side of STC


def at_stc(table: Floats) -> dict[str, Floats]:
    """Return the datasheet that each model would have, but for its α and its cells."""
    light = np.array([[STC_IRRADIANCE]])
    cool, (i_sc, v_oc, i_mp, v_mp, p_mp), warm = (
        over_modules(module_rows.performance, table, [light, np.array([[STC_TEMP + step]])], 5)[..., 0]
        for step in (-_STEP, 0.0, _STEP)
    )
    slope = (warm - cool) / (2 * _STEP)
    with np.errstate(all="ignore"):
        gamma = 100 * slope[4] / p_mp
    return {"i_sc": i_sc, "v_oc": v_oc, "i_mp": i_mp, "v_mp": v_mp, "beta_voc": slope[1], "gamma_pmp": gamma}


def power_at(table: Floats, irradiance: float, temp_cell: float) -> Floats:
    """Return each model's Pmp at one condition."""
    return over_modules(module_rows.performance, table, [np.array([irradiance]), np.array([temp_cell])], 5)[4]


@np.errstate(all="ignore")
def low_light(table: Floats, rated: Floats) -> Floats:
    """Return each model's efficiency at 200 W/m² and 25 °C, over that of its `rated` power at STC."""
    return power_at(table, LOW_IRRADIANCE, STC_TEMP) / rated * (STC_IRRADIANCE / LOW_IRRADIANCE)


def datasheet_errors(table: Floats, sheets: Mapping[str, Floats]) -> dict[str, Floats]:
    """Solve the models afresh, and return their relative errors against the datasheets."""
    model = at_stc(table)
    with np.errstate(all="ignore"):
        error = {name: abs(model[name] / sheets[name] - 1) for name in model}
    return {
        "stc_error": np.maximum.reduce([error[name] for name in DATASHEET[:4]]),
        "beta_error": error["beta_voc"],
        "gamma_error": error["gamma_pmp"],
    }


def module_table(
    given: pd.DataFrame, law: str, columns: Mapping[str, Floats], report: Report
) -> pd.DataFrame:
    """Return `given` without any earlier fit, and with `columns`, which replace any of its own."""
    physical = (columns["R_s"] >= 0) & (columns["R_sh_ref"] > 0) & (columns["I_o_ref"] > 0)
    report.note(~physical, FAILED, "no physical model was found; check the values and their units")
    failed = report.failed
    result: dict[Any, Any] = {name: given[name].array for name in given.columns if name not in FITTED}
    for name in [name for name in columns if name not in FITTED]:
        if name not in result:
            result[name] = np.where(failed, np.nan, columns[name])
        elif (changed := ~failed & (columns[name] != numbers(given, name)) & ~np.isnan(columns[name])).any():
            result[name] = np.where(changed, columns[name], given[name].to_numpy())
    result["law"] = text_column([law], np.zeros(len(given), np.intp))
    for name in (*PARAMETERS, "ideality", *ERRORS):
        if name in columns:
            result[name] = np.where(failed, np.nan, columns[name])
    return with_whole_counts(pd.DataFrame(result | report.columns(), index=given.index))
