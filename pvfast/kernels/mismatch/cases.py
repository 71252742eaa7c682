"""The kernel that solves an array, case by case."""

from typing import Any

from pvfast.kernels.laws.module import daylight
from pvfast.kernels.mismatch import strings
from pvfast.kernels.mismatch.branches import (
    Circuit,
    branch_voltage,
    cell_voltage,
    change_currents,
    prepare_branch,
)
from pvfast.kernels.mismatch.peak import array_current, global_maximum, open_circuit_voltage
from pvfast.kernels.mismatch.wiring import CELL_FIELDS, Graph, Layout, Solver, first_cell, offsets, wire
from pvfast.kernels.module_rows import BUILT_IN, D2MUTAU, ROW_SIZE, five_of
from pvfast.kernels.solvers.diode import single_diode, with_extras
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.simd.compiler import inlined, kernel
from pvfast.simd.elementary import INF
from pvfast.simd.lanes import LANES, at_least, at_most, lane, lane_numbers, load, spread, total, where
from pvfast.simd.memory import pointers_to, read_row

RESULTS = ("i_sc", "v_oc", "i_mp", "v_mp", "ideal_power", "mean_irradiance")

# As a fraction of (IL + I0)/a. Like a circuit simulator's GMIN, it keeps a cell with no shunt at a
# finite voltage when more than its current is forced through it.
_LEAST_LEAK = 1e-11
_LEAST_BYPASS_VOLTAGE = 1e-8  # With none at all, a string's Isc would be anything above its kinks.
_TOLERANCE = 1e-4  # Of a cell's a.


@inlined
def _cells(row: Any, layout: Layout, breakdown: Any, irradiance: Any, temperature: Any) -> Any:
    """Return the cells' fields, and their own maximum power."""
    light, saturation, series, shunt, thermal = five_of(row, irradiance, temperature)
    share, count = 1.0 / layout.halves, layout.substrings * layout.cells
    thermal, resistance = thermal / count, layout.halves / count
    shunt = at_most(shunt * resistance, thermal / (_LEAST_LEAK * share * (light + saturation)))
    diode = single_diode(light * share, saturation * share, series * resistance, shunt, thermal)
    off = spread(0.0)
    if breakdown is None:
        current, voltage = by_halley(diode, None)
        return diode[:] + (off, off), current * voltage
    thin_film = (off + row[D2MUTAU] / count, off + row[BUILT_IN] / count)
    diode, extras = with_extras(
        diode, *((off, off) + thin_film + (off + breakdown[0], off + breakdown[1], off + breakdown[2]))
    )
    current, voltage = by_halley(diode, extras)
    return diode[:] + (extras.recombination, extras.built_in), current * voltage


@inlined
def _prepare_states(
    graph: Graph, solver: Solver, row: Any, layout: Layout, breakdown: Any, states: int
) -> Any:
    """Fill in each state's cell. Return the sums of their own maxima and of their light, and the least a."""
    power = light = spread(0.0)
    thermal = INF
    for at in range(0, states, LANES):
        real = lane_numbers() < states - at
        irradiance = where(real, load(graph.irradiance, at), 0.0)
        fields, own = _cells(
            row, layout, breakdown, irradiance, where(real, load(graph.temperature, at), 25.0)
        )
        power += where(real, own * load(graph.population, at), 0.0)
        light += where(real, daylight(irradiance) * load(graph.population, at), 0.0)
        for field in range(CELL_FIELDS):
            for k in range(min(LANES, states - at)):
                solver.cells[CELL_FIELDS * (at + k) + field] = lane(fields[field], k)
    for state in range(states):
        at = CELL_FIELDS * state
        solver.weakest[state] = solver.strongest[state] = solver.cells[at] + solver.cells[at + 1]
        thermal = min(thermal, solver.cells[at + 4])
    return total(power), total(light), thermal


@inlined
def _prepare_parts(circuit: Circuit, nodes: Any) -> None:
    graph, solver = circuit.graph, circuit.solver
    first_branch, first_substring, first_string, array = nodes
    knots = 0
    for node in range(first_branch, array):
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
            prepare_branch(circuit, node, node - first_branch)
        elif parallel:
            solver.bypass_current[node] = bypass
        else:
            knots = strings.tabulate(circuit, node, knots)


@inlined
def _trace(circuit: Circuit, array: int, v_oc: float, voltages: Any, currents: Any) -> None:
    points, graph = len(currents), circuit.graph
    for member in range(graph.first[array], graph.first[array + 1]):  # The same, after a search or not.
        strings.forget_solution(circuit.solver, graph.members[member])
    for at in range(0, points, LANES):
        voltage = v_oc * at_most((lane_numbers() + at) / (points - 1), 1.0)
        current = array_current(circuit, array, voltage, circuit.tolerance, False)[0]
        for k in range(min(LANES, points - at)):
            voltages[at + k], currents[at + k] = lane(voltage, k), lane(current, k)
    currents[points - 1] = 0.0 * abs(currents[points - 1])


@inlined
def _branch_cells(
    circuit: Circuit, branch: int, cell: int, count: int, current: Any, voltage: Any, out: Any
) -> None:
    """Write a branch's cell voltages. What rounding leaves of its own falls on the steepest cells."""
    change_currents(circuit)
    summed, resistance = branch_voltage(circuit, branch, current, INF)
    for k in range(cell, cell + count):
        v, r = cell_voltage(circuit, circuit.graph.parts[k], current)
        out[k] = lane(v + r / resistance * (voltage - summed), 0)


@inlined
def _cell_voltages(circuit: Circuit, layout: Layout, v_mp: float, out: Any) -> None:
    graph = circuit.graph
    branches, substrings, first_string = offsets(layout)
    length = layout.modules * layout.substrings
    for position in range(layout.strings):
        string = graph.parts[first_string + position]
        current = strings.string_current(circuit, string, spread(v_mp), 1e-4 * circuit.tolerance)[0]
        summed, resistance, _ = strings.string_voltage(circuit, string, current)
        for k in range(position * length, (position + 1) * length):
            substring = graph.parts[substrings + k]
            through = at_most(current, circuit.solver.bypass_current[substring])
            change_currents(circuit)
            v, r = strings.substring_voltage(circuit, substring, through, INF)
            v = where(
                through < current,
                -circuit.bypass_voltage,
                at_least(v, -circuit.bypass_voltage) + r / resistance * (v_mp - summed),
            )
            weak, share = -1, through * (1.0 - 1.0 / layout.halves)
            if strings.is_split(graph, substring):
                weak, share = strings.split_current(circuit, substring, through)[:2]
            for b in range(k * layout.halves, (k + 1) * layout.halves):
                branch = graph.parts[branches + b]
                own = share if branch == weak else through - share
                _branch_cells(circuit, branch, first_cell(layout, b), layout.cells, own, v, out)


@inlined
def _fill(values: Any, value: float) -> None:
    for k in range(len(values)):
        values[k] = value


@inlined
def _smooth_width(breakdown: Any, thermal: float) -> float:
    """Breakdown bends a string's curve wherever a cell reverses, but never more sharply than this."""
    if breakdown is None:
        return INF
    return min(8.0 * thermal, -0.1 * breakdown[1]) if breakdown[0] > 0.0 else INF


@kernel
def solve_cases(
    memory: Any,
    layout: Layout,
    conditions: Any,
    table: Any,
    bypass_voltage: float,
    breakdown: Any,
    out: Any,
    parts: int,
    start: int,
    stop: int,
) -> None:
    """Fill `out`: ``RESULTS`` by case, the curves' voltages and currents, and any cell voltages.

    With two `parts` to a case, one finds its maximum and the other its curve, with the same bits.
    """
    graph, solver = Graph(*pointers_to(memory[0])), Solver(*pointers_to(memory[1]))
    results, voltages, currents, cell_voltages = out
    row = read_row(table, 0, ROW_SIZE)
    for task in range(start, stop):
        case, part = divmod(task, parts)
        nodes = wire(graph, layout, conditions[0], conditions[1], case)
        power, light, thermal = _prepare_states(graph, solver, row, layout, breakdown, nodes[0])
        circuit = Circuit(
            graph, solver, breakdown, max(bypass_voltage, _LEAST_BYPASS_VOLTAGE), _TOLERANCE * thermal
        )
        v_oc = 0.0 * power  # Zero in the dark, and NaN if a cell is.
        if power > 0.0:
            _prepare_parts(circuit, nodes)
            v_oc = open_circuit_voltage(circuit, nodes[3])
        if part == 0:
            i_sc = i_mp = v_mp = 0.0 * v_oc
            if v_oc > 0.0:
                i_sc, i_mp, v_mp = global_maximum(circuit, nodes[3], v_oc, _smooth_width(breakdown, thermal))
            found = (i_sc, v_oc + 0.0 * i_sc, i_mp, v_mp, power, light / offsets(layout)[0])
            for k in range(len(found)):
                results[k, case] = found[k]
            _fill(cell_voltages[case], 0.0 * v_mp)
            if v_mp > 0.0 and cell_voltages.shape[1]:
                _cell_voltages(circuit, layout, v_mp, cell_voltages[case])
        if part == parts - 1:
            _fill(voltages[case], 0.0 * v_oc)
            _fill(currents[case], 0.0 * v_oc)
            if v_oc > 0.0 and currents.shape[1]:
                _trace(circuit, nodes[3], v_oc, voltages[case], currents[case])
