"""Which module is where in an array: a line for each string, with names or rows of a module table."""

import collections
import re
from pathlib import Path

import numpy as np
import pandas as pd

from pvfast.io.tabular import files, layouts, workbooks
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.reader import Options, reading
from pvfast.prediction.layouts import positions
from pvfast.tables.models import module_names

_SEVERAL = -2  # In place of the row of a name that is not unique.
_STRING_LABEL = r"(?i)(string|str|strang|row|s)[\W_]*\w{1,4}"
_CORNERS = ("", "string", "strings", "row")  # The first title, over a column of labels.

Line = tuple[int, list[str]]


def _lines(path: Path, options: Options, notes: list[str]) -> list[Line]:
    if files.is_container(content := files.read_bytes(path)):
        rows = next(iter(workbooks.chosen_sheets(content, options.get("sheet")).values()))
    else:
        text = files.as_utf8(content, options.get("encoding"), notes).decode()
        rows = list(layouts.split(text, next((mark for mark in "\t;" if mark in text), ",")))
        rows = rows[text.startswith("sep=") :]  # Excel's hint.
    return [(line, layouts.titles_of(row)) for line, row in rows if layouts.titles_of(row)]


def _rows_by_name(modules: pd.DataFrame) -> dict[str, int]:
    """Return each name's row, and that of its lower-case form."""
    names = list(module_names(modules).astype(str))
    rows: dict[str, int] = {}
    for spelled in ([name.casefold() for name in names], names):
        counts = collections.Counter(spelled)
        rows |= {name: k if counts[name] == 1 else _SEVERAL for k, name in enumerate(spelled)}
    return rows


def _is_row(cell: str) -> bool:
    return cell.removeprefix("-").isdecimal()


def _without_titles(lines: list[Line], known: dict[str, int], notes: list[str]) -> list[Line]:
    """Remove any title, header and labels of strings. A misspelled module is never taken for one of those."""

    def is_module(cell: str) -> bool:
        return cell in known or cell.casefold() in known or _is_row(cell)

    header, width = [], max(len(cells) for _, cells in lines)
    while len(lines) > 1 and not is_module(lines[0][1][0]):
        first = lines[0][1]
        numbered = first[1:] in ([str(k + start) for k in range(len(first) - 1)] for start in (0, 1))
        words = not any(map(is_module, first)) and (
            len(set(first)) == len(first) > 1 or len(first) == 1 < width
        )
        if not (words or (numbered and first[0].lower() in _CORNERS)):
            break
        notes.append(f"line {lines[0][0]} is taken as a title")
        header, lines = first, lines[1:]
    labels = [cells[0] for _, cells in lines]
    titled = len(header) > 1 and header[0].lower() in _CORNERS
    unlike = len(set(labels)) == len(labels) and not any(map(is_module, labels))
    if titled or (unlike and all(re.fullmatch(_STRING_LABEL, label) or len(label) == 1 for label in labels)):
        lines = [(line, cells[1:]) for line, cells in lines]
    return [(line, [cell for cell in cells if cell]) for line, cells in lines]


def read_placement(path: Path, modules: pd.DataFrame, options: Options) -> np.ndarray:
    """Return the row of each module by string, with -1 where a string is shorter."""
    known = _rows_by_name(modules)
    with reading(path) as notes:
        if not (lines := _lines(path, options, notes)):
            raise ReadError("it is empty")
        lines = _without_titles(lines, known, notes)
        found = {cell: known.get(cell, known.get(cell.casefold())) for _, cells in lines for cell in cells}
        by_name = None not in found.values() or any(
            row is not None and not _is_row(cell) for cell, row in found.items()
        )
        if not by_name:
            found = {cell: int(cell) if _is_row(cell) else None for cell in found}
        for line, cell in ((line, cell) for line, cells in lines for cell in cells):
            if found[cell] is None or (by_name and found[cell] == _SEVERAL):
                amount = "no" if found[cell] is None else "more than one"
                raise ReadError(f"line {line}: {amount} module is named {cell[:40]!r}")
    return positions([[found[cell] for cell in cells] for _, cells in lines], len(modules))
