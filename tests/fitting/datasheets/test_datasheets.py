import contextlib

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pvfast
from pvfast import fit_datasheets
from pvfast.fitting.datasheets.fit import LAW_OF
from pvfast.tables.technologies import recognise
from tests.helpers import THERMAL, pvlib_points, spread

STC = ["i_sc", "v_oc", "i_mp", "v_mp"]
KC200GT, SP70, ST40, KV185 = range(4)


def stc_error(table):
    return (pvlib_points(table, 1000, 25)[STC] / table[STC] - 1).abs().max(axis=1)


def assert_physical(table):
    assert (table["R_s"] >= 0).all()
    assert (table["R_sh_ref"] > 0).all()


def test_the_whole_library(cec):
    table = fit_datasheets(cec)
    assert table.index.equals(cec.index)
    assert_physical(table)
    assert stc_error(table).max() < 1e-8
    straight = [
        abs(pvlib_points(table, 1000, t)["v_oc"] / (cec["v_oc"] + cec["beta_voc"] * (t - 25)) - 1)
        for t in (-20, 75)
    ]
    assert (np.max(straight, axis=0) < 0.015).mean() > 0.99
    rated = cec["i_mp"] * cec["v_mp"]
    miss = abs(pvlib_points(table, 1000, 60)["p_mp"] / rated / (1 + 0.35 * cec["gamma_pmp"]) - 1)
    plausible = ~table["message"].str.contains("outside the usual")
    assert (table["message"].str.contains("extended comes closer") == (miss > 0.01))[plausible].all()
    assert ((table["status"] == "approximate") == (miss > 0.03))[plausible].all()
    gains = pvlib_points(table, 200, 25)["p_mp"] > 0.2 * 1.02 * rated
    assert (table["status"][gains] != "ok").all()
    assert (
        0.03
        < (table["status"] == "suspect")[~gains].mean() + table["message"].str.contains("fill factor").mean()
        < 0.07
    )
    assert {"PTC", "area"} <= set(table.columns)
    assert not {"a_ref", "Adjust"} & set(table.columns)


@pytest.mark.parametrize("method", ["cec", "desoto"])
def test_the_library_in_sams_laws(cec, method):
    table = fit_datasheets(cec, method)
    assert_physical(table)
    errors, met = stc_error(table), table["status"] != "approximate"
    assert met.mean() > 0.75
    assert errors[met].max() < 1e-8
    assert errors.mean() < stc_error(cec).mean()
    assert_allclose(table["stc_error"], errors, atol=1e-8)
    slopes = (pvlib_points(table, 1000, 25.05) - pvlib_points(table, 1000, 24.95))[met] * 10
    table = table[met]
    assert_allclose(slopes["v_oc"], table["beta_voc"] * (1 + table.get("Adjust", 0) / 100), rtol=1e-3)
    if method == "cec":
        assert_allclose(100 * slopes["p_mp"] / table["i_mp"] / table["v_mp"], table["gamma_pmp"], rtol=1e-5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_desoto_agrees_with_pvlib_where_that_converges(cec):
    compared = 0
    for _, row in fit_datasheets(cec.iloc[::100], "desoto").iterrows():
        with contextlib.suppress(RuntimeError):
            theirs = pvlib.ivtools.sdm.fit_desoto(
                *row[["v_mp", "i_mp", "v_oc", "i_sc", "alpha_sc", "beta_voc", "cells_in_series"]]
            )[0]
            if theirs["R_sh_ref"] > 0 and theirs["R_s"] > 0:
                compared += 1
                for name in ("a_ref", "I_L_ref", "I_o_ref", "R_s", "R_sh_ref"):
                    assert row[name] == pytest.approx(theirs[name], rel=1e-4, abs=0)
    assert compared > 10


@given(
    spread(1e-3, 30), spread(0.5, 1500), st.floats(0.6, 0.98), st.floats(0.6, 0.92), st.floats(-0.5, -0.15)
)
def test_a_fit_returns_its_datasheet(i_sc, v_oc, current, voltage, beta):
    sheet = {
        "i_sc": i_sc,
        "v_oc": v_oc,
        "i_mp": current * i_sc,
        "v_mp": voltage * v_oc,
        "beta_voc": beta * v_oc / 100,
        "gamma_pmp": -0.4,
    }
    table = fit_datasheets(sheet)
    assert_physical(table)
    assert stc_error(table).max() < 1e-8


@pytest.mark.parametrize(
    ("method", "module", "ideality", "expected"),
    [
        ("villalva", KC200GT, 1.3, {"I_o_ref": 9.825e-8, "R_s": 0.22914, "R_sh_ref": 593.28}),
        ("villalva", SP70, 1.3, {"R_s": 0.40807, "R_sh_ref": 145.45}),
        ("villalva", ST40, 1.6, {"R_s": 1.36565, "R_sh_ref": 7316}),
        ("obukhov", KC200GT, None, {"R_s": 0.22914, "R_sh_ref": 593.28}),
        ("lambertw", KC200GT, 1.3, {"R_s": 0.230769, "R_sh_ref": 597.378}),
        (
            "four_parameter",
            KV185,
            None,
            {"R_s": 0.59600, "R_sh_ref": np.inf, "I_L_ref": 5.53, "p_mp": 185.371},
        ),
    ],
)
def test_the_papers_values(examples, method, module, ideality, expected):
    row = fit_datasheets(examples, method, ideality).iloc[module].copy()
    row["p_mp"] = pvfast.sweep(row, 1000, 25)["p_mp"].item()
    assert row["status"] == "ok"
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=5e-5, abs=0)


@pytest.mark.parametrize(("series", "shunt"), [(0.221, 416.3), (0.22286, 446.29)])
def test_published_pairs_lie_on_obukhovs_line(examples, series, shunt):
    row = fit_datasheets(examples, "obukhov").iloc[KC200GT]
    current = pvfast.i_from_v(26.3, 8.21 * (1 + series / shunt), row["I_o_ref"], series, shunt, row["a_ref"])
    assert current == pytest.approx(7.61, abs=1e-5)


def test_obukhovs_box(examples, cec):
    table = fit_datasheets(examples, "obukhov").iloc[1:]
    assert (table["status"] == "approximate").all()
    assert table["message"].str.contains("R_s is held at its upper bound").all()
    for _, row in table.iterrows():
        assert pvfast.i_from_v(
            row["v_mp"], *row[["I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "a_ref"]]
        ) == pytest.approx(row["i_mp"])
    library = fit_datasheets(cec, "obukhov")
    assert (library["R_s"] / library["cells_in_series"]).between(0.002 - 1e-12, 0.005 + 1e-12).all()
    assert (library["R_sh_ref"] / library["cells_in_series"]).between(1 - 1e-9, 15 + 1e-9).all()


@pytest.mark.parametrize("method", ["villalva", "lambertw", "four_parameter"])
def test_the_ideality_is_lowered_as_little_as_needed(cec, method):
    table = fit_datasheets(cec, method)
    assert_physical(table)
    lowered = table[table["status"] == "approximate"]
    assert lowered["message"].str.contains("lowered").all()
    assert (fit_datasheets(lowered, method, "ideality")["status"] != "approximate").all()
    higher = fit_datasheets(lowered, method, lowered["ideality"].to_numpy() * 1.001)
    assert (higher["status"] == "approximate").all()
    assert_allclose(higher["ideality"], lowered["ideality"] * 1.001)
    assert_physical(higher)


def test_share_of_the_library_that_fits_at_one_ideality(cec):
    plausible = cec[cec["v_oc"] / cec["cells_in_series"] > 0.45]
    assert (fit_datasheets(plausible, "villalva", 1.3)["status"] == "ok").mean() == pytest.approx(
        0.40, abs=0.02
    )


def test_the_users_ideality(examples):
    own = pd.Series([1.1, np.nan, 1.4, 1.0], examples.index)
    expected = [1.1, 1.2, 1.4, 1.0]
    for table, ideality in (
        (examples, own[::-1]),
        (examples.assign(n=own), "n"),
        (examples.assign(ideality=own), None),
    ):
        assert_allclose(fit_datasheets(table, "villalva", ideality)["ideality"], expected)
    assert_allclose(fit_datasheets(examples, "auto", 1.1)["gamma_ref"], 1.1)
    assert fit_datasheets(examples, "auto", 3.0)["status"].iloc[0] == "approximate"
    for method, ideality, cause in (
        ("cec", 1.2, "cannot take"),
        ("villalva", -1, "positive"),
        ("villalva", [1, 2], "shape"),
        ("x", None, "method"),
    ):
        with pytest.raises(ValueError, match=cause):
            fit_datasheets(examples, method, ideality)


@pytest.mark.parametrize(
    ("names", "ideality"),
    [
        ("Mono-c-Si mtSiMono Monocrystalline mono-Si HIT-Si monoSi mtHIT", 1.2),
        ("Multi-c-Si mtSiPoly Polycrystalline multiSi Ribbon GaAs mtGaAs", 1.3),
        ("a-Si 1-a-Si mtAmorphous Amorphous mtaSiH", 1.8),
        ("2-a-Si a-Si/nc mtuCSi_aSiH a-Si:H_tandem", 3.3),
        ("3-a-Si a-Si_triple", 5),
        ("CdTe mtCdTe CIS CIGS mtCIS", 1.5),
    ],
)
def test_technologies(names, ideality):
    assert {(recognise(name).ideality, recognise(name).named) for name in names.split()} == {(ideality, True)}


@pytest.mark.parametrize("method", LAW_OF)
@pytest.mark.parametrize(
    ("change", "status", "word"),
    [
        ({"v_oc": np.nan}, "failed", "v_oc"),
        ({"i_sc": -8.21}, "failed", "i_sc"),
        ({"i_mp": 9.0}, "failed", "i_mp"),
        ({"v_mp": 2.63}, "failed", "v_mp"),
        ({"beta_voc": 0.123}, "failed", "beta_voc"),
        ({"alpha_sc": "3 or so"}, "failed", "alpha_sc"),
        ({"cells_in_series": 0}, "failed", "cells_in_series"),
        ({"cells_in_series": 108}, "ok", "54 cells"),
        ({"alpha_sc": np.nan}, "ok", "typical"),
        ({"alpha_sc": 0.04}, "suspect", "A/K"),
    ],
)
def test_a_bad_row_is_reported_alone(examples, method, change, status, word):
    good = examples.iloc[KC200GT].to_dict() | {"gamma_pmp": -0.45}
    table = fit_datasheets(pd.DataFrame([good, good | change, good]), method)
    assert table["status"].tolist() == ["ok", status, "ok"]
    assert word in table["message"][1]
    assert np.isnan(table["R_s"][1]) == (status == "failed")
    assert table["R_s"][2] == fit_datasheets(good, method)["R_s"].item()


def test_tables_keep_their_shape(examples):
    before = examples.copy()
    twice = fit_datasheets(fit_datasheets(pd.concat([examples] * 2).assign(mine=range(8))), "villalva")
    assert twice["mine"].tolist() == list(range(8))
    assert "gamma_ref" not in twice
    assert_allclose(twice["a_ref"], twice["ideality"] * twice["cells_in_series"] * THERMAL)
    assert fit_datasheets(examples.head(0)).empty
    pd.testing.assert_frame_equal(examples, before)
    with pytest.raises(ValueError, match="no column v_mp"):
        fit_datasheets(examples.drop(columns="v_mp"))


@pytest.mark.reference
def test_hard_datasheets(data):
    sheets = pvfast.read_modules(data / "datasheets" / "hard.csv")
    table = fit_datasheets(sheets)
    assert table["status"].tolist() == [
        *["ok"] * 4,
        "approximate",
        "suspect",
        "ok",
        "failed",
        "suspect",
        "failed",
        "failed",
    ]
    for row, word in {
        1: "72 cells",
        2: "60 cells",
        4: "extended",
        5: "gains over 2%",
        7: "beta_voc",
        8: "alpha_sc",
        9: "i_mp",
        10: "v_oc",
    }.items():
        assert word in table["message"].iloc[row]
    assert stc_error(table.head(7)).max() < 1e-8
    assert_allclose(*pvfast.sweep(table.head(2), [200, 1000], [0, 60], 9)["i"].values, rtol=1e-12)
    assert "gamma_pmp" in fit_datasheets(sheets, "cec")["message"].iloc[6]


@pytest.mark.reference
def test_predicting_measured_power(data):
    table = fit_datasheets(pvfast.read_modules(data / "matrices" / "mpert_datasheets.csv"))
    errors = [
        np.sqrt(
            np.mean((pvfast.simulate(table.loc[name], rows)["p_mp"].values / rows["p_mp"].values - 1) ** 2)
        )
        for name, rows in pvfast.read_matrices(data / "matrices" / "mpert_matrices.csv").groupby("module")
    ]
    assert np.mean(errors) <= 0.063
