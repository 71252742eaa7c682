"""Roots: Halley's step, and a bracketed search without derivatives (Chandrupatla, 1997)."""

from collections.abc import Callable

from pvfast.simd.aliases import Context
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import NAN, clip
from pvfast.simd.lanes import Real, Truth, any_lane, where

_MAX_ITERATIONS = 100


@inlined
def halley_step(value: Real, first: Real, second: Real) -> Real:
    """Return Halley's step, Newton's divided by 1 - k. A series in k saves a second division."""
    inverse = 1.0 / first
    newton = -value * inverse
    k = clip(-0.5 * newton * (second * inverse), -0.5, 0.5)
    return newton + newton * k * (1.0 + k)


@inlined
def _interpolated(ahead: Real, behind: Real, f_old: Real, f_new: Real, f_third: Real) -> Real:
    """Step by inverse quadratic interpolation where that is monotonic, and otherwise bisect.

    `ahead` is the distance from the new point to the old one, and `behind` that to the third. The formula is
    arranged to need only one division.
    """
    inner, outer, whole = f_new - f_old, f_third - f_new, f_third - f_old
    span, square = ahead + behind, whole * whole
    smooth = (inner * inner * span < square * ahead) & (outer * outer * span < square * behind)
    step = f_new * (f_third * outer * ahead - f_old * inner * behind) / (inner * outer * whole)
    return where(smooth & (step > 0.0) & (step < ahead), step, 0.5 * ahead)


@inlined
def find_root(
    function: Callable[..., Real], problem: Context, low: Real, high: Real, tolerance: Real
) -> tuple[Real, Truth]:
    """Solve ``function(problem, x) = 0``, and tell whether the sign changes between the limits.

    Where it does not, return the limit at which the function is nearer to zero.
    """
    new, old = low, high
    f_new, f_old = function(problem, new), function(problem, old)
    found = f_new * f_old <= 0.0
    step = clip(f_new / (f_new - f_old), 0.1, 0.9) * abs(old - new)  # From the new point, toward the old.
    passes = 0
    while True:
        width = abs(old - new)
        moving = found & (width > 2.0 * tolerance) & (f_new != 0.0) & (f_old != 0.0)
        passes += 1
        if passes == _MAX_ITERATIONS or not any_lane(moving):
            return where(moving, NAN, where(abs(f_new) < abs(f_old), new, old)), found
        step = clip(step, tolerance, width - tolerance)
        x = where(moving, new + where(old > new, step, -step), new)
        f = where(moving, function(problem, x), f_new)
        crossed = moving & ((f > 0.0) & (f_new <= 0.0) | (f <= 0.0) & (f_new > 0.0))
        third, f_third = where(crossed, old, new), where(crossed, f_old, f_new)
        old, f_old = where(crossed, new, old), where(crossed, f_new, f_old)
        new, f_new = x, f
        step = _interpolated(abs(old - new), abs(third - new), f_old, f_new, f_third)
