"""Where a table is in a file: its delimiter, its header, its row of units, and its first row of data."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pvfast.io.tabular import cells
from pvfast.io.tabular.columns import Match, candidates
from pvfast.io.tabular.files import MAX_COLUMNS, MAX_LINE, ReadError
from pvfast.io.tabular.schemas import CURVES, Schema
from pvfast.io.tabular.units import UNITS, is_unit, spelling

Row = tuple[int, list[Any]]
"""The line on which a row starts, and its cells."""

HEADER_SEARCH = 500  # rows
SAMPLE = 80  # The rows from which a large file's layout is found.
_LONG = 60  # rows
SPACES, WIDE_SPACES = " ", "  "
WIDE_GAP = r"[ \t]{2,}|\t"
DELIMITERS = ("\t", ";", ",", "|", WIDE_SPACES, SPACES)

_BLANK = re.compile(r"[-–—=_\s]*|```\w*")
TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))


class Layout(NamedTuple):
    """A table that was found. Titles are blank if it has no header."""

    titles: list[str]
    candidates: dict[str, list[Match]]
    unit_row: list[str]
    start: int  # The first row of data, as an index into the rows.
    complete: bool  # Whether it has the columns that it must.
    length: int  # Rows with numbers that follow at once.
    header: int = 0  # The rows before this one are the preamble.


def is_blank(row: Sequence[Any]) -> bool:
    """Tell whether a row holds nothing but spaces, dashes, or the marks of a rule or a code fence."""
    return bool(_BLANK.fullmatch("".join(str(cell) for cell in row if cell is not None)))


def is_total(row: Sequence[Any]) -> bool:
    """Tell whether a row is labelled as a sum or a mean of the others."""
    return any(TOTAL.fullmatch(title) for title in titles_of(row[:2]))


def split(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows of a text that are not empty."""
    lines: Any = io.StringIO(text, newline="")
    if delimiter in (SPACES, WIDE_SPACES):
        # A unit in brackets belongs to the title before it.
        gap = re.compile(r"[ \t]+(?![ \t(\[])" if delimiter == SPACES else WIDE_GAP)
        pieces = (line.strip().split('"') for line in lines)
        lines = (
            '"'.join(part if k % 2 else gap.sub("\t", part) for k, part in enumerate(parts))
            for parts in pieces
        )
    reader = csv.reader(lines, delimiter=delimiter if delimiter.strip() else "\t", skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if not is_blank(row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ReadError(f"line {line} cannot be split into cells ({error}); is a quote left open?") from None


def titles_of(row: Sequence[Any]) -> list[str]:
    """Return a row as titles, without the blanks at its end."""
    titles = [
        " ".join(cells.restore(str(cell)).replace("\ufeff", "").split()) if cell is not None else ""
        for cell in row
    ]
    while titles and not titles[-1]:
        titles.pop()
    if titles:
        titles[0] = titles[0].lstrip("#% ") if titles[0][:2] in ("# ", "% ") else titles[0]
    return titles


def holds_numbers(row: Sequence[Any], places: Sequence[int]) -> bool:
    """Tell whether any of these cells of a row is a number."""
    return any(k < len(row) and cells.is_number(row[k]) for k in places)


def _is_unit_row(texts: list[str], places: Sequence[int]) -> bool:
    """Tell whether a row gives the units of the quantities in these places. A module named A does not."""
    own = [texts[k] for k in places if k < len(texts) and texts[k] != "1"]
    return any(map(is_unit, own)) and not any(map(cells.is_number, own))


def units_under(rows: Sequence[Row], at: int, places: Sequence[int]) -> tuple[list[str], int]:
    """Return any row of units under a header, and where the data start.

    `places` are those of the quantities.
    """
    start, units = at + 1, list[str]()
    for _, below in rows[at + 1 : at + 3]:
        texts = titles_of(below)
        if texts[:1] == ["[0]"]:  # SAM's row of variable names
            start += 1
        elif not units and _is_unit_row(texts, places):
            units, start = [spelling(text).strip("-") for text in texts], start + 1
        else:
            break
    return units, start


def likely_header(rows: Sequence[Row]) -> list[str]:
    """Return the first row of words that has numbers under it, for a message."""
    for (_, row), (_, below) in itertools.pairwise(rows[:HEADER_SEARCH]):
        titles = titles_of(row)
        if len(titles) > 1 and not any(map(cells.is_number, titles)) and any(map(cells.is_number, below[1:])):
            return titles
    return []


def _by_number(chosen: Mapping[str, Any]) -> bool:
    return bool(chosen) and all(str(wanted).strip().isdecimal() for wanted in chosen.values())


def _is_unfilled(row: Sequence[Any], places: Sequence[int]) -> bool:
    """Tell whether a row has one marker, such as a blank or "TBD", in all of these places."""
    return (
        len(row) > max(places)
        and len({row[k] for k in places}) == 1 < len(places)
        and not holds_numbers(row, places)
    )


def under_header(schema: Schema, rows: Sequence[Row], at: int, chosen: Mapping[str, Any]) -> Layout | None:
    """Return the table that this row would be the header of."""
    row = rows[at][1]
    if sum(map(cells.is_number, row)) * 2 > len(titles := titles_of(row)) - titles.count(""):
        return None
    found = candidates(schema, titles, chosen)
    needed = max(schema.required, key=lambda names: sum(name in found for name in names) / len(names))
    places = [match.position for name in needed for match in found.get(name, ())]
    if not places:
        return None
    if all(schema.roles[name].kind == "time" for name in needed):  # The numbers are in the other columns.
        places = list(range(len(titles)))
    quantities = [m.position for name in found if schema.roles[name].kind in UNITS for m in found[name]]
    units, start = units_under(rows, at, sorted({*places, *quantities}))
    # Columns chosen by number match any row, so the header must be followed by a long run of complete rows.
    if _by_number(chosen):
        run = itertools.takewhile(lambda row: all(holds_numbers(row[1], [k]) for k in places), rows[start:])
    else:
        below = itertools.dropwhile(lambda row: _is_unfilled(row[1], places), rows[start : start + 20])
        run = itertools.takewhile(lambda row: holds_numbers(row[1], places), below)
    return Layout(titles, found, units, start, all(name in found for name in needed), len(list(run)), at)


def _without_header(rows: Sequence[Row], chosen: Mapping[str, Any]) -> Layout | None:
    """Find a run of rows that are all numbers. Two columns are the voltage and the current."""
    best = None
    numeric = [len(t := titles_of(row)) * all(map(cells.is_number, t)) for _, row in rows[:HEADER_SEARCH]]
    for width, run in itertools.groupby(numeric):
        length = len(list(run))
        if width > 1 and (best is None or length > best.length):
            titles = [""] * width
            found = candidates(CURVES, titles, {"v": 1, "i": 2} if width == 2 and not chosen else chosen)
            # A bad cell may have broken the run; the table starts at the first row of this width.
            best = Layout(
                titles,
                found,
                [],
                numeric.index(width),
                "v" in found and "i" in found,
                length,
                numeric.index(width),
            )
    return best


def find(schema: Schema, rows: Sequence[Row], chosen: Mapping[str, Any]) -> Layout | None:
    """Return the best table in these rows, which may lack some columns."""
    best, enough = None, _LONG if _by_number(chosen) else 3 if schema is CURVES else 1
    for at in range(min(len(rows), HEADER_SEARCH)):
        if len(rows[at][1]) > MAX_COLUMNS:
            raise ReadError(f"line {rows[at][0]} has more than the limit of {MAX_COLUMNS:,} columns")
        if best is not None and best.complete and best.length >= enough:
            break
        layout = under_header(schema, rows, at, chosen)
        if layout and (best is None or _rank(layout, enough) > _rank(best, enough)):
            best = layout
    if schema is CURVES and not (best and (best.complete or (best.length >= 3 and len(best.titles) > 1))):
        return _without_header(rows, chosen) or best
    return best


def _rank(layout: Layout, enough: int = 3) -> tuple[bool, int, int]:
    return layout.complete, min(layout.length, max(enough, 3)), len(layout.candidates)


def _merit(result: tuple[str, list[Row], Layout | None]) -> Any:
    layout = result[2]
    return (
        (_rank(layout)[:2], any(layout.titles), len(layout.candidates))
        if layout
        else ((False, -1), len(likely_header(result[1])) > 0)
    )


def sniff(
    schema: Schema, head: str, chosen: Mapping[str, Any], count: int
) -> tuple[str, list[Row], Layout | None]:
    """Try each delimiter on the first `count` rows of a text; return the best, with its rows and table."""
    results: list[tuple[str, list[Row], Layout | None]] = []
    too_wide = None
    for delimiter in (mark for mark in DELIMITERS if mark in head or mark == SPACES):
        rows = list(itertools.islice(split(head, delimiter), count))
        try:
            results.append((delimiter, rows, layout := find(schema, rows, chosen)))
        except ReadError as error:  # This delimiter may only separate the values within one cell.
            too_wide = too_wide or error
            continue
        if (
            layout
            and layout.complete
            and any(layout.titles)
            and layout.length >= min(3, len(rows) - layout.start)
        ):
            break
    if too_wide and not any(layout and layout.complete for *_, layout in results):
        raise too_wide
    return max(results, key=_merit)
