"""Units, line numbers, limits and spellings, each against a value that is written out here."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import constants

import pvfast
from pvfast.io.tabular import data_rows, workbooks
from pvfast.io.tabular.units import UNITS
from pvfast.io.writing import as_text

pytestmark = [pytest.mark.usefixtures("command"), pytest.mark.filterwarnings("ignore::UserWarning")]
SHEET = ("name,Isc,Voc,Imp,Vmp", "A,8,40,7.5,32")


def saved(*lines, name="t.csv"):
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return name


def with_column(title, *cells):
    return pvfast.read_modules(saved(f"{SHEET[0]},{title}", *(f"{SHEET[1]},{cell}" for cell in cells)))


def test_every_unit():
    prefixes = {
        "": 1,
        "m": constants.milli,
        "u": constants.micro,
        "n": constants.nano,
        "p": constants.pico,
        "k": 1000,
    }

    def prefixed(symbol):
        return {prefix + symbol: scale for prefix, scale in prefixes.items()}

    relative = {"%/k": 0.01, "%": 0.01, "1/k": 1, "/k": 1, "ppm/k": 1e-6}
    expected = {
        "current": prefixed("a"),
        "curve current": prefixed("a") | prefixed("a/cm2") | {"a/m2": constants.centi**2},
        "voltage": prefixed("v"),
        "current slope": prefixed("a/k") | relative,
        "voltage slope": prefixed("v/k") | relative,
        "percent slope": {"%/k": 1, "%": 1, "1/k": 100, "/k": 100, "ppm/k": 1e-4},
        "resistance": {"ohm": 1, "kohm": 1000},
        "power": {"w": 1, "wp": 1, "kw": 1000},
        "length": {"m": 1, "cm": 0.01, "mm": 0.001, "inch": constants.inch},
        "speed": {"m/s": 1, "km/h": constants.kmh, "mph": constants.mph},
        "fraction": {"%": 0.01, "1": 1},
        "area": {"m2": 1, "cm2": 1e-4, "mm2": 1e-6, "ft2": constants.foot**2},
        "irradiance": {"w/m2": 1, "kw/m2": 1000, "mw/cm2": 10, "w/cm2": 1e4, "sun": 1000, "%sun": 10},
    }
    for kind, scales in expected.items():
        assert {name: unit.scale + unit.offset for name, unit in UNITS[kind].items()} == pytest.approx(
            scales, rel=1e-12, abs=0
        )
        for name, unit in UNITS[kind].items():
            per_area = kind == "curve current" and "m2" in name
            assert unit.relative == (
                per_area or ((kind.endswith("e slope") or kind == "current slope") and name in relative)
            )
    for name, unit in UNITS["temperature"].items():
        assert 77 * unit.scale + unit.offset == pytest.approx(constants.convert_temperature(77, name, "c"))


@pytest.mark.parametrize(
    ("title", "cells", "values"),
    [
        ("bifaciality", ["0.7", "70", "70%", "30", "30.5"], [0.7, 0.7, 0.7, 30, 0.305]),
        ("Efficiency loss at 200 W/m2", ["3", "-29.5", "30"], [0.97, 0.705, np.nan]),
        ("RelEffic200", ["-3", "1.5", "97", "29.5", "30"], [0.97, 1.015, 0.97, 1.295, 30]),
        ("efficiency_200", ["-3", "0.97", "97", "0"], [0.97, 0.97, 0.97, 0]),
    ],
)
def test_fractions(title, cells, values):
    assert_allclose(
        with_column(title, *cells)["bifaciality" if title == "bifaciality" else "efficiency_200"], values
    )


def test_messages_name_the_line_or_row():
    rows = [["Title"], [], SHEET[0].split(","), SHEET[1].split(","), ["B", 8, "high", 7, 30]]
    pd.DataFrame(rows).to_excel("t.xlsx", header=False, index=False)
    pd.DataFrame(rows).to_csv("t.csv", header=False, index=False)
    pd.DataFrame(rows[3:], columns=rows[2]).astype(str).to_parquet("t.parquet")
    for name, place in (("t.xlsx", "row 5"), ("t.csv", "line 5"), ("t.parquet", "row 2")):
        assert pvfast.read_modules(name)["read_error"]["B"] == f"{place}, column Voc: 'high' is not a number"
    with pytest.raises(ValueError, match="line 3 has more than the limit of 2,000 columns"):
        pvfast.read_modules(saved("a", "b", "x," * 2001))
    with pytest.raises(ValueError, match=r"'Voc' \(column 3\) or 'Uoc' \(column 6\)"):
        with_column("Uoc", 40)


def test_a_workbooks_sheets_and_size():
    good, twice = (
        pd.DataFrame({"curve": 1, "v": [0, 1, 2], "i": [3, 2, 0]}),
        pd.DataFrame([[0, 3]], columns=["v", "J"]),
    )
    for name, second in (("a.xlsx", good), ("b.xlsx", twice)):
        with pd.ExcelWriter(name) as book:
            good.to_excel(book, sheet_name="east", index=False)
            second.to_excel(book, sheet_name="west", index=False)
    assert pvfast.read_curves("a.xlsx")["curve"].unique().tolist() == ["east", "west"]
    with pytest.raises(ValueError, match="sheet west: the unit of"):
        pvfast.read_curves("b.xlsx")
    workbooks.check_rows(1_048_575)
    with pytest.raises(ValueError, match="rows"):
        workbooks.check_rows(1_048_576)


def test_tables_under_one_another():
    first = ["curve,v,i", "a,0,3", "a,1,2", "a,2,0"]
    assert len(pvfast.read_curves(saved(*first, *first[:1], "b,0,3", "b,2,0"))) == 5
    assert pvfast.read_curves(saved(*first, "", "i,curve,v", "5,b,0", "0,b,2"))["i"].tolist() == [
        3,
        2,
        0,
        5,
        0,
    ]
    assert len(pvfast.read_curves(saved(*first, "", "Quantity,Mean,Spread", "x,5,1"))) == 3
    modules = pvfast.read_modules(saved(*SHEET, *SHEET, "", "name,Voc,Isc,Vmp,Imp", "C,41,9,33,8"))
    assert modules["v_oc"].tolist() == [40, 40, 41]


def test_quoted_text_among_spaces():
    table = pvfast.read_modules(
        saved("name Isc Voc Imp Vmp maker", '"Model X" 8 40 7.5 32 "A B"', '"Y 2" 8 41 7.5 32 C')
    )
    assert (table["v_oc"].to_dict(), table["manufacturer"].tolist()) == (
        {"Model X": 40, "Y 2": 41},
        ["A B", "C"],
    )


@pytest.mark.parametrize("above", [[], ["Title"], ['"Two', 'lines"']])
def test_a_large_clean_file_is_left_to_pandas(monkeypatch, above):
    monkeypatch.delattr(data_rows, "row_by_row")
    table = pvfast.read_curves(
        saved(*above, "curve,v,i", *(f"c{k // 50},{k % 50},{50 - k % 50}.5" for k in range(9000)))
    )
    assert (len(table), table["v"].sum(), table["curve"].iloc[0]) == (9000, 180 * 1225, "c0")


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("date,hour", ["2024-06-11,23", "2024-06-11,24", "2024-06-12,1"]),
        (
            "date,time",
            [
                "2024-06-11,1899-12-30 23:00:00",
                "2024-06-12,1899-12-30 00:00:00",
                "2024-06-12,1899-12-30 01:00:00",
            ],
        ),
        ("date,time", ["x,2024-06-11 23:00", "x,2024-06-12 00:00", "x,2024-06-12 01:00"]),
        ("year,doy,hour,minute,second", ["2024,163,22,59,60", "2024,164,0,0,0", "2024,164,0,60,0"]),
        ("time", ["1718146800", "1718150400", "1718154000"]),
        ("time", ["1718146800000", "1718150400000", "1718154000000"]),
        ("time", ["2024061123", "2024061200", "2024061201"]),
        ("time", ["45454.958333333", "45455", "45455.041666667"]),
        ("time", ["11-Jun-24 23h00", "12-Jun-24 00h00", "12-Jun-24 01h00"]),
    ],
)
def test_times(header, rows):
    times = pvfast.read_weather(
        saved(f"{header},poa_global,temp_air", *(f"{row},500,20" for row in rows))
    ).index
    assert times.tz_localize(None).tolist() == pd.date_range("2024-06-11 23:00", periods=3, freq="h").tolist()


def test_horizontal_irradiance_by_any_of_its_titles():
    lines = ("time,G(h),T2m", "2024-06-01 10:00,500,20", "2024-06-01 11:00,600,20")
    assert pvfast.read_weather(saved(*lines), columns={"irradiance": "GHI"})["irradiance"].tolist() == [
        500,
        600,
    ]


def test_a_shading_grids_numbers():
    assert (
        pvfast.read_shading(saved("Roof east", "950,5;1.000", "20,5;10,5"), decimal=",")["irradiance"].max()
        == 1000
    )
    assert pvfast.read_shading(saved("9,5;1.000", "2,5;1,5"), decimal=",")["irradiance"].max() == 1000
    assert pvfast.read_shading(saved("Roof", "500,600", "700,800"))["irradiance"].shape == (1, 2, 2)


def test_compressed_files_do_not_depend_on_the_time(examples):
    pvfast.write_modules(examples, "m.csv.gz")
    with gzip.open("m.csv.gz") as stream:
        assert (stream.read(4), stream.mtime) == (b"name", 0)


def test_repeated_names_in_spice(fitted):
    pvfast.export_modules(fitted.iloc[[0, 0, 0]], "m.lib", "spice")
    names = [line.split()[1] for line in Path("m.lib").read_text().splitlines() if line.startswith(".subckt")]
    assert names == ["pv_Kyocera_KC200GT", "pv_Kyocera_KC200GT_2", "pv_Kyocera_KC200GT_3"]


def test_a_suggestion_from_the_last_words_of_a_name():
    with pytest.raises(ValueError, match=r"did you mean 'SolarWorld.* SW 255 "):
        pvfast.read_modules("cec", match="SW255polly")


def test_a_folder_in_which_one_file_is_not_ascii():
    Path("f").mkdir()
    for k in range(30):
        Path(f"f/{k:02}.csv").write_bytes(
            f"curve,module,v,i\n1,M{'é' * (k == 7)},0,3\n1,M{'é' * (k == 7)},2,0\n".encode("cp1252")
        )
    assert pvfast.read_curves("f")["module"].value_counts().to_dict() == {"M": 58, "Mé": 2}


def test_a_remark_between_rows_of_currents_is_no_curve():
    rows = [
        "curve,0,5,10,15,20,25,30,33,34,35",
        "a,8,8,8,8,7.9,7.8,6,3,1,0",
        "cleaned",
        "b,7,7,7,7,7,6.8,5,2,1,0",
    ]
    assert pvfast.read_curves(saved(*rows))["curve"].value_counts().to_dict() == {"a": 10, "b": 10}


def test_a_note_on_many_files_names_the_first():
    Path("folder").mkdir()
    for name in ("a.csv", "b.csv", "c.csv"):
        saved("Irradiance: 800 W/m2", "V,I", "0,8", "10,7.9", "20,7.8", "30,6", "35,0", name=f"folder/{name}")
    with pytest.warns(UserWarning, match=r"^a\.csv and 2 more: "):
        pvfast.read_curves("folder")


def test_a_large_compressed_result_is_compressed():
    table = pd.DataFrame({"p_mp": np.zeros(10_000)})
    packed = as_text(table, Path("out.csv.gz"), bulk=True)
    assert gzip.decompress(packed) == as_text(table)
    assert len(packed) < len(as_text(table)) / 10
