"""Put a fit's parameters, errors and report into a module table."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.fitting.report import FAILED, Report, text_column
from pvfast.kernels import module_rows
from pvfast.kernels.constants import HOT_TEMP, LOW_IRRADIANCE, STC_IRRADIANCE, STC_TEMP
from pvfast.kernels.laws.registry import calcparams
from pvfast.kernels.solvers.operating_points import FIVE_POINTS
from pvfast.runtime import batch
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import array_of, from_arrays, numbers, with_whole_counts
from pvfast.tables.models import (
    DATASHEET,
    ERRORS,
    FITTED,
    PARAMETERS,
    law_values,
    over_modules,
    with_own_columns_renamed,
)

_STEP = 0.05  # K on either side of 25 °C, for the temperature coefficients.
_AROUND_STC = [(STC_IRRADIANCE, STC_TEMP + step) for step in (-_STEP, 0.0, _STEP)]


class OfOneLaw(NamedTuple):
    """Models without recombination, as arrays of one law's parameters.

    At only a few conditions, these are solved faster than the rows of a kernel table.
    """

    law: str
    columns: Mapping[str, Floats]


def key_points_at(models: Floats | OfOneLaw, conditions: Sequence[tuple[float, float]]) -> Floats:
    """Return the five key points at pairs of irradiance and temperature, shaped (5, modules, conditions)."""
    pairs = np.array(conditions, float).T
    if not isinstance(models, OfOneLaw):
        return over_modules(module_rows.performance, models, list(pairs[:, None]), 5)
    five = batch.evaluate(calcparams(models.law), [*pairs[..., None], *law_values(*models)])
    return batch.evaluate(FIVE_POINTS, list(five)).swapaxes(1, 2)


@np.errstate(all="ignore")
def _as_datasheet(cool: Floats, stc: Floats, warm: Floats) -> dict[str, Floats]:
    beta, change = ((warm[k] - cool[k]) / (2 * _STEP) for k in (1, 4))
    return dict(zip(DATASHEET[:4], stc, strict=False)) | {
        "beta_voc": beta,
        "gamma_pmp": 100 * change / stc[4],
    }


def at_stc(models: Floats | OfOneLaw) -> dict[str, Floats]:
    """Return each model's Isc, Voc, Imp, Vmp, β and γ at STC."""
    return _as_datasheet(*np.moveaxis(key_points_at(models, _AROUND_STC), -1, 0))


@np.errstate(all="ignore")
def probed(models: Floats | OfOneLaw) -> tuple[dict[str, Floats], Floats, Floats]:
    """Return the result of `at_stc`, Pmp at 60 °C, and the efficiency at 200 W/m² over that at STC."""
    further = [(STC_IRRADIANCE, HOT_TEMP), (LOW_IRRADIANCE, STC_TEMP)]
    cool, stc, warm, hot, low = np.moveaxis(key_points_at(models, _AROUND_STC + further), -1, 0)
    return _as_datasheet(cool, stc, warm), hot[4], low[4] / stc[4] * (STC_IRRADIANCE / LOW_IRRADIANCE)


def power_at(table: Floats, irradiance: Any, temp_cell: Any) -> Floats:
    """Return each model's Pmp, at one condition for all or at one for each."""
    return over_modules(module_rows.power, table, [np.atleast_1d(irradiance), np.atleast_1d(temp_cell)], 1)[0]


def datasheet_errors(model: Mapping[str, Floats], sheets: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return the relative errors of the models' STC values, β and γ against the datasheets'."""
    with np.errstate(all="ignore"):
        error = {name: abs(model[name] / sheets[name] - 1) for name in model}
    return {
        "stc_error": functools.reduce(np.maximum, (error[name] for name in DATASHEET[:4])),
        "beta_error": error["beta_voc"],
        "gamma_error": error["gamma_pmp"],
    }


def module_table(
    given: pd.DataFrame, law: str, columns: Mapping[str, Floats], report: Report
) -> pd.DataFrame:
    """Return `given` with `columns` and the report added, in place of the results of any earlier fit."""
    physical = (columns["R_s"] >= 0) & (columns["R_sh_ref"] > 0) & (columns["I_o_ref"] > 0)
    report.note(~physical, FAILED, "no physical model was found; check the values and their units")
    failed, given = report.failed, with_own_columns_renamed(given)
    result: dict[Any, Any] = {
        name: array_of(given, name) for name in given.columns.tolist() if name not in FITTED
    }
    for name in [name for name in columns if name not in FITTED]:
        if name not in result:
            result[name] = report.blanked(columns[name])
        elif (changed := ~failed & (columns[name] != numbers(given, name)) & ~np.isnan(columns[name])).any():
            own = result[name] if isinstance(result[name], np.ndarray) else given[name].to_numpy()
            result[name] = np.where(changed, columns[name], own)
    result["law"] = text_column([law], np.zeros(len(given), np.intp))
    for name in (*PARAMETERS, "ideality", *ERRORS):
        if name in columns:
            result[name] = report.blanked(columns[name])
    return from_arrays(with_whole_counts(result) | report.columns(), given.index)
