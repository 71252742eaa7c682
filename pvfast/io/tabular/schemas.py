"""The columns of each kind of table, and the names that they go by."""

from collections.abc import Mapping
from typing import NamedTuple

from pvfast.tables.curves import CONDITIONS
from pvfast.tables.models import ERRORS, LATER_PARAMETERS, PARAMETERS


class Role(NamedTuple):
    """One of pvfast's columns. Its kind is a key of ``UNITS``, or "text", "label" or "time"."""

    kind: str
    aliases: str = ""  # With a leading ^, a pattern.
    last_resort: str = ""  # Titles that serve only where there is no other.
    # An optional column. A bad cell in it does not fail its row, and the file's own column is kept as well.
    incidental: bool = False


class Schema(NamedTuple):
    """A kind of table. It must have all the columns of one of the sets in `required`."""

    name: str
    roles: Mapping[str, Role]
    required: tuple[tuple[str, ...], ...]
    advice: tuple[tuple[str, str], ...] = ()  # What to say if a column is not found.


LABELS = ("curve", "module", "string", "cell", "system")  # The columns that say whose a row is.


def _coefficient(*data_set: str) -> str:
    words = ("tempco", "tc", "tk", "mu", "tempcoeff", "tempcoef", "temperaturecoefficient", "coefficient")
    return " ".join(f"{word}{subject} {subject}{word}" for word in words for subject in data_set)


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
    "irradiance",
    "g ee e irr irrad poa gpoa poairradiance gi gti globinc globeff einstrahlung "
    "planearrayirradiance planearray poairrad globaltiltedirradiance tiltedirradiance",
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
_EFFICIENCY_200 = (
    f"^(rel|relative|module)*{_CHANGE}(eff|effic|efficiency|eta|η|wirkungsgrad)(rel)?{_CHANGE}(bei)?(low(light|irradiance))?"
    f"200(wm2?)?(25c)?|(relative)?low(light|irradiance)(efficiency|performance|behaviou?r|loss){_CHANGE}(200(wm2?)?)?"
)
_PARTICULARS = {
    "efficiency_200": Role("fraction", _EFFICIENCY_200),
    "bifaciality": Role("fraction", "bifacialityfactor bifacialfactor"),
    "bypass_diodes": Role("number", "ndiode diodes numberdiodes numberbypassdiodes"),
    "branches": Role("number", "parallelbranches"),
    "cell_columns": Role("number"),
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
        **dict.fromkeys(LATER_PARAMETERS, Role("number", incidental=True)),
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
            "voltage",
            "u voltage volt volts bias potential spannung tension voltaje tensione vpv vmodule "
            "vraw uraw vmeas umeas ewe ecell voltages",
        ),
        "i": Role(
            "curve current",
            "current amps strom courant corriente corrente ipv imodule j currentdensity iraw imeas currents",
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
_IRRADIANCES = {
    "irradiance": _IRRADIANCE,
    "effective_irradiance": Role("irradiance"),
    "poa_global": Role("irradiance"),
}
_TEMPERATURES = {
    "temp_cell": Role("temperature", _CELL_TEMPERATURE),
    "temp_air": Role(
        "temperature",
        "tair ta tamb tambient airtemp airtemperature ambienttemp ambienttemperature drybulb t2m "
        "tdry drybulbtemperature temperatureambient temperatureair temperature2m",
    ),
}
COMPONENTS = {
    "poa_direct": Role("irradiance", "gbi poabeam", incidental=True),
    "poa_sky_diffuse": Role("irradiance", "gdi", incidental=True),
    "poa_ground_diffuse": Role("irradiance", "gri", incidental=True),
    "poa_diffuse": Role("irradiance", incidental=True),
}
WEATHER = Schema(
    "weather",
    {
        "time": Role(
            "time",
            "timestamp datetime timeutc localtime zeit observationtimelst",
            "unixtime epoch periodend timestamputc on",  # PVDAQ's "measured_on", without its filler word.
        ),
        "date": Role("time", "datum"),
        **_IRRADIANCES,
        **_TEMPERATURES,
        **COMPONENTS,
    },
    tuple(
        (*irradiance, temperature)
        for irradiance in (
            *zip(_IRRADIANCES),
            ("poa_direct", "poa_sky_diffuse"),
            ("poa_direct", "poa_diffuse"),
        )
        for temperature in _TEMPERATURES
    ),
    (
        (
            "irradiance",
            "It must be the total in the plane of the array, "
            "or its direct and diffuse parts. Name it with columns={'irradiance': ...} (--column "
            "irradiance=...)",
        ),
        (
            "temp_cell",
            "Say whose temperature a column is: the air's with columns={'temp_air': ...} "
            "(--column temp_air=...), or the cells' with temp_cell in its place",
        ),
    ),
)
_CLOCK = {name: WEATHER.roles[name] for name in ("time", "date")}
_WIND = Role("speed", "wind ws wspd ws10m windspeed10m", incidental=True)
HORIZONTAL = Schema(
    "site weather",
    {
        **_CLOCK,
        "ghi": Role(
            "irradiance", "gh globhor globalhorizontal globalhorizontalirradiance shortwaveradiation"
        ),
        "dni": Role("irradiance", "gbn bni beamnormal directnormal directnormalirradiance"),
        "dhi": Role(
            "irradiance", "gdh dif diffhor diffusehorizontal diffusehorizontalirradiance diffuseradiation"
        ),
        "temp_air": _TEMPERATURES["temp_air"]._replace(last_resort="temperature temp"),
        "wind_speed": _WIND,
        "albedo": Role("number", "alb albunitless surfacealbedo", incidental=True),
    },
    (("ghi", "temp_air"),),
    (
        (
            "ghi",
            "--tilt needs the global horizontal irradiance. For a file in the plane of the array, "
            "leave it out",
        ),
    ),
)
SHADING_LOG = Schema(
    "shading log",
    {**_CLOCK, "temp_cell": _CONDITIONS["temp_cell"], "temp_air": _TEMPERATURES["temp_air"]},
    (("temp_cell",), ("temp_air",), ("time",), ("date",)),
)
SHADING = Schema(
    "shading",
    {
        "irradiance": _CONDITIONS["irradiance"],
        **SHADING_LOG.roles,
        **dict.fromkeys(("string", "module", "cell"), Role("label")),
    },
    (("irradiance",),),
)
_LOG_TEMPERATURES = {
    "temp_cell": Role("temperature", "tcell tc celltemp celltemperature temperaturecell"),
    "temp_module": Role(
        "temperature", "tmod tm tmodule moduletemp moduletemperature temperaturemodule tarray tbom tback"
    ),
    "temp_air": _TEMPERATURES["temp_air"],
}
LOGS = Schema(
    "log",
    {
        **_CLOCK,
        "system": Role("label", "systemid systemname site siteid plant plantid inverter inverterid"),
        "module": _CONDITIONS["module"],
        "irradiance": _CONDITIONS["irradiance"],
        **_LOG_TEMPERATURES,
        "p_mp": MATRICES.roles["p_mp"]._replace(incidental=False),
        "i_mp": _KEY_POINTS["i_mp"]._replace(last_resort="idc dccurrent currentdc current i"),
        "v_mp": _KEY_POINTS["v_mp"]._replace(last_resort="vdc udc dcvoltage voltagedc voltage v u"),
        "wind_speed": _WIND,
        **_STRINGS,
    },
    tuple(
        ("irradiance", temperature, *output)
        for temperature in _LOG_TEMPERATURES
        for output in (("p_mp",), ("i_mp", "v_mp"))
    ),
    (
        (
            "irradiance",
            "Name the irradiance in the plane of the array with columns={'irradiance': ...} "
            "(--column irradiance=...)",
        ),
        (
            "temp_cell",
            "Say whose temperature a column is, with columns={'temp_module': ...} (--column "
            "temp_module=...), "
            "or temp_air or temp_cell in its place",
        ),
    ),
)
SCHEMAS = {
    schema.name: schema
    for schema in (LOGS, HORIZONTAL, MODULES, CURVES, MATRICES, WEATHER, SHADING, SHADING_LOG)
}
