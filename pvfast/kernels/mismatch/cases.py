"""The kernel that solves an array, case by case."""

from pvfast.kernels.mismatch import strings
from pvfast.kernels.mismatch.branches import Circuit
from pvfast.kernels.mismatch.cell_voltages import write_cell_voltages
from pvfast.kernels.mismatch.peak import array_current, global_maximum
from pvfast.kernels.mismatch.preparation import circuit_of, prepare_branches, prepare_graph, prepare_strings
from pvfast.kernels.mismatch.records import (
    UNKNOWN,
    Cases,
    Graph,
    Outputs,
    Prepared,
    Result,
    Solver,
    write_result,
)
from pvfast.kernels.mismatch.window import allowed_point
from pvfast.kernels.solvers.avalanche import Breakdown
from pvfast.simd.aliases import Floats, Integers
from pvfast.simd.compiler import inlined, kernel
from pvfast.simd.elementary import INF
from pvfast.simd.lanes import LANES, at_most, lane, lane_numbers, spread, where
from pvfast.simd.memory import pointers_to, read_row, store_some

GRAPH, BRANCH_SERIES, SOLUTION = 1, 2, 4  # The stages of a case, as flags.
_PREPARED_SIZE = len(Prepared._fields)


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
def _smooth_width(breakdown: Breakdown | None, nNsVth: float) -> float:
    """Return the voltage interval over which a string's curve can be taken as concave.

    Reverse breakdown adds a convex bend wherever a cell becomes reverse biased.
    """
    if breakdown is None:
        return INF
    return min(8.0 * nNsVth, -0.1 * breakdown.voltage) if breakdown.factor > 0.0 else INF


@inlined
def _key_points(circuit: Circuit, cases: Cases, case: int, prepared: Prepared) -> Result:
    v_oc, array = prepared.v_oc, int(prepared.array)
    i_sc = i_mp = v_mp = p_mp = free = 0.0 * v_oc
    if v_oc > 0.0:
        width = _smooth_width(circuit.breakdown, prepared.min_nNsVth)
        _forget_solutions(circuit, array)
        i_sc = lane(array_current(circuit, array, spread(0.0), circuit.tolerance, False)[0], 0)
        i_mp, v_mp = global_maximum(circuit, array, (0.0, v_oc), width)
        free, limits = i_mp * v_mp, read_row(cases.limits, case % len(cases.limits), 4)
        i_mp, v_mp, p_mp = allowed_point(circuit, array, limits, (i_sc, v_oc, i_mp, v_mp), width)
    v_oc += 0.0 * i_sc  # NaN, if the solver failed.
    return Result(i_sc, v_oc, i_mp, v_mp, p_mp, free, prepared.ideal_power, prepared.incident_power)


@kernel
def solve_cases(
    memory: tuple[Graph, Solver],
    cases: Cases,
    numbers: Integers,
    out: Outputs,
    stages: int,
    parts: int,
    start: int,
    stop: int,
) -> None:
    """Take the cases of these `numbers` through some `stages`, each in `parts` tasks, from `start` to `stop`.

    Threads that work on one case take its stages one at a time. In the last, the first part finds the maximum
    and the others share the curve. The result does not depend on the number of parts.
    """
    graph_arrays, solver_arrays = memory
    graph, solver = Graph(*pointers_to(graph_arrays)), Solver(*pointers_to(solver_arrays))
    for task in range(start, stop):
        case, part = numbers[task // parts], task % parts
        prepared = Prepared(*read_row(solver_arrays.prepared, 0, _PREPARED_SIZE))
        if stages & GRAPH:
            prepared = prepare_graph(graph, solver, cases, case)
        circuit = circuit_of(graph, solver, cases, int(prepared.states), prepared.min_nNsVth)
        if stages & BRANCH_SERIES:
            prepare_branches(circuit, cases.layout, prepared, part, parts)
        if stages & SOLUTION and prepared.v_oc == UNKNOWN:
            prepared = Prepared(*(prepared[:-1] + (prepare_strings(circuit, prepared),)))
        for k in range(_PREPARED_SIZE):
            solver.prepared[k] = prepared[k]
        if stages & SOLUTION and part == 0:
            result = _key_points(circuit, cases, case, prepared)
            write_result(out.results, case, result)
            if prepared.v_oc > 0.0 and result.v_mp >= 0.0 and out.cell_voltages.shape[1]:
                write_cell_voltages(circuit, cases.layout, cases.counts, result.v_mp, out.cell_voltages[case])
        if stages & SOLUTION and (part > 0 or parts == 1) and prepared.v_oc > 0.0:
            first, step, array = max(part - 1, 0), max(parts - 1, 1), int(prepared.array)
            _trace(circuit, array, prepared.v_oc, first, step, out.voltages[case], out.currents[case])
