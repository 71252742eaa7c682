"""The command that writes modules for other programs."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import pvfast
from pvfast.cli import terminal
from pvfast.cli.options import Match, Reading, Source, Strict


def _for_sam(modules: Any, output: Path | None) -> None:
    from pvfast.cli.jobs import runner
    from pvfast.io.formats import sam
    from pvfast.tables.columns import numbers

    content = sam.sam_library(modules)
    if not (numbers(modules, "area") * numbers(modules, "noct") > 0).all():
        warnings.warn(
            "some modules have no area or noct, which SAM needs; fill in A_c and T_NOCT", stacklevel=1
        )
    runner.write_bytes(content, output)


def _for_spice(modules: Any, output: Path | None) -> None:
    from pvfast.cli.jobs import runner
    from pvfast.io.formats import spice

    runner.write_bytes(spice.spice_library(modules), output)


def _for_pvsyst(modules: Any, output: Path | None) -> None:
    from pvfast.cli.jobs import runner
    from pvfast.io.formats import pan_export

    files = pan_export.pan_files(modules)
    if len(files) == 1 and not (output and (output.is_dir() or not output.suffix)):
        runner.write_bytes(next(iter(files.values())), output)
    elif output is None or output.suffix.lower() == ".pan" or output.is_file():
        raise ValueError("a PAN file holds one module, so name a folder with -o, or choose one with --module")
    else:
        output.mkdir(exist_ok=True)
        for name, content in files.items():
            runner.write_bytes(content, output / name)
    terminal.say(
        f"With PVsyst's band gap, the power is at most {modules['p_mp_error'].max():.2%} off (RMS). "
        "These files have not been tried in PVsyst itself, so check one there."
    )


_WRITERS = {"sam": _for_sam, "spice": _for_spice, "pan": _for_pvsyst}


def export(
    source: Source,
    format: Annotated[
        str,
        Option(
            help="sam for a library CSV, pan for PVsyst's files, or spice for subcircuits.",
            show_default=False,
        ),
    ],
    module: Match = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The file to write; for several PAN files, a folder.")
    ] = None,
    strict: Strict = False,
    *,
    reading: Reading,
) -> None:
    """Write modules for SAM, PVsyst or a circuit simulator."""
    from pvfast.cli.jobs import fit_jobs, runner
    from pvfast.io.formats import pan_export
    from pvfast.runtime.arguments import choose
    from pvfast.tables.models import FITTED, has_model

    kind, modules = (
        choose(format, _WRITERS, "format"),
        pvfast.read_modules(source, match=module, **reading.options()),
    )
    if kind == "sam" and (Path(source).is_dir() or Path(source).suffix.lower() == ".pan"):
        modules = modules.drop(columns=[name for name in FITTED if name != "read_error"], errors="ignore")
    modules = fit_jobs.fitted(modules, "cec" if kind == "sam" else "extended")
    if kind == "pan":
        modules = pan_export.in_pvsyst(modules)
    usable = has_model(modules)
    reasons = (
        modules["message"][~usable] if "message" in modules.columns else ["it has no model"] * len(modules)
    )
    failures = [
        f"{name} is left out: {why}" for name, why in zip(modules.index[~usable], reasons, strict=False)
    ]
    if not usable.any():
        raise ValueError(
            f"no module has a model to export; {failures[0] if failures else 'the table is empty'}"
        )
    _WRITERS[kind](modules[usable], output)
    counts = {"ok": int(usable.sum()), "failed": int((~usable).sum())}
    runner.conclude([{"counts": counts, "failures": failures}], "modules", output, strict)
