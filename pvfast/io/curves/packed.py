"""Files with a row for each curve, and its points in cells: a list of V and one of I, or of pairs."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pvfast.io.curves.reshaped import Reshaped, plain_title, quantity_of
from pvfast.io.tabular import cells, layouts
from pvfast.io.tabular.columns import candidates
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.layouts import Row
from pvfast.io.tabular.schemas import CURVES

_FEWEST = 3
_SEPARATORS = ("#", r"\|", ";", r"\*", ":", r",\s", r"\s", ",")  # From the outermost.
_WRAPPING = re.compile(r"^(?:array)?[\s\[({]*|[\s\])}]*$|np\.float\d\d|[()]")


def _split(text: str) -> list[str]:
    separator = next((mark for mark in _SEPARATORS if re.search(mark, text)), ",")
    return [
        part.strip()
        for part in re.split({r"\s": r"\s+", r",\s": ","}.get(separator, separator), text.strip(" #|;"))
    ]


def _unpack(cell: Any) -> list[list[str]] | None:
    """Return the points in a cell, each as its one or more values; None if it holds no list."""
    if not isinstance(cell, str) or len(cell) < 2 * _FEWEST:
        return None
    text = _WRAPPING.sub("", re.sub(r"[\])]\s*,?\s*[\[(]", "#", cell.strip()))
    points = _split(text)
    # A comma within a point is its decimal mark, unless the point also has full stops.
    paired = re.search(r"[*:;\s]", points[-1]) or ("," in points[-1] and "." in text)
    found = [_split(point) if paired else [point] for point in points]
    numeric = all(
        cells.is_number(value) or cells.is_missing(value)
        for point in found[1 : _FEWEST + 1]
        for value in point
    )
    return found if len(found) > _FEWEST - (not paired) and numeric and not cells.is_number(cell) else None


def _sources(
    titles: list[str], sample: dict[int, list[list[str]]], chosen: Mapping[str, Any]
) -> dict[str, tuple[int, int, str]]:
    """Return the column of v and of i, the place within each point, and the title."""
    named = candidates(CURVES, titles, {name: chosen[name] for name in "vi" if name in chosen})
    allowed = {
        name: [m.position for m in named.get(name, ())] if name in chosen else list(sample) for name in "vi"
    }
    found: dict[str, list[tuple[int, int, str]]] = {"v": [], "i": []}
    for k, points in sample.items():
        inner = (
            [titles[k]]
            if len(points[-1]) == 1
            else ["v", "i"]
            if cells.is_number(points[0][0])
            else points[0]
        )
        for place, title in enumerate(inner):
            for name in "vi":
                if k in allowed[name] and (
                    quantity_of(title) == name or (name in chosen and len(inner) == 1)
                ):
                    found[name].append((k, place, title))
    for name, options in found.items():
        if len(options) != 1:
            lists = ", ".join(repr(titles[k]) for k in sample)
            raise ReadError(
                f"it is unclear which of the lists {lists} is {name}; say with columns= (--column {name}=...)"
            )
    return {name: options[0] for name, options in found.items()}


def read(rows: Sequence[Row], chosen: Mapping[str, Any]) -> Reshaped | None:
    """Return the points, if the rows are in this layout."""
    for first in range(1, min(len(rows), layouts.HEADER_SEARCH)):
        sample = {k: points for k, cell in enumerate(rows[first][1]) if (points := _unpack(cell))}
        if len(sample) > 1 or any(len(points[-1]) > 1 for points in sample.values()):
            break
    else:
        return None
    # The first curves may be blank.
    header = next(
        (
            k
            for k in range(first - 1, 0, -1)
            if not any(map(cells.is_number, rows[k][1])) and len(layouts.titles_of(rows[k][1])) > max(sample)
        ),
        0,
    )
    titles = layouts.titles_of(rows[header][1])
    if len(titles) <= max(sample) or any(map(_unpack, titles)):
        return None
    sources, others = _sources(titles, sample, chosen), [k for k in range(len(titles)) if k not in sample]
    names = [titles[k] if k in others else "" for k in range(len(titles))]
    columns: list[list[Any]] = [[] for _ in range(len(titles) + 3)]
    lines: list[int] = []
    for number, (line, row) in enumerate(rows[header + 1 :], 1):
        row = [*row, *[""] * (len(titles) - len(row))]
        unpacked = {k: _unpack(row[k]) or [[row[k]] * 3] for k in {k for k, _, _ in sources.values()}}
        v, i = (
            [[*point, "?"][min(place, len(point))] for point in unpacked[k][_has_titles(unpacked[k]) :]]
            for k, place, _ in sources.values()
        )
        if len(v) != len(i):
            v, i = [f"{len(v)} voltages for {len(i)} currents"], [""]
        for k in range(len(titles)):
            columns[k] += [row[k] if k in others else ""] * len(v)
        columns[-3] += [number] * len(v)
        columns[-2] += v
        columns[-1] += i
        lines += [line] * len(v)
    label = (
        "row"
        if "curve" in candidates(CURVES, names, {k: v for k, v in chosen.items() if k == "curve"})
        else "curve"
    )
    return Reshaped(
        [*names, label, *(plain_title(name, title) for name, (*_, title) in sources.items())],
        columns,
        lines,
        rows[:header],
    )


def _has_titles(points: list[list[str]]) -> bool:
    return len(points) > 1 and len(points[0]) > 1 and not any(map(cells.is_number, points[0]))
