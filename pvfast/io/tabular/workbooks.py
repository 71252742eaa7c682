"""Rows from, and to, an xlsx workbook."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pvfast.io.tabular.files import MAX_COLUMNS, MAX_WORKBOOK, ReadError, Shared, check_size
from pvfast.io.tabular.layouts import Row, is_blank
from pvfast.runtime import extras

MAX_ROWS = 2**20 - 1  # Excel's, less the header.

# XML cannot hold control characters, so a workbook writes them as _x000D_.
_ESCAPED = re.compile(r"_x([0-9A-Fa-f]{4})_")
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def _value(cell: Any, formula: Any) -> Any:
    value = formula.value if cell.value is None else cell.value
    if isinstance(value, str):
        return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), value)
    if isinstance(value, int | float) and re.search(r'(?<![\\"])%', cell.number_format or ""):
        return f"{value * 100:.15g}%"
    return value


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # A sheet may claim any size.
    rows = (
        zip(values.iter_rows(), formulas.iter_rows(), strict=True)
        if formulas is not values
        else ((row, row) for row in values.iter_rows())
    )
    for line, (row, written) in enumerate(rows, 1):
        if line > MAX_ROWS + 1:
            raise ReadError(f"a sheet has more than the limit of {MAX_ROWS + 1:,} rows")
        if any(cell.value is not None for cell in row[MAX_COLUMNS:]):
            raise ReadError(f"row {line} has more than the limit of {MAX_COLUMNS:,} columns")
        cells = list(map(_value, row[:MAX_COLUMNS], written))
        if not is_blank(cells):
            yield line, cells


def read_sheets(content: bytes) -> dict[str, list[Row]]:
    """Return the rows of each sheet. A formula gives its saved value, or its text if it has none."""
    if not content.startswith(b"PK"):
        raise ReadError("it is an old .xls workbook, or has a password; save it as .xlsx or CSV")
    openpyxl = extras.require("openpyxl", "reading a workbook")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(item.file_size for item in archive.infolist()), MAX_WORKBOOK, len(content))
            if "[Content_Types].xml" not in archive.namelist():
                raise ReadError("it is a zip archive but no .xlsx workbook; unpack it, or save it as .xlsx")
            sheets = [name for name in archive.namelist() if "worksheets/" in name]
            computed = any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in sheets)
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions, which we skip.
            values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True) if computed else values
            pairs = zip(values.worksheets, formulas.worksheets, strict=True)
            return {sheet.title: list(_rows(sheet, other)) for sheet, other in pairs}
    except ReadError:
        raise
    except Exception as error:  # A damaged workbook fails in any of zip's, XML's or openpyxl's ways.
        raise ReadError(f"the workbook is damaged ({error!r})") from error


def chosen_sheets(content: bytes, wanted: str | None) -> dict[str, list[Row]]:
    """Return the sheet that the user named, or else all."""
    sheets = read_sheets(content)
    if wanted in sheets:
        if isinstance(wanted, Shared):
            wanted.used = True
        return {str(wanted): sheets[wanted]}
    if wanted is not None and not isinstance(wanted, Shared):
        raise ReadError(f"it has no sheet {wanted!r}, only {', '.join(sheets)}")
    return sheets


def check_rows(count: int) -> None:
    """Refuse more rows than a sheet holds."""
    if count > MAX_ROWS:
        raise ValueError(f"a workbook holds at most {MAX_ROWS:,} rows; write CSV or Parquet")


def write_workbook(table: pd.DataFrame, path: Path) -> None:
    """Write a table whose text is never a formula, and whose floats keep every bit."""
    check_rows(len(table))
    openpyxl = extras.require("openpyxl", "writing a workbook")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("pvfast")

    def cell_for(value: Any) -> Any:
        if isinstance(value, bool | int):
            return value
        if pd.isna(value) is True:
            return None
        text = _NEEDS_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", str(value))
        cell = openpyxl.cell.WriteOnlyCell(sheet, text)
        cell.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return cell

    sheet.append([cell_for(str(name)) for name in table.columns])
    for row in table.itertuples(index=False, name=None):
        sheet.append([cell_for(value) for value in row])
    book.save(path)
