"""The command for logs."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pvfast
from pvfast.cli import figures
from pvfast.cli.options import DayFirst, Match, Reading, Running, Strings


def _draw(figure: Any, source: Any, summaries: dict[int, Any], modules: Any) -> None:
    """Draw the fleet from the rates that were found, reading only the worst systems again."""
    import pandas as pd

    from pvfast.cli.jobs.log_jobs import RATE_COLUMNS
    from pvfast.integrations.plots import logs

    rows = [[*row, chunk] for chunk, summary in sorted(summaries.items()) for row in summary["rates"]]
    rates = pd.DataFrame(rows, columns=[*RATE_COLUMNS, "chunk"]).set_index("system")
    worst = rates.sort_values("p_mp_rate").head(logs.WORST)
    logs.draw(rates, source.systems(list(worst.index), set(worst["chunk"])), modules, figure.subplots())


def degradation(
    source: Annotated[Path, Argument(help="A table of logs, or a folder of them.", show_default=False)],
    modules: Annotated[
        str | None,
        Option("--modules", "--datasheets", metavar="SOURCE", help="The systems' modules, matched by name."),
    ] = None,
    module: Match = None,
    period: Annotated[
        str | None,
        Option(help="Give the performance in each period in place of rates: MS for months, W, D or YS."),
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Also draw the rates and the worst systems, to a .png, .svg or .pdf.")
    ] = None,
    dayfirst: DayFirst = None,
    *,
    counts: Strings,
    running: Running,
    reading: Reading,
) -> None:
    """Measure each system's degradation rate from years of logged DC power."""
    from pvfast.cli import inputs
    from pvfast.cli.jobs import fit_jobs, log_jobs, runner
    from pvfast.io.tabular.schemas import LOGS, MODULES

    if module and not modules:
        raise ValueError("--module chooses among --modules, which is not given")
    if plot and period:
        raise ValueError("--plot draws rates, so it cannot be combined with --period")
    figures.check_picture(plot)
    with inputs.opened(reading, LOGS, MODULES if modules else None) as files:
        models = fit_jobs.fitted(files.modules(modules, module)) if modules else None
        logs = files.read(LOGS, log_jobs.Source, source, counts, dayfirst)
    if period:
        runner.run(
            log_jobs.logs_job(pvfast.assess_logs, logs, modules=models, period=period), running, "periods"
        )
        return
    job = log_jobs.logs_job(pvfast.degradation_rates, logs, modules=models)
    summaries = runner.run(job, dataclasses.replace(running, strict=False), "systems")
    if plot:
        with figures.figure_for(plot, (9, 8)) as figure:
            _draw(figure, logs, summaries, models)
    runner.exit_if_failed(summaries.values(), running.strict)
