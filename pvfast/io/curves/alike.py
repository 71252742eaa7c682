"""Many small files from one instrument, read together for speed.

One file's layout is a template for the files that differ from it only in their data rows and in the digits of
their other lines. A file with anything unusual is left to the ordinary reader. As a check, one file is read
both ways, and the template is used only if the results are the same.
"""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.io.curves.reader import CurveReader, named
from pvfast.io.tabular import cells, files, layouts, preamble
from pvfast.io.tabular.columnar import Columns
from pvfast.io.tabular.conversion import Body, choose_columns, convert
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.quantities import KELVIN_FROM, Settings
from pvfast.io.tabular.schemas import CURVES
from pvfast.io.tabular.sections import needed_places
from pvfast.io.tabular.units import UNITS
from pvfast.tables import scans
from pvfast.tables.groups import CURVE_KEYS
from pvfast.tables.weather import MOST_KILOWATTS

_LARGEST = 2**16  # bytes
_FEWEST_FILES, _FEWEST_ROWS, _MAX_TEMPLATES = 4, 4, 12
_DIGITS = b"0123456789"


class Together(NamedTuple):
    """Files that were read together: their numbers, their table, the file of each row, and any notes."""

    files: np.ndarray
    table: pd.DataFrame
    owner: np.ndarray
    notes: list[str]


def _text(path: Path, encoding: str | None) -> bytes | None:
    """Return a small file in UTF-8, without blank lines at its end."""
    try:
        file = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0) | getattr(os, "O_NONBLOCK", 0))
        try:
            size = os.fstat(file).st_size  # A pipe has size 0. Reading it here would lose its content.
            content = os.read(file, size) if 0 < size <= _LARGEST else b""
        finally:
            os.close(file)
        if encoding or not content.isascii() or b"\0" in content:
            content = files.read_bytes(path) if content.startswith(b"\x1f\x8b") else content
            content = files.as_utf8(content, encoding, [])
    except (OSError, ReadError):
        return None
    return content.rstrip(b"\r\n") or None


class _Template:
    """A layout, and the files that fit it so far."""

    def __init__(self, reader: CurveReader, text: bytes) -> None:
        self.reader, self.numbers, self.heads, self.bodies = reader, list[int](), list[bytes](), list[bytes]()
        self.delimiter, _, layout = layouts.sniff(CURVES, text.decode(), reader.chosen, layouts.HEADER_SEARCH)
        if layout is None or not reader.is_plain(layout):
            raise ReadError("it is not a plain table")
        self.layout, rows = layout, list(layouts.split(text.decode(), self.delimiter))
        needed = needed_places(CURVES, layout)
        run = [
            line for line, row in rows[layout.start :] if all(layouts.holds_numbers(row, [k]) for k in needed)
        ]
        if len(run) < _FEWEST_ROWS or run[-1] - run[0] >= len(run):
            raise ReadError("its rows are few, or apart")
        lines = text.split(b"\n")
        self.sample = [row for _, row in rows[layout.start : layout.start + len(run)]]
        self.above, self.below = run[0] - 1, len(lines) - run[-1]
        self.head = b"".join(line + b"\n" for line in lines[: self.above])
        self.header = b"".join(line + b"\n" for line in lines[rows[layout.header][0] - 1 : self.above])
        self.outline = self.head.translate(None, _DIGITS)
        self.tail = [line.translate(None, _DIGITS) for line in lines[run[-1] :]]
        self.fact_lines = [line - 1 for line, _ in preamble.rows_with_facts(rows[: layout.header])]

    def take(self, number: int, text: bytes) -> bool:
        """Add a file, if it fits."""
        if text.startswith(self.head):
            head, body = self.head, text[len(self.head) :]
        else:
            body = text.split(b"\n", self.above)[-1]
            head = text[: len(text) - len(body)]
            if not head.endswith(self.header) or head.translate(None, _DIGITS) != self.outline:
                return False
        if self.below:
            body, *tail = body.rsplit(b"\n", self.below)
            if [line.translate(None, _DIGITS) for line in tail] != self.tail:
                return False
        if not self.above and body[:1] not in b"0123456789+-. \t":  # Without a header, any file would fit.
            return False
        self.numbers.append(number)
        self.heads.append(head)
        self.bodies.append(body)
        return True

    def _facts(self, odd: np.ndarray) -> dict[str, np.ndarray]:
        """Return the values that each file states above its table.

        Mark files whose header differs from most.
        """
        if not self.fact_lines:
            return {}
        split = (head.split(b"\n") for head in self.heads)
        codes, texts = pd.factorize(
            np.array([b"\n".join(x[k] for k in self.fact_lines) for x in split], object)
        )
        needless = self.reader.needless_facts(self.layout)
        stated = [
            preamble.facts_above(
                list(layouts.split(text.decode(), self.delimiter)), self.reader.decimal, needless
            )
            for text in texts
        ]
        kinds = pd.factorize(np.array([repr((list(facts), remarks)) for facts, remarks in stated]))[0][codes]
        usual = kinds == np.bincount(kinds).argmax()
        odd |= ~usual
        names = stated[codes[usual.argmax()]][0]
        return {name: np.array([facts.get(name, np.nan) for facts, _ in stated])[codes] for name in names}

    def _typed(self, split: Columns) -> tuple[list[Any], str]:
        """Return the columns, and their decimal mark."""
        matches = choose_columns(CURVES, self.layout, self.reader.units)
        kinds = {match.position: CURVES.roles[name].kind for name, match in matches.items()}
        numeric = [k for k, kind in kinds.items() if kind in UNITS]
        mark = cells.mark_to_use(
            self.reader.decimal, (row[k] for row in self.sample for k in numeric), self.delimiter
        )
        if mark is None:
            raise ReadError("it has both decimal marks")
        if self.reader.decimal is None:
            split.require_mark(numeric, mark)
        columns = [
            split.numbers(k, mark)
            if k in numeric
            else split.other(k, self.sample[0][k], mark, kinds.get(k) == "text")
            for k in range(len(self.layout.titles))
        ]
        for name, match in matches.items():
            values = columns[match.position].array
            if kinds[match.position] == "temperature" and not (match.unit or name in self.reader.units):
                split.refuse(np.asarray(values > KELVIN_FROM))
            elif kinds[match.position] == "irradiance" and not (match.unit or name in self.reader.units):
                split.odd |= ~(split.rows.reduce(np.maximum, np.asarray(values)) > MOST_KILOWATTS)
            elif name in CURVE_KEYS:
                split.refuse(np.asarray(values != values.take(split.rows.edges[split.rows.owner])))
        return columns, mark

    def read(self, names: Sequence[str], paths: Sequence[Path]) -> Together | None:
        """Read the files that have nothing unusual, each as one curve with the file's name."""
        reader, layout = self.reader, self.layout
        split = Columns(self.bodies, self.delimiter, len(self.sample[0]))
        for position in range(len(layout.titles), len(self.sample[0])):
            split.require_blank(position)
        split.odd |= split.rows.lengths < _FEWEST_ROWS
        (columns, mark), facts = self._typed(split), self._facts(split.odd)
        owner, notes = split.rows.owner, list[str]()
        if (keep := ~split.odd[owner]).sum() == 0 or (reader.split_scans and "curve" in layout.candidates):
            return None
        if not keep.all():
            columns, owner = [column[keep].reset_index(drop=True) for column in columns], owner[keep]
        settings = Settings(reader.units, mark, 1.0 if "area" in facts else reader.cell_area, notes)
        table = convert(CURVES, layout, Body(columns, str, {}), settings)
        if "area" in facts:
            table["i"] *= facts.pop("area")[owner]
        table = table.assign(**{name: values[owner] for name, values in facts.items()})
        if "curve" not in table.columns and not (keep := ~scans.may_be_several(table, owner)).all():
            table, owner = table[keep].reset_index(drop=True), owner[keep]
        if not len(owner):
            return None
        owner = np.array(self.numbers)[owner]
        table = reader.separated(table.assign(curve=pd.Index(names).array.take(owner)), notes)
        control, common, notes = owner[0], set(notes), []
        alone = named(reader.curves(paths[control], notes), names[control])
        if not common <= set(notes) or not _same(
            alone, table.iloc[: np.searchsorted(owner, control, "right")]
        ):
            return None
        return Together(owner[np.flatnonzero(np.diff(owner, prepend=-1))], table, owner, notes)


def _same(alone: pd.DataFrame, part: pd.DataFrame) -> bool:
    """Compare two tables. A column of integers in one file may have become floats among the other files."""
    floats = [
        name
        for name, kind in alone.dtypes.items()
        if kind == np.int64 and part.dtypes.get(name) == np.float64
    ]
    return (alone.astype(dict.fromkeys(floats, float)) if floats else alone).equals(part)


def read_alike(reader: CurveReader, names: Sequence[str], paths: Sequence[Path]) -> Iterator[Together]:
    """Yield each set of files that can be read together."""
    templates, tries, encoding = list[_Template](), _MAX_TEMPLATES, reader.options.get("encoding")
    for number, path in enumerate(paths if len(paths) >= _FEWEST_FILES else ()):
        if (
            (text := _text(path, encoding))
            and not any(template.take(number, text) for template in templates)
            and tries
        ):
            tries -= 1
            with contextlib.suppress(ReadError, IndexError):
                templates.append(_Template(reader, text))
                templates[-1].take(number, text)
    for template in (template for template in templates if len(template.numbers) >= _FEWEST_FILES):
        try:
            together = template.read(names, paths)
        except (ReadError, OSError, IndexError):  # The reader will say what is wrong with each.
            continue
        if together:
            yield together
