"""Rates and performance from logs with a planted rate and planted faults."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast import assess_logs, degradation_rates
from pvfast.fitting.logs.filters import stuck_rows
from tests import planted_logs
from tests.planted_logs import system


def rate_of(log, modules=None):
    return degradation_rates(log, modules).iloc[0]


@pytest.fixture(scope="module")
def clean():
    return system(np.random.default_rng(5), -0.8, -0.3)


@pytest.fixture(scope="module")
def fleet():
    return planted_logs.fleet(np.random.default_rng(0), 8, years=3)


def test_a_planted_fleet(rng):
    logs, true = planted_logs.fleet(rng, 100)
    rates = degradation_rates(logs)
    assert np.sqrt(np.mean((rates["p_mp_rate"] - true) ** 2)) < 0.11
    assert 0.9 <= true.between(rates["p_mp_rate_low"], rates["p_mp_rate_high"]).mean() < 1
    assert (rates["p_mp_rate_high"] - rates["p_mp_rate_low"]).median() < 0.5
    assert (rates["status"] == "ok").mean() >= 0.98
    assert (rates.filter(like="rows_").sum(axis=1) == len(logs) // 100).all()


def test_current_and_voltage_have_their_own_rates(clean):
    row = rate_of(clean)
    assert_allclose(row[["p_mp_rate", "i_mp_rate", "v_mp_rate"]].astype(float), [-0.8, -0.5, -0.3], atol=0.07)
    assert (row["status"], round(row["years"], 1)) == ("ok", 5)
    assert "first year" in row["message"]
    assert row.filter(like="rows_").drop(["rows_used", "rows_dim"]).sum() == 0
    assert row["rows_dim"] == (clean["irradiance"] < 200).sum()
    only_power = rate_of(clean.assign(p_mp=clean["i_mp"] * clean["v_mp"]).drop(columns=["i_mp", "v_mp"]))
    assert (only_power["p_mp_rate"], np.isnan(only_power["v_mp_rate"])) == (row["p_mp_rate"], True)


def test_the_rate_is_the_median_change_relative_to_the_first_year(rng):
    times = pd.date_range("2001-01-01 12:00", periods=4 * 365, freq="D")
    power = pd.Series(
        1000 * (1 - 0.05 * np.arange(len(times)) / 365) * rng.normal(1, 0.003, len(times)), times
    )
    row = rate_of(pd.DataFrame({"irradiance": 1000.0, "temp_cell": 25.0, "p_mp": power}))
    expected = 100 * power.diff(365).median() / power.iloc[:365].median() * 365.25 / 365
    assert row["p_mp_rate"] == pytest.approx(expected, rel=1e-9)
    assert "never changes" in row["message"]


def spell(log, start, days):
    return (log.index >= start) & (log.index < pd.Timestamp(start) + pd.Timedelta(days=days))


def limited(log, watts):
    return np.minimum(log["i_mp"], watts / log["v_mp"])


FAULTS = {
    "outage": lambda log: {"i_mp": log["i_mp"].mask(spell(log, "2017-06-01", 40), 0.0)},
    "missing": lambda log: {"v_mp": log["v_mp"].mask(spell(log, "2017-06-01", 40))},
    "snow": lambda log: {
        "i_mp": log["i_mp"].mask(days := spell(log, "2018-02-01", 9), 0.3 * log["i_mp"]),
        "temp_cell": log["temp_cell"].mask(days, log["temp_cell"] / 20),
    },
    "stuck": lambda log: {"irradiance": log["irradiance"].mask(spell(log, "2016-03-01", 50), 612.0)},
    "clipped": lambda log: {"i_mp": limited(log, 3300)},
    "curtailed": lambda log: {"i_mp": limited(log, np.where(spell(log, "2019-03-01", 200), 2000, np.inf))},
    "outlier": lambda log: {"i_mp": log["i_mp"] * np.where(np.arange(len(log)) % 97, 1, 0.5)},
}


@pytest.mark.parametrize("cause", FAULTS)
def test_each_cause_is_counted_and_leaves_the_rate(clean, cause):
    log = clean.assign(**FAULTS[cause](clean))
    changed = ((log != clean).any(axis=1) & (log["irradiance"] >= 200)).sum()
    row = rate_of(log)
    assert row[f"rows_{cause}"] == pytest.approx(changed, rel=0.2)
    assert (row["status"], row["p_mp_rate"]) == ("ok", pytest.approx(-0.8, abs=0.08))


def test_a_stuck_thermometer(clean):
    log = clean.assign(temp_cell=clean["temp_cell"].mask(days := spell(clean, "2016-06-01", 30), 21.5))
    assert rate_of(log)["rows_stuck"] == (days & (log["irradiance"] >= 200)).sum()
    assert rate_of(clean.round({"temp_cell": 0, "irradiance": 0}))["rows_stuck"] < 10


@pytest.mark.parametrize(
    ("column", "factor", "date"),
    [("i_mp", 0.9, "2017-05-20"), ("i_mp", 0.5, "2015-08-03"), ("irradiance", 0.96, "2019-04-11")],
)
def test_a_step_is_named_and_is_no_rate(clean, column, factor, date):
    row = rate_of(clean.assign(**{column: clean[column] * np.where(clean.index >= date, factor, 1)}))
    named = pd.Timestamp(row["message"].split(" on ")[1][:10])
    assert abs(named - pd.Timestamp(date)).days <= 3
    assert row["status"] == "suspect"
    assert_allclose(row[["p_mp_rate", "i_mp_rate"]].astype(float), [-0.8, -0.5], atol=0.1)


def test_two_steps(clean):
    factor = np.where(clean.index >= "2016-09-01", 0.92, 1) * np.where(clean.index >= "2018-06-15", 0.9, 1)
    row = rate_of(clean.assign(i_mp=clean["i_mp"] * factor))
    assert row["message"].count("% on 201") == 2
    assert row["p_mp_rate"] == pytest.approx(-0.8, abs=0.12)


def test_a_fault_that_is_repaired(clean):
    row = rate_of(clean.assign(i_mp=clean["i_mp"] * np.where(spell(clean, "2017-04-10", 150), 0.9, 1)))
    assert (row["status"], "recovers on 2017-09-0" in row["message"]) == ("ok", True)
    assert row["p_mp_rate"] == pytest.approx(-0.8, abs=0.08)


@pytest.mark.parametrize(("years", "status"), [(0.1, "failed"), (1.9, "failed"), (2, "ok")])
def test_two_years_are_needed(rng, years, status):
    row = rate_of(system(rng, years=years))
    assert row["status"] == status
    assert np.isnan(row["p_mp_rate"]) == ("two years" in row["message"]) == (status == "failed")


@pytest.mark.parametrize("step", ["5min", "3h"])
def test_any_time_step(rng, step):
    row = rate_of(system(rng, years=3, step=step, clip=3800))
    assert row["p_mp_rate_low"] - 0.05 < -0.6 < row["p_mp_rate_high"] + 0.05
    assert (row["status"], row["rows_clipped"] > 0, row["rows_curtailed"] < 0.01 * row["rows_used"]) == (
        "ok",
        1,
        1,
    )


def test_order_zone_and_scale_do_not_matter(fleet):
    logs = fleet[0]
    expected = degradation_rates(logs)
    for changed in (
        logs.sample(frac=1, random_state=0),
        logs.tz_localize("Etc/GMT-9"),
        logs.assign(i_mp=1024 * logs["i_mp"]),
        logs.reset_index(),
        logs.set_index("system", append=True),
    ):
        pd.testing.assert_frame_equal(degradation_rates(changed).sort_index(), expected)
    lazy = degradation_rates(dd.from_pandas(logs, 3)).compute().sort_index()
    assert_allclose(lazy["p_mp_rate"], expected["p_mp_rate"])


@pytest.mark.parametrize("source", ["temp_cell", "temp_module", "temp_air", "wind"])
def test_against_a_datasheet(examples, rng, source):
    sheet = examples.head(1)
    log = planted_logs.weather(rng, 3)
    points = pvfast.simulate(pvfast.fit_datasheets(sheet, "extended"), log).squeeze().to_dataframe()
    log = log.assign(i_mp=3 * 0.95 * points["i_mp"], v_mp=12 * points["v_mp"], modules_in_series=12)
    rise = {"temp_cell": 0, "temp_module": 3 / 1000}.get(source, (sheet["noct"].item() - 20) / 800)
    if source == "wind":
        log["wind_speed"], source = rng.uniform(0, 8, len(log)), "temp_air"
        rise *= 9.5 / (5.7 + 3.8 * 0.51 * log["wind_speed"])
    log[source] = log.pop("temp_cell") - rise * log["irradiance"]
    table = assess_logs(log.assign(strings_in_parallel=3), sheet)
    assert_allclose(table[["performance", "i_mp_ratio", "v_mp_ratio"]], [[0.95, 0.95, 1]] * 36, rtol=1e-9)
    assert (table["status"] == "ok").all()
    assert assess_logs(log, sheet)["message"].str.contains("strings_in_parallel").all()
    assert "2.85 times the model's" in rate_of(log, sheet)["message"]


def test_modules_are_matched_by_name(fleet, fitted):
    logs = fleet[0].assign(module=np.where(fleet[0]["system"] == "system 002", "other", fitted.index[1]))
    rates = degradation_rates(logs, fitted)
    assert rates.index[rates["message"].str.contains("no row")].tolist() == ["system 002"]
    assert_allclose(rates["p_mp_rate"], fleet[1], atol=0.4)


def test_periods(clean):
    log = clean.assign(
        i_mp=clean["i_mp"] * np.select([clean.index >= "2019", spell(clean, "2017-06-01", 30)], [0.9, 0], 1)
    )
    months = assess_logs(log).loc[0]
    assert list(months.index) == list(pd.date_range("2015", periods=60, freq="MS"))
    assert months.index[months["status"] != "ok"].tolist() == [pd.Timestamp("2017-06")]
    assert months.filter(like="rows_").sum(axis=1).tolist() == log.resample("MS").size().tolist()
    years = assess_logs(log, period="YS")["performance"]
    assert_allclose(years, [1, 0.992, 0.984, 0.976, 0.968 * 0.9], atol=0.003)
    for period in ("h", "fortnight"):
        with pytest.raises(ValueError, match="a day or more"):
            assess_logs(log, period=period)


def test_careless_input(clean):
    for change, word in (
        ({"irradiance": clean["irradiance"] / 1000}, "kW/m²"),
        ({"temp_cell": clean["temp_cell"] + 273.15}, "missing"),
        ({"temp_cell": np.nan}, "no temperature"),
        ({"i_mp": -clean["i_mp"]}, "outage"),
        ({"i_mp": "off"}, "no power"),
    ):
        for result in (rate_of(clean.assign(**change)), assess_logs(clean.assign(**change)).iloc[0]):
            assert (result["status"], word in result["message"]) == ("failed", True), word
    marked = clean.mask(np.random.default_rng(0).random(clean.shape) < 0.01, -9999.0)
    assert rate_of(marked)["p_mp_rate"] == pytest.approx(-0.8, abs=0.08)
    assert rate_of(clean.set_axis(clean.index.where(np.arange(len(clean)) > 9)))["rows_missing"] == 10
    assert (len(degradation_rates(clean.head(0))), len(assess_logs(clean.head(0)))) == (0, 0)
    assert rate_of(clean.head(1))["status"] == "failed"
    with pytest.raises(ValueError, match="indexed by time"):
        degradation_rates(clean.reset_index(drop=True))
    with pytest.raises(ValueError, match="or p_mp"):
        degradation_rates(clean.drop(columns="v_mp"))


def test_implausible_and_uncertain_rates_are_suspect(rng):
    assert "drifting" in rate_of(system(rng, 2.0))["message"]
    assert "hardly determine" in rate_of(system(rng, years=2.2, dirt=(0.002, 60)))["message"]


@pytest.mark.reference
def test_real_logs_against_rdtools(data):
    rates = degradation_rates(pvfast.read_logs(data / "logs"))
    assert -0.94 < rates.loc["eurac_bolzano", "p_mp_rate"] < -0.73
    assert -0.50 < rates.loc["pvdaq_1278", "p_mp_rate"] < 0.04
    assert rates["status"].tolist() == ["ok", "ok", "failed"]


def test_every_row_of_a_stuck_spell_is_found():
    values = np.array([1, 2, *[3] * 12, 4, 5], float)
    assert stuck_rows(values, 3600 * np.arange(len(values)), 3600).tolist() == list(range(2, 14))


def test_a_power_of_other_strings_than_the_current_is_noted(clean):
    power = clean["i_mp"] * clean["v_mp"]
    assert "p_mp is 2 times i_mp·v_mp" in rate_of(clean.assign(p_mp=2 * power))["message"]
    assert "times" not in rate_of(clean.assign(p_mp=power))["message"]


def test_a_module_without_a_model_is_noted(clean):
    failed = pvfast.fit_datasheets(pvfast.read_modules("examples").head(1).assign(i_mp=99.0))
    row = rate_of(clean, failed)
    assert (row["status"], "its module has no model" in row["message"]) == ("suspect", True)
