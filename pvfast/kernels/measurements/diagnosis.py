"""How well a fitted model follows its curve, how sure its parameters are, and whether the curve steps."""

import functools
from typing import Any

from numba import float64

from pvfast.kernels.measurements.curve_models import CURRENT, MODELS, VOLTAGE
from pvfast.kernels.numerics.least_squares import GRAM_SIZE, sum_rows
from pvfast.kernels.numerics.linear import WIDTH, factor, substitute
from pvfast.simd.compiler import inlined, kernel
from pvfast.simd.elementary import INF
from pvfast.simd.lanes import LANES, Truth, at_least, lane_numbers, load, sqrt, store, total, where
from pvfast.simd.memory import address_of, pointer, read_row, scratch

# What the kernel writes for each curve, before the parameters' standard errors.
MEASURES = ("rmse", "are", "scatter", "variation", "dent")
ERRORS = len(MEASURES)

# ARE leaves out the points whose current is below this fraction of the largest.
NEAR_ZERO = 0.01
_VECTORS = WIDTH * LANES


@inlined
def _dent(v: Any, i: Any, top_current: float, top_voltage: float, hull: Any) -> float:
    """Return how far the points dip under their concave hull, in a unit square. A diode's never do."""
    size = 0
    for k in range(len(v)):
        if v[k] >= 0.0 and i[k] >= 0.0:
            while size > 1:
                a, b = int(hull[size - 2]), int(hull[size - 1])
                if (i[b] - i[a]) * (v[k] - v[a]) > (i[k] - i[a]) * (v[b] - v[a]):
                    break
                size -= 1
            hull[size] = k
            size += 1
    deepest = 0.0
    for edge in range(1, size):
        a, b = int(hull[edge - 1]), int(hull[edge])
        if b > a + 2:
            across, down = (v[b] - v[a]) / top_voltage, (i[b] - i[a]) / top_current
            previous = dip = 0.0
            for k in range(a + 1, b):
                here = down * (v[k] - v[a]) / top_voltage - across * (i[k] - i[a]) / top_current
                dip, previous = max(dip, min(here, previous)), here  # One stray point is no step.
            deepest = max(deepest, dip / max(sqrt(across * across + down * down), 1e-300))
    return deepest


@inlined
def _invert(gram: Any, size: int, inverse: Any) -> bool:
    determined = factor(gram, size)
    for k in range(size):
        column = pointer(address_of(inverse) + 8 * WIDTH * k, float64)
        for other in range(size):
            column[other] = 1.0 if other == k else 0.0
        substitute(gram, size, column)
    return determined


@inlined
def _add_variances(inverse: Any, size: int, row: Any, inside: Truth, variances: Any) -> None:
    """Add the points' shares of each parameter's variance, by the sandwich estimator HC2.

    A tracer's noise is not even along the curve, so each point stands for its own.
    """
    pulls = scratch(_VECTORS, float64)
    leverage = 0.0 * row[0]
    for a in range(size):
        pull = 0.0 * row[0]
        for b in range(size):
            pull += inverse[a * WIDTH + b] * row[b]
        store(pulls, a * LANES, pull)
        leverage += pull * row[a]
    noise = row[size] * row[size] / at_least(1.0 - leverage, 1e-6)
    for a in range(size):
        share = where(inside, noise * load(pulls, a * LANES) * load(pulls, a * LANES), 0.0)
        store(variances, a * LANES, load(variances, a * LANES) + share)


@functools.cache
def diagnosis(diodes: int) -> Any:
    """Return the kernel that fills ``MEASURES`` and the standard errors. `work` holds a curve."""
    rows, size, values = MODELS[diodes]

    def diagnose(
        data: Any, spans: Any, x: Any, tops: Any, out: Any, work: Any, start: int, stop: int
    ) -> None:
        gram, variances = scratch(GRAM_SIZE, float64), scratch(_VECTORS, float64)
        inverse = scratch(GRAM_SIZE, float64)
        for curve in range(start, stop):
            first, last, found = spans[curve, 0], spans[curve, 1], out[curve]
            count, parameters = last - first, read_row(x, curve, values)
            top_current, top_voltage = tops[curve, 0], tops[curve, 1]
            if parameters[0] != parameters[0]:
                continue
            sum_rows(rows, data, first, last, parameters, size, gram)
            found[0] = sqrt(gram[size * WIDTH + size] / count)
            determined = _invert(gram, size, inverse)
            for k in range(size):
                store(variances, k * LANES, 0.0)

            relative = counted = level = square = 0.0 * lane_numbers()
            for at in range(first, last, LANES):
                row, inside = rows(data, at, parameters)[0], lane_numbers() < last - at
                residual, measured = row[size], load(data[CURRENT], at)
                store(work, at - first, residual)
                _add_variances(inverse, size, row, inside, variances)
                used = inside & (abs(measured) > NEAR_ZERO * top_current)
                relative += where(used, abs(residual / measured), 0.0)
                counted += where(used, 1.0, 0.0)
                level += where(inside, measured - top_current, 0.0)
                square += where(inside, (measured - top_current) * (measured - top_current), 0.0)
            for k in range(size):
                found[ERRORS + k] = sqrt(total(load(variances, k * LANES))) if determined else INF
            roughness = 0.0
            for k in range(1, count):
                roughness += abs(work[k] - work[k - 1])
            found[1] = 100.0 * total(relative) / total(counted)
            found[2] = 0.886 * roughness / (count - 1)  # The σ of white noise with these differences.
            found[3] = sqrt(max(total(square) / count - (total(level) / count) ** 2, 0.0))
            found[4] = _dent(
                data[VOLTAGE, first:last], data[CURRENT, first:last], top_current, top_voltage, work
            )

    diagnose.__qualname__ = f"diagnose_{rows.__name__}"
    return kernel(diagnose)
