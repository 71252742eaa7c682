"""Irradiance on an array: a row for each module, or a list with a row for each cell, at one time or many."""

import re
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pvfast.io.tabular import cells, files, layouts, workbooks
from pvfast.io.tabular.columns import SeveralColumnsError, candidates, readings, unit_in
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.reader import FilePath, NoHeaderError, Options, Reader, reading, with_options
from pvfast.io.tabular.schemas import SHADING, SHADING_LOG
from pvfast.io.tabular.units import UNITS, is_unit, spelling
from pvfast.io.weather.times import is_part, take_times
from pvfast.prediction.grids import labelled
from pvfast.runtime.arguments import whole_number
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import READ_ERROR, numbers
from pvfast.tables.shading import Shading
from pvfast.tables.weather import KILOWATTS, TEMPERATURE_COLUMNS, looks_like_kilowatts

_POSITIONS = ("string", "module", "cell")


def _in_order(labels: pd.Series) -> tuple[np.ndarray, int]:
    """Number labels as people count them: M2 comes before M10."""
    codes, names = labels.factorize(sort=True, use_na_sentinel=False)
    keys = [
        [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name)]
        if isinstance(name, str)
        else []
        for name in names
    ]
    return np.argsort(sorted(range(len(names)), key=keys.__getitem__))[codes], len(names)


def _temperature(table: pd.DataFrame) -> tuple[Floats | None, bool]:
    name = next((name for name in TEMPERATURE_COLUMNS if name in table.columns), None)
    return (numbers(table, name) if name else None), name == "temp_air"


def _from_list(table: pd.DataFrame, times: pd.DatetimeIndex | None) -> Shading:
    """Order a list by whichever of the columns string, module and cell it has."""
    keys = [name for name in _POSITIONS if name in table.columns]
    moment, moments = (np.zeros(len(table), np.intp), None) if times is None else times.factorize(sort=True)
    places = {name: _in_order(table[name]) if name in keys else (0 * moment, 1) for name in _POSITIONS}
    if "module" not in keys and "cell" not in keys:  # The rows are the modules.
        number = table.groupby([moment, places["string"][0]]).cumcount().to_numpy()
        places["module"] = number, number.max(initial=0) + 1
    where, shape = (
        (moment, *(codes for codes, _ in places.values())),
        (moment.max(initial=0) + 1, *(n for _, n in places.values())),
    )
    counts = np.zeros(shape, np.int32) if np.prod(shape, dtype=float) <= 4 * len(table) + 1000 else None
    if counts is not None:
        np.add.at(counts, where, 1)
    if counts is None or not (counts == (present := np.asarray(counts.any(axis=(0, 3))))[:, :, None]).all():
        raise ReadError(
            f"it must have exactly one row for each {' and '.join(['time'] * (times is not None) + keys)}"
        )

    def laid_out(values: Floats) -> Floats:
        grid = np.zeros(shape)
        grid[where] = values
        return grid if "string" in keys else grid[:, 0]

    temperature, is_air = _temperature(table)
    return Shading(
        laid_out(numbers(table, "irradiance")),
        None if temperature is None else laid_out(temperature),
        is_air,
        moments,
        present if "string" in keys else None,
    )


def _scale(titles: list[str], given: str | None) -> float | None:
    """Return the factor that converts the values to W/m², or None if no unit is stated."""
    stated = (
        {spelling(given)}
        if given
        else {unit_in(title) or "%" * ("%" in title) for title in titles} - {"", "1"}
    )
    stated -= {unit for unit in stated if unit not in UNITS["irradiance"] and len(titles) > 1 and unit != "%"}
    if len(stated) > 1 or not stated <= set(UNITS["irradiance"]):
        raise ReadError(
            f"its titles give the unit {' and '.join(sorted(stated))}; "
            "it must hold the irradiance on each module or cell, "
            "in one unit such as W/m², and not a shaded fraction"
        )
    return UNITS["irradiance"][stated.pop()].scale if stated else None


def _in_watts(values: Floats, scale: float | None) -> Floats:
    if scale is None and looks_like_kilowatts(values):
        raise ReadError(f"its irradiance {KILOWATTS}; give its unit with --unit irradiance=kW/m2, or W/m2")
    return values * (scale or 1.0)


def _is_numbering(values: Any) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _is_titles(row: list[str]) -> bool:
    """Tell whether a row is a header.

    A row of numbers with one bad cell, or one bad number alone, is data.
    """
    words = [
        cell
        for cell in row
        if not (cells.is_number(cell) or cells.is_missing(cell) or re.match(r"[-+.,\d]", cell))
    ]
    return 2 * len(words) > len(row) or (bool(words) and not any(map(cells.is_number, row)))


def _is_unfilled_row(row: list[str], titles: list[str]) -> bool:
    """Tell whether a row of words under a header is a module whose numbers are blank, or all one marker."""
    if len(titles) < 2 or any(map(is_unit, row[1:])):
        return False
    return (_names_modules(titles) and len(set(row[1:])) < 2) or (
        len(set(row)) == 1 and len(row) == len(titles)
    )


def _names_modules(titles: list[str]) -> bool:
    """Tell whether a header's first column is for the modules' labels."""
    return len(titles) > 1 and (not titles[0] or readings(titles[0])[0][0] in (*_POSITIONS, "name", "index"))


def _rows(content: bytes, options: Options, notes: list[str]) -> tuple[list[layouts.Row], str | None]:
    if content.startswith(b"PAR1"):
        raise ReadError("a table in Parquet needs a column named irradiance")
    if files.is_container(content):
        return next(iter(workbooks.chosen_sheets(content, options.get("sheet")).values())), None
    text = files.as_utf8(content, options.get("encoding"), notes).decode()
    last, decimal = text.strip().rsplit("\n", 1)[-1], options.get("decimal")
    commas_mark_decimals = (
        decimal == "," and "." not in last and all(word.count(",") < 2 for word in last.split())
    )
    marks = ("\t", ";", *"," * (not commas_mark_decimals), layouts.SPACES)
    delimiter = next((mark for mark in marks if mark in last.strip()), ";")
    return list(layouts.split(text, delimiter)), delimiter


def _from_grid(content: bytes, options: Options, notes: list[str]) -> Shading:
    """Read rows of bare numbers, under any titles and beside any numbering."""
    raw, delimiter = _rows(content, options, notes)
    rows, titles = [(line, layouts.titles_of(row)) for line, row in raw], list[str]()
    while rows and _is_titles(rows[0][1]) and not _is_unfilled_row(rows[0][1], titles):
        titles = rows.pop(0)[1]
    first = rows[0][1] if rows else []
    counted = [int(cell) for cell in first[1:] if cell.isdecimal()]
    if (
        len(counted) == len(first) - 1
        and (_is_numbering(counted) or first == ["", "0"])
        and not cells.is_number(first[0])
    ):
        titles = rows.pop(0)[1]
    if not rows:
        raise ReadError("it has no rows of numbers")
    labelled = _names_modules(titles)
    width = max(len(row) for _, row in rows) if labelled else 0  # A label alone is a module without values.
    rows = [(line, row + [""] * (width - 1) if len(row) == 1 else row) for line, row in rows]
    mark = cells.mark_to_use(
        options.get("decimal"), (cell for _, row in rows for cell in row[labelled:]), delimiter and ","
    )
    scale, grid = _scale(titles[labelled:], (options.get("units") or {}).get("irradiance")), []
    for line, row in rows:
        values, units, faults = cells.parse(row[labelled:], mark, True)
        if len(row) != len(rows[0][1]):
            raise ReadError(f"line {line} has {len(row)} values, and line {rows[0][0]} has {len(rows[0][1])}")
        faults |= {
            k: f"{row[k + labelled]!r} is not in W/m²"
            for k, unit in units.items()
            if unit != "w/m2" or scale not in (None, 1)
        }
        faults = {int(k): "an irradiance is missing" for k in np.flatnonzero(np.isnan(values))} | faults
        if faults:
            raise ReadError(f"line {line}, column {min(faults) + 1 + labelled}: {faults[min(faults)]}")
        grid.append(values)
    table = np.array(grid[1:] if len(grid[0]) > 2 and _is_numbering(grid[0]) else grid)
    temperature = candidates(SHADING, titles[labelled:], {}).get("temp_cell")
    if temperature:
        raise ReadError(
            f"{temperature[0].title!r} is a temperature, so the other column must be titled irradiance, "
            "with a row for each module or cell"
        )
    return Shading(_in_watts(table, scale)[None])


def _module_column(column: pd.Series, decimal: str | None, notes: list[str]) -> Floats:
    """Read one module's irradiance.

    The table reader leaves such a column as text if any cell is not a number.
    """
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    texts = column.astype(object).fillna("").tolist()
    values, units, faults = cells.parse(texts, cells.mark_to_use(decimal, texts, None), decimal is not None)
    faults |= {row: f"{texts[row]!r} is not in W/m²" for row, unit in units.items() if unit != "w/m2"}
    values[list(faults)] = np.nan
    if np.isnan(values).all():
        raise ReadError(
            f"{column.name!r} holds no numbers; beside the time and the temperature, each column is a module"
        )
    if faults:
        notes.append(f"in column {column.name!r}, {faults[min(faults)]}; such a time is left out")
    return values


def _from_log(table: pd.DataFrame, times: pd.DatetimeIndex, options: Options, notes: list[str]) -> Shading:
    """Read a row for each time, and a column for each module."""
    if table.empty:
        raise ReadError("it has no rows of numbers under its header")
    temperature, is_air = _temperature(table)
    titles = [title for title in table.columns if title not in (*TEMPERATURE_COLUMNS, READ_ERROR)]
    columns = [_module_column(table[title], options.get("decimal"), notes) for title in titles]
    scale = _scale(titles, (options.get("units") or {}).get("irradiance"))
    irradiance = _in_watts(np.column_stack(columns or [np.empty((len(table), 0))]), scale)
    return Shading(
        irradiance[..., None], None if temperature is None else temperature[:, None, None], is_air, times
    )


def _timed(table: pd.DataFrame) -> bool:
    stamps = table["column_1"] if "column_1" in table.columns else pd.Series([0])
    return (
        bool({"time", "date"} & set(table.columns))
        or sum(map(is_part, table.columns)) > 2
        or stamps.dtype.kind not in "fiu"
    )


def _has_lettered_modules(table: pd.DataFrame, options: Options) -> bool:
    """Tell whether a log's columns are modules A, B, C and so on. E and G also name an irradiance."""
    letters = [title for title in table.columns if len(title) == 1 and table[title].dtype.kind in "fiu"]
    named = "irradiance" in (options.get("columns") or {})
    if named or not letters or not _timed(table) or set(_POSITIONS) & set(table.columns):
        return False
    if "".join(letters).upper().startswith("ABCD"):
        return True
    raise ReadError(
        f"{letters[0]!r} may be a module. If so, title the modules M1, M2 and so on; "
        "if not, name the one irradiance with --column irradiance=..."
    )


def _from_columns(path: Path, content: bytes, options: Options, dayfirst: bool | None, notes: Any) -> Shading:
    """Read a table that is not a list: a log if it has times, and else a row for each module."""
    given: dict[str, Any] = {"columns": options.get("columns"), "units": options.get("units")}
    own: Any = {
        key: {k: v for k, v in (names or {}).items() if k != "irradiance"} for key, names in given.items()
    }
    try:
        table = Reader(SHADING_LOG, options | own).read(path, notes, content)
    except NoHeaderError:
        return _from_grid(content, options, notes)
    if not _timed(table):
        return _from_grid(content, options, notes)
    return _from_log(table, take_times(table, dayfirst, notes), options, notes)


def shading_table(path: Path, options: Options, dayfirst: bool | None = None) -> Shading:
    """Read a table in any of the three forms."""
    with reading(path) as notes:
        content = files.read_bytes(path)
        try:
            table = Reader(SHADING, options).read(path, notes, content)
        except (NoHeaderError, SeveralColumnsError):
            return _from_columns(path, content, options, dayfirst, notes)
        if table.empty:
            raise ReadError("it has no rows under its header")
        if _has_lettered_modules(table, options):
            notes.clear()
            return _from_columns(path, content, options, dayfirst, notes)
        if faint := [note for note in notes if KILOWATTS in note]:
            raise ReadError(f"{faint[0]}, or else W/m2")
        times = take_times(table, dayfirst, notes) if _timed(table) else None
        if READ_ERROR in table.columns:
            raise ReadError(table[READ_ERROR].dropna().iloc[0])
        blank = table.filter(["irradiance", *TEMPERATURE_COLUMNS]).isna().any(axis=1)
        if times is None and blank.any():
            raise ReadError(f"an irradiance or a temperature is missing in data row {blank.argmax() + 1}")
        return _from_list(table, times)


@with_options
def read_shading(
    source: FilePath, *, strings: int = 1, dayfirst: bool | None = None, **options: Unpack[Options]
) -> xr.Dataset:
    r"""Read the irradiance on each module or cell of an array, at one moment or through time.

    Parameters
    ----------
    source : str or path
        A table in one of three layouts: a row for each module, with one value or one for each
        cell; a row for each time, with a column for each module; or a list with ``irradiance`` and
        any of ``time``, ``string``, ``module`` and ``cell``.
    strings : int
        The number of strings that the modules are divided into, in order, if the table names none.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only where no date in the file shows it.
    {options}

    Returns
    -------
    xarray.Dataset
        ``irradiance`` [W/m²] over (string, module, cell), or (time, string, module, cell), as
        `solve_array` takes it; ``temp_cell`` or ``temp_air`` [°C] if the table has one; and
        ``placement``, which is -1 where a string has no module and otherwise 0.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pvfast
    >>> _ = Path("shade.csv").write_text("module,irradiance\nA,1000\nB,400")
    >>> pvfast.read_shading("shade.csv")["irradiance"].shape
    (1, 2, 1)
    """
    table = shading_table(Path(source), options, dayfirst)
    present = table.positions(whole_number(strings, "strings", 1), None, np.nan)
    columns = {"irradiance": table.irradiance, "temp_air" if table.is_air else "temp_cell": table.temperature}
    variables = {
        name: (("time", *_POSITIONS), np.array(table.placed(values, present)))
        for name, values in columns.items()
        if values is not None
    }
    placement = {"placement": (_POSITIONS[:2], present - 1)}
    if table.times is None:
        return labelled(variables | placement, {}).isel(time=0)
    return labelled(variables | placement, {"time": table.times.rename("time")})
