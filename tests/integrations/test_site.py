"""Weather services' files, against a chain that is written out in pvlib."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast import site_weather
from tests.helpers import TMY3

pytestmark = [pytest.mark.usefixtures("command"), pytest.mark.filterwarnings("error::UserWarning")]
PLACE = pvlib.location.Location(36.1, -79.95, altitude=273)
MIDDLES = pd.date_range("2021-01-10 00:30", periods=96, freq="h", tz="Etc/GMT+5")


def chain(sky, middles, tilt, azimuth):
    sun = PLACE.get_solarposition(middles).set_axis(sky.index)
    angles = (tilt, azimuth, sun["apparent_zenith"], sun["azimuth"])
    extra = pvlib.irradiance.get_extra_radiation(middles).to_numpy()
    poa = pvlib.irradiance.get_total_irradiance(
        *angles, sky["dni"], sky["ghi"], sky["dhi"], extra, albedo=0.2, model="perez"
    ).fillna(0)
    passing = pvlib.iam.martin_ruiz_diffuse(tilt)
    from_sky, from_ground = passing.values() if isinstance(passing, dict) else passing
    return pd.DataFrame(
        {
            "poa_direct": poa["poa_direct"] * pvlib.iam.martin_ruiz(pvlib.irradiance.aoi(*angles)),
            "poa_diffuse": poa["poa_sky_diffuse"] * from_sky + poa["poa_ground_diffuse"] * from_ground,
            "temp_cell": pvlib.temperature.sapm_cell(
                poa["poa_global"], sky["temp_air"], sky["wind_speed"], -3.56, -0.075, 3
            ),
        }
    )


@pytest.fixture(scope="module")
def sky():
    clear = PLACE.get_clearsky(MIDDLES, "simplified_solis").clip(0).round(1)
    return clear.assign(temp_air=np.round(np.linspace(-3, 12, 96), 1), wind_speed=2.5)


def lines(sky, times, pattern):
    return "".join(pattern.format(t=t, r=r) + "\n" for t, r in zip(times, sky.itertuples(), strict=True))


def ending(times):
    """Return times that label each interval's end, with 24:00 for midnight."""
    return [f"{t:%m/%d/%Y},{t.hour + 1:02}:00" for t in times]


def epw(sky, times=MIDDLES, zone=-5, comment=""):
    head = (
        f"LOCATION,Town,NC,USA,TMY,1,36.1,-79.95,{zone},273\n"
        + "A,0\n" * 5
        + f"COMMENTS 2,{comment}\nDATA PERIODS,1\n"
    )
    stamps = [f"{t.year},{t.month},{t.day},{t.hour + 1},60" for t in times]
    pattern = (
        "{t},?,{r.temp_air},0,50,99000,0,0,300,{r.ghi},{r.dni},{r.dhi},0,0,0,0,180,{r.wind_speed}"
        + ",9" * 10
        + ",999,0,1"
    )
    return head + lines(sky, stamps, pattern)


def pvgis_json(sky):
    names = {"temp_air": "T2m", "ghi": "G(h)", "dni": "Gb(n)", "dhi": "Gd(h)", "wind_speed": "WS10m"}
    rows = sky.rename(columns=names).assign(**{"time(UTC)": UTC.strftime("%Y%m%d:%H00")})
    place = {"latitude": 36.1, "longitude": -79.95, "elevation": 273.0, "irradiance_time_offset": 0.5}
    return json.dumps({"inputs": {"location": place}, "outputs": {"tmy_hourly": rows.to_dict("records")}})


UTC, VALUES = MIDDLES.tz_convert("UTC"), "{r.ghi},{r.dni},{r.dhi},{r.temp_air},{r.wind_speed}"
STATION = '723170,"TOWN, NC",NC,-5.0,36.100,-79.950,273\n'
NSRDB = "Source,City,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\nNSRDB,-,36.1,-79.95,{},273,-5\n"
FORMATS = {
    "epw": epw,
    "pvgis epw": lambda sky: epw(sky, UTC, -5, "Irradiance Time Offset (h):-0.5"),
    "tmy3": lambda sky: (
        STATION
        + "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),DNI (W/m^2),DHI (W/m^2),Dry-bulb (C),Wspd (m/s)\n"
        + lines(sky, ending(MIDDLES), "{t}," + VALUES)
    ),
    "solaranywhere": lambda sky: (
        STATION
        + "ObservationTime(LST),Global Horizontal Irradiance (GHI) W/m2,Direct Normal Irradiance (DNI) W/m2,"
        + "Diffuse Horizontal Irradiance (DIF) W/m2,AmbientTemperature (deg C),"
        + "WindSpeed (m/s),ObservationTime(GMT)\n"
        + lines(sky, MIDDLES + pd.Timedelta("30min"), "{t:%m/%d/%Y %H:%M}," + VALUES + ",x")
    ),
    "nsrdb": lambda sky: (
        NSRDB.format(0)
        + "Year,Month,Day,Hour,Minute,GHI,DNI,DHI,Temperature,Wind Speed\n"
        + lines(sky, UTC, "{t:%Y,%m,%d,%H,%M}," + VALUES)
    ),
    "sam": lambda sky: (
        NSRDB.format(-5)
        + "Year,Month,Day,Hour,GHI,DNI,DHI,Tdry,Wspd\n"
        + lines(sky, MIDDLES, "{t:%Y,%m,%d,%H}," + VALUES)
    ),
    "pvgis": lambda sky: (
        "Latitude (decimal degrees): 36.100\nLongitude (decimal degrees): -79.950\n"
        + "Elevation (m): 273.0\nIrradiance Time Offset (h): 0.5\nmonth,year\n1,2021\n"
        + "time(UTC),G(h),Gb(n),Gd(h),T2m,WS10m\n"
        + lines(sky, UTC, "{t:%Y%m%d:%H}00," + VALUES)
        + "\nT2m: 2-m air temperature (degree Celsius)\n"
    ),
    "pvgis json": pvgis_json,
}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_each_format_has_the_sun_at_the_right_time(sky, name, encoding):
    Path("w.txt").write_text(FORMATS[name](sky), encoding, newline="\r\n")
    # A wall that faces east changes by several percent in five minutes.
    weather, expected = site_weather("w.txt", 90, 100), chain(sky, MIDDLES, 90, 100)
    assert_allclose(weather[expected.columns], expected, rtol=1e-3, atol=0.3)
    assert_allclose(weather["irradiance"], weather["poa_direct"] + weather["poa_diffuse"])
    assert abs(weather.index - MIDDLES).max() <= pd.Timedelta("30min")


def test_a_real_typical_year():
    sky = pvlib.iotools.read_tmy3(TMY3, map_variables=True)[0]
    weather, expected = (
        site_weather(TMY3, 25, gcr=0.5),
        chain(sky, sky.index - pd.Timedelta("30min"), 25, 180),
    )
    day = (PLACE.get_solarposition(sky.index - pd.Timedelta("30min"))["apparent_zenith"] < 89.9).to_numpy()
    assert_allclose(weather[expected.columns][day], expected[day], rtol=1e-3, atol=0.3)
    assert not weather.isna().any(axis=None)
    assert 0.03 < weather["poa_back"].sum() / weather["irradiance"].sum() < 0.1


def test_the_shaded_fraction_is_that_of_the_geometry(sky):
    weather, sun = (
        site_weather(sky, 30, gcr=0.6, latitude=36.1, longitude=-79.95, label="middle"),
        PLACE.get_solarposition(MIDDLES),
    )
    profile = np.arctan2(np.tan(np.radians(sun["apparent_elevation"])), -np.cos(np.radians(sun["azimuth"])))
    expected = np.clip(1 - np.sin(profile) / (0.6 * np.sin(profile + np.radians(30))), 0, 1)
    lit = weather["poa_direct"] > 0
    assert_allclose(weather["shaded_fraction"][lit], expected[lit], atol=1e-3)
    assert expected[lit].max() > 0.3


@pytest.mark.parametrize("backtrack", [True, False])
def test_a_tracker(sky, backtrack):
    Path("w.epw").write_text(epw(sky))
    weather, sun = (
        site_weather("w.epw", 0, gcr=0.4, tracker=True, backtrack=backtrack),
        PLACE.get_solarposition(MIDDLES),
    )
    angles = pvlib.tracking.singleaxis(
        sun["apparent_zenith"], sun["azimuth"], 0, 180, 60, backtrack, 0.4
    ).fillna(0)
    expected = chain(sky, MIDDLES, angles["surface_tilt"], angles["surface_azimuth"])
    assert_allclose(weather[expected.columns], expected, rtol=1e-3, atol=0.3)
    assert (
        (weather["shaded_fraction"].max() > 0.2) == (weather["shaded_fraction"].max() > 0) == (not backtrack)
    )


def test_a_plain_table(sky):
    place, naive = (
        {"latitude": 36.1, "longitude": -79.95},
        sky.set_axis(MIDDLES.tz_localize(None) + pd.Timedelta("30min")),
    )
    right = site_weather(sky, 30, label="middle", **place)
    with pytest.warns(UserWarning, match="the end of its interval"):
        assert_allclose(site_weather(naive, 30, timezone=-5, **place), right)
    with pytest.warns(UserWarning, match=r"\+60 minutes"):
        site_weather(naive, 30, timezone=-4, label="end", **place)
    rough = site_weather(sky[["ghi", "temp_air"]], 30, label="middle", noct=45, **place)
    assert rough["irradiance"].sum() == pytest.approx(right["irradiance"].sum(), rel=0.1)
    assert all(word in rough.attrs["models"] for word in ("Erbs", "NOCT of 45", "1 m/s"))
    marked = site_weather(
        sky.assign(ghi=sky["ghi"].mask(np.arange(96) == 12, 9999)), 30, label="middle", **place
    )
    assert marked["irradiance"].isna().tolist() == list(np.arange(96) == 12)
    for options, word in (
        ({}, "latitude"),
        (place, "time zone"),
        (place | {"azimuth": -20}, "south is 180"),
        (place | {"gcr": 50}, "gcr"),
    ):
        with pytest.raises(ValueError, match=word):
            site_weather(naive, 30, **options)


def test_energy_at_a_site(sky, fitted, command):
    Path("w.epw").write_text(epw(sky))
    pvfast.write_modules(modules := fitted.assign(bifaciality=0.8), "m.csv")
    code, _, refusal = command("energy", "m.csv", "w.epw")
    assert (code, "--tilt" in refusal, len(refusal) < 200) == (2, True, True)
    code, _, messages = command(
        "energy", "m.csv", "w.epw", "--tilt", 25, "--modules-in-series", 9, "--strings", 2, "-o", "e.csv"
    )
    table, expected = pd.read_csv("e.csv"), pvfast.energy(modules, site_weather("w.epw", 25), bifacial=True)
    assert (code, messages.count("Perez")) == (0, 1)
    assert_allclose(table[["energy", "array_energy"]], np.outer(expected, [1, 18]))
    assert_allclose(table["specific_yield"], 1000 * expected / (fitted["i_mp"] * fitted["v_mp"]))
    assert "take 100% of the energy" in command("energy", "m.csv", "w.epw", "--tilt", 25, "--v-min", 400)[2]
    assert "needs --tilt" in command("energy", "m.csv", "w.epw", "--gcr", 0.4)[2]


def test_noct_and_unused_columns(fitted, command):
    pvfast.write_modules(fitted.drop(columns="noct"), "m.csv")
    Path("w.csv").write_text(
        "time,poa_global,temp_air,wind_speed\n2024-06-01 10:00,800,20,3\n2024-06-01 11:00,800,20,3"
    )
    assert "give --noct" in command("energy", "m.csv", "w.csv")[2]
    assert "wind is not used" in command("energy", "m.csv", "w.csv", "--noct", 50, "-o", "e.csv")[2]
    assert_allclose(pd.read_csv("e.csv")["energy"], 2e-3 * pvfast.sweep(fitted, 800, 50)["p_mp"].squeeze())
    Path("w.csv").write_text("time,poa_global,Tmod\n2024-06-01 10:00,800,20\n2024-06-01 11:00,800,20")
    assert "taken as the cells' temperature" in command("energy", "m.csv", "w.csv")[2]


def test_shade_at_a_site(sky, fitted, command):
    Path("w.epw").write_text(epw(sky))
    layout = (
        "--tilt",
        30,
        "--gcr",
        0.6,
        "--tiers",
        2,
        "--modules-in-series",
        12,
        "--strings",
        3,
        "--half-cut",
    )
    weather = site_weather("w.epw", 30, gcr=0.6)
    module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="kc200"), "extended")
    for flags, optimiser in (((), None), (("--module-mppt", "efficiency=0.99"), {"efficiency": 0.99})):
        code, _, messages = command(
            "shade", "examples", "w.epw", "-m", "kc200", *layout, *flags, "-o", "s.csv", "--plot", "s.png"
        )
        expected = pvfast.simulate_array(
            module, weather, 12, 3, tiers=2, half_cut=True, module_mppt=optimiser
        )
        assert_allclose(pd.read_csv("s.csv", index_col=0), expected)
        assert (code, f"Energy {expected.attrs['energy']:.6g} kWh" in messages, Path("s.png").exists()) == (
            0,
            True,
            True,
        )
    bars = pvfast.plot_losses(expected).patches
    assert bars[1].get_height() == pytest.approx(
        expected.attrs["energy"] * (1 / (1 - expected.attrs["mismatch_loss"]) - 1)
    )


def test_pictures_of_cells_and_of_several_modules(fitted):
    module = fitted.head(1).assign(branches=2)
    irradiance = pvfast.cell_irradiance(module, 800, 100, 0.25, tiers=2)
    lower, upper = (
        mesh.get_array().reshape(18, 6) for mesh in pvfast.plot_cells(module, irradiance).collections
    )
    assert (lower[:9].max(), lower[9:].min(), upper.min()) == (100, 900, 900)
    solved = pvfast.solve_array(module, irradiance, 40, cell_voltages=True)
    assert (
        pvfast.plot_cells(module, solved).collections[1].get_array().max() == solved["cell_voltage"][1].max()
    )
    marks = [line.get_ydata().item() for line in pvfast.plot_curves(fitted, power=True).lines[1::2]]
    assert_allclose(marks, fitted["i_mp"] * fitted["v_mp"])
    lines = pvfast.plot_efficiency(fitted, [200, 1000], 25).lines[:4]
    assert_allclose([line.get_ydata()[1] for line in lines], 100)
