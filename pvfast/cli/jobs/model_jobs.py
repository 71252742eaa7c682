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
from pvfast.cli.jobs.runner import Job, job_of, slices
from pvfast.integrations import cluster
from pvfast.io.formats import pan
from pvfast.io.results.zarr_store import PartialZarr
from pvfast.io.tabular.schemas import MODULES
from pvfast.prediction import grids
from pvfast.prediction.yields import Climate
from pvfast.tables.models import module_names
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


def _energy(climate: Climate, limits: Any, modules: pd.DataFrame) -> pd.DataFrame:
    return climate.energy(modules, limits).reset_index()


def energy_job(modules: pd.DataFrame, weather: pd.DataFrame, limits: Any) -> Job:
    """Return the job of adding up each module's energy."""
    weather = weather[
        [name for name in (*IRRADIANCE_COLUMNS, *TEMPERATURE_COLUMNS) if name in weather.columns]
    ]
    climate = Climate(weather)
    climate.energy(modules.head(1), limits)  # A wrong table or limit fails here, at once.
    step = climate.counts["step_hours"]
    terminal.say(f"{len(weather):,} rows of weather, in steps of {60 * step:g} minutes. Energy is in kWh.")
    chunks = slices(modules, max(2, _CHUNK_MODULE_STEPS // len(weather)))
    job = job_of("Adding up", functools.partial(_energy, climate, limits), chunks, modules, weather, limits)
    return job._replace(earlier=_as_recorded_earlier(modules, limits, weather))
