"""The kernel for many strings of uniformly lit modules: the search of `peak`, one voltage at a time.

A case that needs more than ``POINTS`` voltages is returned as NaN, and the general kernel then solves it.
"""

from typing import NamedTuple

from numba import float64, int64

from pvfast.kernels.mismatch.branches import LEAST_BYPASS_VOLTAGE, TOLERANCE
from pvfast.kernels.mismatch.even_strings import (
    Case,
    Strings,
    point_at,
    set_conditions,
    set_modules,
    set_open_ends,
    solve_point,
)
from pvfast.kernels.mismatch.peak import GAP, line_above, power_under
from pvfast.kernels.mismatch.records import DiodeDrops, Outputs, Result, write_result
from pvfast.simd.aliases import Floats, Memory, Reals
from pvfast.simd.blocks import Operands
from pvfast.simd.compiler import inlined, kernel
from pvfast.simd.elementary import NAN
from pvfast.simd.lanes import LANES, spread, total, where
from pvfast.simd.memory import pointers_to, scratch

POINTS = 128
_SETTLED = 1e-11  # A peak has been found when |dP/dV| is below this fraction of the current.


class Points(NamedTuple):
    """The voltages solved so far, each with the next one up and a bound on the power between the two."""

    voltage: Memory
    current: Memory
    conductance: Memory
    following: Memory
    bound: Memory


@inlined
def _solve(case: Case, points: Points, point: int, voltage: float, near: Reals) -> None:
    points.current[point], points.conductance[point] = solve_point(case, point, voltage, near, points.voltage)


@inlined
def _open_circuit(case: Case, points: Points) -> float:
    """Put point 1 at the array's Voc, by Newton's method between the strings' own."""
    low, high, voltage = set_open_ends(case)
    voltage = high if case.blocking_voltage >= 0.0 else min(max(voltage, low), high)
    for attempt in range(POINTS):
        _solve(case, points, 1, voltage, (1, 1) if attempt else (-1, -1))
        step = points.current[1] / points.conductance[1]
        if not abs(step) > case.tolerance:
            return voltage + (0.0 * step if case.blocking_voltage >= 0.0 else step)
        low, high = (voltage, high) if step > 0.0 else (low, voltage)
        voltage = voltage + step if low < voltage + step < high else 0.5 * (low + high)
    return NAN


@inlined
def _set_bound(case: Case, points: Points, point: int) -> None:
    """Bound the power up to the next point. For a string with no kink there, either end's tangent serves."""
    other = points.following[point]
    low, high = points.voltage[point], points.voltage[other]
    left = right = own_left = own_right = other_left = other_right = spread(0.0)
    for group in range(case.groups):
        (i, g, kinks), (next_i, next_g, next_kinks) = (
            point_at(case, point, group),
            point_at(case, other, group),
        )
        start, end = line_above(i, g, next_i, next_g, high - low, kinks - next_kinks <= 1.0)
        smooth = kinks == next_kinks
        left, right = left + where(smooth, 0.0, start), right + where(smooth, 0.0, end)
        own_left, own_right = (
            own_left + where(smooth, i, 0.0),
            own_right + where(smooth, i - g * (high - low), 0.0),
        )
        other_left, other_right = (
            other_left + where(smooth, next_i + next_g * (high - low), 0.0),
            other_right + where(smooth, next_i, 0.0),
        )
    points.bound[point] = min(
        power_under(low, high, points.current[point], total(left + own_left), total(right + own_right)),
        power_under(low, high, points.current[point], total(left + other_left), total(right + other_right)),
    )


@inlined
def _rise(points: Points, point: int) -> float:
    return points.current[point] - points.voltage[point] * points.conductance[point]


@inlined
def _next_voltage(points: Points, point: int, power: float, uphill: bool) -> float:
    """Choose the next voltage in an interval: the peak of a cubic through its ends, or else a split."""
    other = points.following[point]
    low, high = points.voltage[point], points.voltage[other]
    before, after = _rise(points, point), _rise(points, other)
    fraction = (0.999 * power / points.current[point] - low) / (high - low)
    if uphill and before > 0.0 > after:
        # The mean of dP/dV gives its curvature, unless the interval is so narrow that rounding hides it.
        mean = (high * points.current[other] - low * points.current[point]) / (high - low)
        bend = 6.0 * mean - 3.0 * (before + after) if high - low > 1e-4 * high else 0.0
        middle = before - after - bend
        fraction = 2.0 * before / (middle + (middle * middle + 4.0 * bend * before) ** 0.5)
        return low + (high - low) * (fraction if 0.0 < fraction < 1.0 else 0.5)
    return low + (high - low) * (fraction if 0.5 < fraction < 0.99 else 0.5)


@inlined
def _maximum(case: Case, points: Points, v_oc: float) -> tuple[float, float]:
    """Return Imp and Vmp, or NaN. Points 0 and 1 must have been solved at 0 V and at Voc."""
    points.following[0], points.bound[1], best, below, power = 1, 0.0, 0, 0, 0.0
    point, voltage = 0, 0.82 * v_oc
    for count in range(2, POINTS):
        _solve(case, points, count, voltage, (point, points.following[point]))
        if points.current[count] != points.current[count]:
            break
        points.following[count], points.following[point] = points.following[point], count
        _set_bound(case, points, point)
        _set_bound(case, points, count)
        if voltage * points.current[count] >= (1.0 - 1e-12) * power:
            best, below, power = count, point, voltage * points.current[count]
        elif points.following[count] == best:
            below = count
        # First climb the best point's own peak. Then take the interval that could beat it by most.
        point = best if _rise(points, best) > 0.0 else below
        width = points.voltage[points.following[point]] - points.voltage[point]
        uphill = abs(_rise(points, best)) > _SETTLED * points.current[best] and width > 1e-12 * v_oc
        if not uphill:
            for other in range(count + 1):
                point = other if points.bound[other] > points.bound[point] else point
            if points.bound[point] <= (1.0 + GAP) * power:
                return points.current[best], points.voltage[best]
        voltage = _next_voltage(points, point, power, uphill)
    return NAN, NAN


@inlined
def _trace(case: Case, points: Points, v_oc: float, voltages: Floats, currents: Floats) -> None:
    """Trace the curve down from Voc, starting each point from the one before."""
    count = len(voltages)
    voltages[count - 1], currents[count - 1] = v_oc, 0.0
    for k in range(count - 2, -1, -1):
        _solve(case, points, 1, v_oc * (k / (count - 1)), (1, 1))
        voltages[k], currents[k] = points.voltage[1], points.current[1]


@kernel
def solve_cases(
    memory: Strings, conditions: Operands, drops: DiodeDrops, out: Outputs, start: int, stop: int
) -> None:
    """Solve the cases from `start` to `stop`, without limits. An unsolved case has NaN for its power."""
    strings, groups = Strings(*pointers_to(memory)), len(memory.cables) // LANES
    length = len(memory.conditions) // (2 * LANES * groups)
    bypass_voltage = max(drops.bypass, LEAST_BYPASS_VOLTAGE)
    points = Points(
        voltage=scratch(POINTS, float64),
        current=scratch(POINTS, float64),
        conductance=scratch(POINTS, float64),
        following=scratch(POINTS, int64),
        bound=scratch(POINTS, float64),
    )
    for number in range(start, stop):
        night = set_conditions(strings, len(memory.slots), conditions, number)
        power, incident, nNsVth = (0.0, 0.0, 0.0) if night else set_modules(strings, groups, length)
        case = Case(strings, groups, length, bypass_voltage, drops.blocking, TOLERANCE * nNsVth)
        i_sc = v_oc = i_mp = v_mp = 0.0 if night else NAN
        if power > 0.0:
            v_oc = _open_circuit(case, points)
        if v_oc > 0.0:
            _solve(case, points, 0, 0.0, (-1, -1))
            i_sc, (i_mp, v_mp) = points.current[0], _maximum(case, points, v_oc)
            if out.currents.shape[1] and i_mp == i_mp:
                _trace(case, points, v_oc, out.voltages[number], out.currents[number])
        p_mp = i_mp * v_mp
        write_result(out.results, number, Result(i_sc, v_oc, i_mp, v_mp, p_mp, p_mp, power, incident))
