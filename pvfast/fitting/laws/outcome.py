"""A fitted law as a module table, with a word on whatever is unsure or unreal in it."""

from typing import Any

import numpy as np
import pandas as pd

from pvfast.fitting.datasheets.technologies import Technology, coefficients, typical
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
from pvfast.kernels.laws.law import ALPHA, GAP, INVERSE_NNSVTH, PHOTOCURRENT
from pvfast.kernels.laws.registry import LAWS
from pvfast.runtime.batch import Floats
from pvfast.runtime.text import listed
from pvfast.tables.columns import numbers
from pvfast.tables.models import DATASHEET, table_of_law

_COEFFICIENTS = DATASHEET[4:7]
_UNDETERMINED = 0.02  # %/K. A coefficient this unsure is off by 2% at 65 °C in one fit of a hundred.
_PLAUSIBLE_EFFICIENCY_200 = (0.5, 1.12)  # A thin film with a high Rs does gain a tenth.
_MOST_ALPHA, _SILICON_GAMMA = 0.18, -0.2  # %/K. A datasheet may claim a little more.
_UNSURE_POWER = 0.03


def parameters(search: Search) -> dict[str, Floats]:
    """Return the law's parameters under the module table's names, and its diode's at STC."""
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
    # 0 where the data decide, 1 where the technology does, and 2 where the datasheet does.
    sources = np.where((np.array(percent) > _UNDETERMINED) | held | single, 1 + stated, 0)
    sources[2] *= ~held[2]  # It follows from the others.

    def message(k: int) -> str:
        parts = [
            f"{listed(names)} {'follow' if len(names) > 1 else 'follows'} {source}"
            for code, source in ((2, "the datasheet"), (1, "the technology"))
            if (
                names := [name for name, own in zip(_COEFFICIENTS, sources[:, k], strict=True) if own == code]
            )
        ]
        cause = "the data are at one temperature, so" if single[k] else "where the data leave room,"
        return f"{cause} {listed(parts)}"

    report.note(sources.any(axis=0), OK, message, np.array([2, 6, 18]) @ sources + single)
    alike = at_one_irradiance(data_set)
    report.note(alike, OK, "the data are at one irradiance, so low light follows the law's defaults")
    unsure = ~alike & (data_errors[:, PROPERTY["efficiency_200"]] > _UNSURE_POWER)
    report.note(unsure, OK, "the power in low light is unsure")


def _note_unreal(own: dict[str, Floats], efficiency: Floats, usual: Technology, report: Report) -> None:
    def check(name: str, values: Floats, unit: str, limits: Any) -> None:
        report.note(
            ~((values >= limits[0]) & (values <= limits[1])),
            SUSPECT,
            lambda k: (
                f"no real module has this {name}, {values[k]:.3g}{unit}; check irradiance and temp_cell"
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
    """Return a module table. The model's STC values fill a datasheet's gaps, or all with `own_values`."""
    about, report, law = data_set.about, data_set.report, result.search.law
    report.note(~result.converged, APPROXIMATE, NOT_CONVERGED)
    columns = parameters(result.search)
    table = table_of_law(law, columns)
    own, _, efficiency = probed(table)
    with np.errstate(all="ignore"):
        _note_undetermined(data_set, result)
        _note_unreal(own | {"alpha_sc": columns["alpha_sc"]}, efficiency, typical(about), report)
        power_error = np.hypot(
            result.uncertainties.errors[:, PROPERTY["p_mp"]], data_set.screened.irradiance_error
        )
    report.note(
        ~(power_error < _UNSURE_POWER), SUSPECT, "the data do not determine the power at STC; see p_mp_stderr"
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
    table.insert(len(table.columns) - 2, "left_out", data_set.screened.left_out.astype(np.int64))
    return table
