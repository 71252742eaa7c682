"""Curves with planted faults, translated to STC and named in the message."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast import assess_curves
from tests import planted

FAULTS = {
    "none": {},
    "shunt": {"shunt": 0.15},
    "resistance": {"series": 0.06},
    "soiling": {"transmission": 0.7},
    "diode": {"working": 2 / 3},
    "all": {"shunt": 0.08, "series": 0.04, "transmission": 0.85, "working": 0.9},
}


@pytest.fixture(scope="module")
def true():
    return planted.modules(60, seed=3)


def faulty(true, irradiance, temp_cell, shunt=0.0, series=0.0, transmission=1.0, working=1.0):
    """Return the five parameters. The shunt takes a share of Imp, and the resistance one of Vmp, at STC."""
    rows = planted.conditions(true, [(transmission * irradiance, temp_cell)])
    photocurrent, I_o, R_s, R_sh, nNsVth = planted.five(true, rows)
    ohms = (true["v_mp"] / true["i_mp"]).to_numpy()
    return (
        photocurrent,
        I_o,
        working * R_s + series * ohms,
        1 / (1 / (working * R_sh) + shunt / ohms),
        working * nNsVth,
    )


def traced(true, rng, irradiance, temp_cell, noise=0.001, **fault):
    v, i = pvfast.iv_curve(*faulty(true, irradiance, temp_cell, **fault), 100)
    i = i + noise * i[:, :1] * rng.standard_normal(i.shape)
    points = {"module": np.repeat(true.index, 100), "curve": 0, "v": v.ravel(), "i": i.ravel()}
    return pd.DataFrame(points).assign(irradiance=irradiance, temp_cell=temp_cell)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("irradiance", "temp_cell"), [(150, 20), (250, 25), (400, 30), (600, 10), (900, 60)])
def test_the_power_at_stc(true, rng, fault, irradiance, temp_cell):
    table = assess_curves(traced(true, rng, irradiance, temp_cell, **FAULTS[fault]), true)
    right = pvfast.singlediode(*faulty(true, 1000, 25, **FAULTS[fault]))
    ok = (table["status"] == "ok").to_numpy()
    assert ok.mean() > 0.95 or irradiance < 400
    for name, tolerance in (("p_mp", 0.02), ("i_sc", 0.01), ("v_oc", 0.01)):
        assert_allclose(table[f"{name}_stc"][ok], right[name][ok], rtol=tolerance)


def test_a_wrong_model_at_low_irradiance_is_not_ok(true, rng):
    table = assess_curves(traced(true, rng, 220, 25), true.assign(R_sh_0=true["R_sh_ref"] / 3, R_sh_exp=2.0))
    wrong = abs(table["p_mp_stc"].to_numpy() / planted.power(true, 1000, 25) - 1) > 0.02
    assert wrong.any()
    assert (table["status"][wrong] != "ok").mean() > 0.9


def test_recombination_is_not_taken_for_a_shunt(fitted):
    module = fitted.head(1).assign(d2mutau=1.2, NsVbi=0.9 * 54)
    curve = pvfast.sweep(module, 400, 40, points=100).to_dataframe().reset_index()
    power = assess_curves(curve[["v", "i", "irradiance", "temp_cell"]], module)["p_mp_stc"]
    assert_allclose(power, planted.power(module, 1000, 25), rtol=0.01)


@pytest.mark.parametrize(
    ("fault", "named"), [("soiling", "Isc is 30% low"), ("shunt", "fill factor"), ("diode", "Voc")]
)
def test_only_the_planted_fault_is_named(true, rng, fault, named):
    messages = assess_curves(traced(true, rng, 500, 35, **FAULTS[fault]), true)["message"]
    assert messages.str.contains(named).mean() > 0.95
    assert messages.str.contains("bypass diode").mean() == (fault == "diode")


def test_a_curve_above_its_model(fitted, rng):
    row = assess_curves(traced(fitted.head(1), rng, 800, 40, transmission=1.14), fitted).iloc[0]
    assert (row["status"], "Isc is 14% high" in row["message"]) == ("suspect", True)


@pytest.fixture
def plant(fitted, rng):
    """200 strings of 26 modules, five of them faulty, with a thermometer that reads 2 K low."""
    faults = {17: {"working": 77 / 78}, 60: {"transmission": 0.9}, 99: {"series": 0.05}}
    faults |= {100: {"working": 77 / 78}, 150: {"shunt": 0.1}}
    parts = []
    for k in range(200):
        irradiance, temp_cell = rng.uniform(700, 1000), 40 + k / 20
        curve = traced(fitted.head(1), rng, irradiance, temp_cell, **faults.get(k, {}))
        parts.append(curve.assign(curve=f"s{k}", v=26 * curve["v"], temp_cell=rng.normal(temp_cell - 2, 0.4)))
    return pd.concat(parts).assign(modules_in_series=26), {f"s{k}" for k in faults}


def test_one_shorted_diode_among_like_strings(plant, fitted):
    messages = assess_curves(plant[0], fitted)["message"]
    assert set(messages.index[messages != ""]) == plant[1]
    assert messages[["s17", "s100"]].str.contains("shorted bypass diode").all()


def test_the_terminal_lists_the_worst_first(plant, fitted, command, monkeypatch):
    plant[0].to_csv("c.csv", index=False)
    pvfast.write_modules(fitted, "m.csv")
    monkeypatch.setattr("pvfast.cli.terminal.for_people", lambda: True)
    _, shown, messages = command("assess", "c.csv", "m.csv")
    names = [line.split()[0] for line in shown.splitlines() if line.startswith(" s")]
    assert set(names[:5]) == plant[1]
    assert "200 ok; 5 underperforming" in messages
