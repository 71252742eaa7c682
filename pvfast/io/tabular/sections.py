"""Tables that stand one under another, each with its own header and the remarks above it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pvfast.io.tabular import cells, layouts
from pvfast.io.tabular.columns import essential
from pvfast.io.tabular.layouts import Layout, Row
from pvfast.io.tabular.schemas import LABELS, MODULES, Schema

_LABEL = r"[^\s:]+( [^\s:]+){0,2}"  # Up to three words. More is a remark.


class Section(NamedTuple):
    """One table."""

    preamble: Sequence[Row]
    layout: Layout
    rows: Sequence[Row]


def needed_places(schema: Schema, layout: Layout) -> list[int]:
    """Return the columns that a row of this table must fill."""
    names = {name for required in schema.required for name in required} & set(
        essential(schema, layout.candidates)
    )
    if any(schema.roles[name].kind == "time" for name in names):
        return list(range(len(layout.titles)))
    return [match.position for name in names for match in layout.candidates[name]]


def _is_word(cell: Any) -> bool:
    text = str(cell).strip().lstrip("<#*[%\"' ")
    return text[:1].isalpha() and not cells.is_missing(text) and not cells.is_number(text)


def is_data(schema: Schema, layout: Layout, row: Sequence[Any]) -> bool:
    """Tell whether a last row without the table's numbers is still a row of data, and not a footer.

    It is if it has a time, a short label, or one marker such as "TBD" in place of all its numbers.
    """
    texts = layouts.titles_of(row)
    clocks = [m.position for name in ("time", "date") for m in layout.candidates.get(name, ())] or [0]
    if schema is MODULES or (
        "time" in schema.roles and any(texts[k][:1].isdigit() for k in clocks if k < len(texts))
    ):
        return True
    if len(row) < len(layout.titles) or layouts.is_total(row) or texts[0].startswith("#"):
        return False
    texts += [""] * (len(layout.titles) - len(texts))
    labels = [m.position for name in schema.roles if name in LABELS for m in layout.candidates.get(name, ())]
    markers = {texts[k] for k in needed_places(schema, layout)}
    if any(re.fullmatch(_LABEL, texts[k]) for k in labels):
        return all(" " not in marker for marker in markers)
    return len(needed_places(schema, layout)) > 1 == len(markers) and "" not in markers


def _is_remark(row: Sequence[Any], needed: list[int], width: int) -> bool:
    """Tell whether a row starts with a word, and lacks the table's numbers or its width."""
    whole = all(layouts.holds_numbers(row, [k]) for k in needed)
    return (
        _is_word(row[0])
        and not whole
        and (0 in needed or len(layouts.titles_of(row)) < width - 1 or not layouts.holds_numbers(row, needed))
    )


def _starts_another_kind(rows: Sequence[Row], at: int, needed: list[int]) -> bool:
    """Tell whether a row of words, after a gap or a title, is the header of a different kind of table."""
    line, row = rows[at]
    apart = line > rows[at - 1][0] + 1 or not layouts.holds_numbers(rows[at - 1][1], needed)
    titles = {str(row[k]) for k in needed if k < len(row) and _is_word(row[k])}
    return (
        apart
        and len(titles) > 1
        and any(layouts.holds_numbers(below, needed) for _, below in rows[at + 1 : at + 2])
    )


def sections(
    schema: Schema, rows: Sequence[Row], layout: Layout, chosen: Mapping[str, Any], notes: list[str]
) -> Iterator[Section]:
    """Yield the table that was found, and each of the same kind that follows it."""
    preamble, at = rows[: layout.header], layout.start
    while True:
        needed, following, end = needed_places(schema, layout), None, len(rows)
        for k in range(at, len(rows)):
            if layouts.holds_numbers(rows[k][1], needed):
                continue
            repeated = layouts.titles_of(rows[k][1]) == layout.titles
            if repeated and schema is MODULES:
                continue
            found = layouts.under_header(schema, rows[k : k + 24], 0, chosen)
            if (
                found
                and found.complete
                and found.length
                and (
                    repeated
                    or found.candidates.keys() - chosen.keys()
                    or len(found.titles) == len(layout.titles) > 2
                )
            ):
                following, end = found, k
                break
            if k > at and _starts_another_kind(rows, k, needed):
                notes.append(f"another kind of table starts on line {rows[k][0]}, and is left out")
                end = k
                break
        # A module's name without values is a row of data, unless it is the title of the next table.
        last, width = end, len(layout.titles)
        while (
            last > at
            and _is_remark(rows[last - 1][1], needed, width)
            and not layouts.is_total(rows[last - 1][1])
        ):
            if end == len(rows) and is_data(schema, layout, rows[last - 1][1]):
                break
            if schema is MODULES and len(layouts.titles_of(rows[last - 1][1])) > 2:
                break
            last -= 1
        yield Section(preamble, layout, rows[at:last])
        if following is None:
            return
        preamble, layout, at = rows[last:end], following, end + following.start
