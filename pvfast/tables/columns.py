"""Checks on the DataFrames that users pass."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pvfast.runtime.operands import column_titles
from pvfast.simd.aliases import Floats

# The column in which a reader says why it could not read a row.
READ_ERROR = "read_error"
LEAST_PERCENT = 30  # A fraction that is written as more than this is a percentage.
LONGEST_MODULE = 10.0  # m. A larger size is in another unit.
_PLAIN = {float, np.float64, np.int64}  # What a row of a table holds. These need no parsing.


def as_table(table: Any, what: str) -> pd.DataFrame:
    """Return a DataFrame. A Series, or a mapping of single values, is one row."""
    if isinstance(table, pd.Series):
        name = 0 if table.name is None else table.name
        # pandas is far quicker with arrays than with a row whose types it must find.
        row = {key: np.array([x]) if isinstance(x, float) else [x] for key, x in table.to_dict().items()}
        table = pd.DataFrame(row, pd.Index([name], name="name", tupleize_cols=False), copy=False)
    elif isinstance(table, Mapping):
        single = all(np.ndim(value) == 0 for value in table.values())
        table = pd.DataFrame([table] if single else table)
    elif not isinstance(table, pd.DataFrame):
        raise ValueError(f"{what} must be a DataFrame, not {type(table).__name__}")
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()][0]
        raise ValueError(f"{what} has more than one column named {repeated!r}")
    return table


def require_columns(table: pd.DataFrame, names: Iterable[str], what: str, advice: str = "") -> None:
    """Raise a ValueError that names the absent columns."""
    if absent := [name for name in names if name not in table.columns]:
        present = ", ".join(map(str, table.columns[:30])) or "none"
        raise ValueError(f"{what} has no column {', '.join(absent)} (it has: {present}). {advice}".strip())


def array_of(table: pd.DataFrame, name: Any) -> Any:
    """Return a column's numpy or pandas array, which must not be changed.

    ``table[name]`` builds a Series, and in a call on a few rows that would take most of the time.
    """
    return table._get_column_array(table.columns.get_loc(name))


def from_arrays(columns: Mapping[Any, Any], index: pd.Index) -> pd.DataFrame:
    """Return a table of copies of arrays such as `array_of` gives, without pandas' slow checks of each."""
    # pandas itself copies the numpy arrays, as it joins them into blocks.
    arrays = [x if isinstance(x, np.ndarray) else x.copy() for x in columns.values()]
    return pd.DataFrame._from_arrays(arrays, column_titles(columns), index, verify_integrity=False)


def numbers(table: pd.DataFrame, name: str, default: float = np.nan) -> Floats:
    """Return a column as contiguous floats, with `default` where it is absent, blank or not a number.

    The result may share memory with the table, so it is read-only.
    """
    if name not in table.columns:
        values = np.full(len(table), default)
    else:
        values = array_of(table, name)
        if isinstance(values, np.ndarray) and values.dtype == object and set(map(type, values)) <= _PLAIN:
            values = values.astype(np.float64)
        elif not (isinstance(values, np.ndarray) and values.dtype.kind in "fiub"):
            values = pd.to_numeric(table[name], errors="coerce").to_numpy(np.float64, na_value=np.nan)
        values = np.ascontiguousarray(values, np.float64)
        if default == default and (blank := np.isnan(values)).any():
            values = np.where(blank, default, values)
    values = values.view()
    values.flags.writeable = False
    return values


def unreadable(table: pd.DataFrame, name: str) -> np.ndarray:
    """Return a mask of the cells that hold something, but not a number."""
    if name not in table.columns or array_of(table, name).dtype.kind in "fiub":
        return np.zeros(len(table), bool)
    filled = table[name].notna() & (table[name].astype(str).str.strip() != "")
    return filled.to_numpy() & np.isnan(numbers(table, name))


def is_one_text(array: Any) -> bool:
    """Tell whether every row holds the same text. It is False too where that would be slow to find out."""
    if len(array) > 1 and isinstance(array, pd.arrays.ArrowExtensionArray):
        values = array.__arrow_array__()  # This compares whole buffers, and not one text at a time.
        return values[1:].equals(values[:-1]) and isinstance(array[0], str)
    return len(array) == 1 and isinstance(array[0], str)


def categories(table: pd.DataFrame, name: str) -> tuple[np.ndarray, list[Any]]:
    """Return a code for each row and the column's distinct values; the last, None, is for blanks."""
    if name not in table.columns:
        return np.zeros(len(table), np.intp), [None]
    if is_one_text(array := array_of(table, name)):
        return np.zeros(len(table), np.intp), [array[0], None]
    codes, values = pd.factorize(array) if isinstance(array, np.ndarray) else array.factorize()
    codes[codes < 0] = len(values)
    return codes, [*values, None]


def with_whole_counts(table: Any) -> Any:
    """Convert the columns of counts to integers, in place, if every value is present and whole."""
    for name in ("cells_in_series", "cells_in_parallel", "bypass_diodes", "branches"):
        if name in table and table[name].dtype == np.float64:  # Not pandas' nullable floats.
            counts = np.asarray(table[name], float)
            if ((abs(counts) < 2**53) & (counts == np.rint(counts))).all():
                table[name] = counts.astype(np.int64)
    return table
