"""The commands that use fitted modules."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pvfast
from pvfast.cli import terminal
from pvfast.cli.options import VALUES, Match, Output, Reading, Running, Source, values

_LIGHT, _HEAT = "200:1000:200", "0:75:25"


def sweep(
    source: Source,
    irradiance: Annotated[
        list[str] | None, Option("--irradiance", "-g", help=f"W/m². {VALUES}", show_default=_LIGHT)
    ] = None,
    temp_cell: Annotated[
        list[str] | None, Option("--temp-cell", "-t", help=f"°C. {VALUES}", show_default=_HEAT)
    ] = None,
    points: Annotated[
        int, Option(min=0, max=100_000, help="Points on each I-V curve, a row each; 0 for none.")
    ] = 0,
    module: Match = None,
    *,
    running: Running,
    reading: Reading,
) -> None:
    """Evaluate modules over irradiance and temperature."""
    from pvfast.cli import jobs, tasks

    axes = (values(irradiance or [_LIGHT], "--irradiance"), values(temp_cell or [_HEAT], "--temp-cell"))
    modules = tasks.fitted(pvfast.read_modules(source, match=module, **reading.options()))
    jobs.run(tasks.sweep_job(modules, *axes, points), running, "operating points")


def energy(
    source: Source,
    weather: Annotated[
        Path, Argument(help="A table of time, irradiance, and cell or air temperature.", show_default=False)
    ],
    module: Match = None,
    dayfirst: Annotated[
        bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.", show_default=False)
    ] = None,
    *,
    running: Running,
    reading: Reading,
) -> None:
    """Add up each module's energy over a weather file, in kWh."""
    from pvfast.cli import jobs, tasks
    from pvfast.io.finder.columns import MODULES, WEATHER

    modules = tasks.fitted(pvfast.read_modules(source, match=module, **reading.options(MODULES, WEATHER)))
    table = pvfast.read_weather(weather, dayfirst=dayfirst, **reading.options(WEATHER, MODULES))
    jobs.run(tasks.energy_job(modules, table), running, "modules")


@dataclasses.dataclass
class Wiring:
    """How an array is laid out."""

    strings: Annotated[int, Option(min=1, help="Strings in parallel.")] = 1
    modules: Annotated[
        int | None, Option(min=1, help="Modules in a string; by default, as many as the table has.")
    ] = None
    bypass_diodes: Annotated[int, Option(min=0, help="In each module.")] = 3
    bypass_voltage: Annotated[float, Option(min=0, help="A bypass diode's forward drop, V.")] = 0.5
    half_cut: Annotated[
        bool, Option("--half-cut", help="The modules are half-cut; list the upper half first.")
    ] = False
    breakdown_factor: Annotated[float, Option(min=0, help="Reverse breakdown; 0 for none.")] = 0.0
    breakdown_voltage: Annotated[float, Option(help="Of one cell, V.")] = -5.5
    breakdown_exp: Annotated[float, Option(help="Its exponent.")] = 3.28

    def solve(self, module: Any, table: Path, temp_cell: float, reading: Reading, **options: Any) -> Any:
        """Read a table of irradiances, and solve the array under it."""
        from pvfast.io.shading import read_shading
        from pvfast.tables.columns import numbers

        cells = numbers(module, "cells_in_series")[0] * (1 + self.half_cut)
        irradiance = read_shading(table, self.strings, self.modules, cells, reading.options())
        wiring = {
            name: value
            for name, value in dataclasses.asdict(self).items()
            if name not in ("strings", "modules")
        }
        return pvfast.solve_array(module, irradiance, temp_cell, **wiring, **options)


def shade(
    source: Source,
    irradiance: Annotated[
        Path,
        Argument(
            help="W/m²: a row for each module, with one value or one for each cell.", show_default=False
        ),
    ],
    module: Match = None,
    temp_cell: Annotated[float, Option("--temp-cell", "-t", help="°C.")] = 25.0,
    points: Annotated[
        int, Option(min=0, max=100_000, help="Points on the curve, a row each; 0 for one row.")
    ] = 200,
    cell_voltages: Annotated[
        bool, Option("--cell-voltages", help="Write each cell's voltage at the maximum, not the curve.")
    ] = False,
    output: Output = None,
    *,
    wiring: Wiring,
    reading: Reading,
) -> None:
    """Solve a shaded module, string or array."""
    from pvfast.cli import jobs, tasks
    from pvfast.io.streaming import long_table

    jobs.check_output(output)
    one = tasks.one_module(pvfast.read_modules(source, match=module, **reading.options()))
    result = wiring.solve(
        one,
        irradiance,
        temp_cell,
        reading,
        points=0 if cell_voltages else points,
        cell_voltages=cell_voltages,
    )
    if result["p_mp"].isnull():
        raise ValueError(
            "the array has no solution; check the module's fit, and that no irradiance is below -50"
        )
    jobs.write_table(long_table(result), output)
    power, v, i, loss = (float(result[name]) for name in ("p_mp", "v_mp", "i_mp", "mismatch_loss"))
    terminal.say(f"Maximum power {power:.6g} W, at {v:.6g} V and {i:.6g} A. Mismatch loss {loss:.2%}.")
