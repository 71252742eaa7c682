"""One model for each module, from its key points at many conditions (IEC 61853-1)."""

import functools

import numpy as np
import pandas as pd

from pvfast.fitting import law_search
from pvfast.fitting.driver import padded
from pvfast.fitting.report import FAILED, SUSPECT, Report
from pvfast.fitting.screening import check_key_points
from pvfast.kernels import module_rows
from pvfast.kernels.datasheets import exact_fits
from pvfast.kernels.measurements.law_models import FITTED_LAWS
from pvfast.runtime import batch
from pvfast.runtime.arguments import choose, is_instance
from pvfast.runtime.batch import Floats
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.groups import Groups
from pvfast.tables.models import DATASHEET, table_of_law

COLUMNS = ("irradiance", "temp_cell", *DATASHEET[:4])
_LEAST_CONDITIONS = 3
_MISFIT = 0.05


def _anchors(values: dict[str, Floats], owner: np.ndarray, spans: np.ndarray) -> Floats:
    """Fit the condition nearest to STC as if it were a datasheet, with silicon's coefficients."""
    distance = law_search.distance_from_stc(values["irradiance"], values["temp_cell"])
    chosen = np.append(np.lexsort((distance, owner)), len(owner))[spans[:, 0]]
    irradiance, temp_cell, i_sc, v_oc, i_mp, v_mp = (
        np.append(values[name], np.nan)[chosen] for name in COLUMNS
    )
    sheet = [i_sc, v_oc, i_mp, v_mp, 5e-4 * i_sc, -3.3e-3 * v_oc, np.nan, np.nan]
    thermal, light, saturation, series, shunt = batch.evaluate(exact_fits.FITS["auto"], sheet, 5)
    with np.errstate(all="ignore"):
        return np.column_stack(
            [light, np.log(saturation), series, 1 / shunt, 1 / thermal, irradiance, temp_cell]
        )


def fit_matrices(matrices: pd.DataFrame, law: str = "pvsyst") -> pd.DataFrame:
    """Fit one model to the measured key points of each module.

    The objective is the relative errors of Isc, Voc, Vmp and, with four times the weight, Pmp.

    Parameters
    ----------
    matrices : pandas.DataFrame
        A row for each condition: ``irradiance`` [W/m²], ``temp_cell`` [°C], ``i_sc`` [A], ``v_oc``
        [V], ``i_mp`` [A], ``v_mp`` [V], and optionally ``module`` and ``cells_in_series``.
        A Dask DataFrame gives one.
    law : {"pvsyst", "desoto", "villalva"}
        The law whose parameters are fitted.

    Returns
    -------
    pandas.DataFrame
        A module table with ``rmse``, the RMS error of Pmp [W], and ``p_mp_error``, the RMS of its
        relative error.
    """
    law = choose(law, FITTED_LAWS, "law")
    if is_instance(matrices, "dask.dataframe", "DataFrame"):
        from pvfast.runtime import chunked

        return chunked.map_table(functools.partial(fit_matrices, law=law), matrices, "module")
    matrices = as_table(matrices, "matrices")
    require_columns(matrices, COLUMNS, "the matrix table")
    values = {name: numbers(matrices, name) for name in COLUMNS}
    checks = Report(len(matrices))
    check_key_points(values, checks)
    usable = ~checks.failed & law_search.usable_conditions(values["irradiance"], values["temp_cell"])

    modules = Groups(matrices, ["module"])
    rows, spans = modules.gather(usable)
    values, owner = {name: column[rows] for name, column in values.items()}, modules.of_row[rows]
    report, counts = Report(modules.count), np.diff(spans)[:, 0]
    report.note(
        counts < _LEAST_CONDITIONS, FAILED, f"too few usable conditions: the fit needs {_LEAST_CONDITIONS}"
    )
    left_out = np.bincount(modules.of_row[~usable], minlength=modules.count)
    report.note(
        left_out > 0, SUSPECT, lambda k: f"{left_out[k]} conditions are left out: incomplete or impossible"
    )
    report.note_unreadable(matrices, modules.of_row, fatal=False)

    names = matrices["module"].iloc[modules.first] if "module" in matrices.columns else range(modules.count)
    cells = modules.mean(numbers(matrices, "cells_in_series"))
    about = pd.DataFrame({"cells_in_series": cells}, index=pd.Index(names, name="name"))
    data = padded(*(values[name] for name in ("v_oc", "i_sc", "irradiance", "temp_cell", "v_mp", "i_mp")))
    problems = law_search.Problems(about, data, spans, _anchors(values, owner, spans), report)
    fit = law_search.fit_law(problems, law, True)

    table = table_of_law(law, law_search.parameters(law, fit.x))
    power = batch.evaluate(
        module_rows.performance(False), [owner, values["irradiance"], values["temp_cell"]], 5, table
    )[4]
    measured = values["i_mp"] * values["v_mp"]
    errors = {
        name: np.sqrt(np.bincount(owner, error**2, modules.count) / np.maximum(counts, 1))
        for name, error in (("rmse", power - measured), ("p_mp_error", power / measured - 1))
    }
    report.note(
        errors["p_mp_error"] > _MISFIT,
        SUSPECT,
        "the power is off by over 5%; check the conditions, or try another law",
    )
    return law_search.as_modules(problems, law, fit, errors)
