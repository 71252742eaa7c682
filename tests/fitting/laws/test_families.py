import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast import fit_families, fit_matrices
from pvfast.kernels.laws.registry import LAWS
from tests.helpers import THERMAL, family

PHOTOCURRENT = [200, 400, 600, 800, 1000]
PUBLISHED = np.array([(0.95, 0.275, 143.6), (1.425, 0.429, 568.58), (1.94, 0.968, 450.03)])
GRID = ["ideality", "R_s", "R_sh_ref"]


def assert_same_model(fit, true, rtol):
    names = [name for name in LAWS[true["law"]].parameters if name in fit]
    assert (fit["law"], fit["status"]) == (true["law"], "ok")
    for name in names:
        assert fit[name] == pytest.approx(true[name], rel=rtol, abs=0 if true[name] else 1e-8), name


@pytest.mark.parametrize("with_datasheets", [True, False])
def test_the_grid_recovers_the_papers_sets(examples, with_datasheets):
    sheets = examples.head(3)
    n, series, shunt = PUBLISHED.T
    true = sheets.assign(
        law="villalva",
        a_ref=n * sheets["cells_in_series"] * THERMAL,
        R_s=series,
        R_sh_ref=shunt,
        I_L_ref=sheets["i_sc"] * (1 + series / shunt),
    )
    fits = fit_families(family(true, PHOTOCURRENT, 25), examples if with_datasheets else None, "grid")
    assert_allclose(fits[GRID], PUBLISHED, rtol=1e-6)
    assert fits["I_o_ref"].iloc[0] == pytest.approx(1.185e-10, rel=1e-3, abs=0)
    assert_allclose(pvfast.sweep(fits, 500, 25)["p_mp"], pvfast.sweep(true, 500, 25)["p_mp"], rtol=1e-8)


def test_the_profile_and_a_grid_of_ones_own(examples):
    curves = family(pvfast.fit_datasheets(examples.head(2), "villalva"), PHOTOCURRENT, 25)
    profile = pvfast.ideality_profile(curves, examples)
    assert profile["rmse"].idxmin("ideality").values.tolist() == [1.3, 1.2]
    assert profile["rmse"].shape == (2, 40)
    fit = fit_families(curves, examples, "grid", idealities=[1.4, 1.5, 1.6]).iloc[0]
    assert fit["ideality"] == pytest.approx(1.4)
    assert fit["rmse"] == pytest.approx(profile["rmse"][0].sel(ideality=1.4).item(), rel=1e-6)
    assert "ideality is at the edge" in fit["message"]


@pytest.mark.parametrize("name", ["auto", "extended", "desoto", "villalva"])
def test_a_law_is_fitted_back(mixed, name):
    true = mixed.loc[[name]]
    curves = family(true, PHOTOCURRENT, [10, 35, 60])
    assert_same_model(
        fit_families(curves.sample(frac=1, random_state=0), law=true["law"].item()).iloc[0],
        true.iloc[0],
        1e-5,
    )
    matrix = (
        pvfast.sweep(true, PHOTOCURRENT, [15, 25, 50, 75])
        .to_dataframe()
        .reset_index()
        .assign(cells_in_series=54)
    )
    assert_same_model(fit_matrices(matrix, true["law"].item()).iloc[0], true.iloc[0], 1e-5)


def test_what_the_data_cannot_show_follows_the_datasheet(fitted):
    fit = fit_families(family(fitted.head(1), PHOTOCURRENT, 40), fitted).iloc[0]
    assert fit[["alpha_sc", "area"]].tolist() == [0.00318, 1.4]
    assert_allclose(*(pvfast.sweep(x, 1000, 70)["v_oc"] for x in (fit, fitted.head(1))), rtol=0.005)
    assert "one temperature" in fit["message"]
    assert fit["rmse"] < 1e-9
    fit = fit_families(family(fitted.head(1), 800, [10, 50])).iloc[0]
    assert fit["R_sh_0"] == pytest.approx(4 * fit["R_sh_ref"])
    assert "one irradiance" in fit["message"]


def test_many_modules_with_a_bad_one(cec, rng):
    true = pvfast.fit_datasheets(cec.iloc[::200], "villalva")
    curves = family(true, PHOTOCURRENT, 25)
    curves["i"] += rng.normal(0, 0.002, len(curves))
    curves.loc[curves["module"] == true.index[1], "i"] = 0.0
    curves.loc[curves["curve"] == 10, "irradiance"] = np.nan
    fits = fit_families(curves, law="villalva")
    assert fits.index.tolist() == true.index.tolist()
    assert np.flatnonzero(fits["status"] != "ok").tolist() == [1]
    assert "1 curve is left out" in fits["message"].iloc[2]
    assert fits["rmse"].max() < 0.003


def test_one_large_family_is_shared_among_threads(fitted, threads, rng):
    curves, results = family(fitted.head(1), np.linspace(100, 1100, 100), [5, 20, 35, 60], 100), []
    curves["i"] += rng.normal(0, 0.002, len(curves))
    for count in (1, 3):
        threads(count)
        results.append(fit_families(curves))
    pd.testing.assert_frame_equal(*results, check_exact=True)
    assert results[0]["rmse"].item() == pytest.approx(0.002, rel=0.02)


def test_matrices_with_bad_rows(fitted):
    matrix = pvfast.sweep(fitted, [200, 1000], [15, 50]).to_dataframe().reset_index()
    matrix.loc[[4, 8, 9], "i_mp"] = 99
    fits = fit_matrices(matrix)
    assert fits["status"].tolist() == ["ok", "suspect", "failed", "ok"]
    assert fit_matrices(matrix.head(0)).empty


def test_senseless_calls(fitted):
    curves = family(fitted, 1000, 25)
    for arguments, cause in (
        ((curves.drop(columns="temp_cell"),), "temp_cell"),
        ((curves, None, "grid", "desoto"), "villalva"),
        ((curves, pd.concat([fitted] * 2)), "more than one row"),
        ((curves.drop(columns="module"), fitted), "exactly one"),
    ):
        with pytest.raises(ValueError, match=cause):
            fit_families(*arguments)
    assert fit_families(curves.head(0)).empty


@pytest.mark.reference
def test_the_st40_optimum(data, examples):
    curves = pvfast.read_curves(data / "curves" / "st40_family.csv")
    fit = fit_families(curves, examples, "grid").iloc[0]
    assert_allclose(fit[[*GRID, "rmse"]].astype(float), [1.950, 0.9575, 675.6, 0.017170], rtol=1e-4)
    for irradiance, expected in ((1000, 0.0205), (200, 0.0102)):
        points = curves[curves["irradiance"] == irradiance]
        five = pvfast.calcparams_villalva(irradiance, 25, *fit[list(LAWS["villalva"].parameters[:-2])])
        assert np.sqrt(np.mean((pvfast.i_from_v(points["v"], *five) - points["i"]) ** 2)) == pytest.approx(
            expected, abs=1e-4
        )


@pytest.mark.reference
def test_the_outdoor_family(data):
    assert fit_families(pvfast.read_curves(data / "curves" / "sandia_outdoor.csv.gz"))["rmse"].item() <= 0.052


@pytest.mark.reference
def test_measured_matrices(data):
    errors = fit_matrices(pvfast.read_matrices(data / "matrices" / "mpert_matrices.csv"))["p_mp_error"]
    crystalline = errors.index.str.match("HIT|mSi|xSi")
    assert errors[crystalline].mean() <= 0.006
    assert errors[~crystalline].mean() <= 0.03
