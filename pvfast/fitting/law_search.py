"""All the parameters of a law at once: what is shared by the fits of families and of matrices."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.fitting.curve_search import LEAST_LOG
from pvfast.fitting.driver import Fit, minimise
from pvfast.fitting.report import APPROXIMATE, FAILED, NOT_CONVERGED, OK, Report
from pvfast.fitting.results import at_stc, module_table
from pvfast.fitting.screening import cells_or_estimate
from pvfast.fitting.technologies import typical
from pvfast.kernels import constants
from pvfast.kernels.constants import STC_IRRADIANCE, STC_KELVIN, STC_TEMP, STC_THERMAL_VOLTAGE
from pvfast.kernels.measurements import law_models
from pvfast.kernels.measurements.curve_models import LEAK, LIGHT, LOG_SATURATION, PER_VOLT, SERIES
from pvfast.kernels.measurements.law_models import ALPHA, CELLS, DARK_RATIO, GAP, IDEALITY_SLOPE
from pvfast.prediction.solving import v_from_i
from pvfast.runtime.batch import Floats
from pvfast.tables.columns import numbers
from pvfast.tables.models import table_of_law

_TEMPERATURE_SPAN = 5.0  # K. Any less does not determine the temperature terms.
_IRRADIANCE_RATIO = 1.3  # Likewise for the shunt's rise in low light.
_TEMPERATURE_TERMS = {
    "pvsyst": "alpha_sc, EgRef and mu_gamma",
    "desoto": "alpha_sc and EgRef",
    "villalva": "alpha_sc and beta_voc",
}


class Problems(NamedTuple):
    """Modules to fit, each with a span of the data."""

    about: pd.DataFrame  # Whatever is known of each module, as a module table.
    data: Floats
    spans: np.ndarray
    anchor: Floats  # A single curve's parameters, then its irradiance and temperature.
    report: Report

    def live_spans(self) -> np.ndarray:
        """Return the spans, emptied where a module has failed."""
        return np.where(self.report.failed[:, None], 0, self.spans)

    def extremes(self, row: int) -> tuple[Floats, Floats]:
        """Return each module's least and greatest value in a row of the data."""
        empty = self.spans[:, 0] == self.spans[:, 1]
        ends = (
            extreme.reduceat(self.data[row], self.spans.ravel())[::2] for extreme in (np.minimum, np.maximum)
        )
        least, greatest = (np.where(empty, np.nan, values) for values in ends)
        return least, greatest


def usable_conditions(irradiance: Floats, temp_cell: Floats) -> np.ndarray:
    """Return a mask of the conditions at which a law can be fitted."""
    return (irradiance > 0) & (temp_cell > -constants.ZERO_CELSIUS) & np.isfinite(irradiance + temp_cell)


def distance_from_stc(irradiance: Floats, temp_cell: Floats) -> Floats:
    """Return the measure by which each module's anchor is chosen."""
    with np.errstate(all="ignore"):
        return abs(np.log(irradiance / STC_IRRADIANCE)) + abs(temp_cell - STC_TEMP) / 100


def starting_point(problems: Problems, law: str) -> Floats:
    """Carry each module's anchor to STC, with the datasheet's or typical temperature terms."""
    about, usual = problems.about, typical(problems.about)
    light, log_saturation, series, leak, per_volt, irradiance, temp_cell = problems.anchor.T
    suns, warming = irradiance / STC_IRRADIANCE, temp_cell - STC_TEMP
    kelvin = STC_KELVIN + warming
    v_oc = (
        v_from_i(0.0, light, np.exp(log_saturation), series, 1 / leak, 1 / per_volt) - np.log(suns) / per_volt
    )
    v_oc = v_oc / (1 + usual.beta / 100 * warming)
    cells = cells_or_estimate(numbers(about, "cells_in_series"), v_oc, usual, problems.report)
    problems.report.note(cells < 1, FAILED, "cells_in_series must be at least 1")

    x = np.zeros((len(about), law_models.VALUES))
    x[:, CELLS] = cells
    x[:, ALPHA] = np.where(
        np.isnan(given := numbers(about, "alpha_sc")), usual.alpha / 100 * light / suns, given
    )
    x[:, LIGHT] = light / suns - x[:, ALPHA] * warming
    x[:, SERIES], x[:, PER_VOLT] = series, per_volt * kelvin / STC_KELVIN
    x[:, LEAK] = np.maximum(leak, 1e-3 * light / v_oc)
    x[:, DARK_RATIO] = constants.DARK_SHUNT_RATIO
    if law == "villalva":
        x[:, 1] = v_oc
        x[:, GAP] = np.where(np.isnan(given := numbers(about, "beta_voc")), usual.beta / 100 * v_oc, given)
    else:
        x[:, LOG_SATURATION] = np.log(x[:, LIGHT]) - v_oc * x[:, PER_VOLT]
        x[:, GAP] = constants.BAND_GAP
    x[problems.report.failed] = np.nan
    return x


def limits(problems: Problems, law: str, x: Floats) -> tuple[Floats, Floats]:
    """Return the bounds, which hold at its start whatever the data cannot determine."""
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    low[:, [LIGHT, SERIES, LEAK]] = 0.0
    low[:, PER_VOLT], high[:, PER_VOLT] = x[:, PER_VOLT] / 10, x[:, PER_VOLT] * 10
    low[:, IDEALITY_SLOPE], high[:, IDEALITY_SLOPE] = -0.004, 0.004  # Any more extrapolates wildly.
    low[:, DARK_RATIO], high[:, DARK_RATIO] = 0.2, 200.0  # Up to here, Rsh at STC is R_sh_ref.
    if law != "villalva":
        low[:, LOG_SATURATION], low[:, GAP] = LEAST_LOG, 0.0
    if law == "pvsyst":  # Its shunt is a difference of two resistances, so both must be finite.
        low[:, LEAK] = 1e-9 * x[:, LIGHT] * x[:, PER_VOLT]

    def hold(rows: np.ndarray, parameters: list[int], message: str) -> None:
        where = np.ix_(rows, np.array(parameters))
        low[where] = high[where] = x[where]
        problems.report.note(rows, OK, message)

    coldest, hottest = problems.extremes(law_models.TEMP_CELL)
    reason = (
        f"the data are at one temperature, so {_TEMPERATURE_TERMS[law]} keep their datasheet or default "
        "values"
    )
    hold(hottest - coldest < _TEMPERATURE_SPAN, [ALPHA, GAP, IDEALITY_SLOPE], reason)
    if law == "pvsyst":
        dimmest, brightest = problems.extremes(law_models.IRRADIANCE)
        reason = "the data are at one irradiance, so R_sh_0 keeps its default of 4 times R_sh_ref"
        hold(brightest < _IRRADIANCE_RATIO * dimmest, [DARK_RATIO], reason)
    return low, high


def run(problems: Problems, law: str, matrix: bool, x: Floats, low: Floats, high: Floats) -> Fit:
    """Minimise from starts shaped (modules, attempts, values)."""
    return minimise(law_models.law_model(law, matrix), problems.data, problems.live_spans(), x, low, high)


def fit_law(problems: Problems, law: str, matrix: bool) -> Fit:
    """Fit every parameter that the data determine."""
    with np.errstate(all="ignore"):
        x = starting_point(problems, law)
        low, high = limits(problems, law, x)
    return run(problems, law, matrix, x[:, None], low[:, None], high[:, None]).best()


def parameters(law: str, x: Floats) -> dict[str, Floats]:
    """Return the fitted values under the module table's names."""
    with np.errstate(all="ignore"):
        thermal, shunt = 1 / x[:, PER_VOLT], 1 / abs(x[:, LEAK])
        ideality = thermal / (x[:, CELLS] * STC_THERMAL_VOLTAGE)
        columns = {"alpha_sc": x[:, ALPHA], "cells_in_series": x[:, CELLS], "ideality": ideality}
        columns |= {"R_s": x[:, SERIES], "R_sh_ref": shunt}
        if law == "villalva":
            return columns | {
                "i_sc": x[:, 0],
                "v_oc": x[:, 1],
                "beta_voc": x[:, GAP],
                "a_ref": thermal,
                "I_L_ref": x[:, 0] * (1 + x[:, SERIES] * x[:, LEAK]),
                "I_o_ref": x[:, 0] / np.expm1(x[:, 1] / thermal),
            }
        columns |= {"I_L_ref": x[:, LIGHT], "I_o_ref": np.exp(x[:, LOG_SATURATION]), "EgRef": x[:, GAP]}
    if law == "desoto":
        return columns | {"a_ref": thermal, "dEgdT": np.full(len(x), constants.BAND_GAP_SLOPE)}
    return columns | {
        "gamma_ref": ideality,
        "mu_gamma": x[:, IDEALITY_SLOPE] * ideality,
        "R_sh_0": x[:, DARK_RATIO] * shunt,
        "R_sh_exp": np.full(len(x), constants.SHUNT_DECAY),
    }


def as_modules(problems: Problems, law: str, fit: Fit, errors: dict[str, Any]) -> pd.DataFrame:
    """Return a module table. Where no datasheet was given, the model's own values at STC stand in."""
    problems.report.note(
        np.isinf(fit.cost), FAILED, "no model could be evaluated on these data; check their units"
    )
    problems.report.note(~fit.converged, APPROXIMATE, NOT_CONVERGED)
    columns = parameters(law, fit.x)
    datasheet = {
        name: np.where(np.isnan(numbers(problems.about, name)), values, np.nan)
        if name in problems.about.columns
        else values
        for name, values in at_stc(table_of_law(law, columns)).items()
    }
    return module_table(problems.about, law, datasheet | columns | errors, problems.report)
