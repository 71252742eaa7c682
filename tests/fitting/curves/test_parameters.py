"""A curve is ok only if it determines its parameters, and a real device can have them."""

import numpy as np
import pandas as pd
import pytest

import pvfast
from pvfast import fit_curves
from tests import planted

MODULE = (9.0, 1e-10, 0.3, 400.0, 1.6)


def traced(five, rng, noise, count=20, last=1.0, **terms):
    v = np.tile(np.linspace(0, last * pvfast.v_from_i(0, *five, **terms), 60), count)
    i = pvfast.i_from_v(v, *five, **terms) + rng.normal(0, noise * five[0], len(v))
    return pd.DataFrame({"curve": np.repeat(np.arange(count), 60), "v": v, "i": i})


def test_noise_at_dawn(rng):
    fits = fit_curves(traced((0.002, 1e-6, 0.3, 1e5, 2.9), rng, 0.05))
    assert (fits["status"] != "ok").all()
    assert fits["message"].str.contains("do not determine").mean() > 0.9


def test_a_curve_that_stops_early(rng):
    fits = fit_curves(traced(MODULE, rng, 0.003, last=0.85))
    assert fits["message"].str.contains("stops well before Voc").all()
    wrong = abs(fits["nNsVth"] / MODULE[4] - 1) > 0.45
    assert (fits["status"][wrong] != "ok").all()


@pytest.mark.parametrize(("cells", "flagged"), [(60, False), (1500, True), (6, True)])
def test_an_impossible_ideality(rng, cells, flagged):
    fits = fit_curves(traced(MODULE, rng, 0.001, 1).assign(cells_in_series=cells, temp_cell=25)).iloc[0]
    assert (fits["status"] == "suspect") == ("no cell has an ideality" in fits["message"]) == flagged


def test_an_impossibly_sharp_knee(rng):
    fit = fit_curves(traced((9.0, 1e-60, 0.3, 400.0, 0.3), rng, 0.0001, 1)).iloc[0]
    assert (fit["status"], "times nNsVth" in fit["message"]) == ("suspect", True)


def test_two_diodes_on_a_bound(rng):
    curves = traced(MODULE, rng, 1e-5, 1, saturation_current_2=3e-3, nNsVth_2=6.0).assign(
        cells_in_series=60, temp_cell=25
    )
    assert "nNsVth_2 is set by its bound" in fit_curves(curves, 2)["message"].item()
    assert fit_curves(curves, 2, bounds={"ideality_2": (1, 5)})["message"].item() == ""


def test_a_smooth_misfit_of_one_cell_is_not_shade():
    v = np.linspace(0, 0.85, 40)
    i = 1e-3 * np.tanh((0.9 - v) / 0.45) - 1e-12 * np.expm1(v / 0.04)
    message = fit_curves({"v": v, "i": i})["message"].item()
    assert ("shade" in message, "misses" in message) == (False, True)


@pytest.mark.parametrize("noise", [0.0005, 0.003])
def test_clean_curves_are_not_flagged(rng, noise):
    true = planted.modules(500)
    fits = fit_curves(
        planted.curves(true, planted.conditions(true, [(200, 10), (900, 55)]), rng, noise, points=60)
    )
    assert (fits["message"] != "").mean() < 0.01


def test_a_misfit_that_the_user_imposed_is_not_blamed_on_the_curve(rng):
    curves = traced(MODULE, rng, 1e-4, 1).assign(cells_in_series=45, temp_cell=25)
    for options in ({"method": "slopes"}, {"bounds": {"nNsVth": (2.3, 3)}}):
        assert "shade" not in fit_curves(curves, **options)["message"].item()


def test_a_spike_is_kept_if_too_few_points_would_remain():
    v = np.linspace(0, 40, 12)
    i = pvfast.i_from_v(v, *MODULE) + 2 * (np.arange(12) == 3)
    assert "spike" not in fit_curves({"v": v, "i": i})["message"].item()


def test_comparing_methods_gives_the_rms_error(examples, rng):
    sheet = examples.head(1)
    curves = pvfast.sweep(pvfast.fit_datasheets(sheet, "extended"), 800, 40, 30).to_dataframe().reset_index()
    error = rng.normal(0, 0.05, 30)
    table = pvfast.compare_methods(sheet, curves.assign(i=curves["i"] + error)).xs("extended", level="method")
    assert table["rmse"].item() == pytest.approx(np.sqrt(np.mean(error**2)))
