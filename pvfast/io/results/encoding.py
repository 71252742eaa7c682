"""Convert a chunk of a result to the form in which it is stored."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvfast.io.results import parquet
from pvfast.io.writing import as_arrow, as_text, format_of

_BULK_ROWS = 10_000


def _columns(result: Any, labels: Any) -> dict[str, Any]:
    """Return a Dataset's long table, whose coordinates are each made by ``labels(index, positions)``."""
    largest = max(result.data_vars.values(), key=lambda variable: variable.ndim)
    sizes, columns = dict(largest.sizes), {}
    for axis, (name, size) in enumerate(sizes.items()):
        along = np.arange(size, dtype=np.int32).reshape(-1, *[1] * (len(sizes) - axis - 1))
        positions = np.broadcast_to(along, largest.shape).ravel()
        columns[str(name)] = (
            labels(result.indexes[name], positions) if name in result.indexes else positions.astype(np.int64)
        )
    return columns | {
        str(name): x.variable.set_dims(sizes).values.ravel() for name, x in result.data_vars.items()
    }


def long_table(result: Any) -> pd.DataFrame:
    """Return a table as it is; or a row for each element of a Dataset's largest variable."""
    if isinstance(result, pd.DataFrame):
        return result
    return pd.DataFrame(_columns(result, lambda index, positions: index.array.take(positions)), copy=False)


def encode(result: Any, path: Path | None, first: bool) -> Any:
    """Convert a chunk to bytes or arrays. This is most of the time of writing, so the workers do it."""
    kind, is_table = format_of(path) if path else "csv", isinstance(result, pd.DataFrame)
    if kind == "zarr":
        return {name: variable.values for name, variable in result.data_vars.items()}
    if kind != "parquet":
        table = long_table(result)
        return as_text(table, path, header=first, bulk=not is_table and len(table) > _BULK_ROWS)
    if is_table:
        return parquet.encode(as_arrow(result))
    repeated = [name for name, x in result.data_vars.items() if x.ndim < len(result.sizes)]
    return parquet.encode(
        parquet.table_of(_columns(result, parquet.coded)), [*result.sizes, *repeated], result.data_vars
    )
