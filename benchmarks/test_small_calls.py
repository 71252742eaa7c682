"""Calls of everyday size, whose median time matters as much as their least."""

import functools

import numpy as np
import pytest
from pvlib import pvsystem

import pvfast
from benchmarks import report, workloads

pytestmark = pytest.mark.filterwarnings("ignore")


def compare(work, ours, beside, theirs, floor, aim):
    ours(), theirs()
    times = report.in_turn([ours, theirs], 10, 20)
    median, their_median = np.median(times, axis=0)
    report.aim_at(work, their_median / median, floor, aim, more_is_better=True)
    own = {"work": work, "median": report.duration(median), "least": report.duration(times[:, 0].min())}
    peer = {"beside": beside, "its median": report.duration(their_median)}
    report.rows["small"].append(own | peer | {"times ahead": report.figure(their_median / median)})


def test_a_year_of_hours():
    five = workloads.operating_points(8760)[0]
    compare(
        "`singlediode`, 8,760 points",
        lambda: pvfast.singlediode(*five),
        "pvlib, newton",
        lambda: pvsystem.singlediode(*five, method="newton"),
        80,
        150,
    )


@pytest.mark.parametrize(("name", "arguments"), [("fit_datasheets", ["extended"]), ("sweep", [800, 45])])
def test_one_module(name, arguments):
    compare(
        f"`{name}`, one module",
        functools.partial(getattr(pvfast, name), workloads.library().head(1), *arguments),
        "pvlib's `singlediode` on one point",
        lambda: pvsystem.singlediode(8.0, 1e-10, 0.3, 300.0, 1.8),
        1 / 0.5,
        1 / 0.15,
    )


def test_threads_never_cost_time():
    def on(threads, five):
        pvfast.set_num_threads(threads)
        pvfast.singlediode(*five)

    ratios = {}
    for count in (1000, 8760, 20_000, 50_000, 60_000, 100_000, 500_000):
        calls = [
            functools.partial(on, threads, workloads.operating_points(count)[0]) for threads in (1, None)
        ]
        one, every = np.median(report.in_turn(calls, 10, 20), axis=0)
        ratios[f"{count:,}"] = every / one
    report.aim_at("`singlediode`, all threads over one, at the worst size", max(ratios.values()), 1.05, 0.6)
    row = {count: f"{ratio:.2f}" for count, ratio in ratios.items()}
    report.rows["threads"].append({"points": "all threads over one", **row})
