"""Model parameters from measured curves, one set for each curve."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from pvfast.fitting.curve_search import Bounds, check_bounds, search
from pvfast.fitting.report import APPROXIMATE, FAILED, NOT_CONVERGED, SUSPECT
from pvfast.fitting.traces import CURVE_GRAIN, Traces, collect
from pvfast.kernels.constants import VOLTS_PER_KELVIN, ZERO_CELSIUS
from pvfast.kernels.measurements import diagnosis, slopes
from pvfast.kernels.measurements.curve_models import MODELS
from pvfast.prediction.solving import FIVE, KEY_POINTS
from pvfast.runtime import batch
from pvfast.runtime.arguments import choose, is_instance
from pvfast.runtime.batch import Floats
from pvfast.simd.lanes import LANES
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.groups import CURVE_KEYS

SEVEN = (*FIVE, "saturation_current_2", "nNsVth_2")

# As fractions of the curve's top current.
_STEP = 0.02  # A dent this deep, and clear of the noise, is a step.
_MISFIT = 0.02  # An RMSE this large is no diode's curve.
_KNEE = 0.03  # With less than this through the diodes, the curve never reached its knee.


def _by_slopes(traces: Traces, diodes: int, per_ideality: Floats) -> Floats:
    report = traces.report
    report.note(np.isnan(per_ideality), FAILED, "method slopes needs cells_in_series and temp_cell")
    short = np.isnan(traces.found["i_sc"]) | np.isnan(traces.found["v_oc"])
    report.note(short, FAILED, "method slopes needs a curve that comes near both axes")
    ends = np.full((len(per_ideality), 4), np.nan)
    batch.in_parallel(
        functools.partial(slopes.end_slopes, traces.data, traces.spans, ends), len(ends), CURVE_GRAIN
    )
    light, saturation, series, leak, met = batch.evaluate(
        slopes.FROM_SLOPES, [*ends.T, per_ideality, diodes - 1.0]
    )
    report.note(
        ~((saturation > 0) & (series >= 0) & (light > 0)), FAILED, "the slopes at the ends fit no diode"
    )
    report.note(met == 0, APPROXIMATE, "the slopes need a negative resistance; this is the nearest model")
    with np.errstate(all="ignore"):
        first = [light, np.log(saturation), series, leak, 1 / per_ideality]
        second = [first[1], first[4] / slopes.SECOND_IDEALITY] if diodes == 2 else []
    return np.column_stack([*first, *second, np.zeros(len(light))])


def diagnose(traces: Traces, x: Floats) -> tuple[dict[str, Floats], Floats]:
    """Return the measures of each fit and its parameters' standard errors, and report what they show."""
    report, size = traces.report, x.shape[1] - 1
    x[report.failed] = np.nan
    tops = np.column_stack([traces.found["top_current"], traces.found["top_voltage"]])
    out = np.full((len(x), diagnosis.ERRORS + size), np.nan)
    kernel = diagnosis.diagnosis(1 if size == 5 else 2)

    def work(start: int, stop: int) -> None:
        room = np.empty(np.diff(traces.spans[start:stop]).max(initial=0) + LANES)
        kernel(traces.data, traces.spans, x, tops, out, room, start, stop)

    batch.in_parallel(work, len(x), CURVE_GRAIN)
    measures = dict(zip(diagnosis.MEASURES, out.T, strict=False))
    rmse, scatter, top = measures["rmse"], measures["scatter"], tops[:, 0]
    report.note(~np.isfinite(rmse), FAILED, "no model could be evaluated on these points; check their units")
    noise = ~(rmse < 0.5 * measures["variation"]) | (scatter > 0.15 * np.fmax(top, measures["variation"]))
    report.note(noise, FAILED, "the points are mostly noise, or show no diode's curve")
    step = measures["dent"] > np.maximum(_STEP, 7 * scatter / top)
    report.note(step, SUSPECT, "the curve has a step, as from shade, a bypass diode or changing light")
    report.note(
        ~step & (rmse > _MISFIT * top), SUSPECT, "the RMSE is over 2% of the current; check the curve"
    )
    with np.errstate(all="ignore"):
        last = traces.data[:, traces.spans[:, 1] - 1]
        through_diodes = x[:, 0] - last[1] - (last[0] + last[1] * x[:, 2]) * x[:, 3]
    reason = "the curve stops short of its knee, so the diode is not determined"
    report.note(through_diodes < _KNEE * top, SUSPECT, reason)
    return measures, out[:, diagnosis.ERRORS :]


def _columns(x: Floats, errors: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Return the parameters and their standard errors, as users know them."""
    values, spreads = {}, {}
    with np.errstate(all="ignore"):
        for name, fitted, error in zip(SEVEN, x.T, errors.T, strict=False):
            if name.startswith("saturation"):
                values[name], slope = np.exp(fitted), np.exp(fitted)
            elif name in ("photocurrent", "resistance_series"):
                values[name], slope = fitted, 1.0
            else:
                values[name], slope = 1 / abs(fitted), 1 / fitted**2
            spreads[f"{name}_stderr"] = np.where(np.isinf(slope), np.inf, error * slope)
    return values, spreads


def fit_curves(
    curves: pd.DataFrame,
    diodes: int = 1,
    method: str = "least_squares",
    objective: str = "current",
    bounds: Bounds = None,
) -> pd.DataFrame:
    """Fit the diode equation to each measured curve of a table.

    Parameters
    ----------
    curves : pandas.DataFrame
        A row for each point: ``v`` [V] and ``i`` [A], generated current positive, and optionally
        ``curve``, ``module``, ``irradiance`` [W/m²], ``temp_cell`` [°C] and ``cells_in_series``.
        Points may be in any order, repeated or NaN. A Dask DataFrame gives one.
    diodes : {1, 2}
        The number of diodes.
    method : {"least_squares", "slopes"}
        "slopes" is explicit, with the idealities fixed; it needs the cells and the temperature.
    objective : {"current", "implicit"}
        Minimise, and report, the error of the solved current or the residual of the equation.
    bounds : dict, optional
        ``(low, high)`` by the name of a fitted column, ``ideality`` and ``ideality_2`` included.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``curve``: the solvers' five parameters (with two diodes, ``saturation_current_2``
        and ``nNsVth_2`` too), ``ideality``, ``rmse`` [A], ``are`` [%], each parameter's ``_stderr``,
        the measured ``i_sc``, ``v_oc``, ``i_mp``, ``v_mp`` and ``p_mp``, ``status`` and ``message``.
    """
    diodes = choose(diodes, MODELS, "number of diodes")
    method = choose(method, ("least_squares", "slopes"), "method")
    implicit = choose(objective, ("current", "implicit"), "objective") == "implicit"
    limits = check_bounds(bounds, diodes)
    if limits and method == "slopes":
        raise ValueError("method 'slopes' is explicit, so it takes no bounds")
    if is_instance(curves, "dask.dataframe", "DataFrame"):
        from pvfast.runtime import chunked

        fit_part = functools.partial(
            fit_curves, diodes=diodes, method=method, objective=objective, bounds=bounds
        )
        return chunked.map_table(fit_part, curves, "curve")
    curves = as_table(curves, "curves")
    if method == "slopes" or any(name.startswith("ideality") for name in limits):
        require_columns(curves, ("cells_in_series", "temp_cell"), "the curve table", "They fix the ideality.")
    traces = collect(curves, CURVE_KEYS, MODELS[diodes].parameters + 1)
    about, report = traces.about, traces.report
    per_ideality = (
        numbers(about, "cells_in_series") * (numbers(about, "temp_cell") + ZERO_CELSIUS) * VOLTS_PER_KELVIN
    )
    per_ideality = np.where(per_ideality > 0, per_ideality, np.nan)

    converged: Any = True
    if method == "slopes":
        x = _by_slopes(traces, diodes, per_ideality)
        x[:, -1] = implicit
    else:
        x, _, converged = search(traces, diodes, implicit, limits, per_ideality)
    measures, errors = diagnose(traces, x)
    report.note(np.broadcast_to(~np.asarray(converged), len(x)), APPROXIMATE, NOT_CONVERGED)
    values, spreads = _columns(x, errors if method == "least_squares" else errors * np.nan)
    for name in ("nNsVth", "nNsVth_2")[:diodes]:
        values[name.replace("nNsVth", "ideality")] = values[name] / per_ideality
    fitted = values | {"rmse": measures["rmse"], "are": measures["are"]} | spreads
    columns = {name: about[name].array for name in about.columns if name != "curve"}
    columns |= {name: np.where(report.failed, np.nan, value) for name, value in fitted.items()}
    columns |= {name: traces.found[name] for name in KEY_POINTS} | report.columns()
    index = pd.Index(about["curve"]) if "curve" in about.columns else pd.RangeIndex(len(about), name="curve")
    return pd.DataFrame(columns, index=index)
