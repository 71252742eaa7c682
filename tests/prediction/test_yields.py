import numpy as np
import pandas as pd
import pvlib
import pytest
from numpy.testing import assert_allclose

import pvfast
from tests.helpers import pvlib_five


def steady(periods=10, freq="h"):
    return pd.DataFrame(
        {"irradiance": 1000.0, "temp_cell": 25.0}, pd.date_range("2024-06-01", periods=periods, freq=freq)
    )


def test_a_year_against_pvlib(mixed, year):
    result, day = pvfast.energy(mixed, year), year[year["irradiance"] > 0]
    temp_cell = day["temp_air"] + (46 - 20) * day["irradiance"] / 800
    for name, row in mixed.iterrows():
        five, terms = (
            pvlib_five(row, day["irradiance"], temp_cell),
            row[["d2mutau", "NsVbi"]].dropna().to_dict(),
        )
        expected = pvlib.pvsystem.max_power_point(*five, **terms, method="newton")["p_mp"].sum() / 1000
        assert result[name] == pytest.approx(expected, rel=1e-8)
    assert_allclose(pvfast.simulate(mixed, year)["p_mp"].sum("time") / 1000, result, rtol=1e-8)


@pytest.mark.parametrize(("freq", "hours"), [("h", 10), ("15min", 2.5), ("1s", 10 / 3600)])
def test_the_step_comes_from_the_index(fitted, freq, hours):
    weather = steady(freq=freq).rename(columns={"irradiance": "poa_global"})
    for table in (weather, weather.iloc[::-1], weather.tz_localize("Europe/Berlin")):
        assert pvfast.energy(fitted, table).iloc[0] == pytest.approx(0.200143 * hours)


def test_gaps_and_missing_values_are_reported(fitted):
    weather = steady(12)
    weather.iloc[1, 0], weather.iloc[2, 1], weather.iloc[3, 0] = np.nan, np.nan, -999
    weather.iloc[4] = [-2.0, np.nan]  # Night needs no temperature.
    weather = weather.drop(weather.index[[7, 8]])
    with pytest.warns(UserWarning, match="3 rows with missing values and 1 gaps in time, 2 hours"):
        result = pvfast.energy(fitted, weather)
    assert result.iloc[0] == pytest.approx(6 * 0.200143)
    assert result.attrs == {"units": "kWh", "missing_rows": 3, "step_hours": 1, "gaps": 1, "gap_hours": 2}
    with pytest.warns(UserWarning, match="missing"):
        assert_allclose(pvfast.simulate(fitted, weather)["p_mp"][0, :5], [200.143, np.nan, np.nan, np.nan, 0])
    with pytest.warns(UserWarning, match="missing"):
        assert pvfast.energy(fitted, steady().assign(irradiance=np.nan)).isna().all()


def test_a_typical_year_from_many_years_has_no_gaps(fitted, year):
    times = year.index.tz_localize(None)
    patched = year.set_axis(times.where(times.month != 7, times - pd.DateOffset(years=9)))
    pd.testing.assert_series_equal(pvfast.energy(fitted, patched), pvfast.energy(fitted, year))


def test_a_module_without_a_model_or_noct_is_nan(fitted, year):
    assert pvfast.energy(fitted.assign(R_s=np.nan), steady().assign(irradiance=0.0)).isna().all()
    with pytest.warns(UserWarning, match="1 modules have no noct"):
        assert pvfast.energy(fitted.assign(noct=[45, np.nan, 45, 45]), year).isna().tolist() == [0, 1, 0, 0]


def test_senseless_weather(fitted, year):
    for modules, weather, cause in (
        (fitted.drop(columns="noct"), year, "noct"),
        (fitted, steady().reset_index(), "indexed by time"),
        (fitted, pd.concat([steady()] * 2), "more than once"),
        (fitted, steady().drop(columns="temp_cell"), "temp_air"),
        (fitted, steady().assign(temp_cell=298.0), "kelvin"),
    ):
        with pytest.raises(ValueError, match=cause):
            pvfast.energy(modules, weather)


@pytest.mark.parametrize("kind", ["air", "cell", "faint", "constant"])
def test_energy_by_few_conditions_is_the_sum_over_all(cec, mixed, year, rng, kind, threads):
    weather = {
        "air": year,
        "cell": year.assign(temp_cell=rng.uniform(-40, 90, 8760)),
        "faint": year.assign(irradiance=1400 * rng.random(8760) ** 8),
        "constant": year.assign(irradiance=500.0, temp_air=20.0),
    }[kind]
    sample = cec.iloc[::300]
    steep = mixed.loc[["extended"]].assign(R_s_slope=0.04, R_sh_slope=-0.1)
    leaky = pvfast.fit_datasheets(sample.assign(efficiency_200=0.87))
    modules = pd.concat([sample, pvfast.fit_datasheets(sample, "extended"), leaky, mixed, steep])
    energy = pvfast.energy(modules, weather)
    assert_allclose(energy, pvfast.simulate(modules, weather)["p_mp"].sum("time") / 1000, rtol=1e-8)
    threads(1)
    assert energy.iloc[[-1, 7]].equals(pvfast.energy(modules.iloc[[-1, 7]], weather))
