"""Each shortcut in prediction, at a size that reaches it, against a slow and plain solution."""

import functools

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pvfast
from pvfast import solve_array
from tests import oracle
from tests.helpers import FIVE, pvlib_five
from tests.prediction.test_arrays import BREAKDOWN, CONSTANT
from tests.prediction.test_built_arrays import MODULES, brute_force, cell_parameters

seeds = st.integers(0, 2**32)
limit_shares = st.lists(st.none() | st.floats(0.02, 1.1), min_size=4, max_size=4)


@settings(max_examples=12)
@given(st.integers(6, 20), seeds, st.floats(0.01, 0.9), st.none() | st.floats(0, 1), limit_shares)
def test_many_uniformly_lit_strings_keep_to_their_limits(strings, seed, spread, blocking, shares):
    rng = np.random.default_rng(seed)
    placement = [rng.integers(3, size=rng.integers(2, 4)) for _ in range(strings - 1)] + [[0, 1, 2]]
    irradiance, cables = 1000 * rng.uniform(1 - spread, 1, (strings, 3, 1)), rng.uniform(0, 0.3, strings)
    options = {"placement": placement, "cable_resistance": cables, "blocking_voltage": blocking}
    free = solve_array(MODULES, irradiance, 30, points=12, **options)
    current_at = functools.partial(brute_force, placement, irradiance, cables, blocking)
    assert_allclose(free["i"], current_at(free["v"].to_numpy()), atol=1e-6)
    limits = oracle.limits_for(free, shares)
    limited = solve_array(MODULES, irradiance, 30, points=0, limits=limits, **options)
    assert limited["v_oc"].item() == pytest.approx(free["v_oc"].item(), rel=1e-9)
    oracle.assert_best_allowed(limited, limits, free.assign(v_oc=limited["v_oc"]), current_at, 1e-6)


@pytest.mark.parametrize(
    ("name", "key", "share"),
    [("v_min", "v_mp", 1.05), ("v_max", "v_mp", 0.5), ("i_max", "i_mp", 0.7), ("p_max", "p_mp", 0.7)],
)
def test_each_limit_alone_binds_many_strings(rng, name, key, share):
    irradiance = rng.uniform(800, 1000, (8, 10, 1))
    limit = share * solve_array(CONSTANT, irradiance, 30, points=0)[key].item()
    assert solve_array(CONSTANT, irradiance, 30, limits={name: limit})[key].item() == pytest.approx(limit)


@pytest.mark.parametrize("strings", [1, 6])
@settings(max_examples=3)
@given(seeds)
def test_no_point_of_a_curve_with_many_steps_beats_the_maximum(strings, seed):
    """Modules without a shunt give the sharpest steps, several of which fall in one interval of a search."""
    rng = np.random.default_rng(seed)
    module = pd.Series(CONSTANT).copy()
    module["R_sh_ref"], module["R_s"] = 1e5, 0.005
    irradiance = rng.uniform(50, 1000, (150, 1, 40, 1)) * rng.normal(1, 1e-4, (strings, 1, 1))
    result = solve_array(module, irradiance, 25, points=300)
    assert ((result["v"] * result["i"]).max("point") <= (1 + 1e-7) * result["p_mp"]).all()


@settings(max_examples=15)
@given(seeds, st.integers(8, 40), st.floats(0.05, 0.8))
def test_a_substring_of_many_unlike_cells(seed, cells, weakest):
    """Its brighter cells are summed by one Chebyshev series."""
    rng = np.random.default_rng(seed)
    module = MODULES.iloc[0].copy()
    module["cells_in_series"], module["a_ref"], module["bypass_diodes"] = 2 * cells, 0.055 * cells, 2
    irradiance = rng.uniform(900, 1000, 2 * cells)
    irradiance[rng.integers(2 * cells, size=2)] *= weakest
    result = solve_array(module, irradiance, 30, points=20)
    halves = np.array_split(cell_parameters(module, irradiance), 2, axis=1)
    voltages = [lambda i, half=half: pvfast.v_from_i(i, *half) for half in halves]
    current_at = functools.partial(oracle.string_currents, voltages, drops=[0.5, 0.5], cable=0, top=12.0)
    assert_allclose(result["i"], current_at(result["v"].to_numpy()), atol=1e-7)
    oracle.assert_best_allowed(result, {}, result, current_at, 1e-7)


@settings(max_examples=20)
@given(
    seeds, st.integers(2, 40), st.integers(2, 5), st.sampled_from([1, 3]), st.sampled_from([{}, BREAKDOWN])
)
def test_threads_that_share_one_case_change_no_bit(seed, points, count, cases, terms):
    irradiance = np.random.default_rng(seed).uniform(200, 1000, (cases, 2, 30, CONSTANT["cells_in_series"]))
    irradiance[1:2] = 0  # A dark case comes between lit ones.
    points += 400 * (cases - 1)  # Several cases are shared only if their curves are long.
    try:
        results = []
        for threads in (1, count):
            pvfast.set_num_threads(threads)
            results.append(solve_array(CONSTANT, irradiance, 25, points=points, cell_voltages=True, **terms))
    finally:
        pvfast.set_num_threads(None)
    assert results[0].identical(results[1])


@settings(max_examples=10)
@given(seeds, st.integers(2000, 9000), st.floats(0.3, 8), st.floats(0, 60))
def test_energy_from_a_reduced_weather_is_the_plain_sum(mixed, seed, hours, skew, temp_range):
    rng = np.random.default_rng(seed)
    weather = pd.DataFrame(
        {"irradiance": 1300 * rng.random(hours) ** skew, "temp_cell": 20 + temp_range * rng.random(hours)},
        pd.date_range("2024", periods=hours, freq="h"),
    )
    plain = pvfast.simulate(mixed, weather)["p_mp"].sum("time") / 1000
    assert_allclose(pvfast.energy(mixed, weather), plain, rtol=1e-8)


@settings(max_examples=25)
@given(seeds, st.integers(1, 900), st.floats(0, 1))
def test_limits_on_many_points_are_those_on_each_alone(seed, count, share):
    """The points at which a limit binds are packed together, unless most of them do."""
    rng = np.random.default_rng(seed)
    photocurrent, p_max = rng.uniform(4, 9, count), np.where(rng.random(count) < share, 100.0, 1e4)
    together = pvfast.max_power_point(photocurrent, *FIVE[1:], limits={"p_max": p_max})
    for k in rng.integers(count, size=8):
        alone = pvfast.max_power_point(photocurrent[k], *FIVE[1:], limits={"p_max": p_max[k]})
        assert alone == {name: values[k] for name, values in together.items()}


@settings(max_examples=15)
@given(seeds, st.integers(1, 80), st.integers(1, 40))
def test_modules_that_share_a_vector_are_each_pvlibs(mixed, seed, count, conditions):
    rng = np.random.default_rng(seed)
    modules, irradiance = mixed.iloc[rng.integers(5, size=count)], rng.uniform(50, 1200, conditions)
    found = pvfast.sweep(modules, irradiance, 45)["p_mp"].to_numpy()[..., 0]
    for name in set(modules.index):
        five = pvlib_five(mixed.loc[name], irradiance, np.full(conditions, 45.0))
        expected = np.ravel(pvlib.pvsystem.singlediode(*five, method="newton")["p_mp"])
        assert_allclose(found[modules.index == name] / expected, 1, rtol=1e-8)
