"""What the fit of a dark curve starts from, and the current below which it counts errors linearly."""

import numpy as np

from pvfast.fitting.curves.search import Objective
from pvfast.fitting.curves.traces import Traces
from pvfast.fitting.report import FAILED
from pvfast.prediction.solving import KEY_POINTS
from pvfast.tables.runs import Runs, members

_LIT = 0.02  # Of the current drawn: any more generated at 0 V is no meter's offset.


def prepare(traces: Traces) -> Objective:
    """Replace the features of lit curves by those of dark ones, and return their objective."""
    owner, rows = members(traces.spans)
    runs, (v, i) = Runs(owner, len(traces.spans)), traces.data[:, rows]
    voltage, current = runs.reduce(np.maximum, v), traces.found["drawn"].copy()
    share = abs(v) / voltage[owner]
    offset = np.nan_to_num(runs.quantile(np.where(share < 0.035, i, np.nan)))
    # Well under the knee the curve is straight, so its second differences are its noise.
    bend = abs(np.roll(i, 1) - 2 * i + np.roll(i, -1))
    noise = 0.6 * np.nan_to_num(runs.quantile(np.where(share < 0.25, bend, np.nan)))
    conductance = np.where(share > 0.05, abs((i - offset[owner]) / v), np.nan)
    shunt_conductance = runs.quantile(conductance, 0.1)
    floor = np.fmax.reduce([20 * noise, 0.05 * shunt_conductance * voltage, 1e-13 * current])

    traces.report.note(~(current * voltage > 0), FAILED, "it draws no current at a forward voltage")
    traces.report.note(offset > _LIT * current + 5 * noise, FAILED, "it generates current, so it is not dark")
    traces.features[:, : len(KEY_POINTS)] = np.nan
    traces.found["top_current"][:], traces.found["top_voltage"][:] = current, voltage
    traces.guess[:] = np.column_stack(
        [offset, np.log(current) - 16, 0.1 * voltage / current, shunt_conductance, 18 / voltage]
    )
    return Objective("dark", np.column_stack([floor, offset]))
