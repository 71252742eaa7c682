"""Options that several commands share, in groups, and the parsing of their values."""

import copy
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Argument, Option
from typer.models import ArgumentInfo

from pvfast.cli import safety, terminal

MAX_VALUES = 10_000_000
_WORDS = {
    "Path": "FILE", ": int": "N", "'int'": "N", "float": "X",
    "irradiance: list": "VALUES", "temp_cell: list": "VALUES", "idealities": "VALUES",
}  # fmt: skip

Source = Annotated[
    str,
    Argument(
        help="A table of modules, a PAN file or a folder of them, 'examples' or 'cec'.", show_default=False
    ),
]
CurveSources = Annotated[
    list[Path], Argument(help="A table of curves, a folder, or several files.", show_default=False)
]
Match = Annotated[
    list[str] | None, Option("--module", "-m", help="Keep the modules whose names contain this. Repeatable.")
]
Output = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        help="A .csv, .tsv, .csv.gz, .xlsx or .parquet file; for a sweep also .zarr; or - for CSV here.",
    ),
]
DayFirst = Annotated[
    bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.", show_default=False)
]
InSeries = Annotated[int | None, Option("--modules-in-series", min=1, help="Modules in each string.")]
InParallel = Annotated[
    int | None, Option("--strings", "--strings-in-parallel", min=1, help="Strings in parallel.")
]
Strict = Annotated[bool, Option("--strict", help="Exit with 1 if any row failed.")]
VALUES = "Such as 200,600,1000 or start:stop:step."


@dataclasses.dataclass
class Reading:
    """Options for what a file does not make clear."""

    column: Annotated[
        list[str] | None,
        Option(metavar="NAME=TITLE", help="Which column is which, by title or number: v=U1."),
    ] = None
    unit: Annotated[
        list[str] | None, Option(metavar="NAME=UNIT", help="A unit that the file does not give: i=mA.")
    ] = None
    decimal: Annotated[str | None, Option(help="The decimal mark, '.' or ','.")] = None
    encoding: Annotated[str | None, Option(help="The code page of text that is not Unicode: cp1251.")] = None
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None

    def options(self) -> Any:
        """Return the readers' options, for a command that reads one kind of file."""
        given = {"columns": pairs(self.column, "--column"), "units": pairs(self.unit, "--unit")}
        return given | {"decimal": self.decimal, "encoding": self.encoding, "sheet": self.sheet}


def _filled(table: Any, values: dict[str, Any]) -> Any:
    return table.assign(**{k: table[k].fillna(v) if k in table.columns else v for k, v in values.items()})


@dataclasses.dataclass
class Strings:
    """The size of what was measured, where the file does not say."""

    modules_in_series: InSeries = None
    strings_in_parallel: InParallel = None

    def given(self) -> dict[str, Any]:
        """Return the columns that the user has supplied."""
        return {name: value for name, value in dataclasses.asdict(self).items() if value is not None}

    def fill(self, table: Any) -> Any:
        """Return a table with these counts wherever it lacks them."""
        return _filled(table, self.given())


@dataclasses.dataclass
class CurveFacts:
    """Values that a file of curves may leave out."""

    cells: Annotated[int | None, Option(min=1, help="Cells in series, where the file does not say.")] = None
    temp_cell: Annotated[
        float | None, Option("--temp-cell", "-t", help="Cell temperature in °C, if the file has none.")
    ] = None
    irradiance: Annotated[
        float | None, Option("--irradiance", "-g", help="Irradiance in W/m², if the file has none.")
    ] = None
    cell_area: Annotated[float | None, Option(help="Area in cm², for a current density.")] = None
    modules_in_series: InSeries = None
    strings_in_parallel: InParallel = None

    split_scans: Annotated[
        bool, Option("--split-scans", help="Read a forward and a reverse scan as two curves.")
    ] = False

    def given(self) -> dict[str, Any]:
        """Return the columns that the user has supplied."""
        given = {"cells_in_series": self.cells, "temp_cell": self.temp_cell, "irradiance": self.irradiance}
        given |= {
            "modules_in_series": self.modules_in_series,
            "strings_in_parallel": self.strings_in_parallel,
        }
        return {name: value for name, value in given.items() if value is not None}

    def fill(self, curves: Any) -> Any:
        """Return the curves with these facts wherever they lack them."""
        return _filled(curves, self.given())

    def reader(self, options: Any) -> Any:
        """Return a reader of curves."""
        from pvfast.io.curves.reader import CurveReader

        return CurveReader(options, self.cell_area, self.split_scans, self.given())


@dataclasses.dataclass
class Limits:
    """What an inverter allows at its input."""

    v_min: Annotated[float | None, Option(help="The inverter's lowest MPPT voltage, V.")] = None
    v_max: Annotated[float | None, Option(help="Its highest MPPT voltage, V.")] = None
    i_max: Annotated[float | None, Option(help="Its maximum DC current, A.")] = None
    p_max: Annotated[float | None, Option(help="Its maximum DC power, W.")] = None

    def shared_by(self, in_series: int = 1, in_parallel: int = 1) -> dict[str, float] | None:
        """Return the limits for one module of an array of this size, or None if there are no limits."""
        counts = {
            "v_min": in_series,
            "v_max": in_series,
            "i_max": in_parallel,
            "p_max": in_series * in_parallel,
        }
        return {
            name: value / counts[name]
            for name, value in dataclasses.asdict(self).items()
            if value is not None
        } or None


@dataclasses.dataclass
class Running:
    """Where the work is done, and where its result goes."""

    output: Output = None
    strict: Strict = False
    resume: Annotated[bool, Option("--resume", help="Finish an interrupted run with the same -o.")] = False
    threads: Annotated[int | None, Option(min=1, help="Threads to use; by default, all cores.")] = None
    workers: Annotated[int | None, Option(min=1, help="Start this many Dask workers on this machine.")] = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Use a running Dask cluster.")] = None


def _worded(parameter: inspect.Parameter) -> inspect.Parameter:
    """Make the help show a value as FILE, N, X and so on, in place of its Python type."""
    kind, info = get_args(parameter.annotation)
    if info.metavar or "bool" in str(kind):
        return parameter
    info = copy.copy(info)
    if isinstance(info, ArgumentInfo):
        info.metavar = parameter.name.upper()
    else:
        info.metavar = next(
            (word for name, word in _WORDS.items() if name in f"{parameter.name}: {kind}"), "TEXT"
        )
    return parameter.replace(annotation=Annotated[kind, info])


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Offer each field of a command's dataclass arguments as an option of its own, and guard its inputs."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        p.name: p.annotation for p in parameters if dataclasses.is_dataclass(p.annotation)
    }
    flat = [p for p in parameters if p.name not in groups]
    for group in groups.values():
        flat += [p.replace(kind=p.KEYWORD_ONLY) for p in inspect.signature(group).parameters.values()]
    flat = list(map(_worded, flat))

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        terminal.raw = values["output"] == Path("-")
        values["output"] = None if terminal.raw else values["output"]
        with safety.guarding(command.__name__, values):
            for name, group in groups.items():
                values[name] = group(
                    **{field.name: values.pop(field.name) for field in dataclasses.fields(group)}
                )
            command(**values)

    wrapper.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in flat}
    return wrapper


def pairs(given: list[str] | None, flag: str) -> dict[str, str]:
    """Split each NAME=VALUE."""
    if wrong := [text for text in given or () if "=" not in text]:
        raise ValueError(f"{flag} takes NAME=VALUE, not {wrong[0]!r}")
    return {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in given or ())}


def values(given: list[str], flag: str) -> list[float]:
    """Expand numbers and ranges start:stop:step, which include the stop if a step lands on it."""
    result: list[float] = []
    for text in ",".join(given).replace(",", " ").split() or [""]:
        try:
            start, stop, step = map(float, text.split(":") if ":" in text else (text, text, "1"))
            count = math.floor((stop - start) / step + 1e-9) + 1
        except (ValueError, ArithmeticError):
            count = 0
        if count < 1:
            raise ValueError(f"{flag} cannot read {text!r}. {VALUES}")
        if len(result) + count > MAX_VALUES:
            raise ValueError(f"{flag} has more than the limit of {MAX_VALUES:,} values")
        result += [float(f"{start + k * step:.15g}") if k else start for k in range(count)]
    return result
