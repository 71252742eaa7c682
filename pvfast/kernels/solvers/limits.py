"""The point of most power that an inverter's limits allow, on a curve with one peak.

To meet a power limit, the point moves toward Voc, as an inverter's does. A minimum voltage or a maximum
current moves it the same way. Only a maximum voltage moves it back, and any excess power is then shed toward
0 V. If the resulting point still breaks a limit, no point is allowed, and the device is left at open circuit.
"""

from typing import NamedTuple

from pvfast.kernels.numerics.roots import halley_step
from pvfast.kernels.solvers.diode import (
    Diode,
    Extras,
    Line,
    at_current,
    at_voltage,
    junction,
    terminal_current,
)
from pvfast.kernels.solvers.maximum_power import LAST_STEP, power_slope
from pvfast.kernels.solvers.newton import MAX_ITERATIONS
from pvfast.simd.aliases import Compiled
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import EPS, INF, NAN, rough_log
from pvfast.simd.lanes import Real, Truth, any_lane, at_least, at_most, like, sqrt, where


class Limits(NamedTuple):
    """In V, V, A and W."""

    v_min: Real
    v_max: Real
    i_max: Real
    p_max: Real


@inlined
def allows(limits: Limits, current: Real, voltage: Real) -> Truth:
    """Tell whether a point keeps to the limits. With a NaN, it does not."""
    within = (voltage >= limits.v_min) & (voltage <= limits.v_max)
    return within & (current <= limits.i_max) & (current * voltage <= limits.p_max)


@inlined
def _at_power(
    diode: Diode,
    extras: Extras | None,
    power: Real,
    vd: Real,
    low: Real,
    high: Real,
    side: float,
    wanted: Truth,
) -> Real:
    """Return the voltage that gives this power on one `side` of the peak, by Halley in a bracket of Vd."""
    passes = 0
    while True:
        at = junction(diode, extras, vd)
        current = diode.photocurrent - at.loss
        excess, (first, second, _) = (
            current * (vd - current * diode.R_s) - power,
            power_slope(diode, vd, at),
        )
        step = halley_step(excess, first, second)
        # Near the peak the two roots close in, and a step must be small against the distance between them.
        small = (abs(step) <= LAST_STEP * at_most(at.reach, vd)) & (
            abs(step * second) <= LAST_STEP * abs(first)
        )
        moving = wanted & ~small & ~(abs(excess) <= 4.0 * EPS * power) & (high - low > 4.0 * EPS * vd)
        passes += 1
        if passes == MAX_ITERATIONS or not any_lane(moving):
            break
        too_low = side * excess > 0.0
        low, high = where(too_low, vd, low), where(too_low, high, vd)
        inside = (vd + step > low) & (vd + step < high)
        vd = where(moving, where(inside, vd + step, at_most(0.5 * (low + high), low + diode.nNsVth)), vd)
    step = where(small, step, 0.0)
    current -= step * (at.conductance + 0.5 * step * at.second)
    return where(moving, NAN, vd + step - current * diode.R_s)


@inlined
def _shed_upward(
    diode: Diode, extras: Extras | None, power: Real, current: Real, voltage: Real, wanted: Truth
) -> Real:
    """Return the voltage above Vmp that gives this power.

    The start comes from P ≈ Pmp - K·(exp x - 1 - x), with x = ΔVd/nNsVth.
    """
    vd, inner = voltage + current * diode.R_s, voltage - current * diode.R_s
    fall = (current * voltage - power) * inner / (current * (inner * inner + 2.0 * diode.nNsVth * voltage))
    start = vd + diode.nNsVth * rough_log(1.0 + fall + sqrt(2.0 * fall))
    return _at_power(
        diode, extras, power, where(wanted, at_least(start, vd), vd), vd, like(vd, INF), 1.0, wanted
    )


@outlined
def _second_limit(
    solve: Compiled, diode: Diode, extras: Extras | None, limits: Limits, current: Real, voltage: Real
) -> tuple[Real, Real, Real]:
    """Move a point that breaks a second limit after it was moved for a first. This is rare."""
    over = (current > limits.i_max) & (voltage < limits.v_max)
    if any_lane(over):
        vd = solve(diode, extras, at_current(diode, limits.i_max), 0.0).diode_voltage
        current, voltage = (
            where(over, limits.i_max, current),
            where(over, vd - limits.i_max * diode.R_s, voltage),
        )
    power = current * voltage
    shed = (power > limits.p_max) & (voltage == limits.v_max)
    if any_lane(shed):
        vd = voltage + current * diode.R_s
        start = at_most(limits.p_max / diode.photocurrent + diode.photocurrent * diode.R_s, vd)
        lower = at_least(_at_power(diode, extras, limits.p_max, start, 0.0 * vd, vd, -1.0, shed), 0.0)
        there = terminal_current(diode, extras, lower, solve(diode, extras, at_voltage(diode, lower), 0.0))
        current, voltage, power = (
            where(shed, there, current),
            where(shed, lower, voltage),
            where(shed, limits.p_max, power),
        )
    return current, voltage, power


@inlined
def limited(
    solve: Compiled, diode: Diode, extras: Extras | None, limits: Limits, current: Real, voltage: Real
) -> tuple[Real, Real, Real]:
    """Move the maximum power point as the limits require, and return its current, voltage and power."""
    known = 0.0 * at_most(
        limits.v_min + limits.v_max + limits.i_max + limits.p_max, 1.0
    )  # NaN if a limit is.
    power = current * voltage
    clipped = power > limits.p_max
    if any_lane(clipped):
        shed = _shed_upward(diode, extras, limits.p_max, current, voltage, clipped)
        current, voltage = where(clipped, limits.p_max / shed, current), where(clipped, shed, voltage)
        power = where(clipped, limits.p_max, power)
    held = (voltage < limits.v_min) | (voltage > limits.v_max)
    capped = (current > limits.i_max) & ~held
    if any_lane(held | capped):  # One solve serves both, as both are lines.
        edge = at_most(at_least(voltage, limits.v_min), limits.v_max)
        one, other = at_voltage(diode, edge), at_current(diode, limits.i_max)
        line = Line(
            where(capped, 1.0, one.weight), where(capped, 0.0, 1.0), where(capped, other.drive, one.drive)
        )
        solution = solve(diode, extras, line, 0.0)
        current = where(
            held, terminal_current(diode, extras, edge, solution), where(capped, limits.i_max, current)
        )
        voltage = where(capped, solution.diode_voltage - limits.i_max * diode.R_s, edge)
        power = where(held | capped, current * voltage, power)
        again = (current > limits.i_max) | (power > limits.p_max)
        if any_lane(again):
            moved = _second_limit(solve, diode, extras, limits, current, voltage)
            current, voltage, power = (
                where(again, moved[0], current),
                where(again, moved[1], voltage),
                where(again, moved[2], power),
            )
        none = (
            (voltage < limits.v_min) | (voltage > limits.v_max) | (current > limits.i_max) | (current < 0.0)
        )
        if any_lane(none):
            v_oc = solve(diode, extras, at_current(diode, 0.0), 0.0).diode_voltage
            current, voltage, power = (
                where(none, 0.0, current),
                where(none, v_oc, voltage),
                where(none, 0.0, power),
            )
    return current + known, voltage + known, power + known
