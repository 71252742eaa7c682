"""Run a command's work in chunks, write its result, and sum it up."""

import collections
import contextlib
import functools
import sys
import warnings
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import typer

from pvfast.cli import display, terminal
from pvfast.cli.options import Running
from pvfast.fitting.report import STATUSES
from pvfast.integrations import cluster
from pvfast.io import writing
from pvfast.io.results import encoding, partial
from pvfast.io.tabular import workbooks
from pvfast.runtime import batch, extras
from pvfast.runtime.text import printable

_EXAMPLES = 5  # Failed rows that the summary names.


class Job(NamedTuple):
    """Work in chunks. Each task returns a table, or a Dataset that is written with a row for each element."""

    label: str
    chunks: int
    tasks: Callable[[Collection[int]], cluster.Tasks]  # All but those of these numbers.
    inputs: tuple[Any, ...]  # Whatever the result depends on.
    zarr: Callable[..., partial.PartialResult] | None = None
    # The inputs as earlier releases may have recorded them, if the chunks of such a run are still valid.
    earlier: tuple[tuple[Any, ...], ...] = ()
    # The tasks that finish such a run, if its chunks have fewer columns than today's.
    earlier_tasks: Callable[[Collection[int]], cluster.Tasks] | None = None
    summarise: Callable[[Any], dict[str, Any]] | None = None  # In place of `summarise`.
    rank: display.Rank = None  # For a terminal, which then shows the worst rows first.


def job_of(label: str, function: Callable[[Any], Any], chunks: list[Any], *inputs: Any) -> Job:
    """Return the job of calling `function` on each chunk."""

    def tasks(skip: Collection[int]) -> cluster.Tasks:
        return ((k, functools.partial(function, chunk)) for k, chunk in enumerate(chunks) if k not in skip)

    return Job(label, len(chunks), tasks, inputs)


def slices(table: pd.DataFrame, length: int) -> list[pd.DataFrame]:
    """Cut a table into at least one piece."""
    return [table.iloc[at : at + length] for at in range(0, max(len(table), 1), length)]


def summarise(result: Any) -> dict[str, Any]:
    """Count a chunk's rows by status, and name its first failures."""
    if not isinstance(result, pd.DataFrame) or "status" not in result.columns:
        values = result["p_mp" if "p_mp" in result else "energy"].to_numpy()
        unsolved = int(np.isnan(values).sum())
        return {"counts": {"ok": values.size - unsolved, "failed": unsolved}, "failures": []}
    failed = result[result["status"] == "failed"].head(_EXAMPLES)
    counts = {status: int(count) for status, count in result["status"].value_counts().items()}
    return {
        "counts": counts,
        "failures": [
            f"{name}: {why}" for name, why in zip(failed.iloc[:, 0], failed["message"], strict=True)
        ],
    }


def conclude(summaries: Iterable[dict[str, Any]], what: str, output: Path | None, strict: bool) -> None:
    """Print the summary, and exit with 1 if `strict` and a row failed."""
    summaries = list(summaries)
    counts: collections.Counter[str] = collections.Counter()
    failures: list[str] = []
    for summary in summaries:
        counts.update(summary["counts"])
        failures += summary["failures"]
    for failure in failures[:_EXAMPLES]:
        terminal.say(f"failed: {failure}")
    by_status = ", ".join(f"{counts[status]:,} {status}" for status in STATUSES if counts[status])
    if underperforming := sum(summary.get("underperforming", 0) for summary in summaries):
        by_status += f"; {underperforming:,} underperforming"
    terminal.say(
        f"{counts.total():,} {what.removesuffix('s') if counts.total() == 1 else what}: "
        f"{by_status or 'nothing to do'}" + (f". Written to {output}" if output else "")
    )
    exit_if_failed(summaries, strict)


def exit_if_failed(summaries: Iterable[dict[str, Any]], strict: bool) -> None:
    """Exit with 1 if `strict` and a row failed."""
    if strict and any(summary["counts"].get("failed") for summary in summaries):
        raise typer.Exit(1)


def check_output(path: Path | None, zarr: bool = False) -> None:
    """Refuse, before any work is done, an output that could not be written."""
    if path is None:
        return
    kind = writing.format_of(path) if zarr else writing.table_format_of(path)
    if path.is_dir() and kind != "zarr":
        raise ValueError(f"{path} is a folder; name a file to write")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist")
    if (
        kind == "csv"
        and not writing.is_stream(path)
        and Path(path.name.removesuffix(".gz")).suffix.lower() not in (".csv", ".txt")
    ):
        warnings.warn(
            f"{path.name} does not end in .csv, .tsv, .xlsx or .parquet, so it is written as CSV",
            stacklevel=1,
        )
    if package := {"xlsx": "openpyxl", "zarr": "zarr"}.get(kind):
        extras.require(package, f"writing {path.name}")


def write_bytes(content: bytes, path: Path | None) -> None:
    """Write to a file, or to standard output."""
    if path is None:
        if sys.stdout.isatty():
            content = "\n".join(map(printable, content.decode().splitlines())).encode() + b"\n"
        rest = memoryview(content)
        while rest:  # Unbuffered, it may take only a part.
            rest = rest[sys.stdout.buffer.write(rest) :]
        sys.stdout.buffer.flush()
        return
    with partial.locked(path), writing.replacing(path) as temporary:
        temporary.write_bytes(content)


def write_table(table: pd.DataFrame, path: Path | None) -> None:
    """Write a table to a file, or to standard output: as CSV, unless a person is reading."""
    if path is not None:
        with partial.locked(path):
            writing.write_table(table, path)
    elif terminal.for_people():
        display.show(display.shortened(table), len(table))
    else:
        write_bytes(writing.as_text(table), None)


class _Unsaved:
    """A result that cannot be resumed: printed in order as it comes, or held and written at the end."""

    def __init__(self, path: Path | None) -> None:
        self.path, self.held, self.printed = path, dict[int, Any](), 0
        self.as_tables = path is not None and writing.format_of(path) in ("xlsx", "parquet")

    def add(self, chunk: int, content: Any, summary: Any) -> None:
        self.held[chunk] = content
        while self.path is None and self.printed in self.held:
            write_bytes(self.held.pop(self.printed), None)
            self.printed += 1
        if self.path and writing.format_of(self.path) == "xlsx":
            workbooks.check_rows(sum(map(len, self.held.values())))

    def finish(self, chunks: int) -> None:
        parts = [self.held[chunk] for chunk in sorted(self.held)]
        if self.as_tables:
            write_table(pd.concat(parts, ignore_index=True), self.path)
        elif parts:
            write_bytes(b"".join(parts), self.path)

    def close(self) -> None:
        pass


class _Shown(_Unsaved):
    """A result for a terminal, of which only the worst rows are kept, or else the first and the last."""

    def __init__(self, rank: display.Rank) -> None:
        super().__init__(None)
        self.as_tables, self.rows, self.rank = True, 0, rank

    def add(self, chunk: int, content: Any, summary: Any) -> None:
        self.held[chunk], self.rows = display.shortened(content, self.rank), self.rows + len(content)

    def finish(self, chunks: int) -> None:
        table = display.shortened(pd.concat(self.held[k] for k in range(chunks)), self.rank)
        display.show(table, self.rows, worst_first=bool(self.rank))


def _destination(job: Job, running: Running) -> _Unsaved | partial.PartialResult:
    path = running.output
    check_output(path, job.zarr is not None)
    if running.resume and path is None:
        raise ValueError("--resume needs the -o of the run to finish")
    if path is None:
        return _Shown(job.rank) if terminal.for_people() else _Unsaved(None)
    kind = writing.format_of(path)
    if (
        writing.is_stream(path)
        or kind == "xlsx"
        or (job.chunks == 1 and kind != "zarr" and not running.resume)
    ):
        return _Unsaved(path)
    identity = partial.fingerprint(job.label, job.chunks, *job.inputs)
    earlier = [
        partial.earlier_fingerprint(job.label, job.chunks, *inputs)
        for inputs in job.earlier
        if running.resume
    ]
    return (job.zarr if job.zarr and kind == "zarr" else partial.PartialTable)(path, identity, earlier)


def _perform(
    task: Callable[[], Any], sum_up: Any, path: Path | None, first: bool, as_table: bool
) -> tuple[Any, Any]:
    result = task()
    content = encoding.long_table(result) if as_table else encoding.encode(result, path, first)
    return content, (sum_up or summarise)(result)


def run(job: Job, running: Running, what: str) -> dict[int, Any]:
    """Do a job. Its result goes to standard output, or takes the place of a file once it is whole."""
    batch.set_num_threads(running.threads)
    with contextlib.closing(_destination(job, running)) as destination:
        summaries, as_tables = {}, isinstance(destination, _Unsaved) and destination.as_tables
        if isinstance(destination, partial.PartialResult):
            summaries, terminal.resumable = destination.open(running.resume), True
            if destination.identity in destination.earlier:
                job = job._replace(tasks=job.earlier_tasks or job.tasks)
        if summaries:
            terminal.say(f"Resuming: {len(summaries):,} of {job.chunks:,} chunks are already done.")
        tasks = (
            (number, functools.partial(_perform, task, job.summarise, running.output, number == 0, as_tables))
            for number, task in job.tasks(set(summaries))
        )
        with (
            cluster.connect(running.scheduler, running.workers) as client,
            terminal.progress(job.label, job.chunks, len(summaries)) as advance,
        ):
            for number, (content, summary) in cluster.completed(tasks, client):
                destination.add(number, content, summary)
                summaries[number] = summary
                advance()
        destination.finish(job.chunks)
    conclude((summaries[number] for number in sorted(summaries)), what, running.output, running.strict)
    return summaries
