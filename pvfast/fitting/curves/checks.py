"""What a curve's fit shows about the measurement, and about how far its numbers can be trusted.

Limits marked "empirical" were set on simulated shade and noise, so that under 1% of clean curves are flagged.
`pvfast.kernels.measurements.diagnosis` defines the measures that they apply to.
"""

import numpy as np

from pvfast.fitting.curves.traces import CURVE_GRAIN, DARK_ADVICE, Traces
from pvfast.fitting.driver import Fit
from pvfast.fitting.report import FAILED, OK, SUSPECT
from pvfast.kernels.measurements import diagnosis
from pvfast.kernels.measurements.curve_models import (
    DEVICES,
    INVERSE_NNSVTH,
    INVERSE_NNSVTH_2,
    LOG_I_O,
    PHOTOCURRENT,
    R_S,
    SETTINGS,
    SHUNT_CONDUCTANCE,
)
from pvfast.prediction.solving import KEY_POINTS
from pvfast.runtime import batch
from pvfast.runtime.text import listed
from pvfast.simd.aliases import Floats
from pvfast.simd.lanes import WIDE

# A curve that is only noise.
_NOISE_PEAK = 6.0  # Standard deviations. Gaussian noise exceeds this in one point of a billion.
_MAX_DARK_GENERATION = 0.2  # Of the largest current drawn. A curve that generates more was illuminated.
_MAX_UNEXPLAINED = 0.5  # RMSE over the current's standard deviation, which is an R² of 0.75.
_MAX_SCATTER = 0.15  # Of the current. Empirical.

# Noise in the voltage shows as scatter on the steep part only, without a systematic misfit. Empirical.
_VOLTAGE_SCATTER, _VOLTAGE_MISFIT = 2.0, 1.5  # Times the current's noise, and times the roughness.
_SORTING_ZIGZAG = 3.5  # Standard deviations of the voltage: the dips that sorting by a noisy voltage makes.

# Steps and misfits, as fractions of the curve's size. Empirical.
_DEEP_STEP, _DEEP_STEP_NOISES = 0.02, 7.0  # A dip this deep, and this many times the noise, is a step.
# A shallower one is, if the model misses the curve too.
_STEP, _NOISY_STEP, _STEP_NOISES = 0.003, 0.0075, 1.5
_MISFIT, _LARGE_MISFIT = 0.0008, 0.006
# The misfit is the root of a mean of n products of neighbouring residuals. For white noise that mean has a
# standard deviation of σ²/√n, so this many times σ/n^¼ is 3.6 of those.
_CHANCE_MISFIT = 1.9
# For white noise, RMSE over scatter is 1 ± about 1/√n. Above 1.2 + 2/√n the residuals are systematic.
_SYSTEMATIC, _SYSTEMATIC_ERRORS = 1.2, 2.0
_MAX_RMSE = 0.02  # Of the current: several times the noise of a field tracer.
_QUIET_VOLTAGE = 1e-3  # Of Voc. More noise than this in the voltage explains a large RMSE.

# The maximum power point.
_KNEE = 0.03  # Of Isc. At the maximum the diode carries about 5%, so a curve with less has stopped before it.
_MAX_POWER_ERROR = 0.02  # About the uncertainty of a laboratory's measurement of Pmp.
_UNDETERMINED_POWER = _MAX_POWER_ERROR / 4  # The relative standard error that makes such an error possible.
SIGNIFICANT = 3.0  # Standard deviations.

# The parameters. A standard error is too large if it is this share of Voc/Isc for Rs, or of Isc/Voc for
# 1/Rsh, because that spans the range from a good device to a faulty one.
_UNDETERMINED_RESISTANCE = 0.05
# A whole, quiet curve is suspect only from this many times that, or `_UNDETERMINED_DIODE`.
_SUSPECT_SPREAD = 2.0
# No device has an ideality outside the first range, where 5 is that of a triple junction. Without a cell
# count, the second range applies to Voc/nNsVth, which is 15 to 45 in real devices at room temperature.
_IDEALITIES, _VOC_OVER_NNSVTH = (0.5, 7.0), (2.0, 90.0)
_MAX_CELL_VOLTS = 2.0  # A device with a lower Voc is one cell, so it has no bypass diode and no mismatch.

# Dark curves.
_DARK_MISFIT = 0.1  # The RMS relative error of the current. Empirical.
_UNDETERMINED_DIODE = 0.2  # The relative standard error of nNsVth at which ideality 1 and 2 overlap at 2.5σ.
_OFFSET_ERRORS, _OFFSET_OF_SCALE = 4.0, 0.1  # An offset is reported if it is significant and can matter.


class Measures:
    """``diagnosis.MEASURES`` of each fit, and the standard errors of its parameters and of Pmp."""

    def __init__(self, traces: Traces, x: Floats, objective: str, errors: bool = True) -> None:
        size = x.shape[1] - SETTINGS
        x[traces.report.failed] = np.nan
        tops = np.column_stack([traces.found["top_current"], traces.found["top_voltage"]])
        self.table = np.full((len(x), diagnosis.ERRORS + (size + 1) * errors), np.nan)
        self.diodes = 1 if size == DEVICES[1].parameters else 2
        kernel = diagnosis.diagnosis(self.diodes, objective)

        def work(start: int, stop: int) -> None:
            longest = (traces.spans[start:stop, 1] - traces.spans[start:stop, 0]).max(initial=0)
            room = np.zeros((diagnosis.WORK_ROWS, longest + WIDE))
            kernel(traces.data, traces.spans, x, tops, self.table, room, start, stop)

        batch.in_parallel(work, len(x), CURVE_GRAIN)
        if errors:
            self.errors, self.power_error = self.table[:, diagnosis.ERRORS : -1], self.table[:, -1]

    def __getitem__(self, name: str) -> Floats:
        return self.table[:, diagnosis.MEASURES.index(name)]


def _unexplained(measures: Measures) -> np.ndarray:
    return ~(measures["rmse"] < _MAX_UNEXPLAINED * measures["variation"])


def check_noise(traces: Traces, measures: Measures) -> None:
    """Fail the curves that are only noise, or that do not have a diode's shape."""
    report, scatter, top = traces.report, measures["scatter"], traces.found["top_current"]
    report.note(
        ~np.isfinite(measures["rmse"]),
        FAILED,
        "no model could be evaluated on these points; check their units",
    )
    dark = (top < _NOISE_PEAK * scatter) & (top < _MAX_DARK_GENERATION * traces.found["drawn"])
    report.note(dark, FAILED, f"the generated current is no larger than the noise; {DARK_ADVICE}")
    traces.features[dark, : len(KEY_POINTS)] = np.nan
    noise = _unexplained(measures) | (scatter > _MAX_SCATTER * np.fmax(top, measures["variation"]))
    report.note(noise, FAILED, f"the points are mostly noise, or do not have a diode's shape; {DARK_ADVICE}")


def has_noisy_voltage(measures: Measures) -> np.ndarray:
    """Return a mask of the curves whose steep part scatters far more than their flat part."""
    steep_scatter = measures["scatter"] > _VOLTAGE_SCATTER * measures["current_noise"]
    return steep_scatter & (measures["misfit"] < _VOLTAGE_MISFIT * measures["roughness"])


def check_shape(traces: Traces, measures: Measures, unconstrained: bool, flagged: np.ndarray) -> np.ndarray:
    """Flag and return the curves that no uniformly lit device gives, unless they are `flagged` already.

    Only an `unconstrained` fit is the best that a diode can do, so only its misfit is blamed on the curve.
    """
    report, top, voltage = traces.report, traces.found["top_current"], traces.found["top_voltage"]
    noise, misfit, rmse, count = measures["roughness"], measures["misfit"], measures["rmse"], traces.lengths
    zigzag = np.where(has_noisy_voltage(measures), _SORTING_ZIGZAG * measures["voltage_noise"] / voltage, 0.0)
    dip, knee_dip = measures["dent"] - zigzag, measures["knee_dent"] - zigzag
    from_noise = _CHANCE_MISFIT * noise / count**0.25  # The misfit expected from noise alone.
    systematic = rmse > measures["scatter"] * (_SYSTEMATIC + _SYSTEMATIC_ERRORS / np.sqrt(count))
    missed = (misfit > _MISFIT) & ((misfit > from_noise) | systematic) & unconstrained & ~flagged
    deep = dip > np.maximum(_DEEP_STEP, _DEEP_STEP_NOISES * noise)
    shallow = knee_dip > np.maximum(np.where(systematic, _STEP, _NOISY_STEP), _STEP_NOISES * noise)
    step = (deep | (missed & shallow)) & ~flagged
    bent, cell = (
        ~step & missed & (misfit > _LARGE_MISFIT),
        np.fmin(traces.found["v_oc"], voltage) < _MAX_CELL_VOLTS,
    )
    missing = "the model misses the points by far more than their noise"
    for rows, finding in (
        (step & ~cell, "the curve has a step, as from shade, a bypass diode or changing irradiance"),
        (step & cell, "the curve has a kink, as from a contact barrier or changing irradiance"),
        (bent & ~cell, f"{missing}; check for shade or mismatch"),
        (
            bent & cell,
            f"{missing}; the cell may need two diodes, or have a photocurrent that depends on voltage",
        ),
    ):
        report.note(rows, SUSPECT, finding)
    rough = (rmse > _MAX_RMSE * top) & (measures["voltage_noise"] < _QUIET_VOLTAGE * voltage)
    report.note(
        rough & ~(step | bent | flagged),
        SUSPECT,
        lambda k: f"the RMSE is {rmse[k] / top[k]:.1%} of Isc, over {_MAX_RMSE:.0%}; check the measurement",
    )
    return step | bent


def check_maximum(traces: Traces, x: Floats, measures: Measures, uneven: np.ndarray) -> None:
    """Blank a measured maximum that was not traced. Flag a model's that is undetermined or off the points."""
    report, found, traced_power = traces.report, traces.found, measures["p_traced"]
    v_last, i_last = traces.data[:, traces.spans[:, 1] - 1]
    through_diodes = x[:, PHOTOCURRENT] - i_last - (v_last + i_last * x[:, R_S]) * x[:, SHUNT_CONDUCTANCE]
    no_knee = through_diodes < _KNEE * found["top_current"]
    report.note(no_knee, SUSPECT, "the curve stops before its knee, so the diode is not determined")
    undetermined = ~(measures.power_error < _UNDETERMINED_POWER * measures["p_mp"])
    undetermined |= found["distinct"] < 2 * x.shape[1]  # Too few points to trust a standard error.
    untraced = (found["at_end"] == 1) | (~uneven & (traced_power < (1 - _MAX_POWER_ERROR) * measures["p_mp"]))
    report.note(untraced, OK, "the maximum was not traced, so the measured p_mp is NaN")
    report.note(
        untraced & undetermined & ~no_knee, SUSPECT, "the points do not determine the model's maximum"
    )
    excess = abs(traced_power - found["p_mp"]) - SIGNIFICANT * measures["scatter"] * found["v_mp"]
    report.note(
        ~uneven & (excess > _MAX_POWER_ERROR * found["p_mp"]),
        SUSPECT,
        lambda k: (
            "the model's maximum differs from the measured one by "
            f"{traced_power[k] / found['p_mp'][k] - 1:+.1%}"
        ),
    )
    traces.features[untraced, KEY_POINTS.index("i_mp") : len(KEY_POINTS)] = np.nan


def _note_undetermined(traces: Traces, x: Floats, measures: Measures, sound: np.ndarray) -> None:
    errors, ohms = measures.errors, traces.found["top_voltage"] / traces.found["top_current"]
    spreads = {
        "resistance_series": errors[:, R_S] / ohms / _UNDETERMINED_RESISTANCE,
        "resistance_shunt": errors[:, SHUNT_CONDUCTANCE] * ohms / _UNDETERMINED_RESISTANCE,
        "nNsVth": errors[:, INVERSE_NNSVTH] / x[:, INVERSE_NNSVTH] / _UNDETERMINED_DIODE,
    }
    if measures.diodes == 2:
        spreads["nNsVth_2"] = errors[:, INVERSE_NNSVTH_2] / x[:, INVERSE_NNSVTH_2] / _UNDETERMINED_DIODE
    sizes = np.array(list(spreads.values()))
    poor = np.isnan(traces.found["v_oc"]) | (measures["rmse"] > _MAX_RMSE * traces.found["top_current"])
    unknown, limit = sizes > 1, np.where(poor, 1, _SUSPECT_SPREAD)
    # Two diodes seldom are each determined, though their sum is. So for them this is only a remark.
    flagged = sound & (sizes[: 3 if measures.diodes == 1 else 2] > limit).any(axis=0)

    def message(k: int) -> str:
        names = [name for name, own in zip(spreads, unknown[:, k], strict=True) if own]
        return f"the points do not determine {listed(names, 'or')}; see the standard errors"

    kinds = 2 ** np.arange(len(unknown)) @ unknown
    traces.report.note(flagged, SUSPECT, message, kinds)
    traces.report.note(sound & ~flagged & (kinds > 0), OK, message, kinds)


def check_parameters(
    traces: Traces, x: Floats, measures: Measures, NsVth: Floats, uneven: np.ndarray
) -> None:
    """Flag the parameters that the points do not determine, and those that no device has."""
    report, sound = traces.report, ~uneven
    _note_undetermined(traces, x, measures, sound)
    reason = "the curve stops well before Voc, so resistance_series and nNsVth rest on its knee alone"
    report.note(sound & np.isnan(traces.found["v_oc"]), OK, reason)
    ideality, steepness = 1 / (x[:, INVERSE_NNSVTH] * NsVth), np.log(x[:, PHOTOCURRENT]) - x[:, LOG_I_O]
    impossible = sound & ((ideality < _IDEALITIES[0]) | (ideality > _IDEALITIES[1]))
    report.note(
        impossible,
        SUSPECT,
        lambda k: (
            f"no cell has an ideality of {ideality[k]:.2g}; check cells_in_series, "
            "modules_in_series and the units"
        ),
    )
    report.note(
        sound & ~impossible & ((steepness < _VOC_OVER_NNSVTH[0]) | (steepness > _VOC_OVER_NNSVTH[1])),
        SUSPECT,
        lambda k: f"Voc is {steepness[k]:.2g} times nNsVth, which no cell has; check the measurement",
    )


def check_dark(traces: Traces, fit: Fit, measures: Measures) -> None:
    """Check the fits of dark curves. Their photocurrent stood for the meter's offset, so set it to zero."""
    report, offset, scale = traces.report, fit.x[:, PHOTOCURRENT].copy(), fit.x[:, -SETTINGS]
    error = np.sqrt(fit.cost / traces.lengths)
    report.note(_unexplained(measures), FAILED, "the points do not have a diode's shape")
    report.note(
        error > _DARK_MISFIT,
        SUSPECT,
        lambda k: f"the model misses the current by {error[k]:.0%}; try two diodes",
    )
    undetermined = ~(measures.errors[:, INVERSE_NNSVTH] < _UNDETERMINED_DIODE * fit.x[:, INVERSE_NNSVTH])
    report.note(undetermined & (measures.diodes == 1), SUSPECT, "the points do not determine the diode")
    report.note(
        abs(offset) > np.maximum(_OFFSET_ERRORS * measures.errors[:, PHOTOCURRENT], _OFFSET_OF_SCALE * scale),
        OK,
        lambda k: f"{offset[k]:.3g} A at 0 V is taken as the meter's offset",
    )
    fit.x[:, PHOTOCURRENT] = measures.errors[:, PHOTOCURRENT] = 0.0
