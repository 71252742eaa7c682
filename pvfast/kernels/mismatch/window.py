"""The best point that an inverter's limits allow, on a curve with any number of peaks."""

from numba import float64

from pvfast.kernels.mismatch.branches import Circuit
from pvfast.kernels.mismatch.peak import across, array_current, global_maximum, power_under
from pvfast.kernels.solvers.limits import Limits, allows
from pvfast.simd.aliases import Reals
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import NAN
from pvfast.simd.lanes import LANES, any_lane, lane, next_lane
from pvfast.simd.memory import scratch

_STACK = 2 * 16 * LANES
_FINE = 1e-8  # Over this fraction of the voltage, a curve can be taken as straight even at a kink.


@outlined
def _last_crossing(
    circuit: Circuit, array: int, window: Reals, level: float, of_power: bool, smooth_width: float
) -> Reals:
    """Return the point of highest voltage at which the power, or else the current, crosses a level.

    Intervals are searched from the highest voltage down, and dropped if their bounds exclude a crossing. If
    there is none, the result is NaN.
    """
    stack, size, side = scratch(_STACK, float64), 2, 0.0
    stack[0], stack[1] = window
    while size:
        size -= 2
        low, high = stack[size], stack[size + 1]
        voltage, width = across(low, high), (high - low) / (LANES - 1)
        current, _, left, right = array_current(
            circuit, array, voltage, 1e-3 * circuit.tolerance, width <= smooth_width
        )
        if any_lane(current != current):
            break
        excess = (voltage * current if of_power else current) - level
        side = side if side else 1.0 if lane(excess, LANES - 1) > 0.0 else -1.0
        bound = next_lane(excess) if not of_power else voltage * next_lane(current) - level
        if side < 0.0:
            bound = (
                power_under(voltage, next_lane(voltage), current, left, right) - level if of_power else excess
            )
        for k in range(LANES - 1):
            if width > _FINE * high and width > 1e-14 * window[1]:
                if side * lane(bound, k) <= 0.0 or side * lane(excess, k) <= 0.0:
                    stack[size], stack[size + 1] = lane(voltage, k), lane(voltage, k + 1)
                    size += 2
                continue
            k = LANES - 2 - k
            if side * lane(excess, k) <= 0.0:
                part = lane(excess, k) / (lane(excess, k) - lane(excess, k + 1)) if lane(excess, k) else 0.0
                return lane(current, k) + part * (lane(current, k + 1) - lane(current, k)), lane(
                    voltage, k
                ) + part * width
    return NAN, NAN


@inlined
def allowed_point(
    circuit: Circuit, array: int, limits: Reals, found: Reals, smooth_width: float
) -> tuple[float, float, float]:
    """Return the allowed current, voltage and power, given Isc, Voc and the free Imp and Vmp."""
    (v_min, v_max, i_max, p_max), (i_sc, v_oc, current, voltage) = limits, found
    if allows(Limits(*limits), current, voltage):
        return current, voltage, current * voltage
    if not v_min + v_max + i_max + p_max + i_sc >= 0.0:
        return NAN, NAN, NAN
    low, high = v_min, min(v_max, v_oc)
    if i_max < i_sc and low < v_oc:
        low = max(
            low, _last_crossing(circuit, array, (0.0, v_oc), i_max, False, smooth_width)[1] if i_max else v_oc
        )
    if not low <= high or low == v_oc or (p_max == 0.0 and high == v_oc):
        return 0.0, v_oc, 0.0
    if not low <= voltage <= high:
        current, voltage = global_maximum(circuit, array, (low, high), smooth_width)
        current = min(current, i_max)
    if not current * voltage > p_max:
        return current, voltage, current * voltage
    current, voltage = _last_crossing(circuit, array, (low, high), p_max, True, smooth_width)
    return (min(current, i_max), voltage, p_max) if voltage == voltage else (0.0, v_oc, 0.0)
