"""The real Lambert W function, and Wright's omega function ω(t) = W(exp t).

A rational approximation gives a start within 1e-3 of the answer. One exponential then gives the residual, and
a fourth-order series corrects for it. The residual is also the check: where it is too large for the series,
the result is NaN.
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
_BRANCH_RADIUS = 0.75


def _branch_series(terms: int) -> tuple[float, ...]:
    """Expand W in p = ±√(2(e·x + 1)), by the recurrence of Corless et al. (1996)."""
    mu, alpha = [-1.0, 1.0], [2.0, -1.0]
    for k in range(2, terms):
        alpha.append(math.fsum(mu[j] * mu[k + 1 - j] for j in range(2, k)))
        rising = (k - 1) / (k + 1) * (mu[k - 2] / 2 + alpha[k - 2] / 4)
        mu.append(rising - alpha[k] / 2 - mu[k - 1] / (k + 1))
    return tuple(mu)


_BRANCH_SERIES = _branch_series(54)[2:]


@inlined
def rough_omega(t: Real) -> Real:
    """Return ω(t) with an error below 4e-4, which above ``ASYMPTOTIC`` is a relative error."""
    omega = like(t, 0.0)
    far = t > ASYMPTOTIC
    near = (t > -8.0) & ~far
    if any_lane(near):
        omega = where(near, polynomial(t, _NUMERATOR) / polynomial(t, _DENOMINATOR), omega)
    if any_lane(far):
        omega = where(far, t + 0.283 - 1.047 * rough_log(t), omega)
    return omega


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
    w = rough_omega(t)
    far = t > ASYMPTOTIC
    if any_lane(far):
        w = where(far, t - rough_log(w), w)
    w, step = _refine(x, where(x < 5e-4, x, w))
    return where(step <= SERIES_RADIUS, w, where(x == INF, INF, NAN))


@inlined
def _negative(x: Real, sign: float) -> Real:
    """Return W for -1/e ≤ x < 0: the upper branch for `sign` 1, the lower one for -1."""
    distance = (x - _BRANCH_POINT) - _BRANCH_POINT_LOW
    # The float nearest to -1/e lies just outside the domain; it stands for the branch point.
    p = sign * sqrt(2.0 * math.e * at_least(distance, 0.0))
    expansion = -1.0 + (p + p * p * polynomial(p, _BRANCH_SERIES))
    if sign > 0.0:
        w = x * (1.0 - x * (1.0 - 2.5 * x))
    else:
        t = log(-x)
        w = t - rough_log(-t) * (1.0 - 1.0 / t)
    w = where(abs(p) < 1.2, expansion, w)
    step = abs(w)
    for _ in range(3):
        w, step = _refine(x, w)
    w = where(abs(p) < _BRANCH_RADIUS, expansion, where(step <= 1e-6, w, NAN))
    return where(x >= _BRANCH_POINT, w, NAN)


@inlined
def upper_branch(x: Real) -> Real:
    """Return W₀(x), or NaN below -1/e."""
    w = _positive(x)
    if any_lane(x < 0.0):
        w = where(x < 0.0, _negative(x, 1.0), w)
    return w


@inlined
def lower_branch(x: Real) -> Real:
    """Return W₋₁(x), or NaN outside [-1/e, 0]."""
    return where(x < 0.0, _negative(x, -1.0), where(x == 0.0, -INF, NAN))


@inlined
def omega(t: Real) -> Real:
    """Return W₀(exp t), also where exp t overflows."""
    w = _positive(exp(t))
    far = t > 700.0
    if any_lane(far):
        start = t - rough_log(rough_omega(t))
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
