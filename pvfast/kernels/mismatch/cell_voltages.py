"""The voltage of each cell of an array at its operating point."""

from pvfast.kernels.mismatch import strings
from pvfast.kernels.mismatch.branches import Circuit, branch_voltage, cell_voltage, change_currents
from pvfast.kernels.mismatch.records import BRANCHES, DIODES, Layout, PartCounts, first_string_part
from pvfast.kernels.mismatch.wiring import first_cell, size_of
from pvfast.simd.aliases import Floats, Reals
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import INF
from pvfast.simd.lanes import Real, at_most, lane, load, spread, where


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
def write_cell_voltages(
    circuit: Circuit, layout: Layout, counts: PartCounts, v_mp: float, out: Floats
) -> None:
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
