"""Units as people write them, and their conversion to pvfast's."""

import functools
import re
import unicodedata
from typing import NamedTuple

from pvfast.kernels.constants import ZERO_CELSIUS


class Unit(NamedTuple):
    """A conversion: value × `scale` + `offset`.

    A `relative` value must also be multiplied by another quantity.
    """

    scale: float
    offset: float = 0.0
    relative: bool = False


def _prefixed(symbol: str, suffix: str = "", relative: bool = False) -> dict[str, Unit]:
    scales = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "k": 1e3}
    return {prefix + symbol + suffix: Unit(scale, 0.0, relative) for prefix, scale in scales.items()}


_FRACTIONS = {"%/k": 1e-2, "%": 1e-2, "1/k": 1.0, "/k": 1.0, "ppm/k": 1e-6}
_RELATIVE = {name: Unit(scale, relative=True) for name, scale in _FRACTIONS.items()}

UNITS: dict[str, dict[str, Unit]] = {
    "current": _prefixed("a"),
    # A density is relative to the cell's area in cm².
    "curve current": _prefixed("a") | _prefixed("a", "/cm2", True) | {"a/m2": Unit(1e-4, relative=True)},
    "voltage": _prefixed("v"),
    "current slope": _prefixed("a", "/k") | _RELATIVE,
    "voltage slope": _prefixed("v", "/k") | _RELATIVE,
    "percent slope": {name: Unit(100 * scale) for name, scale in _FRACTIONS.items()},
    "resistance": {"ohm": Unit(1.0), "kohm": Unit(1e3)},
    "power": {"w": Unit(1.0), "wp": Unit(1.0), "kw": Unit(1e3)},
    "length": {"m": Unit(1.0), "cm": Unit(1e-2), "mm": Unit(1e-3), "inch": Unit(0.0254)},
    "speed": {"m/s": Unit(1.0), "km/h": Unit(1 / 3.6), "mph": Unit(0.44704)},
    "fraction": {"%": Unit(1e-2), "1": Unit(1.0)},
    "area": {"m2": Unit(1.0), "cm2": Unit(1e-4), "mm2": Unit(1e-6), "ft2": Unit(0.3048**2)},
    "temperature": {"c": Unit(1.0), "k": Unit(1.0, -ZERO_CELSIUS), "f": Unit(5 / 9, -160 / 9)},
    "irradiance": {
        "w/m2": Unit(1.0),
        "kw/m2": Unit(1e3),
        "mw/cm2": Unit(10.0),
        "w/cm2": Unit(1e4),
        "sun": Unit(1e3),
        "%sun": Unit(10.0),
    },
    # These are never converted, so any unit that is written beside them is ours.
    "number": {name: Unit(1.0) for name in ("%", "ev", "1/k", "w", "a", "1")},
}

_SPELLINGS = (
    (r"[μµ]|micro", "u"),
    (r"milli", "m"),
    (r"ω|ohms", "ohm"),
    (r"amp(ere)?s?", "a"),
    (r"volts?", "v"),
    (r"kelvins?", "k"),
    (r"celsius", "c"),
    (r"fahrenheit", "f"),
    (r"percent|pct", "%"),
    (r"per", "/"),
    (r"suns", "sun"),
    (r"[−⁻]", "-"),
    (r"deg(rees?)?-?|[^\x21-\x7e]|[\^*._]", ""),
    (r"(?<![/c])(c?m)-2$|(cm)-2$", r"/\1\2 2"),
    (r"([kc])-1$", r"/\1"),
    (r" ", ""),
    (r"/o?c$", "/k"),
    (r"^oc$", "c"),
    (r"(/c?m)$", r"\g<1>2"),  # A ² that was lost with its code page.
    (r"^(m?a|k?w)(c?m2)$", r"\1/\2"),
)


@functools.lru_cache(4096)
def spelling(text: str) -> str:
    """Return a unit in the spelling of ``UNITS``."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower().strip().strip("()[]{}")
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text


_KNOWN = frozenset(name for units in UNITS.values() for name in units)


def is_unit(text: str) -> bool:
    """Tell whether this is a unit of any quantity."""
    return len(text) < 30 and spelling(text) in _KNOWN
