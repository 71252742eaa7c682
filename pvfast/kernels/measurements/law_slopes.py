"""A law's five parameters at 16 conditions, and their derivatives in its unknowns, by dual numbers.

The law's own formula runs once, with a lane for each unknown, and gives the slopes of its `Module`.
`five_at` then runs once for each unknown, with a lane for each condition.
"""

from collections.abc import Callable

from numba import float64

from pvfast.kernels.laws.module import MODULE_SIZE, Module, five_at
from pvfast.kernels.laws.registry import FITTED_LAWS, LAWS
from pvfast.kernels.numerics.linear import WIDTH
from pvfast.kernels.solvers.diode import Diode, single_diode
from pvfast.simd.aliases import Memory
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.duals import dual, slope_of, value_of
from pvfast.simd.elementary import exp
from pvfast.simd.lanes import LANES, Real, lane_numbers, store, where
from pvfast.simd.memory import load_vectors, scratch, store_vectors

MOST_UNKNOWNS = WIDTH - 1
MODULE_SPACE = 2 * LANES * MODULE_SIZE
COLUMN = 6 * LANES  # The derivatives of IL, ln I0, Rs, 1/Rsh, 1/a and the residual, in one direction.
_UNKNOWNS_SPACE = 2 * LANES * MOST_UNKNOWNS


def _chain(number: int) -> Callable[..., None]:
    """Return a function that evaluates law `number` or any later one, so that one kernel serves all laws."""
    formula, _, from_unknowns = LAWS[FITTED_LAWS[number]]
    further = _chain(number + 1) if number + 1 < len(FITTED_LAWS) else _no_law

    def prepare(law: int, x: Memory, cells: float, module: Memory) -> None:
        if law == number:
            store_vectors(module, 0, formula(None, None, *from_unknowns(x, cells, exp)))
        else:
            further(law, x, cells, module)

    prepare.__qualname__ = f"prepare_{number}"
    return inlined(prepare)


@inlined
def _no_law(law: int, x: Memory, cells: float, module: Memory) -> None:
    pass


_prepare = _chain(0)


@inlined
def differentiate(law: int, x: Memory, size: int, cells: float, module: Memory) -> None:
    """Write the fields of the `Module` that has these unknowns, with their derivatives in each."""
    seeds = scratch(_UNKNOWNS_SPACE, float64)
    for k in range(MOST_UNKNOWNS):
        store_vectors(
            seeds, 2 * LANES * k, (dual(x[min(k, size - 1)], where(lane_numbers() == k, 1.0, 0.0)),)
        )
    _prepare(law, load_vectors(seeds, 0, MOST_UNKNOWNS, dual(0.0, 0.0)), cells, module)


@outlined
def slopes_at(
    module: Memory,
    irradiance: Real,
    temp_cell: Real,
    directions: Memory,
    count: int,
    size: int,
    columns: Memory,
) -> Diode:
    """Return the diode, and write the derivatives of its parameters in each of `count` ≥ 1 directions.

    Directions below `size` are the unknowns. The next two are ln G and T.
    """
    fields, zero = scratch(MODULE_SPACE, float64), 0.0 * lane_numbers()
    diode = Diode(zero, zero, zero, zero, zero, zero)
    for place in range(count):
        k = directions[place]
        for at in range(0, MODULE_SPACE, 2 * LANES):
            store(fields, at, module[at])
            store(fields, at + LANES, module[at + LANES + k])
        photocurrent, I_o, R_s, R_sh, nNsVth = five_at(
            Module(*load_vectors(fields, 0, MODULE_SIZE, dual(0.0, 0.0))),
            dual(irradiance, irradiance if k == size else zero),
            dual(temp_cell, 1.0 if k == size + 1 else 0.0),
        )
        diode = single_diode(
            value_of(photocurrent), value_of(I_o), value_of(R_s), value_of(R_sh), value_of(nNsVth)
        )
        column = (
            slope_of(photocurrent), slope_of(I_o) / diode.I_o, slope_of(R_s),
            -slope_of(R_sh) * diode.shunt_conductance * diode.shunt_conductance,
            -slope_of(nNsVth) * diode.inverse_nNsVth * diode.inverse_nNsVth, zero,
        )  # fmt: skip
        store_vectors(columns, COLUMN * place, column)
    return diode
