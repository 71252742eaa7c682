"""The kernel that solves an array, case by case."""

from typing import Any

from numba import float64

from pvfast.kernels.laws.module import usable_irradiance
from pvfast.kernels.mismatch import strings
from pvfast.kernels.mismatch.branches import (
    LEAST_BYPASS_VOLTAGE,
    TOLERANCE,
    Circuit,
    branch_voltage,
    cell_voltage,
    change_currents,
    prepare_branch,
    with_finite_shunt,
)
from pvfast.kernels.mismatch.peak import array_current, global_maximum, open_circuit_voltage
from pvfast.kernels.mismatch.window import allowed_point
from pvfast.kernels.mismatch.wiring import (
    BRANCHES,
    CELL_FIELDS,
    DIODES,
    IN_SERIES,
    Graph,
    Layout,
    Solver,
    connect,
    find_states,
    first_cell,
    size_of,
)
from pvfast.kernels.module_rows import BUILT_IN, D2MUTAU, PER_AREA, ROW_SIZE, five_of
from pvfast.kernels.solvers import closed_form, newton
from pvfast.kernels.solvers.diode import single_diode, with_extras
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.kernels.solvers.operating_points import current_at
from pvfast.simd.compiler import inlined, kernel, outlined
from pvfast.simd.elementary import INF, NAN
from pvfast.simd.lanes import LANES, at_most, lane, lane_numbers, load, spread, store, total, where
from pvfast.simd.memory import load_vectors, pointers_to, read_row, scratch, store_some, store_vectors

RESULTS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "free_power", "ideal_power", "incident_power")

_GATHERED = ROW_SIZE + 3
_GATHERED_SPACE = _GATHERED * LANES


@inlined
def _cells(row: Any, breakdown: Any, bypass_voltage: float, irradiance: Any, temperature: Any) -> Any:
    """Return the cells' fields, their own maximum power, and the current that bypasses a branch of them."""
    photocurrent, I_o, R_s, R_sh, nNsVth = with_finite_shunt(*five_of(row, irradiance, temperature))
    count, diodes, branches = row[ROW_SIZE + IN_SERIES], row[ROW_SIZE + DIODES], row[ROW_SIZE + BRANCHES]
    share, resistance, nNsVth = 1.0 / branches, branches / count, nNsVth / count
    diode = single_diode(photocurrent * share, I_o * share, R_s * resistance, R_sh * resistance, nNsVth)
    off, reverse = spread(0.0), -bypass_voltage * diodes / count
    if breakdown is None:
        (current, voltage), fields = by_halley(diode, None), diode[:] + (off, off)
        bypass = current_at(closed_form.solve, diode, None, reverse, 0.0)[0]
    else:
        terms = (
            row[D2MUTAU] / count,
            row[BUILT_IN] / count,
            off + breakdown[0],
            off + breakdown[1],
            off + breakdown[2],
        )
        diode, extras = with_extras(diode, off, off, *terms)
        (current, voltage), fields = (
            by_halley(diode, extras),
            diode[:] + (extras.recombination, extras.built_in),
        )
        bypass = current_at(newton.solve, diode, extras, reverse, 0.0)[0]
    return fields, current * voltage, where(diodes > 0.0, bypass, INF)


@inlined
def _gather(graph: Graph, layout: Layout, table: Any, at: int, count: int, rows: Any) -> None:
    """Put the rows and the layouts of some states' modules in the lanes. Those there already may serve."""
    for k in range(LANES):
        kind = graph.kind[at + min(k, count - 1)]
        if at == 0 or len(table) > 1:
            for field in range(ROW_SIZE):
                rows[field * LANES + k] = table[kind, field]
            for field in range(_GATHERED - ROW_SIZE):
                rows[(ROW_SIZE + field) * LANES + k] = layout.kinds[kind, field]


@inlined
def _prepare_states(circuit: Circuit, layout: Layout, table: Any, states: int) -> Any:
    """Fill in each state's cell. Return the sums of their own maxima and of their light, and the least a."""
    graph, solver, rows, spare = (
        circuit.graph,
        circuit.solver,
        scratch(_GATHERED_SPACE, float64),
        scratch(_GATHERED_SPACE, float64),
    )
    power = incident = spread(0.0)
    nNsVth = INF
    for at in range(0, states, LANES):
        real, count = lane_numbers() < states - at, min(LANES, states - at)
        _gather(graph, layout, table, at, count, rows)
        row, population = load_vectors(rows, 0, _GATHERED, power), load(graph.population, at)
        irradiance, temperature = (
            where(real, load(graph.irradiance, at), 0.0),
            where(real, load(graph.temperature, at), 25.0),
        )
        fields, own, bypass = _cells(row, circuit.breakdown, circuit.bypass_voltage, irradiance, temperature)
        per_cell = row[PER_AREA] * row[ROW_SIZE + IN_SERIES] * row[ROW_SIZE + BRANCHES]
        power += where(real, own * population, 0.0)
        incident += where(real, usable_irradiance(irradiance) * population / per_cell, 0.0)
        store(solver.bypass_current, at, bypass)
        store(solver.weakest, at, fields[0] + fields[1])
        store(solver.strongest, at, fields[0] + fields[1])
        store_vectors(spare, 0, fields)
        for k in range(count):
            nNsVth = min(nNsVth, spare[4 * LANES + k])
            for field in range(CELL_FIELDS):
                solver.cells[CELL_FIELDS * (at + k) + field] = spare[field * LANES + k]
    return total(power), total(incident), nNsVth


@inlined
def _prepare_parts(circuit: Circuit, layout: Layout, nodes: Any) -> None:
    graph, solver = circuit.graph, circuit.solver
    first_branch, first_substring, first_string, array = nodes
    knots = 0
    for node in range(first_branch, array):
        if solver.stop[0]:
            return
        parallel = first_substring <= node < first_string
        weakest, strongest, bypass = (0.0 if parallel else INF), 0.0, 0.0
        for member in range(graph.first[node], graph.first[node + 1]):
            part, weight = graph.members[member], graph.weights[member]
            if parallel:
                bypass += weight * solver.bypass_current[part]
                weakest += weight * solver.weakest[part]
                strongest += weight * solver.strongest[part]
            else:
                weakest, strongest = (
                    min(weakest, solver.weakest[part]),
                    max(strongest, solver.strongest[part]),
                )
        solver.weakest[node], solver.strongest[node] = weakest, strongest
        if node < first_substring:
            kind = layout.kinds[graph.kind[graph.members[graph.first[node]]]]
            usual = kind[IN_SERIES] / max(kind[DIODES], 1)
            prepare_branch(circuit, node, node - first_branch, usual)
        elif parallel:
            solver.bypass_current[node] = bypass
        else:
            knots = strings.tabulate(circuit, node, knots)


@inlined
def _forget_solutions(circuit: Circuit, array: int) -> None:
    for member in range(circuit.graph.first[array], circuit.graph.first[array + 1]):
        strings.forget_solution(circuit.solver, circuit.graph.members[member])


@inlined
def _trace(
    circuit: Circuit, array: int, v_oc: float, first: int, step: int, voltages: Any, currents: Any
) -> None:
    """Fill every `step`th vector of a curve's points. Each starts afresh, so its bits are its own."""
    points = len(currents)
    for at in range(first * LANES, points, step * LANES):
        _forget_solutions(circuit, array)
        voltage = v_oc * at_most((lane_numbers() + at) / (points - 1), 1.0)
        current = array_current(circuit, array, voltage, circuit.tolerance, False)[0]
        store_some(voltages, at, points - at, voltage)
        store_some(currents, at, points - at, where(voltage == v_oc, 0.0 * abs(current), current))


@inlined
def _branch_cells(circuit: Circuit, branch: int, states: Any, current: Any, voltage: Any, out: Any) -> None:
    """Write a branch's cell voltages. What rounding leaves of its own falls on the steepest cells."""
    change_currents(circuit)
    summed, resistance = branch_voltage(circuit, branch, current, INF)
    for k in range(len(out)):
        v, r = cell_voltage(circuit, circuit.graph.parts[states[0] + k * states[1]], current)
        out[k] = lane(v + r / resistance * (voltage - summed), 0)


@outlined
def _cell_voltages(circuit: Circuit, layout: Layout, counts: Any, v_mp: float, out: Any) -> None:
    graph, solver, (count, length) = circuit.graph, circuit.solver, layout.placement.shape
    branch, substring, stride = counts[0], counts[0] + counts[1], len(out) // layout.placement.size
    for number in range(count):
        string = graph.parts[counts[0] + counts[1] + counts[2] + number]
        current = strings.string_current(circuit, string, spread(v_mp), 1e-4 * circuit.tolerance)[0]
        summed, resistance, _ = strings.string_voltage(circuit, string, current)
        slack = where(current == 0.0, 0.0, (v_mp - summed) / resistance)
        for position in range(number * length, (number + 1) * length):
            kind = layout.kinds[layout.placement[number, position % length]]
            for k in range(max(kind[DIODES], 1) if layout.placement[number, position % length] >= 0 else 0):
                node = graph.parts[substring]
                through = at_most(current, solver.bypass_current[node])
                change_currents(circuit)
                v, r = strings.substring_voltage(circuit, node, through, INF)
                v = where(through < current, -circuit.bypass_voltage, v + r * slack)
                for other in range(kind[BRANCHES]):
                    own, first, uneven = (
                        through / kind[BRANCHES],
                        first_cell(kind, k, other),
                        layout.conditions > 1,
                    )
                    if strings.unlike_branches(graph, node) > 1:
                        own = load(solver.shares, strings.share_of(solver, graph.parts[branch]))
                    states, at = (
                        (position * layout.conditions + first * uneven, 1 * uneven),
                        position * stride + first,
                    )
                    _branch_cells(
                        circuit, graph.parts[branch], states, own, v, out[at : at + size_of(kind, k)]
                    )
                    branch += 1
                substring += 1


@inlined
def _smooth_width(breakdown: Any, nNsVth: float) -> float:
    """Breakdown bends a string's curve wherever a cell reverses, but never more sharply than this."""
    if breakdown is None:
        return INF
    return min(8.0 * nNsVth, -0.1 * breakdown[1]) if breakdown[0] > 0.0 else INF


@kernel
def solve_cases(
    memory: Any,
    layout: Layout,
    counts: Any,
    numbers: Any,
    conditions: Any,
    table: Any,
    drops: Any,
    breakdown: Any,
    limits: Any,
    out: Any,
    parts: int,
    start: int,
    stop: int,
) -> None:
    """Fill `out` for the cases of these `numbers`: ``RESULTS``, the curves, and any cell voltages.

    `drops` are those of the bypass and the blocking diodes, and `limits` has one row, or one for each case.
    With several `parts` to a case, the first finds its maximum and the others its curve, with the same bits.
    """
    graph, solver = Graph(*pointers_to(memory[0])), Solver(*pointers_to(memory[1]))
    results, voltages, currents, cell_voltages = out
    # A last step leaves the square of its size, so this is the same fraction of any string's voltage.
    known, longer = solver.prepared, (layout.placement.shape[1] * layout.conditions) ** 0.5
    for task in range(start, stop):
        case, part = numbers[task // parts], task % parts
        circuit = Circuit(graph, solver, breakdown, max(drops[0], LEAST_BYPASS_VOLTAGE), drops[1], False, 0.0)
        fresh = known[0] != case
        if fresh:
            known[0], known[1] = case, find_states(graph, layout, conditions[0], conditions[1], case)
            known[2], known[3], known[4] = _prepare_states(circuit, layout, table, int(known[1]))
        states, power, incident, nNsVth = int(known[1]), known[2], known[3], known[4]
        repeating = 2 * states < counts[0] and layout.conditions > 1
        circuit, width = (
            Circuit(*circuit[:-2], repeating, TOLERANCE * nNsVth * longer),
            _smooth_width(breakdown, nNsVth),
        )
        if fresh:
            known[5], known[6] = 0.0 * power, 0  # Voc is zero in the dark, and NaN if a cell is.
        if fresh and power > 0.0:
            nodes = (states,) + connect(graph, layout, counts)
            _prepare_parts(circuit, layout, nodes)
            known[5], known[6] = NAN if solver.stop[0] else open_circuit_voltage(circuit, nodes[3]), nodes[3]
        v_oc, array = known[5], int(known[6])
        if part == 0:
            i_sc = i_mp = v_mp = p_mp = free = 0.0 * v_oc
            if v_oc > 0.0:
                _forget_solutions(circuit, array)
                i_sc = lane(array_current(circuit, array, spread(0.0), circuit.tolerance, False)[0], 0)
                i_mp, v_mp = global_maximum(circuit, array, (0.0, v_oc), width)
                free, own = i_mp * v_mp, read_row(limits, case % len(limits), 4)
                i_mp, v_mp, p_mp = allowed_point(circuit, array, own, (i_sc, v_oc, i_mp, v_mp), width)
            found = (i_sc, v_oc + 0.0 * i_sc, i_mp, v_mp, p_mp, free, power, incident)
            for k in range(len(found)):
                results[k, case] = found[k]
            if v_oc > 0.0 and v_mp >= 0.0 and cell_voltages.shape[1]:
                _cell_voltages(circuit, layout, counts, v_mp, cell_voltages[case])
        if (part > 0 or parts == 1) and v_oc > 0.0:
            _trace(circuit, array, v_oc, max(part - 1, 0), max(parts - 1, 1), voltages[case], currents[case])
