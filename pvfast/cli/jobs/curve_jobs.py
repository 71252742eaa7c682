"""The jobs on measurements: what each chunk is, and how it is read."""

import dataclasses
import functools
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import pandas as pd

import pvfast
from pvfast.cli.jobs.fit_jobs import fit_job, labelled
from pvfast.cli.jobs.runner import Job, summarise
from pvfast.cli.options import CurveFacts
from pvfast.fitting.curves.findings import underperforming
from pvfast.integrations import cluster
from pvfast.io.curves.chunks import CHUNK_POINTS, FileChunks, ParquetChunks
from pvfast.io.curves.reading import curve_files, read_all
from pvfast.io.tabular.reader import is_parquet
from pvfast.tables.groups import CURVE_KEYS, Groups


def read_curves(sources: list[Path], facts: CurveFacts, **options: Any) -> pd.DataFrame:
    """Read all the curves at once."""
    return facts.fill(read_all(facts.reader(options), sources if len(sources) > 1 else sources[0]))


def group_chunks(table: pd.DataFrame, keys: tuple[str, ...]) -> list[pd.DataFrame]:
    """Cut a table of measurements, keeping together the rows that share `keys`."""
    return [table] if len(table) <= CHUNK_POINTS else Groups(table, keys).cut(table, CHUNK_POINTS)


def curves_job(
    function: Callable[..., Any], sources: list[Path], facts: CurveFacts, reading: Any, **options: Any
) -> Job:
    """Return the job of calling a function on curves. Folders and Parquet are read as the work goes on."""
    reader = facts.reader(reading)
    named = curve_files(sources if len(sources) > 1 else sources[0])
    chunks = (
        FileChunks(reader, named)
        if named
        else ParquetChunks(reader, sources[0])
        if is_parquet(sources[0])
        else None
    )
    if chunks is None or (named is None and chunks.count == 1):
        return fit_job(function, group_chunks(read_curves(sources, facts, **reading), CURVE_KEYS), **options)

    def tasks(skip: Collection[int]) -> cluster.Tasks:
        for number, curves in chunks.read(skip):
            yield (number, functools.partial(labelled, function, options, facts.fill(curves)))

    files = (list(named), *named.values()) if named else sources
    settings = (list(options), *options.values(), dataclasses.astuple(facts), reading)
    return Job("Fitting", chunks.count, tasks, (function.__name__, *settings, *files))


def _with_underperforming(assessment: pd.DataFrame) -> dict[str, Any]:
    return summarise(assessment) | {"underperforming": int(underperforming(assessment).sum())}


def _rank(assessment: pd.DataFrame) -> pd.Series:
    """Put the curves with a finding first: one shorted diode costs less than the rest scatter."""
    return assessment["performance"] - underperforming(assessment)


def assessment_job(sources: list[Path], facts: CurveFacts, modules: pd.DataFrame, **reading: Any) -> Job:
    """Return the job of assessing curves."""
    job = curves_job(pvfast.assess_curves, sources, facts, reading, modules=modules)
    return job._replace(summarise=_with_underperforming, rank=_rank)
