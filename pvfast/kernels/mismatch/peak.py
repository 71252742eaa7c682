"""The array's current, its open-circuit voltage, and its global maximum by branch and bound.

A string's I(V) falls, and is concave except at the kinks where a diode starts to conduct. Over an interval
with at most one kink, it lies below the higher of the tangents at the two ends. Over any other interval, it
lies below its value at the low end. Intervals whose bound cannot beat the best point are dropped and the rest
are split, so no peak is missed, however narrow.
"""

from numba import float64

from pvfast.kernels.mismatch.branches import Circuit, descend
from pvfast.kernels.mismatch.strings import hermite, string_current
from pvfast.simd.aliases import Context, Reals
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import INF, NAN, clip
from pvfast.simd.lanes import (
    LANES,
    Real,
    Truth,
    any_lane,
    at_least,
    at_most,
    lane,
    lane_numbers,
    next_lane,
    spread,
    where,
)
from pvfast.simd.memory import scratch

GAP = 1e-7  # The search ends when nothing can beat the best power by this fraction.
NARROW = 2e-6  # Over this fraction of the voltage, dP/dV can be taken as linear.
_ROUGH, _FINE = 0.02, 1e-3  # Intervals over _FINE of the window are solved only to _ROUGH of their width.
_STACK = 3 * 16 * LANES


@inlined
def across(low: float, high: float) -> Real:
    """Return even steps from `low` in the first lane to `high` in the last."""
    return at_most(low + (high - low) / (LANES - 1) * lane_numbers(), high)


@inlined
def line_above(
    i: Real, g: Real, next_i: Real, next_g: Real, width: Real, tangents: Truth
) -> tuple[Real, Real]:
    """Return the ends of a line above a string's I(V) over an interval: from its `tangents`, or else flat."""
    return where(tangents, at_least(i, next_i + next_g * width), i), where(
        tangents, at_least(next_i, i - g * width), i
    )


@outlined
def array_current(circuit: Circuit, array: int, voltage: Real, tolerance: float, trusted: bool) -> Reals:
    """Return the current and -dI/dV, and the ends of a line above I(V) from each lane to the next."""
    graph = circuit.graph
    current = conductance = left = right = spread(0.0)
    width = next_lane(voltage) - voltage
    for member in range(graph.first[array], graph.first[array + 1]):
        i, resistance, bypassed = string_current(circuit, graph.members[member], voltage, tolerance)
        weight, g = graph.weights[member], 1.0 / resistance
        tangents = (bypassed - next_lane(bypassed) <= 1.0) & trusted
        current += weight * i
        conductance += weight * g
        start, end = line_above(i, g, next_lane(i), next_lane(g), width, tangents)
        left, right = left + weight * start, right + weight * end
    return current, conductance, left, right


@inlined
def _net_current(problem: Context, voltage: Real) -> Reals:
    circuit, array = problem
    current, conductance, _, _ = array_current(circuit, array, voltage, circuit.tolerance, False)
    return current / conductance, spread(1.0), 0.0, 0.0


@inlined
def open_circuit_voltage(circuit: Circuit, array: int) -> float:
    """Return the voltage at which the currents of the parallel strings add up to zero."""
    graph, solver = circuit.graph, circuit.solver
    low, high = INF, 0.0
    for member in range(graph.first[array], graph.first[array + 1]):
        own = solver.knot_voltage[solver.knot_span[2 * graph.members[member]]]
        low, high = min(low, own), max(high, own)
    if high <= low or circuit.blocking_voltage >= 0.0:
        return high
    voltage = across(max(low, 0.0), high)
    current, conductance, _, _ = array_current(circuit, array, voltage, circuit.tolerance, False)
    k = 0
    while k < LANES - 2 and lane(current, k + 1) > 0.0:
        k += 1
    drop = current - next_lane(current)
    estimate = hermite(
        current / drop, voltage, next_lane(voltage), drop / conductance, drop / next_lane(conductance)
    )
    low, high = lane(voltage, k), lane(voltage, k + 1)
    start = lane(estimate, k) if low <= lane(estimate, k) <= high else high
    tolerance = min(circuit.tolerance, 1e-6 * high)
    return lane(
        descend(_net_current, (circuit, array), spread(start), spread(low), spread(high), tolerance)[0], 0
    )


@inlined
def power_under(low: Real, high: Real, current: Real, left: Real, right: Real) -> Real:
    """Return the largest power between two voltages, for a current below a line and below `current`."""
    slope = (right - left) / (high - low)
    step = clip(where(slope < 0.0, -0.5 * (left / slope + low), high - low), 0.0, high - low)
    return at_most((low + step) * (left + slope * step), high * current)


@inlined
def _polish(
    circuit: Circuit, array: int, window: Reals, v_mp: float, i_mp: float, spacing: float
) -> tuple[float, float]:
    """Refine the best point, by finding the zero of dP/dV next to it."""
    low, high = max(v_mp - spacing, window[0]), min(v_mp + spacing, window[1])
    while True:
        voltage = across(low, high)
        current, conductance, _, _ = array_current(circuit, array, voltage, 1e-4 * circuit.tolerance, False)
        rise = current - voltage * conductance
        turning = where((rise > 0.0) & (next_lane(rise) <= 0.0), voltage * current, -INF)
        k = 0
        for other in range(1, LANES - 1):
            k = other if lane(turning, other) > lane(turning, k) else k
        if lane(turning, k) == -INF:
            return lane(array_current(circuit, array, spread(v_mp), circuit.tolerance, False)[0], 0), v_mp
        low, high = lane(voltage, k), lane(voltage, k + 1)
        if high - low < NARROW * high:
            step = (high - low) * lane(rise, k) / (lane(rise, k) - lane(rise, k + 1))
            i = lane(current, k) - step * lane(conductance, k)
            return (i, low + step) if i * (low + step) > (1.0 - 1e-10) * i_mp * v_mp else (i_mp, v_mp)


@outlined
def global_maximum(circuit: Circuit, array: int, window: Reals, smooth_width: float) -> tuple[float, float]:
    """Return Imp and Vmp within a window of voltage.

    Tangents are trusted only on intervals up to `smooth_width`.
    """
    stack = scratch(_STACK, float64)  # Triples of (bound, low, high); siblings in rising order.
    stack[0], stack[1], stack[2] = INF, window[0], window[1]
    size, i_mp, v_mp, spacing = 3, 0.0, window[1], 0.0
    while size:
        size -= 3
        if not stack[size] > (1.0 + GAP) * i_mp * v_mp:
            continue
        low, high = stack[size + 1], stack[size + 2]
        voltage, width = across(low, high), (high - low) / (LANES - 1)
        # Over wide intervals a loose tolerance is enough, provided that the bounds are widened to match.
        tolerance = max(circuit.tolerance, _ROUGH * width) if width > _FINE * window[1] else circuit.tolerance
        current, conductance, left, right = array_current(
            circuit, array, voltage, tolerance, width <= smooth_width
        )
        uncertainty = 2.0 * (tolerance - circuit.tolerance) * conductance
        spare = at_least(uncertainty, next_lane(uncertainty))
        if any_lane(current != current):
            return NAN, NAN
        bound, siblings = (
            power_under(voltage, next_lane(voltage), current + spare, left + spare, right + spare),
            size,
        )
        current -= uncertainty
        for k in range(LANES):
            if lane(voltage, k) * lane(current, k) >= (1.0 - 1e-13) * i_mp * v_mp:
                i_mp, v_mp, spacing = lane(current, k), lane(voltage, k), width
        for k in range(LANES - 1 if width > 1e-12 * window[1] else 0):
            at = size
            while at > siblings and stack[at - 3] > lane(bound, k):
                stack[at], stack[at + 1], stack[at + 2] = (stack[at - 3], stack[at - 2], stack[at - 1])
                at -= 3
            stack[at], stack[at + 1], stack[at + 2] = (lane(bound, k), lane(voltage, k), lane(voltage, k + 1))
            size += 3
    return _polish(circuit, array, window, v_mp, i_mp, spacing)
