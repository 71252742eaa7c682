"""The command line: arguments, progress and messages. Each command imports its own libraries."""

import contextlib
import gc
import io
import os
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from pvfast.cli import terminal
from pvfast.cli.commands import datasheets, exporting, logs, measurements, models, pictures, shading
from pvfast.cli.options import with_groups
from pvfast.runtime.version import VERSION
from pvfast.simd import notice

USAGE_ERROR, INTERRUPTED, BROKEN_PIPE = 2, 130, 141

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class _Command(TyperCommand):
    """A command whose help gives its arguments no Python types."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)
        for parameter in (p for p in parameters if p.param_type_name == "argument"):
            parameter.display_type_rich = lambda ctx: ""  # type: ignore[attr-defined]
        return parameters


EXAMPLES: dict[Callable[..., None], tuple[str, ...]] = {
    datasheets.fit: (
        "examples --method extended -o modules.csv",
        "--isc 8.21 --voc 32.9 --imp 7.61 --vmp 26.3",
    ),
    measurements.fit_curves: ("curves.csv -o fits.csv",),
    measurements.fit_families: ("curves.csv --law extended -o law.csv",),
    measurements.fit_matrices: ("matrix.csv --law extended -o law.csv",),
    measurements.assess: ("curves.csv modules.csv --plot fleet.png",),
    logs.degradation: ("logs/ --plot fleet.png -o rates.csv", "log.csv --period MS"),
    datasheets.compare: ("examples -m KC200GT",),
    datasheets.convert: ("examples --law pvsyst -o pvsyst.csv",),
    models.sweep: ("examples -g 200:1000:200 -t 25,50",),
    models.energy: ("examples tmy.csv --tilt 25", "examples weather.csv --modules-in-series 18 --v-min 400"),
    shading.shade: (
        "examples irradiance.csv -m KC200GT",
        "examples tmy.csv -m KC200GT --tilt 25 --gcr 0.5 --modules-in-series 20",
    ),
    exporting.export: ("examples --format pan -o folder",),
    pictures.plot: ("examples -m KC200GT -o curves.png",),
}

for _command, _lines in EXAMPLES.items():
    _name = _command.__name__.replace("_", "-")
    # The mark keeps the lines from being wrapped.
    _epilog = "\n".join(["\b", "For example:", *(f"  pvfast {_name} {line}" for line in _lines)])
    app.command(_name, cls=_Command, epilog=_epilog)(with_groups(_command))


@app.command("compile")
def compile_all() -> None:
    """Compile every kernel now, on all cores, for an image or a cluster."""
    from pvfast.cli.jobs import precompile

    with terminal.progress("Compiling", len(precompile.steps()), 0) as advance:
        precompile.compile_all(advance)
    terminal.say("All kernels are compiled.")


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Fit and solve photovoltaic I-V curves.

    Results go to the file named by -o; or else to standard output, as CSV unless it is a terminal.
    The exit code is 2 for
    unusable input, and 1 under --strict if a row failed.
    """
    if version or not context.invoked_subcommand:
        typer.echo(f"pvfast {VERSION}" if version else context.get_help())
        raise typer.Exit


def _reason(error: Exception) -> str | None:
    """Describe an error that the user can correct. Return None for a bug in pvfast."""
    if hasattr(error, "format_message"):  # A usage error, from whichever click typer uses.
        return f"{error.format_message().rstrip('.')}; see --help"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, ValueError | OSError | ImportError | MemoryError):
        return str(error) or "out of memory"
    return None


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    with warnings.catch_warnings():
        terminal.show_warnings()
        notice.always = True
        try:
            return app(arguments, prog_name="pvfast", standalone_mode=False) or 0
        except BrokenPipeError:
            return BROKEN_PIPE
        except Exception as error:
            if (reason := _reason(error)) is None:
                raise
            terminal.say(f"error: {reason}")
            return USAGE_ERROR


def main() -> NoReturn:
    """Run the program. The work is on another thread, so that Ctrl-C works even while compiling."""
    codes: list[int] = []
    # Imports make many objects and little garbage. With the default, collection takes a tenth of a short run.
    gc.set_threshold(200_000)
    # After Ctrl-C, Python's helper process would complain of what it tidies up for the workers.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:::multiprocessing.resource_tracker")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")

    def work() -> None:
        try:
            codes.append(run())
        except SystemExit as exit_:  # How typer ends when the reader of our output has gone.
            codes.append(BROKEN_PIPE if exit_.code else 0)

    threading.stack_size(2**25)  # The compiler recurses deeply, and some systems give threads little.
    worker = threading.Thread(target=work, name="pvfast-command")
    try:
        worker.start()
        threading.stack_size(0)
        while worker.is_alive():
            worker.join(0.1)
    except KeyboardInterrupt:
        for path in list(getattr(sys.modules.get("pvfast.io.writing"), "unfinished", ())):
            with contextlib.suppress(OSError):
                path.unlink()
        terminal.interrupted()
        os._exit(INTERRUPTED)
    if codes == [BROKEN_PIPE]:
        os._exit(BROKEN_PIPE)
    gc.freeze()  # Skip the collection at exit too.
    sys.exit(codes[0] if codes else 1)
