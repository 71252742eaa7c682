"""A table of irradiances for an array: a row for each module, or a list with a row for each cell."""

from pathlib import Path
from typing import Any

import numpy as np

from pvfast.io.finder import cells, files, layouts, workbooks
from pvfast.io.finder.columns import SHADING
from pvfast.io.finder.files import ReadError
from pvfast.io.finder.reader import NoHeaderError, Options, Reader, reading
from pvfast.runtime.batch import Floats
from pvfast.tables.columns import READ_ERROR

_POSITIONS = ("string", "module", "cell")


def _from_list(table: Any) -> Floats:
    """Order a list by whichever of the columns string, module and cell it has."""
    if READ_ERROR in table.columns:
        raise ReadError(table[READ_ERROR].dropna().iloc[0])
    keys = [name for name in _POSITIONS if name in table.columns]
    counts = {name: table[name].nunique() if name in keys else 1 for name in _POSITIONS}
    if keys and (table.duplicated(keys).any() or len(table) != np.prod(list(counts.values()))):
        raise ReadError(f"it must have exactly one row for each {' and '.join(keys)}")
    values = (table.sort_values(keys) if keys else table)["irradiance"].to_numpy()
    return values.reshape(-1, counts["cell"]) if "string" not in keys else values.reshape(*counts.values())


def _is_numbering(values: Floats) -> bool:
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _from_grid(content: bytes, options: Options, notes: list[str]) -> Floats:
    """Read rows of bare numbers, under any titles."""
    if content.startswith(b"PAR1"):
        raise ReadError("a table in Parquet needs a column named irradiance")
    if files.is_container(content):
        sheets = workbooks.read_sheets(content)
        rows, delimiter = sheets.get(options.get("sheet") or next(iter(sheets)), []), None
    else:
        text = files.as_utf8(content, options.get("encoding"), notes).decode()
        last = text.strip().rsplit("\n", 1)[-1]
        marks = "\t;" if options.get("decimal") == "," else "\t;,"
        delimiter = next((mark for mark in marks if mark in last), layouts.SPACES)
        rows = list(layouts.split(text, delimiter))
    rows = [(line, layouts.titles_of(row)) for line, row in rows]
    while rows and not (
        cells.is_number(rows[0][1][-1]) and cells.is_number(rows[0][1][len(rows[0][1]) // 2])
    ):
        del rows[0]
    if not rows:
        raise ReadError("it has no rows of numbers")
    mark = options.get("decimal") or cells.decimal_mark((cell for _, row in rows for cell in row), delimiter)
    grid = []
    for line, row in rows:
        values, units, faults = cells.parse(row, mark, True)
        if len(row) != len(rows[0][1]):
            raise ReadError(f"line {line} has {len(row)} values, and line {rows[0][0]} has {len(rows[0][1])}")
        faults |= {k: f"{row[k]!r} is not in W/m²" for k, unit in units.items() if unit != "w/m2"}
        if faults:
            raise ReadError(f"line {line}, column {min(faults) + 1}: {faults[min(faults)]}")
        grid.append(values)
    return np.array(grid[1:] if _is_numbering(grid[0]) else grid)


def read_shading(
    path: Path, strings: int, modules: int | None, cell_count: float, options: Options
) -> Floats:
    """Return irradiance shaped (strings, modules, cells), where there may be 1 cell for even light."""
    with reading(path) as notes:
        content = files.read_bytes(path)
        try:
            values = _from_list(
                Reader(SHADING, {**options, "columns": None, "units": None}).read(path, notes, content)
            )
        except NoHeaderError:
            values = _from_grid(content, options, notes)
        if np.isnan(values).any():
            raise ReadError("an irradiance is missing")
        if values.ndim == 3:
            strings = len(values) if strings == 1 else strings
        elif modules and values.size == strings * modules * cell_count:
            values = values.reshape(-1, int(cell_count))
        values = values.reshape(-1, values.shape[-1])
        if (
            values.shape[1] not in (1, cell_count)
            or not len(values)
            or len(values) != strings * (modules or len(values) // strings)
        ):
            wanted = (
                f"{strings * modules} rows"
                if modules
                else f"a multiple of {strings} rows"
                if strings > 1
                else "a row"
            )
            raise ReadError(
                f"it has {len(values)} rows of {values.shape[1]} values; expected {wanted}, one for each "
                "module, "
                f"with {cell_count:g} values for its cells or 1 for even light"
            )
        return values.reshape(strings, -1, values.shape[1])
