"""Whole public calls beside their peers, with the error of each side."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import mpmath
import numpy as np
import pandas as pd
import pytest
import scipy.special
from pvlib import pvsystem, singlediode
from pvlib.ivtools import sdm

import pvfast
from benchmarks import peers, report, workloads
from pvfast.io.modules import cec_library
from tests import oracle, planted, planted_logs

CHECKED = 150  # Elements that are compared with mpmath.


class Race(NamedTuple):
    ours: Callable
    peer: Callable
    errors: Callable | None = None  # From the two results to the two errors.
    sampled: float = 1  # The work over the part of it that the peer does.
    rounds: tuple[int, int] = (30, 2)


def solver_race(task, method="auto", peer_method="newton", term=None, count=workloads.POINTS):
    five, v, i = workloads.operating_points(count)
    given = {"i_from_v": [v], "v_from_i": [i]}.get(task, [])
    terms = workloads.further_terms(term, five) if term else {}
    peer = getattr(pvsystem, task)
    if terms:
        peer = {"i_from_v": singlediode.bishop88_i_from_v, "max_power_point": singlediode.bishop88_mpp}[task]

    def errors(*results):
        arrays = np.broadcast_arrays(*given, *five, *terms.values())
        cases = [[float(x[k]) for x in arrays] for k in range(min(CHECKED, count))]
        exact = getattr(oracle, task if given else "max_power_point")
        truth = np.array(
            [
                exact(*case[: len(given) + 5], **dict(zip(terms, case[len(given) + 5 :], strict=True)))
                for case in cases
            ]
        )
        values = [r if given else r[1] if isinstance(r, tuple) else np.asarray(r["v_mp"]) for r in results]
        return [
            f"{abs(x[:CHECKED] - (truth if given else truth[:, 1])).max():.0e} "
            f"{'A' if task == 'i_from_v' else 'V'}"
            for x in values
        ]

    ours = functools.partial(getattr(pvfast, task), *given, *five, method=method, **terms)
    if peer_method == "numba":
        return Race(ours, functools.partial(peers.numba_newton, *given, *five), errors, rounds=(30, 30))
    return Race(ours, functools.partial(peer, *given, *five, method=peer_method, **terms), errors)


def two_diodes():
    five, v, _ = workloads.operating_points()
    terms = workloads.further_terms("second diode", five)
    return Race(
        lambda: pvfast.i_from_v(v, *five, **terms),
        lambda: pvfast.i_from_v(v, *five, "newton"),
        rounds=(30, 30),
    )


def scalar_calls():
    def loop(function, count):
        return lambda: [function(30.0, 8.0, 1e-10, 0.3, 300.0, 1.8) for _ in range(count)]

    return Race(loop(pvfast.i_from_v, 1000), loop(pvsystem.i_from_v, 1000), rounds=(30, 5))


def lambert(count=workloads.POINTS):
    x = 10 ** np.random.default_rng(0).uniform(-5, 5, count)

    def errors(*results):
        with mpmath.workdps(30):
            exact = [mpmath.lambertw(value) for value in x[:2000]]
            return [
                f"{max(float(abs(w - e)) / np.spacing(w) for w, e in zip(r.real, exact, strict=False)):.1f} "
                "ulp"
                for r in results
            ]

    return Race(lambda: pvfast.lambertw(x), lambda: scipy.special.lambertw(x), errors)


def sweep(modules=None):
    arguments = (workloads.library().head(modules), np.linspace(20, 1200, 6), np.linspace(-20, 80, 4))
    return Race(
        lambda: pvfast.sweep(*arguments),
        lambda: peers.sweep(*arguments),
        lambda a, b: difference(a["p_mp"].values.ravel(), b["p_mp"]),
    )


def difference(ours, theirs):
    return f"{np.max(abs(ours / theirs - 1)):.0e} apart", ""


def library_fit(method, modules=None):
    library = workloads.library().head(modules)
    sample = library.iloc[:: -(-len(library) // 100)]

    def errors(ours, theirs):
        points = pvsystem.singlediode(*pvsystem.calcparams_cec(np.full(len(sample), 1000.0), 25, *theirs.T))
        names = ["i_sc", "v_oc", "i_mp", "v_mp"]
        error = np.max(abs(points[names].to_numpy() / sample[names].to_numpy() - 1), axis=1)
        return (
            f"STC {ours['stc_error'].mean():.0e}",
            f"{np.nanmean(error):.0e}; {np.isnan(error).mean():.0%} fail",
        )

    return Race(
        lambda: pvfast.fit_datasheets(library, method),
        lambda: peers.fit_cec_sam(sample),
        errors,
        len(library) / len(sample),
        (15, 1),
    )


def explicit_fit():
    library = workloads.library()

    def errors(*results):
        names = ["i_sc", "v_oc", "i_mp", "v_mp"]
        stc = (pvfast.sweep(fitted, 1000, 25)[names].to_dataframe() for fitted in results)
        worst = (abs(points[names].to_numpy() / library[names].to_numpy() - 1).max(axis=1) for points in stc)
        return [f"STC {np.nanmedian(error):.0e}; {np.isnan(error).mean():.0%} fail" for error in worst]

    columns = [library[name].to_numpy() for name in ("v_mp", "i_mp", "v_oc", "i_sc", "alpha_sc", "beta_voc")]
    return Race(
        lambda: pvfast.fit_datasheets(library, "lambertw"),
        lambda: sdm.fit_desoto_batzelis(*columns),
        lambda ours, _: errors(ours, peers.batzelis(library.drop(columns="Adjust"))),
        rounds=(30, 30),
    )


def outdoor_curves(fit, step):
    curves = workloads.outdoor()
    sample = curves[curves["curve"] % step == 0]

    def errors(ours, theirs):
        if theirs.ndim > 1:
            model = pvfast.i_from_v(sample["v"].to_numpy(), *theirs[sample["curve"] // step].T)
            theirs = np.sqrt(((model - sample["i"]) ** 2).groupby(sample["curve"]).mean())
        return (f"RMSE {1000 * ours['rmse'][::step].mean():.3f} mA", f"{1000 * np.nanmean(theirs):.3f} mA")

    sampled = curves["curve"].nunique() / sample["curve"].nunique()
    return Race(
        lambda: pvfast.fit_curves(curves), lambda: peers.each_curve(fit, sample), errors, sampled, (15, 1)
    )


def orthogonal():
    true = (18, 6e-11, 0.15, 400, 1.85)
    curves = planted.on_a_capacitor(true, 2000, np.random.default_rng(0))
    sample = curves[curves["curve"] < 40]
    return Race(
        lambda: pvfast.fit_curves(curves, objective="orthogonal"),
        lambda: peers.each_curve(peers.scipy_orthogonal, sample),
        lambda ours, theirs: [
            f"nNsVth {np.sqrt(np.mean((x / true[4] - 1) ** 2)):.1%}" for x in (ours["nNsVth"][:40], theirs)
        ],
        50,
        (8, 1),
    )


def outdoor_family():
    curves = workloads.outdoor()

    def errors(ours, theirs):
        names = (
            "gamma_ref",
            "mu_gamma",
            "I_L_ref",
            "I_o_ref",
            "R_sh_ref",
            "R_sh_0",
            "R_s",
            "cells_in_series",
            "R_sh_exp",
            "EgRef",
        )
        five = pvsystem.calcparams_pvsyst(
            curves["irradiance"], curves["temp_cell"], 0.0054, *(theirs[name] for name in names)
        )
        return (
            f"RMSE {ours['rmse'].item():.4f} A",
            f"{np.sqrt(np.mean((pvsystem.i_from_v(curves['v'], *five) - curves['i']) ** 2)):.4f} A",
        )

    return Race(
        lambda: pvfast.fit_families(curves), lambda: peers.pvsyst_sandia(curves), errors, rounds=(10, 1)
    )


def grid_search():
    modules, curves = workloads.families()
    sample = [(module, curves[curves["module"] == name]) for name, module in modules.iloc[::100].iterrows()]
    return Race(
        lambda: pvfast.fit_families(curves, modules, "grid"),
        lambda: [peers.grid_search(*problem) for problem in sample],
        lambda ours, theirs: (f"RMSE {ours['rmse'][::100].mean():.4f} A", f"{np.mean(theirs):.4f} A"),
        100,
        (8, 1),
    )


def shaded(hours=0, compiled_peer=False, **options):
    irradiance = (
        workloads.two_level_hours(hours)
        if hours
        else np.random.default_rng(0).uniform(200, 1000, (1, 10, 10, 96))
    )
    module = workloads.module_of_96()
    return Race(
        lambda: pvfast.solve_array(module, irradiance, 25, **options),
        peers.circuit_model(module, irradiance) if compiled_peer else peers.pvmismatch(irradiance[:4]),
        None,
        len(irradiance) / len(irradiance[:4]),
        (2, 1) if hours else (30, 2),
    )


def row_shade():
    module, weather = workloads.module_of_96(), workloads.shaded_year()
    day = weather[weather["irradiance"] > 0]
    sample = day.iloc[::200]
    cells = pvfast.cell_irradiance(
        module, sample["poa_direct"], sample["poa_diffuse"], sample["shaded_fraction"], tiers=2
    )
    return Race(
        lambda: pvfast.simulate_array(module, weather, 14, 4, tiers=2),
        peers.pvmismatch_tiers(np.asarray(cells)),
        None,
        len(day) / len(sample),
        (15, 2),
    )


def degradation():
    logs, true = planted_logs.fleet(np.random.default_rng(0), 200)
    sample = true.index[::20]
    own = [logs[logs["system"] == name] for name in sample]
    return Race(
        lambda: pvfast.degradation_rates(logs)["p_mp_rate"][sample],
        lambda: [peers.rdtools_rate(log, planted_logs.GAMMA) for log in own],
        lambda *rates: [f"{np.sqrt(np.mean((x - true[sample]) ** 2)):.2f} %/year" for x in rates],
        len(true) / len(sample),
        (3, 1),
    )


def energy():
    library, weather = workloads.library(), workloads.year()
    sample = library.iloc[::200]
    return Race(
        lambda: pvfast.energy(library, weather),
        lambda: peers.energy(sample, weather),
        lambda a, b: difference(a.to_numpy()[::200], b),
        len(library) / len(sample),
        (4, 2),
    )


def reading(kind, folder):
    path, skipped = cec_library(), [1, 2]
    if kind == "curves":
        path, skipped = folder / "curves.csv", None
        workloads.noisy_curves(20_000).round(5).to_csv(path, index=False)
    return Race(
        lambda: getattr(pvfast, f"read_{kind}")(path),
        lambda: pd.read_csv(path, skiprows=skipped),
        rounds=(15, 15),
    )


P = functools.partial
# work, peer, floor, aim, and how to set up the race
RACES = [
    ("`i_from_v`", "pvlib, lambertw", 30, 45, P(solver_race, "i_from_v", peer_method="lambertw")),
    ("`v_from_i`", "pvlib, lambertw", 18, 40, P(solver_race, "v_from_i", peer_method="lambertw")),
    ("`i_from_v`", "a plain numba Newton loop", None, None, P(solver_race, "i_from_v", peer_method="numba")),
    ("`i_from_v`, Newton", "pvlib, newton", 80, 200, P(solver_race, "i_from_v", "newton")),
    ("`i_from_v`, fixed point", "pvlib, newton", 15, 60, P(solver_race, "i_from_v", "fixed_point")),
    ("`singlediode`", "pvlib, newton", 100, 300, P(solver_race, "singlediode")),
    ("`max_power_point`", "pvlib, newton", 80, 200, P(solver_race, "max_power_point")),
    ("`lambertw`", "SciPy", 25, 60, lambert),
    *(
        (f"`{task}`, {term}", "pvlib `bishop88_*`, newton", 40, 120, P(solver_race, task, term=term))
        for term in ("recombination", "breakdown")
        for task in ("i_from_v", "max_power_point")
    ),
    ("`i_from_v`, two diodes", "our own Newton, one diode", 1 / 2.5, 1 / 1.5, two_diodes),
    ("`i_from_v`, 1,000 scalar calls", "pvlib", 10, 40, scalar_calls),
    ("`sweep`, the library at 24 conditions", "pvlib, newton", 350, 500, sweep),
    ("`energy`, the library for a year", "pvlib, newton (sampled)", 1000, 2500, energy),
    ("`extended` fit of the library", "`fit_cec_sam` (sampled)", 10_000, 20_000, P(library_fit, "extended")),
    ("`auto` fit of the library", "`fit_cec_sam` (sampled)", 3000, 20_000, P(library_fit, "auto")),
    ("`cec` fit of the library", "`fit_cec_sam` (sampled)", 1500, 10_000, P(library_fit, "cec")),
    ("`lambertw` fit of the library", "`fit_desoto_batzelis`", 1 / 20, 1 / 5, explicit_fit),
    (
        "3,585 outdoor curves",
        "SciPy `least_squares` (sampled)",
        5500,
        10_000,
        P(outdoor_curves, peers.scipy_rmse, 36),
    ),
    ("3,585 outdoor curves", "pvlib `fit_sandia_simple`", 4, 15, P(outdoor_curves, peers.sandia_simple, 1)),
    ("2,000 curves, orthogonal", "SciPy `odr` (sampled)", 300, 2000, orthogonal),
    ("the outdoor family", "`fit_pvsyst_sandia`", 50, 300, outdoor_family),
    ("grid search of 1,000 modules", "SciPy (sampled)", 500, 3000, grid_search),
    ("9,600 unlike cells", "PVMismatch", 120, 300, shaded),
    ("9,600 unlike cells", "pv-circuit-model", None, None, P(shaded, compiled_peer=True)),
    ("9,600 unlike cells, with breakdown", "PVMismatch", 80, 200, P(shaded, breakdown_factor=1e-4)),
    ("9,600 cells at two levels, 8,760 hours", "PVMismatch (sampled)", 100, 1000, P(shaded, 8760)),
    ("a year of row shade, two tiers", "PVMismatch, a module for each tier (sampled)", 1000, 3000, row_shade),
    ("degradation of 200 systems", "RdTools `TrendAnalysis` (sampled)", 100, 500, degradation),
    ("reading 1.1 million points", "`pandas.read_csv`", 1 / 1.5, None, P(reading, "curves")),
    ("reading the library", "`pandas.read_csv`", 1 / 1.5, None, P(reading, "modules")),
]

HEADLINES = {
    "`i_from_v`": "`i_from_v` on 500,000 points",
    "`singlediode`": "`singlediode` on 500,000 points",
    "`energy`, the library for a year": "a year's energy of 21,535 modules",
    "`extended` fit of the library": "fit of 21,535 datasheets",
    "3,585 outdoor curves": "fit of 3,585 measured curves",
    "9,600 unlike cells": "an array of 9,600 unevenly lit cells",
    "degradation of 200 systems": "degradation rates of 200 systems",
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("work", "peer", "floor", "aim", "set_up"), RACES, ids=[race[0].replace("`", "") for race in RACES]
)
def test_race(work, peer, floor, aim, set_up, timed, tmp_path):
    race = set_up(tmp_path) if work.startswith("reading") else set_up()
    ours, seconds = timed(race.ours, race.rounds[0])
    theirs, peer_seconds = report.least_time(race.peer, race.rounds[1])
    ratio = peer_seconds * race.sampled / seconds
    errors = race.errors(ours, theirs) if race.errors else ("", "")
    if work in HEADLINES and not peer.startswith("pv-circuit"):
        report.headline(HEADLINES[work], seconds, peer, ratio, errors)
    report.aim_at(f"{work}, {peer}", ratio, floor, aim, more_is_better=True)
    row = {"work": work, "time": report.duration(seconds), "peer": peer}
    report.rows["peers"].append(
        row | {"times ahead": f"**{report.figure(ratio)}**", "our error": errors[0], "peer's": errors[1]}
    )
