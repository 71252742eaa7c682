import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast.cli.options import values
from pvfast.fitting.datasheets.fit import LAW_OF
from tests.helpers import family, python

TYPED = (
    "fit",
    "--isc",
    "8.21",
    "--voc",
    "32.9",
    "--imp",
    "7.61",
    "--vmp",
    "26.3",
    "--beta=-0.37%",
    "--alpha",
    "3.18mA/K",
    "--cells",
    "54",
)


def table_of(output):
    return pd.read_csv(io.StringIO(output))


def test_fit_and_sweep_the_library(command, cec):
    code, _, messages = command("fit", "cec", "-o", "fitted.csv", "--strict")
    assert (code, "21,535 modules: " in messages) == (0, True)
    fitted = pvfast.fit_datasheets(cec)
    pd.testing.assert_frame_equal(pvfast.read_modules("fitted.csv"), fitted, check_exact=True)
    rows = table_of(
        command(
            "sweep",
            "fitted.csv",
            "-m",
            "Kyocera Solar KC200GT",
            "-g",
            "200,1000",
            "-t",
            "-10:50:30",
            "--points",
            4,
        )[1]
    )
    expected = (
        pvfast.sweep(fitted.loc["Kyocera Solar KC200GT"], [200, 1000], [-10, 20, 50], 4)
        .to_dataframe()
        .reset_index()
    )
    pd.testing.assert_frame_equal(rows, expected[rows.columns], check_dtype=False, rtol=1e-14)


def test_first_use_says_that_it_compiles(tmp_path):
    code = "import sys; from pvfast import cli; sys.stderr = sys.stdout; cli.run(sys.argv[1:])"
    said = [
        "Compiling" in python(code, "sweep", "cec", "-m", "kc200", NUMBA_CACHE_DIR=str(tmp_path))
        for _ in range(2)
    ]
    assert said == [True, False]


def test_a_typed_datasheet(command):
    code, output, _ = command(*TYPED, "--name", "[red]\x1b[2J$x")
    assert code == 0
    assert output.startswith(r"[red]\x1b[2J$x")
    assert "-0.12173" in output
    assert command(*TYPED, "-o", "one.csv")[0] == 0
    assert pvfast.read_modules("one.csv")["alpha_sc"].item() == 0.00318


def test_strict_and_the_summary(command):
    Path("m.csv").write_text("name,isc,voc,imp,vmp\ngood,8,33,7.5,26\nbad\x1b[0m,8,33,9,26\n")
    assert command("fit", "m.csv")[0] == 0
    code, output, messages = command("fit", "m.csv", "--strict")
    assert (code, table_of(output)["status"].tolist()) == (1, ["ok", "failed"])
    assert "2 modules: 1 ok, 1 failed" in messages
    assert "\x1b" not in messages


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fit absent.csv", "absent.csv: No such file"),
        ("fit examples --method magic", "unknown method"),
        ("fit examples --wrong", "--wrong"),
        ("fit examples -o nowhere/x.csv", "does not exist"),
        ("fit examples -o x.zarr", "only a sweep"),
        ("fit examples -m kc200tg", "did you mean"),
        ("fit examples --unit i_sc", "NAME=VALUE"),
        ("fit --isc 8", "--voc"),
        ("fit --isc 8 --voc x --imp 7 --vmp 26", "not a number"),
        ("sweep cec -g 1:x", "--irradiance"),
        ("sweep cec -g 0:1e12:1", "limit"),
        ("sweep cec --resume", "-o"),
        ("sweep cec --workers 2 --scheduler tcp://127.0.0.1:1", "not both"),
        ("export cec --format json", "format"),
        ("plot cec -o x.png", "choose one module"),
    ],
)
def test_unusable_input_is_one_line(command, arguments, cause):
    code, output, messages = command(*arguments.split())
    (line,) = [line for line in messages.splitlines() if not line.startswith("Compiling")]
    assert (code, output) == (2, "")
    assert line.startswith("error: ")
    assert cause in line


def test_ranges():
    assert values(["0:0.3:0.1", "5, 7"], "-g") == [0, 0.1, 0.2, 0.3, 5, 7]


def test_measurements_to_a_sweep(command, fitted):
    family(fitted, [300, 700, 1000], [15, 55]).to_csv("curves.csv", index=False)
    pvfast.sweep(fitted, [200, 600, 1000], [15, 55]).to_dataframe().to_csv("matrix.csv")
    fits = table_of(command("fit-curves", "curves.csv", "--bound", "ideality=0.5:3")[1])
    assert (len(fits), fits["rmse"].max() < 1e-9) == (24, True)
    expected = pvfast.sweep(fitted, 500, 35)["p_mp"].squeeze()
    for arguments, rtol in (
        ("fit-families curves.csv", 1e-6),
        ("fit-matrices matrix.csv", 1e-6),
        ("fit-families curves.csv --method grid --datasheets examples", 0.03),
    ):
        assert command(*arguments.split(), "-o", "modules.xlsx")[0] == 0
        assert_allclose(
            table_of(command("sweep", "modules.xlsx", "-g", 500, "-t", 35)[1])["p_mp"], expected, rtol=rtol
        )


def test_compare(command, fitted):
    family(fitted, [300, 1000], 25).to_csv("curves.csv", index=False)
    pvfast.sweep(fitted, [200, 1000], [15, 55]).to_dataframe().to_csv("matrix.csv")
    code, output, messages = command(
        "compare", "examples", "--curves", "curves.csv", "--matrix", "matrix.csv"
    )
    table = table_of(output).set_index(["method", "name"])
    assert (code, table.index.get_level_values(0).tolist()) == (0, list(LAW_OF) * 4)
    assert table.loc["auto", ["rmse", "p_mp_error"]].max(axis=None) < 1e-12
    assert table.loc["villalva", ["rmse", "p_mp_error", "seconds"]].min(axis=None) > 1e-7
    assert "four_parameter" in messages


def test_energy(command, fitted, year):
    pvfast.write_modules(fitted, "m.csv")
    year.drop(year.index[100:103]).rename(columns={"irradiance": "GHI"}).to_csv("weather.csv")
    code, output, messages = command("energy", "m.csv", "weather.csv", "--column", "irradiance=GHI")
    assert (code, messages.count("1 gaps in time, 3 hours")) == (0, 1)
    assert_allclose(table_of(output)["energy"], pvfast.energy(fitted, year), rtol=1e-4)


@pytest.mark.parametrize("form", ["grid", "titled grid", "list"])
def test_shade(command, examples, form, rng):
    irradiance = rng.uniform(300, 1000, (2, 3, 54)).round(1)
    grid = pd.DataFrame(irradiance.reshape(6, 54))
    listed = pd.Series(
        irradiance.ravel(),
        pd.MultiIndex.from_product(map(range, irradiance.shape), names=["string", "module", "cell"]),
        name="irradiance",
    )
    (listed[::-1] if form == "list" else grid).to_csv(
        "light.csv", index=form == "list", header=form != "grid"
    )
    code, output, messages = command(
        "shade", "examples", "light.csv", "-m", "kc200", "--strings", 2, "-t", 40
    )
    expected = pvfast.solve_array(pvfast.fit_datasheets(examples, "extended").iloc[0], irradiance, 40)
    assert_allclose(table_of(output)["i"], expected["i"], rtol=1e-12)
    assert (code, "Mismatch loss" in messages) == (0, True)
    assert (
        len(
            table_of(
                command("shade", "examples", "light.csv", "-m", "kc200", "--strings", 2, "--cell-voltages")[1]
            )
        )
        == irradiance.size
    )
    assert "expected 36" in command("shade", "examples", "light.csv", "-m", "sp70")[2]


def test_export(command, examples):
    assert command("export", "examples", "--format", "spice")[1].count(".subckt") == 4
    pvfast.write_modules(examples.assign(gamma_pmp=[-0.45, -0.45, np.nan, -0.45]), "m.csv")
    code, output, messages = command("export", "m.csv", "--format", "sam", "--strict")
    assert (code, len(output.splitlines())) == (1, 6)
    assert "failed: Shell ST40: method cec needs gamma_pmp" in messages


@pytest.mark.parametrize(
    "arguments",
    [
        "examples -m kc200",
        "examples -m kc200 -t 0,50",
        "examples -m kc200 --kind efficiency",
        "examples -m kc200 --kind array --shading light.csv",
        "curves.csv --kind fit --curve 1",
        "curves.csv --kind ideality --datasheets examples",
    ],
)
def test_plot(command, fitted, arguments):
    family(fitted.head(1), [300, 1000], 25).to_csv("curves.csv", index=False)
    Path("light.csv").write_text("1000\n400\n")
    assert command("plot", *arguments.split(), "-o", "picture.png")[0] == 0
    assert Path("picture.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "line",
    [
        "compare examples",
        "fit examples --method cec",
        "export examples --format sam",
        "convert examples --law pvsyst",
        "energy examples w.csv",
    ],
)
def test_every_command_works_on_the_examples(command, year, line):
    year.head(48).to_csv("w.csv", index_label="time")
    code, output, messages = command(*line.split(), "--strict")
    assert (code, "warning" in messages, "Kvazar" in output) == (0, False, True)


def test_low_irradiance_as_an_option(command):
    typed = "fit --isc 8.21 --voc 32.9 --imp 7.61 --vmp 26.3 --efficiency-200 96% -o m.csv"
    assert command(*typed.split())[0] == 0
    assert pvfast.sweep(pvfast.read_modules("m.csv"), 200, 25)["p_mp"].item() == pytest.approx(
        0.2 * 0.96 * 7.61 * 26.3
    )
