"""The rows of a table that belong together, found without pandas' slower `groupby`."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvfast.simd.aliases import Floats
from pvfast.tables.columns import array_of, is_one_text

CURVE_KEYS = ("module", "curve")  # Two modules may each have a curve of one name.
_SLAB = 2**19  # Rows compared at a time. Masks of a whole large table would be slow to allocate.


def _differs(values: Any) -> np.ndarray:
    """Tell of each value but the first whether it may differ from the one before."""
    if values.dtype == object:
        values = pd.factorize(values)[0]
    differs = values[1:] != values[:-1]
    return differs if isinstance(differs, np.ndarray) else differs.to_numpy(bool, na_value=True)


def run_starts(table: pd.DataFrame, keys: Sequence[str]) -> np.ndarray:
    """Return the rows at which any of these columns, if present, may have changed its value."""
    columns = [array_of(table, key) for key in set(keys) & set(table.columns)]
    starts = [np.zeros(min(len(table), 1), np.intp)]
    for first in range(1, len(table) if columns else 0, _SLAB):
        changes = (_differs(values[first - 1 : first + _SLAB]) for values in columns)
        starts.append(first + np.flatnonzero(functools.reduce(np.logical_or, changes)))
    return np.concatenate(starts)


def first_appearances(codes: np.ndarray) -> np.ndarray:
    """Return where each code first appears. They must be numbered in that order, as by `factorize`."""
    highest = np.maximum.accumulate(codes)
    return highest.searchsorted(np.arange(highest[-1] + 1 if len(codes) else 0))


class Groups:
    """The rows of a table that share the values of some columns, in order of first appearance."""

    def __init__(self, table: pd.DataFrame, keys: Sequence[str]) -> None:
        # Rows nearly always come in runs, so only the first of each run is looked up.
        keys = [key for key in keys if key in table.columns and not is_one_text(array_of(table, key))]
        self._heads, self._rows = run_starts(table, keys), len(table)
        codes = np.zeros(len(self._heads), np.intp)
        for key in keys:
            values, distinct = pd.factorize(array_of(table, key).take(self._heads), use_na_sentinel=False)
            codes = pd.factorize(codes * len(distinct) + values)[0] if codes.any() else values
        self._codes = codes
        self.first = self._heads[first_appearances(codes)]
        self.in_order = bool((codes[1:] >= codes[:-1]).all())
        self.count = len(self.first)

    @functools.cached_property
    def of_row(self) -> np.ndarray:
        """The group of each row."""
        return np.repeat(self._codes, np.diff(self._heads, append=self._rows))

    def gather(self, keep: np.ndarray | None = None) -> tuple[Any, np.ndarray]:
        """Return all rows or those to `keep`, by group, and where each group starts and ends among them."""
        rows: Any
        if self.in_order and (keep is None or keep.all()):
            rows, edges = slice(None), np.append(self.first, self._rows)
        else:
            keep = np.ones(self._rows, bool) if keep is None else keep
            rows = np.flatnonzero(keep)[np.argsort(self.of_row[keep], kind="stable")]
            edges = np.searchsorted(self.of_row[rows], np.arange(self.count + 1))
        return rows, np.column_stack([edges[:-1], edges[1:]])

    def cut(self, table: pd.DataFrame, size: int) -> list[pd.DataFrame]:
        """Cut the table into pieces of about `size` rows, each of whole groups."""
        rows, spans = self.gather()
        ordered, starts = table.iloc[rows], spans[np.diff(spans[:, 0] // size, prepend=-1) > 0, 0]
        return [ordered.iloc[first:last] for first, last in itertools.pairwise([*starts, len(table)])]

    def mean(self, values: Floats) -> Floats:
        """Return each group's mean, without its NaNs; exactly its value, if that is constant."""
        first, changes = values[self.first], values[1:] != values[:-1]
        changes[self._heads[1:] - 1] = False
        if not changes.any() and np.array_equal(first[self._codes], values[self._heads]):
            return first
        known = np.isfinite(values)
        offset = np.zeros(self.count)
        offset[self.of_row[known]] = values[known]
        owner = self.of_row[known]
        with np.errstate(invalid="ignore"):
            change = np.bincount(owner, values[known] - offset[owner], self.count)
            return offset + change / np.bincount(owner, minlength=self.count)


def pieces_of(curves: pd.DataFrame, rows: int) -> list[pd.DataFrame]:
    """Cut a curve table between its curves, about every so many rows, unless its curves are interleaved."""
    if len(curves) > rows and "curve" in curves.columns:
        for keys in (["curve"], CURVE_KEYS):  # The first is quicker, and nearly always enough.
            if (groups := Groups(curves, keys)).in_order:
                return groups.cut(curves, rows)
    return [curves]
