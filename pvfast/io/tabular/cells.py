"""Cells of text as numbers: decimal marks, thousands, units in the cell, and markers for "missing"."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pvfast.io.tabular.files import ReadError, Shared
from pvfast.io.tabular.units import is_unit, spelling
from pvfast.simd.aliases import Floats

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "-", "--", "–", "—", "not given"}
)

_NUMBER = re.compile(
    r"([-+]?) ?(\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,]*|inf(?:inity)?)((?:[ed][-+]?\d+)?) ?(.*)",
    re.IGNORECASE | re.DOTALL | re.ASCII,
)
_TIDY = str.maketrans(
    {
        "−": "-",
        "–": "-",
        "‐": "-",
        "\xa0": " ",
        "\u202f": " ",
        "\u2009": " ",
        "\u200b": "",
        "\ufeff": "",
        "∞": "inf",
    }
)
_TIDY |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # Full-width forms
EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 or 1.234
_GROUPED = {
    ",": re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER = {".": ",", ",": "."}
_DECIMAL_ADVICE = "say which is the decimal mark with decimal= (--decimal)"

# Spreadsheets run text that starts with one of these as a formula, and readers trim the spaces.
_UNSAFE = re.compile(r"^'*[-=+@\s]|\s$")


def protect(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula, or a reader would trim."""
    return "'" + text if _UNSAFE.search(text) else text


def restore(text: str) -> str:
    """Undo `protect`; trim any other text."""
    return text[1:] if text.startswith("'") and _UNSAFE.search(text[1:]) else text.strip()


def _parts(cell: str) -> tuple[str, str, str, str] | None:
    """Return a cell's sign, digits, exponent and unit, if it is a number."""
    match = _NUMBER.fullmatch(cell.translate(_TIDY).strip().lstrip("'")) if len(cell) < 400 else None
    if match is None or (match[4] and not is_unit(match[4])):
        return None
    return match[1], re.sub("[ '’]", "", match[2]), match[3].lower().replace("d", "e"), match[4]


def is_missing(cell: Any) -> bool:
    """Tell whether a cell is blank, or says that it has no value."""
    return cell.strip().lower() in MISSING if isinstance(cell, str) else cell is None or cell != cell


def is_number(cell: Any) -> bool:
    """Tell whether a cell holds a number, in any notation."""
    if isinstance(cell, str):
        return _parts(cell) is not None
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def _mark_shown(digits: str, exponent: str) -> str | None:
    """Return the decimal mark of these digits, or None if they could have either."""
    if EITHER.fullmatch(digits) and not exponent:
        return None
    last = max(".,", key=digits.rfind)
    return None if last not in digits else last if digits.count(last) == 1 else _OTHER[last]


def decimal_mark(cells: Iterable[Any], delimiter: str | None) -> str | None:
    """Return the cells' decimal mark, or None if they use both. Raise an error if they could use either."""
    shown, ambiguous = set(), {}
    for cell in cells:
        if (
            isinstance(cell, str)
            and ("," in cell or ("." in cell and "." not in shown))
            and (parts := _parts(cell))
        ):
            if mark := _mark_shown(*parts[1:3]):
                shown.add(mark)
            elif EITHER.fullmatch(parts[1]):
                ambiguous[parts[1][-4]] = cell
    if shown:
        return shown.pop() if len(shown) == 1 else None
    if "," in ambiguous or (ambiguous and delimiter == ";"):
        raise ReadError(
            f"{ambiguous.get(',') or ambiguous['.']!r} could be read in two ways; {_DECIMAL_ADVICE}"
        )
    return "."


def _value(cell: Any, mark: str | None) -> tuple[float, str, bool]:
    """Return a cell's value, its unit, and whether an ambiguous mark was read as a thousands separator."""
    if is_missing(cell):
        return math.nan, "", False
    if not isinstance(cell, str) and is_number(cell):
        return float(cell), "", False
    if not isinstance(cell, str) or (parts := _parts(cell)) is None:
        raise ValueError("is not a number")
    sign, digits, exponent, unit = parts
    own = mark or _mark_shown(digits, exponent)
    if own is None and EITHER.fullmatch(digits):
        raise ValueError(f"could be read in two ways; {_DECIMAL_ADVICE}")
    thousands = _OTHER[own or "."]
    if thousands in digits and (exponent or not _GROUPED[thousands].fullmatch(digits)):
        raise ValueError("is not a number")
    try:
        value = float(sign + digits.replace(thousands, "").replace(",", ".") + exponent)
    except ValueError:
        raise ValueError("is not a number") from None
    return value, spelling(unit), thousands in digits and bool(EITHER.fullmatch(digits))


def parse(
    cells: Sequence[Any], mark: str | None, certain: bool
) -> tuple[Floats, dict[int, str], dict[int, str]]:
    """Return a column's values; and, by row, the units in its cells and its faults.

    `certain` says that the user gave the decimal mark.
    """
    if mark and set(map(type, cells)) == {str}:
        joined = "\n".join(cells)
        if joined.isascii() and _OTHER[mark] not in joined and "_" not in joined:
            try:
                return np.array([float(cell.replace(",", ".") or "nan") for cell in cells]), {}, {}
            except ValueError:
                pass
    values, units, faults, grouped = np.full(len(cells), np.nan), {}, {}, []
    for row, cell in enumerate(cells):
        try:
            values[row], unit, thousands = _value(cell, mark)
        except (ValueError, OverflowError) as error:
            faults[row] = f"{str(cell)[:40]!r} {error}"
            continue
        if unit:
            units[row] = unit
        if thousands:
            grouped.append(row)
    # One 8.210 among values such as 8,21 is more likely a slip than eight thousand.
    others = abs(np.delete(values, grouped))
    if grouped and not certain and (others := others[others < math.inf]).size:
        for row in np.array(grouped)[abs(values[grouped]) > 50 * others.max()]:
            values[row], faults[row] = (
                math.nan,
                f"{cells[row]!r} could be read in two ways; {_DECIMAL_ADVICE}",
            )
    return values, units, faults


def mark_to_use(given: str | None, cells: Iterable[Any], delimiter: str | None) -> str | None:
    """Return the user's decimal mark. If that was given for several files, a file's own clear mark wins."""
    if not isinstance(given, Shared):
        return given or decimal_mark(cells, delimiter)
    shown = (_mark_shown(*parts[1:3]) for cell in cells if isinstance(cell, str) and (parts := _parts(cell)))
    marks = set(itertools.islice(filter(None, shown), 1000))
    return marks.pop() if len(marks) == 1 else str(given)
