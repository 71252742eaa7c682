"""The fit of all of a law's unknowns at once: starting values, priors, and the rounds of fitting."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.fitting.datasheets.predictive import TYPICAL_EFFICIENCY_200
from pvfast.fitting.datasheets.validation import cells_in_series, plausible_efficiency_200
from pvfast.fitting.driver import Fit
from pvfast.fitting.laws import thermometer, uncertainty
from pvfast.fitting.laws.problems import Problems, Search
from pvfast.fitting.laws.samples import Screened, is_outdoor
from pvfast.fitting.laws.uncertainty import Priors, Uncertainty
from pvfast.fitting.pairing import datasheets_for
from pvfast.fitting.report import FAILED, Report
from pvfast.kernels.constants import HOT_TEMP, LOW_IRRADIANCE, STC_IRRADIANCE, STC_TEMP
from pvfast.kernels.laws import extended
from pvfast.kernels.laws.law import ALPHA, GAP, SHUNT_CONDUCTANCE, Guess
from pvfast.kernels.laws.registry import LAWS
from pvfast.kernels.measurements.law_models import PROPERTIES
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import numbers
from pvfast.tables.groups import Groups
from pvfast.tables.models import DATASHEET
from pvfast.tables.technologies import coefficients, typical

PROPERTY = {
    name: k - len(PROPERTIES) for k, name in enumerate(PROPERTIES)
}  # Indices from the end of the priors.
CHORD = (HOT_TEMP - STC_TEMP) / 100  # Converts %/K to the change from 25 to 60 °C.
# The spreads of the priors on α, β and γ, in %/K: around a datasheet's, and around a technology's. Empirical.
_STATED, _TYPICAL = np.array([[0.012], [0.008], [0.015]]), np.array([[0.022], [0.04], [0.055]])
_ALPHA_SLACK = 6e-4  # 1/K. The fitted α stays this near that of the measured Isc: about one typical α.
# The spreads of the prior on the efficiency at 200 W/m²: if it is stated, if Isc is measured, and if not.
_STATED_EFFICIENCY, _FREE_EFFICIENCY, _TYPICAL_EFFICIENCY = 0.02, 0.1, 0.03
_DATASHEET_RATIO = 0.01  # The spread of Imp/Isc, Vmp/Voc and Voc around a datasheet's.
# Without Isc, data with 1% of noise in the power (which has a weight of 4) count as much as a prior.
_LASTING = (4 * 0.01) ** 2
_MIN_REMAINING = 0.5  # Of Voc or Pmp at 60 °C, whatever a mistyped coefficient says.
_ONE_TEMPERATURE = 2.5  # Temperatures are one if their variance is under this many times a sensor's.
_ONE_IRRADIANCE = 1.3  # Irradiances are one if the highest is under this many times the lowest.
_ROUNDS = 6
_FIRST_RIDGE = 1e-3  # The first round's priors are this much weaker, so that it can find an unusual module.
_REFIT_BELOW = 0.25  # A round is followed by another if it cut the cost to this share.
# Changes of the share of the temperatures' variance that is taken for error. One under the first is ignored,
# and after one over the second the share is estimated again.
_NEGLIGIBLE_ERROR, _LARGE_ERROR = 0.002, 0.03
_NOTICEABLE_ERROR = 0.01  # From this share, each curve's temperature is taken from its Voc.
# The largest variance of the thermometer's errors, in K². Anything more is a misfit of the law. It is the
# first in a laboratory, and where no voltage shows the cells' own temperature.
_LABORATORY_VARIANCE, _OUTDOOR_VARIANCE, _TINY_VARIANCE = 1.0, 16.0, 1e-4

# Typical values and ranges, used only for starting values.
_CURRENT_RATIO, _VOLTAGE_RATIO, _VOC_OVER_NNSVTH = 0.92, 0.8, 24  # Imp/Isc, Vmp/Voc and Voc/nNsVth
_CURRENT_LOSS, _NNSVTH_OVER_VOC, _SERIES_DROP = (0.02, 0.4), (0.035, 0.08), (0.005, 0.3)
_DIODE_SHARE, _SHUNT_SHARE = 0.6, 0.25  # Of the current that is lost at the maximum power point.


class ModuleData(NamedTuple):
    """The modules to fit, with their measurements."""

    about: pd.DataFrame  # Whatever is known of each, as a module table.
    report: Report
    screened: Screened
    problems: Problems

    def measured(self, key: str) -> np.ndarray:
        """Return a mask of the modules whose data show this key point."""
        known = ~np.isnan(getattr(self.problems.samples, key))
        return (self.problems.runs.sum(known) > 0) | self.problems.of_curves


class Result(NamedTuple):
    """Fitted unknowns."""

    search: Search
    uncertainties: Uncertainty
    converged: np.ndarray
    problems: Problems | None = None  # With the temperatures that were fitted, if those came from Voc.


def modules_of(
    table: pd.DataFrame, modules: Groups, datasheets: Any, share: bool
) -> tuple[pd.DataFrame, Report]:
    """Return what is known of each module of a table of measurements, and a report on it."""
    report, named = Report(modules.count), "module" in table.columns
    names = pd.Index(table["module"].iloc[modules.first] if named else range(modules.count), name="name")
    about = datasheets_for(names, named, datasheets, report, share)
    cells = _known(modules.mean(numbers(table, "cells_in_series")), numbers(about, "cells_in_series"))
    if "technology" in table.columns and "technology" not in about.columns:
        about = about.assign(technology=table["technology"].array.take(modules.first))
    return about.assign(cells_in_series=cells), report


def _known(*choices: Any) -> Floats:
    """Return, for each module, the first of these that is not NaN."""
    return functools.reduce(lambda chosen, other: np.where(np.isnan(chosen), other, chosen), choices)


def guess(about: pd.DataFrame, problems: Problems, report: Report) -> Guess:
    """Estimate each module's parameters at STC, from the key points of its measurement nearest to STC."""
    samples = problems.samples
    (alpha, beta, gamma), usual = coefficients(about)[0] / 100, typical(about)
    distance = abs(np.log(samples.irradiance / STC_IRRADIANCE)) + abs(samples.temp_cell - STC_TEMP) / 100
    key_points = (samples.i_sc, samples.v_oc, samples.p_mp, samples.v_mp)
    nearest = problems.runs.first(distance + 10 * np.isnan(key_points).sum(axis=0))
    irradiance, temp_cell, i_sc, v_oc, p_mp, v_mp = (
        np.append(values, np.nan)[nearest] for values in (samples.irradiance, samples.temp_cell, *key_points)
    )
    suns, delta_temp = irradiance / STC_IRRADIANCE, temp_cell - STC_TEMP
    voltage = (1 + beta * delta_temp) * (1 + np.log(np.maximum(suns, 1e-3)) / _VOC_OVER_NNSVTH)
    i_sc, p_mp = i_sc / suns / (1 + alpha * delta_temp), p_mp / suns / (1 + gamma * delta_temp)

    sheet = {name: numbers(about, name) for name in DATASHEET[:4]}
    current_ratio, voltage_ratio = (
        _known(sheet["i_mp"] / sheet["i_sc"], _CURRENT_RATIO),
        _known(sheet["v_mp"] / sheet["v_oc"], _VOLTAGE_RATIO),
    )
    v_oc = _known(v_oc / voltage, v_mp / voltage / voltage_ratio, sheet["v_oc"])
    v_mp = _known(v_mp / voltage, voltage_ratio * v_oc)
    i_sc = _known(i_sc, p_mp / v_mp / current_ratio)
    loss = np.clip(_known(1 - p_mp / v_mp / i_sc, 1 - current_ratio), *_CURRENT_LOSS)
    nNsVth = v_oc * np.clip(_DIODE_SHARE * loss, *_NNSVTH_OVER_VOC)
    R_s = np.clip(
        (v_oc - v_mp + nNsVth * np.log(loss)) / i_sc, *(drop * v_oc / i_sc for drop in _SERIES_DROP)
    )
    cells = cells_in_series(numbers(about, "cells_in_series"), v_oc, usual, report)
    report.note(cells < 1, FAILED, "cells_in_series must be at least 1")
    report.note(~(i_sc * v_oc > 0), FAILED, "no condition shows both a current and a voltage")
    alpha, beta = (
        _known(numbers(about, "alpha_sc"), alpha * i_sc),
        _known(numbers(about, "beta_voc"), beta * v_oc),
    )
    return Guess(i_sc, v_oc, R_s, _SHUNT_SHARE * loss * i_sc / v_mp, nNsVth, alpha, beta, cells)


def begin(law: str, rough: Guess) -> tuple[Search, Floats]:
    """Return a search whose priors have no weight yet, and the spreads of those priors."""
    unknowns = LAWS[law].unknowns(rough)  # type: ignore[misc]
    x, low, high, spreads = (
        np.column_stack([np.broadcast_to(getattr(unknown, field), len(rough.v_oc)) for unknown in unknowns])
        for field in ("start", "low", "high", "spread")
    )
    none = np.zeros((len(x), len(PROPERTIES)))
    targets = np.column_stack([x, none])
    return Search(law, rough.cells, x, low, high, targets, np.zeros_like(targets)), np.column_stack(
        [spreads, none + np.inf]
    )


def hold(search: Search, rows: np.ndarray, unknown: int, values: Floats) -> None:
    """Fix one unknown of some modules."""
    for array in search.unknowns_and_bounds:
        array[rows, unknown] = values[rows]


def at_one_temperature(data_set: ModuleData) -> np.ndarray:
    """Return a mask of the modules whose temperatures differ by no more than a sensor's errors."""
    return (
        data_set.problems.variance(data_set.problems.temperature_excess(False))
        < _ONE_TEMPERATURE * uncertainty.USUAL_ERRORS[1] ** 2
    )


def at_one_irradiance(data_set: ModuleData) -> np.ndarray:
    """Return a mask of the modules whose irradiances differ too little to show any dependence on them."""
    runs, irradiance = data_set.problems.runs, data_set.problems.samples.irradiance
    return runs.reduce(np.maximum, irradiance) < _ONE_IRRADIANCE * runs.reduce(np.minimum, irradiance)


def _priors(data_set: ModuleData, search: Search, spreads: Floats, rough: Guess) -> Priors:
    """Centre the priors on the datasheet's values, or else on the technology's."""
    about, targets, forced = data_set.about, search.targets, np.zeros_like(spreads)
    percent, stated = coefficients(about)
    widths = np.where(stated, _STATED, _TYPICAL)
    spreads[:, ALPHA] = widths[0] / 100 * rough.photocurrent
    for k, name in ((1, "beta_voc"), (2, "gamma_pmp")):
        targets[:, PROPERTY[name]] = np.log(np.maximum(1 + percent[k] * CHORD, _MIN_REMAINING))
        spreads[:, PROPERTY[name]] = np.where((search.low < search.high)[:, GAP], widths[k] * CHORD, np.inf)
    # Power has the most weight, so without these bounds α would absorb any misfit of the power.
    free, shown = (search.low < search.high)[:, ALPHA], data_set.screened.alpha / 100 * rough.photocurrent
    for bounds, side in ((search.low, -1), (search.high, 1)):
        bounds[:, ALPHA] = _known(
            np.where(free, shown + side * _ALPHA_SLACK * rough.photocurrent, np.nan), bounds[:, ALPHA]
        )
    blind = data_set.screened.from_current | ~data_set.measured("i_sc") | at_one_temperature(data_set)
    hold(search, blind & free, ALPHA, rough.alpha)
    for k, unknown in enumerate(LAWS[search.law].unknowns(rough)):  # type: ignore[misc]
        hold(search, at_one_irradiance(data_set) & unknown.needs_irradiance_range, k, targets[:, k])
    if search.law == "extended":  # An irradiance that was derived from Isc cannot show Isc's own exponent.
        hold(search, data_set.screened.from_current, extended.I_L_EXP, targets[:, extended.I_L_EXP])
    if data_set.problems.of_curves:
        return Priors(spreads, forced, np.zeros_like(spreads))

    # Key points at one irradiance do not determine the ideality, nor does the maximum alone the curve's
    # shape.
    given = plausible_efficiency_200(about, typical(about), data_set.report)
    targets[:, PROPERTY["efficiency_200"]] = np.log(
        np.where(given > 0, given, TYPICAL_EFFICIENCY_200) * LOW_IRRADIANCE / STC_IRRADIANCE
    )
    spreads[:, PROPERTY["efficiency_200"]] = np.where(
        given > 0,
        _STATED_EFFICIENCY,
        np.where(data_set.measured("i_sc"), _FREE_EFFICIENCY, _TYPICAL_EFFICIENCY),
    )
    i_sc, v_oc, i_mp, v_mp = (numbers(about, name) for name in DATASHEET[:4])
    for name, value, unseen in (
        ("current_ratio", i_mp / i_sc, ~data_set.measured("i_sc")),
        ("voltage_ratio", v_mp / v_oc, ~data_set.measured("v_oc") | ~data_set.measured("v_mp")),
        ("v_oc", v_oc, ~data_set.measured("v_oc") & ~data_set.measured("v_mp")),
    ):
        reason = "rows without i_sc, v_oc, i_mp and v_mp need those from datasheets"
        data_set.report.note(unseen & ~(value > 0), FAILED, reason)
        targets[:, PROPERTY[name]], spreads[:, PROPERTY[name]] = (
            np.log(value),
            np.where(unseen, _DATASHEET_RATIO, np.inf),
        )
        forced[:, PROPERTY[name]] = unseen * data_set.problems.residuals
    np.nan_to_num(targets, copy=False)
    # Without Isc, an error of the irradiance sensor looks like an effect of temperature, in any number of
    # rows.
    lasting = np.where(spreads < np.inf, spreads**2, 0.0) * ~data_set.measured("i_sc")[:, None] / _LASTING
    return Priors(spreads, forced, lasting)


def minimise(problems: Problems, search: Search, rows: np.ndarray, retry_shunt: bool) -> Fit:
    """Fit some modules.

    A high ideality can imitate a shunt, and the search then stops at an infinite shunt resistance. With
    `retry_shunt`, such a fit is repeated with the shunt first held finite, and the better result is kept.
    """
    fit = problems.minimise(search, rows).best()
    at_infinite_shunt = rows.copy()
    at_infinite_shunt[rows] = (
        retry_shunt
        & (fit.x[:, SHUNT_CONDUCTANCE] == search.low[rows, SHUNT_CONDUCTANCE])
        & (search.x > search.low)[rows, SHUNT_CONDUCTANCE]
    )
    if at_infinite_shunt.any():
        with_shunt = search._replace(x=search.x.copy(), low=search.low.copy())
        with_shunt.low[:, SHUNT_CONDUCTANCE] = 0.5 * search.x[:, SHUNT_CONDUCTANCE]
        with_shunt.x[at_infinite_shunt] = problems.minimise(with_shunt, at_infinite_shunt).x[:, 0]
        again = problems.minimise(search._replace(x=with_shunt.x), at_infinite_shunt).best()
        better = again.cost < fit.cost[at_infinite_shunt[rows]]
        fit.put(np.flatnonzero(at_infinite_shunt[rows])[better], Fit(*(values[better] for values in again)))
    return fit


def fit_with_priors(data_set: ModuleData, search: Search, spreads: Floats, rough: Guess) -> Result:
    """Fit with priors weighted for a typical instrument, then again for the noise that the residuals show.

    Errors in the measured temperatures flatten the temperature coefficients (regression dilution). To correct
    this, each temperature is moved toward its trend with irradiance, by the share of the variance that is
    error. This is regression calibration (Carroll, Ruppert, Stefanski and Crainiceanu, 2006).
    """
    priors, report = _priors(data_set, search, spreads, rough), data_set.report
    single, owner = at_one_temperature(data_set), data_set.problems.runs.owner
    excess = data_set.problems.temperature_excess(~single)
    share, variance = single * 1.0, data_set.problems.variance(excess) + _TINY_VARIANCE
    problems = data_set.problems.with_temperature_reduced(excess * share[owner])
    has_voltage = data_set.measured("v_oc") | data_set.measured("v_mp")
    outdoor = has_voltage & is_outdoor(problems.samples, problems.runs)
    most = np.where(outdoor, _OUTDOOR_VARIANCE, _LABORATORY_VARIANCE)
    scale = rough.photocurrent if problems.of_curves else np.ones(len(spreads))
    noise = (uncertainty.USUAL_ERRORS[0] * scale) ** 2
    search.weights[:] = np.where(priors.forced > 0, priors.forced, noise[:, None] / priors.spreads**2)
    search.weights[:, GAP + 1 : -len(PROPERTIES)] *= _FIRST_RIDGE
    errors, data_errors = np.full((2, *spreads.shape), np.nan)
    uncertainties = Uncertainty(search.weights, errors, data_errors, noise, np.zeros(len(noise)))
    costs, converged, rows = np.full(len(noise), np.inf), np.zeros(len(noise), bool), ~report.failed
    moved = np.zeros(len(noise), bool)
    for turn in range(_ROUNDS):
        before, fit = costs.copy(), minimise(problems, search, rows, turn == 0)
        search.x[rows], costs[rows], converged[rows] = fit
        report.note(np.isinf(costs), FAILED, "no model could be evaluated on these data; check their units")
        # If the priors made up most of the cost, the noise was overestimated, so estimate it again.
        rows = rows & ((costs < _REFIT_BELOW * before) | moved)
        if not rows.any() or turn == _ROUNDS - 1:
            break
        for old, new in zip(
            uncertainties,
            uncertainty.estimate_uncertainty(problems, search, priors, scale, rows),
            strict=True,
        ):
            old[rows] = new
        change = thermometer.error_share(uncertainties.temperature_variance, variance, share, most) - share
        change *= rows & (abs(change) > _NEGLIGIBLE_ERROR)
        problems, share = problems.with_temperature_reduced(excess * change[owner]), share + change
        moved = abs(change) > _LARGE_ERROR
    if (
        problems.of_curves
        and (rows := outdoor & (share > _NOTICEABLE_ERROR) & (share < 1) & ~report.failed).any()
    ):
        # Near Voc the current is far from linear in the temperature, so curves need each one's own error
        # removed.
        # The uncertainties remain those of the thermometer's readings.
        errors = problems.samples.temp_cell - thermometer.from_voc(problems.samples, problems.runs)
        errors = np.where(np.isnan(errors), excess * share[owner], errors)
        problems = data_set.problems.with_temperature_reduced(errors * rows[owner])
        search.x[rows], _, converged[rows] = minimise(problems, search, rows, False)
        return Result(search, uncertainties, converged, problems)
    return Result(search, uncertainties, converged)


def fit_law(data_set: ModuleData, law: str) -> Result:
    """Fit every unknown."""
    with np.errstate(all="ignore"):
        rough = guess(data_set.about, data_set.problems, data_set.report)
        return fit_with_priors(data_set, *begin(law, rough), rough)
