"""The single diode in closed form, by Lambert's W (Zinov'ev, Bel'tyukov and Bartenev, 2016).

With x = Vd/a, any line reads p·expm1(x) + q·x = r. Put θ = p/q and u = (r + p)/q; then

    x = u - W(θ·exp u) = ln W - ln θ.

W's argument overflows for ordinary modules, so it is carried as its logarithm. The first form loses
every digit as Rsh grows and the second does not, so each is used where it is sound. W's last
correction is applied to x itself, which keeps the relative accuracy in the faintest light.
"""

from pvfast.kernels.numerics.lambert import ASYMPTOTIC, SERIES_RADIUS, correction, rough_omega
from pvfast.kernels.solvers.diode import STEEP, Diode, Line, Solution
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import EPS, NAN, rough_log, scaled_exp
from pvfast.simd.lanes import Real, any_lane, like, where

_LEAST_LINEAR_PART = 1e-200  # Rsh = ∞ is the limit of a large one.
_UNREACHABLE = -1e100


@inlined
def _linear_part(diode: Diode, line: Line) -> Real:
    return diode.nNsVth * (line.slope + line.weight * diode.shunt_conductance) + _LEAST_LINEAR_PART


@inlined
def rough_root(diode: Diode, line: Line) -> Real:
    """Return Vd/a where a single diode meets a line, within 1e-3."""
    p, q, r = line.weight * diode.I_o, _linear_part(diode, line), line.drive
    inverse = 1.0 / q
    u = (r + p) * inverse
    log_theta = rough_log(p * inverse)
    omega = rough_omega(log_theta + u)
    x = u - omega
    far = log_theta + u > ASYMPTOTIC
    if any_lane(far):
        x = where(far, rough_log(omega) - log_theta, x)
    faint = abs(x) < 1e-2
    if any_lane(faint):
        x = where(faint, r / (p + q), x)
    return x


@inlined
def solve(diode: Diode, extras: None, line: Line, relaxation: Real) -> Solution:
    """Find where a single diode meets a line."""
    x, q = rough_root(diode, line), _linear_part(diode, line)
    whole, current = scaled_exp(diode.I_o, x)
    inverse = 1.0 / (q + line.weight * whole)
    ratio = (line.weight * current + (q * x - line.drive)) * inverse
    excess, change = correction(ratio, line.weight * whole * inverse)
    vd = diode.nNsVth * (x - excess)
    unreachable = (line.slope == 0.0) & (x < _UNREACHABLE)
    if any_lane((ratio * ratio > SERIES_RADIUS**2) | unreachable):
        # Far in reverse the step is only the rounding of x; further still, no shunt is left at all.
        sound = (abs(ratio) <= SERIES_RADIUS + 4.0 * EPS * abs(x)) & ~unreachable
        vd = where(sound, vd, NAN)
    growth = whole * change
    conductance = (whole + growth) * diode.inverse_nNsVth + diode.shunt_conductance
    steep = q + line.weight * whole > STEEP * diode.nNsVth
    return Solution(vd, current + growth + diode.shunt_conductance * vd, conductance, steep, like(vd, 0.0))
