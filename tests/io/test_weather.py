"""Weather services' files, spellings of time, and tables of shade."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast.io.tabular.files import ReadError

pytestmark = pytest.mark.filterwarnings("ignore:.*(first|no year|ground):UserWarning")
HOURS = pd.date_range("2024-06-11", periods=72, freq="h")
GHI = {"columns": {"irradiance": "GHI"}}


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "w.csv").write_text(text, encoding="utf-8")
        return pvfast.read_weather(tmp_path / "w.csv", **options)

    return read_text


def log(title, stamps):
    return f"{title},poa_global,temp_air\n" + "".join(f"{stamp},500,20\n" for stamp in stamps)


@pytest.mark.parametrize(
    ("title", "spelling"),
    [
        ("date,time", "%Y-%m-%d,%H:%M:%S.%f"),
        ("date,hour", "%Y-%m-%d,%H"),
        ("time", "%y-%m-%d %H:%M"),
        ("time", "%d-%m-%y %H:%M"),
        ("time", "%d.%m.%Y %H.%M"),
        ("time", "%d-%b-%y %H:%M"),
        ("time", "%b %d %Y %I:%M %p"),
        ("time", "%Y%m%d%H%M"),
        ("time", "%Y/%m/%d %H:%M"),
        (",Year,Month,Day,Hour", "7,%Y,%m,%d,%H"),
        ("YEAR,DOY,HR", "%Y,%j,%H"),
    ],
)
def test_spellings(read, title, spelling):
    assert read(log(title, HOURS.strftime(spelling))).index.tolist() == HOURS.tolist()


def test_times_as_numbers(read):
    seconds = (HOURS - pd.Timestamp("1970")).total_seconds().astype(int)
    for stamps in (seconds, 1000 * seconds, np.round(seconds / 86400 + 25569, 8)):
        assert read(log("time", stamps)).index.tz_localize(None).tolist() == HOURS.tolist()
    fractional = read(log("Month,Day,Hour solar", HOURS.strftime("%m,%d,%H.25"))).index
    assert fractional.strftime("%m%d %H:%M").tolist() == HOURS.strftime("%m%d %H:15").tolist()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (log("time", HOURS[:5].strftime("%y-%m-%d %H:%M")), "dayfirst="),
        (log("time", HOURS[:5].strftime("%H:%M:%S.%f")), "not a date.*Accepted"),
        (log("time", range(5)), "not a date"),
        (log("time", HOURS).replace(",500,", ",0.5,"), "kW/m2"),
        (log("time", HOURS).replace("temp_air", "Temperature"), "temp_air=.*temp_cell"),
        (log("time", HOURS).replace("poa_global", "Gb(i)"), "total in the plane"),
        (log("time", HOURS).replace("poa_global", "GHI"), "irradiance=GHI"),
    ],
    ids=range(7),
)
def test_what_is_unclear_is_refused(read, text, cause):
    with pytest.raises(ReadError, match=cause):
        read(text)


def test_services(read):
    rows = "20240611:1010,300,150,50,20\n20240611:1110,300,150,50,20\n"
    rows += "\nGb(i): beam (W/m2)\n\nPVGIS (c), 2001-2024\n"
    assert read(f"Latitude:\t10\n\ntime,Gb(i),Gd(i),Gr(i),T2m\n{rows}")["irradiance"].tolist() == [500, 500]
    nsrdb = read(
        "Source,Latitude\nNSRDB,10\nYear,Month,Day,Hour,Minute,Temperature,GHI\n2024,6,11,10,30,20,500\n",
        **GHI,
    )
    assert nsrdb[["irradiance", "temp_air"]].to_numpy().tolist() == [[500, 20]]
    titles = "Month,Day,Hour,Beam Irradiance (W/m^2),Ambient Temperature (C),"
    titles += "Plane of Array Irradiance (W/m^2),Cell Temperature (C)"
    watts = read(
        f"PVWatts\nLat:,10\n{titles}\n6,11,10,1,20,500,35\n6,11,11,1,20,600,38\nTotals, , ,2,40,1100,73\n"
    )
    assert watts["irradiance"].tolist() == [500, 600]
    row = "2024,6,11,{},60,?9,{},10,70,101000,0,0,300,500,0,0,0,0,0,0,180,2,0,0\n"
    epw = read(
        "LOCATION,x\n" + "COMMENTS\n" * 6 + "DATA PERIODS,1\n" + row.format(1, 20) + row.format(24, 99.9),
        **GHI,
    )
    assert (epw.index.hour.tolist(), epw["temp_air"].count(), epw["irradiance"].sum()) == ([0, 23], 1, 1000)


def test_a_typical_year(fitted, year):
    table = pvfast.read_weather(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV", **GHI)
    assert_allclose(pvfast.energy(fitted, table), pvfast.energy(fitted, year))


def steady(times):
    return pd.DataFrame({"irradiance": 1000.0, "temp_cell": 25.0}, times)


@pytest.mark.parametrize("zone", ["America/Santiago", "Africa/Cairo", None])
@pytest.mark.parametrize(("year", "absent"), [(2023, slice(3000, 3001)), (2024, slice(4440, 4464))])
def test_gaps_are_found_whatever_the_clocks_do(fitted, zone, year, absent):
    times = pd.date_range(str(year), str(year + 1), freq="h", tz=zone, inclusive="left").delete(absent)
    with pytest.warns(UserWarning, match="1 gaps"):
        assert pvfast.energy(fitted.head(1), steady(times)).item() == pytest.approx(0.200143 * len(times))


def test_a_log_that_changes_its_step(fitted):
    times = pd.date_range("2023", "2023-10", freq="h", inclusive="left").append(
        pd.date_range("2023-10", "2024", freq="5min", inclusive="left")
    )
    assert pvfast.energy(fitted.head(1), steady(times)).item() == pytest.approx(0.200143 * 8760)
    with pytest.warns(UserWarning, match="2 gaps in time, 1.5 hours"):
        pvfast.energy(fitted, steady(times.delete([100, *range(9000, 9006)])))


def test_kelvin_gets_a_warning(fitted):
    for call in (pvfast.sweep, pvfast.solve_array):
        with pytest.warns(UserWarning, match="kelvin"):
            call(fitted.iloc[0], 1000, 298.15)


@pytest.mark.parametrize(
    ("text", "temp_cell"),
    [
        ("1000\n300\n1000\n", 25),
        ("light (kW/m2)\n1\n0.3\n1\n", 25),
        ("module,irradiance,temp_cell\nM1,1000,60\nM10,1000,60\nM2,300,60\n", 60),
        (pd.DataFrame(np.repeat([[1000], [300], [1000]], 54, axis=1)).to_csv(), 25),
        (pd.DataFrame([1000, 300, 1000]).to_csv(), 25),
        ("n/a\n300\n1000\n", None),
        ("1OOO\n300\n1000\n", None),
        ("1\n0.3\n1\n", None),
        ("shading (%)\n0\n70\n0\n", None),
        ("1000," * 53 + "x\n" + ("1000," * 53 + "1000\n") * 2, None),
    ],
    ids=range(10),
)
def test_tables_of_shade(command, fitted, text, temp_cell):
    pvfast.write_modules(fitted.head(1), "m.csv")
    Path("light.csv").write_text(text)
    code, _, messages = command("shade", "m.csv", "light.csv")
    assert code == (0 if temp_cell else 2), messages
    if temp_cell:
        assert (
            f"{pvfast.solve_array(fitted.head(1), [[[1000], [300], [1000]]], temp_cell)['p_mp'].item():.6g} W"
            in messages
        )


@pytest.mark.reference
def test_the_look_alikes(data, command):
    for path in (data / "awkward").glob("11*"):
        table = pvfast.read_weather(path, **GHI if path.name[2] in "de" else {})
        assert (len(table), table.filter(regex="^irradiance|poa_global").mean().item()) == (24, 284.75), (
            path.name
        )
        assert table["temp_air"].mean() == pytest.approx(17.8475)
    for path in (data / "awkward" / "times").iterdir():
        times = pvfast.read_weather(path, units={"poa_global": "kW/m2"} if "kilo" in path.name else {}).index
        assert (str(times[0].date()), times.is_monotonic_increasing) == ("2024-06-11", True), path.name
    for path in (data / "awkward" / "shading").iterdir():
        code = command("shade", "examples", path, "-m", "KC200")[0]
        assert code == (0 if re.match("good|pandas|list_temp|onecol_kw", path.name) else 2), path.name
