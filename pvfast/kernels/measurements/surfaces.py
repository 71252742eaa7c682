"""A robust fit of a smooth surface over irradiance and temperature, for finding outliers.

The surface is a polynomial and not a diode model, so a law that suits a module badly does not make good
measurements look wrong. Priors on its coefficients keep it determined where the conditions are few.
"""

from numba import float64

from pvfast.kernels.numerics.least_squares import GRAM_SIZE, sum_rows
from pvfast.kernels.numerics.linear import WIDTH, invert
from pvfast.simd.aliases import Floats, Integers, Memory, Reals
from pvfast.simd.compiler import inlined, kernel
from pvfast.simd.elementary import exp
from pvfast.simd.lanes import LANES, Real, at_least, greatest, lane_numbers, load, spread, sqrt, total, where
from pvfast.simd.memory import scratch, store_some

# Rows of the data: l = ln(G/1000), t = ΔT/100 K and the value; then those that the kernel writes.
LOG_IRRADIANCE, TEMPERATURE, VALUE, WEIGHT, RESIDUAL, DEVIATION = range(6)
TERMS = 7  # 1, t, l, G/1000 - 1, l·t, l² and t².
CENTRE, SPREAD = range(2)  # Rows of the prior.

_PASSES = 5
_OUTLIER_DEVIATIONS = 6.0  # Standard deviations.


@inlined
def _terms(data: Floats, at: int) -> Reals:
    log_irradiance, temperature = load(data[LOG_IRRADIANCE], at), load(data[TEMPERATURE], at)
    return (
        spread(1.0),
        temperature,
        log_irradiance,
        exp(log_irradiance) - 1.0,
        log_irradiance * temperature,
        log_irradiance * log_irradiance,
        temperature * temperature,
    )


@inlined
def _dot(terms: Reals, values: Memory, at: int) -> Real:
    result = spread(0.0)
    for k in range(TERMS):
        result += terms[k] * values[at + k]
    return result


@inlined
def _rows(data: Floats, at: int, centre: Memory) -> Reals:
    x, w, value = _terms(data, at), load(data[WEIGHT], at), load(data[VALUE], at)
    rest = where(value == value, value - _dot(x, centre, 0), 0.0)
    return w * x[0], w * x[1], w * x[2], w * x[3], w * x[4], w * x[5], w * x[6], w * rest


@inlined
def _median(values: Memory, first: int, last: int, low: float, high: float) -> float:
    """Find the median by bisection between two limits, which needs no sorting."""
    for _ in range(16):
        middle, balance = 0.5 * (low + high), spread(0.0)
        for at in range(first, last, LANES):
            x = load(values, at)
            balance += where((lane_numbers() < last - at) & (x == x), where(x > middle, 1.0, -1.0), 0.0)
        low, high = (middle, high) if total(balance) > 0.0 else (low, middle)
    return high


@inlined
def _refit(data: Floats, first: int, last: int, prior: Floats, noise: float, found: Floats) -> float:
    """Fit with the current weights, write each value's leave-one-out residual, and return the largest."""
    gram, inverse = scratch(GRAM_SIZE, float64), scratch(GRAM_SIZE, float64)
    sum_rows(_rows, data, first, last, prior[CENTRE], TERMS, gram)
    for k in range(TERMS):
        gram[k * WIDTH + k] += (noise / prior[SPREAD, k]) ** 2
    invert(gram, TERMS, inverse)
    for k in range(TERMS):
        found[k] = prior[CENTRE, k]
        for other in range(TERMS):
            found[k] += inverse[k * WIDTH + other] * gram[TERMS * WIDTH + other]
    largest = spread(0.0)
    for at in range(first, last, LANES):
        x, w, leverage = _terms(data, at), load(data[WEIGHT], at), spread(0.0)
        for k in range(TERMS):
            leverage += x[k] * _dot(x, inverse, k * WIDTH)
        others = 1.0 / at_least(1.0 - w * w * leverage, 1e-9)
        residual = (load(data[VALUE], at) - _dot(x, found, 0)) * others
        store_some(data[RESIDUAL], at, last - at, residual)
        store_some(data[DEVIATION], at, last - at, abs(residual) / sqrt(1.0 + leverage * others))
        largest = at_least(largest, where(lane_numbers() < last - at, abs(residual), 0.0))
    return greatest(largest)


@inlined
def _reweigh(data: Floats, first: int, last: int, least: float) -> float:
    noise = 1.48 * _median(data[DEVIATION], first, last, least / 1.48, 0.5)
    for at in range(first, last, LANES):
        ratio = load(data[DEVIATION], at) * (0.3 / noise)
        store_some(data[WEIGHT], at, last - at, where(ratio == ratio, 1.0 / (1.0 + ratio * ratio), 0.0))
    return noise


@kernel
def fit_surfaces(
    data: Floats, spans: Integers, prior: Floats, floor: float, out: Floats, start: int, stop: int
) -> None:
    """Write each span's coefficients and noise, by iteratively reweighted least squares.

    An outlier has a ``DEVIATION`` over 1 and a residual over `floor`. On entry each weight must be 1, or 0
    where the value is NaN.
    """
    for module in range(start, stop):
        first, last, noise = spans[module, 0], spans[module, 1], floor / _OUTLIER_DEVIATIONS
        for attempt in range(2 * _PASSES):
            largest = _refit(data, first, last, prior, noise, out[module])
            if largest < floor or (attempt == _PASSES - 1 and noise < 0.25 * floor):
                break
            if attempt == _PASSES - 1:  # Start again from the prior, which no outlier can distort.
                for at in range(first, last, LANES):
                    rest = load(data[VALUE], at) - _dot(_terms(data, at), prior[CENTRE], 0)
                    store_some(data[RESIDUAL], at, last - at, rest)
                level = _median(data[RESIDUAL], first, last, out[module, 0] - 8.0, out[module, 0] + 8.0)
                for k in range(first, last):
                    data[DEVIATION, k] = abs(data[RESIDUAL, k] - level)
            noise = _reweigh(data, first, last, floor / _OUTLIER_DEVIATIONS)
        out[module, TERMS] = noise
        for k in range(first, last):
            data[DEVIATION, k] /= _OUTLIER_DEVIATIONS * noise
