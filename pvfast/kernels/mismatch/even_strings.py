"""Many strings of different, uniformly lit modules, with one string in each lane and one voltage at a time.

A uniformly lit module is a single diode whose reverse voltage is limited by its bypass diodes, so it needs no
graph. Each *group* of 16 strings has a vector of modules for each position. A *point* is a voltage and each
string's current there. A *kink* is where a bypass diode starts to conduct.
"""

from typing import NamedTuple

from numba import float64, int64

from pvfast.kernels.laws.module import usable_irradiance
from pvfast.kernels.mismatch.branches import descend
from pvfast.kernels.mismatch.cells import with_finite_shunt
from pvfast.kernels.mismatch.records import DIODES, IN_SERIES
from pvfast.kernels.mismatch.strings import hermite
from pvfast.kernels.module_rows import PER_AREA, ROW_SIZE, five_of
from pvfast.kernels.solvers import closed_form
from pvfast.kernels.solvers.diode import DIODE_SIZE, Diode, at_current, single_diode
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.simd.aliases import Context, Floats, Integers, Memory, Reals
from pvfast.simd.blocks import BLOCK, STAGE_ROW, Operands, stage
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import EPS, INF, NAN, clip
from pvfast.simd.lanes import (
    LANES,
    Real,
    any_lane,
    at_least,
    at_most,
    greatest,
    load,
    spread,
    store,
    total,
    where,
)
from pvfast.simd.memory import address_of, load_vectors, pointer, scratch, store_vectors

# A module's row is followed by its counts of cells and diodes, and then by these. If the cells do not divide
# evenly, there are LARGER substrings with LARGER_SHARE of the cells each, and the others have SMALLER_SHARE.
LARGER_SHARE, LARGER, SMALLER_SHARE, FIELDS = range(ROW_SIZE + 2, ROW_SIZE + 6)
_STAGE_SPACE = 2 * STAGE_ROW


class Strings(NamedTuple):
    """The array, as flat arrays of vectors; and the working memory for one case."""

    rows: Memory  # ``FIELDS`` for each group and position. An absent module has no cells.
    slots: Integers  # The lane of each position of the placement.
    cables: Floats  # For each group. An absent string has NaN.
    conditions: Floats  # G and T, for each group and position.
    diodes: Memory  # Likewise.
    ends: Memory  # For each group: the strings' own Voc and resistance there, and a current beyond them.
    points: Memory  # For each point and group: current, conductance, and the count of kinks passed.
    stop: Memory  # Set by another thread on Ctrl-C. Every result is then NaN.


class Case(NamedTuple):
    """One case, being solved."""

    strings: Strings
    groups: int
    length: int
    bypass_voltage: float
    blocking_voltage: float  # NaN for none.
    tolerance: float


@outlined
def _string_voltage(case: Case, group: int, current: Real) -> tuple[Real, Real, Real]:
    rows, cable, floor = case.strings.rows, load(case.strings.cables, group * LANES), -case.bypass_voltage
    voltage, resistance, kinks = -cable * current - at_least(0.0, case.blocking_voltage), cable, spread(0.0)
    for module in range(group * case.length, (group + 1) * case.length):
        diode, at = (
            Diode(*load_vectors(case.strings.diodes, module * DIODE_SIZE * LANES, DIODE_SIZE, cable)),
            module * FIELDS * LANES,
        )
        vd, _, conductance = closed_form.solve(diode, None, at_current(diode, current), 0.0)[:3]
        present, diodes = (
            load(rows, at + (ROW_SIZE + IN_SERIES) * LANES) > 0.0,
            load(rows, at + (ROW_SIZE + DIODES) * LANES),
        )
        v, r = (
            where(present, vd - current * diode.R_s, 0.0),
            where(present, diode.R_s + 1.0 / conductance, 0.0),
        )
        larger, smaller = load(rows, at + LARGER_SHARE * LANES), load(rows, at + SMALLER_SHARE * LANES)
        if any_lane(v * larger < floor):
            count = load(rows, at + LARGER * LANES)
            first, second = (
                where(v * larger < floor, count, 0.0),
                where(v * smaller < floor, diodes - count, 0.0),
            )
            share = where(first + second == diodes, where(diodes > 0.0, 0.0, 1.0), 1.0 - first * larger)
            v, r = v * share + floor * (first + second), r * share
            kinks += at_most(first, 1.0) + at_most(second, 1.0)
        voltage, resistance = voltage + v, resistance + r
    return voltage, resistance, kinks


@inlined
def set_conditions(strings: Strings, size: int, conditions: Operands, case: int) -> bool:
    """Put one case's conditions in their lanes, and tell whether it is night for all."""
    sources, space, night = scratch(2, int64), address_of(scratch(_STAGE_SPACE, float64)), True
    for at in range(0, size, BLOCK):
        count = min(BLOCK, size - at)
        stage(conditions.constants, conditions.layout, case * size + at, count, at == 0, space, sources)
        irradiance, temperature = pointer(sources[0], float64), pointer(sources[1], float64)
        for k in range(count):
            slot = strings.slots[at + k]
            if slot >= 0:
                strings.conditions[slot], strings.conditions[slot + LANES] = irradiance[k], temperature[k]
                night &= (irradiance[k] == 0.0) & (abs(temperature[k]) < 200.0)
    return night


@inlined
def set_modules(strings: Strings, groups: int, length: int) -> tuple[float, float, float]:
    """Compute each module's diode. Return the ideal power, the incident power, and a cell's least nNsVth."""
    power, incident, nNsVth = spread(0.0), spread(0.0), spread(INF)
    for group in range(groups):
        top = spread(0.0)
        for module in range(group * length, (group + 1) * length):
            row = load_vectors(strings.rows, module * FIELDS * LANES, FIELDS, top)
            irradiance, temperature = load_vectors(strings.conditions, module * 2 * LANES, 2, top)
            diode = single_diode(*with_finite_shunt(*five_of(row, irradiance, temperature)))
            (current, voltage), present = by_halley(diode, None), row[ROW_SIZE + IN_SERIES] > 0.0
            store_vectors(strings.diodes, module * DIODE_SIZE * LANES, diode[:])
            power += where(present, current * voltage, 0.0)
            incident += where(present, usable_irradiance(irradiance) / row[PER_AREA], 0.0)
            nNsVth = at_most(nNsVth, where(present, diode.nNsVth / row[ROW_SIZE + IN_SERIES], INF))
            top = at_least(top, where(present, diode.photocurrent + diode.I_o, 0.0))
        store(strings.ends, (3 * group + 2) * LANES, top * (1.0 + 1e-6))
    return total(power), total(incident), -greatest(-nNsVth)


@inlined
def set_open_ends(case: Case) -> tuple[float, float, float]:
    """Find each string's own Voc. Return the least, the greatest, and an estimate of the array's."""
    low, high, weighted, weight = spread(INF), spread(-INF), spread(0.0), spread(0.0)
    for group in range(case.groups):
        voltage, resistance, _ = _string_voltage(case, group, spread(0.0))
        store_vectors(case.strings.ends, 3 * group * LANES, (voltage, resistance))
        real = voltage == voltage
        low, high = at_most(low, voltage), at_least(high, voltage)
        weighted, weight = (
            weighted + where(real, voltage / resistance, 0.0),
            weight + where(real, 1.0 / resistance, 0.0),
        )
    return -greatest(-low), greatest(high), total(weighted) / total(weight)


@inlined
def point_at(case: Case, point: int, group: int) -> Reals:
    """Return a group's currents, conductances and kinks at a point."""
    return load_vectors(case.strings.points, 3 * LANES * (point * case.groups + group), 3, spread(0.0))


@inlined
def _above_target(problem: Context, current: Real) -> Reals:
    case, group, target = problem
    voltage, resistance, kinks = _string_voltage(case, group, current)
    return voltage - target, resistance, 4.0 * EPS * (resistance * abs(current) + 8.0 * abs(target)), kinks


@outlined
def solve_point(case: Case, point: int, voltage: float, near: Reals, voltages: Memory) -> tuple[float, float]:
    """Solve every string at a voltage, and return the array's current and conductance.

    `near` names two solved points to interpolate a starting value from. If they are the same, its tangent is
    used. If they are -1, the tangent at each string's own Voc is used.
    """
    current = conductance = spread(0.0)
    for group in range(case.groups):
        if case.strings.stop[0]:
            return NAN, NAN
        own, steep, top = load_vectors(case.strings.ends, 3 * group * LANES, 3, current)
        shut = (voltage > own) & (case.blocking_voltage >= 0.0)
        target, start = where(shut, own, voltage), (own - voltage) / steep
        if near[0] >= 0:
            (i, g, _), (other, slope, _) = point_at(case, near[0], group), point_at(case, near[1], group)
            width, step = voltages[near[1]] - voltages[near[0]], voltage - voltages[near[0]]
            start = (
                at_least(at_most(hermite(step / width, i, other, -g * width, -slope * width), i), other)
                if width
                else i - g * step
            )
        low = where(target > own, -INF, -EPS * top)
        start = where(shut, 0.0, clip(start, low, top))
        i, resistance, kinks = descend(
            _above_target, (case, group, target), start, low, 2.0 * top, case.tolerance
        )
        off = shut | (own != own)
        i, g = where(off, 0.0, i), where(off, 0.0, 1.0 / resistance)
        store_vectors(
            case.strings.points, 3 * LANES * (point * case.groups + group), (i, g, where(off, -1.0, kinks))
        )
        current, conductance = current + i, conductance + g
    voltages[point] = voltage
    return total(current), total(conductance)
