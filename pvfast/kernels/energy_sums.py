"""Each module's power, summed over many conditions. All arrays of conditions are padded to whole vectors."""

import functools

from numba import float64

from pvfast.kernels.module_rows import MODELS, ROW_SIZE
from pvfast.kernels.solvers.limits import Limits, limited
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.simd.aliases import Compiled, Floats, Integers, Reals
from pvfast.simd.compiler import inlined, kernel
from pvfast.simd.lanes import LANES, Real, load, spread, store, total, where
from pvfast.simd.memory import read_row, scratch

IRRADIANCE, TEMPERATURE, WEIGHT = range(3)  # Rows of the nodes. The weights of the error estimates follow.
CHECKS = 4
MOST_DEGREES = 20
_TERMS_SPACE, _SUMS_SPACE = MOST_DEGREES * LANES, MOST_DEGREES**2 * LANES


@kernel
def chebyshev_moments(rows: Floats, out: Floats) -> None:
    """Fill ``out[t, g]`` with the sum of w·T_g(x)·T_t(y), over three rows of x, y and w."""
    (heights, widths), terms, sums = out.shape, scratch(_TERMS_SPACE, float64), scratch(_SUMS_SPACE, float64)
    for k in range(heights * widths):
        store(sums, k * LANES, 0.0)
    for at in range(0, rows.shape[1], LANES):
        x, y, weight = load(rows[0], at), load(rows[1], at), load(rows[2], at)
        term, before = spread(1.0), x
        for g in range(widths):
            store(terms, g * LANES, term)
            term, before = 2.0 * x * term - before, term
        term, before = weight, weight * y
        for first in range(0, heights * widths * LANES, widths * LANES):
            for g in range(0, widths * LANES, LANES):
                store(sums, first + g, load(sums, first + g) + term * load(terms, g))
            term, before = 2.0 * y * term - before, term
    for k in range(heights * widths):
        out[k // widths, k % widths] = total(load(sums, k * LANES))


@functools.cache
def weighted(recombination: bool) -> Compiled:
    """Return the kernel for the weighted sum of Pmp, and for an estimate of that sum's error."""
    device = MODELS[recombination][0]

    def run(table: Floats, nodes: Floats, edges: Integers, out: Floats, start: int, stop: int) -> None:
        for module in range(start, stop):
            row, watt_hours, error = read_row(table, module, ROW_SIZE), spread(0.0), 0.0
            for panel in range(len(edges) - 1):
                a = b = c = d = spread(0.0)
                for at in range(edges[panel], edges[panel + 1], LANES):
                    current, voltage = by_halley(
                        *device(row, load(nodes[IRRADIANCE], at), load(nodes[TEMPERATURE], at))
                    )
                    power = current * voltage
                    watt_hours += power * load(nodes[WEIGHT], at)
                    a, b = a + power * load(nodes[WEIGHT + 1], at), b + power * load(nodes[WEIGHT + 2], at)
                    c, d = c + power * load(nodes[WEIGHT + 3], at), d + power * load(nodes[WEIGHT + 4], at)
                error += abs(total(a)) + abs(total(b)) + abs(total(c)) + abs(total(d))
            out[module, 0], out[module, 1] = total(watt_hours), error

    run.__qualname__ = f"weighted{device.__name__}"
    return kernel(run)


@inlined
def _limit(values: Floats, module: int, at: int) -> Real:
    """Read a limit, which may be the same for all modules, or for all times, or both."""
    return load(values[min(module, len(values) - 1)], min(at, values.shape[1] - LANES))


@functools.cache
def allowed(recombination: bool) -> Compiled:
    """Return the kernel for the weighted sums of the power under limits, and of the power lost to them."""
    device, solve = MODELS[recombination]

    def run(table: Floats, nodes: Floats, limits: Reals, out: Floats, start: int, stop: int) -> None:
        for module in range(start, stop):
            row, kept, lost = read_row(table, module, ROW_SIZE), spread(0.0), spread(0.0)
            for at in range(0, nodes.shape[1], LANES):
                diode, extras = device(row, load(nodes[IRRADIANCE], at), load(nodes[TEMPERATURE], at))
                current, voltage = by_halley(diode, extras)
                here = Limits(
                    _limit(limits[0], module, at),
                    _limit(limits[1], module, at),
                    _limit(limits[2], module, at),
                    _limit(limits[3], module, at),
                )
                _, moved, power = limited(solve, diode, extras, here, current, voltage)
                kept += power * load(nodes[WEIGHT], at)
                lost += where(moved == voltage, 0.0, current * voltage - power) * load(nodes[WEIGHT], at)
            out[module, 0], out[module, 1] = total(kept), total(lost)

    run.__qualname__ = f"allowed{device.__name__}"
    return kernel(run)
