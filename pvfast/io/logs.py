"""Logs of DC power through time, from a file or a folder."""

import re
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pvfast.io import folders
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.reader import (
    FilePath,
    Options,
    Reader,
    is_parquet,
    note_faults,
    parquet_file,
    reading,
    with_options,
)
from pvfast.io.tabular.schemas import LOGS
from pvfast.io.weather.times import take_times
from pvfast.tables.columns import READ_ERROR
from pvfast.tables.weather import KILOWATTS

CHUNK_ROWS = 2**21
CHUNK_FILES = 16
_BATCH = 2**18
_WHOLE_LOG = pd.Timedelta(days=400)  # A file that covers less is one of several, such as one for each year.
_DATE_IN_NAME = re.compile(r"(?<!\d)(19|20)\d\d([-_.]?\d\d){0,2}(?!\d)|^part[-_.]?\d+.*")


class LogReader:
    """Reads logs, with the user's options."""

    def __init__(self, options: Options, dayfirst: bool | None) -> None:
        self.tables, self.dayfirst = Reader(LOGS, options), dayfirst

    def by_time(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        """Index a table by its time."""
        if faint := [note for note in notes if KILOWATTS in note]:
            raise ReadError(f"{faint[0]}, or else W/m2")
        times = take_times(note_faults(table, notes), self.dayfirst, notes, allow_gaps=True)
        return table.set_axis(times)

    def file(self, path: Path, notes: list[str]) -> pd.DataFrame:
        """Read one file."""
        return self.by_time(self.tables.read(path, notes), notes)

    def files(self, folder: Path, paths: list[Path]) -> pd.DataFrame:
        """Read some files of a folder, and name their systems.

        An unreadable file gives one row with its error.
        """
        results = list(folders.read_each(paths, self.file))
        good = [table for table, error in results if not error]
        if len({str(table.index.tz) for table in good}) > 1:  # type: ignore[attr-defined]
            good[:] = [table.tz_localize(None) for table in good]
        names, tables = _system_names(folder, paths, [table for table, _ in results]), iter(good)
        zone = good[0].index.tz if good else None
        parts = [
            pd.DataFrame({READ_ERROR: error}, pd.DatetimeIndex([pd.NaT], tz=zone, name="time"))
            if error
            else next(tables)
            for _, error in results
        ]
        table = pd.concat(_named(part, name) for part, name in zip(parts, names, strict=True))
        needed = () if good else ("irradiance", "temp_cell", "p_mp")
        return table.assign(**dict.fromkeys(needed, np.nan))


def _named(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table if "system" in table.columns else table.assign(system=name)


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _is_whole(table: pd.DataFrame | None) -> bool:
    return table is not None and table.index.max() - table.index.min() > _WHOLE_LOG


def _follow_each_other(tables: list[Any]) -> bool:
    """Tell whether several short logs cover different times, apart from a shared first or last row."""
    if len(tables) < 2 or any(_is_whole(table) or "system" in table.columns for table in tables):
        return False
    spans = np.array(
        sorted(table.index.tz_localize(None).dropna().sort_values()[[0, -1]].tolist() for table in tables)
    )
    return bool((spans[1:, 0] >= spans[:-1, 1]).all())


def _system_names(folder: Path, paths: list[Path], tables: list[Any]) -> list[str]:
    """Name each file's system by its subfolder and its own name, less the date of a file in a series."""
    filled = [table for table in tables if table is not None and table.index.notna().any()]
    if all(path.parent == folder for path in paths) and _follow_each_other(filled):
        warnings.warn(
            f"the files in {folder} follow each other in time, so they are one system", stacklevel=4
        )
        return [folder.resolve().name] * len(paths)
    names = []
    for path, table in zip(paths, tables, strict=True):
        own = _stem(path)
        if not _is_whole(table) or own.startswith("part"):
            own = _DATE_IN_NAME.sub("", own).strip("-_. ")
        parent = "" if path.parent == folder else path.parent.name.removeprefix("system=")
        names.append("/".join(filter(None, (parent, own))) or folder.resolve().name)
    return names


def log_files(folder: Path) -> list[Path]:
    """Return the tables in a folder and in its subfolders."""
    subfolders = sorted(path for path in folder.iterdir() if path.is_dir() and not path.name.startswith("."))
    subfolders = [path for path in subfolders if path.suffix != ".partial"]
    found = [
        path for part in (folder, *subfolders) for path in folders.list_files(part, None, required=False)
    ]
    if not found:
        raise ReadError(f"{folder} holds no tables")
    return found


@with_options
def read_logs(source: FilePath, *, dayfirst: bool | None = None, **options: Unpack[Options]) -> pd.DataFrame:
    r"""Read logs of irradiance, temperature and DC output, at any time step.

    Parameters
    ----------
    source : str or path
        A table in text, xlsx or Parquet, or a folder of them. A column ``system`` tells systems
        apart. Without it, each file or subfolder is one system, and files whose names differ only
        by a date are joined.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only where no date in the file shows it.
    {options}

    Returns
    -------
    pandas.DataFrame
        Logs for `degradation_rates` and `assess_logs`, indexed by ``time``, in W/m², °C, W, A and V.
        A file in a folder that cannot be read gives one row, with a ``read_error``.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pvfast
    >>> _ = Path("roof.csv").write_text("time,POA,Tmod,Pdc (kW)\n2024-06-01 12:00,900,48,4.1")
    >>> pvfast.read_logs("roof.csv").iloc[0].to_dict()
    {'irradiance': 900.0, 'temp_module': 48.0, 'p_mp': 4100.0, 'system': 'roof'}
    """
    reader, path = LogReader(options, dayfirst), Path(source)
    if path.is_dir():
        return reader.files(path, log_files(path))
    with reading(path) as notes:
        return _named(reader.file(path, notes), _stem(path))


class FolderChunks:
    """A folder in which each file is a whole system."""

    def __init__(self, reader: LogReader, folder: Path, paths: list[Path]) -> None:
        self.reader, self.folder, self.paths = reader, folder, paths
        self.count = -(-len(paths) // CHUNK_FILES)

    def read(self, skip: Collection[int]) -> Iterator[tuple[int, pd.DataFrame]]:
        """Yield the chunks that are not in `skip`."""
        for chunk in sorted(set(range(self.count)).difference(skip)):
            yield chunk, self.reader.files(self.folder, self.paths[chunk * CHUNK_FILES :][:CHUNK_FILES])


class ParquetChunks:
    """A Parquet file, in chunks of whole systems.

    Each chunk reads only the row groups that hold its systems. So memory stays flat in any order of the rows,
    though a file in order of time is read once for each chunk.
    """

    def __init__(self, reader: LogReader, path: Path) -> None:
        self.reader, self.path = reader, path
        self._groups: dict[Any, list[int]] = {}  # The row groups of each system.
        sizes: dict[Any, int] = {}
        with reading(path), parquet_file(path) as file:
            names = file.schema_arrow.names
            matches = reader.tables.layout_of(names).candidates.get("system")
            self._key = names[matches[0].position] if matches else None
            for group in range(file.num_row_groups if self._key else 0):
                found = file.read_row_group(group, [self._key]).column(0).value_counts()
                for system, rows in zip(*(field.to_pylist() for field in found.flatten()), strict=True):
                    sizes[system] = sizes.get(system, 0) + rows
                    self._groups.setdefault(system, []).append(group)
        self._systems: dict[int, list[Any]] = {}
        for system, before in zip(sizes, np.cumsum([0, *sizes.values()]), strict=False):
            self._systems.setdefault(before // CHUNK_ROWS, []).append(system)
        self.count = len(self._systems)

    def read(self, skip: Collection[int]) -> Iterator[tuple[int, pd.DataFrame]]:
        """Yield the chunks that are not in `skip`."""
        import pyarrow as pa
        from pyarrow import compute

        for chunk, systems in enumerate(self._systems.values()):
            if chunk in skip:
                continue
            groups = sorted({group for system in systems for group in self._groups[system]})
            with reading(self.path) as notes, parquet_file(self.path) as file:
                kind = file.schema_arrow.field(self._key).type
                wanted = pa.array(systems, kind.value_type if pa.types.is_dictionary(kind) else kind)
                parts = [
                    rows.filter(compute.is_in(rows[self._key], wanted))
                    for rows in file.iter_batches(_BATCH, groups)
                ]
                frame = pa.Table.from_batches(parts, file.schema_arrow).to_pandas()
                table = self.reader.by_time(self.reader.tables.from_frame(frame, notes), notes)
            yield chunk, table


def in_chunks(reader: LogReader, path: Path) -> FolderChunks | ParquetChunks | None:
    """Return a source in chunks of whole systems, or None if it has to be read at once."""
    if not path.is_dir():
        chunks = ParquetChunks(reader, path) if is_parquet(path) else None
        return chunks if chunks and chunks.count > 1 else None
    if len(paths := log_files(path)) <= CHUNK_FILES:
        return None
    try:
        first = reader.file(paths[0], [])
    except (ReadError, OSError):
        return None
    return FolderChunks(reader, path, paths) if _is_whole(first) and "system" not in first.columns else None
