"""Bounds on the diode voltage at which a device meets a `Line`, for the iterative solvers.

Every term of the internal current rises with Vd. So the voltage at which one term alone would satisfy the
equation is an upper bound.
"""

from pvfast.kernels.solvers.diode import Diode, Extras, Line
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import EPS, INF, ROUGH_LOG_ERROR, exp, rough_log
from pvfast.simd.lanes import Real, any_lane, at_least, at_most, where

_OFF_THE_POLE = 1.0 - 4.0 * EPS


@inlined
def _voltage_for(I_o: Real, nNsVth: Real, current: Real) -> Real:
    """Return a voltage just above that at which one diode carries `current`."""
    return nNsVth * (rough_log(1.0 + at_least(current, 0.0) / I_o) + ROUGH_LOG_ERROR)


@inlined
def _ceiling(diode: Diode, extras: Extras | None, current: Real) -> Real:
    """Return a voltage at which the nonlinear terms carry at least `current` more than at 0 V."""
    high = _voltage_for(diode.I_o, diode.nNsVth, current)
    if extras is not None:
        if any_lane(extras.I_o > 0.0):
            second = _voltage_for(extras.I_o, extras.nNsVth, current)
            high = at_most(high, where(extras.I_o > 0.0, second, INF))
        if any_lane(extras.recombination > 0.0):
            gain = at_least(current, 0.0) * extras.built_in
            share = at_most(gain / (gain + extras.recombination), _OFF_THE_POLE)
            high = at_most(high, where(extras.recombination > 0.0, share * extras.built_in, INF))
    return high


@inlined
def bracket(diode: Diode, extras: Extras | None, line: Line) -> tuple[Real, Real, Real]:
    """Return a start, a lower bound and an upper bound for the diode voltage."""
    drive, photocurrent = line.drive, diode.photocurrent
    linear = line.slope + line.weight * diode.shunt_conductance
    floor = diode.I_o  # The largest reverse current of the nonlinear terms.
    tangent = diode.I_o * diode.inverse_nNsVth
    if extras is not None:
        at_zero = extras.recombination / extras.built_in
        drive -= line.weight * at_zero
        floor += extras.I_o + at_zero
    high = drive / (linear + line.weight * tangent)

    # At a fixed voltage below Voc, the diode carries less than the photocurrent.
    on_current = line.slope == 0.0
    ceiling = _ceiling(diode, extras, where(on_current, drive, photocurrent))
    past_voc = ~on_current & (line.drive - line.weight * photocurrent > ceiling)
    if any_lane(past_voc):
        ceiling = where(past_voc, _ceiling(diode, extras, drive / line.weight), ceiling)
    high = at_most(high, ceiling)

    start, low = high, 0.0 * high
    reverse = drive < 0.0
    if any_lane(reverse):
        low = where(reverse, drive / linear, low)
        saturated = at_most((drive + line.weight * floor) / linear, 0.0)
        if extras is None:
            start = high = where(reverse, at_most(high, saturated), high)
        else:
            start = where(reverse, at_most(0.0, saturated), start)
            high = where(reverse, 0.0, high)
            # Past half of Vbr, the avalanche carries more than f·|Vbr|/(2·Rsh)·(1 - Vd/Vbr)^-m.
            share = 0.49 * line.weight * extras.avalanche * extras.breakdown / drive
            gap = at_most(exp(rough_log(at_most(share, 1.0)) / extras.exponent), 0.5)
            edge = extras.breakdown * at_most(1.0 - gap, _OFF_THE_POLE)
            breaking = reverse & (line.weight * extras.avalanche > 0.0)
            low = where(breaking, at_least(low, edge), low)
            start = where(breaking, at_least(start, low), start)
    return start, low, high
