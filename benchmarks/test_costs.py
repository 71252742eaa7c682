"""What further work costs, beside the plainer call that it builds on."""

import functools

import numpy as np
import pandas as pd
import pytest

import pvfast
from benchmarks import report, workloads

pytestmark = pytest.mark.filterwarnings("ignore")
compare = functools.partial(report.compare, "costs")


@pytest.mark.parametrize("binding", ["never", "a voltage window", "clipping", "all four"])
def test_limits(binding):
    five = workloads.operating_points()[0]
    free = pvfast.max_power_point(*five)
    low, high = np.quantile(free["v_mp"], [0.05, 0.95])
    current, power = (np.quantile(free[name], 0.9) for name in ("i_mp", "p_mp"))
    limits = {
        "never": {"v_min": 0.1, "v_max": 1500, "i_max": 100, "p_max": 1e4},
        "a voltage window": {"v_min": low, "v_max": high},
        "clipping": {"p_max": power},
        "all four": {"v_min": low, "v_max": high, "i_max": current, "p_max": power},
    }[binding]
    share = np.mean(pvfast.max_power_point(*five, limits=limits)["p_mp"] < free["p_mp"])
    compare(
        f"`max_power_point`, {binding.replace('never', 'limits')}, binding at {share:.0%} of the points",
        lambda: pvfast.max_power_point(*five, limits=limits),
        "without limits",
        lambda: pvfast.max_power_point(*five),
        2,
        1.3,
        30,
    )


def test_longer_strings():
    module, irradiance = workloads.module_of_96(), np.random.default_rng(0).uniform(200, 1000, (10, 100, 96))
    compare(
        "`solve_array`, strings of 100 modules of unlike cells",
        lambda: pvfast.solve_array(module, irradiance, 25),
        "strings of 10",
        lambda: pvfast.solve_array(module, irradiance[:, :10], 25),
        12,
        10,
        9,
    )


def test_a_flash_list():
    modules, year = workloads.flash_list(), workloads.year()
    weather = pd.DataFrame({"irradiance": year["irradiance"], "temp_cell": year["temp_air"] + 20})
    irradiance, temp_cell = weather.to_numpy().T[:, :, None, None, None]
    compare(
        "`solve_array`, 10,000 unlike modules for 8,760 hours, with `points=0`",
        lambda: pvfast.solve_array(
            modules, irradiance, temp_cell, points=0, placement=np.arange(10_000).reshape(-1, 25)
        ),
        "`simulate` on them",
        lambda: [pvfast.simulate(modules.iloc[k : k + 1000], weather).sizes for k in range(0, 10_000, 1000)],
        20,
        5,
        1,
    )


def test_assessment():
    curves, module = workloads.noisy_curves(1_000_000), workloads.library().head(1)
    curves = curves.assign(irradiance=800.0, temp_cell=40.0)
    compare(
        "`assess_curves`, a million curves",
        lambda: pvfast.assess_curves(curves, module),
        "`fit_curves` on them",
        lambda: pvfast.fit_curves(curves),
        2,
        None,
        1,
    )


def test_conversion():
    compare(
        "`convert_modules`, the library to `pvsyst`",
        lambda: pvfast.convert_modules(workloads.library(), "pvsyst"),
        "its `extended` fit",
        lambda: pvfast.fit_datasheets(workloads.library(), "extended"),
        100,
        None,
        3,
    )


@pytest.mark.parametrize("branch", [0, -1])
def test_negative_lambert(branch):
    rng = np.random.default_rng(0)
    negative, positive = rng.uniform(-0.36, 0, workloads.POINTS), 10 ** rng.uniform(-5, 5, workloads.POINTS)
    compare(
        f"`lambertw` from -0.36 to 0, branch {branch}",
        lambda: pvfast.lambertw(negative, branch),
        "positive arguments",
        lambda: pvfast.lambertw(positive),
        1.5,
        1,
        50,
    )


def test_a_million_curves_in_memory():
    curves = workloads.noisy_curves(1_000_000)
    tenth = curves.iloc[: len(curves) // 10]
    compare(
        "`fit_curves`, a million curves",
        lambda: pvfast.fit_curves(curves),
        "ten calls on 100,000",
        lambda: [len(pvfast.fit_curves(tenth)) for _ in range(10)],
        1.15,
        1,
        5,
    )


def test_a_plant_of_rows():
    module, weather = workloads.module_of_96(), workloads.shaded_year()
    compare(
        "`simulate_array`, a year of row shade on 28,000 modules",
        lambda: pvfast.simulate_array(module, weather, 14, 2000, tiers=2),
        "56 modules",
        lambda: pvfast.simulate_array(module, weather, 14, 4, tiers=2),
        1.5,
        1.05,
        15,
    )
