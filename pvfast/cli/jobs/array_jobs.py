"""An array from a command's files, and the job of taking it through weather."""

import functools
import itertools
import warnings
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

import pvfast
from pvfast.cli import inputs, terminal
from pvfast.cli.jobs import fit_jobs, runner
from pvfast.cli.options import Reading, Running
from pvfast.io.placement import read_placement
from pvfast.io.shading import Shading, read_shading
from pvfast.io.tabular.reader import Options
from pvfast.io.tabular.schemas import MODULES, SHADING
from pvfast.kernels.constants import STC_TEMP
from pvfast.prediction.yields import coverage, temperature_rise
from pvfast.runtime.batch import Floats
from pvfast.tables.columns import numbers
from pvfast.tables.weather import plausible, steps

_CHUNK_CONDITIONS = 2**19  # About half a second of solving.


class Array(NamedTuple):
    """Modules in their places, under conditions shaped (times, strings, modules, cells)."""

    modules: pd.DataFrame
    placement: np.ndarray
    irradiance: Floats
    temp_cell: Floats
    times: pd.DatetimeIndex | None

    def between(self, first: int, last: int) -> "Array":
        """Return it at some of its times, which it must have."""
        over_time: tuple[Any, ...] = self[2:]
        return Array._make((*self[:2], *(values[first:last] for values in over_time)))

    def solve(self, moments: Any, **options: Any) -> Any:
        """Solve it at some of its times."""
        return pvfast.solve_array(
            self.modules,
            self.irradiance[moments],
            self.temp_cell[moments],
            placement=self.placement,
            **options,
        )


def _places(table: Shading, wiring: Any, cells: float) -> np.ndarray:
    """Return which positions hold a module, going by the table and the counts that the user gave."""
    if (
        table.present is not None
        and wiring.strings in (1, len(table.present))
        and wiring.modules in (None, table.present.shape[1])
    ):
        return table.present
    rows, width = np.prod(table.irradiance.shape[1:-1]), table.irradiance.shape[-1]
    if wiring.modules and rows * width == wiring.strings * wiring.modules * cells:
        return np.ones((wiring.strings, wiring.modules), bool)
    if wiring.modules and rows == 1 and table.times is not None:  # One sensor serves them all.
        return np.ones((wiring.strings, wiring.modules), bool)
    if not rows or rows != wiring.strings * (wiring.modules or rows // wiring.strings):
        wanted = f"{wiring.strings * wiring.modules}" if wiring.modules else f"a multiple of {wiring.strings}"
        raise ValueError(
            f"the table has {rows} {'rows' if table.times is None else 'modules'} of {width} values; "
            f"expected {wanted}, one for each module"
        )
    return np.ones((wiring.strings, rows // wiring.strings), bool)


def _in_places(values: Floats, table: Shading, present: np.ndarray) -> Floats:
    """Deal a table's modules out to the strings, in order."""
    values = np.broadcast_to(values, table.irradiance.shape)
    values = (
        values.reshape(len(values), -1, values.shape[-1])
        if table.present is None
        else values[:, table.present]
    )
    if values.shape[1] == 1:
        return np.broadcast_to(values[:, None], (len(values), *present.shape, values.shape[-1]))
    if values[0].size % present.sum() or values.shape[1] < present.sum():
        raise ValueError(
            f"the table has the light of {values.shape[1]} modules, and the array has {present.sum()}"
        )
    placed = np.zeros((len(values), *present.shape, values[0].size // present.sum()))
    placed[:, present] = values.reshape(len(values), present.sum(), -1)
    return placed


def read_array(
    source: str,
    match: list[str] | None,
    path: Path,
    temp_cell: float | None,
    dayfirst: bool | None,
    wiring: Any,
    reading: Reading,
) -> Array:
    """Read the modules, their places and their light. The user's temperature overrules the table's."""
    with inputs.opened(reading, MODULES, SHADING) as files:
        modules = files.modules(source, match)
        modules = fit_jobs.fitted(modules) if wiring.placement else fit_jobs.one_module(modules)
        table = files.read(SHADING, lambda **options: read_shading(path, cast(Options, options), dayfirst))
    if wiring.placement:
        placement = read_placement(wiring.placement, modules, files.options(SHADING))
    else:
        cells = numbers(modules, "cells_in_series")[0] * (wiring.branches or 1 + wiring.half_cut)
        placement = _places(table, wiring, cells) - 1
    irradiance = _in_places(table.irradiance, table, placement >= 0)
    if temp_cell is None and table.temperature is not None:
        temperature = _in_places(table.temperature, table, placement >= 0)
        if table.is_air:
            temperature = temperature + temperature_rise(modules)[placement, None] * np.maximum(irradiance, 0)
    else:
        if temp_cell is None and table.times is not None:
            warnings.warn(
                "the table has no temp_cell or temp_air, so the cells are taken to be at 25 °C", stacklevel=1
            )
        temperature = np.full((len(irradiance), 1, 1, 1), STC_TEMP if temp_cell is None else temp_cell)
    return Array(
        modules,
        placement,
        *(plausible(irradiance, temperature) if table.times is not None else (irradiance, temperature)),
        table.times,
    )


def _solved(options: dict[str, Any], chunk: tuple[Array, Floats]) -> pd.DataFrame:
    array, hours = chunk
    table = array.solve(slice(None), points=0, **options).to_dataframe().set_axis(array.times).reset_index()
    free = table["p_mp"] / (1 - table.get("limit_loss", 0))
    if not np.isfinite(free[table["p_mp"] == 0]).all():  # The limits took all of it.
        free = array.solve(slice(None), points=0, **options | {"limits": None})["p_mp"].to_numpy()
    table["energy"] = table["p_mp"] * hours / 1000
    table.attrs["sums"] = [
        float(np.nansum(power * hours)) / 1000
        for power in (table["p_mp"], free, free / (1 - table["mismatch_loss"]))
    ]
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
    chunks = [(array.between(a, b), timing.hours[a:b]) for a, b in itertools.pairwise(edges)]
    job = runner.job_of(
        "Solving",
        functools.partial(_solved, options),
        chunks,
        *array[:4],
        pd.DataFrame({"time": array.times}),
        options,
    )
    summaries = runner.run(job._replace(summarise=_summed_up), running, "time steps")
    energy, free, ideal = np.sum([summaries[k]["sums"] for k in sorted(summaries)], axis=0)
    limited = f" The limits take {1 - energy / free:.2%} of the rest." if options["limits"] and free else ""
    terminal.say(
        f"Energy {energy:.6g} kWh. Mismatch loss {max(1 - free / ideal, 0) if ideal else 0:.2%}.{limited}"
    )
