import re

import numpy as np
import pandas as pd
import pvlib
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast.io.formats import sam, spice
from tests import planted
from tests.helpers import pvlib_five
from tests.io.test_modules import NAMES
from tests.ngspice import needs_ngspice, simulate


@pytest.fixture(scope="module")
def library(cec, tmp_path_factory):
    table = pvfast.fit_datasheets(cec.iloc[::3000], "cec")
    path = tmp_path_factory.mktemp("sam") / "library.csv"
    path.write_bytes(sam.sam_library(table))
    return table, path


def test_pvlib_and_pvfast_load_a_sam_library(library):
    table, path = library
    loaded = pvlib.pvsystem.retrieve_sam(path=str(path))
    assert {*pvlib.pvsystem.retrieve_sam("cecmod").index, "Manufacturer", "gamma_pmp"} <= set(loaded.index)
    assert_allclose(loaded.loc["I_o_ref"].astype(float), table["I_o_ref"], rtol=1e-15)
    assert pvfast.sweep(pvfast.read_modules(path), 400, 50).equals(pvfast.sweep(table, 400, 50))


def test_sam_itself_gives_the_same_power(library, year):
    plant = pytest.importorskip("PySAM.Pvsamv1")
    table, path = library
    rows = pd.read_csv(path, skiprows=2).head(3)
    weather = {
        "lat": 36,
        "lon": -80,
        "tz": -5,
        "elev": 0,
        "minute": [30] * 8760,
        "wspd": [2] * 8760,
        "alb": [0.2] * 8760,
    }
    times = pd.date_range("1990", periods=8760, freq="h")
    weather |= {part: getattr(times, part).tolist() for part in ("year", "month", "day", "hour")}
    weather |= {
        "dn": (0.6 * year["irradiance"]).tolist(),
        "df": (0.5 * year["irradiance"]).tolist(),
        "tdry": year["temp_air"].tolist(),
    }
    for k, row in rows.iterrows():
        model = plant.default("FlatPlatePVNone")
        model.SolarResource.solar_resource_data = weather
        model.Module.module_model = 1
        for name in rows.columns[rows.columns.str.match("cec_(?!material|gamma)")]:
            model.value(name, row[name])
        model.value("cec_is_bifacial", 0)
        model.Inverter.mppt_low_inverter, model.Inverter.mppt_hi_inverter = 1, 5000
        model.execute()
        theirs = model.Outputs
        lit = np.array(theirs.subarray1_poa_eff) > 500
        # SAM adds reflection and spectrum, so take the light that it used from its own Isc.
        i_sc, v_oc, temp_cell = (
            np.array(x)[lit][::200]
            for x in (theirs.subarray1_isc, theirs.subarray1_voc, theirs.subarray1_celltemp)
        )
        irradiance = np.full(len(temp_cell), 1000.0)
        for _ in range(4):
            ours = pvfast.singlediode(*pvlib_five(table.iloc[k], irradiance, temp_cell))
            irradiance *= i_sc / ours["i_sc"].to_numpy()
        assert_allclose(ours["v_oc"] * model.SystemDesign.subarray1_modules_per_string, v_oc, rtol=1e-3)
        count = model.SystemDesign.subarray1_modules_per_string * model.SystemDesign.subarray1_nstrings
        assert_allclose(
            ours["p_mp"] * count / 1000, np.array(theirs.subarray1_dc_gross)[lit][::200], rtol=2e-3
        )


def test_another_law_is_refused(fitted, library):
    with pytest.raises(ValueError, match=r"pvsyst law.*--method cec"):
        sam.sam_library(fitted)
    with pytest.raises(ValueError, match="EgRef"):
        sam.sam_library(library[0].assign(EgRef=1.5))


def test_any_name_gives_a_valid_unique_identifier():
    names = [*NAMES, "", "光伏", "a b", "A-B", "a_b_2", "x" * 500, "x" * 501]
    found = spice.identifiers(names)
    assert all(re.fullmatch(r"[a-z]\w{0,70}", name, re.ASCII) for name in found)
    assert len({name.lower() for name in found}) == len(names)


@needs_ngspice
@pytest.mark.parametrize(("irradiance", "temp_cell"), [(1000, 25), (200, -10), (700, 65)])
def test_subcircuits_in_ngspice(mixed, tmp_path, irradiance, temp_cell):
    ideal = mixed.loc[["villalva"]].assign(R_s=0.0, R_sh_ref=np.inf)
    modules = pd.concat([mixed, ideal]).set_axis([*NAMES[:4], "extended", "x\n.end", "ideal"])
    for identifier, (_, row) in zip(spice.identifiers(modules.index), modules.iterrows(), strict=True):
        circuit = f"X1 out 0 g t {identifier}\nVg g 0 {irradiance}\nVt t 0 {temp_cell}"
        five, terms = (pvlib_five(row, irradiance, temp_cell), row[["d2mutau", "NsVbi"]].dropna().to_dict())
        v, i = simulate(
            tmp_path,
            spice.spice_library(modules).decode() + circuit,
            1.05 * pvfast.v_from_i(0, *five, **terms),
        )
        assert_allclose(i, pvfast.i_from_v(v, *five, **terms), atol=1e-5 * five[0])


@needs_ngspice
def test_a_shaded_string_built_cell_by_cell(mixed, tmp_path, rng):
    module = mixed.loc["desoto"]
    irradiance = np.where(rng.random(108) < 0.04, rng.uniform(200, 800, 108), 1000)
    lines = []
    for k, (il, i0, rs, rsh, a) in enumerate(
        zip(*pvlib_five(module, irradiance, np.full(108, 40.0)), strict=True)
    ):
        low, high = k or 0, "out" if k == 107 else k + 1
        lines += [
            f"I{k} {low} j{k} {il}",
            f"Rp{k} j{k} {low} {rsh / 54}",
            f"Rs{k} j{k} {high} {rs / 54}",
            f"D{k} j{k} {low} cell{k}",
        ]
        lines.append(f".model cell{k} D(IS={i0} N={a / 54 / (8.617333262e-5 * 300.15)})")
        if k % 18 == 17:
            lines.append(f"Bbypass{k} {k - 17} {high} I=1e4*max(V({k - 17})-V({high})-0.5,0)")
    result = pvfast.solve_array(module, irradiance.reshape(1, 2, 54), 40)
    v, i = simulate(tmp_path, "\n".join(lines), result["v_oc"].item())
    assert (v * i).max() == pytest.approx(result["p_mp"].item(), rel=1e-3)
    assert i[0] == pytest.approx(result["i_sc"].item(), rel=1e-3)


def test_pan_files_keep_the_power(cec, command, tmp_path):
    modules = pvfast.fit_datasheets(cec.iloc[::150], "extended").assign(
        bypass_diodes=3, branches=2, bifaciality=0.7
    )
    modules.index = [f"{k:03} {name}" for k, name in enumerate(modules.index)]
    pvfast.write_modules(modules, "m.csv")
    code, _, messages = command("export", "m.csv", "--format", "pan", "-o", "folder")
    assert (code, "not been tried in PVsyst" in messages) == (0, True)
    back = pvfast.read_modules("folder")
    # PVsyst's law cannot lose enough at low irradiance if the fill factor is high.
    reachable = (back["R_sh_0"] > back["R_sh_ref"]).to_numpy()
    assert reachable.mean() > 0.5
    # A PAN file meets γ at 45 °C. A model with a steep R_s_slope meets it only at 60 °C.
    usual = ((modules["status"] == "ok") & (modules["R_s_slope"].abs() < 0.012)).to_numpy()
    assert usual.mean() > 0.9
    for irradiance, temp_cell, rows in ((1000, 25, ...), (200, 25, reachable), (1000, 45, usual)):
        assert_allclose(
            *(pvfast.sweep(x, irradiance, temp_cell)["p_mp"][rows] for x in (back, modules)), rtol=0.005
        )
    ratios = np.array([planted.power(back, *at) / planted.power(modules, *at) for at in planted.MATRIX])
    stated = pvfast.export_modules(modules, "again", "pan")["p_mp_error"]
    assert_allclose(stated, np.sqrt(np.mean((ratios - 1) ** 2, axis=0)), rtol=1e-3)
    assert_allclose(back[["bypass_diodes", "branches", "bifaciality"]].drop_duplicates(), [[3, 2, 0.7]])
    theirs = pvlib.iotools.read_panond(min((tmp_path / "folder").iterdir()))["PVObject_"]
    assert (theirs["RSerie"], theirs["NCelS"]) == (back["R_s"].iloc[0], 72)
    assert command("export", "m.csv", "--format", "pan", "-o", "one.pan")[0] == 2
    assert command("export", "m.csv", "--format", "pan", "-m", modules.index[0], "-o", "one.pan")[0] == 0
    assert command("export", "one.pan", "--format", "sam", "-o", "sam.csv")[0] == 0
    row = pvlib.pvsystem.retrieve_sam(path="sam.csv").iloc[:, 0]
    assert row[["Technology", "Bifacial", "Length", "bypass_diodes"]].tolist() == ["Mono-c-Si", 1, 1.576, 3]


def test_names_in_pan_files_do_no_harm(fitted, command, tmp_path):
    pvfast.write_modules(fitted.set_axis(["../up", "CON", "a=b,c\nRSerie=9", "con"]), "m.csv")
    assert command("export", "m.csv", "--format", "pan", "-o", "folder")[0] == 0
    assert sorted(path.name for path in (tmp_path / "folder").iterdir()) == [
        "CON_2.PAN",
        "a_b_c_RSerie_9.PAN",
        "con_3.PAN",
        "up.PAN",
    ]
    assert pvfast.read_modules("folder")["R_s"].max() < 2


def test_pysam_selects_a_module_from_the_library(library, monkeypatch):
    tools, plant = (pytest.importorskip(f"PySAM.{name}") for name in ("Pvsamv1Tools", "Pvsamv1"))
    (table, path), read_csv, model = library, pd.read_csv, plant.default("FlatPlatePVNone")
    monkeypatch.setattr(
        pd, "read_csv", lambda _, **options: read_csv(path, **options)
    )  # In place of its URL.
    model.Module.module_model = 1
    tools.set_cec_module_library_selection(model, table.index[1])
    assert model.value("cec_r_s") == pytest.approx(table["R_s"].iloc[1], rel=1e-12)
