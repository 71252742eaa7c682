"""Many modules under many conditions. The law and the solver run in one pass, with nothing stored between.

The kernels take a table with a row for each module: the fields of a `Module`, then those in ``FURTHER``.
"""

import functools

from numba import float64

from pvfast.kernels.laws.module import MODULE_SIZE, Module, five_at
from pvfast.kernels.laws.registry import LAWS
from pvfast.kernels.solvers import closed_form, newton
from pvfast.kernels.solvers.diode import Diode, Extras, single_diode, with_extras
from pvfast.kernels.solvers.limits import Limits, limited
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.kernels.solvers.operating_points import curve_point, key_points
from pvfast.simd.aliases import Compiled, Floats, Memory, Reals
from pvfast.simd.blocks import Elementwise, elementwise
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import INF, NAN
from pvfast.simd.lanes import LANES, Real, any_lane, at_least, greatest, lane, like, where
from pvfast.simd.memory import blend, pointer, read_row

# `temperature_rise` is how far the cells are above the given temperature, in K per W/m².
FURTHER = ("temperature_rise", "per_area", "d2mutau", "NsVbi")
ROW_SIZE = MODULE_SIZE + len(FURTHER)
TEMPERATURE_RISE, PER_AREA, D2MUTAU, BUILT_IN = range(MODULE_SIZE, ROW_SIZE)


@outlined
def _write_rows(table: Floats, sources: Memory, targets: Memory, count: int) -> None:
    for k in range(count):
        row = table[int(pointer(sources[0], float64)[k])]
        for field in range(ROW_SIZE):
            row[field] = pointer(targets[field], float64)[k]


@functools.cache
def preparation(law: str) -> Elementwise:
    """Return the kernel that fills a table, from (row, area, d2mutau, NsVbi) and a law's parameters."""
    make = LAWS[law].formula

    def formula(table: Floats, values: Reals) -> Reals:
        area, d2mutau, NsVbi = values[1:4]
        return make(None, None, *values[4:])[:] + (0.0, where(area > 0.0, 1.0 / area, NAN), d2mutau, NsVbi)

    inputs = 4 + len(LAWS[law].parameters)
    kernel = elementwise(inlined(formula), inputs, ROW_SIZE, f"prepare_{law}", LANES, after=_write_rows)
    return kernel._replace(outputs=1)  # The fields go to the table, so no room is needed for the others.


@inlined
def rows_of(table: Floats, rows: Real) -> Reals:
    """Read the table's row for each lane. A vector nearly always spans only one or two modules."""
    first, last = lane(rows, 0), greatest(rows)
    values = blend(rows == first, read_row(table, int(first), ROW_SIZE), read_row(table, int(last), ROW_SIZE))
    left = (rows != first) & (rows != last)
    while any_lane(left):
        row = greatest(where(left, rows, -INF))
        values, left = blend(rows == row, read_row(table, int(row), ROW_SIZE), values), left & (rows != row)
    return values


@inlined
def five_of(row: Reals, irradiance: Real, temperature: Real) -> Reals:
    """Return the five parameters of a table's row."""
    temp_cell = temperature + row[TEMPERATURE_RISE] * at_least(irradiance, 0.0)
    return five_at(Module(*row[:MODULE_SIZE]), irradiance, temp_cell)


@inlined
def _crystalline(row: Reals, irradiance: Real, temperature: Real) -> tuple[Diode, None]:
    return single_diode(*five_of(row, irradiance, temperature)), None


@inlined
def _thin_film(row: Reals, irradiance: Real, temperature: Real) -> tuple[Diode, Extras]:
    diode = single_diode(*five_of(row, irradiance, temperature))
    off = like(irradiance, 0.0)
    return with_extras(diode, off, off, row[D2MUTAU] + off, row[BUILT_IN] + off, off, off, off)


# Keyed by whether the rows have a recombination term.
MODELS: dict[bool, tuple[Compiled, Compiled]] = {
    False: (_crystalline, closed_form.solve),
    True: (_thin_film, newton.solve),
}


@functools.cache
def performance(recombination: bool) -> Elementwise:
    """Return the kernel from (row, G, T) to the key points, fill factor and efficiency."""
    device, solve = MODELS[recombination]

    def formula(table: Floats, values: Reals) -> Reals:
        rows, irradiance, temperature = values
        row = rows_of(table, rows)
        diode, extras = device(row, irradiance, temperature)
        i_sc, v_oc, i_mp, v_mp, p_mp = key_points(solve, by_halley, diode, extras)
        dark = p_mp == 0.0
        fill_factor = where(dark, 0.0, p_mp / (i_sc * v_oc))
        efficiency = where(dark, 0.0, p_mp / irradiance) * row[PER_AREA]
        return i_sc, v_oc, i_mp, v_mp, p_mp, fill_factor, efficiency

    return elementwise(inlined(formula), 3, 7, f"performance{device.__name__}")


@functools.cache
def power(recombination: bool) -> Elementwise:
    """Return the kernel from (row, G, T) to Pmp alone."""
    device = MODELS[recombination][0]

    def formula(table: Floats, values: Reals) -> Reals:
        current, voltage = by_halley(*device(rows_of(table, values[0]), values[1], values[2]))
        return (current * voltage,)

    return elementwise(inlined(formula), 3, 1, f"power{device.__name__}")


@functools.cache
def curves(recombination: bool) -> Elementwise:
    """Return the kernel from (row, G, T, Voc, fraction of Voc) to V and I."""
    device, solve = MODELS[recombination]

    def formula(table: Floats, values: Reals) -> Reals:
        diode, extras = device(rows_of(table, values[0]), values[1], values[2])
        return curve_point(solve, diode, extras, values[3], values[4])

    return elementwise(inlined(formula), 5, 2, f"curves{device.__name__}")


@inlined
def parameters(table: Floats, values: Reals) -> Reals:
    """Map (row, G, T) to the five parameters."""
    return five_of(rows_of(table, values[0]), values[1], values[2])


PARAMETERS = elementwise(parameters, 3, 5)


@functools.cache
def allowed(recombination: bool) -> Elementwise:
    """Return the kernel from (row, G, T, Imp, Vmp) and the four limits to the allowed Imp, Vmp and Pmp."""
    device, solve = MODELS[recombination]

    def formula(table: Floats, values: Reals) -> Reals:
        diode, extras = device(rows_of(table, values[0]), values[1], values[2])
        return limited(solve, diode, extras, Limits(*values[5:]), values[3], values[4])

    return elementwise(inlined(formula), 9, 3, f"allowed{device.__name__}")
