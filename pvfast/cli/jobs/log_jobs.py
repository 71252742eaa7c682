"""The jobs on logs."""

import functools
import operator
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import pvfast
from pvfast.cli.jobs import runner
from pvfast.cli.jobs.curve_jobs import group_chunks
from pvfast.cli.jobs.fit_jobs import labelled
from pvfast.cli.options import Strings
from pvfast.integrations import cluster
from pvfast.io import logs

RATE_COLUMNS = ["system", "p_mp_rate", "p_mp_rate_low", "p_mp_rate_high", "status"]


class Source:
    """Logs in chunks of whole systems. Parquet and folders are read as the work goes on."""

    def __init__(self, path: Path, counts: Strings, dayfirst: bool | None, **reading: Any) -> None:
        self.counts, self.chunks = counts, logs.in_chunks(logs.LogReader(reading, dayfirst), path)  # type: ignore[arg-type]
        files = logs.log_files(path) if path.is_dir() else [path]
        self.inputs = (counts.given(), dayfirst, reading, [file.name for file in files], *files)
        self.held = []
        if self.chunks is None:
            self.held = group_chunks(pvfast.read_logs(path, dayfirst=dayfirst, **reading), ("system",))
        self.count = self.chunks.count if self.chunks else len(self.held)

    def read(self, skip: Collection[int]) -> Iterator[tuple[int, pd.DataFrame]]:
        """Yield the chunks that are not in `skip`."""
        for number, table in self.chunks.read(skip) if self.chunks else enumerate(self.held):
            if number not in skip:
                yield number, self.counts.fill(table)

    def systems(self, names: list[str], chunks: set[int]) -> pd.DataFrame:
        """Read the logs of some systems, which are in these chunks."""
        tables = (table for _, table in self.read(set(range(self.count)) - chunks))
        return pd.concat(table[table["system"].astype(str).isin(names)] for table in tables)


def _with_rates(result: pd.DataFrame) -> dict[str, Any]:
    return runner.summarise(result) | {
        "rates": result[RATE_COLUMNS].astype({"system": str}).to_numpy().tolist()
    }


def logs_job(function: Callable[..., Any], source: Source, **options: Any) -> runner.Job:
    """Return the job of calling a function on logs. For rates, each chunk's summary holds them too."""

    def tasks(skip: Collection[int]) -> cluster.Tasks:
        return ((k, functools.partial(labelled, function, options, table)) for k, table in source.read(skip))

    rates = function is pvfast.degradation_rates
    return runner.Job(
        "Analysing",
        source.count,
        tasks,
        (function.__name__, *options.values(), *source.inputs),
        summarise=_with_rates if rates else None,
        rank=operator.itemgetter("p_mp_rate") if rates else None,
    )
