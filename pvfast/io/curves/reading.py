"""Curve tables: from a file, a folder or a list of files, in the generator's sign convention."""

import collections
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from pvfast.io.curves.alike import read_alike
from pvfast.io.curves.reader import CurveReader, named
from pvfast.io.folders import list_files, read_each
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.reader import FilePath, Options, note_faults, reading, with_options
from pvfast.tables.columns import READ_ERROR


def curve_files(source: FilePath | Iterable[FilePath]) -> dict[str, Path] | None:
    """Return the files of a folder or a list by the names of their curves; None for a single file."""
    if isinstance(source, Iterable) and not isinstance(source, str):
        paths = list(dict.fromkeys(map(Path, source)))
        if not paths:
            raise ValueError("the list of files is empty")
    elif Path(source).is_dir():
        paths = list_files(Path(source), None)
    else:
        return None
    names = [os.path.splitext(path.name.removesuffix(".gz"))[0] for path in paths]
    for fuller in (lambda path: path.name, str):
        counts = collections.Counter(names)
        names = [name if counts[name] == 1 else fuller(path) for name, path in zip(names, paths, strict=True)]
    return dict(zip(names, paths, strict=True))


def read_files(reader: CurveReader, files: Sequence[tuple[str, Path]]) -> pd.DataFrame:
    """Read a curve from each file. One that cannot be read is a single NaN point, with the reason."""
    names, paths = [name for name, _ in files], [path for _, path in files]
    sets = list(read_alike(reader, names, paths))
    noted = {paths[k]: together.notes for together in sets if together.notes for k in together.files}

    def read(path: Path, notes: list[str]) -> pd.DataFrame | None:
        if path in noted:
            notes += noted[path]
            return None
        table = reader.curves(path, notes)
        if table.empty:
            raise ReadError("it has no rows under its header")
        return table

    silent = {k for together in sets if not together.notes for k in together.files.tolist()}
    others = [k for k in range(len(paths)) if k not in silent]
    parts = [(together.owner, together.table) for together in sets]
    for k, (table, reason) in zip(others, list(read_each((paths[k] for k in others), read)), strict=True):
        if reason:
            table = pd.DataFrame({"v": [np.nan], "i": [np.nan], READ_ERROR: [reason]})
        if table is not None:
            parts.append((np.full(len(table), k), named(table, names[k])))
    owners, tables = zip(*sorted(parts, key=lambda part: part[0][0]), strict=True)
    table, owner = pd.concat(tables, ignore_index=True), np.concatenate(owners)
    if (np.diff(owner) < 0).any():
        table = table.take(np.argsort(owner, kind="stable")).reset_index(drop=True)
    return table[["curve", *table.columns.drop("curve")]]


def read_all(reader: CurveReader, source: FilePath | Iterable[FilePath]) -> pd.DataFrame:
    """Read a file, a folder or a list of files."""
    if (files := curve_files(source)) is not None:
        return read_files(reader, list(files.items()))
    path = Path(source)  # type: ignore[arg-type]
    with reading(path) as notes:
        return note_faults(reader.curves(path, notes), notes)


@with_options
def read_curves(
    source: FilePath | Iterable[FilePath],
    *,
    cell_area: float | None = None,
    split_scans: bool = False,
    **options: Unpack[Options],
) -> pd.DataFrame:
    r"""Read measured I-V curves.

    Parameters
    ----------
    source : str, path or list of them
        A table in text, xlsx or Parquet; or a folder or a list of such files, each of which names
        its curve. Several curves may be stacked, side by side, in rows, on a sheet each, or packed
        into cells. Two columns without a header are the voltage and then the current.
    cell_area : float, optional
        Turns a current density into a current. It overrides an area in the file, so 1 gives
        densities. With neither, the current is for 1 cm², with a warning. [cm²]
    split_scans : bool
        Make two curves, ``forward`` and ``reverse``, of one whose voltage goes there and back.
    {options}

    Returns
    -------
    pandas.DataFrame
        A curve table in V, A, W/m² and °C, with generated current positive. A cell or a file that
        cannot be read leaves NaN and a ``read_error``, which the fit reports.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pvfast
    >>> _ = Path("curve.csv").write_text("U (V);I (mA)\n0;8210\n26,3;7610\n32,9;0")
    >>> pvfast.read_curves("curve.csv")["i"].tolist()
    [8.21, 7.61, 0.0]
    """
    return read_all(CurveReader(options, cell_area, split_scans), source)
