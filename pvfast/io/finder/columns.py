"""The columns of each kind of table, the names that they go by, and how a header is matched."""

import functools
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from pvfast.io.finder.files import ReadError
from pvfast.io.finder.units import UNITS, is_unit, spelling
from pvfast.tables.curves import CONDITIONS
from pvfast.tables.models import ERRORS, PARAMETERS


class Role(NamedTuple):
    """A column of ours. Its kind is a key of ``UNITS``, or "text", "label" or "time"."""

    kind: str
    aliases: str = ""  # With a leading ^, a pattern.
    last_resort: str = ""  # Titles that serve only where there is no other.
    # A column that most tables do without. A fault in it spoils no row, and it keeps its own title too.
    incidental: bool = False


class Schema(NamedTuple):
    """A kind of table. It must have all the columns of one of the sets in `required`."""

    name: str
    roles: Mapping[str, Role]
    required: tuple[tuple[str, ...], ...]


class Match(NamedTuple):
    """Where one of our columns is in a file, and the unit in its title, if any."""

    position: int
    title: str
    unit: str | None


def _coefficient(*subjects: str) -> str:
    words = ("tempco", "tc", "tk", "mu", "tempcoeff", "tempcoef", "temperaturecoefficient", "coefficient")
    return " ".join(f"{word}{subject} {subject}{word}" for word in words for subject in subjects)


_KEY_POINTS = {
    "i_sc": Role("current", "isc isco ik icc shortcircuitcurrent currentshortcircuit kurzschlussstrom"),
    "v_oc": Role("voltage", "voc voco uoc vco opencircuitvoltage voltageopencircuit leerlaufspannung"),
    "i_mp": Role(
        "current",
        "imp impo impp ipmax ipm im mppcurrent currentmpp currentpmax maxpowercurrent currentmaxpower",
    ),
    "v_mp": Role(
        "voltage",
        "vmp vmpo vmpp ump umpp vpmax upmax vpm vm mppvoltage voltagempp voltagepmax maxpowervoltage "
        "voltagemaxpower",
    ),
}
_CELLS = {
    "cells_in_series": Role(
        "number", "ns ncels nser cells ncells cellcount numbercells nocells seriescells cellsseries"
    )
}
_IRRADIANCE = Role(
    "irradiance", "g ee e irr irrad poa gpoa poairradiance gi gti globinc globeff einstrahlung"
)
_CELL_TEMPERATURE = (
    "tcell tc celltemp celltemperature temperaturecell "
    "tmod tmodule tempmodule moduletemp moduletemperature tarray"
)
_CONDITIONS = {
    "module": Role("text", "modulename moduleid name model"),
    "irradiance": _IRRADIANCE._replace(aliases=f"{_IRRADIANCE.aliases} effectiveirradiance poaglobal"),
    "temp_cell": Role("temperature", f"{_CELL_TEMPERATURE} t temp temperature temperatur"),
    **_CELLS,
}
_PARAMETER_KINDS = {
    "a_ref": "voltage",
    "I_L_ref": "current",
    "I_o_ref": "current",
    "d2mutau": "voltage",
    "NsVbi": "voltage",
    "irrad_ref": "irradiance",
    "temp_ref": "temperature",
}
_PARAMETER_KINDS |= dict.fromkeys(("R_s", "R_sh_ref", "R_sh_0"), "resistance")

_STRINGS = {
    "modules_in_series": Role(
        "number", "modulesperstring modulesstring seriesmodules stringlength", incidental=True
    ),
    "strings_in_parallel": Role("number", "parallelstrings stringsparallel", incidental=True),
}
_CHANGE = "(change|reduction|loss|drop|decrease)?"
_LOW_LIGHT = (
    f"^(rel|relative|module)*{_CHANGE}(eff|effic|efficiency|eta|η|wirkungsgrad)(rel)?{_CHANGE}(bei)?(low(light|irradiance))?"
    f"200(wm2?)?(25c)?|(relative)?low(light|irradiance)(efficiency|performance|behaviou?r|loss){_CHANGE}(200(wm2?)?)?"
)
_PARTICULARS = {
    "efficiency_200": Role("fraction", _LOW_LIGHT),
    "bifaciality": Role("fraction", "bifacialityfactor bifacialfactor"),
    "bypass_diodes": Role("number", "ndiode diodes numberdiodes numberbypassdiodes"),
    "branches": Role("number", "parallelbranches"),
    "manufacturer": Role("text", "maker brand hersteller"),
    "length": Role("length", "longside modulelength"),
    "width": Role("length", "shortside modulewidth"),
}

MODULES = Schema(
    "module",
    {
        "name": Role("text", "module modulename"),
        "technology": Role("text", "technol tech celltype celltechnology material"),
        **_KEY_POINTS,
        "alpha_sc": Role("current slope", f"alpha alphaisc aisc ki {_coefficient('isc', 'current')}"),
        "beta_voc": Role(
            "voltage slope",
            f"beta betaoc betauoc bvoc bvoco kv muvocspec {_coefficient('voc', 'uoc', 'voltage')}",
        ),
        "gamma_pmp": Role(
            "percent slope",
            "gamma gammar gammapmax gammapmpp gammamp gammapdc kp mupmpreq "
            f"{_coefficient('pmax', 'pmp', 'pmpp', 'power')}",
        ),
        **_CELLS,
        "cells_in_parallel": Role("number", "np ncelp parallelcells cellsparallel"),
        "area": Role("area", "ac modulearea"),
        "noct": Role("temperature", "tnoct nmot"),
        **{name: role._replace(incidental=True) for name, role in _PARTICULARS.items()},
        **{name: Role(_PARAMETER_KINDS.get(name, "number")) for name in (*PARAMETERS, "ideality", *ERRORS)},
        **dict.fromkeys(("law", "status", "message"), Role("text")),
    },
    (tuple(_KEY_POINTS), ("I_L_ref", "R_s", "R_sh_ref")),
)
CURVES = Schema(
    "curve",
    {
        "curve": Role("label", "curveid curvename curvenumber curveno sweep sweepid trace traceid"),
        **_CONDITIONS,
        **_STRINGS,
        "v": Role(
            "voltage", "u voltage volt volts bias potential spannung tension voltaje tensione vpv vmodule"
        ),
        "i": Role(
            "curve current", "current amps strom courant corriente corrente ipv imodule j currentdensity"
        ),
    },
    (("v", "i"),),
)
MATRICES = Schema(
    "matrix",
    {
        **_CONDITIONS,
        **_KEY_POINTS,
        # As inverters log them.
        "i_mp": _KEY_POINTS["i_mp"]._replace(last_resort="idc dccurrent currentdc"),
        "v_mp": _KEY_POINTS["v_mp"]._replace(last_resort="vdc udc dcvoltage voltagedc"),
        "p_mp": Role(
            "power", "pmpp pmax pm maxpower mpppower", "p pdc dcpower powerdc power", incidental=True
        ),
        **_STRINGS,
    },
    tuple((*CONDITIONS, *names) for names in (_KEY_POINTS, ("i_mp", "v_mp"), ("p_mp",))),
)
_LIGHT = {
    "irradiance": _IRRADIANCE,
    "effective_irradiance": Role("irradiance"),
    "poa_global": Role("irradiance"),
}
_HEAT = {
    "temp_cell": Role("temperature", _CELL_TEMPERATURE),
    "temp_air": Role(
        "temperature",
        "tair ta tamb tambient airtemp airtemperature ambienttemp ambienttemperature drybulb t2m",
    ),
}
WEATHER = Schema(
    "weather",
    {
        "time": Role("time", "timestamp datetime timeutc localtime zeit"),
        "date": Role("time", "datum"),
        **_LIGHT,
        **_HEAT,
    },
    tuple((light, heat) for light in _LIGHT for heat in _HEAT),
)
SHADING = Schema(
    "shading",
    {"irradiance": _IRRADIANCE, **dict.fromkeys(("string", "module", "cell"), Role("label"))},
    (("irradiance",),),
)
SCHEMAS = {schema.name: schema for schema in (MODULES, CURVES, MATRICES, WEATHER, SHADING)}

DENSITIES = ("j", "currentdensity")
_FILLERS = frozenset(
    {"raw", "meas", "measured", "nameplate", "ref", "stc", "average", "rated", "at", "of", "in"}
)
_GREEK = str.maketrans({"α": " alpha ", "β": " beta ", "γ": " gamma ", "μ": " mu "})
_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_DATE_PATTERN = re.compile(r"[dmyhs/:.\- ]{5,}", re.IGNORECASE)


def _key(words: Sequence[str]) -> str:
    return "".join("max" if word == "maximum" else word for word in words if word not in _FILLERS)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).lower().translate(_GREEK))


@functools.lru_cache(4096)
def readings(title: str) -> tuple[tuple[str, str | None], ...]:
    """Return the ways to read a title as (name, unit), the likeliest first."""
    title = title[:200]
    inside = [text for text in _BRACKETED.findall(title) if not _DATE_PATTERN.fullmatch(text)]
    outside = _BRACKETED.sub(" ", title)
    unit = next((spelling(text) for text in inside if is_unit(text)), None)
    others = [text for text in inside if not is_unit(text)]
    found = [(_key(_words(" ".join([outside, *others]))), unit)]
    if unit is None:  # "Isc / mA", "Isc_mA" or "Isc in mA"
        for split in re.finditer(r"[/_, ]", outside):
            if is_unit(outside[split.end() :]):
                found.append(
                    (
                        _key(_words(" ".join([outside[: split.start()], *others]))),
                        spelling(outside[split.end() :]),
                    )
                )
    # "Short-circuit current (Isc)": the symbol in brackets is enough, but for any other qualifier.
    if len(others) == 1 and len(symbol := _key(_words(others[0]))) > 2 and symbol not in ("noct", "nmot"):
        found.append((symbol, unit))
    return tuple(found)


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
        unit = readings(title)[0][1]
        last = (_words(_BRACKETED.sub("", title)) or [""])[-1]
        if unit in UNITS[CURVES.roles[name].kind] or (
            unit is None and last in _aliases(name, CURVES.roles[name])
        ):
            found.append(Match(k, title, unit))
    return found


def candidates(
    schema: Schema, titles: Sequence[str], chosen: Mapping[str, str | int]
) -> dict[str, list[Match]]:
    """Return the file's columns that could be each of ours. `chosen` is the user's own choice."""
    found: dict[str, list[Match]] = {}
    for name, wanted in chosen.items():
        text = str(wanted).strip().lower()
        places = [
            k
            for k, title in enumerate(titles)
            if text in (title.lower(), _BRACKETED.sub("", title).strip().lower())
        ]
        if not places and text.isdecimal() and 0 < int(text) <= len(titles):
            places = [int(text) - 1]
        found[name] = [
            Match(k, titles[k], next((u for _, u in readings(titles[k]) if u), None)) for k in places
        ]
    taken = {match.position for matches in found.values() for match in matches}
    free = ["" if k in taken else title for k, title in enumerate(titles)]
    ranked = sorted(
        (rank, k, name, unit)
        for k, title in enumerate(free)
        for rank, name, unit in _recognise(schema.name, title)
    )
    best: dict[str, int] = {}
    for rank, k, name, unit in ranked:
        if name not in chosen and best.setdefault(name, rank) == rank:
            found.setdefault(name, []).append(Match(k, titles[k], unit))
    if schema is CURVES:
        taken |= {match.position for matches in found.values() for match in matches}
        free = ["" if k in taken else title for k, title in enumerate(titles)]
        found |= {name: _by_unit_or_suffix(name, free) for name in "vi" if name not in found}
    return {name: matches for name, matches in found.items() if matches}


def essential(schema: Schema, found: Collection[str]) -> list[str]:
    """Return those of our columns that were found, but for the incidental ones that the table can spare."""
    needed = next((names for names in schema.required if set(names) <= set(found)), ())
    return [name for name in found if name in needed or not schema.roles[name].incidental]


def is_density(match: Match) -> bool:
    """Tell whether a current's title calls it a density."""
    return readings(match.title)[0][0] in DENSITIES or _words(_BRACKETED.sub("", match.title))[-1:] == ["j"]


def settle(name: str, matches: list[Match], unit: str | None) -> Match:
    """Choose among the columns that could be `name`, or refuse to. `unit` is the user's."""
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
        raise ReadError(
            f"{name} could be {titles}; choose one with columns={{'{name}': ...}} (--column {name}=...)"
        )
    return matches[0]
