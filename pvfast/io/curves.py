"""Curve tables: from a file, a folder or a list of files, in the generator's sign convention."""

import collections
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from pvfast.io.finder.columns import CURVES
from pvfast.io.finder.files import ReadError
from pvfast.io.finder.reader import FilePath, Options, Reader, note_faults, reading, with_options
from pvfast.io.folders import list_files, read_each
from pvfast.runtime.batch import Floats
from pvfast.tables.columns import READ_ERROR
from pvfast.tables.groups import CURVE_KEYS, Groups, run_starts

SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".asc",
    ".iv",
    ".jv",
    ".prn",
    ".gz",
    ".xlsx",
    ".xls",
    ".parquet",
    ".pq",
    "",
)


def _signs(v: Floats, i: Floats) -> tuple[float, float]:
    """Return the signs that make one curve fall through the first quadrant."""
    if np.ptp(i) < 0.2 * abs(i).max():  # Only its plateau was traced, so it shows no trend.
        return np.copysign(1, v.sum()), np.copysign(1, i.sum())
    sign = -1.0 if np.dot(v - v.mean(), i - i.mean()) > 0 else 1.0
    forward, backward = ((v * i * sign)[side * v > 0].max(initial=0) for side in (1, -1))
    return (1.0, sign) if forward >= backward else (-1.0, -sign)


def _look_generated(v: Floats, i: Floats, starts: np.ndarray) -> np.ndarray:
    """Tell of each run of points whether it is positive on the whole, and falls."""
    with np.errstate(all="ignore"):
        sum_v, sum_i, sum_vi = (np.add.reduceat(values, starts) for values in (v, i, v * i))
        return (sum_v > 0) & (sum_i > 0) & (sum_vi * np.diff(starts, append=len(v)) <= sum_v * sum_i)


def as_generated(table: pd.DataFrame) -> pd.DataFrame:
    """Turn each curve that was recorded as a load's, or with its leads reversed."""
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


def curve_files(source: FilePath | Iterable[FilePath]) -> dict[str, Path] | None:
    """Return the files of a folder or a list by the names of their curves; None for a single file."""
    if isinstance(source, Iterable) and not isinstance(source, str):
        paths = list(dict.fromkeys(map(Path, source)))
        if not paths:
            raise ValueError("the list of files is empty")
    elif Path(source).is_dir():
        paths = list_files(Path(source), SUFFIXES)
    else:
        return None
    names = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    for fuller in (lambda path: path.name, str):
        counts = collections.Counter(names)
        names = [name if counts[name] == 1 else fuller(path) for name, path in zip(names, paths, strict=True)]
    return dict(zip(names, paths, strict=True))


def read_files(reader: Reader, named: Sequence[tuple[str, Path]]) -> pd.DataFrame:
    """Read a curve from each file. One that cannot be read is a single NaN point, with the reason."""

    def read(path: Path, notes: list[str]) -> pd.DataFrame:
        table = reader.read(path, notes)
        if table.empty:
            raise ReadError("it has no rows under its header")
        return table

    parts = []
    for (name, _), (table, reason) in zip(
        named, list(read_each((path for _, path in named), read)), strict=True
    ):
        if table is None:
            table = pd.DataFrame({"v": [np.nan], "i": [np.nan], READ_ERROR: [reason]})
        several = "curve" in table.columns and table["curve"].nunique(dropna=False) > 1
        table["curve"] = [f"{name}/{curve}" for curve in table["curve"]] if several else name
        parts.append(table)
    table = pd.concat(parts, ignore_index=True)
    return as_generated(table[["curve", *table.columns.drop("curve")]])


@with_options
def read_curves(
    source: FilePath | Iterable[FilePath], *, cell_area: float | None = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """Read measured I-V curves.

    Parameters
    ----------
    source : str, path or list of them
        A table in text, xlsx or Parquet; or a folder or a list of such files, each of which names
        its curve. Two columns without a header are the voltage and then the current.
    cell_area : float, optional
        Turns a current density into a current. Without it that is for 1 cm², with a warning. [cm²]
    {options}

    Returns
    -------
    pandas.DataFrame
        A curve table in V, A, W/m² and °C, with generated current positive. A cell or a file that
        cannot be read leaves NaN and a ``read_error``, which the fit reports.
    """
    reader = Reader(CURVES, options, cell_area)
    if (named := curve_files(source)) is not None:
        return read_files(reader, list(named.items()))
    path = Path(source)  # type: ignore[arg-type]
    with reading(path) as notes:
        return as_generated(note_faults(reader.read(path, notes), notes))
