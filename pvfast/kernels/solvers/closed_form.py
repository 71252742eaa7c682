"""The single diode in closed form, by Lambert's W (Zinov'ev, Bel'tyukov and Bartenev, 2016).

With x = Vd/nNsVth, any `Line` reads p·expm1(x) + q·x = r. Put θ = p/q and u = (r + p)/q. Then

    x = u - W(θ·exp u) = ln W - ln θ.

W's argument overflows for ordinary modules, so its logarithm is used instead. The first form loses every
digit as Rsh grows and the second does not, so each is used where it is accurate. W's last correction is
applied to x itself, which keeps the relative accuracy at the smallest photocurrents.
"""

from pvfast.kernels.numerics.lambert import ASYMPTOTIC, SERIES_RADIUS, correction, far_log_omega, near_omega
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
    """Return Vd/nNsVth where a single diode meets a line, within 1e-3."""
    p, q, r = line.weight * diode.I_o, _linear_part(diode, line), line.drive
    inverse = 1.0 / q
    u, log_theta = (r + p) * inverse, rough_log(p * inverse)
    t = log_theta + u
    x, far = u - near_omega(t), t > ASYMPTOTIC
    if any_lane(far):
        x = where(far, far_log_omega(t) - log_theta, x)
    small = abs(x) < 1e-2
    if any_lane(small):
        x = where(small, r / (p + q), x)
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
        # Far in reverse bias, a large step is only the rounding of x. Without a shunt there is no solution.
        accurate = (abs(ratio) <= SERIES_RADIUS + 4.0 * EPS * abs(x)) & ~unreachable
        vd = where(accurate, vd, NAN)
    growth = whole * change
    conductance = (whole + growth) * diode.inverse_nNsVth + diode.shunt_conductance
    steep = q + line.weight * whole > STEEP * diode.nNsVth
    return Solution(vd, current + growth + diode.shunt_conductance * vd, conductance, steep, like(vd, 0.0))
