import functools

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pvfast
from tests.helpers import FIVE, METHODS, devices
from tests.oracle import assert_best_allowed, limits_for

WIDE = {"v_min": 0, "v_max": 1e6, "i_max": 1e6, "p_max": 1e9}
fractions = st.lists(st.none() | st.floats(0.02, 1.3), min_size=4, max_size=4)


@given(devices, fractions, st.sampled_from(METHODS), st.booleans())
def test_no_allowed_point_is_better(five, shares, method, second):
    terms = (
        {"saturation_current_2": five[1], "nNsVth_2": 1.1 * five[4]}
        if second and method != "lambertw"
        else {}
    )
    free = pvfast.singlediode(*five, method=method, **terms)
    limits = limits_for(free, shares)
    found = pvfast.max_power_point(*five, method=method, limits=limits, **terms)
    assert_best_allowed(found, limits, free, lambda v: pvfast.i_from_v(v, *five, **terms), 1e-8)


def test_limits_that_do_not_bind_change_no_bit(cec, mixed, year, rng):
    five = [x * rng.uniform(0.5, 1.5, 5000) for x in FIVE]
    free = pvfast.max_power_point(*five)
    limited = pvfast.max_power_point(*five, limits=WIDE | {"p_max": np.median(free["p_mp"])})
    for name in free:
        assert_array_equal(*(x[name][free["p_mp"] < np.median(free["p_mp"])] for x in (free, limited)))
    for call in (
        functools.partial(pvfast.sweep, mixed, [0, 300, 900], [10, 60], 4),
        functools.partial(pvfast.simulate, mixed, year.head(99)),
        functools.partial(pvfast.solve_array, mixed.iloc[0], rng.uniform(100, 1000, (3, 2, 2, 54)), 30),
    ):
        assert call(limits=WIDE).drop_vars("limit_loss").equals(call())
        assert not call(limits=WIDE)["limit_loss"].any()
    assert_array_equal(pvfast.energy(mixed, year, limits=WIDE), pvfast.energy(mixed, year))


def test_sweep_energy_and_simulate_agree(mixed, year):
    limits = {
        "v_min": pd.Series(np.linspace(21, 26, len(mixed)), mixed.index)[::-1],
        "i_max": 6.5,
        "p_max": np.resize([150, 120], 8760),
    }
    result, free = pvfast.simulate(mixed, year, limits=limits), pvfast.simulate(mixed, year)
    assert_allclose(result["p_mp"], free["p_mp"] * (1 - result["limit_loss"]), atol=1e-10)
    assert (result["v_mp"].where(result["p_mp"] > 0).min("time") == np.linspace(21, 26, len(mixed))).any()
    assert (
        pvfast.simulate(mixed, year, limits=limits, chunks={"module": 2, "time": 5000})
        .compute()
        .equals(result)
    )
    energy = pvfast.energy(mixed, year, limits=limits)
    assert_allclose(energy, result["p_mp"].sum("time") / 1000, rtol=1e-12)
    assert_allclose(pd.Series(energy.attrs["limit_loss"]), 1 - energy / pvfast.energy(mixed, year), rtol=1e-6)
    grid = pvfast.sweep(mixed, [0, 1000], [0, 25, 90], limits={"v_min": 27, "p_max": [[[100]]] * len(mixed)})
    assert_allclose(grid["p_mp"].sel(irradiance=1000), [[100, 100, 0]] * len(mixed))
    assert grid["v_mp"].sel(temp_cell=90).equals(grid["v_oc"].sel(temp_cell=90))


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"v_min": 40, "v_max": 30}, "above v_max"),
        ({"vmin": 3}, "no limit"),
        ({"p_max": -1}, "at least 0"),
        ({"i_max": np.nan}, "at least 0"),
        (5, "must map"),
        ({"p_max": np.ones(7)}, "shape"),
    ],
)
def test_senseless_limits(fitted, year, limits, cause):
    for call in (
        functools.partial(pvfast.max_power_point, np.ones(3), *FIVE[1:]),
        functools.partial(pvfast.sweep, fitted, 1000, 25),
        functools.partial(pvfast.energy, fitted, year),
        functools.partial(pvfast.solve_array, fitted.iloc[0], 1000, 25),
    ):
        with pytest.raises(ValueError, match=cause):
            call(limits=limits)


def test_a_model_chain_and_the_commands_take_a_strings_figures(fitted, year, command):
    system = pvlib.pvsystem.PVSystem(
        module_parameters=fitted.iloc[0], modules_per_string=10, strings_per_inverter=2
    )
    system.arrays[0].temperature_model_parameters = {"a": -3.5, "b": -0.06, "deltaT": 3}
    model = pvfast.dc_model(limits={"p_max": 3000, "v_max": 280})
    chain = pvlib.modelchain.ModelChain(
        system,
        pvlib.location.Location(36, -80),
        dc_model=model,
        ac_model=lambda x: x,
        aoi_model="no_loss",
        spectral_model="no_loss",
    )
    weather = year.iloc[4000:4024].rename(
        columns={"irradiance": "effective_irradiance", "temp_air": "cell_temperature"}
    )
    dc = chain.run_model_from_effective_irradiance(weather * 1.2).results.dc
    one = pvfast.simulate(
        fitted.iloc[0],
        (weather * 1.2).rename(columns={"cell_temperature": "temp_cell"}),
        limits={"p_max": 150, "v_max": 28},
    )
    assert_allclose(dc["p_mp"], 20 * one["p_mp"].squeeze())
    assert one["limit_loss"].any()
    pvfast.write_modules(fitted, "m.csv")
    year.to_csv("w.csv", index_label="time")
    flags = "--p-max 3000 --v-min 240 --modules-in-series 10 --strings-in-parallel 2 -o e.csv"
    assert command("energy", "m.csv", "w.csv", *flags.split())[0] == 0
    expected = pvfast.energy(fitted, year, limits={"p_max": 150, "v_min": 24})
    assert_allclose(
        pd.read_csv("e.csv")[["energy", "limit_loss"]].T,
        [expected, list(expected.attrs["limit_loss"].values())],
    )


@pytest.mark.parametrize("share", [0.01, 0.5, 0.95])
def test_a_point_does_not_depend_on_how_many_others_bind(rng, share):
    irradiance = rng.uniform(1, 10, 777)
    free = pvfast.max_power_point(irradiance, 1e-10, 0.3, 300, 1.8)["p_mp"]
    caps = free * np.where(rng.random(777) < share, rng.random(777), 2)

    def solve(irradiance, cap):
        return list(pvfast.max_power_point(irradiance, 1e-10, 0.3, 300, 1.8, limits={"p_max": cap}).values())

    together = np.array(solve(irradiance, caps))
    assert (together[2] == np.minimum(free, caps)).all()
    assert ([solve(*one) for one in zip(irradiance, caps, strict=True)] == together.T).all()
