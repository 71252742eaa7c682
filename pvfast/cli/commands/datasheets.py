"""The commands that fit datasheets, compare the methods, and convert between laws."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pvfast
from pvfast.cli import terminal
from pvfast.cli.options import Match, Output, Reading, Running, Source, Strict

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

    def relative_efficiency(self) -> float:
        """Return ``efficiency_200`` as a fraction."""
        from pvfast.io.tabular.quantities import fraction_from

        return fraction_from("efficiency_200", self.efficiency_200 or "")

    def table(self, reading: Reading) -> Any:
        """Return a module table of one row."""
        import pandas as pd

        from pvfast.io.tabular.reader import Reader
        from pvfast.io.tabular.schemas import MODULES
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
    from pvfast.cli.jobs import fit_jobs, runner
    from pvfast.io.tabular.cells import is_number

    if source is not None and any(dataclasses.astuple(datasheet)[:-1]):
        raise ValueError("give a SOURCE or a datasheet as options, not both")
    modules = (
        datasheet.table(reading)
        if source is None
        else pvfast.read_modules(source, match=module, **reading.options())
    )
    if datasheet.efficiency_200 is not None:
        modules = modules.assign(efficiency_200=datasheet.relative_efficiency())
    options: dict[str, Any] = {
        "method": method,
        "ideality": float(ideality) if ideality and is_number(ideality) else ideality,
    }
    if source is not None or running.output or terminal.raw:
        runner.run(
            fit_jobs.fit_job(pvfast.fit_datasheets, fit_jobs.datasheet_chunks(modules), **options),
            running,
            "modules",
        )
        return
    result = pvfast.fit_datasheets(modules, **options)
    rows = [
        (name, value, _UNITS.get(name, "")) for name, value in result.iloc[0].drop("message").dropna().items()
    ]
    terminal.show_table(result.index[0], ("column", "value", "unit"), rows, footer=result["message"].tolist())
    runner.conclude([runner.summarise(result.reset_index())], "modules", None, running.strict)


def convert(
    source: Source,
    law: Annotated[str, Option("--law", "--to", help="extended, pvsyst, cec or desoto.", show_default=False)],
    module: Match = None,
    *,
    running: Running,
    reading: Reading,
) -> None:
    """Convert modules to another law, with the error that this leaves."""
    from pvfast.cli.jobs import fit_jobs, runner

    modules = fit_jobs.fitted(pvfast.read_modules(source, match=module, **reading.options()))
    runner.run(
        fit_jobs.fit_job(pvfast.convert_modules, fit_jobs.datasheet_chunks(modules), law=law),
        running,
        "modules",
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
    from pvfast.cli import inputs
    from pvfast.cli.jobs import runner
    from pvfast.fitting.datasheets.comparison import POINT_ERRORS
    from pvfast.io.tabular.schemas import CURVES, MATRICES, MODULES
    from pvfast.tables.models import ERRORS

    runner.check_output(output)
    with inputs.opened(reading, MODULES, CURVES if curves else None, MATRICES if matrix else None) as files:
        modules = files.modules(source, module)
        measured = (
            curves and files.read(CURVES, pvfast.read_curves, curves),
            matrix and files.read(MATRICES, pvfast.read_matrices, matrix),
        )
    table = pvfast.compare_methods(modules, *measured).reset_index()
    runner.write_table(table, output)
    errors = [name for name in (*ERRORS, *POINT_ERRORS) if name in table.columns]
    signed = [name for name in errors if name in POINT_ERRORS]
    rows = []
    for method, part in table.groupby("method", sort=False):
        means = part[[*errors, "seconds"]].mean()
        means[signed] = (part[signed] ** 2).mean() ** 0.5
        rows.append(
            (method, f"{(part['status'] == 'ok').mean():.0%}", *(f"{x:.2g}" if x == x else "" for x in means))
        )
    title = "Means over the modules" + "; RMS at 200 W/m² and NOCT" * bool(signed)
    terminal.show_table(title, ("method", "ok", *errors, "seconds"), rows, stderr=True)
    runner.conclude([runner.summarise(table)], "fits", output, strict)
