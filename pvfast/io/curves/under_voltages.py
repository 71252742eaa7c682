"""A curve in each row, under a header of the voltages that they all share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pvfast.io.curves.reshaped import Reshaped, quantity_of
from pvfast.io.tabular import cells, layouts
from pvfast.io.tabular.columns import candidates
from pvfast.io.tabular.layouts import Row
from pvfast.io.tabular.schemas import CURVES

_FEWEST = 8  # Voltages.
_SEARCHED = 50  # Rows above the header.


def _labels_before_voltages(titles: list[str]) -> int:
    """Return how many titles stand before a run of rising or falling voltages, or else 0."""
    count = next((k for k, title in enumerate(titles) if cells.is_number(title)), 0)
    if not count or len(titles) - count < _FEWEST or any(map(quantity_of, titles[:count])):
        return 0
    values, units, faults = cells.parse([title.replace(",", ".") for title in titles[count:]], ".", True)
    steps = np.diff(values)
    ordered = (steps > 0).all() or (steps < 0).all()
    return count if ordered and not faults and set(units.values()) <= {"v", "mv"} else 0


def read(rows: Sequence[Row], chosen: Mapping[str, Any]) -> Reshaped | None:
    """Return the points, if the rows are in this layout."""
    headers = (layouts.titles_of(row) for _, row in rows[:_SEARCHED])
    at, count = next(((k, n) for k, n in enumerate(map(_labels_before_voltages, headers)) if n), (0, 0))
    if not count or chosen.keys() & {"v", "i"} or at + 1 == len(rows):
        return None
    titles = layouts.titles_of(rows[at][1])
    labels, voltages = titles[:count], titles[count:]
    known = {matches[0].position for matches in candidates(CURVES, labels, {}).values()}
    names = ["curve" if k == 0 and k not in known else title for k, title in enumerate(labels)]
    numbered = "curve" not in candidates(CURVES, names, {})
    columns: list[list[Any]] = [[] for _ in range(numbered + count + 2)]
    lines = []
    for number, (line, row) in enumerate(rows[at + 1 :], 1):
        if len(layouts.titles_of(row)) <= 1 and len(row) < len(titles):  # A remark.
            continue
        row = [*row, *[""] * (len(titles) - len(row))]
        repeated: Any = ([cell] * len(voltages) for cell in [*[number] * numbered, *row[:count]])
        for column, values in zip(columns, (*repeated, voltages, row[count : len(titles)]), strict=True):
            column += values
        lines += [line] * len(voltages)
    return Reshaped([*["curve"] * numbered, *names, "v", "i"], columns, lines, rows[:at]) if lines else None
