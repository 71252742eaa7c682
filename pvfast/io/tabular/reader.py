"""The one table reader, behind modules, curves, matrices and weather."""

import contextlib
import io
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

import pandas as pd

from pvfast.io.tabular import data_rows, files, layouts, workbooks
from pvfast.io.tabular.columns import candidates, is_horizontal
from pvfast.io.tabular.conversion import Body, choose_columns, convert
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.layouts import Layout, Row
from pvfast.io.tabular.quantities import Settings, checked_units
from pvfast.io.tabular.schemas import COMPONENTS, MODULES, WEATHER, Schema
from pvfast.io.tabular.sections import sections
from pvfast.runtime import batch
from pvfast.runtime.arguments import documented
from pvfast.tables.columns import READ_ERROR

FilePath = str | os.PathLike[str]

HEAD = 2**16  # Bytes that are studied before a larger file is handed to pandas.


_LISTED = 12  # Titles in a message.
_ONLY_HORIZONTAL = (
    "it has only horizontal irradiance. Give the modules' slope with --tilt (site_weather in Python); "
    "or, to use it as it is, --column irradiance=GHI"
)


class NoHeaderError(ReadError):
    """A file has no header with the columns that its table needs."""


class NoTitleError(ReadError):
    """A file has no column of the titles that the user gave for these `names` of ours."""

    names: Sequence[str] = ()


class Options(TypedDict, total=False):
    """The options for what a file does not make clear."""

    columns: Mapping[str, str | int] | None
    units: Mapping[str, str] | None
    decimal: str | None
    encoding: str | None
    sheet: str | None


with_options = documented(
    options="""
**options
    For what the file does not make clear. ``columns`` maps our names to its titles, or to its column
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
        error.args = (f"{path.name}: {error}",)
        raise error from None
    for note in dict.fromkeys(notes):
        warnings.warn(f"{path.name}: {note}", stacklevel=4)


def note_faults(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Add a note if any row of the table could not be read, and return the table."""
    if READ_ERROR in table.columns and (faults := table[READ_ERROR].dropna()).size:
        notes.append(f"{len(faults):,} of its rows cannot be read; the first: {faults.iloc[0]}")
    return table


class Reader:
    """Reads tables of one kind, with the user's options."""

    def __init__(self, schema: Schema, options: Options) -> None:
        if unknown := set(options) - set(Options.__annotations__):
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        self.schema, self.options = schema, options
        self.chosen = dict(options.get("columns") or {})
        if unknown := set(self.chosen) - set(schema.roles):
            raise ValueError(
                f"a {schema.name} table has no column {min(unknown)!r}; choose from {', '.join(schema.roles)}"
            )
        self.units = checked_units(schema, options.get("units") or {})
        self.decimal = options.get("decimal")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")

    def read(self, path: Path, notes: list[str], content: bytes | None = None) -> pd.DataFrame:
        """Read a file of any format. `content` is its bytes, if they have been read."""
        if content is None and is_parquet(path):
            return self._parquet(path, notes)
        content = files.read_bytes(path) if content is None else content
        if content.startswith(b"PAR1"):
            return self._parquet(io.BytesIO(content), notes)
        if files.is_container(content):
            return self._from_sheets(workbooks.chosen_sheets(content, self.options.get("sheet")), notes)
        text = files.as_utf8(content, self.options.get("encoding"), notes)
        if len(text) > HEAD:
            as_on_disk = (
                text is content and path.stat().st_size == len(text) and not content.startswith(b"\n")
            )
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

    def _convert(
        self, layout: Layout, body: Body, notes: list[str], preamble: Sequence[Row] = ()
    ) -> pd.DataFrame:
        return convert(self.schema, layout, body, Settings(self.units, self.decimal, None, notes))

    def _joined(self, tables: list[pd.DataFrame], names: Sequence[Any] | None = None) -> pd.DataFrame:
        return tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)

    def _from_rows(
        self, rows: list[Row], delimiter: str | None, layout: Layout | None, notes: list[str]
    ) -> pd.DataFrame:
        layout = self._checked(layout, rows)
        if not any(layout.titles) and layout.start and not self.chosen:
            notes.append("no titles are understood, so the columns are taken as voltage, then current")
        tables = [
            self._convert(
                own, data_rows.row_by_row(self.schema, own, below, delimiter, notes), notes, preamble
            )
            for preamble, own, below in sections(self.schema, rows, layout, self.chosen, notes)
        ]
        if len(rows) > layout.start and not any(map(len, tables)):
            line, row = rows[layout.start]
            raise ReadError(
                f"no row under its header has numbers; line {line} starts with {str(row[0])[:30]!r}"
            )
        return self._joined(tables)

    def _checked(self, layout: Layout | None, rows: Sequence[Row] = ()) -> Layout:
        header = layouts.likely_header(rows)
        found = layout.candidates if layout else {}
        shown = [title[:30] for title in (layout.titles if layout else header) if title]
        titles = ", ".join(shown[:_LISTED]) + f" and {len(shown) - _LISTED} more" * (len(shown) > _LISTED)
        seen = f"its titles are {titles}" if titles else "it has no header that is understood"
        if absent := [name for name in self.chosen if name not in found]:
            error = NoTitleError(
                f"no column is titled {' or '.join(repr(self.chosen[name]) for name in absent)}; {seen}"
            )
            error.names = absent
            raise error
        if layout and layout.complete:
            return layout
        lacking = [[name for name in names if name not in found] for names in self.schema.required]
        absent = min(lacking, key=len) if found else lacking[0]
        if absent[0] in COMPONENTS:  # One component of the irradiance is no use alone.
            absent = ["irradiance", *absent[1:]]
        if (
            self.schema is WEATHER
            and "irradiance" in absent
            and layout
            and any(map(is_horizontal, layout.titles))
        ):
            raise NoHeaderError(_ONLY_HORIZONTAL)
        advice = ". ".join(text for name, text in self.schema.advice if name in absent) or (
            f"Name each by its title or number, as in columns={{'{absent[0]}': 2}} (--column {absent[0]}=2)"
        )
        wanted = ", ".join(absent).replace(
            "temp_cell", "temp_air or temp_cell" if self.schema.advice else "temp_cell"
        )
        raise NoHeaderError(f"no column was found for {wanted}; {seen}. {advice}")

    def _parquet(self, source: Any, notes: list[str]) -> pd.DataFrame:
        with parquet_file(source) as file:
            batch.require_memory(
                16 * file.metadata.num_rows * file.metadata.num_columns,
                "pvfast fit-curves reads such a file in chunks.",
            )
            frame = file.read(use_pandas_metadata=True).to_pandas()
        return self.from_frame(frame, notes)

    def _from_sheets(self, sheets: dict[str, list[Row]], notes: list[str]) -> pd.DataFrame:
        found = {name: layouts.find(self.schema, rows, self.chosen) for name, rows in sheets.items()}
        whole = [name for name, layout in found.items() if layout and layout.complete]
        if len(whole) > 1:
            raise ReadError(
                f"the sheets {', '.join(whole)} each hold a table; choose one with sheet= (--sheet)"
            )
        name = next(iter(whole or [name for name in found if found[name]]), "")
        return self._from_rows(sheets.get(name, []), None, found.get(name), notes)

    def _clean_text(self, content: bytes, path: Path | None, notes: list[str]) -> pd.DataFrame | None:
        head = content[:HEAD].decode(errors="ignore")
        delimiter, rows, layout = layouts.sniff(self.schema, head, self.chosen, layouts.SAMPLE)
        if not (layout and layout.complete and (any(layout.titles) or not layout.start)):
            return None
        matches = choose_columns(self.schema, layout, self.units)
        kinds = {match.position: self.schema.roles[name].kind for name, match in matches.items()}
        sample = data_rows.Sample(rows[layout.start : -1], delimiter, len(layout.titles), kinds)
        body = data_rows.by_pandas(content, path, sample, self.decimal, exact=self.schema is MODULES)
        return self._convert(layout, body, notes, rows[: layout.header]) if body else None

    def _any_text(self, text: str, notes: list[str]) -> pd.DataFrame:
        if not text or text.isspace():
            raise ReadError("it is empty")
        delimiter, first_rows, layout = layouts.sniff(
            self.schema, text[: 2 * files.MAX_LINE], self.chosen, layouts.HEADER_SEARCH
        )
        self._checked(layout, first_rows)  # Before the whole text is split.
        return self._from_rows(list(layouts.split(text, delimiter)), delimiter, layout, notes)


def is_parquet(path: Path) -> bool:
    """Tell whether this is a regular file in Parquet's format."""
    if not path.is_file():
        return False
    with open(path, "rb") as stream:
        return stream.read(4) == b"PAR1"


@contextlib.contextmanager
def parquet_file(source: Any) -> Iterator[Any]:
    """Open a Parquet file, and turn whatever is wrong with it into our own error."""
    from pyarrow import ArrowException, parquet

    try:
        with parquet.ParquetFile(source, buffer_size=2**20, pre_buffer=False) as file:
            if len(file.schema) > files.MAX_COLUMNS:
                raise ReadError(f"it has more than the limit of {files.MAX_COLUMNS:,} columns")
            yield file
    except (ArrowException, OSError) as error:
        raise ReadError(f"the Parquet file is damaged or cut short ({error})") from None


def first_titles(path: Path) -> list[str]:
    """Return the titles of a table that pvfast wrote, or an empty list if it cannot be read."""
    with contextlib.suppress(ReadError, StopIteration):
        if is_parquet(path):
            with parquet_file(path) as file:
                return file.schema_arrow.names
        if files.is_container(content := files.read_bytes(path)):
            return layouts.titles_of(next(iter(next(iter(workbooks.read_sheets(content).values()))))[1])
        return re.split("[,\t]", next(iter(content[:HEAD].decode(errors="replace").splitlines())))
    return []
