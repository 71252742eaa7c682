"""A curve table as the kernels take it: each curve's points together and sorted, with its key points."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.fitting.driver import padded
from pvfast.fitting.report import FAILED, OK, Report, counted
from pvfast.kernels.measurements import curve_features
from pvfast.prediction.solving import KEY_POINTS
from pvfast.runtime import batch
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import READ_ERROR, array_of, from_arrays, numbers, require_columns
from pvfast.tables.curves import CONDITIONS, STRING_COLUMNS, forward_biased
from pvfast.tables.groups import Groups
from pvfast.tables.runs import members
from pvfast.tables.scans import scans_of, sweep_numbers

CURVE_GRAIN = 64
DARK_ADVICE = "a dark curve needs dark=True (--dark)"
_MIN_GENERATED = 1e-3  # Of the largest current drawn. A smaller generated current is a meter's offset.
# A voltage that travels over this many times its range has at least two scans. But points in random order
# travel a third of the range at each step, so with more than this for each point they are not scans.
_TWO_SCANS, _RANDOM_ORDER = 1.5, 0.2


class Traces(NamedTuple):
    """Measured curves, ready to fit."""

    data: Floats
    spans: np.ndarray
    features: Floats  # A row for each curve: ``curve_features.FINDINGS``, and then its guess.
    report: Report

    @property
    def found(self) -> dict[str, Floats]:
        """The findings, by name."""
        return dict(zip(curve_features.FINDINGS, self.features.T, strict=False))

    @property
    def guess(self) -> Floats:
        """Rough parameters of one diode."""
        return self.features[:, curve_features.GUESS :]

    @property
    def lengths(self) -> np.ndarray:
        """The number of points in each curve."""
        return self.spans[:, 1] - self.spans[:, 0]

    def some(self, rows: np.ndarray) -> "Traces":
        """Return these curves, with a new report that keeps only the failures."""
        report = Report(len(rows))
        report.note(self.report.failed[rows], FAILED, "unusable")
        return Traces(self.data, self.spans[rows], self.features[rows], report)

    def survey(self, dropped: Any = -1) -> Floats:
        """Sort the curves and find their key points, after removing the point `dropped` from each.

        Return how many times its range each voltage travelled, and the number of points at the meter's limit.
        """
        order, points = np.empty((len(self.spans), 2)), np.full(len(self.spans), dropped, np.intp)
        work = functools.partial(curve_features.survey, self.data, self.spans, points, order, self.features)
        batch.in_parallel(work, len(order), 4 * CURVE_GRAIN)
        return order.T


class Collected(NamedTuple):
    """A curve table, split into its curves."""

    traces: Traces
    about: pd.DataFrame  # A row for each curve: its labels and conditions.
    groups: Groups  # The rows of the table that each curve has.
    scanned: np.ndarray  # The curves that hold both a forward and a reverse scan.
    scans: Traces | None  # Their scans, each alone.
    of_scan: np.ndarray  # The index in `scanned` of each scan's curve.

    def strings(self) -> tuple[Floats, Floats]:
        """Return the modules in series and the strings in parallel that each curve is of."""
        in_series, in_parallel = (numbers(self.about, name, 1.0) for name in STRING_COLUMNS)
        return in_series, in_parallel

    def scale_to_one_module(self) -> None:
        """Turn the curves of strings into those of their average module, in place."""
        if set(STRING_COLUMNS) & set(self.about.columns):
            owner, points = members(self.traces.spans)
            self.traces.data[:, points] /= np.fmax(self.strings(), 1)[:, owner]
            self.traces.survey()

    def table(self, fitted: dict[str, Floats], measured: dict[str, Floats]) -> pd.DataFrame:
        """Return a row for each curve: its labels, these columns, and its status.

        `fitted` is NaN if it failed.
        """
        about, report = self.about, self.traces.report
        columns = {name: array_of(about, name) for name in about.columns if name != "curve"}
        columns |= {name: report.blanked(values) for name, values in fitted.items()}
        index = (
            pd.Index(about["curve"]) if "curve" in about.columns else pd.RangeIndex(len(about), name="curve")
        )
        return from_arrays(columns | measured | report.columns(), index)


def _traces(v: Floats, i: Floats, spans: np.ndarray) -> tuple[Traces, Floats, Floats]:
    features = np.empty((len(spans), curve_features.SURVEY_SIZE))
    traces = Traces(padded(v, i), np.array(spans), features, Report(len(spans)))
    travel, clipped = traces.survey()
    return traces, travel, clipped


def _scans(v: Floats, i: Floats, spans: np.ndarray, least: int) -> tuple[Traces | None, np.ndarray]:
    if not len(spans):
        return None, np.empty(0, np.intp)
    rows, edges = members(spans)[1], np.append(0, np.cumsum(np.diff(spans)))
    found = scans_of(v[rows], np.column_stack([edges[:-1], edges[1:]]))
    traces = _traces(v[rows], i[rows], found.spans)[0]
    single = np.bincount(found.curve)[found.curve] == 1
    traces.report.note(
        single | ~(traces.found["p_mp"] > 0) | (traces.found["distinct"] < least), FAILED, "unusable"
    )
    return traces, found.curve


def _check_illumination(traces: Traces, irradiance: Floats) -> None:
    found, report = traces.found, traces.report
    unlit = (irradiance <= 0) | (found["top_current"] < _MIN_GENERATED * found["drawn"])
    report.note(irradiance <= 0, FAILED, f"the irradiance is not above zero; {DARK_ADVICE}")
    reason = (
        "no point gives power, as at night; if the module was lit, check that generated current is positive"
    )
    report.note(np.isnan(found["p_mp"]), FAILED, f"{reason}; {DARK_ADVICE}")
    report.note(unlit, FAILED, f"the generated current is almost zero; {DARK_ADVICE}")
    traces.features[unlit, : len(KEY_POINTS)] = np.nan


def collect(curves: pd.DataFrame, keys: Sequence[str], least: int, dark: bool = False) -> Collected:
    """Split a table into curves by `keys`, and fail those with fewer than `least` voltages."""
    require_columns(curves, ("v", "i"), "the curve table")
    if (
        "curve" in keys
        and "curve" not in curves.columns
        and (sweeps := sweep_numbers(curves, by_conditions=True)) is not None
    ):
        curves = curves.assign(curve=sweeps)
    groups = Groups(curves, keys)
    named = [name for name in ("curve", "module") if name in curves.columns]
    labels = {name: array_of(curves, name).take(groups.first) for name in named}
    for name in [name for name in named if labels[name].dtype == object]:  # pandas finds any text or dates.
        labels[name] = array_of(pd.DataFrame({name: labels[name]}), name)
    facts = [name for name in (*CONDITIONS, "cells_in_series", *STRING_COLUMNS) if name in curves.columns]
    means = {name: groups.mean(numbers(curves, name)) for name in facts}
    about = from_arrays(labels | means, pd.RangeIndex(groups.count))

    v, i = numbers(curves, "v"), numbers(curves, "i")
    rows, spans = groups.gather(np.isfinite(v) & np.isfinite(i))
    v, i = forward_biased(v[rows], i[rows], spans) if dark else (v[rows], i[rows])
    traces, travel, clipped = _traces(v, i, spans)
    report, few = traces.report, traces.found["distinct"] < least
    if READ_ERROR in curves.columns:
        report.note_unreadable(curves, groups.of_row, fatal=few)
    report.note(few, FAILED, f"too few points: this fit needs {least} different voltages")
    for name in STRING_COLUMNS:
        count = numbers(about, name, 1.0)
        report.note(
            ~(count >= 1) | (np.rint(count) != count), FAILED, f"{name} must be a whole number of at least 1"
        )
    if not dark:
        _check_illumination(traces, numbers(about, "irradiance"))
    report.note(
        clipped > 0, OK, lambda k: f"{counted(clipped[k], 'point')} left out, at the meter's limit of current"
    )

    scanned = np.flatnonzero(
        (travel > _TWO_SCANS) & (travel < _RANDOM_ORDER * np.diff(spans)[:, 0]) & ~report.failed & (not dark)
    )
    return Collected(traces, about, groups, scanned, *_scans(v, i, spans[scanned], least))
