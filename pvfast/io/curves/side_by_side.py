"""Curves in neighbouring columns: one of voltages for several of currents, or a pair for each curve."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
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
    """Return the columns of V and I for each curve. A current belongs to the voltage on its own side."""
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
    """Name the curves by what their titles add, or by the row above, or else by number."""
    own = [_QUANTITY.sub("", unicodedata.normalize("NFKC", titles[i])).strip(" _-.:,") for _, i in pairs]
    over = [next(filter(None, above[min(pair) : max(pair) + 1][::-1]), "") for pair in pairs]
    whole = [titles[i] for _, i in pairs] if len({v for v, _ in pairs}) == 1 else []
    distinct = (names for names in (own, over, whole) if all(names) and len(set(names)) == len(pairs))
    return next(distinct, list(range(1, len(pairs) + 1)))


def _under(rows: Sequence[Row], at: int) -> Reshaped | None:
    titles = layouts.titles_of(rows[at][1])
    units, start = layouts.units_under(rows, at, range(len(titles)))
    if len(titles) < 2 or start == len(rows) or sum(map(cells.is_number, rows[start][1])) < 2:
        return None
    units = [*units, *[""] * len(titles)]
    kinds = [quantity_of(title, unit or None) for title, unit in zip(titles, units, strict=False)]
    if (
        kinds.count("v") == 1 and "i" not in kinds and kinds[0] == "v"
    ):  # Currents titled only by their conditions.
        kinds = [
            kind or ("i" if any(re.search(p, title) for p in _CONDITIONS.values()) else None)
            for kind, title in zip(kinds, titles, strict=True)
        ]
    plain = [
        plain_title(kind or "v", title, unit or None)
        for kind, title, unit in zip(kinds, titles, units, strict=False)
    ]
    if not any(kinds) or not (pairs := _pairs(kinds, plain)):
        return None
    if len(distinct := {(plain[v], plain[i]) for v, i in pairs}) > 1:
        if (
            len(pairs) == 2 and pairs[0][0] == pairs[1][0]
        ):  # A current beside its density, as the finder explains.
            return None
        raise ReadError("its curves are in several units; choose one with columns= (--column i=...)")
    names = _names(titles, layouts.titles_of(rows[at - 1][1]) if at else [], pairs)
    shared = candidates(
        CURVES, ["" if kind else title for kind, title in zip(kinds, titles, strict=True)], {}
    )
    carried = [
        matches[0].position
        for name, matches in shared.items()
        if len(matches) == 1 and name not in ("curve", "v", "i")
    ]
    stated = {
        name: [match[1] for match in found if match]
        for name, pattern in _CONDITIONS.items()
        if name not in shared
        and all(
            found := [
                re.search(pattern, f"{titles[i]} {label}") for (_, i), label in zip(pairs, names, strict=True)
            ]
        )
    }
    points = []
    for number, (name, pair) in enumerate(zip(names, pairs, strict=True)):
        # Under the last voltage, a word starts a remark. Above it, it is a fault to report.
        last = next((line for line, row in reversed(rows) if layouts.holds_numbers(row, pair[:1])), 0)
        for line, row in rows[start:]:
            values = [row[k] if k < len(row) else "" for k in (*pair, *carried)]
            remark = line > last and str(values[0])[:1].isalpha()
            if layouts.holds_numbers(values, [0, 1]) and not cells.is_missing(values[1]) and not remark:
                points.append((line, name, *values, *(column[number] for column in stated.values())))
    lines, *columns = map(list, zip(*points, strict=True)) if points else [[]]
    others = [f"{titles[k]} ({units[k]})" if units[k] else titles[k] for k in carried]
    return (
        Reshaped(["curve", *min(distinct), *others, *stated], columns, lines, rows[:at]) if points else None
    )


def read(rows: Sequence[Row], chosen: Mapping[str, Any]) -> Reshaped | None:
    """Return the points, if the rows are in this layout and the user has chosen no single curve."""
    headers = () if "i" in chosen or "v" in chosen else range(min(len(rows), layouts.HEADER_SEARCH))
    return next(
        filter(None, (_under(rows, at) for at in headers if not any(map(cells.is_number, rows[at][1][:1])))),
        None,
    )
