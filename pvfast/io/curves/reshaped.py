"""The form that every layout of curves is brought to: a row for each point, with the cells not yet parsed."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from pvfast.io.tabular.columns import Match, candidates, is_density, unit_in
from pvfast.io.tabular.layouts import Row
from pvfast.io.tabular.schemas import CURVES
from pvfast.io.tabular.units import UNITS

# A symbol with a number or a tag: "V1", "I_p2", "VOpc". A word may have anything around it.
_TAGGED = {
    "v": r"^[VU](?:[\d\W_]|[A-Z]|$)|(?i:^[vu][\d\W_]|voltage|spannung)",
    "i": r"^[IJ](?:[\d\W_]|[A-Z]|$)|(?i:^[ij][\d\W_]|current|strom)",
}
_KEY_POINT = re.compile(r"[vuij][\W_]*(sc|oc|mpp?|max|pmax)\b|id\b", re.IGNORECASE)


class Reshaped(NamedTuple):
    """Columns with their titles, and the line of the file that each point is from."""

    titles: list[str]
    columns: list[list[Any]]
    lines: list[int]
    preamble: Sequence[Row]


def quantity_of(title: str, unit: str | None = None) -> str | None:
    """Return "v" or "i" if a title, or the unit given beside it, shows which it is."""
    unit = unit_in(title) or unit or ""
    if _KEY_POINT.match(title):
        return None
    for name in "vi":
        if unit in UNITS[CURVES.roles[name].kind]:
            return name
    found = candidates(CURVES, [title], {})
    tagged = (
        name for name, pattern in _TAGGED.items() if not found and not unit and re.search(pattern, title)
    )
    return next((name for name in "vi" if name in found), next(tagged, None))


def plain_title(name: str, title: str, unit: str | None = None) -> str:
    """Return a title that the table reader recognises as v or i, with the unit of the given one."""
    unit = unit_in(title) if unit_in(title) in UNITS[CURVES.roles[name].kind] else unit
    density = name == "i" and (
        is_density(Match(0, title, None)) or re.match(r"j(?![a-z])|.*density", title, re.IGNORECASE)
    )
    return ("J" if density else name) + (f" ({unit})" if unit and unit != "v" else "")
