"""The rows of a table that belong together, found without pandas' slower `groupby`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvfast.simd.aliases import Floats

CURVE_KEYS = ("module", "curve")  # Two modules may each have a curve of one name.


def run_starts(table: pd.DataFrame, keys: Sequence[str]) -> np.ndarray:
    """Return the rows at which any of these columns, if present, may have changed its value."""
    changes = np.zeros(len(table), bool)
    changes[:1] = True
    for key in set(keys) & set(table.columns):
        column = table[key]
        if isinstance(column.dtype, np.dtype):
            values = column.factorize()[0] if column.dtype == object else column.to_numpy()
            changes[1:] |= values[1:] != values[:-1]
        else:
            differs = column.array[1:] != column.array[:-1]
            changes[1:] |= (
                differs if isinstance(differs, np.ndarray) else differs.to_numpy(bool, na_value=True)
            )
    return np.flatnonzero(changes)


class Groups:
    """The rows of a table that share the values of some columns, in order of first appearance."""

    def __init__(self, table: pd.DataFrame, keys: Sequence[str]) -> None:
        # Rows nearly always come in runs, so only the first of each run is looked up.
        keys = [key for key in keys if key in table.columns]
        heads = run_starts(table, keys)
        codes = np.zeros(len(heads), np.intp)
        for key in keys:
            values, distinct = table[key].iloc[heads].factorize(use_na_sentinel=False)
            codes = pd.factorize(codes * len(distinct) + values)[0]
        self.first = heads[np.unique(codes, return_index=True)[1]]
        self.of_row = np.repeat(codes, np.diff(heads, append=len(table)))
        self.in_order = bool((np.diff(codes) >= 0).all())
        self.count = len(self.first)

    def gather(self, keep: np.ndarray) -> tuple[Any, np.ndarray]:
        """Return the rows to keep, group by group, and where each group starts and ends among them."""
        rows: Any = slice(None) if keep.all() else np.flatnonzero(keep)
        if not self.in_order:
            rows = np.flatnonzero(keep)[np.argsort(self.of_row[keep], kind="stable")]
        edges = np.searchsorted(self.of_row[rows], np.arange(self.count + 1))
        return rows, np.column_stack([edges[:-1], edges[1:]])

    def mean(self, values: Floats) -> Floats:
        """Return each group's mean, without its NaNs; exactly its value, if that is constant."""
        first = values[self.first]
        if np.array_equal(first[self.of_row], values):
            return first
        known = np.isfinite(values)
        offset = np.zeros(self.count)
        offset[self.of_row[known]] = values[known]
        owner = self.of_row[known]
        with np.errstate(invalid="ignore"):
            change = np.bincount(owner, values[known] - offset[owner], self.count)
            return offset + change / np.bincount(owner, minlength=self.count)
