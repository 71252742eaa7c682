"""A matrix as reports print it: a grid of irradiance by temperature, for Pmp or for each key point."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pvfast.io.tabular import cells, layouts
from pvfast.io.tabular.columns import candidates, unit_in
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.layouts import Row
from pvfast.io.tabular.schemas import MATRICES
from pvfast.io.tabular.units import UNITS

_QUANTITIES = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")
_HOTTEST = 100.0  # °C. An axis that reaches above this is the irradiance.


class Grid(NamedTuple):
    """One quantity's cells, with the line of each, by (irradiance, temperature)."""

    title: str
    cells: dict[tuple[float, float], tuple[int, Any]]
    start: int  # The index of its header among the rows.


def _axis(texts: Sequence[Any]) -> tuple[str, list[float]] | None:
    """Return which condition some labels are, and their values in our unit."""
    values, units, faults = cells.parse([str(text).replace(",", ".") for text in texts], ".", True)
    if faults or len(values) < 2 or np.isnan(values).any() or len(set(values)) < len(values):
        return None
    for name, kind in (("irradiance", "irradiance"), ("temp_cell", "temperature")):
        if units and len(set(units.values())) == 1 and (unit := UNITS[kind].get(next(iter(units.values())))):
            return name, (values * unit.scale + unit.offset).tolist()
    return None if units else ("irradiance" if values.max() > _HOTTEST else "temp_cell", values.tolist())


def _title(texts: list[str]) -> str:
    """Return the title of the key point that the corner or the line above it names, or else of the power."""
    for text in texts:
        for part in (text, *text.replace(",", " ").split()):
            if names := [name for name in _QUANTITIES if name in candidates(MATRICES, [part], {})]:
                return f"{names[0]} ({unit})" if (unit := unit_in(text)) else names[0]
    return ""


def _grids(rows: Sequence[Row]) -> Iterator[Grid]:
    at = 0
    while at < len(rows) - 1:
        header, end = layouts.titles_of(rows[at][1]), at + 1
        while end < len(rows) and cells.is_number(rows[end][1][0]):
            end += 1
        across = _axis(header[1:]) if end > at + 1 and not cells.is_number(rows[at][1][0]) else None
        down = across and _axis([row[0] for _, row in rows[at + 1 : end]])
        if across and down and across[0] != down[0]:
            found = {
                (y, x) if down[0] == "irradiance" else (x, y): (line, cell)
                for y, (line, row) in zip(down[1], rows[at + 1 : end], strict=True)
                for x, cell in zip(across[1], row[1:], strict=False)
                if not cells.is_missing(cell)  # IEC 61853-1 leaves some corners empty.
            }
            above = layouts.titles_of(rows[at - 1][1])[:1] if at else []
            yield Grid(_title([header[0], *above]), found, at)
        at = end


def as_columns(
    rows: Sequence[Row], notes: list[str]
) -> tuple[list[str], list[list[Any]], list[int], int] | None:
    """Return titles, columns, each row's line and where the first grid starts, if there is a grid."""
    if not (grids := list(_grids(rows))):
        return None
    titles = [grid.title or "p_mp" for grid in grids]
    if len(set(titles)) < len(titles):
        raise ReadError("it has several grids; title each one with its quantity, such as Isc or Pmp")
    if not all(grid.title for grid in grids):
        notes.append(
            "its grid of irradiance by temperature has no title, so its values are taken as Pmp in W"
        )
    lines = {place: line for grid in grids[::-1] for place, (line, _) in grid.cells.items()}
    columns = [[grid.cells.get(place, (0, None))[1] for place in lines] for grid in grids]
    conditions = [[place[k] for place in lines] for k in range(2)]
    return ["irradiance", "temp_cell", *titles], [*conditions, *columns], list(lines.values()), grids[0].start
