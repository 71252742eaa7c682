"""Faults of the measurements that laws are fitted to, planted in random modules."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast import fit_families, fit_matrices
from tests import planted
from tests.planted import MATRIX, power

FITS = {
    "matrix": (planted.matrix, fit_matrices),
    "curves": (planted.curves, fit_families),
    "grid": (planted.curves, functools.partial(fit_families, method="grid")),
}
each_fit = pytest.mark.parametrize(("measure", "fit"), FITS.values(), ids=FITS)
each_kind = pytest.mark.parametrize(("measure", "fit"), list(FITS.values())[:2], ids=list(FITS)[:2])


@pytest.fixture(scope="module")
def true():
    return planted.modules(100)


def shade(data, rows):
    if "v" not in data.columns:
        data.loc[rows, "i_mp"] *= 0.85
        return
    late = data["v"] > 0.6 * data.groupby(["module", "curve"])["v"].transform("max")
    data.loc[rows & late, "i"] *= 0.8


FAULTS = {
    "bright": lambda data, rows: data.update(data.loc[rows, ["irradiance"]] + 200),
    "kelvin": lambda data, rows: data.update(data.loc[rows, ["temp_cell"]] + 273.15),
    "typo": lambda data, rows: data.update(data.loc[rows, ["temp_cell"]] - 50),
    "shade": shade,
}


@each_fit
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("count", [1, 2])
def test_wrong_conditions_are_left_out(true, rng, measure, fit, fault, count):
    rows = planted.conditions(true, MATRIX)
    data = measure(true, rows, rng, stated=planted.misread(rows, rng, 0.005, 0.5))
    first = 18 if fault == "typo" else 0
    chosen = [22 * k + rng.choice(range(first, 22), count, replace=False) for k in range(len(true))]
    wrong = np.isin(np.arange(len(data)) * len(rows) // len(data), chosen)
    FAULTS[fault](data, wrong)
    fits, without = fit(data), fit(data[~wrong])
    assert (without["left_out"] == 0).all()
    # A dim row of poor fill factor, in a module whose own is poor, is what a leaky thin film gives.
    hidden = (measure is planted.matrix and fault == "shade") & (
        true["i_mp"] * true["v_mp"] < 0.7 * true["i_sc"] * true["v_oc"]
    )
    assert (fits["left_out"] == count)[~hidden].all()
    assert_allclose(*(power(x[~hidden], [200, 1000], [15, 65]) for x in (fits, without)), rtol=0.005)
    assert f"({data['irradiance'][wrong].iloc[0]:.4g} W/m²" in fits["message"].iloc[0]


@each_kind
@pytest.mark.parametrize(
    "pairs",
    [
        MATRIX,
        [(600, 22), (1000, 23.5), (200, 25), (800, 26.5), (400, 28)],
        [(g, 20 + 0.03 * g) for g in range(200, 1001, 200)],
    ],
    ids=["matrix", "6 K", "temperature follows irradiance"],
)
def test_standard_errors_and_messages(measure, fit, pairs, rng):
    true = planted.modules(600)
    rows = planted.conditions(true, pairs)
    fits = fit(measure(true, rows, rng, stated=planted.misread(rows, rng, 0.005, 0.5)))
    assert 0.6 < (abs(planted.gamma(fits) - planted.gamma(true)) < fits["gamma_pmp_stderr"]).mean() < 0.8
    assert 0.6 < (abs(power(fits, 1000, 25) - power(true, 1000, 25)) < fits["p_mp_stderr"]).mean() < 0.8
    wrong = abs(power(fits, 1000, 65) / power(true, 1000, 65) - 1) > 0.03
    assert (wrong & (fits["message"] == "")).mean() < 0.02
    assert ((fits["message"] == "").mean() > 0.99) == (pairs is MATRIX)


@each_kind
def test_jitter_in_one_temperature_shows_no_coefficient(true, rng, measure, fit):
    rows = planted.conditions(true, [(irradiance, 25) for irradiance in np.linspace(200, 1000, 60)])
    fits = fit(measure(true, rows, rng, stated=planted.misread(rows, rng, 0.005, 0.5)), datasheets=true)
    assert_allclose(power(fits, 1000, 65), power(true, 1000, 65), rtol=0.025)
    assert fits["message"].str.contains("taken from the datasheet").all()


@each_fit
def test_a_sensor_that_follows_the_temperature(true, rng, measure, fit):
    true = true[true["technology"].str.contains("c-Si")].head(20)
    rows = planted.conditions(true, rng.uniform((200, 0), (1100, 60), (60, 2)))
    stated = planted.misread(rows, rng, 0.03, 0.5)
    data = measure(
        true,
        rows,
        rng,
        stated=stated.assign(irradiance=stated["irradiance"] * (1 - 0.006 * (rows["temp_cell"] - 30))),
    )
    fits = fit(data)
    assert fits["message"].str.contains("taken from each i_sc").all()
    assert np.median(abs(planted.gamma(fits) - planted.gamma(true))) < 0.04
    trusting = fit(data, irradiance_from="sensor")
    assert (trusting["status"] != "ok").all()
    assert trusting["message"].str.contains("implausible").mean() > 0.5


@each_kind
@pytest.mark.parametrize(("shunt", "dark"), [(1000, 80_000), (300, 2000), (5000, 20_000)])
def test_a_large_dark_shunt_comes_back(measure, fit, shunt, dark, rng):
    model = {
        "gamma_ref": 1.02,
        "mu_gamma": -3e-4,
        "I_L_ref": 18.4,
        "I_o_ref": 2e-11,
        "R_s": 0.14,
        "EgRef": 1.12,
    }
    model |= {"alpha_sc": 0.008, "R_sh_ref": shunt, "R_sh_0": dark, "R_sh_exp": 5.5, "cells_in_series": 66}
    true = pd.DataFrame([model], index=["700 W"])
    fits = fit(measure(true, planted.conditions(true, MATRIX), rng, 0))
    assert_allclose(fits[list(model)], true, rtol=1e-4)


def test_a_grid_that_ends_on_its_edge_is_approximate(fitted):
    true = fitted.head(1).assign(R_sh_ref=9000.0, R_sh_0=9000.0)
    curves = planted.curves(true, planted.conditions(true, MATRIX), np.random.default_rng(0), 0)
    fit = fit_families(curves, method="grid").iloc[0]
    assert (fit["status"], "R_sh_ref is at the edge" in fit["message"]) == ("approximate", True)


def test_strings_are_scaled_to_one_module(true, rng):
    true = true.head(3)
    curves = planted.curves(true, planted.conditions(true, MATRIX), rng, 0)
    strings = curves.assign(
        v=12 * curves["v"], i=2 * curves["i"], modules_in_series=12, strings_in_parallel=2
    )
    assert_allclose(power(fit_families(strings), 500, 50), power(true, 500, 50), rtol=1e-6)


@pytest.mark.parametrize("logged", [["p_mp"], ["i_mp", "v_mp"]])
def test_a_yearly_loss_comes_back_from_a_log(cec, year, rng, logged):
    sheet = cec.iloc[[5000]]
    true = pvfast.fit_datasheets(
        sheet.assign(gamma_pmp=1.05 * sheet["gamma_pmp"], efficiency_200=0.96), "extended"
    )
    days = pd.concat([year] * 3).set_axis(pd.date_range("2021", periods=3 * 8760, freq="h"))
    log = days.assign(temp_cell=days["temp_air"] + 0.03 * days["irradiance"]).drop(columns="temp_air")
    result = pvfast.simulate(true, log).squeeze()
    current = (
        result["i_mp"].to_numpy() * (1 - 0.01 * np.arange(len(log)) / 8760) * rng.normal(1, 0.01, len(log))
    )
    current *= rng.choice([1, 0.3, 0], len(log), p=[0.95, 0.03, 0.02])  # Snow and outages.
    log = planted.misread(log, rng, 0.02, 1.5).assign(
        i_mp=current,
        v_mp=20 * result["v_mp"],
        p_mp=20 * current * result["v_mp"],
        module=log.index.strftime("%Y-%m"),
    )
    log = log[["module", "irradiance", "temp_cell", *logged]].query("irradiance > 150")
    fits = fit_matrices(log.assign(modules_in_series=20), "extended", sheet)
    assert (fits["status"] == "ok").mean() > 0.9
    slope, level = np.polyfit(np.arange(36) / 12, power(fits, 1000, 25) / power(true, 1000, 25), 1)
    assert (slope, level) == (
        pytest.approx(-0.01, abs=0.002),
        pytest.approx(1, abs=0.015),
    )  # The datasheet is off.
    assert fit_matrices(log, datasheets=sheet)["message"].str.contains("modules_in_series").all()
    with pytest.raises(ValueError, match="datasheets"):
        fit_matrices(log)


@pytest.mark.reference
@pytest.mark.parametrize("method", ["least_squares", "grid"])
def test_a_real_sensor(data, method):
    fit = fit_families(pvfast.read_curves(data / "curves" / "sdle_outdoor.csv.gz"), method=method).iloc[0]
    assert -0.47 < fit["gamma_pmp"] < -0.35
    assert "taken from each i_sc" in fit["message"]


@pytest.mark.reference
@pytest.mark.parametrize("law", ["pvsyst", "extended", "desoto", "villalva"])
def test_real_matrices(data, law):
    rows = pvfast.read_matrices(data / "matrices" / "mpert_matrices.csv")
    whole = fit_matrices(rows, law)
    assert not whole["left_out"].any()
    assert not whole["message"].str.contains("i_sc").any()
    rows = rows[rows["module"].str.match("HIT|mSi|xSi")]
    hot = rows.query("temp_cell == 65 and irradiance == 1000")["p_mp"].to_numpy()
    sheets = pvfast.read_modules(data / "matrices" / "mpert_datasheets.csv")
    alone, guided = (
        abs(power(fit_matrices(rows.query("temp_cell == 25"), law, x), 1000, 65) / hot - 1)
        for x in (None, sheets)
    )
    assert alone.max() < 0.1
    assert np.median(guided) < 0.02


@pytest.mark.reference
def test_real_matrices_with_a_condition_left_out(data):
    rows = pvfast.read_matrices(data / "matrices" / "mpert_matrices.csv")
    others = pd.concat(
        rows[rows["module"] == name].drop(k).assign(module=k) for k, name in rows["module"].items()
    )
    predicted = np.diagonal(pvfast.simulate(fit_matrices(others, "extended"), rows)["p_mp"])
    errors = np.sqrt(((predicted / (rows["i_mp"] * rows["v_mp"]) - 1) ** 2).groupby(rows["module"]).mean())
    crystalline = errors.index.str.match("HIT|mSi|xSi")
    assert errors[crystalline].mean() <= 0.0068
    assert errors[~crystalline].mean() <= 0.024


def july(true, rng, count):
    """Return a summer month's conditions, as they were and as a thermometer with 2 K of noise gave them."""
    irradiance = rng.uniform(200, 1000, count * len(true))
    rows = planted.conditions(true, [(1, 1)] * count)
    rows = rows.assign(irradiance=irradiance, temp_cell=rng.normal(25, 4, len(rows)) + 0.028 * irradiance)
    return rows, planted.misread(rows, rng, 0.01, 2)


@each_kind
@pytest.mark.parametrize(("count", "modules"), [(40, 80), (2000, 20)])
def test_a_noisy_thermometer_does_not_flatten_gamma(true, rng, measure, fit, count, modules):
    true = true.tail(modules)
    rows, stated = july(true, rng, count)
    fits = fit(measure(true, rows, rng, stated=stated))
    gamma, watts = planted.gamma(fits) - planted.gamma(true), power(fits, 1000, 25) - power(true, 1000, 25)
    assert (abs(gamma) < 1.96 * fits["gamma_pmp_stderr"]).mean() >= 0.85
    assert (abs(watts) < 1.96 * fits["p_mp_stderr"]).mean() >= 0.85
    assert fits["gamma_pmp_stderr"].median() < (0.04 if count == 40 else 0.012)


def test_reflection_at_low_sun(true, rng):
    true, height = true.tail(5), np.linspace(0.06, 1, 70)
    rows = planted.conditions(
        true, np.column_stack([950 * height, 15 + 33 * height + 3 * np.sin(40 * height)])
    )
    reflected = 0.05 * (1 / np.tile(height, 5) - 1).clip(max=5)
    fits = fit_matrices(
        planted.matrix(true, rows, rng, 5e-4, rows.assign(irradiance=rows["irradiance"] / (1 - reflected)))
    )
    assert fits["message"].str.contains("taken from each i_sc").all()
    assert np.median(abs(planted.gamma(fits) - planted.gamma(true))) < 0.02
    assert_allclose(power(fits, 1000, 25), power(true, 1000, 25), rtol=0.015)


@pytest.mark.reference
def test_a_real_september(data):
    rows = pvfast.read_matrices(data / "matrices" / "hit05667_outdoor.csv")
    fit = fit_matrices(rows[pd.to_datetime(rows["date_time"]).dt.month == 9]).iloc[0]
    assert fit["gamma_pmp"] == pytest.approx(-0.347, abs=0.03)
    assert fit["i_mp"] * fit["v_mp"] == pytest.approx(206.7, rel=0.005)


def test_maxima_alone_do_not_determine_the_resistances(true, rng):
    true = true.tail(3)
    rows = planted.matrix(true, july(true, rng, 100)[0], rng)
    assert not fit_matrices(rows)["message"].str.contains("R_sh_ref").any()
    logged = fit_matrices(rows.drop(columns=["i_sc", "v_oc"]), datasheets=true)
    assert logged["message"].str.contains("do not determine R_s, R_sh_ref or the ideality").all()


def test_a_loggers_offsets_in_dim_rows(true, rng):
    true = true.tail(1)
    irradiance = np.append(rng.uniform(10, 190, 50), rng.uniform(200, 1000, 60))
    rows = planted.conditions(true, np.column_stack([irradiance, rng.normal(10 + 0.03 * irradiance, 6)]))
    log = planted.matrix(true, rows, rng).drop(columns=["i_sc", "v_oc"])
    log["i_mp"] -= 0.05
    whole, bright = (fit_matrices(part, "extended", true) for part in (log, log.tail(60)))
    assert (whole["left_out"].item(), whole["i_mp"].item()) == (50, bright["i_mp"].item())


def test_a_failed_row_has_no_values(true, rng):
    true = true.tail(2)
    rows = planted.matrix(true, planted.conditions(true, MATRIX), rng)
    rows.loc[rows["module"] == true.index[0], "irradiance"] = np.nan
    fits = fit_matrices(rows, datasheets=true)[
        ["i_sc", "v_oc", "i_mp", "v_mp", "alpha_sc", "beta_voc", "gamma_pmp"]
    ]
    assert fits.isna().mean(axis=1).tolist() == [1, 0]


@pytest.mark.parametrize(("bad", "status"), [(1, "ok"), (8, "ok"), (30, "suspect")])
def test_a_few_impossible_rows_among_hundreds(true, rng, bad, status):
    rows = planted.matrix(true.tail(1), july(true.tail(1), rng, 200)[0], rng)
    rows.loc[: bad - 1, "v_mp"] *= 2
    fit = fit_matrices(rows).iloc[0]
    assert (fit["status"], fit["left_out"], fit["message"].count("row ")) == (status, bad, 1)


def test_the_sensors_high_readings_set_the_scale(true, rng):
    true = true.tail(3)
    rows = july(true, rng, 80)[0]
    stated = rows.assign(irradiance=rows["irradiance"] * np.where(rows["irradiance"] < 650, 1.3, 1))
    fits = fit_matrices(planted.matrix(true, rows, rng, stated=stated), irradiance_from="i_sc")
    assert_allclose(power(fits, 1000, 25), power(true, 1000, 25), rtol=0.02)


def test_outliers_among_logged_powers(true, rng):
    true = true.tail(1)
    rows = planted.matrix(true, july(true, rng, 100)[0], rng)
    rows["p_mp"] = rows["i_mp"] * rows["v_mp"] * np.where(rows.index % 25, 1, 0.85)
    assert fit_matrices(rows[["irradiance", "temp_cell", "p_mp"]], datasheets=true)["left_out"].item() == 4


def test_standard_errors_do_not_depend_on_the_scale_of_the_current(true, rng):
    true = true.tail(3)
    curves = planted.curves(true, planted.conditions(true, MATRIX[:9]), rng)
    large, small = fit_families(curves), fit_families(curves.assign(i=curves["i"] / 2**20))
    assert_allclose(small["gamma_pmp_stderr"], large["gamma_pmp_stderr"], rtol=0.01)
    assert_allclose(2**20 * small["p_mp_stderr"], large["p_mp_stderr"], rtol=0.01)
