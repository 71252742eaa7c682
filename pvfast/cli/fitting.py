"""The commands that fit."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pvfast
from pvfast.cli import terminal
from pvfast.cli.options import (
    CurveFacts,
    CurveSources,
    Match,
    Output,
    Reading,
    Running,
    Source,
    Strict,
    pairs,
    values,
)

_LAW = "pvsyst, extended, desoto or villalva."
Datasheets = Annotated[str | None, Option(metavar="SOURCE", help="The modules' datasheets, matched by name.")]
IrradianceFrom = Annotated[str, Option(help="sensor, i_sc, or auto for i_sc where the two disagree.")]
_UNITS = {
    "alpha_sc": "A/K", "beta_voc": "V/K", "gamma_pmp": "%/K", "area": "m²", "noct": "°C", "a_ref": "V",
    "mu_gamma": "1/K", "I_L_ref": "A", "I_o_ref": "A", "R_s": "ohm", "R_sh_ref": "ohm", "R_sh_0": "ohm",
    "Adjust": "%", "EgRef": "eV", "dEgdT": "1/K", "R_s_slope": "1/K", "R_sh_slope": "1/K",
    "i_sc": "A", "v_oc": "V", "i_mp": "A", "v_mp": "V",
}  # fmt: skip


@dataclasses.dataclass
class Datasheet:
    """One datasheet, typed as options. A value may carry its unit."""

    isc: Annotated[str | None, Option(help="In place of SOURCE: short-circuit current, A.")] = None
    voc: Annotated[str | None, Option(help="Open-circuit voltage, V.")] = None
    imp: Annotated[str | None, Option(help="Current at maximum power, A.")] = None
    vmp: Annotated[str | None, Option(help="Voltage at maximum power, V.")] = None
    alpha: Annotated[str | None, Option(help="Coefficient of Isc: A/K, or as 0.05% or 3.2mA/K.")] = None
    beta: Annotated[str | None, Option(help="Coefficient of Voc: V/K, or as --beta=-0.37%.")] = None
    gamma: Annotated[str | None, Option(help="Coefficient of power, %/K.")] = None
    cells: Annotated[str | None, Option(help="Cells in series.")] = None
    technology: Annotated[str | None, Option(help="Such as mono-Si or CdTe.")] = None
    area: Annotated[str | None, Option(help="Area, m².")] = None
    noct: Annotated[str | None, Option(help="Nominal operating cell temperature, °C.")] = None
    name: Annotated[str | None, Option(help="The module's name.")] = None
    efficiency_200: Annotated[
        str | None, Option("--efficiency-200", help="Efficiency at 200 W/m² over that at STC: 0.97 or 97%.")
    ] = None

    def low_light(self) -> float:
        """Return ``efficiency_200`` as a fraction."""
        from pvfast.io.finder.quantities import fraction_from

        return fraction_from("efficiency_200", self.efficiency_200 or "")

    def table(self, reading: Reading) -> Any:
        """Return a module table of one row."""
        import pandas as pd

        from pvfast.io.finder.reader import Reader
        from pvfast.io.finder.schemas import MODULES
        from pvfast.tables.columns import READ_ERROR
        from pvfast.tables.models import DATASHEET

        given = dataclasses.asdict(self) | {"name": self.name or "module"}
        if absent := [f"--{flag}" for flag in list(given)[:4] if given[flag] is None]:
            raise ValueError(f"give a SOURCE, or a datasheet as options; it lacks {', '.join(absent)}")
        names = (*DATASHEET, "technology", "area", "noct", "name")
        row = {name: [value] for name, value in zip(names, given.values(), strict=False) if value is not None}
        table = Reader(MODULES, reading.options()).from_frame(pd.DataFrame(row), [])
        if READ_ERROR in table.columns:
            raise ValueError(table[READ_ERROR][0].removeprefix("row 1, column "))
        return table.set_index("name")


def fit(
    source: Annotated[
        str | None,
        Argument(help="A table of datasheets, a PAN file or a folder of them, 'examples' or 'cec'."),
    ] = None,
    method: Annotated[
        str, Option(help="auto, extended, cec, desoto, villalva, obukhov, lambertw or four_parameter.")
    ] = "auto",
    ideality: Annotated[
        str | None, Option(help="The diode's ideality: a number, or the name of a column.")
    ] = None,
    module: Match = None,
    *,
    running: Running,
    datasheet: Datasheet,
    reading: Reading,
) -> None:
    """Fit datasheets: a whole library, or one typed as options."""
    from pvfast.cli import jobs, tasks
    from pvfast.io.finder.cells import is_number

    if source is not None and any(dataclasses.astuple(datasheet)[:-1]):
        raise ValueError("give a SOURCE or a datasheet as options, not both")
    modules = (
        datasheet.table(reading)
        if source is None
        else pvfast.read_modules(source, match=module, **reading.options())
    )
    if datasheet.efficiency_200 is not None:
        modules = modules.assign(efficiency_200=datasheet.low_light())
    options: dict[str, Any] = {
        "method": method,
        "ideality": float(ideality) if ideality and is_number(ideality) else ideality,
    }
    if source is not None or running.output or terminal.raw:
        jobs.run(
            tasks.fit_job(pvfast.fit_datasheets, tasks.datasheet_chunks(modules), **options),
            running,
            "modules",
        )
        return
    result = pvfast.fit_datasheets(modules, **options)
    rows = [
        (name, value, _UNITS.get(name, "")) for name, value in result.iloc[0].drop("message").dropna().items()
    ]
    terminal.show_table(result.index[0], ("column", "value", "unit"), rows, footer=result["message"].tolist())
    jobs.conclude([jobs.summarise(result.reset_index())], "modules", None, running.strict)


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
    from pvfast.cli import curve_tasks, jobs

    options = {"diodes": diodes, "method": method, "objective": objective, "bounds": _bounds(bound)}
    jobs.run(
        curve_tasks.curves_job(pvfast.fit_curves, sources, facts, reading.options(), dark=dark, **options),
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
    """Compare each measured curve with its module's model, and say what is short."""
    from pvfast.cli import curve_tasks, inputs, jobs, pictures, tasks
    from pvfast.io.finder.schemas import CURVES, MODULES

    if modules is None:
        if len(sources) < 2:
            raise ValueError(
                "name the curves and then their modules, as in: pvfast assess curves.csv modules.csv"
            )
        *sources, last = sources
        modules = str(last)
    with inputs.opened(reading, MODULES, CURVES) as files:
        models = tasks.fitted(files.modules(modules, module))
        job = files.read(
            CURVES,
            lambda **options: curve_tasks.curves_job(
                pvfast.assess_curves, sources, facts, options, modules=models
            ),
        )
    if plot:
        with pictures.figure_for(plot, (7, 8)) as figure:
            pvfast.plot_assessment(
                files.read(CURVES, curve_tasks.read_curves, sources, facts), models, ax=figure.subplots()
            )
    jobs.run(job, running, "curves")


def fit_families(
    sources: CurveSources,
    datasheets: Datasheets = None,
    method: Annotated[str, Option(help="least_squares or grid.")] = "least_squares",
    law: Annotated[str | None, Option(help=f"{_LAW} By default pvsyst, or villalva for the grid.")] = None,
    idealities: Annotated[
        list[str] | None, Option(help="The grid. Such as 1,1.2,1.4 or start:stop:step.")
    ] = None,
    irradiance_from: IrradianceFrom = "auto",
    *,
    running: Running,
    facts: CurveFacts,
    reading: Reading,
) -> None:
    """Fit one model to all the curves of each module."""
    from pvfast.cli import curve_tasks, inputs, jobs, tasks
    from pvfast.io.finder.schemas import CURVES, MODULES

    with inputs.opened(reading, CURVES, MODULES if datasheets else None) as files:
        chunks = curve_tasks.group_chunks(
            files.read(CURVES, curve_tasks.read_curves, sources, facts), ("module",)
        )
        sheets = files.modules(datasheets) if datasheets else None
    grid = values(idealities, "--idealities") if idealities else None
    jobs.run(
        tasks.fit_job(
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
    module: Annotated[
        list[str] | None, Option("--module", "-m", help="Keep the datasheets whose names contain this.")
    ] = None,
    irradiance_from: IrradianceFrom = "auto",
    *,
    running: Running,
    reading: Reading,
) -> None:
    """Fit one model to each module's IEC 61853 matrix, or to its logged maxima."""
    from pvfast.cli import curve_tasks, inputs, jobs, tasks
    from pvfast.io.finder.schemas import MATRICES, MODULES

    with inputs.opened(reading, MATRICES, MODULES if datasheets else None) as files:
        chunks = curve_tasks.group_chunks(files.read(MATRICES, pvfast.read_matrices, source), ("module",))
        sheets = files.modules(datasheets, module) if datasheets else None
    job = tasks.fit_job(
        pvfast.fit_matrices, chunks, law=law, datasheets=sheets, irradiance_from=irradiance_from
    )
    jobs.run(job, running, "modules")


def convert(
    source: Source,
    law: Annotated[str, Option("--law", "--to", help="extended, pvsyst, cec or desoto.", show_default=False)],
    module: Match = None,
    *,
    running: Running,
    reading: Reading,
) -> None:
    """Convert modules to another law, with the error that this leaves."""
    from pvfast.cli import jobs, tasks

    modules = tasks.fitted(pvfast.read_modules(source, match=module, **reading.options()))
    jobs.run(
        tasks.fit_job(pvfast.convert_modules, tasks.datasheet_chunks(modules), law=law), running, "modules"
    )


def compare(
    source: Source,
    module: Match = None,
    curves: Annotated[Path | None, Option(help="Measured curves, to add each method's RMSE in A.")] = None,
    matrix: Annotated[
        Path | None, Option(help="A measured matrix, to add each method's relative error of Pmp.")
    ] = None,
    output: Output = None,
    strict: Strict = False,
    *,
    reading: Reading,
) -> None:
    """Fit the same datasheets by every method, side by side."""
    from pvfast.cli import inputs, jobs
    from pvfast.fitting import comparison
    from pvfast.io.finder.schemas import CURVES, MATRICES, MODULES
    from pvfast.tables.models import ERRORS

    jobs.check_output(output)
    with inputs.opened(reading, MODULES, CURVES if curves else None, MATRICES if matrix else None) as files:
        modules = files.modules(source, module)
        measured = (
            curves and files.read(CURVES, pvfast.read_curves, curves),
            matrix and files.read(MATRICES, pvfast.read_matrices, matrix),
        )
    table = comparison.compare(modules, *measured)
    jobs.write_table(table, output)
    errors = [name for name in ERRORS if name in table.columns]
    rows = [
        (
            method,
            f"{(part['status'] == 'ok').mean():.0%}",
            *(f"{x:.2g}" if x == x else "" for x in part[[*errors, "seconds"]].mean()),
        )
        for method, part in table.groupby("method", sort=False)
    ]
    terminal.show_table("Means over the modules", ("method", "ok", *errors, "seconds"), rows, stderr=True)
    jobs.conclude([jobs.summarise(table)], "fits", output, strict)
