"""The area, conditions and cell count that instruments write above a curve."""

import re
from collections.abc import Iterator, Sequence

from pvfast.io.finder import cells, layouts
from pvfast.io.finder.columns import readings
from pvfast.io.finder.layouts import Row
from pvfast.io.finder.units import UNITS, is_unit, spelling

# The kind of each fact, its name as a pattern, and the range in which it is believed without a unit.
_FACTS = {
    "area": ("area", "(pixel|cell|active|device|sample|mask|aperture|illuminated)*area", (1, 0)),
    "irradiance": (
        "irradiance",
        "irradiance|irradiation|irr|poa|(light|illumination)?intensity|illumination",
        (150, 2000),
    ),
    "temp_cell": (
        "temperature",
        "(cell|module|sample|device|dut)?(temp|temperature)|tcell|tmod|tmodule",
        (-60, 120),
    ),
    "cells_in_series": ("number", "ns|(number|no)?cells(series)?|seriescells", (1, 10_000)),
}
WORDING = {
    "area": "{:g} cm²",
    "irradiance": "{:g} W/m²",
    "temp_cell": "{:g} °C",
    "cells_in_series": "{:g} cells",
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


def facts_above(rows: Sequence[Row], mark: str | None, doubts: list[tuple[str, str]]) -> dict[str, float]:
    """Return the facts that are stated once and clearly, in cm², W/m² and °C. Say why others are not used."""
    found: dict[str, set[float]] = {}
    for title, text in _pairs(rows):
        for name, (kind, pattern, (low, high)) in _FACTS.items():
            stated = [unit for key, unit in readings(title) if re.fullmatch(pattern, key)]
            if not stated or not cells.is_number(text):
                continue
            (value,), own, faults = cells.parse([text], mark or ("." if "," not in text else None), False)
            unit = UNITS[kind].get(spelling(own.get(0) or stated[0] or ""))
            if unit and not faults:
                value = (value * unit.scale + unit.offset) * (1e4 if name == "area" else 1)
            elif faults or own or stated[0] or not low <= value <= high:
                doubts.append(
                    (
                        name,
                        f"{title!r} above the table is not used, as its unit or its decimal mark is unclear",
                    )
                )
                continue
            found.setdefault(name, set()).add(float(f"{value:.12g}"))
    doubts += [
        (name, f"the lines above the table give several values of {name}, so none is used")
        for name in found
        if len(found[name]) > 1
    ]
    return {
        name: min(values)
        for name, values in found.items()
        if len(values) == 1 and (name != "area" or min(values) > 0)
    }
