"""The area, conditions and counts that instruments write above a table."""

import functools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from pvfast.io.tabular import cells, layouts
from pvfast.io.tabular.columns import readings
from pvfast.io.tabular.layouts import Row
from pvfast.io.tabular.units import UNITS, is_unit, spelling

# For each value: its kind, a pattern for its name, and the range in which it is accepted without a unit.
_FACTS = {
    "area": ("area", "(pixel|cell|active|device|sample|mask|aperture|illuminated)*area", (1, 0)),
    "irradiance": (
        "irradiance",
        "irradiance(usedmodel)?|irradiation|irr|poa|(light|illumination)?intensity|illumination",
        (150, 2000),
    ),
    "temp_cell": (
        "temperature",
        "(cell|module|sample|device|dut)?(temp|temperature)|celltemp(erature)?usedmodel|tcell|tmod|tmodule",
        (-60, 120),
    ),
    "cells_in_series": ("number", "ns|(number|no)?cells(series)?|seriescells", (1, 10_000)),
    "modules_in_series": (
        "number",
        "(number|no)?modules(per)?(series|string)|seriesmodules|stringlength",
        (1, 1000),
    ),
    "strings_in_parallel": ("number", "(number|no)?(stringsparallel|parallelstrings)", (1, 1000)),
}
_NAME = "name|model|module(name|model|type|id)?"
WORDING = {
    "area": "{:g} cm²",
    "irradiance": "{:g} W/m²",
    "temp_cell": "{:g} °C",
    "cells_in_series": "{:g} cells",
    "modules_in_series": "{:g} modules in series",
    "strings_in_parallel": "{:g} strings in parallel",
    "module": "the name {}",
}


def _pairs(rows: Sequence[Row]) -> Iterator[tuple[str, str]]:
    """Yield each name with the text that follows it in its cell or row, or that stands under it."""
    table = [layouts.titles_of(row) for _, row in rows]
    for row, below in zip(table, [*table[1:], []], strict=False):
        if len(row) == len(below) > 2 and not any(map(cells.is_number, row)):
            yield from zip(row, below, strict=True)
        parts = [part.strip(" #") for cell in row for part in re.split("[:=\t]", cell) if part.strip(" #")]
        for k, name in enumerate(parts[:-1]):
            unit = "".join(
                text for text in parts[k + 2 : k + 3] if is_unit(text) and not cells.is_number(text)
            )
            yield name, f"{parts[k + 1]} {unit}".strip()


@functools.lru_cache(4096)
def _named_by(title: str) -> tuple[tuple[str, str | None], ...]:
    """Return the facts that a title names, each with the unit that it gives."""
    found = {
        name: [unit for key, unit in readings(title) if re.fullmatch(fact[1], key)]
        for name, fact in _FACTS.items()
    }
    return tuple((name, units[0]) for name, units in found.items() if units)


@functools.lru_cache(4096)
def _value(name: str, stated: str | None, text: str, mark: str | None) -> float | None:
    """Return a fact in our unit; None if its unit or its decimal mark is unclear."""
    kind, _, (low, high) = _FACTS[name]
    (value,), own, faults = cells.parse([text], mark or ("." if "," not in text else None), False)
    if not faults and (unit := UNITS[kind].get(spelling(own.get(0) or stated or ""))):
        value = (value * unit.scale + unit.offset) * (1e4 if name == "area" else 1)
    elif faults or own or stated or not low <= value <= high:
        return None
    return float(f"{value:.12g}")


def name_above(rows: Sequence[Row]) -> str | None:
    """Return the module's name, if the lines give exactly one."""
    names = {text for title, text in _pairs(rows) if re.fullmatch(_NAME, readings(title)[0][0])}
    return names.pop() if len(names) == 1 else None


def described(facts: Mapping[str, Any]) -> str:
    """Return a note on the values that were taken."""
    wording = ", ".join(WORDING[name].format(value) for name, value in facts.items())
    return f"taken from the lines above the table: {wording}"


def rows_with_facts(rows: Sequence[Row]) -> list[Row]:
    """Return the rows that name one of these values, and any that hold the numbers beneath."""
    keep = set()
    for k in range(len(rows)):
        alone, both = (
            {pair for pair in _pairs(part) if _named_by(pair[0])}
            for part in (rows[k : k + 1], rows[k : k + 2])
        )
        keep |= {k} if alone else set()
        keep |= {k, k + 1} if both - alone - set(_pairs(rows[k + 1 : k + 2])) else set()
    return [rows[k] for k in sorted(keep)]


def facts_above(
    rows: Sequence[Row], mark: str | None, needless: Collection[str]
) -> tuple[dict[str, float], list[str]]:
    """Return the values that are stated once and clearly, in cm², W/m² and °C, and notes on the others."""
    found: dict[str, set[float]] = {}
    remarks = []
    for title, text in _pairs(rows):
        for name, unit in _named_by(title):
            if name in needless or not cells.is_number(text):
                continue
            if (value := _value(name, unit, text, mark)) is None:
                remarks.append(
                    f"{title!r} above the table is not used, as its unit or decimal mark is unclear"
                )
            else:
                found.setdefault(name, set()).add(value)
    several = [name for name, values in found.items() if len(values) > 1]
    remarks += [
        f"the lines above the table give several values of {name}, so none is used" for name in several
    ]
    facts = {name: min(values) for name, values in found.items() if name not in several}
    return {name: value for name, value in facts.items() if name != "area" or value > 0}, remarks
