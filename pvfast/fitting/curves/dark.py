"""Starting values for the fit of a dark curve, and the scale of its objective."""

import numpy as np

from pvfast.fitting.curves.search import Objective
from pvfast.fitting.curves.traces import Traces
from pvfast.fitting.report import FAILED
from pvfast.prediction.solving import KEY_POINTS
from pvfast.tables.runs import Runs, members

# As fractions of the highest voltage: the points that show the meter's offset, the shunt, and the noise.
_NEAR_ZERO, _OFF_ZERO, _BELOW_KNEE = 0.035, 0.05, 0.25
# For white noise, the median absolute second difference is 0.6745·√6·σ.
_NOISE_PER_SECOND_DIFFERENCE = 0.6
_SHUNT_QUANTILE = 0.1  # Of I/V, which is lowest where only the shunt conducts.
# The objective is logarithmic above the largest of these: times the noise, the shunt's largest current, and
# the curve's largest current. Below that, a relative error would only measure noise or rounding.
_SCALE_NOISES, _SCALE_OF_SHUNT, _SCALE_OF_CURRENT = 20.0, 0.05, 1e-13
# A current at 0 V is photocurrent, not an offset, if it exceeds this share of the largest plus so many σ.
_ILLUMINATED, _ILLUMINATED_NOISES = 0.02, 5.0
# A typical diode, to start from: the largest voltage over nNsVth, and the share of it that Rs takes.
_STEEPNESS, _SERIES_SHARE, _LOG_CURRENT_RATIO = 18.0, 0.1, 16.0


def prepare(traces: Traces) -> Objective:
    """Replace the curves' key points and starting values by those of dark curves. Return the objective."""
    owner, rows = members(traces.spans)
    runs, (v, i) = Runs(owner, len(traces.spans)), traces.data[:, rows]
    voltage, current = runs.reduce(np.maximum, v), traces.found["drawn"].copy()
    share = abs(v) / voltage[owner]
    offset = np.nan_to_num(runs.quantile(np.where(share < _NEAR_ZERO, i, np.nan)))
    # Well below the knee the curve is straight, so its second differences are noise.
    second_differences = np.where(share < _BELOW_KNEE, abs(np.roll(i, 1) - 2 * i + np.roll(i, -1)), np.nan)
    noise = _NOISE_PER_SECOND_DIFFERENCE * np.nan_to_num(runs.quantile(second_differences))
    conductance = np.where(share > _OFF_ZERO, abs((i - offset[owner]) / v), np.nan)
    shunt_conductance = runs.quantile(conductance, _SHUNT_QUANTILE)
    scale = np.fmax.reduce(
        [_SCALE_NOISES * noise, _SCALE_OF_SHUNT * shunt_conductance * voltage, _SCALE_OF_CURRENT * current]
    )
    traces.report.note(~(current * voltage > 0), FAILED, "the device draws no current at a forward voltage")
    traces.report.note(
        offset > _ILLUMINATED * current + _ILLUMINATED_NOISES * noise,
        FAILED,
        lambda k: f"the device generates {offset[k]:.3g} A at 0 V, so it is not dark",
    )
    traces.features[:, : len(KEY_POINTS)] = np.nan
    traces.found["top_current"][:], traces.found["top_voltage"][:] = current, voltage
    log_saturation, resistance_series = (
        np.log(current) - _LOG_CURRENT_RATIO,
        _SERIES_SHARE * voltage / current,
    )
    traces.guess[:] = np.column_stack(
        [offset, log_saturation, resistance_series, shunt_conductance, _STEEPNESS / voltage]
    )
    return Objective("dark", np.column_stack([scale, offset]))
