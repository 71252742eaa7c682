"""The voltage of cells at a given current, and their resistance, -dV/dI."""

from numba import float64, int64

from pvfast.kernels.mismatch.records import MOST_RECORDS, Cell, Solver, cell_of
from pvfast.kernels.solvers import avalanche, closed_form, newton
from pvfast.kernels.solvers.avalanche import MOST_DIODES, RECORD_SIZE, Breakdown
from pvfast.kernels.solvers.diode import DIODE_SIZE, Diode, Extras, at_current
from pvfast.simd.aliases import Context, Memory, Reals
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import INF
from pvfast.simd.lanes import Real, any_lane, at_most, spread
from pvfast.simd.memory import address_of, scratch

# As a fraction of (IL + I0)/nNsVth. Like a circuit simulator's GMIN, it keeps a cell with no shunt at a
# finite voltage when more than its current is forced through it.
_MIN_SHUNT_CONDUCTANCE = 1e-11


@inlined
def with_finite_shunt(photocurrent: Real, I_o: Real, R_s: Real, R_sh: Real, nNsVth: Real) -> Reals:
    """Return the five parameters, with an infinite Rsh replaced by a very large one."""
    largest = nNsVth / (_MIN_SHUNT_CONDUCTANCE * (photocurrent + I_o))
    return photocurrent, I_o, R_s, at_most(R_sh, largest), nNsVth


@outlined
def _with_any_terms(cell: Cell, breakdown: Breakdown, current: Real) -> tuple[Real, Real]:
    diode, (factor, voltage, exponent, _) = Diode(*cell[:DIODE_SIZE]), breakdown
    conductance = factor * diode.shunt_conductance
    extras = Extras(0.0, INF, 0.0, cell.recombination, cell.built_in, conductance, voltage, exponent)
    solution = newton.solve(diode, extras, at_current(diode, current), 0.0)
    return solution.diode_voltage, solution.conductance


@inlined
def _solution(cell: Cell, breakdown: Breakdown | None, current: Real, record: int) -> tuple[Real, Real]:
    """Solve a cell. If it has breakdown, `avalanche` must have tried first, and written to this record."""
    diode = Diode(*cell[:DIODE_SIZE])
    if breakdown is None:
        vd, _, conductance = closed_form.solve(diode, None, at_current(diode, current), 0.0)[:3]
    else:
        vd, conductance = avalanche.solution(record)
        if breakdown.factor == 0.0 or any_lane((vd != vd) | (cell.recombination > 0.0)):
            vd, conductance = _with_any_terms(cell, breakdown, current)
    return vd - current * diode.R_s, diode.R_s + 1.0 / conductance


@inlined
def forget_records(solver: Solver) -> None:
    """Drop the cells' last evaluations, so that no bit of what follows depends on what was solved before."""
    solver.recorded[0] = 0


@inlined
def _record_of(solver: Solver, state: int) -> int:
    """Return the address of a state's record, which is a new one if it has none."""
    place = solver.record_place[state]
    known = 0 < place <= solver.recorded[0] and solver.recorded[place] == state
    if not known:
        place = solver.recorded[0] = solver.recorded[0] + 1
        solver.record_place[state], solver.recorded[place] = place, state
    record = address_of(solver.records) + 8 * RECORD_SIZE * (place - 1)
    if not known:
        avalanche.clear(record)
    return record


@inlined
def _listed_diode(listed: Context, k: int) -> Diode:
    cells, members, first = listed
    return Diode(*cell_of(cells, members[first + k])[:DIODE_SIZE])


@outlined
def solve_in_series(
    solver: Solver, members: Memory, weights: Memory, count: int, breakdown: Breakdown | None, current: Real
) -> tuple[Real, Real]:
    """Add up some states' voltages and resistances, each times its weight."""
    voltage = resistance = spread(0.0)
    records = scratch(MOST_DIODES, int64)
    for k in range(count):
        if breakdown is not None:
            if k % MOST_DIODES == 0:
                some = min(MOST_DIODES, count - k)
                if solver.recorded[0] + some > MOST_RECORDS:
                    forget_records(solver)
                for j in range(some):
                    records[j] = _record_of(solver, members[k + j])
                if breakdown.factor > 0.0:
                    listed = solver.cells, members, k
                    avalanche.solve(_listed_diode, listed, records, some, breakdown, current)
        v, r = _solution(cell_of(solver.cells, members[k]), breakdown, current, records[k % MOST_DIODES])
        voltage, resistance = voltage + weights[k] * v, resistance + weights[k] * r
    return voltage, resistance


@inlined
def _only_diode(cell: Cell, k: int) -> Diode:
    return Diode(*cell[:DIODE_SIZE])


@inlined
def solve_side_by_side(cell: Cell, breakdown: Breakdown | None, current: Real) -> tuple[Real, Real]:
    """Solve a different cell in each lane."""
    records = scratch(1, int64)
    records[0] = address_of(scratch(RECORD_SIZE, float64))
    if breakdown is not None:
        avalanche.clear(records[0])
        avalanche.solve(_only_diode, cell, records, int(breakdown.factor > 0.0), breakdown, current)
    return _solution(cell, breakdown, current, records[0])
