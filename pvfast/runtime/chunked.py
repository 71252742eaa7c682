"""Labelled and chunked inputs: xarray, Dask arrays and Dask DataFrames.

Dask is reached only through xarray and through the objects that the caller passes. Dask shares out
the cores, so each task keeps to its own thread.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvfast.runtime import batch
from pvfast.runtime.operands import is_instance, real_array


def as_task(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call a function without using more threads than this one."""
    with batch.single_threaded():
        return function(*args, **kwargs)


def _compute_block(compute: Callable[[Sequence[Any]], Any], names: list[str], *blocks: Any) -> Any:
    out = compute([real_array(block, name) for name, block in zip(names, blocks, strict=True)])
    return tuple(out) if len(out) > 1 else out[0]


def _label(arguments: Mapping[str, Any]) -> list[Any]:
    """Name the axes of plain arrays from the right, which is how numpy pairs them."""
    values = [
        x if is_instance(x, "dask.array", "Array") else real_array(x, name) for name, x in arguments.items()
    ]
    shape = batch.broadcast_shape(values, list(arguments))
    labelled = []
    for value in values:
        axes = range(len(shape) - value.ndim, len(shape))
        variable = xr.Variable([f"axis_{axis}" for axis in axes], value)
        stretched = [f"axis_{k}" for k, n in zip(axes, value.shape, strict=True) if n != shape[k]]
        labelled.append(variable.squeeze(stretched))
    return labelled


def map_arrays(
    compute: Callable[[Sequence[Any]], Any], arguments: Mapping[str, Any], outputs: int, points: int
) -> list[Any]:
    """Apply `compute` to DataArrays, or to Dask arrays, chunk by chunk where they have chunks."""
    labelled = any(isinstance(value, xr.DataArray) for value in arguments.values())
    values = list(arguments.values()) if labelled else _label(arguments)
    function = functools.partial(_compute_block, compute, list(arguments))
    if any(getattr(value, "chunks", None) for value in values):
        function = functools.partial(as_task, function)
    results = xr.apply_ufunc(
        function,
        *values,
        output_core_dims=[["point"] if points else []] * outputs,
        dask="parallelized",
        output_dtypes=[np.float64] * outputs,
        dask_gufunc_kwargs={"output_sizes": {"point": points} if points else {}, "allow_rechunk": True},
        keep_attrs=False,
    )
    results = list(results) if outputs > 1 else [results]
    if labelled:
        return [result.rename(None) for result in results]
    return [
        r.transpose(*sorted(r.dims, key=lambda name: (name == "point", len(name), name))).data
        for r in results
    ]


def _fit_partition(
    partition: pd.DataFrame, fit: Callable[..., pd.DataFrame], template: pd.DataFrame
) -> pd.DataFrame:
    return as_task(fit, partition).reindex(columns=template.columns).astype(template.dtypes)


def map_table(fit: Callable[..., pd.DataFrame], table: Any, key: str | None) -> Any:
    """Apply a fit to a Dask DataFrame, first bringing together the rows that share `key`."""
    template = fit(table._meta)
    if key is not None:
        table = table.shuffle(key) if key in table.columns else table.repartition(npartitions=1)
    return table.map_partitions(
        _fit_partition, fit, template, meta=template, align_dataframes=False
    ).clear_divisions()
