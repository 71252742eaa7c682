"""Fit curves one by one, leave out their isolated outliers, and check each result."""

import functools
from typing import Any, NamedTuple

import numpy as np

from pvfast.fitting.curves import checks, dark
from pvfast.fitting.curves.checks import Measures
from pvfast.fitting.curves.search import Objective, box, of_current, run, search
from pvfast.fitting.curves.traces import CURVE_GRAIN, Collected, Traces
from pvfast.fitting.driver import Fit
from pvfast.fitting.report import APPROXIMATE, FAILED, NOT_CONVERGED, OK, SUSPECT, counted
from pvfast.kernels.measurements import slopes
from pvfast.kernels.measurements.curve_models import (
    INVERSE_NNSVTH,
    PHOTOCURRENT,
    R_S,
    SETTINGS,
    SHUNT_CONDUCTANCE,
)
from pvfast.prediction.solving import KEY_POINTS
from pvfast.runtime import batch
from pvfast.simd.aliases import Floats
from pvfast.tables.runs import Runs

_MAX_SPIKES = 6  # With more outliers than this, the measurement is at fault, and the checks should see it.
_FEWEST_POINTS = 10  # Twice the parameters. With fewer, the residuals say nothing about the curve.
# Forward and reverse scans differ if their maxima are this far apart, beyond so many standard errors of each.
_HYSTERESIS, _HYSTERESIS_ERRORS = 0.01, 2.5
# As a fraction of nNsVth. In simulations, less noise in the voltage biases nNsVth by under 1%.
_NOISY_VOLTAGE = 0.012
_BIAS = 0.05  # Of nNsVth. This changes the ideality in its first decimal.
# The orthogonal fit is repeated when the estimated ratio of the noises in V and I changes by this factor.
_SAME_NOISE = 1.15
# That ratio may change by this factor in one round, and may differ by this one from Voc/Isc.
_MAX_NOISE_STEP, _MAX_NOISE_RATIO = 10.0, 100.0


class Recipe(NamedTuple):
    """How curves are to be fitted."""

    diodes: int = 1
    objective: str = "current"  # Or "implicit", "orthogonal" or "dark".
    by_slopes: bool = False
    bounds: dict[str, Any] | None = None

    @property
    def assumes_exact_voltage(self) -> bool:
        """Whether this is a least-squares fit of one diode that noise in the voltage can bias."""
        return self.diodes == 1 and self.objective in ("current", "implicit") and not self.by_slopes


class Analysis(NamedTuple):
    """The fits of curves."""

    x: Floats
    measures: Measures
    uneven: np.ndarray  # Whether a curve shows shade, mismatch or changing irradiance.


def by_slopes(traces: Traces, diodes: int, NsVth: Floats) -> Floats:
    """Return the parameters that the slopes at each curve's ends give."""
    report = traces.report
    report.note(np.isnan(NsVth), FAILED, "method slopes needs cells_in_series and temp_cell")
    too_few = np.isnan(traces.found["i_sc"]) | np.isnan(traces.found["v_oc"])
    report.note(too_few, FAILED, "method slopes needs a curve that comes near both axes")
    ends = np.full((len(NsVth), 4), np.nan)
    batch.in_parallel(
        functools.partial(slopes.end_slopes, traces.data, traces.spans, ends), len(ends), CURVE_GRAIN
    )
    photocurrent, saturation_current, resistance_series, shunt_conductance, met = batch.evaluate(
        slopes.FROM_SLOPES, [*ends.T, NsVth, diodes - 1.0]
    )
    report.note(
        ~((saturation_current > 0) & (resistance_series >= 0) & (photocurrent > 0)),
        FAILED,
        "no diode has the slopes that this curve has at Isc and Voc",
    )
    report.note(met == 0, APPROXIMATE, "the slopes need a negative resistance; this is the nearest model")
    with np.errstate(all="ignore"):
        first = [photocurrent, np.log(saturation_current), resistance_series, shunt_conductance, 1 / NsVth]
        second = [first[1], first[4] / slopes.SECOND_IDEALITY] if diodes == 2 else []
    return np.column_stack([*first, *second])


def _orthogonal(traces: Traces, fit: Fit, low: Floats, high: Floats) -> Measures:
    """Refit with V and I each in units of its noise, which each fit estimates for the next."""
    square = fit.x[:, -SETTINGS].copy()

    def refit(measures: Measures, least_change: float) -> np.ndarray:
        ohms = fit.x[:, -SETTINGS]
        ratio = np.nan_to_num(measures["voltage_noise"] / measures["current_noise"] / ohms, nan=1.0)
        better = np.clip(
            ohms * np.clip(ratio, 1 / _MAX_NOISE_STEP, _MAX_NOISE_STEP),
            1 / _MAX_NOISE_RATIO * square,
            _MAX_NOISE_RATIO * square,
        )
        rows = np.flatnonzero(np.maximum(better / ohms, ohms / better) >= least_change)
        fit.put(rows, run(traces, rows, [fit.x[:, :-SETTINGS]], low, high, _of_distance(better)))
        return rows

    refit(Measures(traces, fit.x, "orthogonal", errors=False), 1.0)
    measures = Measures(traces, fit.x, "orthogonal")
    rows = refit(measures, _SAME_NOISE)
    measures.table[rows] = Measures(traces.some(rows), fit.x[rows], "orthogonal").table
    return measures


def _of_distance(ohms: Floats) -> Objective:
    return Objective("orthogonal", np.column_stack([ohms, np.zeros(len(ohms))]))


def _fit(traces: Traces, recipe: Recipe, NsVth: Floats) -> tuple[Fit, Measures]:
    count = len(NsVth)
    objective = of_current(count, recipe.objective == "implicit")
    if recipe.by_slopes:
        x = np.column_stack([by_slopes(traces, recipe.diodes, NsVth), objective.settings])
        return Fit(x, np.zeros(count), np.ones(count, bool)), Measures(traces, x, objective.name)
    low, high = box(traces, recipe.bounds or {}, NsVth)
    if recipe.objective == "dark":
        objective, low[:, PHOTOCURRENT] = dark.prepare(traces), -np.inf  # It fits the meter's offset.
    if recipe.objective == "orthogonal":
        objective = _of_distance(traces.found["top_voltage"] / traces.found["top_current"])
    fit = search(traces, recipe.diodes, objective, low, high, NsVth)
    if recipe.objective == "orthogonal":
        return fit, _orthogonal(traces, fit, low, high)
    return fit, Measures(traces, fit.x, objective.name)


def _drop_spikes(traces: Traces, recipe: Recipe, NsVth: Floats, fit: Fit, measures: Measures) -> None:
    """Remove isolated outliers one at a time, and refit their curves, while enough points remain."""
    dropped, parameters = np.zeros(len(NsVth)), fit.x.shape[1] - SETTINGS
    for _ in range(_MAX_SPIKES):
        rows = np.flatnonzero((measures["spike"] >= 0) & (traces.found["distinct"] > 2 * (parameters + 1)))
        if not len(rows):
            break
        some = traces.some(rows)
        some.survey(measures["spike"][rows])
        refitted, remeasured = _fit(some, recipe, NsVth[rows])
        traces.spans[rows], traces.features[rows] = some.spans, some.features
        fit.put(rows, refitted)
        measures.table[rows] = remeasured.table
        dropped[rows] += 1
    traces.report.note(dropped > 0, OK, lambda k: f"{counted(dropped[k], 'spike')} left out", dropped)


def _differing_scans(curves: Collected) -> np.ndarray:
    differ = np.zeros(len(curves.about), bool)
    if curves.scans is not None and not curves.scans.report.failed.all():
        measures = _fit(curves.scans, Recipe(), np.full(len(curves.of_scan), np.nan))[1]
        runs, margin = Runs(curves.of_scan, len(curves.scanned)), _HYSTERESIS_ERRORS * measures.power_error
        most, least = (
            runs.reduce(np.fmax, measures["p_mp"] - margin),
            runs.reduce(np.fmin, measures["p_mp"] + margin),
        )
        differ[curves.scanned] = most > (1 + _HYSTERESIS) * least
    reason = (
        "its forward and reverse scans differ in power by over 1%; read them separately with "
        "split_scans=True (--split-scans)"
    )
    curves.traces.report.note(differ, SUSPECT, reason)
    return differ


def _check_voltage_noise(traces: Traces, x: Floats, measures: Measures, uneven: np.ndarray) -> None:
    """Where the voltage is noisy, measure the bias of nNsVth against an orthogonal fit, which has none."""
    noisy = measures["voltage_noise"] * x[:, INVERSE_NNSVTH] > _NOISY_VOLTAGE
    noisy &= checks.has_noisy_voltage(measures) & ~uneven & ~traces.report.failed
    if not len(rows := np.flatnonzero(noisy)):
        return
    unbiased, remeasured = _fit(traces.some(rows), Recipe(objective="orthogonal"), np.full(len(rows), np.nan))
    (bias, error), fitted = np.zeros((2, len(x))), x[rows, INVERSE_NNSVTH]
    bias[rows] = (unbiased.x[:, INVERSE_NNSVTH] - fitted) / fitted
    error[rows] = remeasured.errors[:, INVERSE_NNSVTH] / fitted
    biased, advice = abs(bias) > np.maximum(_BIAS, checks.SIGNIFICANT * error), 'use objective="orthogonal"'
    traces.report.note(
        biased, SUSPECT, lambda k: f"noise in the voltage biases nNsVth by {bias[k]:+.0%}; {advice}"
    )
    traces.report.note(noisy & ~biased, OK, f"the voltage is noisy; for more accurate parameters, {advice}")


def analyse(curves: Collected, recipe: Recipe, NsVth: Floats, parameters: bool = True) -> Analysis:
    """Fit and check every curve.

    Unless `parameters` are wanted, only checks that affect the power are made.
    """
    traces = curves.traces
    with np.errstate(all="ignore"):
        fit, measures = _fit(traces, recipe, NsVth)
        if recipe.objective == "dark":
            checks.check_dark(traces, fit, measures)
            uneven = np.zeros(len(fit.x), bool)
        else:
            uneven = _differing_scans(curves)
            measures["spike"][uneven] = -1
            _drop_spikes(traces, recipe, NsVth, fit, measures)
            checks.check_noise(traces, measures)
            uneven |= checks.check_shape(traces, measures, not (recipe.by_slopes or recipe.bounds), uneven)
            checks.check_maximum(traces, fit.x, measures, uneven)
            if parameters and not recipe.by_slopes:
                checks.check_parameters(traces, fit.x, measures, NsVth, uneven)
        if parameters and recipe.assumes_exact_voltage:
            _check_voltage_noise(traces, fit.x, measures, uneven)
    traces.report.note(~fit.converged, APPROXIMATE, NOT_CONVERGED)
    return Analysis(fit.x, measures, uneven)


class KeyPoints(NamedTuple):
    """What curves show, for uses other than their own parameters."""

    values: Floats  # Rows of Isc, Voc, Imp, Vmp and Pmp.
    uneven: np.ndarray  # Whether a curve has a step or a misfit.
    x: Floats  # The parameters of one diode, or NaN where that does not fit the curve well.
    errors: Floats  # Their standard errors.


def measured_key_points(curves: Collected) -> KeyPoints:
    """Find each curve's key points.

    Where a diode fits a curve well, Isc and the maximum are the fit's, which is less affected by the noise
    and the spacing of the points.
    """
    traces, found = curves.traces, curves.traces.found
    too_few = found["distinct"] < _FEWEST_POINTS
    before = traces.report.copy()
    traces.report.note(too_few, FAILED, "too few points")
    x, measures, uneven = analyse(curves, Recipe(), np.full(len(too_few), np.nan), parameters=False)
    traces.report.restore(before, too_few)
    points = np.array([found[name] for name in KEY_POINTS[:5]])
    smooth = ~uneven & (traces.report.level == OK) & ~too_few
    with np.errstate(all="ignore"):
        i_sc = x[:, PHOTOCURRENT] / (1 + x[:, R_S] * x[:, SHUNT_CONDUCTANCE])
        modelled = [
            i_sc,
            found["v_oc"],
            measures["p_mp"] / measures["v_mp"],
            measures["v_mp"],
            measures["p_mp"],
        ]
    values = np.where(smooth & ~np.isnan(points), modelled, points)
    return KeyPoints(values, uneven & ~too_few, np.where(smooth[:, None], x, np.nan), measures.errors)
