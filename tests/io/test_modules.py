import io
import os
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pvfast
from pvfast import read_modules, write_modules
from pvfast.io.tabular.files import ReadError
from pvfast.io.writing import as_text
from tests.io.test_reader import mangled

NAMES = [
    "=1+1",
    "+x",
    "-5",
    "@a",
    "'=b",
    "'tis",
    'a "b", c; d',
    "[red]$x$",
    "Квазар 光伏",
    "007",
    "NA",
    "1e5",
    " pad ",
    "two\nlines",
    "a\rb\x1b[0m",
    "# 5",
    "_x000D_",
]

PAN = """PVObject_=pvModule
  PVObject_Commercial=pvCommercial
    Manufacturer=Example
    Model=TF-100
    Width=0.600
    Height=1.200
  End of PVObject pvCommercial
  Technol=mtCdTe
  NCelS=100
  Isc=1.800
  Voc=85.00
  Imp=1.620
  Vmp=67.30
  muISC=0.72
  muVocSpec=0.0
  muPmpReq=-0.290
  RShunt=5000
  Rp_0=12000
  RSerie=4.000
  Gamma=1.500
  D2MuTau=0.500
End of PVObject pvModule
"""


def test_the_cec_library_is_pvlibs(cec):
    theirs = pvlib.pvsystem.retrieve_sam("cecmod").T
    assert (len(cec), set(cec["law"])) == (21_535, {"cec"})
    for ours, name in {
        "i_sc": "I_sc_ref",
        "beta_voc": "beta_oc",
        "gamma_pmp": "gamma_r",
        "area": "A_c",
        "noct": "T_NOCT",
        "I_o_ref": "I_o_ref",
    }.items():
        assert_allclose(cec[ours], theirs[name].astype(float), rtol=1e-15)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "csv.gz", "xlsx", "parquet"])
@pytest.mark.parametrize("rows", [len(NAMES), 400])
def test_everything_reads_back_to_the_bit(cec, tmp_path, suffix, rows):
    sheets = cec.iloc[::50].head(rows)
    names = pd.Index(np.resize(NAMES, rows).tolist(), name="name")
    table = pvfast.fit_datasheets(sheets.set_axis(names).assign(note=names[::-1]), "four_parameter")
    write_modules(table, tmp_path / f"m.{suffix}")
    pd.testing.assert_frame_equal(
        read_modules(tmp_path / f"m.{suffix}"), table, check_exact=True, check_dtype=suffix != "xlsx"
    )


def test_text_is_never_a_formula(fitted, tmp_path):
    table = fitted.set_axis(NAMES[:4]).assign(**{"=title": "=cell"})
    write_modules(table, tmp_path / "m.csv")
    write_modules(table, tmp_path / "m.xlsx")
    raw = pd.read_csv(tmp_path / "m.csv")
    assert [*raw["name"], *raw["'=title"][:1]] == ["'=1+1", "'+x", "'-5", "'@a", "'=cell"]
    assert "f" not in {
        cell.data_type for row in openpyxl.load_workbook(tmp_path / "m.xlsx").active for cell in row
    }


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("formats/modules-*")), ids=lambda path: path.name
)
def test_files_of_every_format_version_open(path):
    table = read_modules(path)
    assert table.index.tolist() == ["auto", "desoto", "cec", "villalva", "=thin film"]
    assert table["R_s"].iloc[0] == 0.28
    assert_allclose(pvfast.sweep(table, 600, 45)["p_mp"].squeeze(), table["p_mp_600_45"], rtol=1e-12)


def test_a_failed_write_leaves_the_old_file(fitted, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "m.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*m\.csv"):
        write_modules(fitted, tmp_path / "m.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_choosing_by_name():
    assert read_modules("examples", match=["shell", "kc 200"]).index.tolist() == [
        "Kyocera KC200GT",
        "Shell SP70",
        "Shell ST40",
    ]
    with pytest.raises(ValueError, match="did you mean 'Kyocera KC200GT'"):
        read_modules("examples", match="KC200TG")


@pytest.mark.parametrize(
    "content",
    [PAN.encode(), PAN.replace("\n", "\r\n").encode("utf-16"), PAN.replace(".", ",").encode("utf-8-sig")],
)
def test_a_pan_file(tmp_path, content):
    (tmp_path / "m.PAN").write_bytes(content)
    with pytest.warns(UserWarning, match="-0.356 %/K, and its muPmpReq is -0.29"):
        row = read_modules(tmp_path / "m.PAN").loc["Example TF-100"]
    assert_allclose(
        row[["alpha_sc", "beta_voc", "area", "NsVbi", "EgRef"]].astype(float),
        [0.00072, np.nan, 0.72, 90, 1.5],
    )
    result = pvfast.sweep(row, 1000, 25)
    assert_allclose([result["i_sc"].item(), result["v_oc"].item()], [1.8, 85], rtol=1e-12)
    assert "d2mutau" not in pvfast.fit_datasheets(row)


def test_a_folder_with_a_binary_pan_file(tmp_path):
    (tmp_path / "new.pan").write_text(PAN)
    (tmp_path / "old.pan").write_bytes(b"\x09\x00\x00\x00;Example;TF-50;\x00\x88\x01")
    with pytest.raises(ReadError, match="save it again"):
        read_modules(tmp_path / "old.pan")
    with pytest.warns(UserWarning, match=r"old\.pan"):
        table = read_modules(tmp_path)
    assert pvfast.fit_datasheets(table)["status"].tolist() == ["ok", "failed"]
    assert pvfast.sweep(table, 1000, 25)["p_mp"].isnull().values.ravel().tolist() == [False, True]


@given(st.data())
def test_a_mangled_pan_file_gives_a_row_or_our_own_error(tmp_path, choices):
    (tmp_path / "m.pan").write_bytes(choices.draw(mangled(PAN)))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            result = len(read_modules(tmp_path / "m.pan"))
        except ReadError as error:
            result = str(error)
    assert result == 1 or result.startswith("m.pan: ")


@pytest.mark.reference
def test_real_pan_files(data):
    table = read_modules(data / "pan")
    power = pvfast.sweep(table, 1000, [24.5, 25, 25.5])["p_mp"].squeeze().values
    assert len(table) == 6
    assert_allclose(power[:, 1], table["i_mp"] * table["v_mp"], rtol=0.015)
    assert_allclose(100 * (power[:, 2] - power[:, 0]) / power[:, 1], table["gamma_pmp"], atol=0.05)


@pytest.mark.reference
def test_the_cecs_own_list(data):
    table = read_modules(data / "datasheets" / "cec_list_sample.csv")
    assert table.index[0] == "Hyperion Solar HY-DH144P8-525-T"
    assert_allclose(
        table.iloc[0][["alpha_sc", "beta_voc", "gamma_pmp"]].astype(float),
        [0.00056 * 13.65, -0.00307 * 49.2, -0.396],
    )
    assert "failed" not in set(pvfast.fit_datasheets(table)["status"])


def test_bulk_text_holds_the_same_values(rng):
    table = pd.DataFrame({"module": NAMES, "x": rng.lognormal(0, 30, len(NAMES)), "y": np.nan})
    plain, bulk = (pd.read_csv(io.BytesIO(as_text(table, bulk=flag)), dtype=str) for flag in (False, True))
    assert bulk["x"].astype(float).tolist() == table["x"].tolist()
    pd.testing.assert_frame_equal(plain.drop(columns="x"), bulk.drop(columns="x"))


@pytest.mark.parametrize(
    ("title", "cell", "expected"),
    [
        ("efficiency_200", "0.97", 0.97),
        ("Relative efficiency at 200 W/m² (%)", "97", 0.97),
        ("Rel. eff. (200 W/m2)", "96.5%", 0.965),
        ("Low light efficiency", "97", 0.97),
        ("Efficiency reduction at 200 W/m²", "3%", 0.97),
        ("RelEffic200", "-2.3", 0.977),
        ("RelEffic200", "0.5", 1.005),
        ("Pmax at 200 W/m² (W)", "46.56", 0.97),
    ],
)
def test_low_irradiance_as_datasheets_word_it(tmp_path, title, cell, expected):
    (tmp_path / "m.csv").write_text(f"Isc,Voc,Imp,Vmp,{title}\n8,40,7.5,32,{cell}\n", encoding="utf-8")
    table = read_modules(tmp_path / "m.csv")
    assert table["efficiency_200"].item() == pytest.approx(expected)
    assert title in table.columns


def test_an_incidental_column_spoils_no_row(tmp_path):
    (tmp_path / "m.csv").write_text("Isc,Voc,Imp,Vmp,Length,Width (mm),Diodes\n8,40,7.5,32,1650,992,three\n")
    with pytest.warns(UserWarning, match="length is not read|passed over"):
        row = read_modules(tmp_path / "m.csv").iloc[0]
    assert row[["Length", "width", "Diodes"]].tolist() == [1650, 0.992, "three"]
    assert pvfast.fit_datasheets(row)["status"].item() == "ok"


@pytest.mark.reference
def test_the_low_irradiance_of_the_cecs_list(data):
    assert_allclose(
        read_modules(data / "datasheets" / "cec_list_sample.csv")["efficiency_200"],
        [0.931, 1.025, 1.001, 0.928],
        atol=1e-3,
    )
