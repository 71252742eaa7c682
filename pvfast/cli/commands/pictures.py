"""The command that draws."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pvfast
from pvfast.cli.commands.shading import Wiring
from pvfast.cli.figures import figure_for
from pvfast.cli.options import VALUES, CurveFacts, Match, Reading, values

_KINDS = ("curves", "efficiency", "fit", "ideality", "array", "cells", "voltages")


def _draw_curves(
    figure: Any, module: Any, irradiance: list[float] | None, temp_cell: list[float] | None
) -> None:
    """Draw I-V beside P-V: by irradiance and by temperature, or for the conditions that were given."""
    families: list[tuple[Any, Any]] = [([200, 400, 600, 800, 1000], 25), (1000, [0, 25, 50, 75])]
    if irradiance or temp_cell or len(module) > 1:
        families = [(irradiance or 1000, temp_cell or 25)]
    figure.set_size_inches(10, 3.8 * len(families))
    for row, conditions in zip(figure.subplots(len(families), 2, squeeze=False), families, strict=True):
        for ax, power in zip(row, (False, True), strict=True):
            pvfast.plot_curves(module, *conditions, power=power, ax=ax)


def _draw_array(ax: Any, kind: str, array: Any, wiring: Wiring) -> None:
    if array.times is not None:
        raise ValueError("a plot is of one moment, and this table has times")
    if kind == "array":
        pvfast.plot_array(array.solve(points=600, **wiring.options()), ax=ax)
        return
    values = (
        array.irradiance[0]
        if kind == "cells"
        else array.solve(points=0, cell_voltages=True, **wiring.options())
    )
    pvfast.plot_cells(array.modules, values, orientation=wiring.orientation or "portrait", ax=ax)


def _chosen(curves: Any, column: str, wanted: list[str] | None) -> Any:
    if not wanted:
        return curves
    keep = curves[column].astype(str).isin(wanted) if column in curves.columns else None
    if keep is None or not keep.any():
        raise ValueError(f"no {column} is named {' or '.join(map(repr, wanted))}")
    return curves[keep]


def plot(
    source: Annotated[
        str, Argument(help="Modules; or for the kinds fit and ideality, measured curves.", show_default=False)
    ],
    output: Annotated[Path, Option("--output", "-o", help="A .png, .svg or .pdf file.", show_default=False)],
    kind: Annotated[
        str, Option(help="curves, efficiency, fit or ideality; with --shading, array, cells or voltages.")
    ] = "curves",
    module: Match = None,
    irradiance: Annotated[list[str] | None, Option("--irradiance", "-g", help=f"W/m². {VALUES}")] = None,
    temp_cell: Annotated[
        list[str] | None, Option("--temp-cell", "-t", help="°C. Such as 25,50 or start:stop:step.")
    ] = None,
    curve: Annotated[
        list[str] | None, Option(help="For fit: the name of a curve to show. Repeatable.")
    ] = None,
    diodes: Annotated[int, Option(help="For fit: 1 or 2.")] = 1,
    cell_area: Annotated[float | None, Option(help="For a current density: the area in cm².")] = None,
    datasheets: Annotated[
        str | None, Option(metavar="SOURCE", help="For ideality: the modules' datasheets.")
    ] = None,
    shading: Annotated[
        Path | None, Option(help="For a shaded array: the table of irradiances, as for shade.")
    ] = None,
    *,
    wiring: Wiring,
    reading: Reading,
) -> None:
    """Draw curves, an efficiency map, a fit, an ideality profile or a shaded array."""
    from pvfast.cli import inputs
    from pvfast.cli.jobs import array_jobs, curve_jobs, fit_jobs
    from pvfast.integrations.plots.canvas import MAX_LINES
    from pvfast.io.tabular.schemas import CURVES, MODULES
    from pvfast.runtime.arguments import choose

    kind = choose(kind, _KINDS, "kind")
    irradiances, temperatures = (
        values(given, flag) if given else None
        for given, flag in ((irradiance, "--irradiance"), (temp_cell, "--temp-cell"))
    )
    if kind in _KINDS[-3:] and shading is None:
        raise ValueError(f"--kind {kind} needs --shading, a table of irradiances")
    with figure_for(output, (8, 5)) as figure:
        if kind in ("fit", "ideality"):
            facts = CurveFacts(
                None,
                temperatures[0] if temperatures else None,
                irradiances[0] if irradiances else None,
                cell_area,
                wiring.modules,
                wiring.strings if wiring.strings > 1 else None,
            )
            with inputs.opened(reading, CURVES, MODULES if datasheets else None) as files:
                curves = files.read(CURVES, curve_jobs.read_curves, [Path(source)], facts)
                sheets = files.modules(datasheets, module) if datasheets else None
            curves = _chosen(inputs.named_rows(curves, module, sheets is None), "curve", curve)
            if kind == "fit":
                pvfast.plot_fit(curves, pvfast.fit_curves(curves, diodes), ax=figure.subplots())
            else:
                pvfast.plot_ideality(pvfast.ideality_profile(curves, sheets), ax=figure.subplots())
        elif kind in _KINDS[-3:] and shading:
            array = array_jobs.read_array(
                source, module, shading, temperatures[0] if temperatures else None, None, wiring, reading
            )
            _draw_array(figure.subplots(), kind, array, wiring)
        else:
            modules = pvfast.read_modules(source, match=module, **reading.options())
            if len(modules) > MAX_LINES:
                raise ValueError(
                    f"choose one module, or up to {MAX_LINES}, with --module; there are {len(modules):,}"
                )
            one = fit_jobs.fitted(modules)
            if kind == "curves":
                _draw_curves(figure, one, irradiances, temperatures)
            else:
                pvfast.plot_efficiency(one, irradiances, temperatures, ax=figure.subplots())
