"""Faults of real single curves, planted in random modules."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast import fit_curves
from pvfast.prediction.solving import FIVE
from tests import planted

CELL = (0.0035, 2e-14, 20.0, 20000.0, 0.0435)
LARGE = (18, 6e-11, 0.15, 400, 1.85)


@pytest.fixture(scope="module")
def true():
    modules = planted.modules(150)
    return modules[modules["cells_in_series"] % 2 == 0]


@pytest.fixture
def clean(true, rng):
    return planted.curves(true, planted.conditions(true, [(900, 40)]), rng, 0.001, points=60)


def model_power(fits):
    return pvfast.max_power_point(*fits[list(FIVE)].to_numpy().T)["p_mp"]


@pytest.mark.parametrize(
    ("count", "dimmed", "irradiance"),
    [(20, 1, (0.3, 0.85)), (5, 1 / 3, (0.1, 0.9)), (3, 1 / 3, (0, 0.02)), (1, 1 / 3, (0, 0.9))],
)
def test_shade_is_suspect(true, rng, count, dimmed, irradiance):
    curves, loss = planted.strings(true, rng, dimmed, irradiance, count)
    assert (fit_curves(curves)["status"][loss > 0.02] == "suspect").mean() >= 0.9


@pytest.mark.parametrize("points", [20, 50, 200])
@pytest.mark.parametrize(("amperes", "volts"), [(0.0005, 0), (0.002, 0), (0.01, 0), (0.001, 0.001)])
def test_noise_alone_is_not_flagged(true, rng, points, amperes, volts):
    curves = planted.curves(
        true, planted.conditions(true, [(200, 15), (600, 40), (1000, 60)]), rng, amperes, points=points
    )
    curves["v"] += rng.normal(0, volts * curves.groupby(["module", "curve"])["v"].transform("max"))
    fits = fit_curves(curves)
    assert (fits["status"] != "ok").mean() <= 0.01
    assert fits["message"].str.contains("left out").mean() <= 0.01


@pytest.mark.parametrize("height", [0.03, 0.1, 0.5])
def test_a_spike_is_left_out(clean, rng, height):
    before = fit_curves(clean)
    rows = 60 * np.arange(len(before)) + rng.integers(0, 55, len(before))
    clean.loc[rows, "i"] += height * before["i_sc"].to_numpy() * rng.choice([-1, 1], len(rows))
    fits = fit_curves(clean)
    assert (fits["message"] == "1 spike is left out").mean() > 0.97
    trusted = fits["status"] == "ok"
    assert_allclose(model_power(fits)[trusted], model_power(before)[trusted], rtol=0.001)


def test_points_at_the_meters_limit_are_left_out():
    v = np.linspace(-0.1, 1.4, 76)
    fit = fit_curves(pd.DataFrame({"v": v, "i": np.maximum(pvfast.i_from_v(v, *CELL), -0.005)})).iloc[0]
    assert_allclose(fit[list(FIVE)].astype(float), CELL, rtol=1e-4)
    assert (fit["status"], "limit" in fit["message"]) == ("ok", True)


def test_noise_in_the_voltage(rng):
    curves = planted.on_a_capacitor(LARGE, 300, rng)
    fits = fit_curves(curves, objective="orthogonal")
    assert fits["nNsVth"].mean() == pytest.approx(1.85, rel=0.005)
    assert 0.6 < (abs(fits["nNsVth"] - 1.85) < fits["nNsVth_stderr"]).mean() < 0.8
    assert (fits["status"] == "ok").all()
    assert fit_curves(curves)["message"].str.contains("orthogonal").mean() > 0.97


@pytest.mark.parametrize("series", [20.0, 24.0])
def test_scans_that_differ_are_suspect(series):
    v = np.linspace(-0.1, 1.18, 65)
    there = pvfast.i_from_v(v, *CELL[:2], series, *CELL[3:])
    fit = fit_curves(
        pd.DataFrame({"v": [*v, *v[::-1]], "i": [*there, *pvfast.i_from_v(v[::-1], *CELL)]})
    ).iloc[0]
    assert (fit["status"] == "suspect") == ("split_scans" in fit["message"]) == (series != 20)


@pytest.mark.parametrize(("stop", "resume"), [(0.7, 2), (0.6, 0.95), (-1, 0.9)])
def test_a_maximum_that_was_not_traced(clean, stop, resume):
    place, whole = clean.index % 60 / 59, fit_curves(clean)["p_mp"].to_numpy()
    fits = fit_curves(clean[(place < stop) | (place > resume)])
    assert fits["p_mp"].isna().mean() > 0.95
    assert not (abs(fits["p_mp"] / whole - 1) > 0.02).any()
    assert (fits["status"][abs(model_power(fits) / whole - 1) > 0.02] != "ok").all()


def test_slopes_that_miss_the_points_are_flagged(clean):
    fits = fit_curves(clean, method="slopes")
    off = abs(model_power(fits) / fits["p_mp"] - 1) > 0.03
    assert off.any()
    assert (fits["status"][off] != "ok").all()


@pytest.mark.parametrize(("offset", "sign", "diodes"), [(0, 1, 1), (1e-7, 1, 1), (-1e-7, -1, 1), (0, 1, 2)])
def test_dark_curves(offset, sign, diodes, rng):
    v, five = np.linspace(-0.2, 1.2, 71), (0, 2e-12, 5, 2e7, 0.05)
    curve = pd.DataFrame({"v": v, "i": sign * pvfast.i_from_v(v, *five) * rng.normal(1, 0.001, 71) + offset})
    lit = fit_curves(curve).iloc[0]
    assert np.isnan(lit["v_oc"])
    assert (lit["status"], "dark=True" in lit["message"]) == ("failed", True)
    fit = fit_curves(curve, diodes, dark=True).iloc[0]
    assert_allclose(fit[list(FIVE)].astype(float), five, rtol=0.05 * diodes)
    assert fit[["i_sc", "v_oc", "p_mp"]].isna().all()


@pytest.mark.reference
def test_real_clean_curves_are_not_flagged(data):
    assert (
        fit_curves(pvfast.read_curves(data / "curves" / "sandia_outdoor.csv.gz"))["status"] != "ok"
    ).mean() <= 0.01
