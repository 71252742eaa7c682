"""Unlike modules, other layouts, cables and blocking diodes, against brute force and ngspice."""

import functools
import signal
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pvfast
from pvfast import solve_array
from tests import oracle
from tests.helpers import pvlib_five
from tests.ngspice import needs_ngspice, simulate
from tests.prediction.test_arrays import CONSTANT, OPEN_IN_THE_DARK

MODULES = pd.DataFrame([CONSTANT, OPEN_IN_THE_DARK, OPEN_IN_THE_DARK]).assign(
    cells_in_series=[12, 10, 7],
    a_ref=[0.33, 0.3, 0.2],
    I_L_ref=[8.0, 7.0, 9.0],
    bypass_diodes=[3, 3, 0],
    area=[1, 2, 3],
)


def cell_parameters(row, irradiance, branches=1):
    count = row["cells_in_series"]
    scales = (1 / branches, 1 / branches, branches / count, branches / count, 1 / count)
    return np.array(
        [
            x * scale
            for x, scale in zip(
                pvlib_five(row, irradiance, np.full(irradiance.shape, 30.0)), scales, strict=True
            )
        ]
    )


def brute_force(placement, irradiance, cables, blocking, v):
    total = 0
    for string, cable, suns in zip(placement, cables, irradiance, strict=True):
        functions, drops = [], []
        for k, sun in zip(string, suns, strict=False):
            row = MODULES.iloc[k]
            five = cell_parameters(row, np.resize(sun, row["cells_in_series"]))
            for part in np.array_split(five, max(row["bypass_diodes"], 1), axis=1):
                functions.append(lambda i, part=part: pvfast.v_from_i(i, *part))
                drops.append(0.5 if row["bypass_diodes"] else np.inf)
        current = oracle.string_currents(functions, v + (blocking or 0), drops, cable, 12.0)
        total += current if blocking is None else np.maximum(current, 0)
    return total


@settings(max_examples=60)
@given(
    st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=3), min_size=1, max_size=3),
    st.integers(0, 2**32),
    st.booleans(),
    st.none() | st.floats(0, 1),
    st.lists(st.none() | st.floats(0.02, 1.1), min_size=4, max_size=4),
)
def test_random_arrays_against_brute_force(placement, seed, even, blocking, shares):
    rng = np.random.default_rng(seed)
    cells = 1 if even else MODULES["cells_in_series"].iloc[np.concatenate(placement)].max()
    shape = (len(placement), max(map(len, placement)), cells)
    irradiance, cables = (
        np.where(rng.random(shape) < 0.3, rng.uniform(50, 900, shape), 950.0),
        rng.choice([0, 0.3], shape[0]),
    )
    solve = functools.partial(
        solve_array,
        MODULES,
        irradiance,
        30,
        points=30,
        placement=placement,
        cable_resistance=cables,
        blocking_voltage=blocking,
    )
    free, current_at = solve(), functools.partial(brute_force, placement, irradiance, cables, blocking)
    assert_allclose(free["i"], current_at(free["v"].to_numpy()), atol=1e-7)
    oracle.assert_best_allowed(free, {}, free, current_at, 1e-7)
    limits = oracle.limits_for(free, shares)
    oracle.assert_best_allowed(solve(limits=limits), limits, free, current_at, 1e-6)


def netlist(table, placement, irradiance, cables, blocking):
    lines = []
    for s, string in enumerate(placement):
        node = "0"
        for m, k in enumerate(string):
            row = table.iloc[k]
            count, branches = row["cells_in_series"], row["branches"]
            five = cell_parameters(
                row, irradiance[s, m, : count * branches].reshape(branches, count), branches
            )
            for d, cells in enumerate(np.array_split(np.arange(count), row["bypass_diodes"])):
                top = f"n{s}_{m}_{d}"
                for b in range(branches):
                    ends = [node, *(f"{top}_{b}_{c}" for c in cells[:-1]), top]
                    for c, low, high in zip(cells, ends, ends[1:], strict=False):
                        photo, dark, series, shunt, thermal = five[:, b, c]
                        j, x = f"j{top}_{b}_{c}", f"V(j{top}_{b}_{c},{low})/{thermal}"
                        lines += [
                            f"B{j} {low} {j} I={photo}-{dark}*(exp(min({x},30))*(1+max({x}-30,0))-1)",
                            f"Rp{j} {j} {low} {shunt}",
                            f"Rs{j} {j} {high} {series}",
                        ]
                lines.append(f"Bd{top} {node} {top} I=1e6*max(V({node},{top})-0.5,0)")
                node = top
        lines.append(f"Rc{s} {node} c{s} {cables[s]}")
        lines.append(
            f"Rb{s} c{s} out 1e-7"
            if blocking is None
            else f"Bb{s} c{s} out I=1e6*max(V(c{s},out)-{blocking},0)"
        )
    return "\n".join(lines)


@needs_ngspice
@pytest.mark.parametrize("blocking", [None, 0.7])
@pytest.mark.parametrize("branches", [(1, 1, 1), (2, 3, 1), (3, 6, 4)])
def test_each_element_against_ngspice(tmp_path, rng, blocking, branches):
    table, placement, cables = (
        MODULES.assign(branches=branches, bypass_diodes=[3, 3, 2]),
        [[0, 1, 2], [1, 0]],
        [0.2, 0.05],
    )
    shape = (2, 3, (table["cells_in_series"] * np.array(branches)).max())
    irradiance = np.where(rng.random(shape) < 0.12, rng.uniform(100, 900, shape), 950.0)
    ours = solve_array(
        table,
        irradiance,
        30,
        points=1001,
        placement=placement,
        cable_resistance=cables,
        blocking_voltage=blocking,
        cell_voltages=True,
    )
    v, i = simulate(tmp_path, netlist(table, placement, irradiance, cables, blocking), ours["v_oc"].item())
    assert_allclose(ours["i"][: len(i)], i, atol=1e-4 * ours["i_sc"].item())
    assert (v * i).max() == pytest.approx(ours["p_mp"].item(), rel=1e-4)
    # Every branch of a module spans the same voltage, and the modules add up to the string's.
    across = [
        [
            np.nansum(
                ours["cell_voltage"][s, m]
                .to_numpy()[: table["cells_in_series"][k] * branches[k]]
                .reshape(branches[k], -1),
                axis=1,
            )
            for m, k in enumerate(string)
        ]
        for s, string in enumerate(placement)
    ]
    assert max(np.ptp(module) for string in across for module in string) < 1e-8
    assert -1e-8 < sum(module[0] for module in across[0]) - ours["v_mp"].item() - (blocking or 0) < 0.2 * 9
    assert ours["cell_voltage"][1, 2].isnull().all()


def test_a_row_gives_its_own_layout_unless_the_caller_does(rng):
    irradiance, row = rng.uniform(200, 1000, (1, 2, 24)), MODULES.head(1).assign(bypass_diodes=1, branches=2)
    plain = row.drop(columns=["bypass_diodes", "branches"])
    assert solve_array(row, irradiance, 25).equals(solve_array(plain, irradiance, 25, 1, half_cut=True))
    assert solve_array(row, irradiance, 25, 3).equals(solve_array(plain, irradiance, 25, branches=2))
    assert_allclose(
        *(solve_array(row, x, 25)["p_mp"] for x in (irradiance[..., :12], np.tile(irradiance[..., :12], 2)))
    )


def test_unlike_modules_in_uniform_irradiance(cec):
    modules = cec.iloc[::500]
    result = solve_array(modules, 800, 45, placement=np.arange(len(modules))[None])
    alone = pvfast.sweep(modules, 800, 45)
    assert result["v_oc"].item() == pytest.approx(alone["v_oc"].sum().item())
    assert result["p_mp"].item() == pytest.approx(
        (1 - result["mismatch_loss"].item()) * alone["p_mp"].sum().item()
    )
    assert result["efficiency"].item() == pytest.approx(result["p_mp"].item() / 800 / modules["area"].sum())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"placement": [[0, 3]]}, "position 3"),
        ({"placement": [[0, 0.5]]}, "position 0.5"),
        ({"placement": [[0, 1], [-1, -1]]}, "string 1 .* empty"),
        ({"placement": []}, "at least one"),
        ({}, "placement"),
        ({"placement": [[0]], "cable_resistance": [1, 2]}, "cable_resistance"),
        ({"placement": [[0]], "blocking_voltage": -0.7}, "blocking_voltage"),
        ({"placement": [[0]], "branches": 3, "half_cut": True}, "2 branches"),
        ({"placement": [[2]], "bypass_diodes": 8}, "7 cells"),
    ],
)
def test_senseless_arrays(options, cause):
    with pytest.raises(ValueError, match=cause):
        solve_array(MODULES, 1000, 25, **options)


def test_ctrl_c_is_heard_inside_a_case(rng):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread hears it")
    solve_array(CONSTANT, 500, 25)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):  # Uninterrupted, this takes many minutes.
        solve_array(CONSTANT, rng.uniform(100, 1000, (1, 3000, 72)), 25, points=100_000, branches=6)
    signal.signal(signal.SIGINT, before)


def test_weather_through_an_array(command, fitted, year, rng):
    pvfast.write_modules(fitted, "m.csv")
    weather, placement = year.iloc[4000:4048], [[0, 0, 3], [0, 3]]
    irradiance = weather[["irradiance"]].to_numpy() * rng.uniform(0.5, 1, (48, 5))
    pd.DataFrame(irradiance, weather.index, [f"M{k}" for k in range(8, 13)]).assign(temp_cell=40).to_csv(
        "wide.csv", index_label="time"
    )
    long = pd.read_csv("wide.csv").melt(["time", "temp_cell"], var_name="module", value_name="irradiance")
    long.sample(frac=1, random_state=0).to_csv("long.csv", index=False)
    pd.DataFrame([pd.Series(fitted.index[string]) for string in placement]).to_csv(
        "places.csv", header=False, index=False
    )
    expected = solve_array(
        fitted,
        np.pad(irradiance, ((0, 0), (0, 1))).reshape(48, 2, 3, 1),
        40,
        placement=placement,
        limits={"p_max": 400},
    )
    for name in ("wide.csv", "long.csv"):
        code, _, messages = command(
            "shade", "m.csv", name, "--placement", "places.csv", "--p-max", 400, "-o", "out.csv"
        )
        assert (
            code,
            f"Energy {expected['p_mp'].sum().item() / 1000:.6g} kWh. Mismatch loss" in messages,
        ) == (0, True), messages
        assert_allclose(pd.read_csv("out.csv")["p_mp"], expected["p_mp"])


@pytest.mark.parametrize("blocking", [None, 0.7])
@pytest.mark.parametrize("spread", [0.02, 0.8])
def test_many_evenly_lit_strings_against_brute_force(rng, blocking, spread):
    placement = [rng.integers(3, size=rng.integers(3, 5)) for _ in range(19)]
    irradiance, cables = 1000 * rng.uniform(1 - spread, 1, (19, 4, 1)), rng.uniform(0, 0.3, 19)
    result = solve_array(
        MODULES,
        irradiance,
        30,
        points=30,
        placement=placement,
        cable_resistance=cables,
        blocking_voltage=blocking,
    )
    current_at = functools.partial(brute_force, placement, irradiance, cables, blocking)
    assert_allclose(result["i"], current_at(result["v"].to_numpy()), atol=1e-6)
    oracle.assert_best_allowed(result, {}, result, current_at, 1e-7)


@pytest.mark.parametrize("titles", ["ABCDE", "ABCDEFGH", "EW"])
def test_a_lettered_module_is_not_taken_for_the_irradiance(command, fitted, rng, titles):
    pvfast.write_modules(fitted.head(1), "m.csv")
    irradiance = rng.uniform(500, 900, (3, len(titles)))
    pd.DataFrame(irradiance, pd.date_range("2024-06-01", periods=3, freq="h", name="time"), [*titles]).to_csv(
        "g.csv"
    )
    code, _, messages = command("shade", "m.csv", "g.csv", "-o", "out.csv")
    if titles == "EW":
        assert (code, "'W' may be a module" in messages) == (2, True)
    else:
        expected = solve_array(fitted.head(1), irradiance[:, None, :, None], 25)["p_mp"]
        assert_allclose(pd.read_csv("out.csv")["p_mp"], expected)


def test_a_log_and_a_placement_as_a_spreadsheet_saves_them(command, fitted):
    pvfast.write_modules(fitted, "m.csv")
    rows = ["time;M1;M2", "2024-06-13 10:00;1.100,5;500", "2024-06-13 11:00;650,25;x", "2024-06-13 12:00;1;2"]
    Path("g.csv").write_text("\n".join(rows))
    Path("p.csv").write_text("sep=;\n0;1\n")
    code, _, messages = command("shade", "m.csv", "g.csv", "--placement", "p.csv", "-o", "out.csv")
    assert (code, "'x' is not a number" in messages) == (0, True)
    expected = solve_array(fitted, [[[1100.5], [500]]], 25, placement=[[0, 1]])["p_mp"].item()
    assert_allclose(pd.read_csv("out.csv")["p_mp"][:2], [expected, np.nan])


def test_the_command_warms_the_cells_above_the_air(command, fitted, rng):
    module, irradiance = fitted.head(1), rng.uniform(300, 1000, (4, 2))
    pvfast.write_modules(module, "m.csv")
    times = pd.date_range("2024-06-01 10:00", periods=4, freq="h", name="time")
    pd.DataFrame(irradiance, times, ["M1", "M2"]).assign(temp_air=20).to_csv("log.csv")
    assert command("shade", "m.csv", "log.csv", "-o", "out.csv")[0] == 0
    temp_cell = 20 + (module["noct"].item() - 20) * irradiance / 800
    expected = solve_array(module, irradiance[:, None, :, None], temp_cell[:, None, :, None])
    assert_allclose(pd.read_csv("out.csv")["p_mp"], expected["p_mp"], rtol=1e-9)
