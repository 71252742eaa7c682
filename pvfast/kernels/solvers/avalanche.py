"""A single diode with reverse breakdown, at a given current: the inner loop of a shaded array.

The closed form without breakdown is a good start, except near the breakdown voltage. There the start comes
from w + e ≈ f·w^-m, where w = 1 - Vd/Vbr and e is the relative excess of the current over what the shunt
alone carries at Vbr. Halley's method, which converges well near a pole, does the rest.
"""

from pvfast.kernels.numerics.roots import halley_step
from pvfast.kernels.solvers import closed_form
from pvfast.kernels.solvers.diode import NO_EXTRAS, Diode, Extras, at_current, junction
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import NAN, exp, rough_log
from pvfast.simd.lanes import Real, any_lane, at_least, where

_MAX_ITERATIONS = 8
_LAST_STEP = 1e-3  # Halley's method converges cubically: the error is then about this cubed, over 12.


@inlined
def solve(
    diode: Diode, factor: float, breakdown: float, exponent: float, knee: float, current: Real
) -> tuple[Real, Real]:
    """Return Vd, or NaN if this way fails, and the conductance. `knee` is f^(1/(m + 1))."""
    line, extras = (
        at_current(diode, current),
        Extras(*(NO_EXTRAS[:5] + (factor * diode.shunt_conductance, breakdown, exponent))),
    )
    with_avalanche = Diode(
        diode.photocurrent,
        diode.I_o,
        diode.R_s,
        diode.shunt_conductance + extras.avalanche,
        diode.nNsVth,
        diode.inverse_nNsVth,
    )
    vd = diode.nNsVth * closed_form.rough_root(with_avalanche, line)
    excess = vd * (1.0 / breakdown) - 1.0
    if any_lane(excess > -knee):
        gap = exp(rough_log(factor / (at_least(excess, 0.0) + knee)) * (1.0 / exponent))
        vd = where(excess > -knee, breakdown * (1.0 - gap), vd)
    passes = 0
    while True:
        at = junction(diode, extras, vd)
        step = halley_step(at.loss - line.drive, at.conductance, at.second)
        moving = ~(abs(step) <= _LAST_STEP * at.reach)
        passes += 1
        if passes == _MAX_ITERATIONS or not any_lane(moving):
            return where(moving, NAN, vd + step), at.conductance + step * (at.second + 0.5 * step * at.third)
        vd = where(moving, at_least(vd + step, 0.25 * vd + 0.75 * breakdown), vd)
