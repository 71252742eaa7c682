"""exp and log without branches or library calls, so that they run in vector registers."""

import math

from pvfast.simd.compiler import inlined
from pvfast.simd.lanes import Real, any_lane, at_least, at_most, like, on_bits, polynomial, where

INF = math.inf
NAN = math.nan
EPS = 2.0**-52
TINY = 2.0**-1022

_LN2 = math.log(2.0)
_LOG2_E = 1.0 / _LN2
# ln 2 in two parts: the first ends in 21 zero bits, so its product with an exponent is exact.
_LN2_HIGH = math.floor(_LN2 * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
# Adding this rounds to an integer, and leaves that integer's exponent field in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_LARGEST_EXPONENT = 700.0
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 2**52 - 1
_ONE_BITS = 0x3FF0000000000000
_TWO_TO_52_BITS = 0x4330000000000000

# Chebyshev fits: (expm1(r) - r)/r² for |r| < ln(2)/2; (2·atanh(s)/s - 2)/s² in s², for
# |s| < 0.172; and ln m - (m - 1)·ln 2 for 1 < m < 2, at three degrees.
_EXP = (
    0.5000000000000001, 0.16666666666666669, 0.04166666666662413, 0.008333333333330062,
    0.0013888888917213717, 0.00019841269863053618, 2.4801521295954376e-05,
    2.7557268459997064e-06, 2.7620088445409746e-07, 2.510038549551032e-08,
)  # fmt: skip
_LOG = (
    0.666666666666667, 0.39999999999899444, 0.2857142862600327, 0.22222211130259878,
    0.18182889455674947, 0.15331710618210773, 0.14616585424888623,
)  # fmt: skip
_LOG_OVER_CHORD = (
    (0.03,),
    (-1.038579261, 2.099689335, -1.440592162, 0.433932442, -0.05437093356),
    (-1.406500668, 3.512087661, -3.647120395, 2.226943461, -0.8520795951, 0.1837008412, -0.01702961059),
)
_CRUDE_LOG, _ROUGH_LOG, _CLOSE_LOG = ((c[0] - (2048 + 1023) * _LN2, *c[1:]) for c in _LOG_OVER_CHORD)

ROUGH_LOG_ERROR = 1e-4


@inlined
def clip(value: Real, floor: Real, ceiling: Real) -> Real:
    """Hold `value` between two limits. NaN stays NaN."""
    return at_most(at_least(value, floor), ceiling)


@inlined
def scaled_exp(scale: Real, x: Real) -> tuple[Real, Real]:
    """Return scale·exp(x) and scale·expm1(x), within about an ulp wherever the product is finite."""
    extreme = abs(x) > _LARGEST_EXPONENT
    rare = any_lane(extreme)
    if rare:
        x = clip(x, -2.0 * _LARGEST_EXPONENT, 2.0 * _LARGEST_EXPONENT)
    # exp(x) = 2^power·(1 + fraction)
    rounded = x * _LOG2_E + _ROUNDER
    power = rounded - _ROUNDER
    r = (x - power * _LN2_HIGH) - power * _LN2_LOW
    fraction = r + r * r * polynomial(r, _EXP)
    part = scale * on_bits(rounded, "shl", 52)
    whole, less_one = part + part * fraction, (part - scale) + part * fraction
    if rare:  # 2^power is out of range, so apply it in two halves.
        half = 0.5 * power + _ROUNDER
        product = scale * on_bits(half, "shl", 52) * (1.0 + fraction)
        product *= on_bits(rounded - half + _ROUNDER, "shl", 52)
        whole, less_one = where(extreme, product, whole), where(extreme, product - scale, less_one)
    return whole, less_one


@inlined
def exp(x: Real) -> Real:
    """Return exp(x), within an ulp."""
    return scaled_exp(1.0, x)[0]


@inlined
def _log_from_bits(x: Real, correction: tuple[float, ...]) -> Real:
    # Read as an integer, a float's bits follow the chords of its logarithm between powers of two.
    chord = on_bits(on_bits(x, "lshr", 11), "or_", _TWO_TO_52_BITS)
    mantissa = on_bits(on_bits(x, "and_", _MANTISSA_BITS), "or_", _ONE_BITS)
    return chord * (_LN2 / 2.0**41) + polynomial(mantissa, correction)


@inlined
def crude_log(x: Real) -> Real:
    """Return ln x within 0.03, in three instructions."""
    return _log_from_bits(x, _CRUDE_LOG)


@inlined
def rough_log(x: Real) -> Real:
    """Return ln x within ``ROUGH_LOG_ERROR``, for starting values; about -709 for zero."""
    return _log_from_bits(x, _ROUGH_LOG)


@inlined
def close_log(x: Real) -> Real:
    """Return ln x within 3e-6."""
    return _log_from_bits(x, _CLOSE_LOG)


@inlined
def log(x: Real) -> Real:
    """Return ln x, within an ulp."""
    normal, bias = x, like(x, 2.0**52 + 1023)
    rare = any_lane(~((x >= TINY) & (x < INF)))
    if rare:
        normal, bias = where(x < TINY, x * 2.0**54, x), where(x < TINY, bias + 54.0, bias)
    # x = (1 + f)·2^power, with 1 + f in [√½, √2)
    shifted = on_bits(normal, "add", _ONE_BITS - _SQRT_HALF_BITS)
    power = on_bits(on_bits(shifted, "lshr", 52), "or_", _TWO_TO_52_BITS) - bias
    f = on_bits(on_bits(shifted, "and_", _MANTISSA_BITS), "add", _SQRT_HALF_BITS) - 1.0
    s = f / (2.0 + f)
    half_square = 0.5 * f * f
    tail = s * (half_square + s * s * polynomial(s * s, _LOG)) + power * _LN2_LOW
    result = power * _LN2_HIGH + (f - (half_square - tail))
    if rare:
        result = where(x > 0.0, where(x < INF, result, INF), where(x == 0.0, -INF, NAN))
    return result
