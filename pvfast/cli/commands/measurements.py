"""The commands that fit or assess measurements."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import pvfast
from pvfast.cli import figures
from pvfast.cli.options import CurveFacts, CurveSources, Match, Reading, Running, Strings, pairs, values

_LAW = "pvsyst, extended, desoto or villalva."
Datasheets = Annotated[str | None, Option(metavar="SOURCE", help="The modules' datasheets, matched by name.")]
IrradianceFrom = Annotated[
    str, Option(help="Take the irradiance from the sensor or from i_sc; auto uses i_sc if they disagree.")
]


def _bounds(given: list[str] | None) -> dict[str, list[float | None]]:
    try:
        return {
            name: [float(end) if end.strip() else None for end in text.split(":")]
            for name, text in pairs(given, "--bound").items()
        }
    except ValueError:
        raise ValueError("--bound takes NAME=LOW:HIGH, such as ideality=1:2") from None


def fit_curves(
    sources: CurveSources,
    diodes: Annotated[int, Option(help="1 or 2.")] = 1,
    method: Annotated[str, Option(help="least_squares or slopes.")] = "least_squares",
    objective: Annotated[
        str, Option(help="current, implicit, or orthogonal for a noisy voltage.")
    ] = "current",
    bound: Annotated[
        list[str] | None, Option(metavar="NAME=LOW:HIGH", help="Such as ideality=1:2. Repeatable.")
    ] = None,
    dark: Annotated[bool, Option("--dark", help="The curves were taken in the dark.")] = False,
    *,
    running: Running,
    facts: CurveFacts,
    reading: Reading,
) -> None:
    """Fit each measured curve. Parquet and folders are read in chunks."""
    from pvfast.cli.jobs import curve_jobs, runner

    options = {"diodes": diodes, "method": method, "objective": objective, "bounds": _bounds(bound)}
    runner.run(
        curve_jobs.curves_job(pvfast.fit_curves, sources, facts, reading.options(), dark=dark, **options),
        running,
        "curves",
    )


def assess(
    sources: CurveSources,
    modules: Annotated[
        str | None,
        Option(
            "--modules",
            "--datasheets",
            metavar="SOURCE",
            help="Their modules, matched by name; or the last of SOURCES.",
        ),
    ] = None,
    module: Match = None,
    plot: Annotated[
        Path | None, Option(help="Also draw the fleet and its worst curves, to a .png, .svg or .pdf.")
    ] = None,
    *,
    running: Running,
    facts: CurveFacts,
    reading: Reading,
) -> None:
    """Compare each measured curve with its module's model, and say what is low."""
    from pvfast.cli import inputs
    from pvfast.cli.jobs import curve_jobs, fit_jobs, runner
    from pvfast.io.tabular.schemas import CURVES, MODULES

    if modules is None:
        if len(sources) < 2:
            raise ValueError(
                "name the curves and then their modules, as in: pvfast assess curves.csv modules.csv"
            )
        *sources, last = sources
        modules = str(last)
    with inputs.opened(reading, MODULES, CURVES) as files:
        models = fit_jobs.fitted(files.modules(modules, module))
        job = files.read(CURVES, curve_jobs.assessment_job, sources, facts, models)
    if plot:
        with figures.figure_for(plot, (7, 8)) as figure:
            pvfast.plot_assessment(
                files.read(CURVES, curve_jobs.read_curves, sources, facts), models, ax=figure.subplots()
            )
    runner.run(job, running, "curves")


def fit_families(
    sources: CurveSources,
    datasheets: Datasheets = None,
    method: Annotated[str, Option(help="least_squares or grid.")] = "least_squares",
    law: Annotated[str | None, Option(help=f"{_LAW} By default pvsyst, or villalva for the grid.")] = None,
    idealities: Annotated[
        list[str] | None, Option(help="The grid. Such as 1,1.2,1.4 or start:stop:step.")
    ] = None,
    irradiance_from: IrradianceFrom = "auto",
    module: Match = None,
    *,
    running: Running,
    facts: CurveFacts,
    reading: Reading,
) -> None:
    """Fit one model to all the curves of each module."""
    from pvfast.cli import inputs
    from pvfast.cli.jobs import curve_jobs, fit_jobs, runner
    from pvfast.io.tabular.schemas import CURVES, MODULES

    with inputs.opened(reading, CURVES, MODULES if datasheets else None) as files:
        curves = files.read(CURVES, curve_jobs.read_curves, sources, facts)
        sheets = files.modules(datasheets, module) if datasheets else None
    chunks = curve_jobs.group_chunks(inputs.named_rows(curves, module, sheets is None), ("module",))
    grid = values(idealities, "--idealities") if idealities else None
    runner.run(
        fit_jobs.fit_job(
            pvfast.fit_families,
            chunks,
            datasheets=sheets,
            method=method,
            law=law,
            idealities=grid,
            irradiance_from=irradiance_from,
        ),
        running,
        "modules",
    )


def fit_matrices(
    source: Annotated[
        Path, Argument(help="A table with a row for each module and condition.", show_default=False)
    ],
    law: Annotated[str, Option(help=_LAW)] = "pvsyst",
    datasheets: Datasheets = None,
    module: Match = None,
    irradiance_from: IrradianceFrom = "auto",
    *,
    counts: Strings,
    running: Running,
    reading: Reading,
) -> None:
    """Fit one model to each module's IEC 61853 matrix, or to its logged maxima."""
    from pvfast.cli import inputs
    from pvfast.cli.jobs import curve_jobs, fit_jobs, runner
    from pvfast.io.tabular.schemas import MATRICES, MODULES

    with inputs.opened(reading, MATRICES, MODULES if datasheets else None) as files:
        rows = counts.fill(files.read(MATRICES, pvfast.read_matrices, source))
        sheets = files.modules(datasheets, module) if datasheets else None
    chunks = curve_jobs.group_chunks(inputs.named_rows(rows, module, sheets is None), ("module",))
    job = fit_jobs.fit_job(
        pvfast.fit_matrices, chunks, law=law, datasheets=sheets, irradiance_from=irradiance_from
    )
    runner.run(job, running, "modules")
