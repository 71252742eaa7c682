"""Sums and medians over consecutive runs of values. Each run's result depends on that run alone."""

from typing import Any

import numpy as np

from pvfast.simd.aliases import Floats


def places(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the run that each item is in and its place there, for runs of these lengths."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def members(spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the span of each position in these spans, and the positions."""
    owner, place = places(spans[:, 1] - spans[:, 0])
    return owner, spans[owner, 0] + place


def cut(spans: np.ndarray, counts: np.ndarray, unit: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Cut each span into its count of similar pieces, in multiples of `unit`.

    Return each one's span, and them.
    """
    owner, place = places(counts)
    first, last = spans[owner].T
    units = -(-(last - first) // unit)
    edges = [np.minimum(first + (place + k) * units // counts[owner] * unit, last) for k in range(2)]
    return owner, np.column_stack(edges)


class Runs:
    """Items that are sorted by their `owner`, a number below `count`. An owner may have no items."""

    def __init__(self, owner: np.ndarray, count: int) -> None:
        self.owner, self.count = owner, count
        self.edges = np.searchsorted(owner, np.arange(count + 1))
        self.lengths = np.diff(self.edges)

    @property
    def spans(self) -> np.ndarray:
        """Where each run starts and ends."""
        return np.column_stack([self.edges[:-1], self.edges[1:]])

    def reduce(self, operation: np.ufunc, values: Any, empty: float = np.nan) -> Floats:
        """Reduce each run of the last axis."""
        filled = self.lengths > 0
        if filled.all():
            return operation.reduceat(values, self.edges[:-1], axis=-1, dtype=float)
        out = np.full((*values.shape[:-1], self.count), empty)
        out[..., filled] = operation.reduceat(values, self.edges[:-1][filled], axis=-1, dtype=float)
        return out

    def sum(self, values: Any) -> Floats:
        """Add up each run of the last axis."""
        return self.reduce(np.add, values, 0.0)

    def quantile(self, values: Floats, fraction: float = 0.5) -> Floats:
        """Return each run's median, or another quantile, without its NaNs."""
        order = np.argsort(values)
        narrow = self.owner.astype(np.min_scalar_type(self.count))  # Short keys are sorted far faster.
        ordered = np.append(values[order[np.argsort(narrow[order], kind="stable")]], np.nan)
        known = self.sum(~np.isnan(values))
        place = np.where(known > 0, self.edges[:-1] + fraction * (known - 1), len(values))
        return 0.5 * (ordered[np.floor(place).astype(int)] + ordered[np.ceil(place).astype(int)])

    def first(self, key: Floats) -> np.ndarray:
        """Return the item of each run with the least key; one past the last item for an empty run."""
        key = np.nan_to_num(key, nan=np.inf, posinf=np.inf)
        least = key == self.reduce(np.minimum, key)[self.owner]
        numbers = np.where(least, np.arange(len(key)), len(key))
        return self.reduce(np.minimum, numbers, len(key)).astype(np.intp)
