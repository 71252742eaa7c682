"""Logs as loggers save them, and the command that reads them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast import degradation_rates, read_logs
from pvfast.io import logs as log_files
from tests import planted_logs
from tests.cli.test_jobs import fail_at

pytestmark = pytest.mark.usefixtures("command")


@pytest.fixture(scope="module")
def fleet():
    return planted_logs.fleet(np.random.default_rng(0), 5, years=2.5, step="3h")[0].round(3)


@pytest.fixture(scope="module")
def one(fleet):
    return fleet[fleet["system"] == "system 000"].drop(columns="system")


def test_a_loggers_titles(one):
    titles = ["poa_irradiance__771", "module_temp_F__780", "dc_pos_current__773", "dc_pos_voltage__772"]
    saved = (
        one.assign(temp_cell=1.8 * one["temp_cell"] + 32).set_axis(titles, axis=1).rename_axis("measured_on")
    )
    saved.assign(ac_power__1=1, ac_current__2=2, inverter_temp__3=3, dc_power_kW__4=0.5).to_csv("a.csv")
    with pytest.warns(UserWarning, match="is taken as") as notes:
        log = read_logs("a.csv")
    assert len(notes) == 5
    assert_allclose(log[["irradiance", "temp_module", "i_mp", "v_mp"]], one, atol=1e-9)
    assert (log["p_mp"].iloc[0], log["system"].iloc[0], log.index.equals(one.index)) == (500, "a", True)
    saved.assign(module_temp_2=20).to_csv("a.csv")
    with pytest.raises(ValueError, match=r"temp_module could be .*--column temp_module="):
        read_logs("a.csv")


def test_a_bad_time_or_cell_loses_only_its_row(one):
    lines = one.to_csv().splitlines()
    lines[5], lines[100] = "2015-01-01 1x:00,500,20,5,500", lines[100].rsplit(",", 1)[0] + ",ERR"
    Path("a.csv").write_text("\n".join(lines))
    with pytest.warns(UserWarning, match="no time|cannot be read"):
        log = read_logs("a.csv")
    row = degradation_rates(log).iloc[0]
    assert (len(log), row["status"], "ERR" in row["message"]) == (len(one), "ok", True)


@pytest.mark.filterwarnings("ignore:the files in")
@pytest.mark.parametrize(
    "pattern", ["{system}_{year}.csv", "{system}/{year}.csv.gz", "system={system}/part-{year}.parquet"]
)
def test_files_of_one_system_are_joined(fleet, pattern):
    for (system, year), part in fleet.groupby(["system", fleet.index.year]):
        path = Path("logs", pattern.format(system=system, year=year))
        path.parent.mkdir(exist_ok=True, parents=True)
        (
            part.drop(columns="system").to_parquet
            if "parquet" in pattern
            else part.drop(columns="system").to_csv
        )(path)
    pd.testing.assert_frame_equal(degradation_rates(read_logs("logs")), degradation_rates(fleet))


def test_files_that_follow_each_other_are_one_system(one):
    Path("roof").mkdir()
    for k, (_, part) in enumerate(one.groupby(one.index.year)):
        part.to_csv(f"roof/export ({k}).csv")
    with pytest.warns(UserWarning, match="one system"):
        assert degradation_rates(read_logs("roof"))["status"].to_dict() == {"roof": "ok"}


@pytest.mark.parametrize("source", ["by_system.parquet", "by_time.parquet", "folder"])
def test_the_command_streams_and_resumes(fleet, command, monkeypatch, source):
    monkeypatch.setattr(log_files, "CHUNK_ROWS", 10_000)
    monkeypatch.setattr(log_files, "CHUNK_FILES", 2)
    fleet.to_parquet("by_system.parquet", row_group_size=3000)
    fleet.astype({"system": "category"}).sort_index(kind="stable").to_parquet(
        "by_time.parquet", row_group_size=9000
    )
    Path("folder").mkdir()
    for name, log in fleet.groupby("system"):
        log.drop(columns="system").to_csv(f"folder/{name}.csv")
    with monkeypatch.context() as patch:
        fail_at(patch, 2)
        assert command("degradation", source, "-o", "rates.csv")[0] == 2
    code, _, messages = command("degradation", source, "-o", "rates.csv", "--resume", "--plot", "a.png")
    assert (code, "2 of 3 chunks" in messages, Path("a.png").exists()) == (0, True, True)
    assert_allclose(pd.read_csv("rates.csv")["p_mp_rate"], degradation_rates(fleet)["p_mp_rate"])


def test_an_unreadable_file_is_a_failed_row(one, command):
    Path("logs").mkdir()
    one.to_csv("logs/a.csv")
    Path("logs/b.csv").write_text("nothing here")
    code, _, messages = command("degradation", "logs", "-o", "r.csv", "--strict", "--plot", "a.svg")
    assert (code, "1 ok, 1 failed" in messages, Path("a.svg").exists()) == (1, True, True)
    assert "b.csv: no column was found" in pd.read_csv("r.csv")["message"][1]


def test_the_terminal_and_the_periods(fleet, command, monkeypatch):
    fleet.to_csv("logs.csv")
    counts = ("--modules", "examples", "-m", "kc200", "--modules-in-series", 19, "--strings", 1)
    assert command("degradation", "logs.csv", "--period", "YS", *counts, "-o", "years.csv")[0] == 0
    years = pd.read_csv("years.csv")
    assert (len(years), years["v_mp_ratio"].between(0.95, 1.05).all()) == (15, True)
    monkeypatch.setattr("pvfast.cli.terminal.for_people", lambda: True)
    lines = command("degradation", "logs.csv")[1].splitlines()
    shown = [line[1:11] for line in lines if line.startswith(" system 0")]
    assert shown == degradation_rates(fleet).sort_values("p_mp_rate").index.tolist()


def test_the_picture(fleet):
    ax = pvfast.plot_degradation(fleet.assign(system="$" + fleet["system"]))
    rates = degradation_rates(fleet)["p_mp_rate"].sort_values()
    assert_allclose(np.sort(np.concatenate([line.get_ydata() for line in ax.lines[1:]])), rates)
    labels = [text.get_text() for text in ax.figure.axes[1].get_legend().get_texts()]
    assert labels == [f"${name}: {rate:+.2f}% per year" for name, rate in rates.head(3).items()]
