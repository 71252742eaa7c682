"""From a weather service's file to what the cells receive. pvlib does all of the physics."""

import datetime
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from pvfast.io.tabular.reader import FilePath, Options, with_options
from pvfast.io.weather.sites import END, MIDDLE, START, Header, read_horizontal
from pvfast.kernels.constants import NIGHT_OFFSET
from pvfast.runtime import extras
from pvfast.runtime.arguments import choose
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.weather import plausible, steps

_LABELS = {"start": START, "middle": MIDDLE, "end": END}
_ALBEDO, _WIND = 0.2, 1.0  # Of grass, and in m/s, for a file that has none.
_RANGES = {
    "ghi": 2000.0,
    "dni": 1500.0,
    "dhi": 1500.0,
    "wind_speed": 100.0,
}  # More is a marker for "missing".
_LONE_ROW = 0.05  # The ground coverage ratio that stands for a row without neighbours.
_EFFICIENCY = 0.2  # Of the module, for SAM's NOCT model.
_OPEN_RACK = "open_rack_glass_polymer"
_CHUNK = 2**15  # Rows. The view factors of the ground need much memory for each.
# The clock is checked on this many sunny rows, at these shifts in minutes. It is reported if the best shift
# is at least the third number, and reduces the error of GHI = DHI + DNI·cos(zenith) by the fourth.
_CHECKED_ROWS, _SHIFTS, _WRONG_CLOCK, _BETTER = 100, np.arange(-120, 121, 10), 20, 2.0
_SUNNY = 300.0  # W/m² of DNI


class Mounting(NamedTuple):
    """How the rows of modules stand."""

    tilt: float
    azimuth: float
    gcr: float | None
    tracker: bool
    backtrack: bool
    max_angle: float
    height: float

    def check(self) -> None:
        """Raise an error for an impossible value."""
        for name, value, low, high in (
            ("tilt", self.tilt, 0, 90),
            ("azimuth (clockwise from north, so south is 180)", self.azimuth, 0, 360),
            ("gcr", _LONE_ROW if self.gcr is None else self.gcr, 0.001, 1),
            ("max_angle", self.max_angle, 0, 90),
            ("height", self.height, 0.01, 100),
        ):
            if not (np.ndim(value) == 0 and low <= value <= high):
                raise ValueError(f"{name} must be a number from {low} to {high}, not {value!r}")


def _pvlib() -> Any:
    return extras.require("pvlib", "weather for a tilted array")


def _sun(times: pd.DatetimeIndex, place: Header) -> tuple[Floats, Floats]:
    position = _pvlib().solarposition.get_solarposition(
        times, place.latitude, place.longitude, place.altitude
    )
    return position["apparent_zenith"].to_numpy(), position["azimuth"].to_numpy()


def _closure_errors(
    sky: dict[str, Floats], times: pd.DatetimeIndex, place: Header, minutes: Any
) -> Floats | None:
    """Return how badly the three components agree with the sun's height, at each shift of the clock."""
    sunny = np.flatnonzero((sky["dni"] > _SUNNY) & np.isfinite(sky["ghi"] + sky["dhi"]))
    if len(sunny) < _CHECKED_ROWS / 10:
        return None
    rows = np.repeat(sunny[np.linspace(0, len(sunny) - 1, _CHECKED_ROWS).astype(int)], len(minutes))
    zenith = _sun(times[rows] + pd.to_timedelta(np.resize(minutes, len(rows)), "min"), place)[0]
    error = sky["ghi"][rows] - sky["dhi"][rows] - sky["dni"][rows] * np.cos(np.radians(zenith))
    return abs(error).reshape(-1, len(minutes)).mean(axis=0)


def _sun_times(sky: dict[str, Floats], times: pd.DatetimeIndex, place: Header) -> pd.DatetimeIndex:
    """Return the middle of each row's interval. Warn if the irradiance does not agree with the sun then."""
    step, label = 60 * steps(times).usual if len(times) > 1 else 60.0, place.label
    if label is None:
        errors = _closure_errors(sky, times, place, step * np.array(list(_LABELS.values())))
        name = "middle" if errors is None else list(_LABELS)[errors.argmin()]
        label, evidence = _LABELS[name], ", which suits the irradiance best" * (errors is not None)
        warnings.warn(f"each time is taken as the {name} of its interval{evidence}; see label=", stacklevel=3)
    times = times + pd.Timedelta(minutes=label * step + 60 * place.sun_offset)
    errors = _closure_errors(sky, times, place, _SHIFTS)
    if errors is None or abs(shift := _SHIFTS[errors.argmin()]) < _WRONG_CLOCK:
        return times
    if errors[_SHIFTS == 0] > _BETTER * errors.min() or abs(shift) == _SHIFTS[-1]:
        warnings.warn(
            f"the irradiance suits the sun's position {shift:+d} minutes from the times better; "
            "check the time zone, the longitude and label=",
            stacklevel=3,
        )
    return times


def _surface(zenith: Floats, azimuth: Floats, mounting: Mounting) -> tuple[Any, Any, Floats]:
    """Return the modules' tilt and azimuth, and the share of the slope that the next row shades."""
    pvlib, gcr = _pvlib(), mounting.gcr
    tilt, facing, rotation = mounting.tilt, mounting.azimuth, mounting.tilt
    axis_tilt, axis_azimuth = 0.0, mounting.azimuth - 90
    if mounting.tracker:
        axis_tilt, axis_azimuth = mounting.tilt, mounting.azimuth
        backtrack = mounting.backtrack and gcr is not None
        angles = pvlib.tracking.singleaxis(
            zenith, azimuth, axis_tilt, axis_azimuth, mounting.max_angle, backtrack, gcr or _LONE_ROW
        )
        rotation = np.nan_to_num(angles["tracker_theta"])  # The tracker is level while the sun is down.
        angles = pvlib.tracking.calc_surface_orientation(rotation, axis_tilt, axis_azimuth)
        tilt, facing = angles["surface_tilt"], angles["surface_azimuth"]
    if gcr is None:
        return tilt, facing, np.zeros(len(zenith))
    shaded = pvlib.shading.shaded_fraction1d(
        zenith, azimuth, axis_azimuth, rotation, collector_width=1, pitch=1 / gcr, axis_tilt=axis_tilt
    )
    return tilt, facing, np.round(shaded, 12)  # Backtracking leaves only rounding errors.


def _in_plane(
    sky: dict[str, Floats], times: pd.DatetimeIndex, place: Header, mounting: Mounting
) -> dict[str, Floats]:
    """Return the irradiance on the modules, for rows in daylight."""
    pvlib, (zenith, azimuth) = _pvlib(), _sun(times, place)
    ghi, dni, dhi = sky["ghi"], sky["dni"], sky["dhi"]
    if (unknown := np.isnan(dni + dhi)).any():
        split = pvlib.irradiance.erbs(ghi, zenith, times.day_of_year.to_numpy())
        dni, dhi = (np.where(unknown, split[name], given) for name, given in (("dni", dni), ("dhi", dhi)))
    dni = dni * (zenith < 90)
    tilt, facing, shaded = _surface(zenith, azimuth, mounting)
    geometry, extra = (tilt, facing, zenith, azimuth), np.asarray(pvlib.irradiance.get_extra_radiation(times))
    front = pvlib.irradiance.get_total_irradiance(
        *geometry, dni, ghi, dhi, extra, albedo=sky["albedo"], model="perez"
    )
    # Perez's model is undefined without diffuse irradiance, and with the sun below the horizon.
    defined = (dhi > 0) & (zenith < 90)
    from_sky = np.where(defined, front["poa_sky_diffuse"], pvlib.irradiance.isotropic(tilt, dhi))
    incidence, passing = pvlib.irradiance.aoi(*geometry), pvlib.iam.martin_ruiz_diffuse(tilt)
    passing = list(passing.values()) if isinstance(passing, dict) else passing
    direct, gcr = front["poa_direct"] * pvlib.iam.martin_ruiz(incidence), mounting.gcr or _LONE_ROW
    rear = pvlib.bifacial.infinite_sheds.get_irradiance(
        *geometry, gcr, mounting.height, 1 / gcr, ghi, dhi, dni, sky["albedo"],
        iam_back=pvlib.iam.martin_ruiz(180 - incidence),
    )  # fmt: skip
    return {
        "poa_global": front["poa_direct"] + from_sky + front["poa_ground_diffuse"],
        "poa_direct": direct,
        "poa_diffuse": from_sky * passing[0] + front["poa_ground_diffuse"] * passing[1],
        "poa_back": np.maximum(rear["poa_back"], 0),
        "shaded_fraction": np.where(direct > 0, shaded, 0.0),
    }


def _cell_temperature(poa_global: Floats, sky: dict[str, Floats], noct: float | None) -> Floats:
    models = _pvlib().temperature
    conditions = (poa_global, sky["temp_air"], sky["wind_speed"])
    if noct is not None:
        return models.noct_sam(*conditions, noct, _EFFICIENCY)
    return models.sapm_cell(*conditions, **models.TEMPERATURE_MODEL_PARAMETERS["sapm"][_OPEN_RACK])


def _sky(table: pd.DataFrame, albedo: float | None) -> dict[str, Floats]:
    """Return the weather's columns, with NaN for the markers of missing values."""
    require_columns(table, ("ghi", "temp_air"), "the weather")
    if albedo is not None and not 0 <= albedo <= 1:
        raise ValueError(f"albedo must be a fraction from 0 to 1, not {albedo!r}")
    sky = {}
    for name, most in _RANGES.items():
        values = numbers(table, name)
        sky[name] = np.where((values >= NIGHT_OFFSET) & (values < most), np.maximum(values, 0), np.nan)
    temp_air = plausible(np.ones(len(table)), numbers(table, "temp_air"))[1]
    ground = numbers(table, "albedo", _ALBEDO) if albedo is None else np.full(len(table), float(albedo))
    return sky | {"temp_air": temp_air, "albedo": ground}


def _models(sky: dict[str, Floats], mounting: Mounting, noct: float | None) -> str:
    parts = [
        *["Erbs decomposition"] * bool((np.isnan(sky["dni"] + sky["dhi"]) & (sky["ghi"] > 0)).any()),
        *[f"single-axis tracking{' with backtracking' * bool(mounting.backtrack and mounting.gcr)}"]
        * mounting.tracker,
        "Perez transposition",
        "Martin-Ruiz reflection",
        f"infinite sheds for the rear, with a mean albedo of {sky['albedo'].mean():.2g}",
        "SAPM cell temperature in an open rack"
        if noct is None
        else f"SAM's cell temperature, with a NOCT of {noct:g} °C",
        *[f"a wind of {_WIND:g} m/s where none is given"] * bool(np.isnan(sky["wind_speed"]).any()),
    ]
    return "; ".join(parts)


def _zoned(times: Any, place: Header, timezone: str | float | None) -> pd.DatetimeIndex:
    if not isinstance(times, pd.DatetimeIndex):
        raise ValueError("the weather must be indexed by time (a DatetimeIndex)")
    if times.tz is not None:
        return times
    if timezone is None and place.zone is None:
        raise ValueError("the weather has no time zone; give its hours from UTC with timezone= (--timezone)")
    zone: Any = place.zone if timezone is None else timezone
    try:
        hours = isinstance(zone, int | float)
        return times.tz_localize(
            datetime.timezone(datetime.timedelta(hours=zone)) if hours else zone, "infer"
        )
    except Exception as error:  # pandas, pytz and zoneinfo each have their own kinds.
        raise ValueError(f"the times cannot be put in the time zone {zone!r}: {error}") from None


@with_options
def site_weather(
    source: FilePath | pd.DataFrame,
    tilt: float,
    azimuth: float = 180,
    *,
    gcr: float | None = None,
    tracker: bool = False,
    backtrack: bool = True,
    max_angle: float = 60,
    height: float = 0.75,
    albedo: float | None = None,
    noct: float | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    timezone: str | float | None = None,
    label: str | None = None,
    dayfirst: bool | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Turn a site's weather into the irradiance and temperature of the cells, by pvlib's models.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        A file in EPW or TMY3, or from PVGIS, the NSRDB, SAM or SolarAnywhere. Or any table by time
        with ``ghi`` [W/m²] and ``temp_air`` [°C], and optionally ``dni``, ``dhi``, ``wind_speed``
        [m/s] and ``albedo``.
    tilt, azimuth : float
        Of the modules, or of a tracker's axis. The azimuth is clockwise from north. [°]
    gcr : float, optional
        The ground coverage ratio: a row's slope length over the distance between rows. Without it,
        there is no shade.
    tracker : bool
        The modules turn about a single axis.
    backtrack : bool
        A tracker avoids shading the next row. This needs `gcr`.
    max_angle : float
        A tracker's largest rotation. [°]
    height : float
        Of the middle of a row above the ground, over its slope length. It affects only ``poa_back``.
    albedo : float, optional
        By default the file's, or else 0.2.
    noct : float, optional
        Use SAM's NOCT model with this NOCT, in place of the SAPM model of an open rack. [°C]
    latitude, longitude : float, optional
        By default the file's. North and east are positive. [°]
    timezone : str or float, optional
        Of times that have none: a name, or hours from UTC. By default the file's.
    label : {"start", "middle", "end"}, optional
        Which instant of its interval a row's time gives. By default this follows the file's format.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only where no date in the file shows it.
    {options}

    Returns
    -------
    pandas.DataFrame
        Indexed by ``time``: ``irradiance`` on the unshaded front and its parts ``poa_direct`` and
        ``poa_diffuse``, all after reflection, and ``poa_back`` [W/m²]; the ``shaded_fraction`` of a
        row's slope; and ``temp_cell`` [°C]. ``attrs`` has the place, and names the ``models``.

    Notes
    -----
    The next row shades only the direct irradiance. Its masking of the sky, soiling, snow and the
    spectrum are not modelled.

    References
    ----------
    K. Anderson, C. Hansen, W. Holmgren, A. Jensen, M. Mikofski and A. Driesse, "pvlib
    python: 2023 project update", Journal of Open Source Software 8(92), 2023, 5994.
    :doi:`10.21105/joss.05994`

    Examples
    --------
    >>> from pathlib import Path
    >>> import pvfast
    >>> import pvlib
    >>> tmy3 = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    >>> weather = pvfast.site_weather(tmy3, tilt=25, gcr=0.5)
    >>> print(round(weather["irradiance"].sum() / 1000, -2), "kWh/m²")
    1700.0 kWh/m²
    """
    mounting = Mounting(tilt, azimuth, gcr, bool(tracker), bool(backtrack), max_angle, height)
    mounting.check()
    _pvlib()
    is_file = isinstance(source, str | os.PathLike)
    table, place = (
        read_horizontal(Path(source), dayfirst, options)
        if is_file
        else (as_table(source, "source"), Header())
    )
    given: dict[str, Any] = {
        "latitude": latitude,
        "longitude": longitude,
        "label": label and _LABELS[choose(label, _LABELS, "label")],
    }
    place = place._replace(**{name: value for name, value in given.items() if value is not None})
    if (
        place.latitude is None
        or place.longitude is None
        or not (abs(place.latitude) <= 90 and abs(place.longitude) <= 180)
    ):
        raise ValueError(
            "the weather gives no valid place; give latitude= and longitude= (--latitude, --longitude)"
        )
    times, sky = _zoned(table.index, place, timezone).rename("time"), _sky(table, albedo)
    models, middles = _models(sky, mounting, noct), _sun_times(sky, times, place)
    sky["wind_speed"] = np.nan_to_num(sky["wind_speed"], nan=_WIND)

    names = ("poa_global", "poa_direct", "poa_diffuse", "poa_back", "shaded_fraction")
    plane, lit = (
        dict(zip(names, np.tile(0 * sky["ghi"], (len(names), 1)), strict=True)),
        np.flatnonzero((sky["ghi"] > 0) | (sky["dni"] > 0)),
    )
    for first in range(0, len(lit), _CHUNK):
        rows = lit[first : first + _CHUNK]
        with np.errstate(all="ignore"):
            found = _in_plane(
                {name: values[rows] for name, values in sky.items()}, middles[rows], place, mounting
            )
        for name in names:
            plane[name][rows] = found[name]
    temp_cell = _cell_temperature(plane.pop("poa_global"), sky, noct)
    result = pd.DataFrame(
        {"irradiance": plane["poa_direct"] + plane["poa_diffuse"], **plane, "temp_cell": temp_cell}, times
    )
    result.attrs = {"latitude": place.latitude, "longitude": place.longitude, "models": models}
    return result
