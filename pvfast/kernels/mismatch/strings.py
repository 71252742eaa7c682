"""The voltage of substrings and strings at a current, and a string's current at a voltage."""

from typing import Any

from numba import float64

from pvfast.kernels.mismatch.branches import Circuit, branch_voltage, change_currents, descend
from pvfast.kernels.mismatch.wiring import EVEN_KNOTS, Graph, Solver
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import EPS, INF, NAN, clip
from pvfast.simd.lanes import LANES, Real, any_lane, at_least, at_most, lane, load, spread, store, where
from pvfast.simd.memory import scratch

_THREE_VECTORS = 3 * LANES


@inlined
def _imbalance(problem: Any, share: Real) -> Any:
    circuit, weak, strong, current = problem
    change_currents(circuit)
    v1, r1 = branch_voltage(circuit, weak, share, INF)
    change_currents(circuit)
    v2, r2 = branch_voltage(circuit, strong, current - share, INF)
    change_currents(circuit)
    noise = 4.0 * EPS * (r1 * abs(share) + r2 * abs(current - share))
    return v1 - v2, r1 + r2, noise, ((v1 * r2 + v2 * r1) / (r1 + r2), r1 * r2 / (r1 + r2))


@outlined
def split_current(circuit: Circuit, substring: int, current: Real) -> Any:
    """Share a current between two unlike branches: the weaker, its share, and their V and R."""
    solver, member = circuit.solver, circuit.graph.first[substring]
    weak, strong = circuit.graph.members[member], circuit.graph.members[member + 1]
    if solver.weakest[weak] > solver.weakest[strong]:
        weak, strong = strong, weak
    start = current * (solver.weakest[weak] / solver.weakest[substring])
    low = -at_least(solver.strongest[strong] - current, 0.0) - solver.strongest[weak]
    high = at_least(current, 0.0) + 2.0 * solver.strongest[weak]
    problem = (circuit, weak, strong, current)
    share, _, (voltage, resistance) = descend(_imbalance, problem, start, low, high, 0.03 * circuit.tolerance)
    return weak, share, voltage + 0.0 * share, resistance


@inlined
def is_split(graph: Graph, substring: int) -> bool:
    """Tell whether a substring has two unlike branches."""
    return graph.first[substring + 1] - graph.first[substring] == 2


@inlined
def substring_voltage(circuit: Circuit, substring: int, current: Real, limit: float) -> tuple[Real, Real]:
    """Solve a substring without its diode. Lanes with a current above `limit` are not wanted."""
    graph = circuit.graph
    if is_split(graph, substring):
        return split_current(circuit, substring, at_most(current, limit))[2:]
    share = 1.0 / graph.weights[graph.first[substring]]
    voltage, resistance = branch_voltage(
        circuit, graph.members[graph.first[substring]], share * current, share * limit
    )
    return voltage, share * resistance


@outlined
def string_voltage(circuit: Circuit, string: int, current: Real) -> tuple[Real, Real, Real]:
    """Add up the substrings. Also count the distinct ones that are bypassed."""
    graph = circuit.graph
    voltage = resistance = bypassed = spread(0.0)
    change_currents(circuit)
    for member in range(graph.first[string], graph.first[string + 1]):
        substring = graph.members[member]
        limit = circuit.solver.bypass_current[substring]
        conducting = ~(current > limit)
        v, r = spread(-circuit.bypass_voltage), spread(0.0)
        if any_lane(conducting):
            alone, steepness = substring_voltage(circuit, substring, current, limit)
            v, r = where(conducting, at_least(alone, v), v), where(conducting, steepness, r)
        voltage += graph.weights[member] * v
        resistance += graph.weights[member] * r
        bypassed += where(conducting, 0.0, 1.0)
    return voltage, resistance, bypassed


@inlined
def _insert(values: Any, first: int, last: int, value: float) -> int:
    at = last
    while at > first and values[at - 1] > value:
        values[at] = values[at - 1]
        at -= 1
    values[at] = value
    return last + 1


@inlined
def forget_solution(solver: Solver, string: int) -> None:
    """Drop the string's last solution, which is kept after its knots as a start for the next."""
    store(solver.knot_voltage, solver.knot_span[2 * string + 1], NAN)


@inlined
def tabulate(circuit: Circuit, string: int, first: int) -> int:
    """Solve a string at even currents and on both sides of each kink. Return where its knots end."""
    graph, solver = circuit.graph, circuit.solver
    top, last = solver.strongest[string] * (1.0 + 1e-6), first
    for member in range(graph.first[string], graph.first[string + 1]):
        kink = solver.bypass_current[graph.members[member]]
        for side in (kink, kink * (1.0 + 4.0 * EPS)):
            if kink < top:
                last = _insert(solver.knot_current, first, last, side)
    even = EVEN_KNOTS + (first - last) % LANES
    for k in range(even):
        last = _insert(solver.knot_current, first, last, top * k / (even - 1))
    for at in range(first, last, LANES):
        voltage, resistance, _ = string_voltage(circuit, string, load(solver.knot_current, at))
        store(solver.knot_voltage, at, voltage)
        store(solver.knot_resistance, at, resistance)
    solver.knot_span[2 * string], solver.knot_span[2 * string + 1] = first, last
    forget_solution(solver, string)
    return last + LANES


@inlined
def hermite(fraction: Real, start: Real, end: Real, start_slope: Real, end_slope: Real) -> Real:
    """Interpolate by a cubic, with slopes for the whole interval."""
    rise = end - start
    bend = (1.0 - fraction) * (start_slope - rise) + fraction * (rise - end_slope)
    return start + fraction * (rise + (1.0 - fraction) * bend)


@inlined
def _look_up(solver: Solver, first: int, last: int, voltage: Real) -> tuple[Real, Real, Real]:
    """Return a start and a bracket for the current, from the knots. The voltages rise by lane."""
    found = scratch(_THREE_VECTORS, float64)
    currents, voltages, resistances = (solver.knot_current, solver.knot_voltage, solver.knot_resistance)
    after = last - 1
    for k in range(LANES):
        target = lane(voltage, k)
        while after > first and voltages[after - 1] <= target:
            after -= 1
        low, high = -INF, currents[first]
        start = high + (voltages[first] - target) / resistances[first]
        if after > first:
            low, high, width = (currents[after - 1], currents[after], voltages[after - 1] - voltages[after])
            fraction = (voltages[after - 1] - target) / width
            start = hermite(fraction, low, high, width / resistances[after - 1], width / resistances[after])
            if not low <= start <= high:
                start = high
        found[k], found[LANES + k], found[2 * LANES + k] = start, low, high
    return load(found, 0), load(found, LANES), load(found, 2 * LANES)


@inlined
def _above_target(problem: Any, current: Real) -> Any:
    circuit, string, target = problem
    voltage, resistance, bypassed = string_voltage(circuit, string, current)
    return (voltage - target, resistance, 4.0 * EPS * (resistance * abs(current) + 8.0 * target), bypassed)


@outlined
def string_current(circuit: Circuit, string: int, voltage: Real, tolerance: float) -> tuple[Real, Real, Real]:
    """Return a string's current, its resistance and its count of bypassed substrings."""
    solver = circuit.solver
    first, last = solver.knot_span[2 * string], solver.knot_span[2 * string + 1]
    start, low, high = _look_up(solver, first, last, voltage)
    if solver.knot_voltage[last] >= lane(voltage, LANES - 1) and solver.knot_voltage[
        last + LANES - 1
    ] <= lane(voltage, 0):
        start = clip(_look_up(solver, last, last + LANES, voltage)[0], low, high)
    current, resistance, bypassed = descend(
        _above_target, (circuit, string, voltage), start, low, high, tolerance
    )
    for k in range(LANES):
        at = last + LANES - 1 - k
        solver.knot_current[at], solver.knot_voltage[at] = lane(current, k), lane(voltage, k)
        solver.knot_resistance[at] = lane(resistance, k)
    return current, resistance, bypassed
