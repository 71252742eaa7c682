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
from pvfast.simd.elementary import EPS, NAN, TINY, clip, close_log, crude_log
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
def _start(diode: Diode) -> Real:
    """Estimate a single diode's Vd at the maximum, so closely that one evaluation of h usually finishes it.

    With x = Vd/nNsVth held fixed, h = 0 is a quadratic in the conductance, whose root gives a new x. That map
    has a slope of only about -1/x, so one second-order step toward its fixed point gains five digits.
    """
    photocurrent, shunt = diode.photocurrent, diode.nNsVth * diode.shunt_conductance
    series = 2.0 * diode.R_s * diode.inverse_nNsVth
    log_I_o = crude_log(diode.I_o)
    open_circuit = at_least(crude_log(photocurrent) - log_I_o, 0.0)
    # The diode carries about 1/x of the current that the shunt leaves. These factors affect only the speed.
    x = open_circuit - 2.0
    left = at_least(photocurrent - 2.0 * shunt * x, 0.1 * photocurrent)
    x = crude_log(left) - log_I_o - crude_log(at_least(x - series * photocurrent, 2.0))

    source = photocurrent + diode.I_o + shunt - shunt * x
    middle = 1.0 + x - series * source
    root = sqrt(middle * middle + 4.0 * series * source)
    total = middle + root
    excess = at_least(2.0 * source - shunt * total, TINY)
    step = close_log(excess / (total * diode.I_o)) - x
    # The map's slope is -fall/(root·excess).
    fall = 2.0 * source * (1.0 + series * shunt) + shunt * total
    inverse = 1.0 / (root * excess + fall)
    share = fall * inverse
    step -= step * share
    x += step + step * step * share * (excess * inverse - 0.5 * share) * (1.0 + share)
    return diode.nNsVth * at_most(at_least(0.0, x), open_circuit)


@inlined
def _bracketed(diode: Diode, extras: Extras | None, vd: Real) -> tuple[Real, Real, Real]:
    """Return a start that is moved to within the bounds on Vd, and those bounds."""
    _, low, high = bracket(diode, extras, at_current(diode, 0.0))
    return clip(vd, 0.5 * high, high) + 0.0 * high, low, high


@inlined
def _point(diode: Diode, vd: Real, conductance: Real) -> tuple[Real, Real]:
    """Return the current and voltage from h = 0, a form in which nothing cancels."""
    current = vd * conductance / (1.0 + 2.0 * diode.R_s * conductance)
    return current, vd - current * diode.R_s


@inlined
def by_halley(diode: Diode, extras: Extras | None) -> tuple[Real, Real]:
    """Return the current and voltage at maximum power, by Halley's method in a bracket."""
    vd = low = high = _start(diode)
    if extras is not None:  # The start ignores the further terms, so it may lie beyond a pole.
        vd, low, high = _bracketed(diode, extras, vd)
    passes = 0
    while True:
        at = junction(diode, extras, vd)
        h, first, second = power_slope(diode, vd, at)
        step = halley_step(h, first, second)
        moving = abs(h) > -LAST_STEP * at_most(at.reach, vd) * first
        passes += 1
        if passes == MAX_ITERATIONS or not any_lane(moving):
            break
        if extras is None and passes == 1:  # A single diode seldom gets this far.
            _, low, high = _bracketed(diode, extras, vd)
        low, high = where(h > 0.0, vd, low), where(h < 0.0, at_most(vd, high), high)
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
    start, low, high = _bracketed(diode, extras, _start(diode))
    vd, conductance, _ = relax(_equation, (diode, extras), start, low, high, 0.0)
    return _point(diode, vd, conductance)
