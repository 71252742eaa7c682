"""The maximum power point.

It is the root in Vd of

    h = I·(1 + 2·Rs·g) - Vd·g,    g = d(loss)/dVd,

which has the sign of dP/dV. There is no closed form, so Lambert's W has no version of its own.
"""

from pvfast.kernels.numerics.roots import halley_step
from pvfast.kernels.solvers.bounds import bracket
from pvfast.kernels.solvers.diode import Diode, Extras, Junction, at_current, junction
from pvfast.kernels.solvers.fixed_point import relax
from pvfast.kernels.solvers.newton import MAX_ITERATIONS
from pvfast.simd.aliases import Context
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import EPS, NAN, TINY, clip, rough_log
from pvfast.simd.lanes import Real, any_lane, at_least, at_most, sqrt, where

# Halley's method converges cubically, so the error after a step of this size is about its cube, over 12.
LAST_STEP = 2e-5


@inlined
def power_slope(diode: Diode, vd: Real, at: Junction) -> tuple[Real, Real, Real]:
    """Return h and its first two derivatives in Vd."""
    current = diode.photocurrent - at.loss
    drop = diode.R_s * at.conductance
    lever = 2.0 * diode.R_s * current - vd
    first = lever * at.second - 2.0 * at.conductance * (1.0 + drop)
    second = lever * at.third - 3.0 * at.second * (1.0 + 2.0 * drop)
    return current + lever * at.conductance, first, second


@inlined
def _start(diode: Diode, high: Real) -> Real:
    """Estimate Vd at the maximum from a bound on Voc, by solving h = 0 as a quadratic in the conductance."""
    vd = at_least(high - 2.8 * diode.nNsVth, 0.5 * high)
    R_sh = diode.nNsVth * diode.shunt_conductance
    source = diode.photocurrent + diode.I_o + R_sh - diode.shunt_conductance * vd
    drop = 2.0 * diode.R_s * diode.inverse_nNsVth * source
    middle = 1.0 + vd * diode.inverse_nNsVth - drop
    spread = middle + sqrt(middle * middle + 4.0 * drop)
    ratio = (2.0 * source - R_sh * spread) / (spread * diode.I_o)
    return clip(diode.nNsVth * rough_log(at_least(ratio, TINY)), 0.5 * high, high) + 0.0 * high


@inlined
def _point(diode: Diode, vd: Real, conductance: Real) -> tuple[Real, Real]:
    """Return the current and voltage from h = 0, a form in which nothing cancels."""
    current = vd * conductance / (1.0 + 2.0 * diode.R_s * conductance)
    return current, vd - current * diode.R_s


@inlined
def by_halley(diode: Diode, extras: Extras | None) -> tuple[Real, Real]:
    """Return the current and voltage at maximum power, by Halley's method in a bracket."""
    _, low, high = bracket(diode, extras, at_current(diode, 0.0))
    vd = _start(diode, high)
    passes = 0
    while True:
        at = junction(diode, extras, vd)
        h, first, second = power_slope(diode, vd, at)
        step = halley_step(h, first, second)
        moving = abs(h) > -LAST_STEP * at_most(at.reach, vd) * first
        passes += 1
        if passes == MAX_ITERATIONS or not any_lane(moving):
            break
        low, high = where(h > 0.0, vd, low), where(h < 0.0, vd, high)
        target = vd + step
        inside = (target > low) & (target < high) & (first < 0.0)
        vd = where(moving, where(inside, target, 0.5 * (low + high)), vd)
    conductance = at.conductance + step * (at.second + 0.5 * step * at.third)
    return _point(diode, where(moving, NAN, vd + step), conductance)


@inlined
def _equation(problem: Context, vd: Real) -> tuple[Real, Real, Real, Real, Real]:
    diode, extras = problem
    at = junction(diode, extras, vd)
    size = diode.photocurrent * (1.0 + 2.0 * diode.R_s * at.conductance)
    gain = at_most(at.reach, vd) / size
    noise = EPS * size * (2.0 + vd * diode.inverse_nNsVth)
    return power_slope(diode, vd, at)[0], noise, gain, gain, at.conductance


@inlined
def by_fixed_point(diode: Diode, extras: Extras | None) -> tuple[Real, Real]:
    """Return the current and voltage at maximum power, by adaptive relaxation."""
    _, low, high = bracket(diode, extras, at_current(diode, 0.0))
    vd, conductance, _ = relax(_equation, (diode, extras), _start(diode, high), low, high, 0.0)
    return _point(diode, vd, conductance)
