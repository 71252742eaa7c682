"""The kernel that solves an array, case by case."""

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
from pvfast.kernels.mismatch.records import (
    BRANCHES,
    CELL_FIELDS,
    DIODES,
    IN_SERIES,
    Breakdown,
    Cases,
    Cell,
    Graph,
    Layout,
    Levels,
    Outputs,
    PartCounts,
    Prepared,
    Result,
    Solver,
    first_string_part,
    write_result,
)
from pvfast.kernels.mismatch.window import allowed_point
from pvfast.kernels.mismatch.wiring import connect, find_states, first_cell, size_of
from pvfast.kernels.module_rows import BUILT_IN, D2MUTAU, PER_AREA, ROW_SIZE, five_of
from pvfast.kernels.solvers import closed_form, newton
from pvfast.kernels.solvers.diode import single_diode, with_extras
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.kernels.solvers.operating_points import current_at
from pvfast.simd.aliases import Floats, Integers, Memory, Reals
from pvfast.simd.compiler import inlined, kernel, outlined
from pvfast.simd.elementary import INF, NAN
from pvfast.simd.lanes import LANES, Real, at_most, lane, lane_numbers, load, spread, store, total, where
from pvfast.simd.memory import load_vectors, pointers_to, read_row, scratch, store_some, store_vectors

_PREPARED_SIZE = len(Prepared._fields)
_GATHERED = ROW_SIZE + 3
_GATHERED_SPACE = _GATHERED * LANES


@inlined
def _cells(
    row: Reals, breakdown: Breakdown | None, bypass_voltage: float, irradiance: Real, temperature: Real
) -> Reals:
    """Return the cells, their own maximum power, and the current that would bypass a branch of such cells."""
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
            off + breakdown.factor,
            off + breakdown.voltage,
            off + breakdown.exponent,
        )
        diode, extras = with_extras(diode, off, off, *terms)
        (current, voltage), fields = (
            by_halley(diode, extras),
            diode[:] + (extras.recombination, extras.built_in),
        )
        bypass = current_at(newton.solve, diode, extras, reverse, 0.0)[0]
    return Cell(*fields), current * voltage, where(diodes > 0.0, bypass, INF)


@inlined
def _gather(graph: Graph, layout: Layout, table: Floats, at: int, count: int, rows: Memory) -> None:
    """Load the module rows and layouts of some states into the lanes, unless they are there already."""
    for k in range(LANES):
        kind = graph.kind[at + min(k, count - 1)]
        if at == 0 or len(table) > 1:
            for field in range(ROW_SIZE):
                rows[field * LANES + k] = table[kind, field]
            for field in range(_GATHERED - ROW_SIZE):
                rows[(ROW_SIZE + field) * LANES + k] = layout.kinds[kind, field]


@inlined
def _prepare_states(circuit: Circuit, layout: Layout, table: Floats, states: int) -> Reals:
    """Fill in each state's cell. Return the ideal power, the incident power, and the smallest nNsVth."""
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
        cell, own, bypass = _cells(row, circuit.breakdown, circuit.bypass_voltage, irradiance, temperature)
        per_cell = row[PER_AREA] * row[ROW_SIZE + IN_SERIES] * row[ROW_SIZE + BRANCHES]
        power += where(real, own * population, 0.0)
        incident += where(real, usable_irradiance(irradiance) * population / per_cell, 0.0)
        store(solver.bypass_current, at, bypass)
        store(solver.weakest, at, cell.photocurrent + cell.I_o)
        store(solver.strongest, at, cell.photocurrent + cell.I_o)
        store_vectors(spare, 0, cell[:])
        for k in range(count):
            nNsVth = min(nNsVth, lane(cell.nNsVth, k))
            for field in range(CELL_FIELDS):
                solver.cells[CELL_FIELDS * (at + k) + field] = spare[field * LANES + k]
    return total(power), total(incident), nNsVth


@inlined
def _prepare_parts(circuit: Circuit, layout: Layout, levels: Levels) -> None:
    graph, solver = circuit.graph, circuit.solver
    first_branch, first_substring, first_string, array = levels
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
    circuit: Circuit, array: int, v_oc: float, first: int, step: int, voltages: Floats, currents: Floats
) -> None:
    """Fill every `step`th vector of a curve. Each is solved afresh, so that no bit depends on the threads."""
    points = len(currents)
    for at in range(first * LANES, points, step * LANES):
        _forget_solutions(circuit, array)
        voltage = v_oc * at_most((lane_numbers() + at) / (points - 1), 1.0)
        current = array_current(circuit, array, voltage, circuit.tolerance, False)[0]
        store_some(voltages, at, points - at, voltage)
        store_some(currents, at, points - at, where(voltage == v_oc, 0.0 * abs(current), current))


@inlined
def _branch_cells(
    circuit: Circuit, branch: int, states: Reals, current: Real, voltage: Real, out: Floats
) -> None:
    """Write a branch's cell voltages. Their sum's rounding error goes to the cells of highest resistance."""
    change_currents(circuit)
    summed, resistance = branch_voltage(circuit, branch, current, INF)
    for k in range(len(out)):
        v, r = cell_voltage(circuit, circuit.graph.parts[states[0] + k * states[1]], current)
        out[k] = lane(v + r / resistance * (voltage - summed), 0)


@inlined
def _substring_cells(
    circuit: Circuit, layout: Layout, place: Reals, current: Real, voltage: Real, out: Floats
) -> None:
    """Write the cell voltages of each branch of one substring into its module's `out`."""
    position, kind, substring, node, branch = place
    step = 1 if layout.conditions > 1 else 0
    for k in range(kind[BRANCHES]):
        own, first = current / kind[BRANCHES], first_cell(kind, substring, k)
        branch_node = circuit.graph.parts[branch + k]
        if strings.unlike_branches(circuit.graph, node) > 1:
            own = load(circuit.solver.shares, strings.share_of(circuit.solver, branch_node))
        states = (position * layout.conditions + first * step, step)
        _branch_cells(
            circuit, branch_node, states, own, voltage, out[first : first + size_of(kind, substring)]
        )


@outlined
def _cell_voltages(circuit: Circuit, layout: Layout, counts: PartCounts, v_mp: float, out: Floats) -> None:
    """Write every cell's voltage, with the array at `v_mp`."""
    graph, solver, (count, length) = circuit.graph, circuit.solver, layout.placement.shape
    branch, substring = counts.conditions, counts.conditions + counts.branches
    stride = len(out) // layout.placement.size
    for number in range(count):
        string = graph.parts[first_string_part(counts) + number]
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
                place = (position, kind, k, node, branch)
                _substring_cells(circuit, layout, place, through, v, out[position * stride :])
                branch, substring = branch + kind[BRANCHES], substring + 1


@inlined
def _smooth_width(breakdown: Breakdown | None, nNsVth: float) -> float:
    """Return the voltage interval over which a string's curve can be taken as concave.

    Reverse breakdown adds a convex bend wherever a cell becomes reverse biased.
    """
    if breakdown is None:
        return INF
    return min(8.0 * nNsVth, -0.1 * breakdown.voltage) if breakdown.factor > 0.0 else INF


@inlined
def _circuit(graph: Graph, solver: Solver, cases: Cases, states: int, min_nNsVth: float) -> Circuit:
    layout, bypass_voltage = cases.layout, max(cases.drops.bypass, LEAST_BYPASS_VOLTAGE)
    repeating = 2 * states < cases.counts.conditions and layout.conditions > 1
    # The error after Newton's last step is about the step squared. With a tolerance that grows as the
    # square root of the cell count, that error is the same fraction of any string's voltage.
    tolerance = TOLERANCE * min_nNsVth * (layout.placement.shape[1] * layout.conditions) ** 0.5
    return Circuit(graph, solver, cases.breakdown, bypass_voltage, cases.drops.blocking, repeating, tolerance)


@inlined
def _prepare_case(graph: Graph, solver: Solver, cases: Cases, case: int) -> None:
    """Build a case's graph, find its Voc, and write a `Prepared` to the solver."""
    states = find_states(graph, cases.layout, cases.conditions, case)
    circuit = _circuit(graph, solver, cases, states, 0.0)
    power, incident, min_nNsVth = _prepare_states(circuit, cases.layout, cases.table, states)
    v_oc, array = 0.0 * power, 0  # Voc is zero in the dark, and NaN if any cell's parameters are.
    if power > 0.0:
        circuit = _circuit(graph, solver, cases, states, min_nNsVth)
        levels = connect(graph, cases.layout, cases.counts)
        _prepare_parts(circuit, cases.layout, levels)
        v_oc, array = NAN if solver.stop[0] else open_circuit_voltage(circuit, levels.array), levels.array
    prepared = Prepared(float(case), float(states), power, incident, min_nNsVth, v_oc, float(array))
    for k in range(_PREPARED_SIZE):
        solver.prepared[k] = prepared[k]


@inlined
def _key_points(circuit: Circuit, cases: Cases, prepared: Prepared) -> Result:
    v_oc, array = prepared.v_oc, int(prepared.array)
    i_sc = i_mp = v_mp = p_mp = free = 0.0 * v_oc
    if v_oc > 0.0:
        width = _smooth_width(circuit.breakdown, prepared.min_nNsVth)
        _forget_solutions(circuit, array)
        i_sc = lane(array_current(circuit, array, spread(0.0), circuit.tolerance, False)[0], 0)
        i_mp, v_mp = global_maximum(circuit, array, (0.0, v_oc), width)
        free, limits = i_mp * v_mp, read_row(cases.limits, int(prepared.case) % len(cases.limits), 4)
        i_mp, v_mp, p_mp = allowed_point(circuit, array, limits, (i_sc, v_oc, i_mp, v_mp), width)
    v_oc += 0.0 * i_sc  # NaN, if the solver failed.
    return Result(i_sc, v_oc, i_mp, v_mp, p_mp, free, prepared.ideal_power, prepared.incident_power)


@kernel
def solve_cases(
    memory: tuple[Graph, Solver],
    cases: Cases,
    numbers: Integers,
    out: Outputs,
    parts: int,
    start: int,
    stop: int,
) -> None:
    """Solve the cases of these `numbers`, each in `parts` tasks, from task `start` to `stop`.

    With several parts, the first finds the maximum and the others share the curve, so that threads can work
    on one case. The result does not depend on the number of parts.
    """
    graph_arrays, solver_arrays = memory
    graph, solver = Graph(*pointers_to(graph_arrays)), Solver(*pointers_to(solver_arrays))
    for task in range(start, stop):
        case, part = numbers[task // parts], task % parts
        if Prepared(*read_row(solver_arrays.prepared, 0, _PREPARED_SIZE)).case != case:
            _prepare_case(graph, solver, cases, case)
        prepared = Prepared(*read_row(solver_arrays.prepared, 0, _PREPARED_SIZE))
        circuit = _circuit(graph, solver, cases, int(prepared.states), prepared.min_nNsVth)
        if part == 0:
            result = _key_points(circuit, cases, prepared)
            write_result(out.results, case, result)
            if prepared.v_oc > 0.0 and result.v_mp >= 0.0 and out.cell_voltages.shape[1]:
                _cell_voltages(circuit, cases.layout, cases.counts, result.v_mp, out.cell_voltages[case])
        if (part > 0 or parts == 1) and prepared.v_oc > 0.0:
            first, step = max(part - 1, 0), max(parts - 1, 1)
            _trace(
                circuit,
                int(prepared.array),
                prepared.v_oc,
                first,
                step,
                out.voltages[case],
                out.currents[case],
            )
