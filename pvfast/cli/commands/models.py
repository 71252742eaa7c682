"""The commands that use fitted modules."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import pvfast
from pvfast.cli import terminal
from pvfast.cli.commands.site import Site
from pvfast.cli.options import VALUES, DayFirst, Limits, Match, Reading, Running, Source, values

_IRRADIANCES, _TEMPERATURES = "200:1000:200", "0:75:25"


InSeries = Annotated[int, Option("--modules-in-series", "--modules", min=1, help="Modules in each string.")]
InParallel = Annotated[
    int, Option("--strings-in-parallel", "--strings", min=1, help="Strings on the inverter's input.")
]


def sweep(
    source: Source,
    irradiance: Annotated[
        list[str] | None, Option("--irradiance", "-g", help=f"W/m². {VALUES}", show_default=_IRRADIANCES)
    ] = None,
    temp_cell: Annotated[
        list[str] | None,
        Option("--temp-cell", "-t", help="°C. Such as 25,50 or start:stop:step.", show_default=_TEMPERATURES),
    ] = None,
    points: Annotated[
        int, Option(min=0, max=100_000, help="Points on each I-V curve, a row each; 0 for none.")
    ] = 0,
    module: Match = None,
    modules_in_series: InSeries = 1,
    strings_in_parallel: InParallel = 1,
    *,
    limits: Limits,
    running: Running,
    reading: Reading,
) -> None:
    """Evaluate modules over irradiance and temperature."""
    from pvfast.cli.jobs import fit_jobs, model_jobs, runner

    axes = (
        values(irradiance or [_IRRADIANCES], "--irradiance"),
        values(temp_cell or [_TEMPERATURES], "--temp-cell"),
    )
    modules = fit_jobs.fitted(pvfast.read_modules(source, match=module, **reading.options()))
    runner.run(
        model_jobs.sweep_job(
            modules, *axes, points, limits.shared_by(modules_in_series, strings_in_parallel)
        ),
        running,
        "operating points",
    )


def energy(
    source: Source,
    weather: Annotated[
        Path,
        Argument(
            help="A table of time, irradiance and temperature; with --tilt, a weather service's file.",
            show_default=False,
        ),
    ],
    module: Match = None,
    dayfirst: DayFirst = None,
    modules_in_series: InSeries = 1,
    strings_in_parallel: InParallel = 1,
    *,
    site: Site,
    limits: Limits,
    running: Running,
    reading: Reading,
) -> None:
    """Add up each module's energy over a weather file, in kWh."""
    from pvfast.cli import inputs
    from pvfast.cli.jobs import fit_jobs, model_jobs
    from pvfast.io.tabular.schemas import HORIZONTAL, MODULES, WEATHER

    site.check()
    schema, read = (HORIZONTAL, site.weather) if site.tilted else (WEATHER, pvfast.read_weather)
    with inputs.opened(reading, MODULES, schema) as files:
        modules = site.with_noct(fit_jobs.fitted(files.modules(source, module)))
        table = files.read(schema, read, weather, dayfirst=dayfirst)
    if site.tilted and table["shaded_fraction"].any():
        terminal.say("Shade from the next row is not counted here; pvfast shade counts it.")
    shared = limits.shared_by(modules_in_series, strings_in_parallel)
    model_jobs.add_up_energy(
        modules, table, shared, modules_in_series * strings_in_parallel, site.tilted, running
    )
