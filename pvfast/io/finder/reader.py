"""The one table reader, behind modules, curves, matrices and weather."""

import contextlib
import io
import itertools
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from pvfast.io.finder import data_rows, files, layouts, workbooks
from pvfast.io.finder.columns import MODULES, Schema, candidates
from pvfast.io.finder.conversion import Body, choose_columns, convert
from pvfast.io.finder.files import ReadError
from pvfast.io.finder.layouts import Layout
from pvfast.io.finder.quantities import Settings, checked_units
from pvfast.runtime import batch, extras
from pvfast.runtime.arguments import documented
from pvfast.tables.columns import READ_ERROR

FilePath = str | os.PathLike[str]

_SAMPLE = 80  # rows
HEAD = 2**16  # Bytes that are studied before a larger file is handed to pandas.


class NoHeaderError(ReadError):
    """A file has no header with the columns that its table needs."""


class Options(TypedDict, total=False):
    """What a file may not say for itself."""

    columns: Mapping[str, str | int] | None
    units: Mapping[str, str] | None
    decimal: str | None
    encoding: str | None
    sheet: str | None


with_options = documented(
    options="""
**options
    For what the file does not say. ``columns`` maps our names to its titles, or to its column
    numbers from 1. ``units`` maps our names to units, such as ``{"i": "mA"}``. ``decimal`` is "."
    or ",". ``encoding`` names a code page, and ``sheet`` a workbook's sheet."""
)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[list[str]]:
    """Name the file in any error. Collect notes about it, and warn of them."""
    notes: list[str] = []
    try:
        yield notes
    except ReadError as error:
        raise ReadError(f"{path.name}: {error}") from None
    for note in dict.fromkeys(notes):
        warnings.warn(f"{path.name}: {note}", stacklevel=4)


def note_faults(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Add a note if any row of the table could not be read, and return the table."""
    if READ_ERROR in table.columns and (faults := table[READ_ERROR].dropna()).size:
        notes.append(f"{len(faults):,} of its rows cannot be read; the first: {faults.iloc[0]}")
    return table


class Reader:
    """Reads tables of one kind, with the user's options."""

    def __init__(self, schema: Schema, options: Options, cell_area: float | None = None) -> None:
        if unknown := set(options) - set(Options.__annotations__):
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        self.schema, self.options, self.cell_area = schema, options, cell_area
        self.chosen = dict(options.get("columns") or {})
        if unknown := set(self.chosen) - set(schema.roles):
            raise ValueError(
                f"a {schema.name} table has no column {min(unknown)!r}; choose from {', '.join(schema.roles)}"
            )
        self.units = checked_units(schema, options.get("units") or {})
        self.decimal = options.get("decimal")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if cell_area is not None and not 0 < cell_area < np.inf:
            raise ValueError(f"cell_area must be a positive number of cm², not {cell_area!r}")

    def read(self, path: Path, notes: list[str], content: bytes | None = None) -> pd.DataFrame:
        """Read a file of any format. `content` is its bytes, if they have been read."""
        if content is None and is_parquet(path):
            return self._parquet(path, notes)
        content = files.read_bytes(path) if content is None else content
        if content.startswith(b"PAR1"):
            return self._parquet(io.BytesIO(content), notes)
        if files.is_container(content):
            return self._workbook(content, notes)
        text = files.as_utf8(content, self.options.get("encoding"), notes)
        if len(text) > HEAD:
            as_on_disk = text is content and path.stat().st_size == len(text)
            if (table := self._clean_text(text, path if as_on_disk else None, notes)) is not None:
                return table
        return self._any_text(text.decode(), notes)

    def layout_of(self, names: Iterable[Any]) -> Layout:
        """Match the names of typed columns, which must include those that the table needs."""
        titles = [str(name) for name in names]
        found = candidates(self.schema, titles, self.chosen)
        complete = any(all(name in found for name in needed) for needed in self.schema.required)
        return self._checked(Layout(titles, found, [], 0, complete, 0))

    def from_frame(self, frame: pd.DataFrame, notes: list[str], rows: Any = None) -> pd.DataFrame:
        """Read a table whose columns are typed already. `rows` are its rows' numbers in the file."""
        keep = (
            any(frame.index.names)
            or isinstance(frame.index, pd.DatetimeIndex)
            or frame.index.dtype.kind == "O"
        )
        frame = frame.reset_index(
            drop=not keep, names=[name or "" for name in frame.index.names], allow_duplicates=True
        )
        layout, columns = self.layout_of(frame.columns), [column for _, column in frame.items()]
        return self._convert(
            layout, Body(columns, lambda k: f"row {1 + (k if rows is None else rows[k])}", {}), notes
        )

    def _convert(self, layout: Layout, body: Body, notes: list[str]) -> pd.DataFrame:
        return convert(self.schema, layout, body, Settings(self.units, self.decimal, self.cell_area, notes))

    def _checked(self, layout: Layout | None) -> Layout:
        found = layout.candidates if layout else {}
        titles = ", ".join(title[:30] for title in layout.titles[:40] if title) if layout else ""
        seen = f"its titles are {titles}" if titles else "it has no header that is understood"
        if absent := [repr(wanted) for name, wanted in self.chosen.items() if name not in found]:
            raise ReadError(f"no column is titled {' or '.join(absent)}; {seen}")
        if layout and layout.complete:
            return layout
        lacking = [[name for name in names if name not in found] for names in self.schema.required]
        absent = min(lacking, key=len) if found else lacking[0]
        raise NoHeaderError(
            f"no column was found for {', '.join(absent)}; {seen}. Name each by its title or "
            f"number, as in columns={{'{absent[0]}': 2}} (--column {absent[0]}=2)"
        )

    def _parquet(self, source: Any, notes: list[str]) -> pd.DataFrame:
        with parquet_file(source) as file:
            batch.require_memory(
                16 * file.metadata.num_rows * file.metadata.num_columns,
                "pvfast fit-curves reads such a file in chunks.",
            )
            frame = file.read(use_pandas_metadata=True).to_pandas()
        return self.from_frame(frame, notes)

    def _workbook(self, content: bytes, notes: list[str]) -> pd.DataFrame:
        sheets = workbooks.read_sheets(content)
        if (wanted := self.options.get("sheet")) is not None:
            if wanted not in sheets:
                raise ReadError(f"it has no sheet {wanted!r}, only {', '.join(sheets)}")
            sheets = {wanted: sheets[wanted]}
        found = {name: layouts.find(self.schema, rows, self.chosen) for name, rows in sheets.items()}
        whole = [name for name, layout in found.items() if layout and layout.complete]
        if len(whole) > 1:
            raise ReadError(
                f"the sheets {', '.join(whole)} each hold a table; choose one with sheet= (--sheet)"
            )
        name = next(iter(whole or [name for name in found if found[name]]), "")
        layout = self._checked(found.get(name))
        body = data_rows.row_by_row(self.schema, layout, sheets[name][layout.start :], None, notes)
        return self._convert(layout, body, notes)

    def _clean_text(self, content: bytes, path: Path | None, notes: list[str]) -> pd.DataFrame | None:
        head = content[:HEAD].decode(errors="ignore")
        delimiter, rows, layout = layouts.sniff(self.schema, head, self.chosen, _SAMPLE)
        if not (layout and layout.complete and (any(layout.titles) or not layout.start)):
            return None
        matches = choose_columns(self.schema, layout, self.units)
        kinds = {match.position: self.schema.roles[name].kind for name, match in matches.items()}
        sample, width = rows[layout.start : -1], len(layout.titles)
        body = data_rows.by_pandas(
            content, path, delimiter, sample, width, kinds, self.decimal, self.schema is MODULES
        )
        return self._convert(layout, body, notes) if body else None

    def _any_text(self, text: str, notes: list[str]) -> pd.DataFrame:
        if not text or text.isspace():
            raise ReadError("it is empty")
        head = text[: 2 * files.MAX_LINE]
        delimiter, _, layout = layouts.sniff(self.schema, head, self.chosen, layouts.HEADER_SEARCH)
        layout = self._checked(layout)
        if not any(layout.titles) and layout.start and not self.chosen:
            notes.append("no titles are understood, so the columns are taken as voltage, then current")
        rows = itertools.islice(layouts.split(text, delimiter), layout.start, None)
        return self._convert(layout, data_rows.row_by_row(self.schema, layout, rows, delimiter, notes), notes)


def is_parquet(path: Path) -> bool:
    """Tell whether this is a regular file in Parquet's format."""
    if not path.is_file():
        return False
    with open(path, "rb") as stream:
        return stream.read(4) == b"PAR1"


@contextlib.contextmanager
def parquet_file(source: Any) -> Iterator[Any]:
    """Open a Parquet file, and turn whatever is wrong with it into our own error."""
    parquet = extras.require("pyarrow.parquet", "reading Parquet")
    try:
        with parquet.ParquetFile(source, buffer_size=2**20, pre_buffer=False) as file:
            if len(file.schema) > files.MAX_COLUMNS:
                raise ReadError(f"it has more than the limit of {files.MAX_COLUMNS:,} columns")
            yield file
    except (extras.require("pyarrow", "reading Parquet").ArrowException, OSError) as error:
        raise ReadError(f"the Parquet file is damaged or cut short ({error})") from None
