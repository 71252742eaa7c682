"""Synthetic inverter logs with a known rate, and the faults that real ones have."""

import numpy as np
import pandas as pd

GAMMA = -0.0038


def episodes(rng, days, count, longest):
    """Return a mask of the days in some random spells."""
    mask = np.zeros(days, bool)
    for start in rng.integers(0, days, count):
        mask[start : start + rng.integers(1, longest + 1)] = True
    return mask


def soiling(rng, days, loss_per_day, dry_days):
    """Return each day's transmission, which falls steadily until rain cleans the modules."""
    rain = rng.random(days) < 1 / dry_days
    return 1 - loss_per_day * (np.arange(days) - np.maximum.accumulate(np.arange(days) * rain))


def weather(rng, years=5, step="h", start="2015-01-01"):
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=round(365.25 * years)), freq=step)[
        :-1
    ]
    day, hour = (times - times[0]).days.to_numpy(), (times.hour + times.minute / 60).to_numpy()
    season = -np.cos(2 * np.pi * (times.day_of_year.to_numpy() + 10) / 365.25)
    height = np.cos((hour - 12) / (6 + 1.5 * season) * np.pi / 2) * (abs(hour - 12) < 6 + 1.5 * season)
    clear = rng.beta(2, 0.7, day[-1] + 1)[day]
    cloud = np.clip(clear + (1 - clear) * rng.normal(0, 0.3, len(times)), 0.05, 1.05)
    irradiance = (930 + 90 * season) * np.maximum(height, 0) * cloud
    air = 13 + 10 * season + 5 * height + rng.normal(0, 3, day[-1] + 1)[day] + rng.normal(0, 0.5, len(times))
    return pd.DataFrame(
        {"irradiance": irradiance, "temp_cell": air + 0.03 * irradiance}, times.rename("time")
    )


def system(rng, rate=-0.6, voltage_rate=0.0, noise=0.015, dirt=(0.0, 20), outages=0, clip=np.inf, **climate):
    """Return a log of 5 kW. The rates are in %/year; `dirt` is the daily loss, and the days between rains."""
    log = weather(rng, **climate)
    day, suns = (log.index - log.index[0]).days.to_numpy(), log["irradiance"].to_numpy() / 1000
    days, age = day[-1] + 1, day / 365.25 - 0.5
    voltage = 500 * (1 + GAMMA * (log["temp_cell"].to_numpy() - 25)) * (1 + 0.025 * np.log(suns + 1e-3))
    voltage *= 1 + voltage_rate / 100 * age
    current = 10 * suns * (1 + (rate - voltage_rate) / 100 * age) * soiling(rng, days, *dirt)[day]
    current *= rng.normal(1, noise / 2, days)[day] * ~episodes(rng, days, outages, 20)[day]
    excess = np.maximum(current * voltage / clip, 1)
    voltage, current = voltage * excess**0.3, current / excess**1.3
    log["irradiance"] *= rng.normal(1, noise, len(log))
    log["temp_cell"] += rng.normal(0, 60 * noise, len(log))
    return log.assign(
        i_mp=current * rng.normal(1, noise / 4, len(log)), v_mp=voltage * rng.normal(1, noise / 5, len(log))
    )


def fleet(rng, count, dirt=(0.0005, 20), **options):
    """Return the logs of systems with noise, soiling, outages and clipping, and their true rates."""
    rates = pd.Series(rng.uniform(-1.5, 0, count), [f"system {k:03}" for k in range(count)])
    logs = [
        system(rng, rate, dirt=dirt, outages=6, clip=rng.uniform(3800, 5500), **options).assign(system=name)
        for name, rate in rates.items()
    ]
    return pd.concat(logs), rates
