"""Time by batch size, on one thread and on two."""

import functools

import pytest

import pvfast
from benchmarks import peers, report, workloads
from benchmarks.test_peers import Race, lambert, library_fit, solver_race, sweep

P = functools.partial
PEER_LIMIT = 10**6  # Past this the peer's time is scaled, which flatters it.


def curve_fits(count):
    curves = workloads.noisy_curves(count)
    sample = curves[curves["curve"] < 30]
    return Race(
        lambda: pvfast.fit_curves(curves),
        lambda: peers.each_curve(peers.scipy_rmse, sample),
        None,
        max(1, count / 30),
    )


def family_fits(count, method):
    modules, curves = workloads.families()
    curves = curves[curves["module"].isin(modules.index[:count])]
    first = curves[curves["module"] == modules.index[0]]
    return Race(
        lambda: pvfast.fit_families(curves, modules, method),
        lambda: peers.grid_search(modules.iloc[0], first),
        None,
        count,
    )


POWERS = [10**k for k in range(8)]
WORK = {
    "`i_from_v`": (lambda n: solver_race("i_from_v", peer_method="lambertw", count=n), POWERS),
    "`i_from_v`, Newton": (lambda n: solver_race("i_from_v", "newton", count=n), POWERS),
    "`i_from_v`, fixed point": (lambda n: solver_race("i_from_v", "fixed_point", count=n), POWERS),
    "`v_from_i`": (lambda n: solver_race("v_from_i", peer_method="lambertw", count=n), POWERS),
    "`singlediode`": (lambda n: solver_race("singlediode", count=n), POWERS),
    "`max_power_point`": (lambda n: solver_race("max_power_point", count=n), POWERS),
    "`lambertw`": (lambert, POWERS),
    "`sweep`, by modules": (sweep, [*POWERS[:5], 21_535]),
    "`fit_datasheets`, extended": (P(library_fit, "extended"), [*POWERS[:5], 21_535]),
    "`fit_datasheets`, cec": (P(library_fit, "cec"), [*POWERS[:5], 21_535]),
    "`fit_curves`": (curve_fits, POWERS[:6]),
    "`fit_families`, grid": (P(family_fits, method="grid"), POWERS[:4]),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("work", WORK)
def test_scaling(work):
    set_up, sizes = WORK[work]
    for size in sizes:
        race, row = set_up(size), {"work": work, "size": size}
        for name, threads in (("one", 1), ("two", 2)):
            pvfast.set_num_threads(threads)
            row[name] = report.least_time(race.ours, 3 if size >= 10**5 else 15)[1]
        pvfast.set_num_threads(None)
        if size > PEER_LIMIT:
            row["peer"] = report.scaling[-1]["peer"] * size / report.scaling[-1]["size"]
        else:
            row["peer"] = report.least_time(race.peer, 3 if size <= 10 else 1)[1] * race.sampled
        report.scaling.append(row)
