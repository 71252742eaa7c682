"""The methods that look beyond STC, and conversion between laws."""

import numpy as np
import pandas as pd
import pvlib
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast import convert_modules, fit_datasheets
from tests.helpers import pvlib_five, pvlib_points
from tests.planted import MATRIX

both = pytest.mark.parametrize("method", ["auto", "extended"])


def low_light(table):
    return 5 * pvlib_points(table, 200, 25)["p_mp"] / (table["i_mp"] * table["v_mp"])


def test_the_law_is_pvsysts_with_four_more_terms(mixed, rng):
    row, irradiance, temp_cell = mixed.loc["extended"], rng.uniform(1, 1500, 50), rng.uniform(-40, 90, 50)
    names = "alpha_sc gamma_ref mu_gamma I_L_ref I_o_ref R_sh_ref R_sh_0 R_s cells_in_series R_sh_exp EgRef"
    arguments = (*row[names.split()], 1000, 25, row["R_s_slope"], *row[["R_sh_slope", "I_L_exp", "I_o_exp"]])
    expected = pvlib_five(row, irradiance, temp_cell)
    assert_allclose(pvfast.calcparams_extended(irradiance, temp_cell, *arguments), expected, rtol=1e-12)
    assert_allclose(
        pvfast.jit.calcparams_extended(irradiance[0], temp_cell[0], *arguments),
        np.array(expected)[:, 0],
        rtol=1e-12,
    )


def test_the_library_meets_its_datasheets(cec):
    table = fit_datasheets(cec, "extended")
    names = ["i_sc", "v_oc", "i_mp", "v_mp"]
    assert_allclose(pvlib_points(table, 1000, 25)[names], cec[names], rtol=1e-8)
    line = cec["i_mp"] * cec["v_mp"] * (1 + 0.35 * cec["gamma_pmp"])
    met = abs(pvlib_points(table, 1000, 60)["p_mp"] / line - 1) < 0.002
    assert (table["status"][~met] != "ok").all()
    for temp_cell in (-20, 0, 50, 75):
        met &= (
            abs(
                pvlib_points(table, 1000, temp_cell)["v_oc"]
                / (cec["v_oc"] + cec["beta_voc"] * (temp_cell - 25))
                - 1
            )
            < 0.005
        )
    assert met.mean() > 0.99
    assert (table["R_sh_0"] >= table["R_sh_ref"]).all()


@both
@pytest.mark.parametrize("stated", [0.93, 0.97, 1.0])
def test_a_stated_low_irradiance_is_met(cec, method, stated):
    table = fit_datasheets(cec.iloc[::20].assign(efficiency_200=stated), method)
    error, said = abs(low_light(table) - stated), table["message"].str.contains("meets efficiency_200")
    assert ((error > 1e-3) == said).all()
    assert (error < 1e-8).mean() > 0.85


@both
def test_what_no_module_has(examples, method):
    sheet = examples.head(1)
    plain = fit_datasheets(sheet, method)["R_s"].item()
    for value in (0.79, 1.2, 97, "high"):
        row = fit_datasheets(sheet.assign(efficiency_200=value), method).iloc[0]
        assert (row["R_s"], "is ignored" in row["message"]) == (plain, True)
    for change in ({"efficiency_200": 1.03}, {"i_mp": 0.75 * 8.21}, {"cells_in_series": 15}):
        assert fit_datasheets(sheet.assign(**change), method)["status"].item() != "ok"


@pytest.mark.parametrize("law", ["extended", "pvsyst", "cec", "desoto"])
def test_conversion_states_its_error(mixed, law):
    modules = pd.concat([mixed, fit_datasheets(mixed.head(1).assign(i_mp=99))])
    table = convert_modules(modules, law)
    assert (table["law"] == law).all()
    assert (table["status"].iloc[-1], table["message"].iloc[-1]) == ("failed", modules["message"].iloc[-1])
    weather = pd.DataFrame(MATRIX, columns=["irradiance", "temp_cell"])
    ours, theirs = (pvfast.simulate(x, weather)["p_mp"].to_numpy() for x in (table, modules))
    assert_allclose(table["p_mp_error"], np.sqrt(np.mean((ours / theirs - 1) ** 2, axis=1)), atol=1e-12)
    assert ((table["p_mp_error"] > 0.01) == (table["status"] == "approximate")).all()
    assert (table["p_mp_error"][modules["law"] == law].dropna() == 0).all()
    assert convert_modules(modules.head(0), law).empty


def test_the_library_converts_to_pvsyst(cec):
    table = convert_modules(cec.iloc[::5], "pvsyst")
    assert (table["p_mp_error"].quantile([0.5, 0.99]) < [0.001, 0.007]).all()
    assert (
        np.median(
            abs(pvlib_points(table, 600, 40)["p_mp"] / pvlib_points(cec.iloc[::5], 600, 40)["p_mp"] - 1)
        )
        < 0.001
    )
    with pytest.raises(ValueError, match="law"):
        convert_modules(table, "villalva")


@pytest.mark.parametrize("method", ["auto", "extended", "cec", "villalva"])
@pytest.mark.parametrize("ours", [False, True])
def test_a_row_in_a_model_chain(examples, method, ours):
    row = fit_datasheets(examples.assign(technology="poly"), method).iloc[0]
    array = pvlib.pvsystem.Array(
        pvlib.pvsystem.FixedMount(),
        module_parameters=pvfast.to_pvlib(row),
        temperature_model_parameters={"a": -3.5, "b": -0.06, "deltaT": 3},
        array_losses_parameters={"dc_ohmic_percent": 1e-9},
    )
    chain = pvlib.modelchain.ModelChain(
        pvlib.pvsystem.PVSystem([array]),
        pvlib.location.Location(36, -80),
        dc_model=pvfast.dc_model if ours else None,
        ac_model=lambda chain: chain,
        aoi_model="no_loss",
        spectral_model="first_solar",
        dc_ohmic_model="dc_ohms_from_percent",
    )
    times = pd.date_range("2024-06-01 15:00", periods=4, freq="h", tz="UTC")
    results = chain.run_model(
        pd.DataFrame({"ghi": 700, "dni": 600, "dhi": 200, "precipitable_water": 1.5}, times)
    ).results
    weather = pd.DataFrame(
        {"irradiance": results.effective_irradiance, "temp_cell": results.cell_temperature}
    )
    assert_allclose(
        results.dc["p_mp"], pvfast.simulate(row, weather)["p_mp"].squeeze(), rtol=1e-7 if ours else 0.005
    )


@pytest.mark.parametrize("dtype", ["Float64", "double[pyarrow]"])
@pytest.mark.parametrize("diodes", [[3, 3, 2, 1], [3, None, 2, 1]])
def test_a_nullable_count_passes_through(examples, dtype, diodes):
    sheets = examples.assign(bypass_diodes=pd.array(diodes, dtype)).astype({"technology": "category"})
    table = fit_datasheets(sheets, "extended")
    pd.testing.assert_series_equal(table["bypass_diodes"], sheets["bypass_diodes"])
    assert table["R_s"].equals(fit_datasheets(examples, "extended")["R_s"])
