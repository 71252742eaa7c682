"""PAN files carry the user's own module."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast import export_modules, read_modules

DATASHEET = ["i_sc", "v_oc", "i_mp", "v_mp", "alpha_sc", "beta_voc", "gamma_pmp"]
MODEL_KEYS = {"RShunt", "Rp_0", "Rp_Exp", "RSerie", "Gamma", "muGamma", "D2MuTau"}
USUAL_KEYS = (
    "ARev Absorb AirMassRef BRev DataSource Depth Flags GRef Gamma Height Imp Isc Manufacturer Model "
    "NCelP NCelS "
    "NDiode NPieces PNom PriceDate RDiode RSerie RShunt Rp_0 Rp_Exp SandiaAMCorr TRef Technol "
    "VMaxIEC VRevDiode "
    "Version Vmp Voc Weight Width muGamma muISC muPmpReq muVocSpec"
)
ORIGINAL = """PVObject_=pvModule
  Version=6.80
  PVObject_Commercial=pvCommercial
    Comment="25 °C", C:\\x
    Manufacturer=Maker
    Model=M-300
  End of PVObject pvCommercial
  Technol=mtSiMono
  NCelS=60
  Isc=9.500
  Voc=40.00
  Imp=8.960
  Vmp=32.60
  muISC=4.50
  muVocSpec=-125.0
  muPmpReq=-0.380
  RShunt=400
  RSerie=0.300
  Gamma=1.000
  muGamma=-0.0003
  OperPoints, list of=3 tOperPoint
    Point_1=True,1000,25.0,0.00,40.00,9.500,8.960,32.60,292.10
    Point_2=True,200,50.0,-4.00,34.00,1.920,1.790,28.50
    Point_3=False,400,25.0,-0.50,0.00,0.000,0.000,0.00
  End of List OperPoints
  PVObject_IAM=pvIAM
    Point_1=0.0,1.00000
  End of PVObject pvIAM
End of PVObject pvModule
""".replace("\n", "\r\n")
pytestmark = pytest.mark.filterwarnings("ignore:.*muPmpReq")


def keys_of(path):
    return dict(line.strip().partition("=")[::2] for line in reversed(path.read_text().splitlines()))


def changed_keys(before, after):
    different = set(before.read_bytes().splitlines()) ^ set(after.read_bytes().splitlines())
    return {line.partition(b"=")[0].strip().decode() for line in different}


@pytest.mark.parametrize("method", [None, "extended", "auto", "villalva"])
def test_a_file_holds_the_datasheet_and_a_model_that_is_exact_there(cec, tmp_path, method):
    miscounted = cec[cec["v_oc"] / cec["cells_in_series"] < 0.3].iloc[::10]
    sheets = pd.concat([cec.iloc[::200], miscounted]).drop(columns="manufacturer", errors="ignore")
    sheets.index = [f"m{k:03}" for k in range(len(sheets))]
    report = export_modules(pvfast.fit_datasheets(sheets, method) if method else sheets, tmp_path, "pan")
    back = read_modules(tmp_path)
    assert_allclose(back[DATASHEET], sheets[DATASHEET], rtol=1e-8)
    at_stc = pvfast.sweep(back, 1000, 25).squeeze()
    assert_allclose([at_stc["i_sc"], at_stc["v_oc"]], sheets[["i_sc", "v_oc"]].T, rtol=1e-7)
    assert_allclose(at_stc["p_mp"], sheets["i_mp"] * sheets["v_mp"], rtol=1e-3)
    usual = (back["gamma_ref"] > 0.901).to_numpy()
    assert_allclose(at_stc["v_mp"][usual], sheets["v_mp"][usual], rtol=1e-6)
    low = (back["gamma_ref"] < 0.8999).to_numpy()
    assert low.mean() < 0.08
    assert (report["status"][low] != "ok").all()


def test_the_command_reports_every_status(command, examples):
    pvfast.write_modules(
        examples.assign(alpha_sc=[0.00318, 0.5, np.nan, np.nan], v_mp=[26.3, 16.5, 30, 36]), "m.csv"
    )
    code, _, messages = command("export", "m.csv", "--format", "pan", "-o", "out", "--strict")
    assert code == 1
    assert all(text in messages for text in ("2 ok, 2 failed", "Shell SP70: alpha_sc is", "the file assumes"))
    assert (
        command("export", "cec", "-m", "SEG-E11A-360", "--format", "pan", "-o", "a.pan", "--strict")[0] == 0
    )
    assert [keys_of(Path("a.pan"))[key] for key in ("Voc", "NCelS")] == ["44.1", "68"]


def test_a_conversion_counts_cells_as_the_datasheet_fit_does(cec):
    module = cec.filter(like="SEG-E11A-360", axis=0).head(1)
    converted = pvfast.convert_modules(module, "pvsyst").iloc[0]
    assert (converted["cells_in_series"], converted["status"]) == (68, "ok")
    assert 0.8 < converted["gamma_ref"] < 1.3


@pytest.mark.parametrize(
    ("changes", "expected", "said"),
    [
        ({}, {"Flags": "$00000043", "Technol": "mtSiPoly"}, "assumes length and width, bypass_diodes"),
        ({"bifaciality": 0.8, "technology": "HJT"}, {"Flags": "$00800043", "Technol": "mtHIT"}, "VMaxIEC"),
        ({"Bifacial": 1}, {"Flags": "$00800043", "BifacialityFactor": "0.7"}, "bifaciality"),
        ({"technology": "Thin Film"}, {"Technol": "mtCIS"}, "CIGS is assumed"),
        (
            {"technology": "Thin Film", "cells_in_series": 40},
            {"Technol": "mtCdTe", "NDiode": "1"},
            "CdTe is assumed",
        ),
        ({"area": np.nan, "technology": None}, {"Technol": "mtSiMono"}, "assumes area"),
        (
            {"length": 1.4, "width": 0.9, "bypass_diodes": 2},
            {"Height": "1.4", "NDiode": "2"},
            "assumes depth",
        ),
    ],
)
def test_a_new_file_has_the_usual_keys_and_says_what_it_assumes(examples, tmp_path, changes, expected, said):
    report = export_modules(examples.head(1).assign(**changes), tmp_path / "m.PAN", "pan")
    keys = keys_of(tmp_path / "m.PAN")
    assert set(USUAL_KEYS.split()) <= set(keys)
    assert {key: keys[key] for key in expected} == expected
    assert said in report["message"].item()
    assert pvlib.iotools.read_panond(tmp_path / "m.PAN")["PVObject_"]["Voc"] == 32.9


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
def test_an_unchanged_file_keeps_every_byte(tmp_path, encoding, suffix):
    (tmp_path / "in.PAN").write_bytes(ORIGINAL.encode(encoding))
    pvfast.write_modules(read_modules(tmp_path / "in.PAN"), tmp_path / f"m.{suffix}")
    report = export_modules(read_modules(tmp_path / f"m.{suffix}"), tmp_path / "out.PAN", "pan")
    assert (tmp_path / "out.PAN").read_bytes() == ORIGINAL.encode(encoding)
    assert report[["status", "p_mp_error"]].values.tolist() == [["ok", 0]]


def test_only_what_changed_is_rewritten(tmp_path):
    (before := tmp_path / "in.PAN").write_bytes(ORIGINAL.encode())
    module, after = read_modules(before), tmp_path / "out.PAN"
    export_modules(pvfast.fit_datasheets(module, "extended"), after, "pan")
    assert {"RSerie", "Gamma"} <= changed_keys(before, after) <= MODEL_KEYS
    assert pvfast.sweep(read_modules(after), 1000, 25)["v_mp"].item() == pytest.approx(32.6)
    export_modules(module.assign(beta_voc=-0.13).set_axis(["Maker M-301"]), after, "pan")
    assert changed_keys(before, after) == {"Model", "muVocSpec"}


def test_measured_points_are_a_matrix(tmp_path):
    (tmp_path / "in.PAN").write_bytes(ORIGINAL.encode())
    with pytest.warns(UserWarning, match="1 of its OperPoints"):
        table = pvfast.read_matrices(tmp_path / "in.PAN")
    columns = ["irradiance", "temp_cell", "i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "cells_in_series"]
    assert_allclose(
        table[columns],
        [[1000, 25, 9.5, 40, 8.96, 32.6, 292.1, 60], [200, 50, 1.92, 34, 1.79, 28.5, np.nan, 60]],
    )
    assert set(table["module"]) == {"Maker M-300"}
    (tmp_path / "in.PAN").write_bytes(ORIGINAL.replace("OperPoints", "Other").encode())
    with pytest.raises(ValueError, match="no OperPoints"):
        pvfast.read_matrices(tmp_path / "in.PAN")


@pytest.mark.reference
def test_manufacturers_files(data, tmp_path):
    for path in (data / "pan").iterdir():
        export_modules(module := read_modules(path), tmp_path / "out.PAN", "pan")
        assert (tmp_path / "out.PAN").read_bytes() == path.read_bytes()
        export_modules(pvfast.fit_datasheets(module, "extended"), tmp_path / "out.PAN", "pan")
        assert changed_keys(path, tmp_path / "out.PAN") <= MODEL_KEYS
        found = pvfast.sweep(read_modules(tmp_path / "out.PAN"), 1000, 25)["p_mp"].item()
        assert found == pytest.approx((module["i_mp"] * module["v_mp"]).item(), rel=1e-3)
    fit = pvfast.fit_matrices(pvfast.read_matrices(data / "awkward/tables/with_measured_points.PAN")).iloc[0]
    assert (fit["status"], fit["cells_in_series"], round(fit["R_s"], 2)) == ("ok", 72, 0.19)


def test_an_exported_file_reads_back_without_a_warning(tmp_path):
    module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"))
    pvfast.export_modules(module, tmp_path / "one.PAN", "pan")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pvfast.read_modules(tmp_path / "one.PAN")
    assert [str(warning.message) for warning in caught] == []
