"""An array from a command's files, and the job of taking it through weather."""

import dataclasses
import functools
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from pvfast.cli import inputs, terminal
from pvfast.cli.figures import figure_for
from pvfast.cli.jobs import fit_jobs, runner
from pvfast.cli.options import Reading, Running
from pvfast.integrations.plots.arrays import draw_losses, monthly_losses
from pvfast.io.formats import pan
from pvfast.io.placement import read_placement
from pvfast.io.shading import shading_table
from pvfast.io.tabular.reader import Options
from pvfast.io.tabular.schemas import HORIZONTAL, MODULES, SHADING
from pvfast.prediction.array_weather import Array, Chunk, Energies, array_under, in_chunks
from pvfast.prediction.limits import warn_if_all_is_lost
from pvfast.prediction.row_shade import Rows, rows_under
from pvfast.tables.columns import numbers


def read_array(
    source: str,
    match: list[str] | None,
    path: Path,
    temp_cell: float | None,
    dayfirst: bool | None,
    wiring: Any,
    reading: Reading,
    noct: float | None = None,
) -> Array:
    """Read the modules, their positions and their conditions."""
    with inputs.opened(reading, MODULES, SHADING) as files:
        modules = files.modules(source, match)
        modules = fit_jobs.fitted(modules) if wiring.placement else fit_jobs.one_module(modules)
        table = files.read(SHADING, lambda **options: shading_table(path, cast(Options, options), dayfirst))
    modules = modules if noct is None else modules.assign(noct=noct)
    if wiring.placement:
        placement = read_placement(wiring.placement, modules, files.options(SHADING))
    else:
        cells = numbers(modules, "cells_in_series")[0] * (wiring.branches or 1 + wiring.half_cut)
        placement = table.positions(wiring.strings, wiring.modules, cells) - 1
    return array_under(modules, placement, table, temp_cell)


def read_rows(
    source: str,
    match: list[str] | None,
    path: Path,
    dayfirst: bool | None,
    wiring: Any,
    site: Any,
    reading: Reading,
) -> Rows:
    """Read a module and a site's weather, and lay out the rows."""
    if wiring.placement:
        raise ValueError("--placement needs a table of irradiance; with --tilt, the modules are all alike")
    with inputs.opened(reading, MODULES, HORIZONTAL) as files:
        module = fit_jobs.one_module(files.modules(source, match))
        weather = files.read(HORIZONTAL, site.weather, path, dayfirst=dayfirst)
    if site.gcr is None:
        terminal.say("Without --gcr, no row shades another.")
    size = (wiring.modules or 1, wiring.strings, wiring.tiers or 1)
    return rows_under(module, weather, *size, wiring.orientation or "portrait", wiring.options())


def _solved(options: dict[str, Any], chunk: Chunk) -> pd.DataFrame:
    table, energies = chunk.simulate(**options)
    months = monthly_losses(table)
    table = table.reset_index()
    table.attrs = {
        "sums": list(energies),
        "months": months.rename_axis("month").reset_index().to_dict("list"),
    }
    return table


def _summed_up(table: pd.DataFrame) -> dict[str, Any]:
    return runner.summarise(table) | table.attrs


def _inputs(array: Array | Rows) -> tuple[Any, ...]:
    times = pd.DataFrame({"time": array.times})
    if isinstance(array, Rows):
        return (array.module, *array.grid, *array[2:-1], times)
    return (
        array.modules.drop(columns=pan.SOURCE, errors="ignore"),
        array.placement,
        array.irradiance,
        array.temp_cell,
        times,
    )


def through_weather(
    array: Array | Rows, options: dict[str, Any], plot: Path | None, running: Running
) -> None:
    """Write a row for each time, and say the energy and its losses."""
    limits, rows = options["limits"], isinstance(array, Rows)
    chunks = in_chunks(array, {} if rows and limits is None else limits)[0]
    solve = functools.partial(_solved, {name: value for name, value in options.items() if name != "limits"})
    job = runner.job_of("Solving", solve, chunks, *_inputs(array), options)
    unchanged = isinstance(array, Array) and not array.modules.attrs.get(fit_jobs.JUST_FITTED) and not plot
    job = job._replace(summarise=_summed_up, earlier=(job.inputs,) if unchanged else ())
    summaries = runner.run(job, dataclasses.replace(running, strict=False), "time steps")
    sums = np.sum([Energies(*summaries[k]["sums"]) for k in sorted(summaries)], axis=0)
    summary = Energies(*sums).summary()
    terminal.say(
        f"Energy {summary['energy']:.6g} kWh."
        + f" Shade takes {summary['shade_loss']:.2%} of the irradiance." * rows
        + f" Mismatch loss {summary['mismatch_loss']:.2%}."
        + f" The limits take {summary['limit_loss']:.2%} of the rest." * bool(limits or summary["limit_loss"])
    )
    warn_if_all_is_lost(summary["limit_loss"])
    if plot:
        months = pd.concat(pd.DataFrame(part["months"]) for part in summaries.values()).groupby("month").sum()
        with figure_for(plot, (8, 5)) as figure:
            draw_losses(months, summary, figure.subplots())
    runner.exit_if_failed(summaries.values(), running.strict)
