"""How a header's titles are matched to our columns."""

import functools
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from pvfast.io.tabular import keywords
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.schemas import CURVES, LOGS, MATRICES, SCHEMAS, WEATHER, Role, Schema
from pvfast.io.tabular.units import UNITS, is_unit, spelling
from pvfast.tables.logs import OUTPUTS


class SeveralColumnsError(ReadError):
    """More than one of a file's columns could be one of ours."""


class Match(NamedTuple):
    """Where one of our columns is in a file, and the unit in its title, if any."""

    position: int
    title: str
    unit: str | None
    by_keywords: bool = False  # Whether only the words within the title suggest it.


DENSITIES = ("j", "currentdensity")
_FILLERS = frozenset(
    {"raw", "meas", "measured", "nameplate", "ref", "stc", "average", "rated", "at", "of", "in"}
)
_GREEK = str.maketrans({"α": " alpha ", "β": " beta ", "γ": " gamma ", "μ": " mu "})
_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_HORIZONTAL = re.compile("ghi|gh|globhor|globalhorizontal(irradiance|radiation)?|allskysfcswdwn")
_DATE_PATTERN = re.compile(r"[dmyhs/:.\- ]{5,}", re.IGNORECASE)


def _key(words: Sequence[str]) -> str:
    return "".join("max" if word == "maximum" else word for word in words if word not in _FILLERS)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).lower().translate(_GREEK))


@functools.lru_cache(4096)
def readings(title: str) -> tuple[tuple[str, str | None], ...]:
    """Return the ways to read a title as (name, unit), the likeliest first."""
    title = title[:200]
    if title.lower() == "n/a":  # This marks a missing value, and is no quantity in amperes.
        return (("", None),)
    inside = [text for text in _BRACKETED.findall(title) if not _DATE_PATTERN.fullmatch(text)]
    outside = _BRACKETED.sub(" ", title)
    unit = next((spelling(text) for text in inside if is_unit(text)), None)
    others = [text for text in inside if not is_unit(text)]
    found = [(_key(_words(" ".join([outside, *others]))), unit)]
    if unit is None and is_unit(outside) and not outside.strip().isdigit():
        found.append(("", spelling(outside)))
    if unit is None:  # "Isc / mA", "Isc_mA" or "Isc in mA"
        for split in re.finditer(r"[/_, ]", outside):
            if is_unit(suffix := outside[split.end() :]) and not (suffix == "1" and split[0] in "_ "):
                found.append(
                    (
                        _key(_words(" ".join([outside[: split.start()], *others]))),
                        spelling(outside[split.end() :]),
                    )
                )
    # "Short-circuit current (Isc)": a symbol in brackets identifies the column by itself.
    if len(others) == 1 and len(symbol := _key(_words(others[0]))) > 2 and symbol not in ("noct", "nmot"):
        found.append((symbol, unit))
    return tuple(found)


def unit_in(title: str) -> str | None:
    """Return the unit that a title gives, if any."""
    return next((unit for _, unit in readings(title) if unit), None)


def is_horizontal(title: str) -> bool:
    """Tell whether a title is that of the global horizontal irradiance."""
    return any(_HORIZONTAL.fullmatch(key) for key, _ in readings(title))


@functools.cache
def _aliases(name: str, role: Role) -> frozenset[str]:
    return frozenset(role.aliases.split() or ()) | ({_key(_words(name))} if role.aliases else set())


@functools.lru_cache(4096)
def _recognise(schema_name: str, title: str) -> tuple[tuple[int, str, str | None], ...]:
    """Return (rank, our name, unit) for each column that a title could be. Our own names rank first."""
    roles, plain = (SCHEMAS[schema_name].roles, _BRACKETED.sub("", title).strip().lower().replace(" ", "_"))
    if title in roles:
        return ((0, title, None),)
    first, unit = readings(title)[0]
    own = [(1, name, unit) for name in roles if name.lower() == plain and _key(_words(name)) == first]
    others = [
        (2, name, unit)
        for key, unit in readings(title)
        for name, role in roles.items()
        if key in _aliases(name, role) or (role.aliases[:1] == "^" and re.fullmatch(role.aliases, key))
    ]
    last = [
        (3, name, unit)
        for key, unit in readings(title)
        for name, role in roles.items()
        if key in role.last_resort.split()
    ]
    return tuple((own or others or last)[:1])


def _by_unit_or_suffix(name: str, titles: Sequence[str]) -> list[Match]:
    """Find a tracer's voltage or current under a sample's name: "Cell 3 (mA)", or "cell_3_V"."""
    found = []
    for k, title in enumerate(titles):
        unit = unit_in(title)
        last = (_words(_BRACKETED.sub("", title)) or [""])[-1]
        if unit in UNITS[CURVES.roles[name].kind] or (
            unit is None and last in _aliases(name, CURVES.roles[name])
        ):
            found.append(Match(k, title, unit))
    return found


def _chosen_by_user(wanted: str | int, titles: Sequence[str]) -> list[Match]:
    """Return the columns that have the title or the number that the user gave."""
    text = str(wanted).strip().lower()
    places = [
        k
        for k, title in enumerate(titles)
        if text in (title.lower(), _BRACKETED.sub("", title).strip().lower())
    ]
    if not places and text == "ghi":
        places = [k for k, title in enumerate(titles) if is_horizontal(title)]
    if not places and text.isdecimal() and 0 < int(text) <= len(titles):
        places = [int(text) - 1]
    return [Match(k, titles[k], unit_in(titles[k])) for k in places]


def _unclaimed(titles: Sequence[str], found: Mapping[str, list[Match]]) -> list[str]:
    """Return the titles, with a blank for each column that has been matched already."""
    taken = {match.position for matches in found.values() for match in matches}
    return ["" if k in taken else title for k, title in enumerate(titles)]


def _recognised(schema: Schema, titles: Sequence[str]) -> dict[str, list[Match]]:
    """Return, for each of our names, the columns whose titles match it best."""
    ranked = sorted(
        (rank, k, name, unit)
        for k, title in enumerate(titles)
        for rank, name, unit in _recognise(schema.name, title)
    )
    found: dict[str, list[Match]] = {}
    best: dict[str, int] = {}
    for rank, k, name, unit in ranked:
        if best.setdefault(name, rank) == rank:
            found.setdefault(name, []).append(Match(k, titles[k], unit))
    return found


def _bare_temperatures(titles: Sequence[str]) -> list[Match]:
    bare = [k for k, title in enumerate(titles) if readings(title)[0][0] in ("temperature", "temp")]
    return [Match(k, titles[k], unit_in(titles[k])) for k in bare]


def _by_keywords(
    schema: Schema, titles: Sequence[str], found: Mapping[str, list[Match]]
) -> dict[str, list[Match]]:
    """Return the columns that the table still needs, found by the words within their titles."""
    if schema is not LOGS and any(set(names) <= set(found) for names in schema.required):
        return {}
    free, suggested = _unclaimed(titles, found), {}
    for name in sorted(
        set(schema.roles) - set(found), reverse=True
    ):  # A module's temperature before a cell's.
        kind = schema.roles[name].kind
        if places := keywords.places_of(name, free):
            suggested[name] = [
                Match(k, titles[k], unit_in(titles[k]) or keywords.unit_within(titles[k], kind), True)
                for k in places
            ]
            free = _unclaimed(free, suggested)
    possible = [names for names in schema.required if set(names) <= {*found, *suggested}]
    # Several columns of one kind are refused. That is better than a silent choice of the air's temperature.
    complete = any(set(names) <= set(found) for names in possible)
    needed = () if complete else possible[0] if possible else tuple(suggested)
    optional = [
        name for name in (*OUTPUTS, "wind_speed") if schema is LOGS and len(suggested.get(name, ())) == 1
    ]
    return {name: suggested[name] for name in (*needed, *optional) if name in suggested}


def candidates(
    schema: Schema, titles: Sequence[str], chosen: Mapping[str, str | int]
) -> dict[str, list[Match]]:
    """Return the file's columns that could be each of ours. `chosen` is the user's own choice."""
    found = {name: _chosen_by_user(wanted, titles) for name, wanted in chosen.items()}
    free = _unclaimed(titles, found)
    found |= {name: matches for name, matches in _recognised(schema, free).items() if name not in chosen}
    if schema is WEATHER and not {"temp_air", "temp_cell"} & set(found) and any(map(is_horizontal, titles)):
        # Horizontal irradiance comes from a weather service, whose "temperature" is the air's.
        found["temp_air"] = _bare_temperatures(free)
    if schema is CURVES:
        free = _unclaimed(titles, found)
        found |= {name: _by_unit_or_suffix(name, free) for name in "vi" if name not in found}
    found = {name: matches for name, matches in found.items() if matches}
    if schema in (WEATHER, MATRICES, LOGS):
        found |= {
            name: matches
            for name, matches in _by_keywords(schema, titles, found).items()
            if name not in chosen
        }
    return found


def essential(schema: Schema, found: Collection[str]) -> list[str]:
    """Return the names that were found, without the `incidental` ones that the table can spare."""
    needed = next((names for names in schema.required if set(names) <= set(found)), ())
    return [name for name in found if name in needed or not schema.roles[name].incidental]


def is_density(match: Match) -> bool:
    """Tell whether a current's title calls it a density."""
    return readings(match.title)[0][0] in DENSITIES or _words(_BRACKETED.sub("", match.title))[-1:] == ["j"]


def choose_match(name: str, matches: list[Match], unit: str | None) -> Match:
    """Choose among the columns that could be `name`, or raise an error.

    `unit` is the one that the user gave.
    """
    if name == "i" and len(matches) == 2 and is_density(matches[0]) != is_density(matches[1]):
        current, density = sorted(matches, key=is_density)
        if unit or current.unit:
            return density if unit and "/" in unit else current
        raise ReadError(
            f"the header gives no units for {current.title!r} or {density.title!r}; give that of "
            "the one to use, as in units={'i': 'mA'} (--unit i=mA)"
        )
    if len(matches) > 1:
        titles = " or ".join(f"{match.title!r} (column {match.position + 1})" for match in matches[:5])
        raise SeveralColumnsError(
            f"{name} could be {titles}; choose one with columns={{'{name}': ...}} (--column {name}=...)"
        )
    return matches[0]
