"""The starting values and the bounds of the least-squares fit of a curve."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pvfast.fitting.curves.traces import Traces
from pvfast.fitting.driver import Fit, minimise
from pvfast.fitting.report import FAILED, OK
from pvfast.kernels.laws.law import LEAST_LOG
from pvfast.kernels.measurements import curve_models as m
from pvfast.simd.aliases import Floats

# Each result column that can be bounded: the parameter that it sets, and how.
_LOG, _SAME, _INVERSE, _IDEALITY = range(4)
_BOUNDED = {
    "photocurrent": (m.PHOTOCURRENT, _SAME),
    "saturation_current": (m.LOG_I_O, _LOG),
    "resistance_series": (m.R_S, _SAME),
    "resistance_shunt": (m.SHUNT_CONDUCTANCE, _INVERSE),
    "nNsVth": (m.INVERSE_NNSVTH, _INVERSE),
    "ideality": (m.INVERSE_NNSVTH, _IDEALITY),
    "saturation_current_2": (m.LOG_I_O_2, _LOG),
    "nNsVth_2": (m.INVERSE_NNSVTH_2, _INVERSE),
    "ideality_2": (m.INVERSE_NNSVTH_2, _IDEALITY),
}
# "Steepness" is a curve's highest voltage over nNsVth. Real devices have 15 to 35.
_STEEPNESS = (0.5, 500.0)  # Its bounds. Above 700, I0 would underflow.
# A fit is tried again from other starts if its steepness is outside this range, or if its RMSE is over this
# share of the current, which is more than a tracer's noise.
_USUAL_STEEPNESS, _POOR_FIT = (4, 60), 0.005
# Those starts span real devices: the steepness, and the shares of Voc that Rs drops and of Isc that Rsh
# takes.
_START_STEEPNESS, _START_SERIES, _START_SHUNT = (8.0, 25.0), (0.01, 0.3), 0.01
# Two diodes have idealities of 1 to 2. Without a cell count, the best single diode is taken to have this one.
_MIDDLE_IDEALITY = 1.4
# If the single diode's is outside 1 to 2, the range is widened to this factor below it, or this one above.
_WIDER_BELOW, _WIDER_ABOVE = 1.25, 1.5
_DIODES_SWAPPED = [
    m.PHOTOCURRENT, m.LOG_I_O_2, m.R_S, m.SHUNT_CONDUCTANCE, m.INVERSE_NNSVTH_2, m.LOG_I_O, m.INVERSE_NNSVTH,
]  # fmt: skip
# Starts for two diodes: the single diode's ideality over each one's, and the second's share of current at
# Voc.
_SPLITS = (
    (1.0, 0.5, 1e-6), (1.05, 0.5, 0.03), (1.15, 0.7, 0.2),
    (1.5, 0.85, 0.5), (2.0, 0.95, 0.9), (1.3, 0.4, 0.05),
)  # fmt: skip

Bounds = Mapping[str, tuple[float | None, float | None]] | None


class Objective(NamedTuple):
    """One of ``curve_models.OBJECTIVES``, and a row of its settings for each curve."""

    name: str
    settings: Floats


def of_current(curves: int, implicit: bool = False) -> Objective:
    """Return the objective of the solved current, or of the equation's residual."""
    return Objective("current", np.tile([float(implicit), 0.0], (curves, 1)))


def check_bounds(bounds: Bounds, diodes: int) -> dict[str, tuple[float, float]]:
    """Return the user's bounds as pairs of floats."""
    if bounds is not None and not isinstance(bounds, Mapping):
        raise ValueError("bounds must map result columns to (low, high)")
    names = [name for name in _BOUNDED if diodes == 2 or not name.endswith("_2")]
    checked = {}
    for name, pair in (bounds or {}).items():
        if name not in names:
            raise ValueError(f"{name!r} cannot be bounded; choose from {', '.join(names)}")
        try:
            low, high = (
                float(default if x is None else x) for x, default in zip(pair, (0, np.inf), strict=True)
            )
        except (TypeError, ValueError):
            raise ValueError(f"the bounds of {name} must be (low, high), not {pair!r}") from None
        if not (low <= high and low < np.inf and (high > 0 or (high == 0 and name == "resistance_series"))):
            raise ValueError(f"the bounds of {name}, {pair!r}, leave no physical value")
        checked[name] = (max(low, 0.0), high)
    return checked


def box(traces: Traces, bounds: dict[str, Any], NsVth: Floats) -> tuple[Floats, Floats]:
    """Return the bounds of all seven parameters. Those of nNsVth are NaN unless the user gave them."""
    low = np.tile([0.0, LEAST_LOG, 0.0, 0.0, np.nan, LEAST_LOG, np.nan], (len(NsVth), 1))
    high = np.where(np.isnan(low), np.nan, np.inf)
    for name, pair in bounds.items():
        parameter, kind = _BOUNDED[name]
        if kind == _IDEALITY:
            traces.report.note(
                np.isnan(NsVth), FAILED, f"bounds on {name} need cells_in_series and temp_cell"
            )
        ends = np.array(pair)[:, None] * (NsVth if kind == _IDEALITY else 1.0)
        with np.errstate(divide="ignore"):
            least, most = np.log(ends) if kind == _LOG else ends if kind == _SAME else 1 / ends[::-1]
        low[:, parameter], high[:, parameter] = (
            np.fmax(low[:, parameter], least),
            np.fmin(high[:, parameter], most),
        )
    traces.report.note(
        (low > high).any(axis=1), FAILED, "the bounds on the ideality and on nNsVth exclude each other"
    )
    return low, high


def _with_inverse_nNsVth(x: Floats, inverse_nNsVth: Floats, voltage: Floats) -> Floats:
    """Change nNsVth, and adjust I0 to keep the diode's current at `voltage`."""
    x = x.copy()
    x[:, m.LOG_I_O] += (x[:, m.INVERSE_NNSVTH] - inverse_nNsVth) * voltage
    x[:, m.INVERSE_NNSVTH] = inverse_nNsVth
    return x


def run(
    traces: Traces, rows: Any, starts: list[Floats], low: Floats, high: Floats, objective: Objective
) -> Fit:
    """Fit some rows' curves from each start, and keep the best result of each."""
    x = np.stack([np.column_stack([start[rows], objective.settings[rows]]) for start in starts], axis=1)
    spans, size = np.where(traces.report.failed[:, None], 0, traces.spans)[rows], starts[0].shape[1]
    model = m.curve_model(1 if size == 5 else 2, objective.name)
    return minimise(model, traces.data, spans, x, low[rows, None, :size], high[rows, None, :size]).best()


def _one_diode(traces: Traces, low: Floats, high: Floats, objective: Objective) -> Fit:
    current, voltage = traces.found["top_current"], traces.found["top_voltage"]
    low, high = low[:, :5], high[:, :5]
    high[:, m.INVERSE_NNSVTH] = np.fmax(
        np.fmin(high[:, m.INVERSE_NNSVTH], _STEEPNESS[1] / voltage), low[:, m.INVERSE_NNSVTH]
    )
    low[:, m.INVERSE_NNSVTH] = np.fmin(
        np.fmax(low[:, m.INVERSE_NNSVTH], _STEEPNESS[0] / voltage), high[:, m.INVERSE_NNSVTH]
    )

    def inside(x: Floats, inverse_nNsVth: Floats) -> Floats:
        return _with_inverse_nNsVth(
            x, np.clip(inverse_nNsVth, low[:, m.INVERSE_NNSVTH], high[:, m.INVERSE_NNSVTH]), voltage
        )

    fit = run(
        traces, slice(None), [inside(traces.guess, traces.guess[:, m.INVERSE_NNSVTH])], low, high, objective
    )
    steepness = fit.x[:, m.INVERSE_NNSVTH] * voltage
    smooth = fit.cost < (_POOR_FIT * current) ** 2 * traces.lengths
    smooth &= objective.name != "dark"  # Its first start is too rough to rely on.
    poor = ~traces.report.failed & ~(
        fit.converged & smooth & (steepness > _USUAL_STEEPNESS[0]) & (steepness < _USUAL_STEEPNESS[1])
    )
    if poor.any():
        starts = [fit.x[:, :5]]
        for steep, drop in itertools.product(_START_STEEPNESS, _START_SERIES):
            plain = [
                objective.settings[:, 1] if objective.name == "dark" else current,
                np.log(current) - steep,
                drop * voltage / current,
                traces.guess[:, m.SHUNT_CONDUCTANCE]
                if objective.name == "dark"
                else _START_SHUNT * current / voltage,
                steep / voltage,
            ]
            starts.append(inside(np.column_stack(plain), steep / voltage))
        fit.put(poor, run(traces, poor, starts, low, high, objective))
    return fit


def _two_diodes(traces: Traces, low: Floats, high: Floats, NsVth: Floats, objective: Objective) -> Fit:
    """Split the best single diode in several ways, and keep the best result."""
    free_low, free_high = box(traces, {}, NsVth)
    free_low[:, m.PHOTOCURRENT] = np.minimum(low[:, m.PHOTOCURRENT], 0.0)
    first_objective = of_current(len(low)) if objective.name == "current" else objective
    single = _one_diode(traces, free_low, free_high, first_objective).x[:, :5]
    voltage, inverse_nNsVth = traces.found["top_voltage"], single[:, m.INVERSE_NNSVTH]
    # Idealities run from 1 to 2, or around the single diode's where that is unknown or outside.
    unit = np.where(np.isnan(NsVth), _MIDDLE_IDEALITY * inverse_nNsVth, 1 / NsVth)
    steepest = np.where(inverse_nNsVth > unit, _WIDER_BELOW * inverse_nNsVth, unit)
    gentlest = np.where(inverse_nNsVth < unit / 2, inverse_nNsVth / _WIDER_ABOVE, unit / 2)
    for k in (m.INVERSE_NNSVTH, m.INVERSE_NNSVTH_2):
        low[:, k] = np.where(np.isnan(low[:, k]), gentlest, low[:, k])
        high[:, k] = np.where(np.isnan(high[:, k]), steepest, high[:, k])

    starts = []
    for first, second, share in _SPLITS:
        one, two = (
            _with_inverse_nNsVth(single, np.clip(factor * inverse_nNsVth, low[:, k], high[:, k]), voltage)
            for factor, k in ((first, m.INVERSE_NNSVTH), (second, m.INVERSE_NNSVTH_2))
        )
        one[:, m.LOG_I_O] += np.log1p(-share)
        starts.append(np.column_stack([one, two[:, m.LOG_I_O] + np.log(share), two[:, m.INVERSE_NNSVTH]]))
    fit = run(traces, slice(None), starts, low, high, objective)
    # The first diode is the steeper one, where the bounds allow.
    swapped = fit.x[:, _DIODES_SWAPPED]
    swap = (swapped[:, m.INVERSE_NNSVTH] > fit.x[:, m.INVERSE_NNSVTH]) & (
        (swapped >= low) & (swapped <= high)
    ).all(axis=1)
    fit.x[swap, : len(_DIODES_SWAPPED)] = swapped[swap]
    for name, k in (("nNsVth", m.INVERSE_NNSVTH), ("nNsVth_2", m.INVERSE_NNSVTH_2)):
        on_bound = (low[:, k] < high[:, k]) & ((fit.x[:, k] <= low[:, k]) | (fit.x[:, k] >= high[:, k]))
        traces.report.note(
            on_bound, OK, f"{name} is set by its bound and not by the points; see bounds= (--bound)"
        )
    return fit


def search(
    traces: Traces, diodes: int, objective: Objective, low: Floats, high: Floats, NsVth: Floats
) -> Fit:
    """Fit every curve that has not failed. `NsVth` is Ns·kT/q, or NaN. Unset bounds are filled in."""
    with np.errstate(all="ignore"):
        if diodes == 1:
            return _one_diode(traces, low, high, objective)
        return _two_diodes(traces, low, high, NsVth, objective)
