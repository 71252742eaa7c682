"""The scans within curves whose points are in the order of their measurement."""

import functools
from typing import NamedTuple

import numpy as np

from pvfast.kernels.measurements.scans import find_scans
from pvfast.runtime import batch
from pvfast.runtime.batch import Floats
from pvfast.tables.runs import Runs

_LEAST_POINTS = 5  # Fewer are a reading of Voc or Isc beside a sweep, or points in no order.


class Scans(NamedTuple):
    """Consecutive runs of points. Each curve has at least one."""

    curve: np.ndarray
    spans: np.ndarray
    forward: np.ndarray  # Whether the voltage rises.
    afresh: np.ndarray  # Whether it starts a curve, or follows a jump back; if not, it follows a turn.


def scans_of(v: Floats, spans: np.ndarray) -> Scans:
    """Split curves, whose spans must not be empty and must together cover `v`, into scans."""
    starts, restarts = np.zeros(len(v), np.int8), np.zeros(len(v), bool)
    batch.in_parallel(functools.partial(find_scans, np.array(v), spans, starts, restarts), len(spans), 1024)
    restarts[spans[:, 0]] = True
    heads = np.flatnonzero((starts != 0) | restarts)
    lengths = np.diff(heads, append=len(v))
    curve, long = np.searchsorted(spans[:, 0], heads, "right") - 1, lengths >= _LEAST_POINTS
    by_curve = Runs(curve, len(spans))
    orderly = by_curve.sum(lengths * long) >= 0.8 * by_curve.sum(lengths)
    leading = by_curve.first(~long * 1.0)  # It takes in any short scans before it.
    kept = long & orderly[curve]
    kept[leading] = True
    jumps = np.cumsum(restarts[heads])[kept]
    heads[leading], forward = spans[:, 0], starts[heads[kept]] >= 0
    edges = np.append(heads[kept], len(v))
    afresh = (np.diff(jumps, prepend=0) > 0) | np.append(True, forward[1:] == forward[:-1])
    return Scans(curve[kept], np.column_stack([edges[:-1], edges[1:]]), forward, afresh)
