"""What models from a datasheet predict away from STC: against measurements, and over the whole library."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast import fit_datasheets
from tests.planted import power

CRYSTALLINE = "HIT|mSi|xSi"


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def library(cec):
    return fit_datasheets(cec, "extended")


def test_nearly_all_of_the_library_is_ok(library):
    assert (library["status"] == "ok").mean() >= 0.97
    assert library["I_L_exp"].abs().quantile(0.999) < 0.1  # The highest in a measured module.


@pytest.mark.parametrize("irradiance", [200, 1000])
def test_no_ok_module_gains_power_with_temperature(library, irradiance):
    ok = library.query("status == 'ok' and gamma_pmp < 0")
    assert (np.diff(power(ok, irradiance, np.arange(-30, 81, 2))) < 0).all()


def test_ok_modules_keep_their_power_in_the_cold(library):
    ok = library.query("status == 'ok'")
    assert (power(ok, 1000, -20) > 0.95 * ok["i_mp"] * ok["v_mp"] * (1 - 0.45 * ok["gamma_pmp"])).all()
    cold, mild = power(library.loc["Stion STL-145A"], 1000, [-40, 25])
    assert cold > mild


@pytest.mark.parametrize("name", ["i_sc", "v_oc", "i_mp", "v_mp", "alpha_sc", "beta_voc", "gamma_pmp"])
def test_a_small_change_of_an_input_changes_little(cec, library, name):
    changed, grid = (
        fit_datasheets(cec.assign(**{name: 1.001 * cec[name]}), "extended"),
        ([100, 200, 1000], [-30, 25, 75]),
    )
    assert_allclose(power(changed, *grid), power(library, *grid), rtol=0.01)


@pytest.mark.parametrize("method", ["auto", "extended"])
@pytest.mark.parametrize("technology", ["CdTe", "CIGS", "a-Si", "Thin Film"])
def test_a_thin_films_estimate_is_continuous_in_its_fill_factor(method, technology):
    sheets = pd.DataFrame({"v_mp": np.linspace(62, 76, 400)}).assign(
        i_sc=1.2, v_oc=88, i_mp=1.08, cells_in_series=116, gamma_pmp=-0.3, technology=technology
    )
    low = power(fit_datasheets(sheets, method), 200, 25)
    assert abs(np.diff(np.log(low))).max() < 0.003


def test_a_thin_film_without_gamma_takes_its_technologys():
    sheet = {"technology": "CdTe", "i_sc": 1.2, "v_oc": 88, "i_mp": 1.04, "v_mp": 66, "cells_in_series": 116}
    fit = fit_datasheets(sheet, "extended")
    assert "gamma_pmp is not given, so a typical value" in fit["message"].item()
    assert power(fit, 1000, 60) == pytest.approx(1.04 * 66 * (1 - 0.35 * 0.27))


def test_a_stated_efficiency_leaves_the_model_at_stc_alone(cec):
    low, high = (fit_datasheets(cec.iloc[::500].assign(efficiency_200=x), "extended") for x in (0.9, 1.0))
    columns = ["ideality", "R_s", "R_sh_ref", "R_s_slope"]
    pd.testing.assert_frame_equal(low[columns], high[columns])


def test_a_stored_table_without_the_exponents_has_none(library):
    stored = library.iloc[::700].drop(columns=["I_L_exp", "I_o_exp"])
    mixed = pd.concat([stored.assign(I_L_exp=0.0), library.iloc[::700]]).iloc[
        np.arange(62).reshape(2, -1).T.ravel()
    ]
    assert np.array_equal(power(stored, [0, 30, 800], 40), power(mixed, [0, 30, 800], 40)[::2])
    plain = stored.assign(R_s_slope=0.0, R_sh_slope=0.0)
    assert np.array_equal(power(plain, [30, 800], 40), power(plain.assign(law="pvsyst"), [30, 800], 40))


def test_comparing_at_low_irradiance_and_noct(examples):
    examples = examples.assign(noct=46.0)
    model = fit_datasheets(examples, "extended")
    low, noct = pvfast.sweep(model, 200, 25).squeeze(), power(model, 800, 46)
    points = {"i_mp_200": low["i_mp"] * 1.25, "v_mp_200": low["v_mp"], "IPmax, NOCT": noct, "VPmax, NOCT": 2}
    errors = pvfast.compare_methods(examples.assign(**points)).xs("extended", level="method")
    assert_allclose(
        errors[["p_mp_200_error", "v_mp_200_error", "p_mp_noct_error"]], [[-0.2, 0, -0.5]] * 4, atol=1e-9
    )
    assert "p_mp_200_error" not in pvfast.compare_methods(examples).columns


@pytest.mark.reference
def test_laboratory_tests_at_low_irradiance(data):
    sheets = pvfast.read_modules(data / "datasheets" / "cec_low_light.csv")
    assert "efficiency_200" not in sheets.columns
    errors = pvfast.compare_methods(sheets).groupby("method")[["p_mp_200_error", "v_mp_200_error"]].agg(rms)
    assert (errors.loc["extended"] < [0.035, 0.027]).all()
    assert (errors.loc["auto"] < [0.045, 0.033]).all()


@pytest.mark.reference
@pytest.mark.parametrize(
    ("stated", "crystalline", "limit"), [(False, True, 3.8), (True, True, 0.9), (False, False, 4.1)]
)
def test_real_matrices(data, stated, crystalline, limit):
    sheets = pvfast.read_modules(data / "matrices" / "mpert_datasheets.csv")
    rows = pvfast.read_matrices(data / "matrices" / "mpert_matrices.csv")
    if stated:
        low = rows.query("irradiance == 200 and temp_cell == 25").set_index("module")["p_mp"]
        sheets["efficiency_200"] = 5 * low / (sheets["i_mp"] * sheets["v_mp"])
    every = pvfast.simulate(fit_datasheets(sheets, "extended"), rows)["p_mp"].to_numpy()
    own = every[sheets.index.get_indexer(rows["module"]), np.arange(len(rows))]
    errors = (own / rows["p_mp"] - 1).groupby(rows["module"]).agg(rms)
    assert 100 * errors[errors.index.str.match(CRYSTALLINE) == crystalline].mean() < limit


@pytest.mark.reference
@pytest.mark.parametrize("method", ["auto", "extended"])
def test_makers_claims_for_modern_modules(data, method):
    sheets = pvfast.read_modules(data / "datasheets" / "modern.csv")
    efficiency = 5 * power(fit_datasheets(sheets, method), 200, 25) / (sheets["i_mp"] * sheets["v_mp"])
    assert rms(efficiency - sheets["stated_efficiency_200"]) < 0.023


@pytest.mark.reference
@pytest.mark.parametrize("kind", ["aSi", "CdTe"])
def test_a_matrix_fit_predicts_a_thin_films_current(data, kind):
    rows = pvfast.read_matrices(data / "matrices" / "mpert_matrices.csv")
    rows = rows[rows["module"].str.startswith(kind)]
    others = pd.concat(
        rows[rows["module"] == name].drop(k).assign(module=k) for k, name in rows["module"].items()
    )
    predicted = np.diag(pvfast.simulate(pvfast.fit_matrices(others, "extended"), rows)["i_sc"])
    assert (predicted / rows["i_sc"] - 1).groupby(rows["module"]).agg(rms).mean() < 0.012
