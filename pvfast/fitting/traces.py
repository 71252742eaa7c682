"""A curve table as the kernels take it: each curve's points together, sorted, and surveyed."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvfast.fitting.driver import padded
from pvfast.fitting.report import FAILED, Report
from pvfast.kernels.measurements import curve_features
from pvfast.runtime import batch
from pvfast.runtime.batch import Floats
from pvfast.tables.columns import numbers, require_columns
from pvfast.tables.groups import Groups

CURVE_GRAIN = 64


class Traces(NamedTuple):
    """Measured curves, ready to fit."""

    about: pd.DataFrame  # A row for each curve: its labels and conditions.
    data: Floats
    spans: np.ndarray
    found: dict[str, Floats]  # ``curve_features.FINDINGS``
    guess: Floats
    report: Report
    of_row: np.ndarray  # The curve of each row of the table.


def collect(curves: pd.DataFrame, keys: Sequence[str], least: int) -> Traces:
    """Split a table into curves by `keys`, and fail those with fewer than `least` voltages."""
    require_columns(curves, ("v", "i"), "the curve table")
    groups = Groups(curves, keys)
    labels = {
        name: curves[name].array.take(groups.first) for name in ("curve", "module") if name in curves.columns
    }
    conditions = [name for name in ("irradiance", "temp_cell", "cells_in_series") if name in curves.columns]
    about = pd.DataFrame(
        labels | {name: groups.mean(numbers(curves, name)) for name in conditions}, index=range(groups.count)
    )

    v, i = numbers(curves, "v"), numbers(curves, "i")
    rows, spans = groups.gather(np.isfinite(v) & np.isfinite(i))
    data = padded(v[rows], i[rows])
    out = np.full((groups.count, curve_features.SURVEY_SIZE), np.nan)
    for kernel, extra in ((curve_features.sort_curves, ()), (curve_features.survey, (out,))):
        batch.in_parallel(functools.partial(kernel, data, spans, *extra), groups.count, 4 * CURVE_GRAIN)
    found = dict(zip(curve_features.FINDINGS, out.T, strict=False))

    report = Report(groups.count)
    report.note_unreadable(curves, groups.of_row, fatal=found["distinct"] < least)
    report.note(
        found["distinct"] < least, FAILED, f"too few points: this fit needs {least} different voltages"
    )
    report.note(numbers(about, "irradiance") <= 0, FAILED, "no light: the irradiance is not above zero")
    reason = (
        "no point gives power, as at night; if the module was lit, check that generated current is positive"
    )
    report.note(np.isnan(found["p_mp"]), FAILED, reason)
    return Traces(about, data, spans, found, out[:, curve_features.GUESS :], report, groups.of_row)
