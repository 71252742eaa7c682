"""Each system's log as daily sums, with a count of the rows that were left out."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from pvfast.fitting.datasheets.fit import with_models
from pvfast.fitting.logs import filters
from pvfast.fitting.logs.filters import CAUSES, DIM, MISSING, OUTLIER, STUCK, USED, Days
from pvfast.fitting.logs.normalising import (
    TYPICAL_GAMMA,
    TYPICAL_NOCT,
    Model,
    cell_temperature,
    expected_outputs,
)
from pvfast.fitting.pairing import rows_named
from pvfast.fitting.report import FAILED, OK, SUSPECT, Report
from pvfast.kernels import module_rows
from pvfast.runtime import batch
from pvfast.runtime.text import listed
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import READ_ERROR, as_table, numbers
from pvfast.tables.logs import OUTPUTS, SECONDS_PER_DAY, TEMPERATURES, Log, Logs
from pvfast.tables.models import has_model, kernel_table
from pvfast.tables.weather import KILOWATTS, looks_like_kilowatts

COUNTS = tuple(f"rows_{cause}" for cause in CAUSES)
YEAR = 365  # days
_SAME_POWER = 0.05  # The logged power and the product of current and voltage may differ by this share.
_MAX_RATIO = 2.0  # A current or voltage that is this many times its usual value is a logger's marker.
_LONGEST = 100 * YEAR  # Times further than this from the middle of a log are a clock's errors.

Result = TypeVar("Result")


class Daily(NamedTuple):
    """One system, day by day. The rows of `measured` and `expected` are sums of Pmp, Imp and Vmp."""

    start: int  # The first day, counted from 1970.
    counts: np.ndarray  # Of rows, by day and cause.
    measured: Floats
    expected: Floats
    notes: list[str]

    @property
    def ratios(self) -> Floats:
        """Measured over expected, which is NaN on a day without usable rows."""
        return self.measured / self.expected

    def date(self, day: Any) -> Any:
        """Return the date of a day, or of an array of days."""
        return np.datetime64(self.start, "D") + day


def first_year(ratio: Floats) -> float:
    """Return the median of the daily values over the first year that has any."""
    values = ratio[np.argmax(ratio == ratio) :][:YEAR]
    return filters.quantile(values[values == values])


def left_out(counts: np.ndarray) -> str:
    """Describe the rows that were left out, from their counts by cause."""
    parts = [
        f"{counts[k]:,} {CAUSES[k]}" for k in np.argsort(-counts, kind="stable") if k != USED and counts[k]
    ]
    return f"rows left out: {listed(parts)}" if parts else "there are no other rows"


def _sensor_causes(log: Log, source: str, bright: np.ndarray, columns: dict[str, Floats]) -> np.ndarray:
    """Return the cause of each bright row that its sensors alone rule out."""
    coldest, hottest = filters.TEMPERATURE_RANGE
    valid = np.isfinite(columns["irradiance"] + columns["p_mp"])
    valid &= (columns[source] > coldest) & (columns[source] < hottest)
    causes = np.where(valid, np.int8(USED), np.int8(MISSING))
    stuck = np.zeros(len(log.seconds), bool)
    stuck[filters.stuck_rows(log.columns[source], log.seconds, filters.STUCK_TEMPERATURE)] = True
    stuck = stuck[bright]
    stuck[filters.stuck_rows(columns["irradiance"], log.seconds[bright], filters.STUCK_IRRADIANCE)] = True
    causes[valid & (columns["irradiance"] > filters.MAX_IRRADIANCE)] = OUTLIER
    causes[valid & stuck] = STUCK
    return causes


def _sums(measured: Floats, expected: Floats, weight: Any, days: Days) -> tuple[Floats, Floats]:
    """Add up a current or a voltage. The power's filters have not seen its own faults."""
    ratio = measured / expected
    usual = filters.quantile(ratio[::8][ratio[::8] > 0])
    valid = (ratio > usual / _MAX_RATIO**2) & (ratio < usual * _MAX_RATIO)
    return days.sum(np.where(valid, measured * weight, 0)), days.sum(expected * weight * valid)


def _notes(log: Log, source: str, model: Model, kept: dict[str, Floats]) -> list[str]:
    notes = []
    if source == "temp_air":
        notes.append(f"the cell temperature is estimated from temp_air, with a NOCT of {model.noct:g} °C")
    if len(kept[source]) > YEAR and np.ptp(kept[source]) == 0:
        notes.append(f"{source} never changes, so the results are not corrected for temperature")
    if set(OUTPUTS) <= set(log.columns):
        ratio = kept["p_mp"][::8] / (kept["i_mp"][::8] * kept["v_mp"][::8])
        if abs((usual := filters.quantile(ratio[np.isfinite(ratio)])) - 1) > _SAME_POWER:
            notes.append(f"p_mp is {usual:.3g} times i_mp·v_mp, so they may not be of the same strings")
    return notes


def _without_rows(log: Log, reason: str) -> Daily:
    counts = np.zeros((1, len(CAUSES)), np.int64)
    counts[0, MISSING] = len(log.seconds) + log.untimed
    start = int(log.seconds[len(log.seconds) // 2] // SECONDS_PER_DAY) if len(log.seconds) else 0
    return Daily(start, counts, np.zeros((3, 1)), np.zeros((3, 1)), [reason])


def _lacking(log: Log) -> str:
    """Say what keeps a whole log from being used, if anything."""
    if not len(log.seconds):
        return "no row has a time"
    if log.seconds[-1] - log.seconds[0] > _LONGEST * SECONDS_PER_DAY:
        return "its times span more than a century; check the logger's clock"
    present = set(log.columns)
    found = {
        "irradiance": "irradiance" in present,
        "temperature": bool(present & set(TEMPERATURES)),
        "power": "p_mp" in present or set(OUTPUTS[1:]) <= present,
    }
    return next((f"it has no {name}" for name, known in found.items() if not known), "")


@np.errstate(all="ignore")
def daily_sums(log: Log, model: Model) -> Daily:
    """Filter a log, and add up what remains of each day."""
    if reason := _lacking(log):
        return _without_rows(log, reason)
    source = next(name for name in TEMPERATURES if name in log.columns)
    start, irradiance = int(log.seconds[0] // SECONDS_PER_DAY), log.columns["irradiance"]
    day = log.seconds // SECONDS_PER_DAY - start
    total = int(day[-1]) + 1
    bright = np.flatnonzero(~(irradiance < filters.MIN_IRRADIANCE))
    columns = {name: values[bright] for name, values in log.columns.items()}
    if "p_mp" not in columns:
        columns["p_mp"] = columns["i_mp"] * columns["v_mp"]
    causes = _sensor_causes(log, source, bright, columns)

    valid = np.flatnonzero(causes == USED)
    if len(valid) < len(bright):
        columns = {name: values[valid] for name, values in columns.items()}
    temp_cell = cell_temperature(source, columns, model.noct)
    expected, days = expected_outputs(model, columns, temp_cell), Days(day[bright[valid]], total)
    causes[valid] = found = filters.power_causes(columns["p_mp"], expected["p_mp"], temp_cell, days)

    counts = np.bincount(day[bright] * len(CAUSES) + causes, minlength=total * len(CAUSES)).reshape(total, -1)
    edges = np.searchsorted(day, np.arange(total + 1))
    counts[:, DIM] = np.diff(edges) - np.diff(np.searchsorted(bright, edges))
    counts[0, MISSING] += log.untimed
    used = np.flatnonzero(found == USED)
    kept, days = {name: values[used] for name, values in columns.items()}, Days(days.of_row[used], total)
    sums = np.zeros((2, len(OUTPUTS), total))
    sums[:, 0] = days.sum(kept["p_mp"]), days.sum(expected["p_mp"][used])
    for k, name in enumerate(OUTPUTS[1:], 1):
        if name in kept:  # A sum of currents is weighted by irradiance already.
            sums[:, k] = _sums(
                kept[name], expected[name][used], kept["irradiance"] if name == "v_mp" else 1, days
            )
    notes = _notes(log, source, model, kept)
    if not len(used) and looks_like_kilowatts(irradiance):
        notes = [f"the irradiance {KILOWATTS}; it must be in W/m²"]
    return Daily(start, counts, sums[0], sums[1], notes)


def _models(logs: Logs, modules: Any, report: Report) -> list[Model]:
    count = len(logs.about)
    if modules is None:
        reason = f"no module is given, so the reference is the log's first year, with γ = {TYPICAL_GAMMA} %/K"
        report.note(np.ones(count, bool), OK, reason)
        return [Model()] * count
    modules = with_models(as_table(modules, "modules"))
    names = pd.Index(logs.first_values("module")) if "module" in logs.table.columns else None
    if names is None and len(modules) > 1 and "system" in logs.table.columns:
        names = logs.about.index
    rows = rows_named(modules, names, count, "modules", share=True)
    usable = np.append(has_model(modules), False)[rows]
    reason = "so the reference is the log's first year, with typical coefficients"
    report.note(rows < 0, SUSPECT, f"modules has no row of its module's name, {reason}")
    report.note(~usable & (rows >= 0), SUSPECT, f"its module has no model, {reason}")
    table, noct = kernel_table(modules), numbers(modules, "noct", TYPICAL_NOCT)
    table[:, module_rows.D2MUTAU] = np.nan_to_num(table[:, module_rows.D2MUTAU])
    return [
        Model(table[[row]], noct[row]) if known else Model() for row, known in zip(rows, usable, strict=True)
    ]


def each_system(logs: Logs, modules: Any, work: Callable[[Daily], Result]) -> tuple[list[Result], Report]:
    """Call a function on each system's daily sums, on all threads.

    For a system without a module, the expected values are scaled to its first year.
    """
    report = Report(len(logs.about))
    models = _models(logs, modules, report)
    results: list[Any] = [None] * len(models)
    notes, empty = np.full(len(models), "", object), np.zeros(len(models), bool)

    def some(start: int, stop: int) -> None:
        for k in range(start, stop):
            daily = daily_sums(logs[k], models[k])
            with np.errstate(all="ignore"):
                if models[k].table is None:
                    daily.expected[:] *= np.array([[first_year(ratio)] for ratio in daily.ratios])
                results[k] = work(daily)
            counts = daily.counts.sum(axis=0)
            empty[k] = counts[USED] == 0
            notes[k] = "; ".join([*daily.notes, *[f"no row can be used; {left_out(counts)}"] * int(empty[k])])

    batch.in_parallel(some, len(models), 1)
    if READ_ERROR in logs.table.columns:
        errors = logs.first_values(READ_ERROR)
        report.note(errors.notna() & empty, FAILED, lambda k: errors[k])
        report.note(errors.notna(), OK, lambda k: f"some rows cannot be read, such as {errors[k]}")
    report.note(empty, FAILED, lambda k: notes[k])
    report.note(notes != "", OK, lambda k: notes[k], notes)
    return results, report
