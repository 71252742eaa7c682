"""Curves that run along rows: a row of voltages, and one or more of currents, each after its label."""

from collections.abc import Mapping, Sequence
from typing import Any

from pvfast.io.curves.reshaped import Reshaped, plain_title, quantity_of
from pvfast.io.tabular import cells, layouts
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.layouts import Row

_FEWEST = 5


def _labelled(row: Sequence[Any]) -> tuple[str, list[Any]] | None:
    """Split a row into its label and the numbers that follow it."""
    values = list(row[: len(layouts.titles_of(row))])
    first = next((k for k, cell in enumerate(values[:4]) if cells.is_number(cell)), 0)
    if not first or len(values) - first < _FEWEST or not all(map(cells.is_number, values[first : first + 3])):
        return None
    return " ".join(filter(None, layouts.titles_of(values[:first]))), values[first:]


def read(rows: Sequence[Row], chosen: Mapping[str, Any]) -> Reshaped | None:
    """Return the points, if the rows are in this layout."""
    named = {str(chosen[name]).lower(): name for name in "vi" if name in chosen}
    curves: list[tuple[int, list[Any], list[Any]]] = []
    titles: dict[str, set[str]] = {"v": set(), "i": set()}
    waiting: dict[str, list[Any]] = {}
    first = None
    for at, (line, row) in enumerate(rows):
        label, values = _labelled(row) or ("", [])
        name = named.get(label.lower()) or (
            found if label and (found := quantity_of(label)) not in chosen else None
        )
        if name is None:
            continue
        first = at if first is None else first
        waiting[name] = values
        titles[name].add(plain_title(name, label))
        if len(waiting) == 2:
            curves.append((line, waiting["v"], waiting.pop("i")))
            if name == "v":  # The currents come first, so these voltages serve no later row.
                waiting.clear()
    if not curves:
        return None
    if any(len(kinds) > 1 for kinds in titles.values()):
        raise ReadError(
            "its rows are in several units; choose the rows by their label, with columns= (--column i=...)"
        )
    columns: list[list[Any]] = [[], [], []]
    lines: list[int] = []
    for number, (line, v, i) in enumerate(curves, 1):
        count = max(len(v), len(i))
        for column, values in zip(columns, ([number] * count, v, i), strict=True):
            column += [*values, *["absent"] * (count - len(values))]
        lines += [line] * count
    return Reshaped(["curve", *(min(titles[name]) for name in "vi")], columns, lines, rows[:first])
