"""Newton's method on the diode voltage (Obukhov, Plotnikov and Klimova, eq. 21).

It starts from an upper bound, not from the paper's I = 0. Diodes are convex, so each iterate is then
a tighter upper bound. A model with a pole keeps both ends, and bisects when a step leaves them.
"""

from pvfast.kernels.solvers.bounds import bracket
from pvfast.kernels.solvers.closed_form import rough_root
from pvfast.kernels.solvers.diode import STEEP, Diode, Extras, Line, Solution, junction
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import EPS, INF, NAN
from pvfast.simd.lanes import Real, any_lane, at_most, like, where

MAX_ITERATIONS = 120
# The last step includes a second-order term, so the error after it is about this cubed.
_LAST_STEP = 1e-5


@inlined
def solve(diode: Diode, extras: Extras | None, line: Line, relaxation: Real) -> Solution:
    """Find where a device meets a line."""
    vd, low, high = bracket(diode, extras, line)
    if extras is not None:  # In forward bias the further terms are small corrections.
        vd = where(high > 0.0, at_most(high, diode.nNsVth * rough_root(diode, line)), vd)
    noise = 4.0 * EPS * abs(line.drive)
    iterations, passes = like(vd, 1.0), 0
    while True:
        at = junction(diode, extras, vd)
        residual = line.drive - line.slope * vd - line.weight * at.loss
        inverse = 1.0 / (line.slope + line.weight * at.conductance)
        step = residual * inverse
        large = abs(step) > _LAST_STEP * at_most(at.reach, abs(vd))
        moving = large & (abs(residual) > noise)
        target = vd + step
        if extras is not None:
            poles = (extras.recombination > 0.0) | (extras.avalanche > 0.0)
            if any_lane(poles):
                low, high = where(residual > 0.0, vd, low), where(residual < 0.0, vd, high)
                stuck = poles & ((high - low <= 4.0 * EPS * abs(vd)) | (target == vd))
                moving = moving & ~stuck
                outside = poles & ~((target >= low) & (target <= high))
                target = where(outside, 0.5 * (low + high), target)
        passes += 1
        if passes == MAX_ITERATIONS or not any_lane(moving):
            break
        vd = where(moving, target, vd)
        iterations = where(moving, iterations + 1.0, iterations)
    step = where(large, where(moving | ~(abs(residual) < INF), NAN, 0.0), step)
    step -= 0.5 * line.weight * at.second * inverse * step * step
    return Solution(
        vd + step,
        at.loss + step * (at.conductance + 0.5 * step * at.second),
        at.conductance + step * at.second,
        large | (inverse < 1.0 / STEEP),  # Still large if rounding stopped it against a pole.
        iterations,
    )
