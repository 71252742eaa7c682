"""An array from a command's files, and the job of taking it through weather."""

import functools
import itertools
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from pvfast.cli import inputs, terminal
from pvfast.cli.jobs import fit_jobs, runner
from pvfast.cli.options import Reading, Running
from pvfast.io.placement import read_placement
from pvfast.io.shading import shading_table
from pvfast.io.tabular.reader import Options
from pvfast.io.tabular.schemas import MODULES, SHADING
from pvfast.prediction.array_weather import Array, array_under
from pvfast.prediction.yields import coverage
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import numbers
from pvfast.tables.weather import steps

_CHUNK_CONDITIONS = 2**19  # About half a second of solving.


def read_array(
    source: str,
    match: list[str] | None,
    path: Path,
    temp_cell: float | None,
    dayfirst: bool | None,
    wiring: Any,
    reading: Reading,
) -> Array:
    """Read the modules, their positions and their conditions."""
    with inputs.opened(reading, MODULES, SHADING) as files:
        modules = files.modules(source, match)
        modules = fit_jobs.fitted(modules) if wiring.placement else fit_jobs.one_module(modules)
        table = files.read(SHADING, lambda **options: shading_table(path, cast(Options, options), dayfirst))
    if wiring.placement:
        placement = read_placement(wiring.placement, modules, files.options(SHADING))
    else:
        cells = numbers(modules, "cells_in_series")[0] * (wiring.branches or 1 + wiring.half_cut)
        placement = table.positions(wiring.strings, wiring.modules, cells) - 1
    return array_under(modules, placement, table, temp_cell)


def _solved(options: dict[str, Any], chunk: tuple[Array, Floats]) -> pd.DataFrame:
    array, hours = chunk
    table, energies = array.simulate(hours, **options)
    table.attrs["sums"] = list(energies)
    return table


def _summed_up(table: pd.DataFrame) -> dict[str, Any]:
    return runner.summarise(table) | {"sums": table.attrs["sums"]}


def through_weather(array: Array, options: dict[str, Any], running: Running) -> None:
    """Write a row for each time, and say the energy and its losses."""
    timing = steps(array.times)
    coverage(np.asarray(np.isnan(array.irradiance).any(axis=(1, 2, 3))), timing)
    edges = [
        *range(0, len(timing.hours), max(8, _CHUNK_CONDITIONS // array.irradiance[0].size)),
        len(timing.hours),
    ]
    chunks = [(array.during(slice(a, b)), timing.hours[a:b]) for a, b in itertools.pairwise(edges)]
    job = runner.job_of(
        "Solving",
        functools.partial(_solved, options),
        chunks,
        array.modules,
        array.placement,
        array.irradiance,
        array.temp_cell,
        pd.DataFrame({"time": array.times}),
        options,
    )
    summaries = runner.run(job._replace(summarise=_summed_up), running, "time steps")
    energy, free, ideal = np.sum([summaries[k]["sums"] for k in sorted(summaries)], axis=0)
    limited = f" The limits take {1 - energy / free:.2%} of the rest." if options["limits"] and free else ""
    terminal.say(
        f"Energy {energy:.6g} kWh. Mismatch loss {max(1 - free / ideal, 0) if ideal else 0:.2%}.{limited}"
    )
