"""The model for a PAN file: exact at the datasheet's STC values, with the band gap that PVsyst assumes."""

import numpy as np
import pandas as pd

from pvfast.fitting.datasheets import predictive, pvsyst
from pvfast.fitting.datasheets.validation import Sheets, screen
from pvfast.fitting.laws.conversion import note_power_error, power_error
from pvfast.fitting.report import FAILED, OK, SUSPECT, Report
from pvfast.fitting.results import module_table, probed
from pvfast.kernels import module_rows
from pvfast.kernels.constants import STC_IRRADIANCE, STC_TEMP, STC_THERMAL_VOLTAGE
from pvfast.kernels.datasheets import pvsyst_fit
from pvfast.kernels.laws.registry import LAWS
from pvfast.runtime import batch
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import categories, numbers
from pvfast.tables.models import DEFAULTS, kernel_table, over_modules, rows_by_law, table_of_law
from pvfast.tables.technologies import recognise, typical

_MIN_IDEALITY = 0.9  # The lowest Gamma among 71 manufacturers' files is above this.
_POWER_ALLOWANCE = 9e-4  # To reach that Gamma, the model's maximum may be this much above Imp·Vmp.
_MAX_IDEALITY_SLOPE = 0.005  # 1/K, as a fraction of Gamma. A micromorph module's real file has 0.002.
_SECANT_STEPS = 4  # The power's coefficient is nearly linear in muGamma.
_SAME = 1e-6
# A thin film of unknown kind is named by the Voc of its cells: the first whose limit is above that. Amorphous
# silicon has CdTe's voltage, and is told from it by its larger α.
_THIN_FILMS = {"CIGS": 0.72, "CdTe": 1.1, "a-Si tandem": 1.85, "a-Si triple": np.inf}
_AMORPHOUS_ALPHA = 0.07  # %/K


def _own_datasheet(modules: pd.DataFrame, source: Floats) -> pd.DataFrame:
    """Return the datasheets, with the model's values wherever the table has none, and its efficiency."""
    own, _, efficiency = probed(source)
    conditions = [np.array([[STC_IRRADIANCE]]), STC_TEMP + np.array([[-0.5, 0.5]])]
    own["alpha_sc"] = np.diff(over_modules(module_rows.performance, source, conditions, 1)[0])[:, 0]
    known = {
        name: np.where(np.isnan(given := numbers(modules, name)), values, given)
        for name, values in own.items()
    }
    return modules.assign(**known, efficiency_200=efficiency)


def _technologies(sheets: pd.DataFrame, report: Report) -> np.ndarray:
    """Return a name that PVsyst knows for each module's technology."""
    usual, volts = typical(sheets), numbers(sheets, "v_oc") / numbers(sheets, "cells_in_series")
    guess = np.select([volts < limit for limit in _THIN_FILMS.values()], list(_THIN_FILMS), "CdTe").astype(
        object
    )
    alpha = 100 * numbers(sheets, "alpha_sc") / numbers(sheets, "i_sc")
    guess[(guess == "CdTe") & (alpha > _AMORPHOUS_ALPHA)] = "a-Si"
    guess[usual.crystalline] = "Mono-c-Si"
    codes, names = categories(sheets, "technology")
    stated = np.array([recognise(name).pan for name in names], object)[codes]
    unknown = stated == ""
    report.note(unknown, OK, lambda k: f"the kind of cell is not stated, so {guess[k]} is assumed", guess)
    return np.where(unknown, [recognise(name).pan for name in guess], stated)


def _at_stc(sheets: Sheets, report: Report) -> dict[str, Floats]:
    """Fit the STC values and the efficiency at 200 W/m², with as usual a Gamma as they allow."""
    model = predictive.pvsyst_model(sheets, np.full(len(sheets.i_sc), np.nan), report, _MIN_IDEALITY)
    wanted = _MIN_IDEALITY * sheets.cells_in_series * STC_THERMAL_VOLTAGE
    if (low := model.nNsVth < (1 - _SAME) * wanted).any():
        operands = [x[low] for x in (*sheets.operands(report), model.nNsVth, wanted)]
        *raised, met = batch.evaluate(pvsyst_fit.THREE_POINTS, [*operands, _POWER_ALLOWANCE])
        for old, new in zip(model, raised, strict=False):
            old[low] = np.where(met > 0, new, old[low])
    columns = predictive.common_columns(model, sheets)
    report.note(
        columns["gamma_ref"] < (1 - _SAME) * _MIN_IDEALITY,
        SUSPECT,
        f"the fill factor needs a Gamma under {_MIN_IDEALITY}, which PVsyst may refuse; check i_mp, "
        "v_mp and the cells",
    )
    return columns


def _ideality_slope(model: dict[str, Floats], gamma_pmp: Floats) -> Floats:
    """Return the mu_gamma that gives the power's coefficient, as PVsyst itself chooses it."""
    limit, slope = _MAX_IDEALITY_SLOPE * model["gamma_ref"], np.zeros(len(gamma_pmp))
    for _ in range(_SECANT_STEPS):
        here, there = (pvsyst.power_coefficient(model | {"mu_gamma": slope + step}) for step in (0, _SAME))
        slope = np.clip(slope + _SAME * (gamma_pmp - here) / (there - here), -limit, limit)
    return slope


def _is_pan_model(modules: pd.DataFrame, model: dict[str, Floats], gap: Floats) -> np.ndarray:
    """Return a mask of the rows that PVsyst would rebuild as they are, such as those read from its files."""
    photocurrent, saturation_current = pvsyst.currents(model)
    pairs = ((photocurrent, model["I_L_ref"]), (saturation_current, model["I_o_ref"]), (gap, model["EgRef"]))
    same = np.all([np.isclose(a, b, rtol=_SAME, atol=0) for a, b in pairs], axis=0)
    return same & rows_by_law(modules).get("pvsyst", False)


@np.errstate(all="ignore")
def for_pan_files(modules: pd.DataFrame) -> pd.DataFrame:
    """Return fitted modules as PAN files hold them, with ``p_mp_error`` against the given models."""
    source, report = kernel_table(modules), Report(len(modules))
    table = _own_datasheet(modules, source)
    report.inherit(modules, ~(table["efficiency_200"].to_numpy() > 0), notes=True)
    screening = Report(len(modules))  # Its other findings were the earlier fit's to report.
    sheets = screen(table.drop(columns="efficiency_200"), screening)
    sheets = sheets._replace(efficiency_200=numbers(table, "efficiency_200"))
    report.note(screening.failed, FAILED, lambda k: screening.columns()["message"][k])
    counted = sheets.cells_in_series != numbers(modules, "cells_in_series")
    report.note(
        counted,
        OK,
        lambda k: f"{sheets.cells_in_series[k]:g} cells are in series, judging by v_oc",
        sheets.cells_in_series,
    )
    technology = _technologies(table.assign(cells_in_series=sheets.cells_in_series), report)
    usual = typical(pd.DataFrame({"technology": technology}))
    defaults = DEFAULTS | {"d2mutau": 0.0, "NsVbi": np.inf}
    names = (*LAWS["pvsyst"].parameters, "d2mutau", "NsVbi", "i_sc", "v_oc")
    given = {name: numbers(table, name, defaults.get(name, np.nan)) for name in names}
    kept, before = _is_pan_model(modules, given, gap := usual.junctions * usual.band_gap), report.copy()
    fitted = given | {name: np.full(len(kept), defaults[name]) for name in names if name in defaults}
    fitted |= _at_stc(sheets, report) | {"EgRef": gap, "cells_in_series": sheets.cells_in_series}
    fitted["mu_gamma"] = _ideality_slope(fitted, sheets.gamma_pmp)
    report.restore(before, kept)
    columns = {name: np.where(kept, given[name], fitted[name]) for name in names}
    error = np.where(kept, 0.0, power_error(table_of_law("pvsyst", columns), source))
    report.note(
        np.isnan(error) & sheets.odd_coefficients, FAILED, lambda k: screening.columns()["message"][k]
    )
    note_power_error(error, "PVsyst's law", report)
    result = module_table(table, "pvsyst", columns | {"p_mp_error": error}, report)
    return result.assign(
        technology=technology, efficiency_200=probed(kernel_table(result))[2], refitted=~kept
    )
