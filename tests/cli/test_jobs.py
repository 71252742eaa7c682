"""Long runs: chunks, interruptions, resuming and workers."""

import errno
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pvfast
from pvfast.io.curves import chunks as curve_chunks
from pvfast.io.results import encoding, partial
from pvfast.prediction import grids
from tests.helpers import family

SWEEP = ("sweep", "m.csv", "-g", "100:1000:100", "-t", "0,25,50", "--points", "3")
# A process that was started in the background ignores the signal, and so would its children.
HEARING_CTRL_C = """
import runpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module("pvfast", run_name="__main__")
"""
SUFFIXES = ["csv", "csv.gz", "parquet", "zarr"]


@pytest.fixture
def expected(command, mixed, monkeypatch):
    """The result of ``SWEEP``, which is made to run in 15 chunks."""
    monkeypatch.setattr(grids, "CHUNK_VALUES", 36)
    pvfast.write_modules(mixed, "m.csv")
    return pvfast.sweep(mixed, np.arange(100, 1001, 100), [0, 25, 50], 3)


def assert_holds(path, expected):
    if path.endswith("zarr"):
        xr.testing.assert_equal(xr.open_zarr(path).load(), expected)
        assert xr.open_zarr(path)["p_mp"].attrs["units"] == "W"
    else:
        table = pd.read_parquet(path) if path.endswith("parquet") else pd.read_csv(path)
        pd.testing.assert_frame_equal(
            table, expected.to_dataframe().reset_index()[table.columns], check_dtype=False, rtol=1e-12
        )
    assert not list(Path().glob("*partial*"))


def fail_at(monkeypatch, failing):
    """Make the disk fill at one chunk; return the list of chunks that are stored."""
    stored, add = [], partial.PartialResult.add

    def add_or_fail(self, chunk, *content):
        if chunk == failing:
            raise OSError(errno.ENOSPC, "No space left on device", str(self.path))
        stored.append(chunk)
        add(self, chunk, *content)

    monkeypatch.setattr(partial.PartialResult, "add", add_or_fail)
    return stored


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_and_then_resuming(command, expected, monkeypatch, suffix):
    path = f"out.{suffix}"
    assert command(*SWEEP, "-o", path)[0] == 0
    assert_holds(path, expected)

    changed = (*SWEEP[:-1], "4", "-o", path)
    with monkeypatch.context() as patch:
        fail_at(patch, 6)
        code, _, messages = command(*changed)
    assert (code, messages.splitlines()[-1]) == (2, f"error: {path}: No space left on device")
    assert "cannot resume" in command(*SWEEP, "-o", path, "--resume")[2]
    Path(f"{path}.partial").rename("aside")
    assert_holds(path, expected)
    Path("aside").rename(f"{path}.partial")

    stored = fail_at(monkeypatch, None)
    code, _, messages = command(*changed, "--resume")
    assert (code, min(stored)) == (0, 6)
    assert "180 operating points" in messages
    assert_holds(
        path, pvfast.sweep(pvfast.read_modules("m.csv"), expected["irradiance"], expected["temp_cell"], 4)
    )


def test_an_old_store_that_cannot_be_removed_is_no_error(command, expected, monkeypatch):
    assert command(*SWEEP[:-1], "4", "-o", "out.zarr")[0] == 0
    with monkeypatch.context() as patch:  # As on Windows, while another program has one of its files open.
        patch.setattr("pvfast.io.results.partial.shutil.rmtree", lambda *_, **__: None)
        code, _, messages = command(*SWEEP, "-o", "out.zarr")
    assert (code, "the next run removes it" in messages) == (0, True)
    (leftover,) = Path().glob(".out.zarr*")
    leftover.rename("aside")
    assert_holds("out.zarr", expected)
    Path("aside").rename(leftover)
    assert command(*SWEEP, "-o", "out.zarr")[0] == 0
    assert not list(Path().glob(".out.zarr*"))


def test_what_is_not_ours_is_not_replaced(command, expected):
    for name in ("out.zarr", "out.csv.partial"):
        Path(name).mkdir()
        Path(name, "notes.txt").write_text("mine")
        assert command(*SWEEP, "-o", name.removesuffix(".partial"))[0] == 2
        assert Path(name, "notes.txt").read_text() == "mine"


def test_a_stored_sweep_of_format_1_opens():
    table = pd.read_parquet(Path(__file__).parents[1] / "formats" / "sweep-1.parquet")
    modules = pvfast.read_modules(Path(__file__).parents[1] / "formats" / "modules-1.csv")
    now = encoding.long_table(pvfast.sweep(modules, 600, 45, 2))
    pd.testing.assert_frame_equal(now[table.columns], table, check_dtype=False, rtol=1e-12)


@pytest.mark.xdist_group("cluster")
def test_workers_give_the_same_bytes(command, expected):
    here = command(*SWEEP)[1]
    assert command(*SWEEP, "--workers", 2)[1] == here


@pytest.mark.parametrize("source", ["curves.parquet", "scattered.parquet", "folder"])
def test_curves_are_streamed_whole(command, fitted, monkeypatch, source):
    for name, value in {"CHUNK_POINTS": 90, "CHUNK_FILES": 5, "_BATCH": 64}.items():
        monkeypatch.setattr(curve_chunks, name, value)
    curves = family(fitted, [300, 700, 1000], [15, 55])
    curves.to_parquet("curves.parquet")
    curves.sample(frac=1, random_state=0).to_parquet("scattered.parquet")
    Path("folder").mkdir()
    for name, points in curves.groupby("curve"):
        points.drop(columns="module" if name < 9 else []).to_csv(f"folder/{name}.csv", index=False)
    with monkeypatch.context() as patch:
        fail_at(patch, 2)
        assert command("fit-curves", source, "-o", "fits.parquet")[0] == 2
    assert command("fit-curves", source, "-o", "fits.parquet", "--resume")[0] == 0
    fits, expected = pd.read_parquet("fits.parquet"), pvfast.fit_curves(pvfast.read_curves(source))
    assert fits["curve"].tolist() == expected.index.tolist()
    assert fits["resistance_series"].tolist() == expected["resistance_series"].tolist()


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("how", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_a_killed_run_resumes_to_an_unbroken_one(command, cec, how):
    arguments = ["sweep", "cec", "-g", "10:1000:10", "-t", "0,25,50", "-o", "out.parquet"]
    with subprocess.Popen(
        [sys.executable, "-c", HEARING_CTRL_C, *arguments], stderr=subprocess.PIPE, text=True
    ) as process:
        while not list(Path().glob("out.parquet.partial/*-1.done")) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(how)
        messages = process.communicate(timeout=60)[1]
    assert not Path("out.parquet").exists()
    if how == signal.SIGINT:
        assert (process.returncode, messages.splitlines()[-1]) == (
            130,
            "Interrupted. Add --resume to finish the run.",
        )
    assert "chunks are already done" in command(*arguments, "--resume")[2]
    whole = pvfast.sweep(cec, np.arange(10, 1001, 10), [0, 25, 50])["p_mp"].values.ravel()
    np.testing.assert_array_equal(pd.read_parquet("out.parquet", columns=["p_mp"])["p_mp"], whole)
