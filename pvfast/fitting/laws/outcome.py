"""A fitted law as a module table, with messages on what is undetermined or implausible in it."""

from typing import Any

import numpy as np
import pandas as pd

from pvfast.fitting.datasheets.validation import PLAUSIBLE
from pvfast.fitting.laws.problems import Search
from pvfast.fitting.laws.search import (
    CHORD,
    PROPERTY,
    ModuleData,
    Result,
    at_one_irradiance,
    at_one_temperature,
)
from pvfast.fitting.report import APPROXIMATE, NOT_CONVERGED, OK, SUSPECT, Report
from pvfast.fitting.results import module_table, probed
from pvfast.kernels.constants import STC_THERMAL_VOLTAGE
from pvfast.kernels.laws.law import ALPHA, GAP, INVERSE_NNSVTH, PHOTOCURRENT, R_S, SHUNT_CONDUCTANCE
from pvfast.kernels.laws.registry import LAWS
from pvfast.runtime.text import listed
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import numbers
from pvfast.tables.models import DATASHEET, table_of_law
from pvfast.tables.technologies import Technology, coefficients, typical

_COEFFICIENTS = DATASHEET[4:7]
# %/K. With a larger standard error, one fit in a hundred is off by 2% at 65 °C (2.6 × 0.02 × 40 K).
_UNDETERMINED = 0.02
_PLAUSIBLE_EFFICIENCY_200 = (0.5, 1.12)  # NREL's mPERT modules, with a margin. A high Rs can gain 10%.
# The highest plausible α, and γ of silicon, in %/K. Measured values are at most about 0.1 and -0.25.
_MOST_ALPHA, _SILICON_GAMMA = 0.18, -0.2
_UNDETERMINED_POWER = 0.03  # A relative standard error of Pmp above a datasheet's usual tolerance.
_SHAPE, _UNDETERMINED_IDEALITY = (
    ("R_s", "R_sh_ref", "the ideality"),
    0.15,
)  # Real idealities differ by about this.
_DATA, _TECHNOLOGY, _DATASHEET = range(3)  # Where a temperature coefficient comes from.


def parameters(search: Search) -> dict[str, Floats]:
    """Return the law's parameters under the module table's names, with ``I_o_ref`` and ``ideality``."""
    law = LAWS[search.law]
    with np.errstate(all="ignore"):
        values = np.broadcast_arrays(*law.from_unknowns(search.x.T, search.cells, np.exp))
        columns = dict(zip(law.parameters, values, strict=True))
        if "I_o_ref" not in columns:
            columns["I_o_ref"] = columns["i_sc"] / np.expm1(columns["v_oc"] * search.x[:, INVERSE_NNSVTH])
        columns["ideality"] = 1 / (search.x[:, INVERSE_NNSVTH] * search.cells * STC_THERMAL_VOLTAGE)
    del columns["irrad_ref"], columns["temp_ref"]
    return columns | {"cells_in_series": search.cells}


def _note_undetermined(data_set: ModuleData, result: Result) -> None:
    search, data_errors, report = result.search, result.uncertainties.data_errors, data_set.report
    stated, single = coefficients(data_set.about)[1], at_one_temperature(data_set)
    held = (search.low == search.high)[:, [ALPHA, GAP, GAP]].T
    percent = [
        100 * data_errors[:, ALPHA] / search.x[:, PHOTOCURRENT],
        *(data_errors[:, PROPERTY[name]] / CHORD for name in _COEFFICIENTS[1:]),
    ]

    sources = np.where(
        (np.array(percent) > _UNDETERMINED) | held | single, np.where(stated, _DATASHEET, _TECHNOLOGY), _DATA
    )
    sources[-1] *= ~held[-1]  # The grid search has no unknown for γ.

    def message(k: int) -> str:
        parts = [
            f"{listed(names)} {'are' if len(names) > 1 else 'is'} {source}"
            for code, source in (
                (_DATASHEET, "taken from the datasheet"),
                (_TECHNOLOGY, "typical of the technology"),
            )
            if (
                names := [name for name, own in zip(_COEFFICIENTS, sources[:, k], strict=True) if own == code]
            )
        ]
        cause = (
            "the data are at one temperature, so"
            if single[k]
            else "as far as the data do not determine them,"
        )
        return f"{cause} {listed(parts)}"

    report.note(sources.any(axis=0), OK, message, np.array([2, 6, 18]) @ sources + single)
    alike = at_one_irradiance(data_set)
    report.note(alike, OK, "the data are at one irradiance, so the behaviour at low irradiance is assumed")
    undetermined = ~alike & (data_errors[:, PROPERTY["efficiency_200"]] > _UNDETERMINED_POWER)
    report.note(undetermined, OK, "the data do not determine the power at low irradiance")


def _note_shape(data_set: ModuleData, result: Result, own: dict[str, Floats]) -> None:
    """Name the parameters of the curve's shape that the data leave open."""
    errors, x, ohms = result.uncertainties.data_errors, result.search.x, own["v_mp"] / own["i_mp"]
    open_ends = ~data_set.measured("i_sc") | ~data_set.measured("v_oc")
    undetermined = open_ends | np.array(
        [
            errors[:, R_S] / ohms > _UNDETERMINED_POWER,
            errors[:, SHUNT_CONDUCTANCE] * ohms > _UNDETERMINED_POWER,
            errors[:, INVERSE_NNSVTH] / x[:, INVERSE_NNSVTH] > _UNDETERMINED_IDEALITY,
        ]
    )

    def message(k: int) -> str:
        names = [name for name, unknown in zip(_SHAPE, undetermined[:, k], strict=True) if unknown]
        cause = "without both i_sc and v_oc, " * bool(open_ends[k])
        return f"{cause}the data do not determine {listed(names, 'or')}, so do not read a fault from them"

    data_set.report.note(
        undetermined.any(axis=0), OK, message, np.array([2, 4, 8]) @ undetermined + open_ends
    )


def _note_implausible(own: dict[str, Floats], efficiency: Floats, usual: Technology, report: Report) -> None:
    def check(name: str, values: Floats, unit: str, limits: Any) -> None:
        report.note(
            ~((values >= limits[0]) & (values <= limits[1])),
            SUSPECT,
            lambda k: (
                f"the fitted {name} of {values[k]:.3g}{unit} is implausible; check irradiance and temp_cell"
            ),
        )

    check("alpha_sc", 100 * own["alpha_sc"] / own["i_sc"], " %/K", (PLAUSIBLE["alpha_sc"][0], _MOST_ALPHA))
    check("beta_voc", 100 * own["beta_voc"] / own["v_oc"], " %/K", PLAUSIBLE["beta_voc"])
    least, most, _ = PLAUSIBLE["gamma_pmp"]
    check("gamma_pmp", own["gamma_pmp"], " %/K", (least, np.where(usual.silicon, _SILICON_GAMMA, most)))
    check("efficiency at 200 W/m²", efficiency, " of that at STC", _PLAUSIBLE_EFFICIENCY_200)


def as_modules(
    data_set: ModuleData, result: Result, errors: dict[str, Floats], own_values: bool = False
) -> pd.DataFrame:
    """Return a module table.

    The model's STC values fill a datasheet's gaps, or with `own_values` replace it.
    """
    about, report, law = data_set.about, data_set.report, result.search.law
    report.note(~result.converged, APPROXIMATE, NOT_CONVERGED)
    columns = parameters(result.search)
    table = table_of_law(law, columns)
    own, _, efficiency = probed(table)
    with np.errstate(all="ignore"):
        _note_undetermined(data_set, result)
        _note_shape(data_set, result, own)
        _note_implausible(own | {"alpha_sc": columns["alpha_sc"]}, efficiency, typical(about), report)
        power_error = np.hypot(
            result.uncertainties.errors[:, PROPERTY["p_mp"]], data_set.screened.irradiance_error
        )
    report.note(
        ~(power_error < _UNDETERMINED_POWER),
        SUSPECT,
        "the data do not determine the power at STC; see p_mp_stderr",
    )
    errors |= {
        "p_mp_stderr": power_error * own["i_mp"] * own["v_mp"],
        "gamma_pmp_stderr": 100 * result.uncertainties.errors[:, PROPERTY["p_mp_slope"]],
    }
    absent = {
        name: np.where(np.isnan(numbers(about, name)) | own_values, values, np.nan)
        for name, values in own.items()
    }
    table = module_table(about, law, absent | columns | errors, report)
    if own_values and report.failed.any():  # A datasheet's values must not pass for measured ones.
        table.loc[report.failed, [*own, "alpha_sc"]] = np.nan
    table.insert(len(table.columns) - 2, "left_out", data_set.screened.left_out.astype(np.int64))
    return table
