"""Single diodes with reverse breakdown, at a given current: the inner loop of a shaded array.

The closed form without breakdown is a good start, except near the breakdown voltage. There the start comes
from w + e ≈ f·w^-m, where w = 1 - Vd/Vbr and e is the relative excess of the current over what the shunt
alone carries at Vbr. Halley's method, which converges well near a pole, does the rest.

A string's search asks for the same diode at ever closer currents. So each diode has a *record* of its last
evaluation, and one step from there is often small enough to be the last.
"""

from typing import NamedTuple

from numba import float64, int64

from pvfast.kernels.numerics.roots import halley_step
from pvfast.kernels.solvers import closed_form
from pvfast.kernels.solvers.diode import (
    NO_EXTRAS,
    Diode,
    Extras,
    Junction,
    at_current,
    junction,
    log_margin,
    with_avalanche,
)
from pvfast.simd.aliases import Compiled, Context, Memory
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import NAN, exp, rough_log
from pvfast.simd.lanes import LANES, Real, any_lane, at_least, load, store, where
from pvfast.simd.memory import load_vectors, pointer, scratch, store_vectors

# A record is a row of vectors: a `Junction`, the Vd at which that was evaluated, and then the two results.
_JUNCTION_SIZE = len(Junction._fields)
_REACH = LANES * Junction._fields.index("reach")
_EVALUATED_AT, _VOLTAGE, _CONDUCTANCE, RECORD_SIZE = (LANES * (_JUNCTION_SIZE + k) for k in range(4))
_MARGIN = _CONDUCTANCE  # Until a diode has its results.
MOST_DIODES = 32  # In one call.

_MAX_ITERATIONS = 8
_LAST_STEP = 1e-3  # Halley's method converges cubically: the error is then about this cubed, over 12.
_NEAR = 0.2  # After a first step of this size, the next is the last. A larger one is worse than a new start.


class Breakdown(NamedTuple):
    """Bishop's reverse breakdown term for one cell."""

    factor: float
    voltage: float
    exponent: float
    knee: float  # factor^(1/(exponent + 1)), for starting values.


@inlined
def clear(record: int) -> None:
    """Mark the record at an address as having no evaluation."""
    store(pointer(record, float64), _REACH, NAN)


@inlined
def solution(record: int) -> tuple[Real, Real]:
    """Return Vd, or NaN if this way failed, and the conductance."""
    return load(pointer(record, float64), _VOLTAGE), load(pointer(record, float64), _CONDUCTANCE)


@inlined
def _start(diode: Diode, term: Breakdown, current: Real) -> Real:
    shunted = Diode(*(diode[:3] + (diode.shunt_conductance * (1.0 + term.factor),) + diode[4:]))
    vd = diode.nNsVth * closed_form.rough_root(shunted, at_current(diode, current))
    excess = vd * (1.0 / term.voltage) - 1.0
    if any_lane(excess > -term.knee):
        gap = exp(rough_log(term.factor / (at_least(excess, 0.0) + term.knee)) * (1.0 / term.exponent))
        vd = where(excess > -term.knee, term.voltage * (1.0 - gap), vd)
    return vd


@inlined
def _evaluate(diode: Diode, term: Breakdown, record: Memory) -> None:
    extras = Extras(*(NO_EXTRAS[:5] + (term.factor * diode.shunt_conductance, term.voltage, term.exponent)))
    vd, margin = load(record, _VOLTAGE), load(record, _MARGIN)
    store_vectors(record, 0, with_avalanche(junction(diode, None, vd), extras, vd, margin)[:] + (vd,))


@inlined
def _step(diode: Diode, term: Breakdown, current: Real, record: Memory) -> tuple[bool, bool]:
    """Step from the last evaluation.

    Tell whether that is too far to be the last, and too far to go on from.
    """
    at, vd = Junction(*load_vectors(record, 0, _JUNCTION_SIZE, current)), load(record, _EVALUATED_AT)
    step = halley_step(at.loss - (diode.photocurrent - current), at.conductance, at.second)
    store(record, _VOLTAGE, at_least(vd + step, 0.25 * vd + 0.75 * term.voltage))
    store(record, _CONDUCTANCE, at.conductance + step * (at.second + 0.5 * step * at.third))
    return any_lane(~(abs(step) <= _LAST_STEP * at.reach)), any_lane(~(abs(step) <= _NEAR * at.reach))


@inlined
def solve(
    diode_at: Compiled, diodes: Context, records: Memory, count: int, term: Breakdown, current: Real
) -> None:
    """Solve ``diode_at(diodes, k)`` for each k, and write the `solution` to the record at ``records[k]``.

    Each stage loops over the diodes that need it. The processor can then work on several at once, which a
    branch for each diode would prevent.
    """
    moving, far = scratch(MOST_DIODES, int64), scratch(MOST_DIODES, int64)
    for k in range(count):
        moving[k] = k
    for passes in range(_MAX_ITERATIONS + 1):
        listed, count, restarts = count, 0, 0
        for j in range(listed):
            k = moving[count] = far[restarts] = moving[j]
            is_moving, is_far = _step(diode_at(diodes, k), term, current, pointer(records[k], float64))
            count, restarts = count + is_moving, restarts + is_far
        if not count:
            return
        for j in range(0 if passes else restarts):
            start = _start(diode_at(diodes, far[j]), term, current)
            store(pointer(records[far[j]], float64), _VOLTAGE, start)
        for j in range(count):
            record = pointer(records[moving[j]], float64)
            store(record, _MARGIN, log_margin(term.voltage, load(record, _VOLTAGE)))
        for j in range(count):
            _evaluate(diode_at(diodes, moving[j]), term, pointer(records[moving[j]], float64))
    for j in range(count):
        store(pointer(records[moving[j]], float64), _VOLTAGE, NAN)
