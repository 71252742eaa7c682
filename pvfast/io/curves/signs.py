"""Bring curves to the sign convention in which generated current is positive."""

import numpy as np
import pandas as pd

from pvfast.simd.aliases import Floats
from pvfast.tables.groups import CURVE_KEYS, Groups, run_starts


def _signs(v: Floats, i: Floats) -> tuple[float, float]:
    """Return the signs that make one curve fall through the first quadrant."""
    if np.ptp(i) < 0.2 * abs(i).max():  # Only its plateau was traced, so it shows no trend.
        return np.copysign(1, v.sum()), np.copysign(1, i.sum())
    sign = -1.0 if np.dot(v - v.mean(), i - i.mean()) > 0 else 1.0
    forward, backward = ((v * i * sign)[side * v > 0].max(initial=0) for side in (1, -1))
    return (1.0, sign) if forward >= backward else (-1.0, -sign)


def _look_generated(v: Floats, i: Floats, starts: np.ndarray) -> np.ndarray:
    """Tell for each run of points whether V and I are mostly positive, and I falls as V rises."""
    with np.errstate(all="ignore"):
        sum_v, sum_i, sum_vi = (np.add.reduceat(values, starts) for values in (v, i, v * i))
        return (sum_v > 0) & (sum_i > 0) & (sum_vi * np.diff(starts, append=len(v)) <= sum_v * sum_i)


def as_generated(table: pd.DataFrame) -> pd.DataFrame:
    """Change the signs of each curve that was recorded in the load convention, or with reversed leads."""
    v, i = table["v"].to_numpy(), table["i"].to_numpy()
    if _look_generated(v, i, run_starts(table, CURVE_KEYS)).all():
        return table
    rows, spans = Groups(table, CURVE_KEYS).gather(np.isfinite(v) & np.isfinite(i))
    spans, v, i = spans[spans[:, 1] > spans[:, 0]], v.copy(), i.copy()
    x, y = v[rows], i[rows]
    for first, last in spans[~_look_generated(x, y, spans[:, 0])]:
        with np.errstate(all="ignore"):
            signs = _signs(x[first:last], y[first:last])
        for values, sign in zip((x, y), signs, strict=True):
            values[first:last] = sign * values[first:last] + 0.0
    v[rows], i[rows] = x, y
    return table.assign(v=v, i=i)
