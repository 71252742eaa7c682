"""The command that draws."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pvfast
from pvfast.cli import terminal
from pvfast.cli.commands.shading import Wiring
from pvfast.cli.options import VALUES, CurveFacts, Match, Reading, values

_KINDS = ("curves", "efficiency", "fit", "ideality", "array")


def check_picture(path: Path | None) -> None:
    """Refuse, before any work is done, a picture that could not be written."""
    from pvfast.runtime import extras
    from pvfast.runtime.arguments import choose

    if path is not None:
        choose(path.suffix[1:], ("png", "svg", "pdf", "jpg"), "picture format")
        extras.require("matplotlib.figure", "plotting")
        if not path.parent.is_dir():
            raise ValueError(f"the folder {path.parent} does not exist")


@contextlib.contextmanager
def figure_for(path: Path, inches: tuple[float, float]) -> Iterator[Any]:
    """Yield a figure, and then save it."""
    from pvfast.io.writing import replacing
    from pvfast.runtime import extras

    check_picture(path)
    figure = extras.require("matplotlib.figure", "plotting").Figure(figsize=inches, layout="constrained")
    yield figure
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=120)
    terminal.say(f"Written to {path}")


def _draw_curves(
    figure: Any, module: Any, irradiance: list[float] | None, temp_cell: list[float] | None
) -> None:
    """Draw I-V beside P-V: by irradiance and by temperature, or for the conditions that were given."""
    families: list[tuple[Any, Any]] = [([200, 400, 600, 800, 1000], 25), (1000, [0, 25, 50, 75])]
    if irradiance or temp_cell:
        families = [(irradiance or 1000, temp_cell or 25)]
    figure.set_size_inches(10, 3.8 * len(families))
    for row, conditions in zip(figure.subplots(len(families), 2, squeeze=False), families, strict=True):
        for ax, power in zip(row, (False, True), strict=True):
            pvfast.plot_curves(module, *conditions, power=power, ax=ax)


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
    kind: Annotated[str, Option(help="curves (I-V and P-V), efficiency, fit, ideality or array.")] = "curves",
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
    shading: Annotated[Path | None, Option(help="For array: the table of irradiances, as for shade.")] = None,
    *,
    wiring: Wiring,
    reading: Reading,
) -> None:
    """Draw curves, an efficiency map, a fit, an ideality profile or a shaded array."""
    from pvfast.cli import inputs
    from pvfast.cli.jobs import array_jobs, curve_jobs, fit_jobs
    from pvfast.io.tabular.schemas import CURVES, MODULES
    from pvfast.runtime.arguments import choose

    kind = choose(kind, _KINDS, "kind")
    irradiances, temperatures = (
        values(given, flag) if given else None
        for given, flag in ((irradiance, "--irradiance"), (temp_cell, "--temp-cell"))
    )
    if kind == "array" and shading is None:
        raise ValueError("--kind array needs --shading, a table of irradiances")
    with figure_for(output, (8, 5)) as figure:
        if kind in ("fit", "ideality"):
            facts = CurveFacts(
                None,
                temperatures[0] if temperatures else None,
                irradiances[0] if irradiances else None,
                cell_area,
            )
            with inputs.opened(reading, CURVES, MODULES if datasheets else None) as files:
                curves = files.read(CURVES, curve_jobs.read_curves, [Path(source)], facts)
                sheets = files.modules(datasheets) if datasheets else None
            curves = _chosen(_chosen(curves, "module", module), "curve", curve)
            if kind == "fit":
                pvfast.plot_fit(curves, pvfast.fit_curves(curves, diodes), ax=figure.subplots())
            else:
                pvfast.plot_ideality(pvfast.ideality_profile(curves, sheets), ax=figure.subplots())
        elif kind == "array" and shading:
            array = array_jobs.read_array(
                source, module, shading, temperatures[0] if temperatures else None, None, wiring, reading
            )
            if array.times is not None:
                raise ValueError("a plot is of one moment, and this table has times")
            pvfast.plot_array(array.solve(0, points=600, **wiring.options()), ax=figure.subplots())
        else:
            one = fit_jobs.one_module(pvfast.read_modules(source, match=module, **reading.options()))
            if kind == "curves":
                _draw_curves(figure, one, irradiances, temperatures)
            else:
                pvfast.plot_efficiency(one, irradiances, temperatures, ax=figure.subplots())
