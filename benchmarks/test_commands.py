"""Whole commands and calls, each beside the least that its job could take."""

import functools
import shutil
import sys

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

import pvfast
from benchmarks import report, workloads
from benchmarks.processes import command, run

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="reads memory as Linux reports it"),
    pytest.mark.filterwarnings("ignore"),
]

SWEEP = """
import sys, numpy, pandas, numba, pvfast
irradiance, temperature = numpy.arange(10, 1101, 10), numpy.arange(0, {hottest} + 1, {step})
grid = pvfast.sweep(pvfast.read_modules("cec"), irradiance, temperature)
values = {{name: grid[name].values.ravel() for name in grid}}
"""
TO_PARQUET = """
import pyarrow, pyarrow.parquet
pyarrow.parquet.write_table(pyarrow.table(values), sys.argv[1], compression="none", use_dictionary=False)
"""
TO_FILES = "for name in values: values[name].tofile(sys.argv[1] + name)"


@pytest.fixture
def folder(tmp_path):
    yield tmp_path
    shutil.rmtree(tmp_path)


compare = functools.partial(report.compare, "commands")


def test_fit(folder):
    seconds = compare(
        "`pvfast fit cec -o fitted.csv`",
        lambda: command("fit", "cec", "-o", folder / "fitted.csv"),
        "importing pandas and numba",
        lambda: run("import pandas, numba"),
        2,
        1.3,
        9,
    )
    report.headline("`pvfast fit cec -o fitted.csv`, from start to exit", seconds)


def test_first_answer():
    compare(
        "a new process to its first `i_from_v`",
        lambda: run("import pvfast; pvfast.i_from_v(30.0, 8.0, 1e-10, 0.3, 300.0, 1.8)"),
        "importing numba",
        lambda: run("import numba"),
        1.6,
        1.2,
        9,
    )


def test_folder(folder):
    for name, points in workloads.outdoor().groupby("curve"):
        points[["v", "i"]].to_csv(folder / f"{name}.csv", index=False)
    compare(
        "`read_curves`, a folder of 3,585 files",
        lambda: pvfast.read_curves(folder),
        "a loop of `numpy.loadtxt`",
        lambda: [np.loadtxt(path, delimiter=",", skiprows=1) for path in folder.iterdir()],
        1.5,
        0.5,
    )


@pytest.mark.parametrize(
    ("suffix", "millions", "hottest", "step", "writer", "code", "floor"),
    [
        ("parquet", 14, 75, 15, "pyarrow's plain floats", TO_PARQUET, 1.7),
        ("zarr", 28, 77, 7, "`tofile`", TO_FILES, 1.5),
    ],
    ids=["parquet", "zarr"],
)
def test_sweep(folder, suffix, millions, hottest, step, writer, code, floor):
    compare(
        f"`pvfast sweep`, {millions} million points to {suffix.title()}",
        lambda: command(
            "sweep", "cec", "-g", "10:1100:10", "-t", f"0:{hottest}:{step}", "-o", folder / f"out.{suffix}"
        ),
        f"a script of `sweep` and {writer}",
        lambda: run(SWEEP.format(hottest=hottest, step=step) + code, folder / "plain"),
        floor,
        1.1,
        3,
    )


def test_a_million_curves(folder):
    curves, path = workloads.noisy_curves(1_000_000), folder / "curves.parquet"
    pyarrow.parquet.write_table(pyarrow.Table.from_pandas(curves), path)
    compare(
        "`pvfast fit-curves`, a million curves from Parquet",
        lambda: command("fit-curves", path, "-o", folder / "fits.parquet"),
        "`fit_curves` on them in memory",
        lambda: pvfast.fit_curves(curves),
        2,
        1.3,
        2,
    )


def test_five_minute_rows():
    library, hourly = workloads.library(), workloads.year()
    finer = hourly.sort_index().resample("5min").interpolate()
    compare(
        "`energy`, the library for a year of five-minute rows",
        lambda: pvfast.energy(library, finer),
        "the same year by the hour",
        lambda: pvfast.energy(library, hourly),
        2,
        1.2,
    )


def first_call(name):
    fitted = "module = pvfast.read_modules('cec').head(1); "
    curves = "c = pvfast.sweep(module, [400, 900], [25, 50], 20).to_dataframe().reset_index(); "
    return {
        "i_from_v": ("", "30.0, 8.0, 1e-10, 0.3, 300.0, 1.8"),
        "fit_datasheets": (fitted, "module"),
        "sweep": (fitted, "module, 800, 45"),
        "fit_curves": (fitted + curves, "c.assign(curve=c.index // 20)"),
        "fit_families": (fitted + curves, "c.assign(curve=c.index // 20, cells_in_series=72)"),
        "solve_array": (fitted, "module, 800, 45"),
    }[name]


@pytest.mark.parametrize(
    "name", ["i_from_v", "fit_datasheets", "sweep", "fit_curves", "fit_families", "solve_array"]
)
def test_first_calls(name, folder):
    before, arguments = first_call(name)
    code, cache = f"import pvfast; {before}", {"NUMBA_CACHE_DIR": str(folder)}
    run(code, **cache)
    cold, warm = (run(f"{code}pvfast.{name}({arguments})", **cache)[0] for _ in range(2))
    report.rows["compiling"].append({"first call": f"`{name}`", "compiles for": f"{cold - warm:.1f} s"})


def test_first_command(folder):
    arguments, cache = ("fit", "cec", "-o", folder / "fitted.csv"), {"NUMBA_CACHE_DIR": str(folder)}
    cold, *warm = (command(*arguments, **cache)[0] for _ in range(6))
    report.aim_at("`pvfast fit cec`, an empty cache over a warm one", cold / np.median(warm), 4.5, 2.5)
    seconds = cold - np.median(warm)
    report.rows["compiling"].append({"first call": "`pvfast fit cec`", "compiles for": f"{seconds:.1f} s"})


def test_compile(folder):
    seconds = command("compile", NUMBA_CACHE_DIR=str(folder))[0]
    report.rows["compiling"].append({"first call": "`pvfast compile`", "compiles for": f"{seconds:.0f} s"})
