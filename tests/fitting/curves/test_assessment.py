import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast import assess_curves
from tests import planted

RATIOS = {"i_sc_ratio": "Isc", "v_oc_ratio": "Voc", "fill_factor_ratio": "the fill factor"}


@pytest.fixture(scope="module")
def true():
    return planted.modules(40)


def strings(modules, rng, count=10):
    curves = planted.curves(
        modules, planted.conditions(modules, [(500, 30), (950, 55)]), rng, 0.001, points=60
    )
    return curves.assign(
        v=count * curves["v"], i=2 * curves["i"], modules_in_series=10, strings_in_parallel=2
    )


@pytest.mark.parametrize("short", [None, *RATIOS])
def test_each_fault_shows_in_its_ratio(true, rng, short):
    changes = {
        "i_sc_ratio": {"I_L_ref": 0.9 * true["I_L_ref"], "alpha_sc": 0.9 * true["alpha_sc"]},
        "fill_factor_ratio": {"R_s": true["R_s"] + 0.1 * true["v_oc"] / true["i_sc"]},
    }
    faulty, count = true.assign(**changes.get(short, {})), 10 - (short == "v_oc_ratio") / 3
    table = assess_curves(strings(faulty, rng, count), true)
    assert (table["status"] == "ok").all()
    for ratio, word in RATIOS.items():
        assert (table["message"].str.contains(f"{word} is") == (ratio == short)).mean() > 0.95
    assert_allclose(table[list(RATIOS)].prod(axis=1), table["performance"])
    assert_allclose(table["p_mp"] / table["p_mp_expected"], table["performance"])
    at_stc = np.repeat(planted.power(faulty, 1000, 25), 2) * count / 10
    assert_allclose(table["p_mp_stc"], at_stc, rtol=0.02 if short else 0.002)
    assert_allclose(table["i_mp_stc"] * table["v_mp_stc"], table["p_mp_stc"])


def test_careless_input(fitted, examples, rng):
    curves = strings(fitted.head(1), rng)
    for change, status, word in (
        ({"modules_in_series": 1}, "suspect", "modules_in_series"),
        ({"irradiance": 0.9}, "suspect", "irradiance"),
        ({"temp_cell": 300}, "failed", "kelvin"),
        ({"irradiance": np.nan}, "failed", "missing"),
        ({"module": "other"}, "failed", "no row"),
        ({"modules_in_series": 0}, "failed", "whole number"),
    ):
        row = assess_curves(curves.assign(**change), fitted).iloc[0]
        assert (row["status"], word in row["message"]) == (status, True), change
    assert assess_curves(curves[curves["v"] < 150], fitted)["performance"].isna().all()
    assert_allclose(
        assess_curves(curves.drop(columns="module"), examples.head(1))["performance"], 1, atol=0.015
    )
    assert assess_curves(curves.head(0), fitted).empty
    with pytest.raises(ValueError, match="exactly one row"):
        assess_curves(curves.drop(columns="module"), fitted)


def test_a_shaded_string_keeps_its_own_maximum(true, rng):
    modules = true[true["cells_in_series"] % 3 == 0].head(5)
    curves = planted.strings(modules, rng, 1, (0.3, 0.5), 5)[0].assign(
        irradiance=800, temp_cell=40, modules_in_series=5
    )
    table = assess_curves(curves, modules)
    assert (table["status"] == "suspect").all()
    assert_allclose(table["p_mp"], (curves["v"] * curves["i"]).groupby(curves["curve"]).max())


def test_dask_and_the_command(fitted, rng, command):
    curves = strings(fitted, rng).assign(curve=lambda rows: rows.index // 60)
    expected = assess_curves(curves, fitted)
    lazy = assess_curves(dd.from_pandas(curves, 3), fitted).compute().sort_index()
    assert_allclose(lazy["performance"], expected["performance"])
    curves.drop(columns="modules_in_series").to_csv("c.csv", index=False)
    pvfast.write_modules(fitted, "m.csv")
    assert (
        command("assess", "c.csv", "m.csv", "--modules-in-series", 10, "-o", "a.csv", "--plot", "a.png")[0]
        == 0
    )
    assert_allclose(pd.read_csv("a.csv")["performance"], expected["performance"])


@pytest.mark.reference
def test_real_curves_against_their_own_law(data):
    curves = pvfast.read_curves(data / "curves" / "sandia_outdoor.csv.gz")
    performance = assess_curves(curves, pvfast.fit_families(curves))["performance"]
    assert abs(performance.mean() - 1) < 0.005
    assert performance.std() < 0.007
