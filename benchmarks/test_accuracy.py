"""The coverage and accuracy that the manual quotes for each method."""

import contextlib
import functools

import numpy as np
import pandas as pd
import pytest

import pvfast
from benchmarks import peers, report, workloads
from pvfast.fitting.datasheets.fit import LAW_OF

pytestmark = pytest.mark.filterwarnings("ignore")


def matrices():
    return pvfast.read_matrices(workloads.reference("matrices/mpert_matrices.csv"))


def by_kind(errors):
    """Return the mean of errors by module, over the crystalline modules and over the thin films."""
    crystalline = errors.index.str.match("HIT|mSi|xSi")
    return {
        "crystalline": f"{errors[crystalline].mean(skipna=False):.2%}",
        "thin film": f"{errors[~crystalline].mean():.2%}",
    }


def datasheets():
    return pvfast.read_modules(workloads.reference("matrices/mpert_datasheets.csv"))


def power_errors(modules):
    rows = matrices()
    power = pvfast.simulate(modules, rows)["p_mp"].to_numpy()
    own = power[modules.index.get_indexer(rows["module"]), np.arange(len(rows))]
    return np.sqrt(((own / rows["p_mp"] - 1) ** 2).groupby(rows["module"]).mean(skipna=False))


@pytest.mark.parametrize("method", [*LAW_OF, "Batzelis"])
def test_prediction_from_a_datasheet(method):
    fit = peers.batzelis if method == "Batzelis" else functools.partial(pvfast.fit_datasheets, method=method)
    sheets, modern = datasheets(), pvfast.read_modules(workloads.reference("datasheets/modern.csv"))
    dim = matrices().query("irradiance == 200 and temp_cell == 25").set_index("module")["p_mp"]
    stated = fit(sheets.assign(efficiency_200=5 * dim / (sheets["i_mp"] * sheets["v_mp"])))
    low = 5 * pvfast.sweep(fit(modern), 200, 25)["p_mp"].values.ravel() / (modern["i_mp"] * modern["v_mp"])
    points = 100 * np.sqrt(np.mean((low - modern["stated_efficiency_200"]) ** 2))
    report.rows["prediction"].append(
        {"fit": "pvlib's Batzelis fit" if method == "Batzelis" else f"`{method}`"}
        | by_kind(power_errors(fit(sheets)))
        | {
            f"{kind}, with `efficiency_200`": error if method in ("extended", "auto") else ""
            for kind, error in by_kind(power_errors(stated)).items()
        }
        | {"modern, at low irradiance": f"{points:.1f}"}
    )


@pytest.mark.parametrize("method", ["extended", "auto", "cec", "Batzelis"])
def test_laboratory_tests_at_low_irradiance(method):
    fit = peers.batzelis if method == "Batzelis" else functools.partial(pvfast.fit_datasheets, method=method)
    tests = pd.read_csv(workloads.reference("datasheets/cec_low_light.csv"), index_col=0)
    model = pvfast.sweep(fit(tests), 200, 25).squeeze()
    power = model["p_mp"].values / (tests["i_mp_200"] * tests["v_mp_200"]) - 1
    voltage = model["v_mp"].values / tests["v_mp_200"] - 1
    report.rows["laboratory"].append(
        {
            "fit": "pvlib's Batzelis fit" if method == "Batzelis" else f"`{method}`",
            "Pmp, RMS": f"{np.sqrt(np.mean(power**2)):.1%}",
            "median": f"{power.abs().median():.1%}",
            "95th percentile": f"{power.abs().quantile(0.95):.1%}",
            "worst": f"{power.abs().max():.0%}",
            "Vmp, RMS": f"{np.sqrt(np.mean(voltage**2)):.1%}",
        }
    )


def test_single_conditions():
    rows, fits = matrices(), pvfast.fit_datasheets(datasheets(), "extended")
    power = pvfast.simulate(fits, rows)["p_mp"].to_numpy()
    errors = abs(power[fits.index.get_indexer(rows["module"]), np.arange(len(rows))] / rows["p_mp"] - 1)
    kinds = np.where(rows["module"].str.match("HIT|mSi|xSi"), "crystalline", "thin film")
    levels = np.where(rows["irradiance"] < 400, "100 and 200", "400 to 1100")
    for (kind, level), part in errors.groupby([kinds, levels]):
        row = {"cells": kind, "irradiance, W/m²": level}
        report.rows["conditions"].append(
            row | {"median": f"{part.median():.1%}", "worst": f"{part.max():.0%}"}
        )


@pytest.mark.parametrize(("source", "law"), [("cec", "pvsyst"), ("extended", "pvsyst"), ("extended", "cec")])
def test_conversion(source, law):
    modules = workloads.library() if source == "cec" else pvfast.fit_datasheets(workloads.library(), source)
    median, worst = pvfast.convert_modules(modules, law)["p_mp_error"].quantile([0.5, 0.99])
    row = {"from": f"`{source}`", "to": f"`{law}`"}
    report.rows["conversion"].append(row | {"median": f"{median:.2%}", "99th percentile": f"{worst:.2%}"})


def test_datasheet_methods():
    for method, fits in pvfast.compare_methods(workloads.library()).groupby("method", sort=False):
        shares = fits["status"].value_counts(normalize=True)
        report.rows["methods"].append(
            {"method": f"`{method}`"}
            | {
                status: f"{shares.get(status, 0):.1%}"
                for status in ("ok", "suspect", "approximate", "failed")
            }
            | {"STC error": f"{fits['stc_error'].mean():.0e}"}
            | {
                f"{symbol} error": f"{fits[f'{name}_error'].median():.1%}"
                for symbol, name in (("β", "beta"), ("γ", "gamma"))
            }
        )


def ours(rows, law):
    fit = pvfast.fit_matrices(rows, law)
    return lambda irradiance, temp_cell: pvfast.sweep(fit, irradiance, temp_cell)["p_mp"].item()


@pytest.mark.parametrize(
    ("name", "fit"),
    [
        *((f"`{law}`", functools.partial(ours, law=law)) for law in ("extended", "pvsyst")),
        ("pvlib's ADR model", peers.adr),
        ("pvlib's IEC 61853 fit", peers.iec_61853),
    ],
)
@pytest.mark.parametrize("leave_out", [False, True])
def test_matrices(name, fit, leave_out):
    errors, failures = {}, 0
    for module, rows in matrices().groupby("module"):
        relative = np.full(len(rows), np.nan)
        for k, row in enumerate(rows.itertuples()):
            with contextlib.suppress(ValueError, RuntimeError, IndexError):
                predict = fit(rows.drop(row.Index) if leave_out else rows)
                relative[k] = predict(row.irradiance, row.temp_cell) / (row.i_mp * row.v_mp) - 1
        errors[module], failures = (np.sqrt(np.nanmean(relative**2)), failures + np.isnan(relative).sum())
    row = {"fit": name, "conditions": "one left out" if leave_out else "all"}
    report.rows["matrices"].append(row | by_kind(pd.Series(errors)) | {"failed, of 360": failures})
