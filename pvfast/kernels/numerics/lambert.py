"""The real Lambert W function, and Wright's omega function ω(t) = W(exp t).

For a positive argument, a rational approximation gives a start within 1e-3 of the answer. One exponential
then gives the residual, and a fourth-order series corrects for it. The residual is also the check: where it
is too large for the series, the result is NaN.

For a negative argument, a rational function alone is exact to rounding.
"""

import functools
import math

from pvfast.simd.aliases import Floats, Reals
from pvfast.simd.blocks import Elementwise, elementwise
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import INF, NAN, exp, log, rough_log, scaled_exp
from pvfast.simd.lanes import Real, any_lane, at_least, like, polynomial, sqrt, where

SERIES_RADIUS = 1e-3
ASYMPTOTIC = 24.0

# Minimax fit of ω on [-8, 24], within 2.3e-4.
_NUMERATOR = (
    0.567355761, 0.5069879009, 0.2066094592, 0.04771429488, 0.006417681076, 0.000467479495,
    1.421969427e-05,
)  # fmt: skip
_DENOMINATOR = (1.0, 0.2559290039, 0.07173517949, 0.007466972085, 0.0005507567038, 1.409308974e-05)

# The branch point -1/e in two parts, so that the distance from it is exact.
_BRANCH_POINT = -math.exp(-1.0)
_BRANCH_POINT_LOW = 1.2428753672788363e-17

# Weighted least-squares fits at Chebyshev nodes, each within 1e-17 of W over its whole branch below 0.
# Upper: exp W = 1/e + √(2/e)·s + s²·R(s), with s² = x + 1/e.
_UPPER_NUMERATOR = (
    0.33333333333325954, 1.0517638247999825, 1.119678584476261, 0.4672688288500734, 0.0666163576910144,
    0.0018393851239584243,
)  # fmt: skip
_UPPER_DENOMINATOR = (
    1.0, 3.349595139514891, 3.889061840629103, 1.854025386826171, 0.3302932433635917, 0.014356670659217025,
)  # fmt: skip
_UPPER_SLOPE = math.sqrt(2.0 / math.e)
# Lower: ln(-W) = √2·s + s²·R(s), with s² = -ln(-e·x).
_LOWER_NUMERATOR = (
    -0.33333333333331727, -0.6031220994893884, -0.48857183876619936, -0.22689631892134274,
    -0.06458382134796803, -0.011228520118863319, -0.0011289569249542646, -6.0159947143234445e-05,
    -1.5122828247076158e-06, -1.493550881449189e-08, -3.887035308882132e-11,
)  # fmt: skip
_LOWER_DENOMINATOR = (
    1.0, 2.0450685588622672, 1.9032983538580694, 1.0423371159305175, 0.36428636359502875,
    0.08271816907210626, 0.011935965645832216, 0.0010339382692984135, 4.9318588536151906e-05,
    1.149255525919862e-06, 1.0830657802893254e-08, 2.7525698845912718e-11,
)  # fmt: skip
_LOWER_SLOPE = math.sqrt(2.0)


@inlined
def near_omega(t: Real) -> Real:
    """Return ω(t) within 4e-4 up to ``ASYMPTOTIC``, and 0 above."""
    omega, near = like(t, 0.0), (t > -8.0) & (t <= ASYMPTOTIC)
    if any_lane(near):
        omega = where(near, polynomial(t, _NUMERATOR) / polynomial(t, _DENOMINATOR), omega)
    return omega


@inlined
def far_log_omega(t: Real) -> Real:
    """Return ln ω(t), which is t - ω(t), within 3e-4 above ``ASYMPTOTIC``, by its series in 1/t."""
    inverse, logarithm = 1.0 / t, rough_log(t)
    return logarithm - logarithm * inverse * (1.0 + inverse * (0.5 * logarithm - 1.0))


@inlined
def correction(ratio: Real, share: Real) -> tuple[Real, Real]:
    """Solve w + δ = E·exp(-δ), from ratio = (E - w)/(1 + E) and share = E/(1 + E).

    Return δ and expm1(-δ).
    """
    third = share * 0.5 - 1.0 / 6.0
    fourth = (share * 0.625 - 5.0 / 12.0) * share + 1.0 / 24.0
    square = ratio * ratio
    bend = square * (0.5 + ratio * third + square * fourth)
    delta = ratio + share * bend
    return delta, bend - delta


@inlined
def _refine(x: Real, w: Real) -> tuple[Real, Real]:
    """Improve an estimate of W(x), and return it with the size of the step."""
    image = scaled_exp(x, -w)[0]
    inverse = 1.0 / (1.0 + image)
    ratio = (image - w) * inverse
    return w + correction(ratio, image * inverse)[0], abs(ratio)


@inlined
def _positive(x: Real) -> Real:
    t = rough_log(x)
    w, far = near_omega(t), t > ASYMPTOTIC
    if any_lane(far):
        w = where(far, t - far_log_omega(t), w)
    w, step = _refine(x, where(x < 5e-4, x, w))
    return where(step <= SERIES_RADIUS, w, where(x == INF, INF, NAN))


@inlined
def _from_branch_point(x: Real) -> Real:
    """Return x + 1/e, or NaN below -1/e. The nearest float lies just outside, and stands for -1/e itself."""
    return where(x >= _BRANCH_POINT, at_least((x - _BRANCH_POINT) - _BRANCH_POINT_LOW, 0.0), NAN)


@inlined
def _upper_negative(x: Real) -> Real:
    distance = _from_branch_point(x)
    s = sqrt(distance)
    rest = distance * polynomial(s, _UPPER_NUMERATOR) / polynomial(s, _UPPER_DENOMINATOR)
    return x / (_UPPER_SLOPE * s + rest - _BRANCH_POINT)


@inlined
def upper_branch(x: Real) -> Real:
    """Return W₀(x), or NaN below -1/e."""
    w, negative = like(x, NAN), x < 0.0
    if any_lane(~negative):
        w = _positive(x)
    if any_lane(negative):
        w = where(negative, _upper_negative(x), w)
    return w


@inlined
def lower_branch(x: Real) -> Real:
    """Return W₋₁(x), or NaN outside [-1/e, 0]."""
    # Near the branch point, ln(-e·x) is log1p(-gap): the logarithm of 1 - gap, less what rounding added to
    # that.
    gap = math.e * _from_branch_point(x)
    far, rest = gap > 0.5, 1.0 - gap
    square = where(far, -1.0, ((rest - 1.0) + gap) * (1.0 + gap)) - log(where(far, -x, rest))
    s = sqrt(square)
    logarithm = _LOWER_SLOPE * s + square * polynomial(s, _LOWER_NUMERATOR) / polynomial(
        s, _LOWER_DENOMINATOR
    )
    return where(x == 0.0, -INF, -1.0 - (square + logarithm))


@inlined
def omega(t: Real) -> Real:
    """Return W₀(exp t), also where exp t overflows."""
    w = _positive(exp(t))
    far = t > 700.0
    if any_lane(far):
        start = t - far_log_omega(t)
        logarithm = log(start)
        # A Newton step on w + ln w = t, whose error is below (1e-3/700)²/2.
        w = where(far, where(t < INF, start + (t - start - logarithm) / (1.0 + 1.0 / start), INF), w)
    return w


@functools.cache
def special_function(name: str) -> Elementwise:
    """Return the kernel of the "upper" or "lower" branch, or of "omega"."""
    function = {"upper": upper_branch, "lower": lower_branch, "omega": omega}[name]

    def formula(table: Floats, values: Reals) -> Reals:
        return (function(values[0]),)

    return elementwise(inlined(formula), 1, 1, f"lambert_{name}")
