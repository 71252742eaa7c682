import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import pvfast
from pvfast import solve_array
from pvfast.kernels.mismatch.records import MOST_RECORDS
from tests import oracle
from tests.helpers import pvlib_five

SMALL = {
    "cells_in_series": 12,
    "alpha_sc": 0.003,
    "beta_voc": -0.025,
    "a_ref": 0.33,
    "I_L_ref": 8.0,
    "I_o_ref": 1e-9,
    "i_sc": 8.0,
    "v_oc": 7.5,
    "R_s": 0.06,
}
CONSTANT = pd.Series(SMALL | {"law": "villalva", "R_sh_ref": 60.0})
OPEN_IN_THE_DARK = pd.Series(SMALL | {"law": "desoto", "R_sh_ref": 60.0})
BREAKDOWN = {"breakdown_factor": 0.01, "breakdown_voltage": -1.2, "breakdown_exp": 3.28}


def brute_force(module, irradiance, temp_cell, diodes=3, half_cut=False, **terms):
    """Return the array's current as a function of voltage, by bisection on every cell."""
    halves, cells = 1 + half_cut, module["cells_in_series"]
    scales = (1 / halves, 1 / halves, halves / cells, halves / cells, 1 / cells)
    shape = (*irradiance.shape[:2], halves, max(diodes, 1), -1)
    five = [
        (x * scale)
        .reshape(shape)
        .swapaxes(2, 3)
        .reshape(len(irradiance), -1, halves, cells // max(diodes, 1))
        for x, scale in zip(
            pvlib_five(module, irradiance, np.broadcast_to(temp_cell, irradiance.shape)), scales, strict=True
        )
    ]
    return lambda v: oracle.array_current(
        lambda i: pvfast.v_from_i(i, *five, **terms), v, 0.5 if diodes else np.inf, 10.0
    )


@pytest.mark.parametrize("half_cut", [False, True])
def test_uniform_irradiance_is_the_module_scaled(mixed, half_cut):
    for _, row in mixed.iterrows():
        array = solve_array(row, np.full((3, 4, 1), 700), 40, half_cut=half_cut, points=50)
        alone = pvfast.sweep(row, 700, 40, points=50).squeeze()
        for name, scale in {
            "i_sc": 3,
            "v_oc": 4,
            "i_mp": 3,
            "v_mp": 4,
            "p_mp": 12,
            "v": 4,
            "i": 3,
            "efficiency": 1,
        }.items():
            assert_allclose(array[name], scale * alone[name], rtol=1e-9)
        assert array["mismatch_loss"] < 1e-9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "case", ["peaks", "dark cells", "no diodes", "backwards", "half-cut", "dark half-cut", "breakdown"]
)
def test_against_brute_force(case, seed):
    rng, half_cut = np.random.default_rng(seed), "half" in case
    shape = (2, 2, 24) if half_cut else (2, 3, 12)
    irradiance = np.where(rng.random(shape) < 0.15, rng.uniform(50, 900, shape), 950.0)
    if "dark" in case or case == "no diodes":
        irradiance[rng.random(shape) < 0.04] = 0
    if case == "backwards":
        irradiance[0] *= 0.001 * seed
    module = OPEN_IN_THE_DARK if "dark" in case else CONSTANT
    temp_cell, diodes, terms = (
        rng.uniform(10, 60, (2, 1, 1)),
        3 * (case != "no diodes"),
        BREAKDOWN if case == "breakdown" else {},
    )
    result = solve_array(
        module, irradiance, temp_cell, diodes, half_cut=half_cut, points=12, cell_voltages=True, **terms
    )
    current = brute_force(module, irradiance, temp_cell, diodes, half_cut, **terms)
    v = np.concatenate(
        [result["v"], [result["v_mp"]], np.linspace(0, result["v_oc"].item(), 40 if half_cut else 2000)]
    )
    i = current(v)
    assert_allclose(i[:13], np.append(result["i"], result["i_mp"]), atol=1e-7)
    assert (v * i).max() == pytest.approx(result["p_mp"].item(), rel=1e-7)
    assert_allclose(
        result["cell_voltage"].sum(["module", "cell"]) / (1 + half_cut), result["v_mp"], rtol=1e-9
    )
    assert (
        solve_array(module, irradiance, temp_cell, diodes, half_cut=half_cut, points=0, **terms)["p_mp"]
        == result["p_mp"]
    )


@pytest.mark.parametrize("terms", [{}, BREAKDOWN | {"breakdown_voltage": -5.5}])
def test_long_substrings_of_unlike_cells(cec, terms, rng):
    module, irradiance = cec[cec["cells_in_series"] == 96].iloc[0], rng.uniform(200, 1000, (2, 2, 96))
    result = solve_array(module, irradiance, 25, points=60, **terms)
    i = brute_force(module, irradiance, 25.0, **terms)(np.append(result["v"], result["v_mp"]))
    assert_allclose(i, np.append(result["i"], result["i_mp"]), atol=1e-9)
    assert (result["v"] * result["i"]).max() <= result["p_mp"]


def test_a_string_with_more_cells_in_breakdown_than_records(rng):
    module = CONSTANT.copy()
    module[["cells_in_series", "a_ref", "v_oc", "R_sh_ref"]] *= 4
    irradiance = rng.uniform(200, 1000, (1, MOST_RECORDS // 48 + 4, 48))
    result = solve_array(module, irradiance, 25, bypass_diodes=0, points=20, **BREAKDOWN)
    assert_allclose(
        brute_force(module, irradiance, 25.0, 0, **BREAKDOWN)(result["v"].values), result["i"], atol=1e-9
    )


def test_a_shaded_cell_is_the_hot_spot():
    irradiance = np.full((1, 2, 12), 1000.0)
    irradiance[0, 1, 6] = 100
    voltage = solve_array(CONSTANT, irradiance, 25, cell_voltages=True)["cell_voltage"].values
    assert np.flatnonzero(voltage < 0).tolist() == [18]
    assert voltage[0, 1, 4:8].sum() == pytest.approx(-0.5)


lights = arrays(float, (2, 2, 12), elements=st.sampled_from([0.0, 1000.0]) | st.floats(1, 1200))


@given(lights, st.integers(0, 47), st.floats(1, 500))
def test_more_irradiance_never_lowers_the_power(irradiance, cell, more):
    brighter = irradiance.copy()
    brighter.flat[cell] += more
    before, after = solve_array(CONSTANT, np.stack([irradiance, brighter]), 25, points=0)["p_mp"].values
    assert after >= before * (1 - 2e-7)


@given(lights, st.permutations(range(4)))
def test_order_within_a_substring_is_nothing(irradiance, order):
    shuffled = irradiance.reshape(-1, 4)[:, order].reshape(irradiance.shape)
    result = solve_array(OPEN_IN_THE_DARK, np.stack([irradiance, shuffled]), 25, points=0)
    assert_allclose(*result["p_mp"].values, rtol=1e-9)
    own = pvfast.max_power_point(*pvlib_five(OPEN_IN_THE_DARK, irradiance, 25.0))["p_mp"].sum() / 12
    assert (result["p_mp"] <= own * (1 + 1e-9)).all()
    assert_allclose(result["mismatch_loss"], 1 - result["p_mp"] / own if own else 0, atol=1e-9)


def test_cases_are_independent_and_labelled(threads, rng):
    irradiance = xr.DataArray(
        rng.uniform(0, 1000, (5, 8, 8, 12)), dims=("hour", "s", "m", "c"), coords={"hour": list("abcde")}
    )
    irradiance[1], irradiance[2, 0, 0, 0] = -1.0, np.nan
    temp_cell = xr.DataArray(np.arange(5) * 10.0, dims="hour")
    result = solve_array(CONSTANT, irradiance, temp_cell, points=20)
    assert (result.sel(hour="b").to_dataarray() == 0).all()
    assert result.sel(hour="c").to_dataarray().isnull().all()
    for count in (1, 2):
        threads(count)
        xr.testing.assert_identical(
            solve_array(CONSTANT, irradiance[4].values, 40, points=20), result.sel(hour="e", drop=True)
        )


def test_memory_does_not_grow_with_the_cases():
    irradiance = np.broadcast_to(np.linspace(100, 1000, 4000)[:, None, None, None], (4000, 10, 10, 12))
    solve_array(CONSTANT, irradiance[0], 25)
    tracemalloc.start()
    solve_array(CONSTANT, irradiance, 25, points=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6 * (1 + pvfast.get_num_threads())


@pytest.mark.parametrize(
    ("cells", "options", "cause"),
    [
        (10, {}, "expected 12"),
        (24, {}, "half-cut"),
        (12, {"half_cut": True}, "expected 24"),
        (12, {"bypass_diodes": 13}, "cannot be shared"),
        (12, {"bypass_voltage": -1}, "forward drop"),
    ],
)
def test_a_layout_that_does_not_fit(cells, options, cause):
    with pytest.raises(ValueError, match=cause):
        solve_array(CONSTANT, np.ones((1, 1, cells)), 25, **options)
