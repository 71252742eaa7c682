"""Row shade through weather, against maps that are built by hand and solved by `solve_array`."""

import tracemalloc

import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pvfast
from pvfast import cell_irradiance, simulate_array, solve_array
from pvfast.prediction import array_weather

KEY_POINTS = ["i_sc", "v_oc", "i_mp", "v_mp", "p_mp"]


@pytest.fixture(scope="module")
def module(cec):
    return pvfast.fit_datasheets(cec.loc[["Canadian Solar Inc. CS6K-300M"]], "extended").assign(
        bifaciality=0.7
    )


@pytest.fixture(scope="module")
def weather():
    rng = np.random.default_rng(1)
    columns = {
        "poa_direct": [0, 0, *rng.uniform(50, 800, 10)],
        "poa_diffuse": [0, 90, *rng.uniform(30, 200, 10)],
        "poa_back": [0, 10, *rng.uniform(0, 90, 10)],
        "shaded_fraction": [0, 1, 0, 1, 0.02, 0.5, *rng.random(6)],
        "temp_cell": rng.uniform(0, 60, 12),
    }
    return pd.DataFrame(columns, pd.date_range("2024-01-31 18:00", periods=12, freq="h"))


def by_hand(row, tier, tiers, orientation, branches, in_series=60, columns=6):
    """Return one module's cells in wiring order, by walking along the wiring."""
    values, length = [], in_series // columns
    for branch in range(branches):
        for column in range(columns):
            for along in range(length)[:: -1 if column % 2 else 1]:
                place, rows = (branches - 1 - branch) * length + along, branches * length
                place, rows = (column, columns) if orientation == "landscape" else (place, rows)
                shaded = np.clip(row.shaded_fraction * rows * tiers - (tier * rows + place), 0, 1)
                values.append(row.poa_diffuse + 0.7 * row.poa_back + row.poa_direct * (1 - shaded))
    return values


def whole_map(weather, strings, length, tiers, *layout):
    return np.array(
        [
            [[by_hand(row, k % tiers, tiers, *layout)] * length for k in range(strings)]
            for row in weather.itertuples()
        ]
    )


@pytest.mark.parametrize("orientation", ["portrait", "landscape"])
@pytest.mark.parametrize("branches", [1, 2, 3])
@pytest.mark.parametrize(("tiers", "strings"), [(1, 2), (2, 4), (3, 7), (3, 2)])
def test_against_maps_built_by_hand(module, weather, orientation, branches, tiers, strings):
    module, layout = module.assign(branches=branches), {"tiers": tiers, "orientation": orientation}
    wiring = {"limits": {"v_min": 90, "i_max": 6 * strings}}
    wiring |= {"cable_resistance": 0.4, "blocking_voltage": 0.7} if orientation == "landscape" else {}
    irradiance = whole_map(weather, strings, 4, tiers, orientation, branches)
    expected = solve_array(module, irradiance, weather["temp_cell"].to_numpy()[:, None, None, None], **wiring)
    result = simulate_array(module, weather, 4, strings, **layout, **wiring)
    for name in (*KEY_POINTS, "mismatch_loss", "limit_loss", "efficiency"):
        assert_allclose(result[name], expected[name], rtol=1e-6, atol=1e-9, err_msg=name)
    unshaded, mean = (
        weather.eval("poa_direct + poa_diffuse + 0.7 * poa_back"),
        irradiance.mean(axis=(1, 2, 3)),
    )
    assert_allclose(result["shade_loss"][1:], 1 - (mean / unshaded)[1:], atol=1e-12)
    assert result.attrs["shade_loss"] == pytest.approx(1 - mean.sum() / unshaded.sum())
    assert result.attrs["energy"] == pytest.approx(expected["p_mp"].sum().item() / 1000)
    parts = (weather[name] for name in ("poa_direct", "poa_diffuse", "shaded_fraction"))
    cells = cell_irradiance(module, *parts, poa_back=weather["poa_back"], **layout)
    assert_allclose(cells[:, :strings], irradiance[:, :tiers, :1])
    assert cells.indexes["time"].equals(weather.index)


def test_the_yearly_losses_follow_one_another(module, weather):
    result = simulate_array(module, weather, 4, 2, tiers=2, limits={"p_max": 900})
    free = simulate_array(module, weather, 4, 2, tiers=2)
    ideal = (free["p_mp"] / (1 - free["mismatch_loss"])).sum()
    assert result.attrs["limit_loss"] == pytest.approx(1 - result["p_mp"].sum() / free["p_mp"].sum())
    assert result.attrs["mismatch_loss"] == pytest.approx(1 - free["p_mp"].sum() / ideal)
    assert (free.attrs["limit_loss"], result["p_mp"].max()) == (0, pytest.approx(900))


def test_a_thin_films_long_cells(cec):
    module = pvfast.fit_datasheets(cec.loc[["First Solar_ Inc. FS-4115-3"]], "extended")
    portrait, landscape = (
        cell_irradiance(module, 800, 100, 0.1, orientation=x) for x in ("portrait", "landscape")
    )
    assert_allclose(portrait, 820)
    assert (landscape.min(), landscape.max(), landscape.mean()) == (100, 900, pytest.approx(820))


def test_a_little_shade_costs_a_half_cut_module_much(module):
    module = module.assign(branches=2)
    clear, shaded = (
        solve_array(module, cell_irradiance(module, 850, 150, f), 45)["p_mp"].item() for f in (0, 0.05)
    )
    assert 0.35 < 1 - shaded / clear < 0.45


def test_mild_mismatch_is_near_delines_estimate(module):
    irradiance = cell_irradiance(module, 50, 950, 0.3)  # His fit is for the gentle gradients on the rear.
    rmad = abs(irradiance.ravel()[:, None] - irradiance.ravel()).mean() / irradiance.mean()
    theirs = pvlib.bifacial.power_mismatch_deline(rmad)
    assert 0.5 < solve_array(module, irradiance, 25)["mismatch_loss"].item() / theirs < 2


def test_cell_columns(module):
    assert (
        cell_irradiance(module.assign(cell_columns=4), 1, 0, 0.25, orientation="landscape") == 0
    ).sum() == 15
    assert (cell_irradiance(module.assign(cells_in_series=32), 1, 0, 1 / 8) == 0).sum() == 4
    with pytest.raises(ValueError, match="cell_columns"):
        cell_irradiance(module.assign(cell_columns=7), 1, 0)


@pytest.mark.parametrize("optimiser", [{}, {"efficiency": 0.97, "v_min": 15, "i_max": 6, "p_max": 170}])
def test_each_module_at_its_own_best_point(module, weather, optimiser):
    irradiance, temp_cell = whole_map(weather, 3, 2, 2, "landscape", 1), weather["temp_cell"].to_numpy()
    limits = {name: value for name, value in optimiser.items() if name != "efficiency"}
    alone = solve_array(
        module, irradiance[..., None, None, :], temp_cell.reshape(-1, 1, 1, 1, 1, 1), limits=limits
    )
    expected = optimiser.get("efficiency", 1) * alone["p_mp"].to_numpy().sum(axis=(1, 2))
    found = solve_array(module, irradiance, temp_cell[:, None, None, None], module_mppt=optimiser)
    assert_allclose(found["p_mp"], expected)
    layout = {"tiers": 2, "orientation": "landscape"}
    result = simulate_array(module, weather, 2, 3, module_mppt=optimiser, limits={"p_max": 800}, **layout)
    assert_allclose(result["p_mp"], np.minimum(expected, 800), rtol=1e-6)
    assert_allclose(result["i_mp"] * result["v_mp"], result["p_mp"])
    assert_allclose(result["mismatch_loss"], found["mismatch_loss"], atol=1e-7)
    if not optimiser:
        assert (expected >= simulate_array(module, weather, 2, 3, **layout)["p_mp"] * (1 - 1e-9)).all()


def test_optimisers_on_different_modules(fitted, rng):
    placement, irradiance = [[0, 1, 3], [2, 0]], rng.uniform(100, 1000, (2, 3, 72))
    result = solve_array(fitted, irradiance, 30, placement=placement, module_mppt={}, cell_voltages=True)
    alone = [
        solve_array(
            fitted.iloc[row], irradiance[s, m, : fitted["cells_in_series"].iloc[row]], 30, cell_voltages=True
        )
        for s, string in enumerate(placement)
        for m, row in enumerate(string)
    ]
    assert result["p_mp"] == pytest.approx(sum(one["p_mp"].item() for one in alone))
    assert_allclose(result["cell_voltage"][1, 0, :36], alone[3]["cell_voltage"][0, 0])
    assert result["cell_voltage"][1, 2].isnull().all()


def test_any_map_and_any_chunks(module, weather, monkeypatch):
    limits = {"p_max": pd.Series(np.linspace(300, 2000, 12), weather.index)}
    expected = simulate_array(module, weather, 4, 2, tiers=2, limits=limits)
    monkeypatch.setattr(array_weather, "CHUNK_CONDITIONS", 1)
    pd.testing.assert_frame_equal(simulate_array(module, weather, 4, 2, tiers=2, limits=limits), expected)
    cells = cell_irradiance(
        module,
        *(weather[x] for x in ("poa_direct", "poa_diffuse", "shaded_fraction")),
        poa_back=weather["poa_back"],
        tiers=2,
    )
    result = simulate_array(
        module,
        xr.Dataset({"irradiance": cells, "temp_cell": ("time", weather["temp_cell"].to_numpy())}),
        4,
        limits=limits,
    )
    assert_allclose(result["p_mp"], expected["p_mp"], rtol=1e-6)
    assert result.attrs["energy"] == pytest.approx(expected.attrs["energy"])


def test_memory_does_not_grow_with_the_plant(module, weather):
    small = simulate_array(module, weather, 28, 2, tiers=2)
    tracemalloc.start()
    large = simulate_array(module, weather, 28, 2_000_000, tiers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6  # Less than a byte for each string.
    assert_allclose(large["p_mp"], 1e6 * small["p_mp"])


def test_missing_rows_and_plain_weather(module, weather):
    with pytest.warns(UserWarning, match="1 rows with missing"):
        result = simulate_array(
            module, weather.assign(temp_cell=weather["temp_cell"].mask(np.arange(12) == 5)), 4
        )
    assert result.iloc[5][[*KEY_POINTS, "energy"]].isna().all()
    assert result.attrs["energy"] == pytest.approx(result["energy"].sum())
    plain = pd.DataFrame({"irradiance": weather["poa_direct"], "temp_air": 12.0})
    assert simulate_array(module, plain, 5, 3).attrs["energy"] == pytest.approx(
        15 * pvfast.energy(module, plain).item()
    )


def test_careless_input(module, weather):
    for options, word in (
        ({"weather": weather.assign(shaded_fraction=30)}, "from 0 to 1"),
        ({"weather": weather.drop(columns="poa_direct").assign(irradiance=500)}, "needs poa_direct"),
        ({"module": module.assign(bifaciality=7)}, "bifaciality"),
        ({"modules_in_series": 0}, "modules_in_series"),
        ({"orientation": "upright"}, "portrait"),
        ({"module_mppt": {"efficiency": 98}}, "fraction"),
        ({"module_mppt": {"eta": 1}}, "efficiency"),
        ({"module_mppt": {}, "limits": {"v_max": 600}}, "other than p_max"),
        ({"module_mppt": {}, "cable_resistance": 1}, "no cable"),
    ):
        with pytest.raises(ValueError, match=word):
            simulate_array(**{"module": module, "weather": weather, "modules_in_series": 4} | options)
    with pytest.warns(UserWarning, match="take 100% of the energy"):
        simulate_array(module, weather, 1, limits={"v_min": 400})


@pytest.mark.parametrize("chunks", [None, 2])
def test_rear_irradiance_counts_only_when_asked(fitted, weather, chunks):
    modules = fitted.assign(bifaciality=[0.7, np.nan, 0.9, 0.7])
    weather = weather.assign(irradiance=weather["poa_direct"] + weather["poa_diffuse"])
    each = [
        weather.assign(irradiance=weather["irradiance"] + b * weather["poa_back"]) for b in (0.7, 0, 0.9, 0.7)
    ]
    expected = np.vstack([pvfast.simulate(modules.iloc[k], one)["p_mp"] for k, one in enumerate(each)])
    assert_allclose(pvfast.simulate(modules, weather, bifacial=True, chunks=chunks)["p_mp"], expected)
    assert_allclose(pvfast.energy(modules, weather, bifacial=True), expected.sum(axis=1) / 1000)
    limited = pvfast.energy(modules, weather, bifacial=True, limits={"p_max": [90, 40, 20, 80]})
    assert_allclose(limited, np.minimum(expected.T, [90, 40, 20, 80]).sum(axis=0) / 1000)
    assert pvfast.energy(modules, weather).equals(pvfast.energy(fitted, weather.drop(columns="poa_back")))
    with pytest.raises(ValueError, match="poa_back"):
        pvfast.energy(modules, weather.drop(columns="poa_back"), bifacial=True)
