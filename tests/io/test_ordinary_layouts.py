"""Layouts that loggers, tracers, reports and spreadsheets produce."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast.io.placement import read_placement
from tests.helpers import family
from tests.integrations.test_site import FORMATS, MIDDLES

pytestmark = [pytest.mark.usefixtures("command"), pytest.mark.filterwarnings("ignore::UserWarning")]


def saved(text, name="t.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


@pytest.mark.parametrize(
    ("titles", "irradiance", "temperature"),
    [
        ("poa_irradiance__771,module_temp_1__15,inverter_temp", 800, {"temp_cell": 40}),
        ("irrad_poa_Wm2,temp_mod_C,poa_rear", 800, {"temp_cell": 40}),
        ("POAIrradiance_1,AmbientTemp_2_F,poa_std", 800, {"temp_air": 40 / 9}),
        ("Irradiance sensor 2,Panel temperature east,GHI irradiance", 800, {"temp_cell": 40}),
    ],
)
def test_words_within_titles(titles, irradiance, temperature):
    with pytest.warns(UserWarning, match=f"'{titles.split(',')[0]}' is taken as irradiance"):
        table = pvfast.read_weather(
            saved(f"time,{titles}\n2024-06-01 10:00,800,40,1\n2024-06-01 11:00,800,40,1")
        )
    assert table.iloc[0, :2].to_dict() == pytest.approx({"irradiance": irradiance} | temperature)


def test_a_refusal_is_short_and_lists_the_titles():
    with pytest.raises(ValueError, match=r"could be 'poa_1' .* or 'poa_2' .*--column irradiance="):
        pvfast.read_weather(saved("time,poa_1,poa_2,temp_air\n2024-06-01 10:00,800,810,4"))
    titles = ",".join(f"channel {k}" for k in range(60))
    with pytest.raises(ValueError, match=r"channel 0, channel 1, .* and 48 more.*--column") as refusal:
        pvfast.read_matrices(saved(f"Logger 7\n{titles}\n" + ",".join("1" * 60)))
    assert len(str(refusal.value)) < 400


@pytest.mark.parametrize("across", [True, False])
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_matrix_as_grids(fitted, across, suffix):
    result = pvfast.sweep(fitted.head(1), [200, 600, 1000], [15, 25, 50]).squeeze()
    rows = [["Module", "M300"], ["Cells in series", 54]]
    for name, title in {"i_sc": "Isc (mA)", "v_oc": "Voc", "v_mp": "Vmp [V]", "p_mp": "Pmax (W)"}.items():
        grid = (result[name] * (1000 if name == "i_sc" else 1)).to_pandas().rename(columns="{:g} °C".format)
        grid.iloc[0, -1] = np.nan
        grid = grid if across else grid.T
        rows += [[], [title], ["G \\ T", *grid.columns], *grid.reset_index().to_numpy().tolist()]
    getattr(pd.DataFrame(rows), "to_csv" if suffix == "csv" else "to_excel")(
        f"t.{suffix}", header=False, index=False
    )
    table = pvfast.read_matrices(f"t.{suffix}").set_index(["irradiance", "temp_cell"]).sort_index()
    columns = ["i_sc", "v_oc", "v_mp", "p_mp"]
    assert_allclose(table[columns], result.to_dataframe().drop((200, 50))[columns])
    assert table[["module", "cells_in_series"]].drop_duplicates().to_numpy().tolist() == [["M300", 54]]


def test_a_grid_without_a_title_is_the_power():
    with pytest.warns(UserWarning, match="taken as Pmp"):
        table = pvfast.read_matrices(saved("Irradiance (W/m2);15;25\n200;39,2;37,1\n1000;209,6;200,1"))
    assert table.to_numpy().tolist() == [
        [200, 15, 39.2],
        [200, 25, 37.1],
        [1000, 15, 209.6],
        [1000, 25, 200.1],
    ]


def test_labels_on_the_first_row_only(fitted):
    curves = family(fitted.head(2), [400, 800], [25])[
        ["module", "curve", "irradiance", "temp_cell", "v", "i"]
    ]
    curves["curve"] = "String " + curves["curve"].astype(str)
    merged = curves.copy()
    merged.loc[curves["curve"].duplicated(), ["curve", "irradiance", "temp_cell"]] = np.nan
    merged.loc[curves["module"].duplicated(), "module"] = np.nan
    merged.to_csv("t.csv", index=False)
    pd.testing.assert_frame_equal(pvfast.read_curves("t.csv"), curves, check_dtype=False)


@pytest.mark.parametrize("labels", [["time"], ["curve", "irradiance"], ["irradiance"]])
def test_curves_in_rows_under_their_voltages(labels):
    v = np.arange(0.5, 33, 2)
    i = pvfast.i_from_v(v, np.array([[4.0], [8.0]]), 4e-10, 0.3, 200, 1.4)
    about = pd.DataFrame({"time": ["09:00", "10:00"], "curve": ["a", "b"], "irradiance": [500, 1000]})[labels]
    about.join(pd.DataFrame(i, columns=v)).to_csv("t.csv", index=False)
    table = pvfast.read_curves("t.csv")
    assert_allclose(table[["v", "i"]].T, [np.tile(v, 2), i.ravel()])
    assert table.groupby("curve").size().tolist() == [17, 17]
    assert labels == ["time"] or table["irradiance"].unique().tolist() == [500, 1000]


def test_a_field_tracers_header():
    above = "Temperature Thermocouple 1 (Deg C),44.5\nIrradiance used in model (W/m^2),820\n"
    above += "Cell Temperature used in model (Deg C),47\n# of Modules in String,12\nStrings in parallel,2\n"
    row = pvfast.read_curves(saved(f"{above}\nVOLTS,AMPS,WATTS\n0,8,0\n300,7,2100\n400,0,0")).iloc[0]
    assert row[["irradiance", "temp_cell", "modules_in_series", "strings_in_parallel"]].tolist() == [
        820,
        47,
        12,
        2,
    ]


@pytest.mark.parametrize(
    ("name", "zoned"), [("pvgis json", True), ("solaranywhere", True), ("tmy3", False), ("epw", False)]
)
def test_weather_keeps_its_time_zone(name, zoned):
    sky = pvlib.location.Location(36.1, -79.95).get_clearsky(MIDDLES, "simplified_solis").round(1)
    weather = pvfast.read_weather(
        saved(FORMATS[name](sky.assign(temp_air=5, wind_speed=1))), columns={"irradiance": "GHI"}
    )
    assert_allclose(weather["irradiance"], sky["ghi"])
    assert (weather.index.tz is not None, weather.attrs["utc_offset"]) == (
        zoned,
        0 if "pvgis" in name else -5,
    )
    assert not zoned or abs(weather.index - MIDDLES).max() == pd.Timedelta("30min")


@pytest.mark.parametrize(
    ("text", "cause"), [('{"outputs": {"hourly": [', "damaged"), ('{"a": 1}', "not a typical year")]
)
def test_other_json(text, cause):
    with pytest.raises(ValueError, match=cause):
        pvfast.read_weather(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "Roof east\nshell sp70,SHELL ST40,Shell SP70\nShell ST40,Shell ST40",
        "String,Position 1,Position 2,Position 3\nS1,Shell SP70,Shell ST40,Shell SP70\nS2,Shell "
        "ST40,Shell ST40,",
        "String 1;1;2;1\nString 2;2;2",
        ",0,1,2\n0,1,2,1\n1,2,2,-1",
        "Layout,,,\nstring,1,2,3\n1,1,2,1\n2,2,2,",
    ],
)
def test_placements(examples, text):
    assert read_placement(Path(saved(text)), examples, {}).tolist() == [[1, 2, 1], [2, 2, -1]]


@pytest.mark.parametrize(
    "text", ["Shel SP70,Shell ST40\nShell ST40,Shell ST40", "Shel SP70,Shel SP70\nShell ST40,Shell ST40"]
)
def test_a_misspelled_module_is_no_title(examples, text):
    with pytest.raises(ValueError, match="line 1: no module is named 'Shel SP70'"):
        read_placement(Path(saved(text)), examples, {})


def test_a_columns_number_is_for_the_measurements(command, fitted):
    rows = pvfast.sweep(fitted.head(1), [300, 600, 1000], [20, 50]).to_dataframe().reset_index()
    rows[["irradiance", "i_mp", "temp_cell", "v_mp"]].assign(v_mp=12 * rows["v_mp"]).to_csv(
        "log.csv", index=False, header=["irradiance", "A", "temp_cell", "B"]
    )
    saved("Name,STC,Maker,Weight,Isc,Imp,Voc,Vmp\nM,200,Acme,19,8.21,7.61,32.9,26.3")
    flags = ("--column", "i_mp=2", "--column", "v_mp=4", "--modules-in-series", 12, "-o", "law.csv")
    assert command("fit-matrices", "log.csv", "--datasheets", "t.csv", *flags)[0] == 0
    assert_allclose(pd.read_csv("law.csv")[["i_mp", "v_mp"]], [[7.61, 26.3]], rtol=0.005)


def test_part_of_a_name_in_every_command(command, fitted):
    family(fitted, [300, 1000], [20, 50]).to_csv("curves.csv", index=False)
    pvfast.sweep(fitted, [300, 1000], [20, 50]).to_dataframe().to_csv("matrix.csv")
    for arguments in (("fit-families", "curves.csv"), ("fit-matrices", "matrix.csv")):
        for sheets in ((), ("--datasheets", "examples")):
            assert command(*arguments, *sheets, "-m", "sp70", "-o", "law.csv")[0] == 0
            assert pd.read_csv("law.csv")["name"].tolist() == ["Shell SP70"]
        assert "no module's name contains" in command(*arguments, "-m", "none")[2]
    assert command("plot", "curves.csv", "--kind", "ideality", "-m", "sp70", "-o", "a.svg")[0] == 0
    assert ("SP70" in (picture := Path("a.svg").read_text(encoding="utf-8")), "ST40" in picture) == (
        True,
        False,
    )
    code, _, message = command("assess", "curves.csv", "examples", "--plot", "x.png", "-o", "./x.png")
    assert (code, "both the table and the picture" in message, Path("x.png").exists()) == (2, True, False)


@pytest.mark.parametrize("tiny", [1e-310, 1e-200, 1e-25])
def test_a_tiny_irradiance_adds_nothing(fitted, year, tiny):
    assert_allclose(
        pvfast.energy(fitted, year.replace({"irradiance": {0: tiny}})), pvfast.energy(fitted, year), rtol=2e-8
    )
