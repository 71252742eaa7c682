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
from pvfast.runtime.arguments import is_instance
from pvfast.runtime.real_arrays import real_array


def as_task(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call a function without using more threads than this one."""
    with batch.single_threaded():
        return function(*args, **kwargs)


def _compute_block(compute: Callable[[Sequence[Any]], Any], names: list[str], *blocks: Any) -> Any:
    out = compute([real_array(block, name) for name, block in zip(names, blocks, strict=True)])
    return tuple(out) if len(out) > 1 else out[0]


def _label(arguments: Mapping[str, Any]) -> tuple[list[Any], list[str]]:
    """Give unlabelled arrays the names of the axes that they line up with, from the right as in numpy.

    Return all the arguments, and the result's axes.
    """
    given = [x for x in arguments.values() if isinstance(x, xr.DataArray)]
    sizes = {str(name): size for x in given for name, size in x.sizes.items()}
    plain = {
        name: x if is_instance(x, "dask.array", "Array") else real_array(x, name)
        for name, x in arguments.items()
        if not isinstance(x, xr.DataArray)
    }
    outline = np.broadcast_to(0.0, tuple(sizes.values()))
    shape = batch.broadcast_shape([outline, *plain.values()], ["the DataArrays", *plain])
    dims = [*(f"axis_{k}" for k in range(len(shape) - len(sizes))), *sizes]
    lengths = dict(zip(dims, shape, strict=True))

    def paired(value: Any) -> Any:
        if not isinstance(value, xr.DataArray):
            value = xr.Variable(dims[len(dims) - value.ndim :], value)
        stretched = [name for name, size in value.sizes.items() if size == 1 != lengths[name]]
        return value.squeeze(stretched, **({"drop": True} if isinstance(value, xr.DataArray) else {}))

    return [paired(plain.get(name, value)) for name, value in arguments.items()], dims


def map_arrays(
    compute: Callable[[Sequence[Any]], Any], arguments: Mapping[str, Any], outputs: int, points: int
) -> list[Any]:
    """Apply `compute` to DataArrays, or to Dask arrays, chunk by chunk where they have chunks."""
    values, dims = _label(arguments)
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
    ordered = [result.transpose(*dims, ...) for result in (results if outputs > 1 else [results])]
    return [result.rename(None) if isinstance(result, xr.DataArray) else result.data for result in ordered]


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
