"""Split measured points into sweeps and scans. A scan is a run of rising, or of falling, voltage."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.kernels.measurements.scans import find_scans
from pvfast.runtime import batch
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import numbers
from pvfast.tables.curves import CONDITIONS
from pvfast.tables.groups import CURVE_KEYS, Groups
from pvfast.tables.runs import Runs, members

_LEAST_POINTS = 5  # Fewer are a reading of Voc or Isc beside a sweep, or points in no order.
# Conditions differ if they are further apart than a sensor drifts in one sweep: a fraction of G, or in K.
_IRRADIANCE_CHANGE, _TEMPERATURE_CHANGE = 0.03, 3.0
_ORDERLY = 0.8  # A curve is split only if this share of its points lie in scans.
_COMPLETE = 0.3  # A complete sweep starts within this share of the range from the lowest voltage.
_LARGE_STEP = 0.4  # Of the range. The kernel finds no restart without a step this large.


class Scans(NamedTuple):
    """Consecutive runs of points. Each curve has at least one."""

    curve: np.ndarray
    spans: np.ndarray
    forward: np.ndarray  # Whether the voltage rises.
    afresh: np.ndarray  # Whether it starts a new sweep. If not, it is the reversal of the scan before.


def scans_of(v: Floats, spans: np.ndarray) -> Scans:
    """Split curves, whose spans must not be empty and must together cover `v`, into scans."""
    starts, restarts = np.zeros(len(v), np.int8), np.zeros(len(v), bool)
    batch.in_parallel(functools.partial(find_scans, np.array(v), spans, starts, restarts), len(spans), 1024)
    restarts[spans[:, 0]] = True
    heads = np.flatnonzero((starts != 0) | restarts)
    lengths = np.diff(heads, append=len(v))
    curve, long = np.searchsorted(spans[:, 0], heads, "right") - 1, lengths >= _LEAST_POINTS
    by_curve = Runs(curve, len(spans))
    orderly = by_curve.sum(lengths * long) >= _ORDERLY * by_curve.sum(lengths)
    leading = by_curve.first((~long).astype(float))  # It takes in any short scans before it.
    kept = long & orderly[curve]
    kept[leading] = True
    jumps = np.cumsum(restarts[heads])[kept]
    heads[leading], forward = spans[:, 0], starts[heads[kept]] >= 0
    edges = np.append(heads[kept], len(v))
    afresh = (np.diff(jumps, prepend=0) > 0) | np.append(True, forward[1:] == forward[:-1])
    return Scans(curve[kept], np.column_stack([edges[:-1], edges[1:]]), forward, afresh)


def _points(table: pd.DataFrame, keys: Sequence[str]) -> tuple[Groups, np.ndarray, np.ndarray]:
    """Return the groups, the rows of their points in order, and the spans of those that have any."""
    groups, known = Groups(table, keys), np.isfinite(numbers(table, "v"))
    rows, spans = groups.gather(known)
    return groups, np.arange(len(table))[rows], spans[spans[:, 1] > spans[:, 0]]


def _for_every_row(groups: Groups, rows: np.ndarray, labels: Any) -> Any:
    """Give each row without a voltage the label of the point before it."""
    if len(rows) == len(groups.of_row) and groups.in_order:
        return labels
    spread = pd.Series(labels, rows).reindex(range(len(groups.of_row)))
    return spread.groupby(groups.of_row).ffill().bfill().astype(labels.dtype).to_numpy()


def _blocks(table: pd.DataFrame, rows: np.ndarray, spans: np.ndarray) -> np.ndarray | None:
    """Number the points by their conditions, if each distinct condition has a complete sweep."""
    conditions = pd.DataFrame({name: numbers(table, name)[rows] for name in CONDITIONS})
    if conditions.isna().all(axis=None):
        return None
    blocks = Groups(conditions.assign(owner=members(spans)[0]).fillna(0), [*CONDITIONS, "owner"])
    if blocks.count == len(spans) or np.bincount(blocks.of_row).min() < 2:
        return None
    reach = pd.Series(numbers(table, "v")[rows]).groupby(blocks.of_row).agg(["min", "max"])
    owner = members(spans)[0][blocks.first]
    widest = (reach["max"] - reach["min"]).groupby(owner).transform("max")
    whole = (reach["min"] - reach["min"].groupby(owner).transform("min") <= _COMPLETE * widest).all()
    irradiance_range, temp_range = (np.ptp(np.nan_to_num(conditions[name])) for name in CONDITIONS)
    unlike = (
        blocks.in_order
        or irradiance_range > _IRRADIANCE_CHANGE * conditions["irradiance"].max()
        or temp_range > _TEMPERATURE_CHANGE
    )
    return blocks.of_row if whole and unlike else None


def _may_restart(v: Floats, spans: np.ndarray) -> bool:
    """Tell, at little cost, whether any voltage moves by a large part of its range in one step."""
    steps, ranges = (
        abs(np.diff(v, append=v[-1])),
        np.maximum.reduceat(v, spans[:, 0]) - np.minimum.reduceat(v, spans[:, 0]),
    )
    steps[spans[:, 1] - 1] = 0.0
    return bool((np.maximum.reduceat(steps, spans[:, 0]) > _LARGE_STEP * ranges).any())


def sweep_numbers(table: pd.DataFrame, by_conditions: bool = False) -> np.ndarray | None:
    """Number each module's sweeps from 1, in a table without a curve column; None if it has one each.

    A sweep ends where the voltage starts again, or where the conditions change between whole sweeps.
    With `by_conditions`, sweeps at the same conditions stay together.
    """
    groups, rows, spans = _points(table, ["module"])
    if not len(rows):
        return None
    v, blocks = numbers(table, "v")[rows], _blocks(table, rows, spans)
    fresh = np.zeros(len(rows), bool)
    if blocks is not None:
        order = np.argsort(blocks, kind="stable")
        rows, v = rows[order], v[order]
        fresh[1:] = np.diff(blocks[order]) != 0
    fresh[spans[:, 0]] = True
    edges = np.append(np.flatnonzero(fresh), len(rows))
    parts = np.column_stack([edges[:-1], edges[1:]])
    varied = any(np.ptp(np.nan_to_num(numbers(table, name))) for name in CONDITIONS)
    if (not by_conditions or (varied and blocks is None)) and _may_restart(v, parts):
        found = scans_of(v, parts)
        fresh[found.spans[found.afresh, 0]] = True
    if fresh.sum() == len(spans):
        return None
    counts = np.cumsum(fresh)
    labels = counts - np.repeat(counts[spans[:, 0]] - 1, np.diff(spans)[:, 0])
    back = np.argsort(rows) if groups.in_order else slice(None)
    return _for_every_row(groups, rows[back], labels[back])


def may_be_several(table: pd.DataFrame, owner: np.ndarray) -> np.ndarray:
    """Mark the rows of each owner in which `sweep_numbers` might find several sweeps. No value is missing."""
    changes = np.diff(owner, prepend=owner[0]) != 0
    runs = Runs(np.cumsum(changes), 1 + int(changes.sum()))
    v, several = numbers(table, "v"), np.zeros(runs.count, bool)
    if _may_restart(v, runs.spans):
        found = scans_of(v, runs.spans)
        several = np.bincount(found.curve, found.afresh, runs.count) > 1
    conditions = {name: numbers(table, name) for name in CONDITIONS if name in table.columns}
    if any((x != x[runs.edges[runs.owner]]).any() for x in conditions.values()):
        blocks = Groups(pd.DataFrame(conditions).assign(owner=owner), [*conditions, "owner"])
        points = np.bincount(blocks.of_row)[blocks.of_row]
        several |= (runs.reduce(np.minimum, points) > 1) & (points[runs.edges[:-1]] < runs.lengths)
    return several[runs.owner]


def scan_names(table: pd.DataFrame) -> Any:
    """Name each scan "forward" or "reverse", after its curve's name if there is one."""
    groups, rows, spans = _points(table, CURVE_KEYS)
    if not len(rows):
        return table.get("curve", "forward")
    found = scans_of(numbers(table, "v")[rows], spans)
    names = pd.Series(np.where(found.forward, "forward", "reverse"), dtype=object)
    repeat = names.groupby([found.curve, found.forward]).cumcount() + 1
    names = names.where(repeat == 1, names + " " + repeat.astype(str))
    if "curve" in table.columns:
        own = table["curve"].iloc[rows[found.spans[:, 0]]].astype(str).to_numpy(object)
        names = (own + "/" + names).where(np.bincount(found.curve)[found.curve] > 1, own)
    return _for_every_row(groups, rows, np.repeat(names.to_numpy(object), np.diff(found.spans)[:, 0]))
