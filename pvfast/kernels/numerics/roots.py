"""A bracketed root finder without derivatives (Chandrupatla, 1997), for the datasheet fits."""

from collections.abc import Callable
from typing import Any

from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import NAN, clip
from pvfast.simd.lanes import Real, Truth, any_lane, where

_MAX_ITERATIONS = 100


@inlined
def find_root(
    function: Callable[..., Real], problem: Any, low: Real, high: Real, tolerance: Real
) -> tuple[Real, Truth]:
    """Solve ``function(problem, x) = 0``, and tell whether the sign changes between the limits.

    Where it does not, return the limit at which the function is nearer to zero.
    """
    new, old = low, high
    f_new, f_old = function(problem, new), function(problem, old)
    found = f_new * f_old <= 0.0
    fraction = clip(f_new / (f_new - f_old), 0.1, 0.9)
    passes = 0
    while True:
        least = tolerance / abs(old - new)
        moving = found & (least < 0.5) & (f_new != 0.0) & (f_old != 0.0)
        passes += 1
        if passes == _MAX_ITERATIONS or not any_lane(moving):
            return where(moving, NAN, where(abs(f_new) < abs(f_old), new, old)), found
        x = where(moving, new + clip(fraction, least, 1.0 - least) * (old - new), new)
        f = where(moving, function(problem, x), f_new)
        crossed = moving & ((f > 0.0) & (f_new <= 0.0) | (f <= 0.0) & (f_new > 0.0))
        third, f_third = where(crossed, old, new), where(crossed, f_old, f_new)
        old, f_old = where(crossed, new, old), where(crossed, f_new, f_old)
        new, f_new = x, f
        # Interpolate the inverse through the three points where that is monotonic; else bisect.
        position, height = (new - old) / (third - old), (f_new - f_old) / (f_third - f_old)
        smooth = (height * height < position) & ((1.0 - height) * (1.0 - height) < 1.0 - position)
        terms = f_third / (f_new - f_old) + (third - new) / (old - new) * f_old / (f_third - f_new)
        fraction = where(smooth, f_new / (f_third - f_old) * terms, 0.5)
