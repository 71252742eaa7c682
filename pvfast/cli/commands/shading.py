"""The command that solves an array, at one moment or through weather."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pvfast
from pvfast.cli import figures, terminal
from pvfast.cli.commands.site import Site
from pvfast.cli.options import DayFirst, Limits, Match, Reading, Running, Source, pairs


@dataclasses.dataclass
class Wiring:
    """How an array is laid out."""

    strings: Annotated[
        int, Option("--strings", "--strings-in-parallel", min=1, help="Strings in parallel.")
    ] = 1
    modules: Annotated[
        int | None,
        Option(
            "--modules",
            "--modules-in-series",
            min=1,
            help="Modules in a string; by default, as many as the table has.",
        ),
    ] = None
    placement: Annotated[
        Path | None,
        Option(help="For mixed modules: a line for each string, with their names or their rows from 0."),
    ] = None
    bypass_diodes: Annotated[
        int | None,
        Option(min=0, help="Bypass diodes in each module; by default the module's own number, or 3."),
    ] = None
    bypass_voltage: Annotated[float, Option(min=0, help="A bypass diode's forward drop, V.")] = 0.5
    half_cut: Annotated[
        bool, Option("--half-cut", help="The modules are half-cut; list the upper half first.")
    ] = False
    branches: Annotated[
        int | None, Option(min=1, help="Parallel branches of cells under each diode: 3 for third-cut.")
    ] = None
    cable_resistance: Annotated[float, Option(min=0, help="The resistance of each string's cable, ohm.")] = (
        0.0
    )
    blocking_voltage: Annotated[
        float | None, Option(min=0, help="The drop of a blocking diode in each string, V.")
    ] = None
    breakdown_factor: Annotated[float, Option(min=0, help="Reverse breakdown; 0 for none.")] = 0.0
    breakdown_voltage: Annotated[float, Option(help="The breakdown voltage of one cell, V.")] = -5.5
    breakdown_exp: Annotated[float, Option(help="The exponent of the breakdown term.")] = 3.28

    tiers: Annotated[int | None, Option(min=1, help="With --tilt: modules up the slope of a row.")] = None
    orientation: Annotated[str | None, Option(help="portrait or landscape.", show_default="portrait")] = None

    def options(self) -> dict[str, Any]:
        """Return the arguments that `solve_array` takes as they are."""
        own = ("strings", "modules", "placement", "tiers", "orientation")
        return {
            name: value
            for name, value in dataclasses.asdict(self).items()
            if name not in own and value is not None
        }


def _optimiser(given: list[str] | None) -> dict[str, Any]:
    if given is None:
        return {}
    texts = pairs([part for text in given for part in text.split(",")], "--module-mppt")
    try:
        return {"module_mppt": {name.replace("-", "_"): float(text) for name, text in texts.items()}}
    except ValueError:
        raise ValueError("--module-mppt takes NAME=NUMBER, such as efficiency=0.99") from None


def shade(
    source: Source,
    irradiance: Annotated[
        Path,
        Argument(
            help="W/m²: a row for each module, with one value or one for each cell; or a row for each time. "
            "With --tilt, a weather service's file.",
            show_default=False,
        ),
    ],
    module: Match = None,
    temp_cell: Annotated[
        float | None, Option("--temp-cell", "-t", help="°C; by default the table's, or 25.")
    ] = None,
    points: Annotated[
        int, Option(min=0, max=100_000, help="Points on the curve, a row each; 0 for one row.")
    ] = 200,
    cell_voltages: Annotated[
        bool, Option("--cell-voltages", help="Write each cell's voltage at the maximum, not the curve.")
    ] = False,
    dayfirst: DayFirst = None,
    module_mppt: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="An optimiser on each module: efficiency=0.99, or v_min, v_max, i_max or p_max. Repeatable.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Through time: also draw the losses, to a .png, .svg or .pdf.")
    ] = None,
    *,
    site: Site,
    wiring: Wiring,
    limits: Limits,
    running: Running,
    reading: Reading,
) -> None:
    """Solve a shaded module, string or array; through time, add up its energy."""
    from pvfast.cli.jobs import array_jobs, runner
    from pvfast.io.results.encoding import long_table

    site.check()
    figures.check_picture(plot)
    options = wiring.options() | {"limits": limits.shared_by()} | _optimiser(module_mppt)
    if site.tilted:
        if cell_voltages or temp_cell is not None:
            raise ValueError("--cell-voltages and --temp-cell cannot be combined with --tilt")
        rows = array_jobs.read_rows(source, module, irradiance, dayfirst, wiring, site, reading)
        array_jobs.through_weather(rows, options, plot, running)
        return
    if wiring.tiers or wiring.orientation:
        raise ValueError("--tiers and --orientation need --tilt; a table of irradiance is in wiring order")
    array = array_jobs.read_array(source, module, irradiance, temp_cell, dayfirst, wiring, reading, site.noct)
    if array.times is not None:
        if cell_voltages:
            raise ValueError("--cell-voltages is for one moment, and this table has times")
        array_jobs.through_weather(array, options, plot, running)
        return
    if plot:
        raise ValueError("--plot draws losses through time; for one moment, use pvfast plot --kind array")
    runner.check_output(running.output)
    pvfast.set_num_threads(running.threads)
    result = array.solve(points=0 if cell_voltages else points, cell_voltages=cell_voltages, **options)
    if result["p_mp"].isnull():
        raise ValueError(
            "the array has no solution; check the module's fit, and that no irradiance is below -50"
        )
    runner.write_table(long_table(result), running.output)
    power, v, i, loss = (float(result[name]) for name in ("p_mp", "v_mp", "i_mp", "mismatch_loss"))
    limited = f" The limits take {float(result['limit_loss']):.2%}." if "limit_loss" in result else ""
    terminal.say(
        f"Maximum power {power:.6g} W, at {v:.6g} V and {i:.6g} A. Mismatch loss {loss:.2%}.{limited}"
    )
