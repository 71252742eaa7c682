"""The jobs behind the commands: what each chunk is, and what is done to it."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pvfast
from pvfast.cli import terminal
from pvfast.cli.jobs import Job, job_of, slices
from pvfast.cli.options import CurveFacts
from pvfast.integrations import cluster
from pvfast.io.curves.chunks import CHUNK_POINTS, FileChunks, ParquetChunks
from pvfast.io.curves.reading import curve_files, read_all
from pvfast.io.finder.reader import is_parquet
from pvfast.io.finder.schemas import MODULES
from pvfast.io.results.zarr_store import PartialZarr
from pvfast.prediction import grids
from pvfast.prediction.yields import Climate
from pvfast.tables.groups import CURVE_KEYS, Groups
from pvfast.tables.models import is_fitted, module_names
from pvfast.tables.weather import IRRADIANCE_COLUMNS, TEMPERATURE_COLUMNS

_JUST_FITTED = "just_fitted"
_CHUNK_MODULES = 50_000
_CHUNK_MODULE_STEPS = 2**25  # About a quarter of a second of `energy`, row by row.


def fitted(modules: pd.DataFrame, method: str = "extended") -> pd.DataFrame:
    """Return modules that have models, fitting them first if they are only datasheets."""
    if is_fitted(modules):
        return modules
    terminal.say(f"These are datasheets, so they are fitted first, by method {method}.")
    table = pvfast.fit_datasheets(modules, method)
    table.attrs[_JUST_FITTED] = True
    return table


def _in_format_1(modules: pd.DataFrame, limits: Any, *others: Any) -> tuple[tuple[Any, ...], ...]:
    """Return a job's inputs as they were read before a module table had its incidental columns."""
    if limits or modules.attrs.get(_JUST_FITTED):
        return ()
    incidental = [name for name, role in MODULES.roles.items() if role.incidental]
    return (modules, *others), (modules.drop(columns=incidental, errors="ignore"), *others)


def one_module(modules: pd.DataFrame) -> pd.DataFrame:
    """Return the one module that was chosen, fitted."""
    if len(modules) != 1:
        names = ", ".join(map(repr, map(str, modules.index[:4])))
        raise ValueError(f"choose one module with --module; there are {len(modules):,}, such as {names}")
    return fitted(modules)


def read_curves(sources: list[Path], facts: CurveFacts, **options: Any) -> pd.DataFrame:
    """Read all the curves at once."""
    return facts.fill(read_all(facts.reader(options), sources if len(sources) > 1 else sources[0]))


def _labelled(function: Callable[..., Any], options: dict[str, Any], table: pd.DataFrame) -> pd.DataFrame:
    return function(table, **options).reset_index()


def fit_job(function: Callable[..., Any], chunks: list[pd.DataFrame], **options: Any) -> Job:
    """Return the job of calling a fit on each chunk of a table."""
    _labelled(function, options, chunks[0].head(0))  # A wrong option or column fails here, at once.
    inputs = (function.__name__, list(options), *options.values(), *chunks)
    return job_of("Fitting", functools.partial(_labelled, function, options), chunks, *inputs)


def datasheet_chunks(modules: pd.DataFrame) -> list[pd.DataFrame]:
    """Cut a module table."""
    return slices(modules, _CHUNK_MODULES)


def group_chunks(table: pd.DataFrame, keys: tuple[str, ...]) -> list[pd.DataFrame]:
    """Cut a table of measurements, keeping together the rows that share `keys`."""
    if len(table) <= CHUNK_POINTS:
        return [table]
    rows, spans = Groups(table, keys).gather(np.ones(len(table), bool))
    ordered = table.iloc[rows]
    starts = spans[np.unique(spans[:, 0] // CHUNK_POINTS, return_index=True)[1], 0]
    return [ordered.iloc[first:last] for first, last in itertools.pairwise([*starts, len(table)])]


def curves_job(
    function: Callable[..., Any], sources: list[Path], facts: CurveFacts, reading: Any, **options: Any
) -> Job:
    """Return the job of calling a function on curves. Folders and Parquet are read as the work goes on."""
    reader = facts.reader(reading)
    named = curve_files(sources if len(sources) > 1 else sources[0])
    chunks = (
        FileChunks(reader, named)
        if named
        else ParquetChunks(reader, sources[0])
        if is_parquet(sources[0])
        else None
    )
    if chunks is None or (named is None and chunks.count == 1):
        return fit_job(function, group_chunks(read_curves(sources, facts, **reading), CURVE_KEYS), **options)

    def tasks(skip: Collection[int]) -> cluster.Tasks:
        for number, curves in chunks.read(skip):
            yield (number, functools.partial(_labelled, function, options, facts.fill(curves)))

    files = (list(named), *named.values()) if named else sources
    settings = (list(options), *options.values(), dataclasses.astuple(facts), reading)
    return Job("Fitting", chunks.count, tasks, (function.__name__, *settings, *files))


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
        for number, (rows, light, heat) in enumerate(regions):
            if number not in skip:
                yield (
                    number,
                    functools.partial(
                        pvfast.sweep,
                        modules.iloc[rows],
                        irradiance[light],
                        temp_cell[heat],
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
        _in_format_1(modules, limits, irradiance, temp_cell, points),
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
    return job._replace(earlier=_in_format_1(modules, limits, weather))
