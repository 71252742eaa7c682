"""The voltage of a branch of cells in series, at a given current.

Each function of a current returns a voltage and a resistance, -dV/dI.

A bypass diode limits a branch's current to little more than its weakest cells give. Over that range the
brighter ("strong") cells stay far from their knees, so the sum of their voltages is smooth, and one Chebyshev
series can replace them all. The series is used only if its last terms are at the level of rounding.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import float64, int64

from pvfast.kernels.mismatch.cells import forget_records, solve_in_series, solve_side_by_side
from pvfast.kernels.mismatch.records import CELL_FIELDS, SERIES_TERMS, Cell, Graph, Solver, cell_of
from pvfast.kernels.solvers.avalanche import Breakdown
from pvfast.simd.aliases import Context, Memory, Reals
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import EPS, INF, NAN
from pvfast.simd.lanes import LANES, Real, any_lane, at_most, lane, load, spread, store, total, where
from pvfast.simd.memory import address_of, load_vectors, pointer, scratch, store_vectors

LEAST_BYPASS_VOLTAGE = 1e-8  # With exactly 0 V, a string's Isc would not be unique.
TOLERANCE = 1e-4  # As a fraction of a cell's nNsVth.

_MAX_ITERATIONS = 300
_VMP_OVER_NNSVTH, _VOC_OVER_NNSVTH = 20.0, 30.0  # Rough values, for starting points only.
_GATHERED = (CELL_FIELDS + 1) * LANES

# The series spans -_BACKWARD to 1 times the bypass current. A strong cell gives _STRONG times that current.
_BACKWARD, _STRONG, _FEWEST_STRONG = 0.1, 1.15, 6
_ANGLES = np.pi * (np.arange(SERIES_TERMS) + 0.5) / SERIES_TERMS
_NODES = (np.cos(_ANGLES) + 1.0) * (0.5 + 0.5 * _BACKWARD) - _BACKWARD
_TRANSFORM = 2.0 / SERIES_TERMS * np.cos(np.outer(_ANGLES, np.arange(SERIES_TERMS)))


class Circuit(NamedTuple):
    """One case, being solved."""

    graph: Graph
    solver: Solver
    breakdown: Breakdown | None  # None if the cells are plain single diodes.
    bypass_voltage: float
    blocking_voltage: float  # NaN without blocking diodes.
    repeating: bool  # Whether states recur in several branches, so that a cache pays.
    tolerance: float  # V. The error after Newton's last step is about this squared, over a cell's nNsVth.


@inlined
def descend(
    function: Callable[..., Any], problem: Context, x: Real, low: Real, high: Real, tolerance: float
) -> Reals:
    """Find the root of a falling function, by Newton's method within a bracket that may be infinite.

    ``function(problem, x)`` returns its value, minus its slope, its rounding error, and anything else that
    the caller wants. Return the root, and the last slope and extra value.
    """
    passes = 0
    while True:
        value, slope, noise, product = function(problem, x)
        low, high = where(value > 0.0, x, low), where(value < 0.0, x, high)
        moving = (abs(value) > tolerance + noise) & (high - low > 8.0 * EPS * abs(x))
        target = x + value / slope
        inside = (target > low) & (target < high)
        passes += 1
        if passes == _MAX_ITERATIONS or not any_lane(moving):
            return where(moving, NAN, where(inside, target, x + 0.0 * value)), slope, product
        if passes % 12 == 0:  # An S-shaped function can make Newton's steps circle.
            inside = inside & (high - low == INF)
        x = where(moving, where(inside, target, 0.5 * (low + high)), x)


@inlined
def change_currents(circuit: Circuit) -> None:
    """Forget the cached voltages. Call this before asking for those at other currents."""
    circuit.solver.clock[0] += 1


@inlined
def cell_voltage(circuit: Circuit, state: int, current: Real) -> tuple[Real, Real]:
    """Solve a cell, unless one in the same state has been solved at these currents."""
    solver = circuit.solver
    if solver.stamps[state] != solver.clock[0]:
        solver.stamps[state] = solver.clock[0]
        member, weight = scratch(1, int64), scratch(1, float64)
        member[0], weight[0] = state, 1.0
        store_vectors(
            solver.cache,
            2 * LANES * state,
            solve_in_series(solver, member, weight, 1, circuit.breakdown, current),
        )
    return load(solver.cache, 2 * LANES * state), load(solver.cache, 2 * LANES * state + LANES)


@inlined
def _sum_cells(circuit: Circuit, first: int, last: int, current: Real) -> tuple[Real, Real]:
    graph = circuit.graph
    if not circuit.repeating:
        members, weights = (
            pointer(address_of(graph.members) + 8 * first, int64),
            pointer(address_of(graph.weights) + 8 * first, float64),
        )
        return solve_in_series(circuit.solver, members, weights, last - first, circuit.breakdown, current)
    voltage = resistance = spread(0.0)
    for member in range(first, last):
        v, r = cell_voltage(circuit, graph.members[member], current)
        voltage += graph.weights[member] * v
        resistance += graph.weights[member] * r
    return voltage, resistance


@inlined
def _sum_series(coefficients: Memory, at: int, x: Real) -> tuple[Real, Real]:
    """Sum the two series that start at `at`, by Clenshaw's recurrence."""
    v = v_before = r = r_before = spread(0.0)
    for k in range(at + SERIES_TERMS - 1, at, -1):
        v, v_before = 2.0 * x * v + (coefficients[k] - v_before), v
        r, r_before = 2.0 * x * r + (coefficients[k + SERIES_TERMS] - r_before), r
    return x * v + (0.5 * coefficients[at] - v_before), x * r + (
        0.5 * coefficients[at + SERIES_TERMS] - r_before
    )


@outlined
def branch_voltage(circuit: Circuit, branch: int, current: Real, limit: float) -> tuple[Real, Real]:
    """Add up a branch's cells. The result is not valid in lanes whose current is above `limit`."""
    solver, first, last = (circuit.solver, circuit.graph.first[branch], circuit.graph.first[branch + 1])
    strong = solver.first_strong[branch]
    x = current
    if strong < last:
        x = (at_most(current, limit) / solver.bypass_current[branch] + _BACKWARD) * (
            2.0 / (1.0 + _BACKWARD)
        ) - 1.0
        strong = last if any_lane(abs(x) > 1.0 + 1e-9) else strong
    voltage, resistance = _sum_cells(circuit, first, strong, current)
    if strong < last:
        v, r = _sum_series(solver.coefficients, 2 * SERIES_TERMS * solver.series_number[branch], x)
        voltage, resistance = voltage + v, resistance + r
    return voltage, resistance


@inlined
def _above_bypass(problem: Context, current: float) -> Reals:
    """Solve a branch at one current, with its cells across the lanes."""
    circuit, branch = problem
    graph, g = circuit.graph, scratch(_GATHERED, float64)
    voltage, resistance, last = circuit.bypass_voltage, 0.0, graph.first[branch + 1]
    for first in range(graph.first[branch], last, LANES):
        for k in range(LANES):
            member = min(first + k, last - 1)
            for field in range(CELL_FIELDS):
                g[field * LANES + k] = circuit.solver.cells[CELL_FIELDS * graph.members[member] + field]
            g[CELL_FIELDS * LANES + k] = graph.weights[member] if first + k < last else 0.0
        cell = Cell(*load_vectors(g, 0, CELL_FIELDS, spread(0.0)))
        v, r = solve_side_by_side(cell, circuit.breakdown, spread(current))
        voltage += total(v * load(g, CELL_FIELDS * LANES))
        resistance += total(r * load(g, CELL_FIELDS * LANES))
    return voltage, resistance, 4.0 * EPS * resistance * current, 0.0


@inlined
def _fit_series(circuit: Circuit, branch: int, strong: int, number: int) -> bool:
    """Fit series `number` to the members from `strong` on, and tell whether it has converged."""
    coefficients, at = circuit.solver.coefficients, 2 * SERIES_TERMS * number
    for k in range(0, 2 * SERIES_TERMS, LANES):
        store(coefficients, at + k, 0.0)
    for node in range(0, SERIES_TERMS, LANES):
        change_currents(circuit)
        current = circuit.solver.bypass_current[branch] * load(_NODES, node)
        voltage, resistance = _sum_cells(circuit, strong, circuit.graph.first[branch + 1], current)
        for k in range(0, SERIES_TERMS, LANES):
            v, r = load(coefficients, at + k), load(coefficients, at + SERIES_TERMS + k)
            for j in range(LANES):
                terms = load(_TRANSFORM[node + j], k)
                v, r = v + lane(voltage, j) * terms, r + lane(resistance, j) * terms
            store(coefficients, at + k, v)
            store(coefficients, at + SERIES_TERMS + k, r)
    end = at + SERIES_TERMS
    return abs(coefficients[end - 1]) + abs(coefficients[end - 2]) < 1e-13 * abs(coefficients[at])


@outlined
def prepare_branch(circuit: Circuit, branch: int, number: int, usual: float) -> None:
    """Find the current at which a branch is bypassed, and fit series `number` to its strong cells.

    `usual` is the number of cells for which each state's own bypass current was computed.
    """
    graph, solver = circuit.graph, circuit.solver
    forget_records(solver)
    strong = last = graph.first[branch + 1]
    limit = solver.bypass_current[graph.members[last - 1]]  # Infinite without a diode.
    if limit < INF and (last - graph.first[branch] > 1 or graph.weights[last - 1] != usual):
        start = INF  # Start where the weakest cell's shunt drops the voltage of all the other cells.
        for member in range(graph.first[branch], last):
            cell = cell_of(solver.cells, graph.members[member])
            through_shunt = _VMP_OVER_NNSVTH * usual * cell.shunt_conductance * cell.nNsVth
            start = min(start, cell.photocurrent + cell.I_o + through_shunt)
        limit = descend(_above_bypass, (circuit, branch), start, 0.0, INF, 0.01 * circuit.tolerance)[0]
    for member in range(last - 1, graph.first[branch] - 1, -1):
        cell = cell_of(solver.cells, graph.members[member])
        knee = cell.photocurrent - _VOC_OVER_NNSVTH * cell.shunt_conductance * cell.nNsVth  # IL - Voc/Rsh
        if knee > _STRONG * limit:
            strong -= 1
            graph.members[member], graph.members[strong] = (graph.members[strong], graph.members[member])
            graph.weights[member], graph.weights[strong] = (graph.weights[strong], graph.weights[member])
    solver.bypass_current[branch], solver.series_number[branch] = limit, number
    worthwhile = last - strong >= _FEWEST_STRONG and _fit_series(circuit, branch, strong, number)
    solver.first_strong[branch] = strong if worthwhile else last
