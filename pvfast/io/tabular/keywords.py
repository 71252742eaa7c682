"""Columns that are recognised by the words within their titles, as in ``poa_irradiance__771``."""

import functools
import re
from typing import NamedTuple

from pvfast.io.tabular.units import UNITS, spelling


class Keywords(NamedTuple):
    """A title matches if it has a word of each of the `needed` groups, and none of the `excluded` words."""

    needed: tuple[str, ...]
    excluded: str = ""


_STATISTICS = "min max std stdev sd flag qc uncertainty count ratio"
_NOT_TOTAL = "rear back bifacial direct beam diffuse sky ground reflected albedo temp temperature clearsky"
_HORIZONTAL = "ghi dni dhi gh horizontal horiz hor normal global extraterrestrial"
_TEMPERATURE, _DC = "temp temperature tmp t", "dc pv mpp string array"
_NOT_DC = "ac grid battery expected rated nominal setpoint limit neg negative"
_IRRADIANCE = (
    Keywords(("poa gpoa gti tilted inclined plane",), _NOT_TOTAL),
    Keywords(("irradiance irrad irr pyranometer",), f"{_NOT_TOTAL} {_HORIZONTAL}"),
)
_MODULE = Keywords((_TEMPERATURE, "mod module panel bom backsheet"))
_CELL = Keywords((_TEMPERATURE, "cell"), "ref reference")

# For each of our columns, the ways to recognise it. A later one is tried only if no title has an earlier one.
KEYWORDS = {
    "irradiance": _IRRADIANCE,
    "temp_cell": (_CELL, _MODULE),
    "temp_module": (_MODULE,),
    "temp_air": (Keywords((_TEMPERATURE, "air amb ambient outdoor outside")),),
    "i_mp": (Keywords(("current amps i", _DC), f"{_NOT_DC} sc short"), Keywords(("idc imp impp",))),
    "v_mp": (Keywords(("voltage volts v u", _DC), f"{_NOT_DC} oc open"), Keywords(("vdc udc vmp vmpp",))),
    "p_mp": (Keywords(("power p", _DC), _NOT_DC), Keywords(("pdc pmp pmpp",))),
    "i_sc": (Keywords(("isc",), "alpha coefficient"),),
    "v_oc": (Keywords(("voc uoc",), "beta coefficient"),),
    "wind_speed": (Keywords(("wind", "speed"), "gust"),),
}
_MAX_WORDS = 8  # A longer text is a remark, and not a title.


@functools.lru_cache(4096)
def _words(title: str) -> frozenset[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", title[:200])
    return frozenset(re.findall(r"[^\W\d_]+", spaced.lower()))


def _matches(keywords: Keywords, title: str) -> bool:
    words = _words(title)
    return (
        len(words) <= _MAX_WORDS
        and all(not words.isdisjoint(group.split()) for group in keywords.needed)
        and words.isdisjoint(f"{keywords.excluded} {_STATISTICS}".split())
    )


def places_of(name: str, titles: list[str]) -> list[int]:
    """Return the positions of the titles whose words suit one of our columns."""
    found = ([k for k, title in enumerate(titles) if _matches(way, title)] for way in KEYWORDS.get(name, ()))
    return next(filter(None, found), [])


def unit_within(title: str, kind: str) -> str | None:
    """Return a unit that stands among a title's words, as in ``dc_power_kW__12``."""
    parts = map(spelling, re.split(r"[\s_]+", title)[:0:-1])
    return next((part for part in parts if part in UNITS[kind]), None)
