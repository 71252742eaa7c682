"""Convert a column to pvfast's unit, from the unit in its title, in its cells, or from the user."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pvfast.io.tabular import cells
from pvfast.io.tabular.columns import Match, is_density, readings
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.schemas import COMPONENTS, Schema
from pvfast.io.tabular.units import UNITS, Unit, spelling
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import LEAST_PERCENT, LONGEST_MODULE
from pvfast.tables.weather import KILOWATTS, looks_like_kilowatts

# Titles that imply their unit. Any other temperature coefficient must state its own.
_USUAL_UNITS = {
    "alphasc": "a/k", "muisc": "ma/k", "aisc": "1/k", "betavoc": "v/k", "betaoc": "v/k", "bvoco": "v/k",
    "muvocspec": "mv/k", "gammapdc": "1/k",
}  # fmt: skip
_RELATIVE_TO = {"alpha_sc": "i_sc", "beta_voc": "v_oc"}
KELVIN_FROM = 200.0  # No cell is this hot in °C.


class Settings(NamedTuple):
    """The user's options for a file, and the list that collects the reader's notes."""

    units: Mapping[str, str]
    decimal: str | None
    cell_area: float | None
    notes: list[str]


def checked_units(schema: Schema, units: Mapping[str, str]) -> dict[str, str]:
    """Return the user's units in our spelling."""
    for name, unit in units.items():
        known = UNITS.get(schema.roles[name].kind, {}) if name in schema.roles else {}
        if spelling(str(unit)) not in known:
            raise ValueError(f"{unit!r} is not a unit of {name!r} in a {schema.name} table")
    return {name: spelling(unit) for name, unit in units.items()}


def _stated_unit(name: str, match: Match, titles: Sequence[str]) -> str | None:
    if match.unit:
        return match.unit
    key = readings(match.title)[0][0]
    if "nameplate isc" in map(str.lower, titles) and key in ("alphaisc", "betavoc"):
        return "%/k"  # The California Energy Commission's list
    if name == "beta_voc" and key == "betavoc" and "_" not in match.title and " " not in match.title:
        return None  # "betaVoc" is in percent in that list, and "beta_voc" in volts in ours.
    return _USUAL_UNITS.get(key)


def _unit(name: str, kind: str, match: Match, text: str | None) -> Unit:
    option = f"give it with units={{'{name}': ...}} (--unit {name}=...)"
    if text is None:
        if name in _RELATIVE_TO or (name == "i" and is_density(match)):
            raise ReadError(f"the unit of {match.title!r} is not stated, and cannot be guessed; {option}")
        return Unit(1.0)
    if text not in UNITS[kind] and kind != "number":
        raise ReadError(f"{text!r} is not a unit that {match.title or name!r} can have; {option}")
    return UNITS[kind].get(text, Unit(1.0))


def _scaled(values: Floats, unit: Unit) -> Floats:
    if unit == Unit(1.0):
        return values
    # Dividing by 1000 rounds as the same digits would have in our unit; multiplying by 0.001 does not.
    inverse = round(1 / unit.scale)
    exact = inverse > 1 and abs(inverse * unit.scale - 1) < 1e-12
    return (values / inverse if exact else values * unit.scale) + unit.offset


def _fractions(name: str, title: str, written: Floats, scaled: Floats) -> Floats:
    """Read percentages that have no % sign, and an ``efficiency_200`` that is given as a change."""
    fractions = np.where((written == scaled) & (written > LEAST_PERCENT), written / 100, scaled)
    if name != "efficiency_200":
        return fractions
    percent = np.where(abs(written) < LEAST_PERCENT, written / 100, np.nan)
    if re.search("reduction|loss|drop|decrease", title, re.IGNORECASE):
        return 1 - abs(percent)
    is_change = bool(re.search("change|releffic", title, re.IGNORECASE)) | (written < 0)
    return np.where(is_change & (abs(written) < LEAST_PERCENT), 1 + percent, fractions)


class Quantities:
    """Reads the quantities of one table. Isc and Voc must be read before coefficients that are in %/K."""

    def __init__(self, settings: Settings, titles: Sequence[str], mark: str | None) -> None:
        self.settings, self.titles, self.mark = settings, titles, mark
        self._columns: dict[str, Floats] = {}

    def _in_our_unit(self, name: str, values: Floats, unit: Unit) -> Floats:
        values = _scaled(values, unit)
        if not unit.relative:
            return values
        if name in _RELATIVE_TO:
            return values * self._columns.get(_RELATIVE_TO[name], np.nan)
        if self.settings.cell_area is None:
            note = "the current is a density and no cell_area (--cell-area) is given, so it is for 1 cm²"
            self.settings.notes.append(note)
        return values * (self.settings.cell_area or 1.0)

    def read(self, name: str, kind: str, match: Match, column: Any) -> tuple[Floats, dict[int, str]]:
        """Return a list of cells, or a Series of numbers, in our unit; and its faults by row."""
        if isinstance(column, list):
            values, own_units, faults = cells.parse(column, self.mark, self.settings.decimal is not None)
        else:
            values, own_units, faults = column.to_numpy(np.float64, na_value=np.nan), {}, {}
        written = values.copy() if kind == "fraction" else values
        stated = self.settings.units.get(name) or _stated_unit(name, match, self.titles)
        bare, result = np.delete(values, list(own_units)) if own_units else values, values
        if not np.isnan(bare[:1]).all() or not np.isnan(bare).all():
            result = self._in_our_unit(name, values, _unit(name, kind, match, stated))
            if kind == "temperature" and not stated and np.fmin.reduce(bare) > KELVIN_FROM:
                option = f"units={{'{name}': 'K'}} (--unit {name}=K)"
                raise ReadError(f"{match.title!r} looks like kelvin; say so with {option}")
            if (
                kind == "irradiance"
                and not stated
                and name not in (*COMPONENTS, "dni", "dhi")
                and looks_like_kilowatts(bare)
            ):
                self.settings.notes.append(
                    f"{match.title!r} {KILOWATTS}; "
                    f"if so, say units={{'{name}': 'kW/m2'}} (--unit {name}=kW/m2)"
                )
        for unit in set(own_units.values()):
            rows = [row for row, text in own_units.items() if text == unit]
            if unit in UNITS[kind]:
                result[rows] = self._in_our_unit(name, values, UNITS[kind][unit])[rows]
            else:
                result[rows] = np.nan
                faults |= {row: f"{column[row]!r} has a unit that {name} cannot have" for row in rows}
        if kind == "fraction":
            result = _fractions(name, match.title, written, result)
        elif kind == "length" and not stated and (bare > LONGEST_MODULE).any():
            raise ReadError(
                f"{match.title!r} is too long for metres; say its unit with units= (--unit {name}=mm)"
            )
        self._columns[name] = result
        return result, faults


def fraction_from(name: str, text: str) -> float:
    """Read one fraction or percentage that a user typed."""
    values, faults = Quantities(Settings({}, None, None, []), [], None).read(
        name, "fraction", Match(0, name, None), [text]
    )
    if faults or np.isnan(values[0]):
        raise ValueError(f"{name} must be a fraction or a percentage, not {text!r}")
    return float(values[0])
