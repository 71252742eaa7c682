"""The jobs on fitted modules: sweeps and energy."""

import functools
import itertools
import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

import pvfast
from pvfast.cli import terminal
from pvfast.cli.jobs.fit_jobs import JUST_FITTED
from pvfast.cli.jobs.runner import Job, job_of, run, slices, summarise
from pvfast.cli.options import Running
from pvfast.fitting.results import power_at
from pvfast.integrations import cluster
from pvfast.io.formats import pan
from pvfast.io.results.zarr_store import PartialZarr
from pvfast.io.tabular.schemas import MODULES
from pvfast.kernels.constants import STC_IRRADIANCE, STC_TEMP
from pvfast.prediction import grids
from pvfast.prediction.limits import warn_if_all_is_lost
from pvfast.prediction.yields import Climate
from pvfast.tables.models import kernel_table, module_names
from pvfast.tables.weather import IRRADIANCE_COLUMNS, TEMPERATURE_COLUMNS

_CHUNK_MODULE_STEPS = 2**25  # About a quarter of a second of `energy`, row by row.


def _as_recorded_earlier(modules: pd.DataFrame, limits: Any, *others: Any) -> tuple[tuple[Any, ...], ...]:
    """Return a job's inputs as the unfinished runs of earlier releases recorded them.

    Format 1 had no limits, and at first no optional columns in its module tables.
    """
    if modules.attrs.get(JUST_FITTED):
        return ()
    modules = modules.drop(columns=pan.SOURCE, errors="ignore")
    incidental = [name for name, role in MODULES.roles.items() if role.incidental]
    format_1 = (modules, *others), (modules.drop(columns=incidental, errors="ignore"), *others)
    return (modules, *others, limits), *(() if limits else format_1)


def sweep_job(
    modules: pd.DataFrame, irradiance: list[float], temp_cell: list[float], points: int, limits: Any
) -> Job:
    """Return the job of a sweep, in chunks of about a million rows."""
    sample = pvfast.sweep(modules.head(1), irradiance[:1], temp_cell[:1], points, limits=limits)
    coords = {
        "module": np.asarray(module_names(modules), object),
        "irradiance": np.array(irradiance),
        "temp_cell": np.array(temp_cell),
    }
    sizes = {name: len(values) for name, values in coords.items()}
    lengths = grids.chunk_sizes("auto", sizes, points)
    cuts = [
        [slice(at, min(at + lengths[name], size)) for at in range(0, max(size, 1), lengths[name])]
        for name, size in sizes.items()
    ]
    if math.prod(map(len, cuts)) > 10**6:
        raise ValueError(
            f"the sweep has {math.prod(sizes.values()) * max(points, 1):,} rows, over the limit of a "
            "million chunks"
        )
    regions = list(itertools.product(*cuts))

    def tasks(skip: Collection[int]) -> cluster.Tasks:
        for number, (rows, by_irradiance, by_temperature) in enumerate(regions):
            if number not in skip:
                yield (
                    number,
                    functools.partial(
                        pvfast.sweep,
                        modules.iloc[rows],
                        irradiance[by_irradiance],
                        temp_cell[by_temperature],
                        points,
                        limits=limits,
                    ),
                )

    zarr = functools.partial(PartialZarr, sample=sample, coords=coords, regions=regions)
    return Job(
        "Sweeping",
        len(regions),
        tasks,
        (modules, irradiance, temp_cell, points, limits),
        zarr,
        _as_recorded_earlier(modules, limits, irradiance, temp_cell, points),
    )


def _energy(climate: Climate, limits: Any, count: int | None, modules: pd.DataFrame) -> pd.DataFrame:
    """Return each module's energy, and its yield and that of an array of `count`, unless that is None."""
    table = climate.energy(modules, limits)
    if count is not None:
        rated = power_at(kernel_table(modules), STC_IRRADIANCE, STC_TEMP)
        table["specific_yield"] = 1000 * table["energy"] / rated
        if count > 1:
            table["array_energy"] = count * table["energy"]
    return table.reset_index()


def _with_least_loss(table: pd.DataFrame) -> dict[str, Any]:
    return summarise(table) | {
        "limit_loss": float(table["limit_loss"].min()) if "limit_loss" in table else 0.0
    }


def add_up_energy(
    modules: pd.DataFrame, weather: pd.DataFrame, limits: Any, count: int, bifacial: bool, running: Running
) -> None:
    """Write the energy of each module, and of an array of `count` of them."""
    used = (*IRRADIANCE_COLUMNS, *TEMPERATURE_COLUMNS, *["poa_back"] * bifacial)
    weather = weather[[name for name in used if name in weather.columns]]
    if "temp_cell" not in weather.columns and "noct" not in modules.columns:
        raise ValueError("the weather has only the air's temperature, and the modules no noct; give --noct")
    climate = Climate(weather, bifacial)
    climate.energy(modules.head(1), limits)  # A wrong table or limit fails here, at once.
    terminal.say(
        f"{len(weather):,} rows of weather, in steps of {60 * climate.counts['step_hours']:g} minutes. "
        "energy is one module's, in kWh, and specific_yield is in kWh per kW at STC."
        + f" array_energy is that of {count:,} modules."
        * (count > 1)
    )
    chunks = slices(modules, max(2, _CHUNK_MODULE_STEPS // len(weather)))
    job, before = (
        job_of(
            "Adding up", functools.partial(_energy, climate, limits, n), chunks, modules, weather, limits, n
        )
        for n in (count, None)
    )
    earlier = () if bifacial else _as_recorded_earlier(modules, limits, weather)
    job = job._replace(earlier=earlier, earlier_tasks=before.tasks, summarise=_with_least_loss)
    summaries = run(job, running, "modules")
    warn_if_all_is_lost(min(summary.get("limit_loss", 0.0) for summary in summaries.values()))
