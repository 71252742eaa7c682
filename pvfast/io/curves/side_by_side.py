"""Curves in neighbouring columns: one of voltages for several of currents, or a pair for each curve."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from pvfast.io.curves.reshaped import Reshaped, plain_title, quantity_of
from pvfast.io.tabular import cells, layouts
from pvfast.io.tabular.columns import candidates
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.layouts import Row
from pvfast.io.tabular.schemas import CURVES

_QUANTITY = re.compile(
    r"[(\[][^)\]]*[)\]]|current\W?density|current|voltage|^[ij](?![a-z])|(?<![a-z0-9])[ij]\W*$", re.IGNORECASE
)
_CONDITIONS = {"irradiance": r"(\d+(?:\.\d+)?) ?W/?m", "temp_cell": r"(-?\d+(?:\.\d+)?) ?(?:°|deg) ?C"}


def _pairs(kinds: list[str | None], plain: list[str]) -> list[tuple[int, int]]:
    """Return the columns of V and I for each curve. A voltage serves the currents up to the next voltage."""
    used = [k for k, kind in enumerate(kinds) if kind]
    pairs, voltage = [], None
    for k in used if kinds[used[0]] == "v" else used[::-1]:
        if kinds[k] == "v":
            voltage = k
        elif voltage is not None:
            pairs.append((voltage, k))
    if {v for v, _ in pairs} != {k for k in used if kinds[k] == "v"}:
        return []
    # Where each curve has both a current and its density, the current needs no area.
    currents = [(v, i) for v, i in pairs if re.match(r"i \((?!.*/)", plain[i])]
    return sorted(currents if 2 * len(currents) == len(pairs) else pairs)


def _names(titles: list[str], above: list[str], pairs: list[tuple[int, int]]) -> list[Any]:
    """Name the curves by the part of their titles that differs, or by the row above, or else by number."""
    own = [_QUANTITY.sub("", unicodedata.normalize("NFKC", titles[i])).strip(" _-.:,") for _, i in pairs]
    over = [next(filter(None, above[min(pair) : max(pair) + 1][::-1]), "") for pair in pairs]
    whole = [titles[i] for _, i in pairs] if len({v for v, _ in pairs}) == 1 else []
    distinct = (names for names in (own, over, whole) if all(names) and len(set(names)) == len(pairs))
    return next(distinct, list(range(1, len(pairs) + 1)))


def _quantities(titles: list[str], units: list[str]) -> list[str | None]:
    """Return "v", "i" or None for each column."""
    kinds = [quantity_of(title, unit or None) for title, unit in zip(titles, units, strict=True)]
    if kinds[0] != "v" or kinds.count("v") > 1 or "i" in kinds:
        return kinds
    # Beside one column of voltages, currents may be titled only by their conditions, such as "800 W/m2".
    conditions = re.compile("|".join(_CONDITIONS.values()))
    return [
        kind or ("i" if conditions.search(title) else None) for kind, title in zip(kinds, titles, strict=True)
    ]


def _common_titles(pairs: list[tuple[int, int]], plain: list[str]) -> tuple[str, str] | None:
    """Return the titles of V and I with their units, which must be the same for every curve."""
    distinct = {(plain[v], plain[i]) for v, i in pairs}
    if len(distinct) == 1:
        return distinct.pop()
    if not pairs or (len(pairs) == 2 and pairs[0][0] == pairs[1][0]):
        return None  # At most one curve, with a current and its density. The plain reader handles that.
    raise ReadError("its curves are in several units; choose one with columns= (--column i=...)")


def _conditions_in(labels: list[str], skipped: Collection[str]) -> dict[str, list[str]]:
    """Return the conditions that the label of every curve states."""
    found = {name: [re.search(pattern, label) for label in labels] for name, pattern in _CONDITIONS.items()}
    return {
        name: [match[1] for match in matches if match]
        for name, matches in found.items()
        if name not in skipped and all(matches)
    }


def _points(rows: Sequence[Row], positions: Sequence[int]) -> Iterator[tuple[int, list[Any]]]:
    """Yield the line and the cells of each point of the curve whose V and I are the first two positions."""
    last = next((line for line, row in reversed(rows) if layouts.holds_numbers(row, positions[:1])), 0)
    for line, row in rows:
        values = [row[k] if k < len(row) else "" for k in positions]
        # Below the last voltage, a word starts a remark. Above it, a word is a bad cell to report.
        remark = line > last and str(values[0])[:1].isalpha()
        if layouts.holds_numbers(values, [0, 1]) and not cells.is_missing(values[1]) and not remark:
            yield line, values


def _shared_columns(titles: list[str], kinds: list[str | None]) -> tuple[set[str], list[int]]:
    """Return our names for the columns that all curves share, and the positions of the clear ones."""
    others = ["" if kind else title for kind, title in zip(kinds, titles, strict=True)]
    found = candidates(CURVES, others, {})
    single = {name: matches[0].position for name, matches in found.items() if len(matches) == 1}
    return set(found), [position for name, position in single.items() if name not in ("curve", "v", "i")]


def _under(rows: Sequence[Row], at: int) -> Reshaped | None:
    """Return the points under this row, if it is the header of curves side by side."""
    titles = layouts.titles_of(rows[at][1])
    units, start = layouts.units_under(rows, at, range(len(titles)))
    if len(titles) < 2 or start == len(rows) or sum(map(cells.is_number, rows[start][1])) < 2:
        return None
    units = [*units, *[""] * len(titles)][: len(titles)]
    if not any(kinds := _quantities(titles, units)):
        return None
    plain = [plain_title(kind or "v", titles[k], units[k] or None) for k, kind in enumerate(kinds)]
    if not (common := _common_titles(pairs := _pairs(kinds, plain), plain)):
        return None
    names = _names(titles, layouts.titles_of(rows[at - 1][1]) if at else [], pairs)
    shared, carried = _shared_columns(titles, kinds)
    stated = _conditions_in(
        [f"{titles[i]} {name}" for (_, i), name in zip(pairs, names, strict=True)], shared
    )
    points = [
        (line, names[number], *values, *(column[number] for column in stated.values()))
        for number, pair in enumerate(pairs)
        for line, values in _points(rows[start:], [*pair, *carried])
    ]
    if not points:
        return None
    lines, *columns = map(list, zip(*points, strict=True))
    others = [f"{titles[k]} ({units[k]})" if units[k] else titles[k] for k in carried]
    return Reshaped(["curve", *common, *others, *stated], columns, lines, rows[:at])


def read(rows: Sequence[Row], chosen: Mapping[str, Any]) -> Reshaped | None:
    """Return the points, if the rows are in this layout and the user has chosen no single curve."""
    headers = () if "i" in chosen or "v" in chosen else range(min(len(rows), layouts.HEADER_SEARCH))
    return next(
        filter(None, (_under(rows, at) for at in headers if not any(map(cells.is_number, rows[at][1][:1])))),
        None,
    )
