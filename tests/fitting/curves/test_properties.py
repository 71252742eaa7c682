"""What must hold for the fit of any curve."""

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pvfast
from pvfast import fit_curves
from pvfast.fitting import driver
from pvfast.prediction.solving import FIVE as NAMES
from pvfast.tables.groups import pieces_of
from tests.fitting.curves.test_curves import curve
from tests.helpers import FIVE, spread


@pytest.mark.parametrize(
    ("steepness", "series", "conductance"),
    [(44.55, 0.0468, 0.893), (27.73, 0.0339, 0.815), (43.14, 0.0267, 0.938)],
)
def test_a_heavily_shunted_curve_needs_further_starts(steepness, series, conductance):
    five = (1, np.exp(-steepness), series, 1 / conductance, 1 / steepness)
    assert_allclose(fit_curves(curve(five, 25, (0, 1.3)))[list(NAMES)].iloc[0], five, rtol=1e-6)


@settings(max_examples=30)
@given(spread(1e-9, 1e4), spread(1e-2, 1e2), st.sampled_from(["current", "implicit", "orthogonal"]))
def test_the_units_of_a_noisy_curve_do_not_matter(amperes, volts, objective):
    points = curve(noise=0.01)
    plain, scaled = (fit_curves(x, objective=objective).iloc[0] for x in (points, points * [volts, amperes]))
    for name, scale in zip(NAMES, (amperes, amperes, volts / amperes, volts / amperes, volts), strict=True):
        assert abs(scaled[name] / scale - plain[name]) < 0.01 * plain[f"{name}_stderr"]
        assert scaled[f"{name}_stderr"] / scale == pytest.approx(plain[f"{name}_stderr"], rel=0.01)
    assert (scaled["status"], scaled["message"]) == (plain["status"], plain["message"])


@settings(max_examples=10)
@given(st.integers(driver.LARGE, driver.LARGE + 9000), st.floats(0.001, 0.02))
def test_a_curve_that_is_split_among_threads_has_the_same_fit(count, noise):
    points = curve(points=count, noise=noise)
    split = fit_curves(points)
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(driver, "LARGE", 10**9)
        pd.testing.assert_frame_equal(split, fit_curves(points), rtol=1e-6)


@pytest.mark.parametrize("count", [9, 14, 40])
def test_standard_errors_are_the_sandwich_estimator_hc2(count):
    points = curve(points=count, noise=0.002)
    fit = fit_curves(points).iloc[0]
    best = fit[list(NAMES)].to_numpy(float)

    def current(five):
        return pvlib.pvsystem.i_from_v(points["v"].to_numpy(), *five)

    steps = 1e-5 * np.diag(best)
    jacobian = np.column_stack([(current(best + step) - current(best - step)) / 2e-5 for step in steps])
    influence = np.linalg.pinv(jacobian)
    leverage = np.diag(jacobian @ influence)
    variances = influence**2 @ ((current(best) - points["i"]) ** 2 / (1 - leverage))
    assert_allclose(fit[[f"{name}_stderr" for name in NAMES]].astype(float), best * variances**0.5, rtol=0.01)


@pytest.mark.parametrize(("share", "flagged"), [(0.017, False), (0.024, True)])
def test_an_rmse_over_two_percent_is_suspect(share, flagged):
    points = curve(points=200)
    points["i"] += (
        share
        * FIVE[0]
        * (-1.0) ** np.arange(200)
        * (points["v"] < 0.75 * pvfast.v_from_i(0, *FIVE))
        / 0.75**0.5
    )
    fit = fit_curves(points).iloc[0]
    assert fit["rmse"] == pytest.approx(share * FIVE[0], rel=0.02)
    assert (fit["status"] == "suspect", "RMSE" in fit["message"]) == (flagged, flagged)


@pytest.mark.parametrize("labels", ["numbers", "repeated by module", "interleaved"])
def test_a_table_fitted_in_pieces_gives_the_same_results(labels, monkeypatch, rng):
    v, i = pvfast.iv_curve(rng.uniform(2, 9, 40), 4e-10, 0.33, 160, 1.39, points=30)
    number = np.repeat(np.arange(40), 30)
    curves = pd.DataFrame({"curve": number, "v": v.ravel(), "i": i.ravel() + rng.normal(0, 0.01, i.size)})
    curves.loc[number == 7, "i"] = np.nan
    if labels == "repeated by module":
        curves = curves.assign(module=[f"m{k}" for k in number // 4], curve=number % 4)
    if labels == "interleaved":
        curves = curves.sort_values("v")
    assert len(pieces_of(curves, 200)) == (1 if labels == "interleaved" else 6)
    whole = pvfast.fit_curves(curves)
    monkeypatch.setattr("pvfast.fitting.curves.fit._FEWEST_ROWS", 10)
    monkeypatch.setattr("pvfast.fitting.curves.fit._MOST_ROWS", 200)
    pd.testing.assert_frame_equal(pvfast.fit_curves(curves), whole, check_exact=True)
