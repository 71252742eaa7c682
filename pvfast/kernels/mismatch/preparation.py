"""Prepare a case in three steps: its cells and graph, its branches, and its strings."""

from numba import float64

from pvfast.kernels.laws.module import usable_irradiance
from pvfast.kernels.mismatch import strings
from pvfast.kernels.mismatch.branches import LEAST_BYPASS_VOLTAGE, TOLERANCE, Circuit, prepare_branch
from pvfast.kernels.mismatch.cells import with_finite_shunt
from pvfast.kernels.mismatch.peak import open_circuit_voltage
from pvfast.kernels.mismatch.records import (
    BRANCHES,
    CELL_FIELDS,
    DIODES,
    IN_SERIES,
    UNKNOWN,
    Cases,
    Cell,
    Graph,
    Layout,
    Levels,
    Prepared,
    Solver,
)
from pvfast.kernels.mismatch.wiring import connect, find_states
from pvfast.kernels.module_rows import BUILT_IN, D2MUTAU, PER_AREA, ROW_SIZE, five_of
from pvfast.kernels.solvers import closed_form, newton
from pvfast.kernels.solvers.avalanche import Breakdown
from pvfast.kernels.solvers.diode import single_diode, with_extras
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.kernels.solvers.operating_points import current_at
from pvfast.simd.aliases import Floats, Memory, Reals
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import INF, NAN
from pvfast.simd.lanes import LANES, Real, lane, lane_numbers, load, spread, store, total, where
from pvfast.simd.memory import load_vectors, scratch, store_vectors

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
def circuit_of(graph: Graph, solver: Solver, cases: Cases, states: int, min_nNsVth: float) -> Circuit:
    """Return the circuit of a case with so many distinct states."""
    layout, bypass_voltage = cases.layout, max(cases.drops.bypass, LEAST_BYPASS_VOLTAGE)
    repeating = 2 * states < cases.counts.conditions and layout.conditions > 1
    # The error after Newton's last step is about the step squared. With a tolerance that grows as the
    # square root of the cell count, that error is the same fraction of any string's voltage.
    tolerance = TOLERANCE * min_nNsVth * (layout.placement.shape[1] * layout.conditions) ** 0.5
    return Circuit(graph, solver, cases.breakdown, bypass_voltage, cases.drops.blocking, repeating, tolerance)


@inlined
def prepare_graph(graph: Graph, solver: Solver, cases: Cases, case: int) -> Prepared:
    """Find a case's cells, and build its graph."""
    states = find_states(graph, cases.layout, cases.conditions, case)
    circuit = circuit_of(graph, solver, cases, states, 0.0)
    power, incident, min_nNsVth = _prepare_states(circuit, cases.layout, cases.table, states)
    # Voc is zero in the dark, and NaN if any cell's parameters are.
    levels, v_oc = Levels(0, 0, 0, 0), 0.0 * power
    if power > 0.0:
        levels, v_oc = connect(graph, cases.layout, cases.counts), UNKNOWN
        _add_up_photocurrents(graph, solver, levels)
    a, b, c, d = levels
    return Prepared(float(states), power, incident, min_nNsVth, float(a), float(b), float(c), float(d), v_oc)


@inlined
def _add_up_photocurrents(graph: Graph, solver: Solver, levels: Levels) -> None:
    for node in range(levels.first_branch, levels.array):
        parallel = levels.first_substring <= node < levels.first_string
        weakest, strongest = (0.0 if parallel else INF), 0.0
        for member in range(graph.first[node], graph.first[node + 1]):
            part, weight = graph.members[member], graph.weights[member]
            if parallel:
                weakest += weight * solver.weakest[part]
                strongest += weight * solver.strongest[part]
            else:
                weakest = min(weakest, solver.weakest[part])
                strongest = max(strongest, solver.strongest[part])
        solver.weakest[node], solver.strongest[node] = weakest, strongest


@inlined
def prepare_branches(circuit: Circuit, layout: Layout, prepared: Prepared, part: int, parts: int) -> None:
    """Prepare one of several equal parts of the branches."""
    graph, first = circuit.graph, int(prepared.first_branch)
    count = int(prepared.first_substring) - first
    for number in range(count * part // parts, count * (part + 1) // parts):
        if circuit.solver.stop[0]:
            return
        kind = layout.kinds[graph.kind[graph.members[graph.first[first + number]]]]
        prepare_branch(circuit, first + number, number, kind[IN_SERIES] / max(kind[DIODES], 1))


@inlined
def prepare_strings(circuit: Circuit, prepared: Prepared) -> float:
    """Tabulate the strings, and return the array's Voc."""
    graph, solver, knots = circuit.graph, circuit.solver, 0
    for substring in range(int(prepared.first_substring), int(prepared.first_string)):
        bypass = 0.0
        for member in range(graph.first[substring], graph.first[substring + 1]):
            bypass += graph.weights[member] * solver.bypass_current[graph.members[member]]
        solver.bypass_current[substring] = bypass  # Threads that share the case all write the same value.
    for string in range(int(prepared.first_string), int(prepared.array)):
        if not solver.stop[0]:
            knots = strings.tabulate(circuit, string, knots)
    return NAN if solver.stop[0] else open_circuit_voltage(circuit, int(prepared.array))
