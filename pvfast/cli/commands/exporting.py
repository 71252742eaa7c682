"""The command that writes modules for other programs."""

from pathlib import Path
from typing import Annotated

from typer import Option

import pvfast
from pvfast.cli import terminal
from pvfast.cli.options import Match, Reading, Source, Strict

_REMARKS = 5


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
    from pvfast.io.export import METHOD_FOR, exported
    from pvfast.runtime.arguments import choose
    from pvfast.tables.models import FITTED

    kind = choose(format, METHOD_FOR, "format")
    modules = pvfast.read_modules(source, match=module, **reading.options())
    if kind == "sam" and (Path(source).is_dir() or Path(source).suffix.lower() == ".pan"):
        modules = modules.drop(columns=[name for name in FITTED if name != "read_error"], errors="ignore")
    result = exported(fit_jobs.fitted(modules, METHOD_FOR[kind]), kind)
    for path, content in result.contents_for(output).items():
        runner.write_bytes(content, path)
    if kind == "pan":
        terminal.say(
            f"In PVsyst's law, the power is at most {result.report['p_mp_error'].max():.2%} "
            "off (RMS). "
            "These files have not been tried in PVsyst itself, so check one there."
        )
    remarks = result.report.query("status != 'failed' and message != ''")
    for name, status, message in remarks[["status", "message"]].head(_REMARKS).itertuples():
        terminal.say(f"{status}: {name}: {message}")
    if len(remarks) > _REMARKS:
        terminal.say(
            f"{len(remarks) - _REMARKS:,} more modules have messages; export_modules returns them all."
        )
    runner.conclude([runner.summarise(result.report.reset_index())], "modules", output, strict)
