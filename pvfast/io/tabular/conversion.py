"""Convert the cells of a table to pvfast's columns and units, and keep the user's other columns."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.io.tabular import cells
from pvfast.io.tabular.columns import Match, choose_match, essential
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.layouts import Layout
from pvfast.io.tabular.quantities import Quantities, Settings
from pvfast.io.tabular.schemas import CURVES, LABELS, MATRICES, MODULES, WEATHER, Schema
from pvfast.io.tabular.units import UNITS
from pvfast.tables.columns import READ_ERROR
from pvfast.tables.curves import CONDITIONS
from pvfast.tables.models import is_saved

PLAIN = re.compile(r"[-+]?((0|[1-9]\d{0,14})([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|-?inf", re.ASCII)
_EDGES = "' \t\r\n\xa0"  # Text with none of these at its ends needs no trimming.
INTEGER = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)


class Body(NamedTuple):
    """The data under a header. A column is a list of raw cells, or a Series already typed."""

    columns: Sequence[Any]
    place: Callable[[int], str]  # Where a row is in the file, in words.
    faults: dict[int, str]
    delimiter: str | None = None  # None where the file is not text.


def _chosen_match(name: str, layout: Layout, units: Mapping[str, str]) -> Match:
    row = layout.unit_row
    matches = [
        m._replace(unit=m.unit or "".join(row[m.position : m.position + 1]) or None)
        for m in layout.candidates[name]
    ]
    return choose_match(name, matches, units.get(name))


def choose_columns(schema: Schema, layout: Layout, units: Mapping[str, str]) -> dict[str, Match]:
    """Choose the file's column for each essential one of ours, with the unit that its header gives."""
    matches = {name: _chosen_match(name, layout, units) for name in essential(schema, layout.candidates)}
    owners: dict[int, str] = {}
    for name, match in matches.items():
        if (other := owners.setdefault(match.position, name)) != name:
            raise ReadError(
                f"column {match.title or match.position + 1!r} is named as both {other} and {name}"
            )
    return matches


def _as_text(column: Any, escaped: bool) -> pd.Series:
    """Return text, with NaN for blanks. Text from CSV is `escaped`, and is restored."""
    if (
        not isinstance(column, pd.Series)
        or not pd.api.types.is_string_dtype(column)
        or column.dtype == "category"
    ):
        texts = [np.nan if pd.isna(cell) is True or cell == "" else str(cell) for cell in column]
        column = pd.Series([*texts, ""])[:-1]  # The blank makes it pandas' type for text.
    if escaped and not column.str.strip(_EDGES).equals(column):
        return _as_text(
            [cells.restore(cell) if isinstance(cell, str) else cell for cell in column.tolist()], False
        )
    return column


def infer(column: Any, mark: str | None, escaped: bool, label: bool = False) -> Any:
    """Give a type to a column that is not one of our quantities.

    It becomes numeric only if that loses nothing.
    """
    if isinstance(column, pd.Series):
        return _as_text(column, True) if escaped and column.dtype.kind not in "fiub" else column
    filled = [cell for cell in column if cell is not None and cell != ""]
    if not any(isinstance(cell, str) for cell in filled):
        return pd.Series(column).infer_objects() if filled else np.full(len(column), np.nan)
    texts = [str(cell).strip() for cell in filled]
    if escaped and len(filled) == len(column):
        if all(map(INTEGER.fullmatch, texts)):
            return np.array(texts, np.int64)
        if set(texts) <= {"True", "False"}:
            return np.array(texts) == "True"
    if not label and (escaped or "inf" in texts) and all(map(PLAIN.fullmatch, texts)):
        values, _, faults = cells.parse(column, mark, False)
        if not faults:
            return values
    return _as_text(column, escaped)


def _numbers_or_cells(column: Any) -> Any:
    if isinstance(column, pd.Series) and column.dtype.kind not in "fiu":
        return column.astype(object).where(column.notna(), None).tolist()
    return column


def _assemble(
    schema: Schema, layout: Layout, body: Body, ours: Mapping[int, tuple[str, Any]], mark: str | None
) -> pd.DataFrame:
    """Put our columns and the user's together, in the file's order, with no title used twice."""
    table: dict[str, Any] = {}
    for position, (title, column) in enumerate(zip(layout.titles, body.columns, strict=True)):
        if position in ours:
            table[ours[position][0]] = ours[position][1]
            continue
        values = infer(column, mark, body.delimiter is not None)
        if title or not pd.isna(values).all():
            taken = (
                not title or title in table or (title in schema.roles and not schema.roles[title].incidental)
            )
            table[f"{title or 'column'}_{position + 1}" if taken else title] = values
    return pd.DataFrame(table, copy=False)


def _incidental(
    name: str, kind: str, match: Match, body: Body, quantities: Quantities, as_saved: bool
) -> Any:
    """Read an optional column. Under our own title it may be the user's, so none of its text is lost."""
    column, escaped = body.columns[match.position], body.delimiter is not None
    if kind == "text":
        return _as_text(column, escaped)
    if as_saved:
        return infer(column, quantities.mark, escaped)
    values, faults = quantities.read(name, kind, match, _numbers_or_cells(column))
    if not faults:
        return values
    quantities.settings.notes.append(f"{len(faults):,} values of {name} are not used; {faults[min(faults)]}")
    if match.title != name:
        return values
    mixed = values.astype(object)
    mixed[list(faults)] = _as_text(column, escaped).to_numpy(object)[list(faults)]
    return mixed


def _fill_merged_cells(schema: Schema, table: pd.DataFrame, notes: list[str]) -> None:
    """Fill the blanks under a label that is written only on its first row, as merged cells leave it."""
    conditions = CONDITIONS if schema is CURVES else ("temp_cell",) if schema is MATRICES else ()
    for name in (*LABELS, *conditions):
        if (
            schema is MODULES
            or name not in schema.roles
            or name not in table.columns
            or not table[name].hasnans
        ):
            continue
        filled = table[name].notna().to_numpy()
        if filled[0] and not (filled[1:] & filled[:-1]).any():
            table[name] = table[name].ffill()
            notes.append(
                f"{name} is given only on some rows, so each value is taken for the blank rows under it"
            )


def convert(schema: Schema, layout: Layout, body: Body, settings: Settings) -> pd.DataFrame:
    """Return the table under our names. A cell that cannot be read is NaN, and is noted in its row."""
    matches = choose_columns(schema, layout, settings.units)
    kinds = {name: role.kind for name, role in schema.roles.items() if name in matches}
    numeric = {
        name: _numbers_or_cells(body.columns[matches[name].position])
        for name in kinds
        if kinds[name] in UNITS
    }
    texts = (cell for column in numeric.values() if isinstance(column, list) for cell in column)
    mark = cells.mark_to_use(settings.decimal, texts, body.delimiter)
    quantities, escaped = Quantities(settings, layout.titles, mark), body.delimiter is not None
    ours, faults = {}, dict(body.faults)
    for name, kind in kinds.items():
        position, title, unit, by_keywords = matches[name]
        if by_keywords:
            settings.notes.append(f"column {title!r} is taken as {name}" + (f", in {unit}" if unit else ""))
        if (
            schema is WEATHER
            and name == "temp_cell"
            and re.search("mod|panel|bom|back", title, re.IGNORECASE)
        ):
            settings.notes.append(
                f"{title!r} is taken as the cells' temperature, which in sunshine is 1 to 3 K higher"
            )
        if name in numeric:
            values, reasons = quantities.read(name, kind, matches[name], numeric[name])
            for row, reason in reasons.items():
                faults.setdefault(row, f"{body.place(row)}, column {title or position + 1}: {reason}")
        elif kind == "text":
            values = _as_text(body.columns[position], escaped)
        else:
            values = infer(body.columns[position], mark, escaped, label=True)
        ours[position] = name, values
    table = _assemble(schema, layout, body, ours, mark)
    for name in (name for name in schema.roles if name in layout.candidates and name not in matches):
        try:
            match = _chosen_match(name, layout, settings.units)
            # What pvfast saved is in our units already, or else is the user's own and must stay as it is.
            as_saved = match.title == name and is_saved(layout.titles) and name not in settings.units
            table[name] = _incidental(name, schema.roles[name].kind, match, body, quantities, as_saved)
        except ReadError as error:
            settings.notes.append(f"{name} is not read: {error}")
    _fill_merged_cells(schema, table, settings.notes)
    if faults:
        table[READ_ERROR] = pd.Series(faults).reindex(table.index).fillna(table.get(READ_ERROR, np.nan))
    return table
