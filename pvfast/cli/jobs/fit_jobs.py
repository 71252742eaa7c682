"""The job of a fit, and the modules that other jobs start from."""

import functools
from collections.abc import Callable
from typing import Any

import pandas as pd

import pvfast
from pvfast.cli import terminal
from pvfast.cli.jobs.runner import Job, job_of, slices
from pvfast.tables.models import is_fitted

JUST_FITTED = "just_fitted"
_CHUNK_MODULES = 50_000


def fitted(modules: pd.DataFrame, method: str = "extended") -> pd.DataFrame:
    """Return modules that have models, fitting them first if they are only datasheets."""
    if is_fitted(modules):
        return modules
    terminal.say(f"These are datasheets, so they are fitted first, by method {method}.")
    table = pvfast.fit_datasheets(modules, method)
    table.attrs[JUST_FITTED] = True
    return table


def one_module(modules: pd.DataFrame) -> pd.DataFrame:
    """Return the one module that was chosen, fitted."""
    if len(modules) != 1:
        names = ", ".join(map(repr, map(str, modules.index[:4])))
        raise ValueError(f"choose one module with --module; there are {len(modules):,}, such as {names}")
    return fitted(modules)


def labelled(function: Callable[..., Any], options: dict[str, Any], table: pd.DataFrame) -> pd.DataFrame:
    """Call a fit, and turn its index into columns."""
    return function(table, **options).reset_index()


def fit_job(function: Callable[..., Any], chunks: list[pd.DataFrame], **options: Any) -> Job:
    """Return the job of calling a fit on each chunk of a table."""
    if len(chunks) > 1:  # A wrong option or column fails here, before a run is begun.
        labelled(function, options, chunks[0].head(0))
    inputs = (function.__name__, list(options), *options.values(), *chunks)
    return job_of("Fitting", functools.partial(labelled, function, options), chunks, *inputs)


def datasheet_chunks(modules: pd.DataFrame) -> list[pd.DataFrame]:
    """Cut a module table."""
    return slices(modules, _CHUNK_MODULES)
