"""The voltage of substrings and strings at a current, and a string's current at a voltage."""

from numba import float64

from pvfast.kernels.mismatch.branches import Circuit, branch_voltage, change_currents, descend
from pvfast.kernels.mismatch.cells import forget_records
from pvfast.kernels.mismatch.records import MOST_KNOTS, NESTED, Graph, Solver
from pvfast.simd.aliases import Context, Memory, Reals
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import EPS, INF, NAN, clip
from pvfast.simd.lanes import LANES, Real, any_lane, at_least, at_most, lane, load, spread, store, where
from pvfast.simd.memory import scratch

_MOST_KINKS = MOST_KNOTS // 2 - LANES
_THREE_VECTORS = 3 * LANES
_CLOSE = 0.2  # An earlier solution that spans over this fraction of Voc is a worse start than the knots.


@inlined
def _imbalance(problem: Context, share: Real) -> Reals:
    circuit, weak, strong, current = problem
    weights, members = circuit.graph.weights, circuit.graph.members
    change_currents(circuit)
    v1, r1 = branch_voltage(circuit, members[weak], share / weights[weak], INF)
    change_currents(circuit)
    v2, r2 = branch_voltage(circuit, members[strong], (current - share) / weights[strong], INF)
    change_currents(circuit)
    r1, r2 = r1 / weights[weak], r2 / weights[strong]
    noise = 4.0 * EPS * (r1 * abs(share) + r2 * abs(current - share))
    return v1 - v2, r1 + r2, noise, ((v1 * r2 + v2 * r1) / (r1 + r2), r1 * r2 / (r1 + r2))


@inlined
def share_of(solver: Solver, branch: int) -> int:
    """Return the index in ``shares`` of a branch's current, as last solved in parallel with others."""
    return LANES * solver.series_number[branch]


@outlined
def _split_in_two(circuit: Circuit, substring: int, current: Real) -> tuple[Real, Real]:
    graph, solver = circuit.graph, circuit.solver
    weak, strong = graph.first[substring], graph.first[substring] + 1
    if solver.weakest[graph.members[weak]] > solver.weakest[graph.members[strong]]:
        weak, strong = strong, weak
    start = current * (graph.weights[weak] * solver.weakest[graph.members[weak]] / solver.weakest[substring])
    own, other = (
        graph.weights[weak] * solver.strongest[graph.members[weak]],
        graph.weights[strong] * solver.strongest[graph.members[strong]],
    )
    low, high = -at_least(other - current, 0.0) - own, at_least(current, 0.0) + 2.0 * own
    problem = (circuit, weak, strong, current)
    share, _, (voltage, resistance) = descend(_imbalance, problem, start, low, high, 0.03 * circuit.tolerance)
    store(solver.shares, share_of(solver, graph.members[weak]), share / graph.weights[weak])
    store(solver.shares, share_of(solver, graph.members[strong]), (current - share) / graph.weights[strong])
    return voltage + 0.0 * share, resistance


@inlined
def _branch_above(problem: Context, current: Real) -> Reals:
    circuit, branch, target = problem
    change_currents(circuit)
    voltage, resistance = branch_voltage(circuit, branch, current, INF)
    return voltage - target, resistance, 4.0 * EPS * (resistance * abs(current) + abs(target)), 0.0


@inlined
def _surplus(problem: Context, voltage: Real) -> Reals:
    """Return how far the voltage is under that at which the branches together carry the current."""
    circuit, substring, current = problem
    graph, solver, excess, conductance = circuit.graph, circuit.solver, -current, spread(0.0)
    for member in range(graph.first[substring], graph.first[substring + 1]):
        branch = graph.members[member]
        start, far = load(solver.shares, share_of(solver, branch)), spread(INF)
        i, resistance, _ = descend(
            _branch_above, (circuit, branch, voltage), start, -far, far, 0.01 * circuit.tolerance
        )
        store(solver.shares, share_of(solver, branch), i)
        excess, conductance = (
            excess + graph.weights[member] * i,
            conductance + graph.weights[member] / resistance,
        )
    return (
        excess / conductance,
        spread(1.0),
        8.0 * EPS * (solver.strongest[substring] + abs(current)) / conductance,
        conductance,
    )


@outlined
def _split_in_many(circuit: Circuit, substring: int, current: Real) -> tuple[Real, Real]:
    """Solve three or more different branches in parallel.

    With the current shared in proportion to their weakest cells, their voltages bracket the answer.
    """
    graph, solver = circuit.graph, circuit.solver
    low, high, start, conductance = spread(INF), spread(-INF), spread(0.0), spread(0.0)
    for member in range(graph.first[substring], graph.first[substring + 1]):
        branch = graph.members[member]
        share = current * (solver.weakest[branch] / solver.weakest[substring])
        store(solver.shares, share_of(solver, branch), share)
        voltage, resistance, _, _ = _branch_above((circuit, branch, spread(0.0)), share)
        low, high = at_most(voltage, low), at_least(voltage, high)
        start, conductance = (
            start + graph.weights[member] * voltage / resistance,
            conductance + graph.weights[member] / resistance,
        )
    voltage, _, conductance = descend(
        _surplus, (circuit, substring, current), start / conductance, low, high, 0.03 * circuit.tolerance
    )
    change_currents(circuit)
    return voltage, 1.0 / conductance


@inlined
def unlike_branches(graph: Graph, substring: int) -> int:
    """Return how many of a substring's branches differ."""
    return graph.first[substring + 1] - graph.first[substring]


@inlined
def substring_voltage(circuit: Circuit, substring: int, current: Real, limit: float) -> tuple[Real, Real]:
    """Solve a substring without its diode. The result is not valid for a current above `limit`."""
    graph = circuit.graph
    if unlike_branches(graph, substring) == 2:
        return _split_in_two(circuit, substring, at_most(current, limit))
    if unlike_branches(graph, substring) > 2:
        return _split_in_many(circuit, substring, at_most(current, limit))
    share = 1.0 / graph.weights[graph.first[substring]]
    voltage, resistance = branch_voltage(
        circuit, graph.members[graph.first[substring]], share * current, share * limit
    )
    return voltage, share * resistance


@outlined
def string_voltage(circuit: Circuit, string: int, current: Real) -> tuple[Real, Real, Real]:
    """Add up the substrings, the cable and any blocking diode. Count the distinct substrings bypassed."""
    graph = circuit.graph
    drop = circuit.blocking_voltage if circuit.blocking_voltage > 0.0 else 0.0
    voltage, resistance, bypassed = (
        -drop - graph.cable[string] * current,
        spread(graph.cable[string]),
        spread(0.0),
    )
    change_currents(circuit)
    for member in range(graph.first[string], graph.first[string + 1]):
        if circuit.solver.stop[0]:
            return NAN * voltage, resistance, bypassed
        substring = graph.members[member]
        limit = circuit.solver.bypass_current[substring]
        conducting = ~(current > limit)
        v, r = spread(-circuit.bypass_voltage), spread(0.0)
        if any_lane(conducting):
            alone, steepness = substring_voltage(circuit, substring, current, limit)
            v, r = (
                where(conducting, at_least(alone, v) if limit < INF else alone, v),
                where(conducting, steepness, r),
            )
        voltage += graph.weights[member] * v
        resistance += graph.weights[member] * r
        bypassed += where(conducting, 0.0, 1.0)
    return voltage, resistance, bypassed


@inlined
def _insert(values: Memory, first: int, last: int, value: float) -> int:
    at = last
    while at > first and values[at - 1] > value:
        values[at] = values[at - 1]
        at -= 1
    values[at] = value
    return last + 1


@inlined
def forget_solution(solver: Solver, string: int) -> None:
    """Drop a string's earlier solutions, which are stored after its knots as starting values."""
    store(solver.knot_voltage, solver.knot_span[2 * string + 1], NAN)


@inlined
def tabulate(circuit: Circuit, string: int, first: int) -> int:
    """Solve a string at its knots: evenly spaced currents, and both sides of each kink.

    Return the index after the last one.
    """
    graph, solver = circuit.graph, circuit.solver
    forget_records(solver)
    top, last = 0.0, first  # Past its last kink, or its strongest cell, a string's voltage is negative.
    for member in range(graph.first[string], graph.first[string + 1]):
        top = max(top, solver.bypass_current[graph.members[member]])
    top = min(top, solver.strongest[string]) * (1.0 + 1e-6)
    # In a long string no one kink matters much, so a sample of them serves.
    stride = -(-(graph.first[string + 1] - graph.first[string]) // _MOST_KINKS)
    for member in range(graph.first[string], graph.first[string + 1], stride):
        kink = solver.bypass_current[graph.members[member]]
        for side in (kink, kink * (1.0 + 4.0 * EPS)):
            if kink < top:
                last = _insert(solver.knot_current, first, last, side)
    even = LANES + (first - last) % LANES
    for k in range(even):
        last = _insert(solver.knot_current, first, last, top * k / (even - 1))
    for at in range(first, last, LANES):
        voltage, resistance, _ = string_voltage(circuit, string, load(solver.knot_current, at))
        store(solver.knot_voltage, at, voltage)
        store(solver.knot_resistance, at, resistance)
    solver.knot_span[2 * string], solver.knot_span[2 * string + 1] = first, last
    forget_solution(solver, string)
    return last + NESTED * LANES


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
            # A cubic fails at the steep drop where a cell becomes reverse biased. Use the tangents there.
            gentle, steep = width / resistances[after - 1], width / resistances[after]
            tangents = min(low + fraction * gentle, high - (1.0 - fraction) * steep)
            if not (gentle < 3.0 * steep and low <= start <= high):
                start = tangents if low <= tangents <= high else start if low <= start <= high else high
        found[k], found[LANES + k], found[2 * LANES + k] = start, low, high
    return load(found, 0), load(found, LANES), load(found, 2 * LANES)


@inlined
def _above_target(problem: Context, current: Real) -> Reals:
    circuit, string, target = problem
    voltage, resistance, bypassed = string_voltage(circuit, string, current)
    return (
        voltage - target,
        resistance,
        4.0 * EPS * (resistance * abs(current) + 8.0 * abs(target)),
        bypassed,
    )


@outlined
def string_current(circuit: Circuit, string: int, voltage: Real, tolerance: float) -> tuple[Real, Real, Real]:
    """Return a string's current, its resistance and its count of bypassed substrings."""
    solver = circuit.solver
    first, last = solver.knot_span[2 * string], solver.knot_span[2 * string + 1]
    forget_records(solver)
    # Above its own Voc, a blocking diode shuts the string off. That is one more kink.
    shut = (voltage > solver.knot_voltage[first]) & (circuit.blocking_voltage >= 0.0)
    voltage = where(shut, solver.knot_voltage[first], voltage)
    start, low, high = _look_up(solver, first, last, voltage)
    known, slot, end = solver.knot_voltage, last, last + NESTED * LANES
    while (
        slot < end and known[slot] >= lane(voltage, LANES - 1) and known[slot + LANES - 1] <= lane(voltage, 0)
    ):
        slot += LANES
    if slot > last and known[slot - LANES] - known[slot - 1] < _CLOSE * known[first]:
        start = clip(_look_up(solver, slot - LANES, slot, voltage)[0], low, high)
    current, resistance, bypassed = descend(
        _above_target, (circuit, string, voltage), start, low, high, tolerance
    )
    slot = min(slot, end - LANES)
    if slot + LANES < end:
        store(known, slot + LANES, NAN)
    for k in range(LANES):
        at = slot + LANES - 1 - k
        solver.knot_current[at], solver.knot_voltage[at] = lane(current, k), lane(voltage, k)
        solver.knot_resistance[at] = lane(resistance, k)
    return where(shut, 0.0, current), where(shut, INF, resistance), where(shut, -1.0, bypassed)
