"""The inputs that the benchmarks share. All are seeded."""

import functools
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

import pvfast

POINTS = 500_000
CEC_LAW = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]
REFERENCE = Path(os.environ.get("PVFAST_REFERENCE_DATA") or "no reference data")


def reference(name):
    if not REFERENCE.is_dir():
        pytest.skip("no reference data; PVFAST_REFERENCE_DATA names its folder")
    return REFERENCE / name


@functools.cache
def library():
    return pvfast.read_modules("cec")


@functools.lru_cache(2)
def operating_points(count=POINTS):
    """Random CEC modules at 20 to 1200 W/m² and -20 to 80 °C: the five, a voltage, and a current."""
    rng = np.random.default_rng(0)
    rows = rng.integers(len(library()), size=count)
    parameters = [library()[name].to_numpy()[rows] for name in CEC_LAW]
    five = pvfast.calcparams_cec(rng.uniform(20, 1200, count), rng.uniform(-20, 80, count), *parameters)
    return (
        five,
        rng.random(count) * pvfast.v_from_i(0, *five),
        rng.random(count) * pvfast.i_from_v(0, *five),
    )


def further_terms(name, five):
    return {
        "second diode": {"saturation_current_2": 1e3 * five[1], "nNsVth_2": 2 * five[4]},
        "recombination": {"d2mutau": 1.0, "NsVbi": 1.4 * pvfast.v_from_i(0, *five)},
        "breakdown": {"breakdown_factor": 2e-3, "breakdown_voltage": -15.0, "breakdown_exp": 3.28},
    }[name]


@functools.cache
def year():
    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    table = pvlib.iotools.read_tmy3(path, coerce_year=1990)[0]
    return pd.DataFrame({"irradiance": table["ghi"].astype(float), "temp_air": table["temp_air"]})


@functools.cache
def outdoor():
    return pvfast.read_curves(reference("curves/sandia_outdoor.csv.gz"))


def noisy_curves(count, points=56, first=0):
    """A curve table of `count` modules' curves, with noise of 0.1% of the photocurrent."""
    five = [np.resize(values, count) for values in operating_points(50_000)[0]]
    v, i = pvfast.iv_curve(*five, points)
    i = i + 1e-3 * five[0][:, None] * np.random.default_rng(first).standard_normal(i.shape)
    return pd.DataFrame(
        {"curve": np.repeat(np.arange(first, first + count), points), "v": v.ravel(), "i": i.ravel()}
    )


@functools.cache
def families():
    """1,000 modules in Villalva's law, and five noisy curves of 20 points for each."""
    modules = pvfast.fit_datasheets(library().iloc[::21].head(1000), "villalva")
    grid = pvfast.sweep(modules, [200, 400, 600, 800, 1000], 25, points=20)[["v", "i"]]
    curves = grid.to_dataframe().reset_index()
    noise = np.random.default_rng(0).normal(0, 0.01, len(curves))
    return modules, curves.assign(curve=curves["irradiance"], i=curves["i"] + noise)


def module_of_96():
    return library()[library()["cells_in_series"] == 96].iloc[5]


def two_level_hours(hours):
    """Ten strings of ten modules, with a random tenth of the cells in shade in each hour."""
    rng = np.random.default_rng(0)
    shade, sun = (rng.uniform(*limits, (hours, 1, 1, 1)) for limits in ((50, 300), (400, 1000)))
    return np.where(rng.random((hours, 10, 10, 96), np.float32) < 0.1, shade, sun)


def flash_list(count=10_000):
    """One product's modules, fitted, with a scatter of 1% in their currents and 0.5% in their voltages."""
    rng, sheet = np.random.default_rng(0), library().iloc[[5000] * count].reset_index(drop=True)
    current, voltage = rng.normal(1, 0.01, count), rng.normal(1, 0.005, count)
    scales = {"i_sc": current, "i_mp": current, "v_oc": voltage, "v_mp": voltage}
    return pvfast.fit_datasheets(sheet.assign(**{k: sheet[k] * x for k, x in scales.items()}), "extended")


@functools.cache
def shaded_year():
    """The year on rows that are close enough to shade each other."""
    return pvfast.site_weather(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV", tilt=25, gcr=0.6)
