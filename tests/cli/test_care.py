"""The commands lose nothing, send each option to its file, and print for people."""

import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pvfast
from pvfast import cli
from pvfast.io.results import partial, zarr_store
from pvfast.prediction import grids
from tests import planted_logs
from tests.helpers import TMY3, family

SWEEP = ("sweep", "modules.csv", "-g", "100:1000:100", "-o")


@pytest.fixture
def files(command, fitted, year, monkeypatch):
    monkeypatch.setattr(grids, "CHUNK_VALUES", 40)
    pvfast.write_modules(fitted, "modules.csv")
    family(fitted.head(1), [300, 1000], [20, 50]).to_csv("curves.csv", index=False)
    pvfast.sweep(fitted, [300, 1000], [20, 50]).to_dataframe().to_csv("matrix.csv")
    year.head(48).to_csv("weather.csv", index_label="time")
    Path("irradiance.csv").write_text("1000\n300\n")
    Path("tmy.csv").write_text("".join(TMY3.read_text().splitlines(True)[:50]))
    Path("logs").mkdir()
    log = planted_logs.system(np.random.default_rng(0), years=0.05)
    for path in ("log.csv", "logs/roof.csv"):
        log.to_csv(path)


@pytest.mark.parametrize(
    "line",
    [
        "fit-curves curves.csv -o ./curves.csv",
        "fit-families curves.csv --datasheets modules.csv -o modules.csv",
        "energy modules.csv weather.csv -o weather.csv",
        "sweep modules.csv -o modules.csv",
        "fit modules.csv -m KC200 -o modules.csv",
        "fit book.xlsx -o book.xlsx",
        "shade modules.csv irradiance.csv -m KC200 -o irradiance.csv",
        "export modules.csv --format spice -o modules.csv",
        "fit-curves . -o curves.csv",
    ],
)
def test_an_input_is_never_replaced(command, files, fitted, line):
    pvfast.write_modules(fitted, "book.xlsx")
    before = Path(line.split()[-1]).read_bytes()
    code, _, messages = command(*line.split())
    assert (code, "is an input" in messages, Path(line.split()[-1]).read_bytes()) == (2, True, before)


def test_a_refit_in_place_and_a_result_among_its_inputs(command, files):
    assert command("fit", "modules.csv", "--method", "cec", "-o", "modules.csv")[0] == 0
    Path("folder").mkdir()
    Path("curves.csv").rename("folder/a.iva")
    for _ in range(2):
        assert "4 curves: 4 ok" in command("fit-curves", "folder", "-o", "folder/fits.csv")[2]


@pytest.mark.parametrize("name", ["out.zarr", "out.parquet", "out.csv"])
def test_a_second_run_is_refused_and_vanished_chunks_are_missed(command, files, monkeypatch, name):
    add, seen = partial.PartialResult.add, []

    def meddling(self, chunk, *content):
        add(self, chunk, *content)
        if chunk == 3 and not seen:
            seen.extend(command(*SWEEP, name, *more)[0] for more in ([], ["--resume"], ["-m", "KC200"]))
            is_zarr = isinstance(self, zarr_store.PartialZarr)
            (self._files(1)["v_oc"] if is_zarr else self._file("data")).unlink()

    monkeypatch.setattr(partial.PartialResult, "add", meddling)
    code, _, messages = command(*SWEEP, name)
    assert (seen, code, "vanished" in messages, Path(name).exists()) == ([2, 2, 2], 2, True, False)
    Path(f".{name}.0123abcd.tmp").touch()
    assert command(*SWEEP, name, "--resume")[0] == 0
    result = {"zarr": xr.open_zarr, "parquet": pd.read_parquet, "csv": pd.read_csv}[name[4:]](name)
    assert np.isfinite(result["v_oc"].to_numpy()).sum() == 160
    assert [path.name for path in Path().glob("*out*")] == [name]


def test_each_option_goes_to_its_file(command, files, year):
    expected = command("energy", "modules.csv", "weather.csv")[1]
    table = (
        year.head(48)
        .assign(irradiance=lambda rows: rows["irradiance"] / 1000)
        .rename(columns={"irradiance": "E1"})
    )
    table.tz_localize(None).to_csv(
        "w.csv", sep=";", decimal=",", float_format="%.3f", encoding="cp1251", index_label="time"
    )
    with pd.ExcelWriter("w.xlsx") as book:
        for name in ("other", "site"):
            table.tz_localize(None).to_excel(book, sheet_name=name, index_label="time")
    flags = (
        "--column",
        "irradiance=E1",
        "--unit",
        "irradiance=kW/m2",
        "--decimal",
        ",",
        "--encoding",
        "cp1251",
    )
    assert command("energy", "modules.csv", "w.csv", *flags)[1] == expected
    assert command("energy", "modules.csv", "w.xlsx", *flags, "--sheet", "site")[1] == expected
    assert "no input has a sheet" in command("energy", "modules.csv", "weather.csv", "--sheet", "site")[2]
    pd.read_csv("matrix.csv").rename(columns={"i_sc": "A1"}).to_csv("m.csv")
    assert command("compare", "modules.csv", "--matrix", "m.csv", "--column", "i_sc=A1")[0] == 0


def test_a_terminal_gets_a_short_rounded_table(command, files, fitted, monkeypatch):
    pvfast.write_modules(fitted.set_axis(["\x1b[2Jgone", *fitted.index[1:]]), "modules.csv")
    piped = command(*SWEEP[:-1])[1]
    assert command(*SWEEP, "-")[1] == piped
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True, raising=False)
    shown = command(*SWEEP[:-1])[1]
    assert ("24 of 160 rows" in shown, "\x1b[2J" in shown, "185.3 " in shown or "p_mp" in shown) == (
        True,
        False,
        True,
    )
    assert len(shown.splitlines()) < 32
    assert len(command(*SWEEP, "-")[1].splitlines()) == 161


def test_an_unknown_suffix_gets_a_warning(command, files):
    assert "written as CSV" in command(*SWEEP, "out.parqet")[2]


@pytest.mark.parametrize(
    ("function", "lines"), cli.EXAMPLES.items(), ids=lambda x: getattr(x, "__name__", "")
)
def test_help_has_true_examples_and_no_types(command, files, function, lines):
    name = function.__name__.replace("_", "-")
    code, text, _ = command(name, "-h")
    assert (code, "<" in text.replace("<=", ""), "list[" in text) == (0, False, False)
    for line in lines:
        assert f"pvfast {name} {line}" in text
        assert command(name, *shlex.split(line))[0] == 0
