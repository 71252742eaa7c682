"""The shapes, names and edge cases of predictions, and that each shortcut is really taken."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pvfast
from pvfast import solve_array
from pvfast.prediction import array_runs
from pvfast.tables.weather import steps


@pytest.mark.parametrize("strings", [6, 40])
def test_the_quick_kernel_finishes_its_cases(fitted, rng, monkeypatch, strings):
    irradiance = rng.uniform(700, 1000, (5, strings, 4, 1)) * np.array([1, 1, 0, 1, 1])[:, None, None, None]
    temp_cell, left = rng.uniform(20, 50, irradiance.shape), []
    monkeypatch.setattr(array_runs, "run", lambda cases, numbers, out: left.extend(numbers))
    quick = solve_array(fitted.head(1), irradiance, temp_cell, points=0, limits={"v_min": 1})
    monkeypatch.undo()
    assert left == []
    slow = solve_array(
        fitted.head(1), np.repeat(irradiance, 54, axis=-1), temp_cell, points=0, limits={"v_min": 1}
    )
    xr.testing.assert_allclose(quick, slow, rtol=1e-6)


def test_the_variables_and_their_axes(fitted):
    names = ["i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "fill_factor"]
    assert list(pvfast.sweep(fitted.drop(columns="area"), 800, 25)) == names
    assert list(pvfast.sweep(fitted, 800, 25)) == [*names, "efficiency"]
    for shape, dims in (((), ()), ((2,), ("case",)), ((2, 3), ("case_0", "case_1"))):
        assert solve_array(fitted.head(1), np.full((*shape, 1, 1, 1), 800), 25)["p_mp"].dims == dims


def test_an_infinite_bypass_voltage_is_no_diode(fitted):
    irradiance = np.array([[[1000], [200]]])
    none, infinite = (solve_array(fitted.head(1), irradiance, 25, *how) for how in ((0,), (3, np.inf)))
    xr.testing.assert_equal(none, infinite)
    assert none["p_mp"] < 0.7 * solve_array(fitted.head(1), irradiance, 25)["p_mp"]


def test_an_absurd_count_of_cells_is_refused(fitted):
    with pytest.raises(ValueError, match="needs branches"):
        solve_array(fitted.head(1).assign(branches=2e6), 800, 25)


def test_limits_are_aligned_by_their_labels(fitted):
    watts = xr.DataArray([40.0, 30, 20, 10], {"module": fitted.index[::-1].to_numpy(object)})
    by_irradiance = xr.DataArray([15.0, 25], dims="irradiance")
    for limit, expected in ((watts, [[10], [20], [30], [40]]), (by_irradiance, [15, 25])):
        found = pvfast.sweep(fitted, [1000, 1100], 25, limits={"p_max": limit})["p_mp"].squeeze()
        assert_allclose(found, np.broadcast_to(expected, (4, 2)))


@pytest.mark.parametrize(("minutes", "hours"), [([0, 30], 1), ([30, 0], 1), ([0, 30, 70], 1 + 2 / 3)])
def test_the_shortest_weather(fitted, minutes, hours):
    weather = pd.DataFrame(
        {"irradiance": 1000.0, "temp_cell": 25.0}, pd.Timestamp("2024") + pd.to_timedelta(minutes, "min")
    )
    assert_allclose(pvfast.energy(fitted, weather), hours * fitted["i_mp"] * fitted["v_mp"] / 1000)


def test_where_night_ends_and_missing_begins(fitted):
    assert_allclose(pvfast.sweep(fitted.head(1), [-50, -50.5], 25)["p_mp"].squeeze(), [0, np.nan])


def test_evenly_spaced_weather_has_no_gap():
    found = steps(pd.date_range("2024-01-01", periods=5, freq="15min"))
    assert (found.hours.tolist(), found.usual, found.gaps, found.gap_hours) == ([0.25] * 5, 0.25, 0, 0)


def test_a_map_of_another_shape_is_refused_with_both_shapes():
    times = pd.date_range("2024-06-01", periods=2, freq="h")
    irradiance = (("time", "string", "module"), np.full((2, 2, 3), 800.0))
    weather = xr.Dataset({"irradiance": irradiance, "temp_cell": ("time", [30.0, 30.0])}, {"time": times})
    module = pvfast.fit_datasheets(pvfast.read_modules("examples").head(1))
    with pytest.raises(ValueError, match=r"2 strings of 3 modules, and the array \(2, 5\)"):
        pvfast.simulate_array(module, weather, 5)
