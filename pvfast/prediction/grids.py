"""Modules by conditions, as a Dataset: computed at once, or lazily in chunks."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvfast.kernels import module_rows
from pvfast.prediction.limits import LimitValues, loss, over_axes
from pvfast.runtime import batch, chunked, extras
from pvfast.runtime.arguments import whole_number
from pvfast.simd.aliases import Floats
from pvfast.tables.models import module_names, over_modules

UNITS = {
    "i_sc": "A", "v_oc": "V", "i_mp": "A", "v_mp": "V", "p_mp": "W", "fill_factor": "1",
    "efficiency": "1", "v": "V", "i": "A", "irradiance": "W/m2", "temp_cell": "degC",
    "mismatch_loss": "1", "limit_loss": "1",
    "cell_voltage": "V", "rmse": "A", "R_s": "ohm", "R_sh_ref": "ohm",
}  # fmt: skip
PERFORMANCE = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "fill_factor", "efficiency")
CHUNK_VALUES = 2**20

Chunks = int | str | Mapping[str, int] | None


def curve_points(points: int) -> int:
    """Check the number of points on a curve, which is 0 for no curve."""
    return whole_number(points, "points, unless it is 0,", 2) if points != 0 else 0


@functools.cache
def _holds_text(dtype: Any) -> bool:
    """Tell whether xarray can hold pandas' own text, which saves making a string for every name."""
    return bool(xr.Dataset(coords={"name": pd.Index(["a"], dtype)})["name"].dtype == object)


def labelled(variables: Mapping[str, tuple[Any, Any]], coords: Mapping[str, Any]) -> xr.Dataset:
    """Return a Dataset of (dimensions, values) pairs, with units."""

    def with_units(name: str, item: Any) -> Any:
        if isinstance(item, tuple):
            units = {"units": UNITS[name]} if name in UNITS else None
            return xr.Variable(item[0], item[1], units, fastpath=type(item[1]) is np.ndarray)
        is_text = isinstance(item, pd.Index) and pd.api.types.is_string_dtype(item.dtype)
        return item.astype(object) if is_text and not _holds_text(item.dtype) else item

    labels = xr.Coordinates({name: with_units(name, item) for name, item in coords.items()})
    every = {name: with_units(name, item) for name, item in variables.items()} | dict(labels.variables)
    # The constructor would align and merge the variables, which takes longer than a small calculation.
    return xr.Dataset._construct_direct(every, set(labels.variables), indexes=dict(labels.xindexes))


def compute_grid(
    outputs: int,
    points: int,
    by_module: bool,
    table: Floats,
    irradiance: Floats,
    temperature: Floats,
    *limits: Floats,
) -> tuple[Floats, ...]:
    """Return the results over (module, *conditions).

    If `by_module`, the irradiance has the modules' axis too.
    """
    shape = np.broadcast_shapes(irradiance.shape[by_module:], temperature.shape)
    axes = len(shape)
    irradiance, temperature, *bounds = (
        x.reshape((1,) * (1 + axes - x.ndim) + x.shape) for x in (irradiance, temperature, *limits)
    )
    conditions = [irradiance, temperature]
    if math.prod(shape) <= 2**16 and not by_module:  # Laid out flat, a small grid is read in long runs.
        conditions = [np.broadcast_to(x, (1, *shape)).reshape(1, -1) for x in conditions]
    table = np.ascontiguousarray(table.reshape(-1, module_rows.ROW_SIZE))
    results = list(over_modules(module_rows.performance, table, conditions, outputs))
    shaped = [result.reshape(len(table), *shape) for result in results]
    if limits:
        allowed = over_modules(
            module_rows.allowed, table, [irradiance, temperature, *shaped[2:4], *bounds], 3
        )
        lost, shaped[2:5] = loss(allowed[2], shaped[4]), allowed
        shaped = [*shaped[:5], *(ratio * (1 - lost) for ratio in shaped[5:]), lost]
    if points:
        along = [x[..., None] for x in (*conditions, results[1])]
        fractions = np.linspace(0, 1, points).reshape((1,) * results[1].ndim + (-1,))
        curves = over_modules(module_rows.curves, table, [*along, fractions], 2)
        shaped += list(curves.reshape(2, len(table), *shape, points))
    return tuple(shaped)


def chunk_sizes(chunks: Chunks, sizes: Mapping[str, int], points: int) -> dict[str, int]:
    """Return a chunk length for each dimension."""
    if chunks == "auto":
        room, lengths = max(1, CHUNK_VALUES // max(points, 1)), {}
        for name, size in reversed(list(sizes.items())):
            lengths[name] = max(1, min(size, room))
            room = max(1, room // lengths[name])
        return lengths
    given = chunks if isinstance(chunks, Mapping) else {"module": chunks}
    for name, length in given.items():
        if name not in sizes:
            raise ValueError(f"chunks names {name!r}; the dimensions are {', '.join(sizes)}")
        if not isinstance(length, int | np.integer) or (length < 1 and length != -1):
            raise ValueError(
                f"chunks must be 'auto', a count of modules, or counts by dimension, not {chunks!r}"
            )
    return {name: int(given.get(name, -1)) for name in sizes}  # type: ignore[arg-type]


def evaluate_grid(
    modules: pd.DataFrame,
    table: Floats,
    irradiance: xr.Variable,
    temperature: xr.Variable,
    coords: Mapping[str, Any],
    points: int,
    chunks: Chunks,
    limits: LimitValues,
) -> xr.Dataset:
    """Evaluate every module at every condition. The two Variables share a dimension or have one each."""
    names = list(PERFORMANCE if "area" in modules.columns else PERFORMANCE[:-1])
    sizes = {str(k): n for k, n in {"module": len(table), **irradiance.sizes, **temperature.sizes}.items()}
    compute = functools.partial(compute_grid, len(names), points, "module" in irradiance.dims)
    bounds = []
    if limits is not None:
        labels = {
            name: pd.Index(item[1]) if isinstance(item, tuple) else item for name, item in coords.items()
        }
        bounds, names = over_axes(limits, {"module": module_names(modules), **labels}), [*names, "limit_loss"]
    dims = [tuple(sizes)] * len(names)
    if chunks is None:
        values = math.prod(sizes.values()) * (len(names) + 2 * points)
        batch.require_memory(
            8 * values, "Pass chunks= for a lazy result, or let the command write it to a file."
        )
        across = irradiance.values if irradiance.dims[-1:] == temperature.dims else irradiance.values[:, None]
        results: Any = compute(table, across, temperature.values, *bounds)
    else:
        extras.require("dask", "chunks=")
        lengths = chunk_sizes(chunks, sizes, points)
        operands = [xr.Variable(("module", "field"), table), irradiance, temperature]
        operands += [xr.Variable(tuple(sizes), x).squeeze() for x in bounds]
        results = xr.apply_ufunc(
            functools.partial(chunked.as_task, compute),
            *(x.chunk({k: n for k, n in lengths.items() if k in x.dims}) for x in operands),
            input_core_dims=[["field"], *[[]] * (len(operands) - 1)],
            output_core_dims=[[]] * len(names) + [["point"]] * (2 if points else 0),
            dask="parallelized",
            output_dtypes=[np.float64] * (len(names) + (2 if points else 0)),
            dask_gufunc_kwargs={"output_sizes": {"point": points} if points else {}},
        )
        results = [result.data for result in results]
    if points:
        names += ["v", "i"]
        dims += [(*sizes, "point")] * 2
    variables = dict(zip(names, zip(dims, results, strict=True), strict=True))
    return labelled(variables, {"module": module_names(modules), **coords})
