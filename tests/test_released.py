"""What programs and stored files may rely on. ``released.json`` only ever grows.

To record a new release, run ``python -m tests.test_released`` once these tests pass.
"""

import inspect
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
import xarray as xr

import pvfast
from pvfast import cli, jit
from tests.helpers import FIVE, family

RECORD = Path(__file__).with_name("released.json")
FORMATS = Path(__file__).with_name("formats")


def functions():
    named = {name: getattr(pvfast, name) for name in pvfast.__all__}
    named |= {f"jit.{name}": getattr(jit, name) for name in jit.__all__}
    return {
        name: [
            " ".join([p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])])
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in named.items()
    }


def commands():
    return {
        name: {
            "arguments": [p.name for p in command.params if p.param_type_name == "argument"],
            "flags": sorted(
                flag
                for p in command.params
                if p.param_type_name == "option"
                for flag in p.opts + p.secondary_opts
            ),
        }
        for name, command in typer.main.get_command(cli.app).commands.items()
    }


def results():
    sheets = pvfast.read_modules("examples").head(1)
    whole = sheets.assign(gamma_pmp=-0.45, area=1.4, noct=46.0)
    module = pvfast.fit_datasheets(whole)
    curves = family(module, [200, 600, 1000], [15, 55])
    matrix = pvfast.sweep(module, [200, 600, 1000], [15, 55]).to_dataframe().reset_index()
    weather = pd.DataFrame(
        {"irradiance": 500.0, "temp_air": 20.0}, pd.date_range("2024", periods=3, freq="h")
    )
    found = {
        "read_modules examples": sheets,
        "read_modules cec": pvfast.read_modules("cec"),
        "singlediode": pvfast.singlediode(*FIVE),
        "max_power_point": pvfast.max_power_point(*FIVE),
        "iv_curve": pvfast.iv_curve(*FIVE)._fields,
        "operating_point": pvfast.operating_point(3, *FIVE)._fields,
        "full_output": pvfast.i_from_v(3, *FIVE, full_output=True)._fields,
        "fit_curves": pvfast.fit_curves(curves).reset_index(),
        "fit_curves two diodes": pvfast.fit_curves(curves, 2),
        "fit_curves slopes": pvfast.fit_curves(curves, method="slopes"),
        "fit_families grid": pvfast.fit_families(curves, whole, "grid"),
        "ideality_profile": pvfast.ideality_profile(curves, whole).variables,
        "sweep": pvfast.sweep(module, 800, 40, 3).variables,
        "simulate": pvfast.simulate(module, weather).variables,
        "simulate attrs": pvfast.simulate(module, weather).attrs,
        "energy": pvfast.energy(module, weather).reset_index(),
        "energy attrs": pvfast.energy(module, weather).attrs,
        "solve_array": pvfast.solve_array(module, [[[800.0]]], 25, cell_voltages=True).variables,
    }
    for method in ("auto", "cec", "desoto", "villalva", "obukhov", "lambertw", "four_parameter"):
        found[f"fit_datasheets {method}"] = pvfast.fit_datasheets(whole, method).reset_index()
    for law in ("pvsyst", "desoto", "villalva"):
        found[f"fit_families {law}"] = pvfast.fit_families(curves, law=law).reset_index()
        found[f"fit_matrices {law}"] = pvfast.fit_matrices(matrix, law).reset_index()
    return {name: list(columns) for name, columns in found.items()}


@pytest.fixture(scope="module")
def released():
    return json.loads(RECORD.read_text())


def test_functions_keep_their_arguments(released):
    now = functions()
    for name, arguments in released["functions"].items():
        # An argument that was required may have gained a default.
        now[name] = [
            x if x in arguments or (bare := " ".join(x.split()[:2])) not in arguments else bare
            for x in now[name]
        ]
        positional = [argument for argument in arguments if "POSITIONAL" in argument]
        assert now[name][: len(positional)] == positional, name
        assert set(arguments) <= set(now[name]), name
        assert all(added.count(" ") >= 2 for added in set(now[name]) - set(arguments)), name  # Has a default.


def test_commands_keep_their_flags(released):
    now = commands()
    for name, command in released["commands"].items():
        assert now[name]["arguments"] == command["arguments"], name
        assert set(command["flags"]) <= set(now[name]["flags"]), name


def test_results_keep_their_columns_in_order(released):
    now = results()
    for name, columns in released["results"].items():
        assert [column for column in now[name] if column in columns] == columns, name


def test_stored_curve_fits_open():
    fits = pd.read_csv(FORMATS / "curve-fits-1.csv", index_col="curve")
    curves = pvfast.read_curves(FORMATS / "curves.csv")
    now = pvfast.fit_curves(curves)
    pd.testing.assert_frame_equal(now[fits.columns[:9]], fits[fits.columns[:9]], check_dtype=False, rtol=1e-5)
    assert pvfast.plot_fit(curves, fits).lines


def stored_sweep():
    return pvfast.sweep(pvfast.read_modules(FORMATS / "modules-1.csv"), [200, 600], 45)


def test_a_stored_zarr_opens(tmp_path):
    shutil.unpack_archive(FORMATS / "sweep-1.zarr.zip", tmp_path / "sweep.zarr")
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "sweep.zarr").load(), stored_sweep(), rtol=1e-12)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "zarr"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_unfinished_run_resumes(command, monkeypatch, suffix, version):
    monkeypatch.setattr("pvfast.prediction.grids.CHUNK_VALUES", 4)
    shutil.unpack_archive(FORMATS / f"unfinished-{version}.zip")
    path = f"out.{suffix}"
    code, _, messages = command(
        "sweep", FORMATS / "modules-1.csv", "-g", "200,600", "-t", 45, "-o", path, "--resume"
    )
    assert (code, "1 of 3 chunks are already done" in messages) == (0, True)
    result = {"csv": pd.read_csv, "parquet": pd.read_parquet, "zarr": xr.open_zarr}[suffix](path)
    np.testing.assert_allclose(np.ravel(result["p_mp"]), np.ravel(stored_sweep()["p_mp"]), rtol=1e-12)


@pytest.mark.skipif(
    pd.__version__ < "3", reason="the runs were stored with pandas 3, whose times hash differently"
)
@pytest.mark.parametrize(
    "line",
    [
        "energy modules.csv weather.csv --modules-in-series 2 --p-max 300",
        "shade modules.csv shading.csv --module auto",
    ],
)
def test_a_stored_unfinished_run_through_weather_resumes(command, monkeypatch, line):
    monkeypatch.setattr("pvfast.cli.jobs.model_jobs._CHUNK_MODULE_STEPS", 1)
    monkeypatch.setattr("pvfast.prediction.array_weather.CHUNK_CONDITIONS", 1)
    shutil.unpack_archive(FORMATS / "unfinished-2-weather.zip")
    path = f"{line.split()[0]}.csv"
    code, _, messages = command(*line.split(), "-o", path, "--resume")
    assert (code, "1 of 3 chunks are already done" in messages) == (0, True), messages
    _, _, afresh = command(*line.split(), "-o", "afresh.csv")
    resumed = pd.read_csv(path)
    pd.testing.assert_frame_equal(resumed, pd.read_csv("afresh.csv")[resumed.columns], rtol=1e-12)
    assert re.findall("^Energy.*", messages, re.MULTILINE) == re.findall("^Energy.*", afresh, re.MULTILINE)


if __name__ == "__main__":
    surface = {"functions": functions(), "commands": commands(), "results": results()}
    parts = (
        f' "{kind}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in items.items()) + "\n }"
        for kind, items in surface.items()
    )
    RECORD.write_text("{\n" + ",\n".join(parts) + "\n}\n")
