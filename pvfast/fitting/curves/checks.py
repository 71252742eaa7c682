"""What a curve's fit shows about the curve, and about how far its numbers can be trusted."""

import numpy as np

from pvfast.fitting.curves.traces import CURVE_GRAIN, DARK_ADVICE, Traces
from pvfast.fitting.driver import Fit
from pvfast.fitting.report import FAILED, OK, SUSPECT
from pvfast.kernels.measurements import diagnosis
from pvfast.kernels.measurements.curve_models import (
    INVERSE_NNSVTH,
    PHOTOCURRENT,
    R_S,
    SETTINGS,
    SHUNT_CONDUCTANCE,
)
from pvfast.prediction.solving import KEY_POINTS
from pvfast.runtime import batch
from pvfast.runtime.batch import Floats
from pvfast.simd.lanes import LANES

# As fractions of the curve's own size.
_DEEP_DENT, _DENT = 0.02, 0.003  # The first is a step by itself; the second, if the model misses too.
_MISFIT, _LARGE_MISFIT = 0.0008, 0.006
_KNEE = 0.03  # With less than this through the diodes, the curve never reached its knee.
_DARK_MISFIT = 0.1  # The RMS relative error of a dark current.
_POWER = 0.02  # A maximum that is off by this is wrong.
_UNSURE_POWER = 0.005  # The standard error from which a maximum that was not traced is not determined.


class Measures:
    """``diagnosis.MEASURES`` of each fit, and the standard errors of its parameters and of Pmp."""

    def __init__(self, traces: Traces, x: Floats, objective: str, errors: bool = True) -> None:
        size = x.shape[1] - SETTINGS
        x[traces.report.failed] = np.nan
        tops = np.column_stack([traces.found["top_current"], traces.found["top_voltage"]])
        self.table = np.full((len(x), diagnosis.ERRORS + (size + 1) * errors), np.nan)
        kernel = diagnosis.diagnosis(1 if size == 5 else 2, objective)

        def work(start: int, stop: int) -> None:
            room = np.zeros((2, np.diff(traces.spans[start:stop]).max(initial=0) + 2 * LANES))
            kernel(traces.data, traces.spans, x, tops, self.table, room, start, stop)

        batch.in_parallel(work, len(x), CURVE_GRAIN)
        if errors:
            self.errors, self.power_error = self.table[:, diagnosis.ERRORS : -1], self.table[:, -1]

    def __getitem__(self, name: str) -> Floats:
        return self.table[:, diagnosis.MEASURES.index(name)]


def check_noise(traces: Traces, measures: Measures) -> None:
    """Fail the curves that show no diode."""
    report, rmse, scatter, top = (
        traces.report,
        measures["rmse"],
        measures["scatter"],
        traces.found["top_current"],
    )
    report.note(~np.isfinite(rmse), FAILED, "no model could be evaluated on these points; check their units")
    unlit = (top < 6 * scatter) & (top < 0.2 * traces.found["drawn"])
    report.note(unlit, FAILED, f"its power is only noise; {DARK_ADVICE}")
    traces.features[unlit, : len(KEY_POINTS)] = np.nan
    noise = ~(rmse < 0.5 * measures["variation"]) | (scatter > 0.15 * np.fmax(top, measures["variation"]))
    report.note(noise, FAILED, f"the points are mostly noise, or show no diode's curve; {DARK_ADVICE}")


def jitters(measures: Measures) -> np.ndarray:
    """Return a mask of the curves whose steep part scatters far more than their flat part, as V is noisy."""
    return (measures["scatter"] > 2 * measures["current_noise"]) & (
        measures["misfit"] < 1.5 * measures["roughness"]
    )


def check_shape(traces: Traces, measures: Measures, free: bool, known: np.ndarray) -> np.ndarray:
    """Flag the curves that no evenly lit device gives, if they are not `known`, and return them.

    A `free` model is the best there is, so it is the curve's fault if the model misses it.
    """
    top, voltage = traces.found["top_current"], traces.found["top_voltage"]
    noise, misfit, dent = measures["roughness"], measures["misfit"], measures["dent"]
    # Points sorted by a noisy voltage zigzag, and so dip under their hull.
    zigzag = np.where(jitters(measures), 3.5 * measures["voltage_noise"] / voltage, 0.0)
    dent, knee = dent - zigzag, measures["knee_dent"] - zigzag
    # What chance leaves of noise in the misfit; and sorting by a noisy voltage adds to it.
    chance = 1.9 * noise / np.diff(traces.spans)[:, 0] ** 0.25
    smooth = measures["rmse"] > measures["scatter"] * (1.2 + 2 / np.sqrt(np.diff(traces.spans)[:, 0]))
    missed = (misfit > _MISFIT) & ((misfit > chance) | smooth) & free & ~known
    step = (dent > np.maximum(_DEEP_DENT, 7 * noise)) | (
        missed & (knee > np.maximum(np.where(smooth, _DENT, 2.5 * _DENT), 1.5 * noise))
    )
    step &= ~known
    traces.report.note(step, SUSPECT, "the curve has a step, as from shade, a bypass diode or changing light")
    bent = ~step & missed & (misfit > _LARGE_MISFIT)
    reason = "the model misses the points by far more than their noise, as under shade or mismatch"
    traces.report.note(bent, SUSPECT, reason)
    rough = (
        ~(step | bent | known)
        & (measures["rmse"] > 0.02 * top)
        & (measures["voltage_noise"] < 1e-3 * voltage)
    )
    traces.report.note(rough, SUSPECT, "the RMSE is over 2% of the current; check the curve")
    return step | bent


def check_maximum(traces: Traces, x: Floats, measures: Measures, uneven: np.ndarray) -> None:
    """Blank a measured maximum that was not traced, and flag a model's that is unsure or off its points."""
    report, found = traces.report, traces.found
    last = traces.data[:, traces.spans[:, 1] - 1]
    through_diodes = x[:, PHOTOCURRENT] - last[1] - (last[0] + last[1] * x[:, R_S]) * x[:, SHUNT_CONDUCTANCE]
    kneeless = through_diodes < _KNEE * found["top_current"]
    report.note(kneeless, SUSPECT, "the curve stops short of its knee, so the diode is not determined")

    unsure = ~(measures.power_error < _UNSURE_POWER * measures["p_mp"]) | (found["distinct"] < 2 * x.shape[1])
    untraced = (found["at_end"] == 1) | (~uneven & (measures["p_traced"] < (1 - _POWER) * measures["p_mp"]))
    report.note(untraced, OK, "the maximum was not traced, so the measured p_mp is NaN")
    report.note(untraced & unsure & ~kneeless, SUSPECT, "the points do not determine the model's maximum")
    off = abs(measures["p_traced"] - found["p_mp"]) - 3 * measures["scatter"] * found["v_mp"]
    report.note(
        ~uneven & (off > _POWER * found["p_mp"]),
        SUSPECT,
        lambda k: (
            f"the model's maximum is {measures['p_traced'][k] / found['p_mp'][k] - 1:+.1%} off the points'"
        ),
    )
    traces.features[untraced, KEY_POINTS.index("i_mp") : len(KEY_POINTS)] = np.nan


def check_dark(traces: Traces, fit: Fit, measures: Measures) -> None:
    """Check the fits of dark curves, and take the meter's offset out of the photocurrent."""
    report, offset, floor = traces.report, fit.x[:, PHOTOCURRENT].copy(), fit.x[:, -SETTINGS]
    error = np.sqrt(fit.cost / np.diff(traces.spans)[:, 0])
    report.note(~(measures["rmse"] < 0.5 * measures["variation"]), FAILED, "the points show no diode's curve")
    report.note(
        error > _DARK_MISFIT, SUSPECT, lambda k: f"the current is off by {error[k]:.0%}; try two diodes"
    )
    unsure = ~(measures.errors[:, INVERSE_NNSVTH] < 0.2 * fit.x[:, INVERSE_NNSVTH])
    report.note(unsure & (fit.x.shape[1] == 5 + SETTINGS), SUSPECT, "the points do not determine the diode")
    report.note(
        abs(offset) > np.maximum(4 * measures.errors[:, PHOTOCURRENT], 0.1 * floor),
        OK,
        lambda k: f"{offset[k]:.3g} A at 0 V is taken as the meter's offset",
    )
    fit.x[:, PHOTOCURRENT] = measures.errors[:, PHOTOCURRENT] = 0.0
