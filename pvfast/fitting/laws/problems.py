"""Modules' measurements in the layout of `pvfast.kernels.measurements.law_models`."""

import functools
from typing import Any, NamedTuple

import numpy as np

from pvfast.fitting.driver import Fit, grams, minimise
from pvfast.fitting.laws.samples import Samples
from pvfast.kernels.constants import STC_IRRADIANCE, STC_TEMP
from pvfast.kernels.laws.registry import FITTED_LAWS
from pvfast.kernels.measurements import law_models as m
from pvfast.kernels.numerics.linear import WIDTH
from pvfast.runtime import batch
from pvfast.simd.aliases import Floats
from pvfast.simd.lanes import LANES
from pvfast.tables.runs import Runs, cut, places

_LONGEST = 64  # Points in a segment. Longer curves are cut, so that the lanes have similar work.
_POWER_WEIGHT = 4.0  # Of Pmp's relative error against the others', since power is what a model must predict.
_FITTED_TRENDS = 1.5  # Degrees of freedom that the mean, and usually a trend with irradiance, use up.
_IRRADIANCE_ERROR = 10.0  # W/m², a sensor's error. Smaller differences show no trend.
_NOTHING = np.empty((0, 0, 0))


class Search(NamedTuple):
    """A law's unknowns by module: values, bounds, and the priors on them and on the properties."""

    law: str
    cells: Floats
    x: Floats
    low: Floats
    high: Floats
    targets: Floats
    weights: Floats

    @property
    def unknowns_and_bounds(self) -> tuple[Floats, Floats, Floats]:
        """`x`, `low` and `high`."""
        return self.x, self.low, self.high


class Problems(NamedTuple):
    """The samples, laid out as segments for the kernel."""

    samples: Samples
    runs: Runs  # Of the samples, by module.
    segments: Floats
    points: Floats
    spans: np.ndarray  # Of each module's segments.
    heads: np.ndarray  # The first segment of each sample.
    residuals: Floats  # Their number, by module.

    @property
    def of_curves(self) -> bool:
        """Whether the residuals are currents; if not, they are relative errors of key points."""
        return len(self.segments) == m.MEASURED

    def temperature_excess(self, by_irradiance: Any) -> Floats:
        """Return each sample's temperature above its module's mean, or above its trend with irradiance."""
        runs = self.runs
        irradiance, temp_cell = (
            x - (runs.sum(x) / runs.lengths)[runs.owner]
            for x in (self.samples.irradiance, self.samples.temp_cell)
        )
        slope = np.nan_to_num(
            runs.sum(irradiance * temp_cell) / (runs.sum(irradiance**2) + runs.lengths * _IRRADIANCE_ERROR**2)
        )
        return temp_cell - (slope * by_irradiance)[runs.owner] * irradiance

    def variance(self, excess: Floats) -> Floats:
        """Return each module's variance of a `temperature_excess`."""
        return self.runs.sum(excess**2) / np.maximum(self.runs.lengths - _FITTED_TRENDS, 1)

    def with_temperature_reduced(self, change: Floats) -> "Problems":
        """Return a copy in which each sample's temperature is lower by its `change`."""
        if not change.any():
            return self
        segments, lengths = self.segments.copy(), np.diff(self.heads, append=self.segments.shape[1])
        segments[m.TEMP_CELL, self.heads[0] :] -= np.repeat(change, lengths)
        return self._replace(segments=segments)

    def _arguments(
        self, search: Search, rows: np.ndarray, products: Floats, properties: Floats
    ) -> tuple[m.Data, np.ndarray]:
        modules = np.column_stack(
            [np.full(len(rows), FITTED_LAWS.index(search.law)), search.cells, self.spans[:, 0]]
        )
        modules, targets, weights = map(np.ascontiguousarray, (modules, search.targets, search.weights))
        data = m.Data(self.segments, self.points, modules, targets, weights, products, properties)
        return data, self.spans[rows]

    def minimise(self, search: Search, rows: np.ndarray) -> Fit:
        """Fit the modules of a mask. The unknowns and bounds may have a middle axis of attempts."""
        x, low, high = (
            values[rows] if values.ndim == 3 else values[rows, None] for values in search.unknowns_and_bounds
        )
        return minimise(
            m.MODEL, *self._arguments(search, rows, _NOTHING, _NOTHING), x, low, high, self.residuals[rows]
        )

    def cost(self, search: Search, rows: np.ndarray) -> Floats:
        """Return each module's sum of squares without the priors; NaN outside the mask."""
        size, x, cost = search.x.shape[1], search.x[rows], np.full(len(rows), np.nan)
        plain = search._replace(weights=np.zeros_like(search.weights))
        high = x + (np.arange(size) == 0)  # The kernel needs one free unknown.
        cost[rows] = grams(m.MODEL, *self._arguments(plain, rows, _NOTHING, _NOTHING), x, x, high)[
            :, size, size
        ]
        return cost

    def inspect(self, search: Search, rows: np.ndarray) -> tuple[Floats, Floats, Floats]:
        """Return these modules' Gram matrices and properties without priors, and each segment's products."""
        size = search.x.shape[1]
        products = np.zeros((3, size + 3, self.segments.shape[1]))
        properties = np.zeros((len(rows), len(m.PROPERTIES), WIDTH))
        data, spans = self._arguments(search, rows, products, properties)
        lower = grams(m.MODEL, data, spans, *(values[rows] for values in search.unknowns_and_bounds))[
            :, : size + 1, : size + 1
        ]
        return lower + np.tril(lower, -1).swapaxes(1, 2), properties[rows, :, : size + 1], products


def _segments(
    samples: Samples, modules: int, of_segment: np.ndarray, rows: int
) -> tuple[Floats, np.ndarray, np.ndarray]:
    """Return the segments, each module's span of them, and the places of those that are not padding."""
    counts = Runs(samples.owner[of_segment], modules).lengths
    lengths = -(-counts // LANES) * LANES
    ends = np.cumsum(lengths)
    owner, place = places(counts)
    real = (ends - lengths)[owner] + place
    segments = np.zeros((rows, lengths.sum()))
    segments[m.OWNER], segments[m.IRRADIANCE], segments[m.TEMP_CELL] = (
        places(lengths)[0],
        STC_IRRADIANCE,
        STC_TEMP,
    )
    segments[m.IRRADIANCE, real], segments[m.TEMP_CELL, real] = (
        samples.irradiance[of_segment],
        samples.temp_cell[of_segment],
    )
    return segments, np.column_stack([ends - lengths, ends]), real


def of_key_points(samples: Samples, modules: int, power_weight: Any = _POWER_WEIGHT) -> Problems:
    """Make a segment of each row of key points."""
    keys, runs = np.array([getattr(samples, key) for key in m.KEYS]), Runs(samples.owner, modules)
    segments, spans, real = _segments(samples, modules, np.arange(keys.shape[1]), m.MEASURED + len(keys))
    segments[m.COUNT, real], segments[m.START, real], segments[m.MEASURED :, real] = 1, power_weight, keys
    return Problems(samples, runs, segments, np.empty((2, 0)), spans, real, runs.sum((keys > 0).sum(axis=0)))


def of_curves(samples: Samples, modules: int, data: Floats, curves: np.ndarray) -> Problems:
    """Cut the samples' curves, which are these spans of the data, into enough segments to fill the lanes."""
    runs, lengths = Runs(samples.owner, modules), np.diff(curves)[:, 0]
    counts = np.minimum(np.maximum(LANES // runs.lengths[runs.owner], -(-lengths // _LONGEST)), lengths)
    of_segment, pieces = cut(curves, counts)
    segments, spans, real = _segments(samples, modules, of_segment, m.MEASURED)
    firsts = np.zeros(segments.shape[1], np.intp)
    firsts[real], segments[m.COUNT, real] = pieces[:, 0], np.diff(pieces)[:, 0]
    room = LANES * segments[m.COUNT].reshape(-1, LANES).max(axis=1)
    segments[m.START] = np.repeat(np.cumsum(room) - room, LANES)
    points = np.zeros((2, int(room.sum())))
    batch.in_parallel(
        functools.partial(m.interleave, data, firsts, segments, points), len(firsts), 64 * LANES
    )
    return Problems(
        samples, runs, segments, points, spans, real[np.cumsum(counts) - counts], runs.sum(lengths)
    )
