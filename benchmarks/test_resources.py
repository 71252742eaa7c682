"""Memory, growth and Dask, measured on whole processes."""

import functools
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

import pvfast
from benchmarks import report, workloads
from benchmarks.processes import command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads memory as Linux reports it")


def record(what, measured):
    report.rows["resources"].append({"work": what, "measured": measured})


FRESH = """
import sys, timeit, numpy, pvfast, pvlib
arguments = [numpy.load(path) for path in sys.argv[2:]]
for module in (pvfast, pvlib.pvsystem):
    print(min(timeit.repeat(lambda: getattr(module, sys.argv[1])(*arguments), number=1, repeat=20)))
"""


@pytest.mark.parametrize("task", ["i_from_v", "v_from_i"])
def test_solvers_in_a_new_process(task, tmp_path):
    five, v, i = workloads.operating_points()
    paths = [tmp_path / f"{k}.npy" for k in range(6)]
    for path, values in zip(paths, [v if task == "i_from_v" else i, *five], strict=True):
        np.save(path, values)
    done = subprocess.run([sys.executable, "-c", FRESH, task, *paths], capture_output=True, check=True)
    ours, theirs = map(float, done.stdout.split())
    report.rows["fresh"].append(
        {
            "work": f"`{task}`",
            "pvfast": report.duration(ours),
            "pvlib, lambertw": report.duration(theirs),
            "times ahead": report.figure(theirs / ours),
        }
    )


def traced(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def test_memory_of_energy():
    library, weather = workloads.library(), workloads.year()
    pvfast.energy(library.head(1), weather)
    record(
        "`energy`, the library for a year", f"adds {traced(lambda: pvfast.energy(library, weather)):.0f} MB"
    )


def test_memory_of_row_shade():
    module, hours = workloads.module_of_96(), workloads.shaded_year()
    minutes = (
        hours.set_axis(pd.date_range("2021", periods=len(hours), freq="h")).resample("1min").interpolate()
    )
    pvfast.simulate_array(module, hours, 14, 4, tiers=2)
    for step, weather, strings in (("hours", hours, 4), ("hours", hours, 2000), ("minutes", minutes, 4)):
        added = traced(functools.partial(pvfast.simulate_array, module, weather, 14, strings, tiers=2))
        record(f"`simulate_array`, {14 * strings:,} modules for a year of {step}", f"adds {added:.0f} MB")


def test_growth_of_curve_fits():
    for count in (36_000, 360_000):
        curves = workloads.noisy_curves(count)
        seconds = report.least_time(lambda curves=curves: pvfast.fit_curves(curves), 2)[1]
        megabytes = traced(lambda curves=curves: pvfast.fit_curves(curves))
        record(f"`fit_curves`, {count:,} curves", f"{seconds:.2f} s, adds {megabytes:,.0f} MB")


@pytest.mark.parametrize("suffix", ["zarr", "parquet"])
def test_streamed_sweep(suffix, tmp_path):
    for millions, temperatures in ((10, "0:60:20"), (100, "0:78:2")):
        seconds, peak = command(
            "sweep", "cec", "-g", "10:1170:10", "-t", temperatures, "-o", tmp_path / f"out.{suffix}"
        )
        record(f"{millions} million points to {suffix.title()}", f"{seconds:.1f} s, peak {peak:.0f} MB")
    shutil.rmtree(tmp_path)


@pytest.mark.parametrize("count", [100_000, 1_000_000])
def test_streamed_curves(count, tmp_path):
    parts = (
        pyarrow.Table.from_pandas(workloads.noisy_curves(20_000, first=first))
        for first in range(0, count, 20_000)
    )
    with pyarrow.parquet.ParquetWriter(
        path := tmp_path / "curves.parquet", (first := next(parts)).schema, use_dictionary=False
    ) as writer:
        writer.write_table(first)
        for part in parts:
            writer.write_table(part)
    seconds, peak = command("fit-curves", path, "-o", tmp_path / "fits.parquet")
    if count == 1_000_000:
        sizes = [
            f"{report.figure(1000 * file.stat().st_size / 1e9)} GB"
            for file in (path, tmp_path / "fits.parquet")
        ]
        hours = 1000 * seconds / 3600
        report.rows["billion"].append(
            {
                "on this machine": f"{hours:.1f} hours",
                "core-hours": f"{2 * hours:.0f}",
                "read": sizes[0],
                "written": sizes[1],
            }
        )
    path.unlink()
    record(f"{count:,} curves fitted from Parquet", f"{seconds:.1f} s, peak {peak:.0f} MB")


def test_dask_against_threads(tmp_path):
    years = pd.concat([workloads.year()] * 24)
    years.set_axis(pd.date_range("1980", periods=len(years), freq="h", name="time")).to_parquet(
        tmp_path / "weather.parquet"
    )
    arguments = ("energy", "cec", tmp_path / "weather.parquet", "--p-max", 100, "-o", tmp_path / "energy.csv")
    threads, workers = (command(*arguments, flag, 2)[0] for flag in ("--threads", "--workers"))
    record(
        "`pvfast energy`, the library for 24 years, clipped",
        f"{threads:.0f} s on two threads, {workers:.0f} s on two Dask workers",
    )
