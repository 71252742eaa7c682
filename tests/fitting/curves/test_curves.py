import datetime

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import pvfast
from pvfast import fit_curves
from pvfast.kernels.measurements import slopes
from pvfast.prediction.solving import FIVE as NAMES
from pvfast.runtime import batch
from tests.helpers import FIVE, THERMAL, precise_curves, spread


def curve(five=FIVE, points=50, span=(0, 1), noise=0.0, **terms):
    v = np.linspace(*span, points) * pvfast.v_from_i(0, *five, **terms)
    return pd.DataFrame(
        {
            "v": v,
            "i": pvfast.i_from_v(v, *five, **terms) + np.random.default_rng(points).normal(0, noise, points),
        }
    )


def scipy_rmse(points, start):
    def residual(x):
        return pvlib.pvsystem.i_from_v(points["v"], x[0], np.exp(x[1]), x[2], 1 / x[3], x[4]) - points["i"]

    x = [start[0], np.log(start[1]), start[2], 1 / start[3], start[4]]
    bounds = ([0, -80, 0, 1e-9, 0.01], np.inf)
    return np.sqrt(np.mean(least_squares(residual, x, bounds=bounds, x_scale="jac").fun ** 2))


@given(
    spread(1e-3, 100),
    spread(0.5, 1500),
    st.floats(9, 35),
    st.floats(0.002, 0.25),
    st.floats(0.003, 0.3),
    st.randoms(),
)
def test_a_curve_is_fitted_back_in_any_order(current, voltage, steepness, drop, leak, random):
    five = (
        current,
        current * np.exp(-steepness),
        drop * voltage / current,
        voltage / current / leak,
        voltage / steepness,
    )
    points = curve(five, 40)
    fit = fit_curves(points)
    assert fit["status"].item() == "ok"
    assert_allclose(fit[list(NAMES)].iloc[0], five, rtol=1e-6)
    pd.testing.assert_frame_equal(
        fit_curves(points.iloc[random.sample(range(40), 40)]), fit, check_exact=True
    )


@pytest.mark.parametrize("span", [(0.3, 1), (0, 0.9), (-0.5, 1.3)])
@pytest.mark.parametrize("objective", ["current", "implicit"])
def test_curves_that_stop_short_or_run_past(span, objective):
    points = curve(span=span)
    points = pd.concat(
        [points, points.head(5), pd.DataFrame({"v": [np.nan, 3, np.inf], "i": [1, np.nan, 1]})]
    )
    fit = fit_curves(points, objective=objective).iloc[0]
    assert_allclose(fit[list(NAMES)].astype(float), FIVE, rtol=1e-6)
    true = pvfast.singlediode(*FIVE)
    expected = [
        np.nan if span[0] > 0 else true["i_sc"],
        np.nan if span[1] < 1 else true["v_oc"],
        true["p_mp"],
    ]
    assert_allclose(fit[["i_sc", "v_oc", "p_mp"]].astype(float), expected, rtol=0.006)


def test_errors_are_as_defined():
    points = curve(noise=0.02).assign(cells_in_series=60, temp_cell=25)
    fit = fit_curves(points).iloc[0]
    residual = pvlib.pvsystem.i_from_v(points["v"], *fit[list(NAMES)]) - points["i"]
    assert fit["rmse"] == pytest.approx(np.sqrt(np.mean(residual**2)), rel=1e-9)
    assert fit["are"] == pytest.approx(
        100 * abs(residual / points["i"])[abs(points["i"]) > 0.08].mean(), rel=1e-9
    )
    assert fit["rmse"] <= scipy_rmse(points, FIVE) * (1 + 1e-8)
    assert fit["ideality"] == pytest.approx(fit["nNsVth"] / 60 / THERMAL)


def test_standard_errors_match_the_scatter(rng):
    clean = curve(points=100)
    copies = pd.concat([clean.assign(curve=k, i=clean["i"] + rng.normal(0, 0.005, 100)) for k in range(300)])
    fits = fit_curves(copies)
    for name in NAMES:
        assert 0.65 < fits[f"{name}_stderr"].median() / fits[name].std() < 1.3


def test_bounds():
    points = curve(noise=0.01).assign(cells_in_series=60, temp_cell=25)
    fit = fit_curves(points, bounds={"resistance_shunt": (None, 200), "ideality": (1.3, 1.3)}).iloc[0]
    assert_allclose(fit[["resistance_shunt", "ideality"]].astype(float), [200, 1.3])
    assert fit["rmse"] > fit_curves(points)["rmse"].item()
    for bounds, cause in (
        ({"n": (1, 2)}, "cannot be bounded"),
        ({"nNsVth": (2, 1)}, "no physical"),
        ({"nNsVth": 1}, "low, high"),
    ):
        with pytest.raises(ValueError, match=cause):
            fit_curves(points, bounds=bounds)


@pytest.mark.parametrize("known", [{}, {"cells_in_series": 60, "temp_cell": 25}])
@pytest.mark.parametrize("second", [3e-7, 3e-6, 3e-5])
def test_two_diodes_are_fitted_back(second, known):
    five, terms = (
        (8.0, 1e-10, 0.3, 300.0, 1.05 * 60 * THERMAL),
        {"saturation_current_2": second, "nNsVth_2": 1.9 * 60 * THERMAL},
    )
    points = curve(five, 80, **terms).assign(**known)
    fit = fit_curves(points, 2).iloc[0]
    if known:
        assert_allclose(fit[[*NAMES, *terms]].astype(float), [*five, *terms.values()], rtol=1e-4)
    assert fit["rmse"] < (1e-9 if known else 0.5 * fit_curves(points)["rmse"].item())


def test_one_large_curve_is_shared_among_threads(threads):
    points, results = curve(points=100_000, noise=0.01), []
    for count in (1, 3):
        threads(count)
        results.append(fit_curves(points))
    pd.testing.assert_frame_equal(*results, check_exact=True)
    assert_allclose(results[0][list(NAMES)].iloc[0], FIVE, rtol=0.03)


@pytest.mark.parametrize("options", [{}, {"diodes": 2}, {"method": "slopes"}])
def test_bad_curves_fail_alone_with_the_reason(options, rng):
    good, v = curve(noise=0.01), np.linspace(0, 40, 50)
    bad = {
        "power": pd.DataFrame({"v": v, "i": pvfast.i_from_v(v, 0, *FIVE[1:])}),
        "few points": good.head(3),
        "no point": pd.DataFrame({"v": v, "i": 0.0}),
        "voltages": good * 0,
        "too few": good * np.nan,
    }
    noises = [pd.DataFrame({"v": v, "i": rng.normal(mean, 0.01, 50)}) for mean in (0, 0, 0, 0.005, 0.02)]
    parts = [good, *bad.values(), *noises, good]
    table = pd.concat([part.assign(curve=k) for k, part in enumerate(parts)]).assign(
        cells_in_series=70, temp_cell=25
    )
    fits = fit_curves(table, **options)
    assert fits["status"].tolist() == ["ok", *["failed"] * 10, "ok"]
    assert all(word in message for word, message in zip(bad, fits["message"][1:], strict=False))
    assert fits["photocurrent"][1:-1].isna().all()
    assert fits["rmse"].iloc[-1] == fit_curves(table[table["curve"] == 0], **options)["rmse"].item()


def test_a_step_is_suspect(fitted):
    shaded = pvfast.solve_array(fitted.iloc[0], [[[1000], [850]]], 25, points=60)
    fit = fit_curves({"v": shaded["v"].values, "i": shaded["i"].values}).iloc[0]
    assert (fit["status"], "step" in fit["message"]) == ("suspect", True)


def test_curves_are_told_apart_by_module_too():
    table = pd.concat(
        [
            curve((irradiance, *FIVE[1:])).assign(module=name, curve="stc")
            for name, irradiance in (("b", 8), ("a", 4))
        ]
    )
    fits = fit_curves(table.sort_values("v"))
    assert fits.set_index("module")["photocurrent"].to_dict() == pytest.approx({"b": 8, "a": 4})
    assert fit_curves(table.head(0)).empty


def test_the_papers_slopes():
    irradiance, _, series, leak, met = batch.evaluate(
        slopes.FROM_SLOPES, [8.18666, -0.0082, 32.9, -2.1736, 54 * THERMAL, 0.0]
    )
    assert_allclose([irradiance, series, 1 / leak, met], [8.2059, 0.2855, 121.67, 1], rtol=2e-4)


def test_slopes_with_one_diode_and_two():
    five = (8.2, 4e-10, 0.28, 120.0, 54 * THERMAL)
    points = curve(five, 200).assign(cells_in_series=54, temp_cell=25)
    one, two = (fit_curves(points, diodes, "slopes").iloc[0] for diodes in (1, 2))
    assert_allclose(one[list(NAMES)].astype(float), five, rtol=0.12)
    assert (two["ideality_2"], two["saturation_current_2"]) == (pytest.approx(1.2), two["saturation_current"])
    v = points["v"][:180]
    second = two[["saturation_current_2", "nNsVth_2"]].to_dict()
    assert_allclose(
        pvfast.i_from_v(v, *one[list(NAMES)]), pvfast.i_from_v(v, *two[list(NAMES)], **second), rtol=0.005
    )
    with pytest.raises(ValueError, match="cells_in_series"):
        fit_curves(curve(), method="slopes")


@pytest.mark.reference
def test_the_literatures_optima(data):
    box = {"ideality": (1, 2), "saturation_current": (0, 1e-6)}
    for _, row in pd.read_csv(data / "curves" / "optima.csv").iterrows():
        points = pvfast.read_curves(data / "curves" / f"{row['set']}.csv").assign(
            **row[["cells_in_series", "temp_cell"]]
        )
        two = row["diodes"] == "two"
        bounds = box | {f"{name}_2": pair for name, pair in box.items()} if two else None
        fit = fit_curves(points, 1 + two, objective=row["objective"], bounds=bounds)
        assert fit["rmse"].item() == pytest.approx(row["rmse"], rel=1e-5)


def fit_case(data, case):
    table, curves = precise_curves(data, case)
    return table, fit_curves(
        pd.concat(pd.DataFrame({"curve": k, "v": c["v"], "i": c["i"]}) for k, c in enumerate(curves))
    )


@pytest.mark.reference
def test_precise_parameters_come_back(data):
    table, fits = fit_case(data, "case1")
    assert_allclose(fits[list(NAMES)], table, rtol=1e-6)


@pytest.mark.reference
def test_standard_errors_on_uneven_noise(data):
    fits = fit_case(data, "case3a")[1]
    # IL and Rsh also take up each copy's own offset and drift, which no single curve can show.
    for name in ("saturation_current", "resistance_series", "nNsVth"):
        assert 0.5 < fits[f"{name}_stderr"].median() / fits[name].std() < 2, name


@pytest.mark.reference
def test_outdoor_curves(data):
    curves = pvfast.read_curves(data / "curves" / "sandia_outdoor.csv.gz")
    fits = fit_curves(curves)
    assert (fits["status"] == "ok").mean() >= 0.99
    for name, fit in fits.iloc[::120].iterrows():
        assert fit["rmse"] <= 1.001 * scipy_rmse(
            curves[curves["curve"] == name], [fit["i_sc"], 1e-8, 0.25, 200, 1.05]
        )


def test_curves_named_by_python_dates_get_an_index_of_dates():
    v, i = pvfast.iv_curve(8.2, 4e-10, 0.33, 160, 1.39, points=20)
    names = pd.Series([datetime.datetime(2024, 6, 1)] * len(v), dtype=object)
    assert len(pvfast.fit_curves(pd.DataFrame({"curve": names, "v": v, "i": i})).loc["2024-06":]) == 1
