"""How well a fitted model follows its curve, its standard errors, and what is unusual in the curve.

A point's *distance* is measured at right angles to the model's curve, with V and I each scaled to the curve's
range. Unlike the error of the current, it weighs the steep part and the flat part alike.
"""

import functools

from numba import float64, int64

from pvfast.kernels.measurements.curve_models import (
    CURRENT,
    DEVICES,
    LOG_I_O,
    LOG_I_O_2,
    PHOTOCURRENT,
    SETTINGS,
    VOLTAGE,
    Point,
    curve_rows,
)
from pvfast.kernels.numerics.least_squares import GRAM_SIZE, sum_rows
from pvfast.kernels.numerics.linear import WIDTH, invert
from pvfast.kernels.solvers.diode import Diode, Extras, junction
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.simd.aliases import Compiled, Context, Floats, Integers, Memory, Reals
from pvfast.simd.compiler import inlined, kernel, outlined
from pvfast.simd.elementary import INF
from pvfast.simd.lanes import (
    LANES,
    Real,
    Truth,
    any_lane,
    at_least,
    greatest,
    lane_numbers,
    load,
    spread,
    sqrt,
    store,
    total,
    where,
)
from pvfast.simd.memory import add_products, load_each, read_row, scratch, store_each

# What the kernel writes for each curve, before the standard errors of the parameters and of Pmp.
MEASURES = (
    "rmse", "are",
    "scatter",  # The noise of the residuals in A, from the differences between neighbours.
    "variation",  # The standard deviation of the measured current.
    "dent", "knee_dent",  # The depth of the deepest step, as a distance: anywhere, and below the flat part.
    "misfit",  # The RMS of the part of the distances that neighbouring points share.
    "roughness",  # The noise of the distances.
    "current_noise", "voltage_noise",  # In A and V.
    "spike",  # The index of an isolated outlier, or -1.
    "v_mp", "p_mp",  # The model's.
    "p_traced",  # The model's largest power at the measured voltages.
)  # fmt: skip
RMSE, ARE, SCATTER, VARIATION, DENT, KNEE_DENT, MISFIT, ROUGHNESS, NOISES = range(9)
SPIKE, V_MP, P_MP, P_TRACED = range(NOISES + 2, len(MEASURES))
ERRORS = len(MEASURES)
WORK_ROWS = 10  # A residual, a slope or distance, and a row of the largest model.

# ARE leaves out the points whose current is below this fraction of the largest.
NEAR_ZERO = 0.01
_LEAST_SPIKE = 0.004  # As a distance.
_LEAST_STEEP_SPIKE = 0.015  # As a fraction of the largest current.
_PLATEAU, _SLOPING = 0.95, 0.3  # A step counts as costly below this current and beyond this slope.
_SMOOTH = 5e-4  # With a smaller misfit, a curve is not searched for steps.
_VECTORS = WIDTH * LANES


@inlined
def _dent(v: Floats, i: Floats, top_current: float, top_voltage: float, hull: Memory) -> tuple[float, float]:
    """Return how far the points dip below their concave hull: anywhere, and outside the flat part.

    A diode's curve is concave, so a dip is a step, as a bypass diode makes.
    """
    size = 0
    for k in range(len(v)):
        if v[k] >= 0.0 and i[k] >= 0.0:
            while size > 1:
                a, b = int(hull[size - 2]), int(hull[size - 1])
                if (i[b] - i[a]) * (v[k] - v[a]) > (i[k] - i[a]) * (v[b] - v[a]):
                    break
                size -= 1
            hull[size] = k
            size += 1
    deepest = costly = 0.0
    for edge in range(1, size):
        a, b = int(hull[edge - 1]), int(hull[edge])
        if b > a + 2:
            across, down = (v[b] - v[a]) / top_voltage, (i[b] - i[a]) / top_current
            previous = dip = 0.0
            lowest = a
            for k in range(a + 1, b):
                here = down * (v[k] - v[a]) / top_voltage - across * (i[k] - i[a]) / top_current
                if min(here, previous) > dip:  # A single outlier is not a step.
                    dip, lowest = min(here, previous), k
                previous = here
            dip /= max(sqrt(across * across + down * down), 1e-300)
            deepest = max(deepest, dip)
            if i[lowest] < _PLATEAU * top_current and down < -_SLOPING * across:
                costly = max(costly, dip)
    return deepest, costly


@inlined
def _slope(diode: Diode, extras: Extras | None, row: Reals) -> Real:
    """Return -dI/dV, from a point's derivatives in the parameters."""
    slope = row[PHOTOCURRENT] * diode.shunt_conductance - row[LOG_I_O] * diode.inverse_nNsVth
    if extras is not None:
        slope -= row[LOG_I_O_2] * extras.inverse_nNsVth
    return slope


@inlined
def _add_variances(
    inverse: Memory, size: int, row: Reals, inside: Truth, of_power: Reals, variances: Memory
) -> None:
    """Add these points' contributions to the variance of each parameter and of Pmp.

    This is the sandwich estimator HC2 (MacKinnon and White, 1985). It takes each residual as a measure of
    that point's own noise, because a tracer's noise varies along the curve.
    """
    pulls = scratch(_VECTORS, float64)
    leverage = on_power = 0.0 * row[0]
    for a in range(size):
        pull = 0.0 * row[0]
        for b in range(size):
            pull += inverse[a * WIDTH + b] * row[b]
        store(pulls, a * LANES, pull)
        leverage += pull * row[a]
        on_power += pull * of_power[a]
    store(pulls, size * LANES, on_power)
    noise = row[size] * row[size] / at_least(1.0 - leverage, 1e-6)
    for a in range(size + 1):
        share = where(inside, noise * load(pulls, a * LANES) * load(pulls, a * LANES), 0.0)
        store(variances, a * LANES, load(variances, a * LANES) + share)


@inlined
def _write_errors(
    variances: Memory,
    inverse: Memory,
    determined: bool,
    size: int,
    of_power: Reals,
    noise: float,
    found: Floats,
) -> None:
    for k in range(size + 1):
        found[ERRORS + k] = sqrt(total(load(variances, k * LANES))) if determined else INF
    # Near a gap in the points HC2 is too low, so use the estimate for uniform noise where that is larger.
    even = 0.0
    for a in range(size):
        for b in range(size):
            even += of_power[a] * inverse[a * WIDTH + b] * of_power[b]
    found[ERRORS + size] = max(found[ERRORS + size], sqrt(even * noise))


@inlined
def _noises(sums: Memory) -> tuple[float, float]:
    """Return the noise in I and in V, by fitting d² = (1 - s)·a² + s·b² to the distances d.

    s is the fraction of d² that lies along the voltage axis.
    """
    flat, both, steep = total(load(sums, 0)), total(load(sums, LANES)), total(load(sums, 2 * LANES))
    on_flat, on_steep = total(load(sums, 3 * LANES)), total(load(sums, 4 * LANES))
    determinant = flat * steep - both * both
    a = min(max((on_flat * steep - on_steep * both) / determinant, 0.0), on_flat / flat)
    b = min(max((on_steep * flat - on_flat * both) / determinant, 0.0), on_steep / steep)
    return sqrt(a), sqrt(b)


@outlined
def _spike(distances: Memory, count: int, squares: float, least: float, clear: float) -> int:
    """Return the index of a point that is far from both neighbours and dominates the error, or -1."""
    found, height, rough = -1, least, 0.0
    for k in range(count):
        before, after = distances[k - 1 if k else 1], distances[k + 1 if k + 1 < count else k - 1]
        rough += abs(distances[k] - before)
        apart = max(distances[k] - max(before, after), min(before, after) - distances[k])
        if apart > height and apart > 1.5 * abs(after - before) and abs(distances[k]) > 0.6 * apart:
            found, height = k, apart
    # Noise differs along a curve, so it must also stand out from the points nearby.
    near = 0.0
    for k in range(max(found - 5, 1), min(found + 7, count)):
        if k < found or k > found + 1:
            near += abs(distances[k] - distances[k - 1])
    usual = max((rough - 2.0 * height) / (count - 2), near / 10.0)
    return found if height * height > 0.12 * squares and height > clear * usual else -1


@inlined
def _shape(v: Floats, i: Floats, tops: Floats, squares: float, work: Floats, found: Floats) -> None:
    """Measure the noise, misfit, spikes and steps. `work` holds a row of residuals and one of distances."""
    count = len(v)
    scatter = rough = together = largest = spread(0.0)
    for at in range(0, count - 1, LANES):
        inside, here, after = lane_numbers() < count - 1 - at, load(work[1], at), load(work[1], at + 1)
        scatter += where(inside, abs(load(work[0], at + 1) - load(work[0], at)), 0.0)
        rough += where(inside, abs(after - here), 0.0)
        together += where(inside, after * here, 0.0)
        largest = at_least(largest, where(inside, at_least(abs(here), abs(after)), 0.0))
    # For white noise, σ is √π/2 = 0.886 times the mean absolute difference between neighbours.
    found[SCATTER], found[ROUGHNESS] = (
        0.886 * total(scatter) / (count - 1),
        0.886 * total(rough) / (count - 1),
    )
    found[MISFIT] = sqrt(max(total(together) / (count - 1), 0.0))
    alone = any_lane((largest > 0.6 * _LEAST_SPIKE) & (largest * largest > 0.04 * squares))
    found[SPIKE] = _spike(work[1], count, squares, _LEAST_SPIKE, 6.0) if alone else -1
    # Where the curve is steep, a spike in the current is only a short distance from it, so test the residuals
    # too. Noise in the voltage gives large residuals there as well, so the threshold is higher.
    least, errors = _LEAST_STEEP_SPIKE * tops[0], count * found[RMSE] ** 2
    if found[SPIKE] < 0 and errors > least * least:
        found[SPIKE] = _spike(work[0], count, errors, least, 32.0)
    found[DENT] = found[KNEE_DENT] = 0.0
    if found[MISFIT] > _SMOOTH:
        found[DENT], found[KNEE_DENT] = _dent(v, i, tops[0], tops[1], work[0])


@functools.cache
def diagnosis(diodes: int, objective: str) -> Compiled:
    """Return the kernel that fills ``MEASURES``, and the standard errors if `out` has room for them.

    `work` needs ``WORK_ROWS``, each longer by ``WIDE`` than the longest curve.
    """
    make, _, row_of, size = DEVICES[diodes]
    rows, plain_rows, values = curve_rows(diodes, objective), curve_rows(diodes, "current"), size + SETTINGS
    is_plain, is_orthogonal, kept_size = objective == "current", objective == "orthogonal", size + 3

    @inlined
    def kept_rows(data: Floats, at: int, problem: Context) -> Reals:
        """Return the objective's rows, and keep them for a second pass with the current's error and slope."""
        (diode, extras, settings), first, with_errors, addresses = problem
        row = plain = plain_rows(data, at, (diode, extras, settings if is_plain else (0.0, 0.0)))
        if with_errors and not is_plain:
            row = rows(data, at, (diode, extras, settings))
        store_each(addresses, at - first, (plain[size], _slope(diode, extras, plain)) + row)
        return row

    def diagnose(
        data: Floats,
        spans: Integers,
        x: Floats,
        tops: Floats,
        out: Floats,
        work: Floats,
        start: int,
        stop: int,
    ) -> None:
        gram, inverse = scratch(GRAM_SIZE, float64), scratch(GRAM_SIZE, float64)
        variances, noises = scratch(_VECTORS, float64), scratch(_VECTORS, float64)
        with_errors, addresses = out.shape[1] > ERRORS, scratch(WORK_ROWS, int64)
        for k in range(WORK_ROWS):
            addresses[k] = work[k].ctypes.data
        for curve in range(start, stop):
            first, last, found = spans[curve, 0], spans[curve, 1], out[curve]
            count, parameters = last - first, read_row(x, curve, values)
            top_current, top_voltage = tops[curve, 0], tops[curve, 1]
            if parameters[0] != parameters[0]:
                continue
            diode, extras = make(parameters)
            i_mp, v_mp = by_halley(diode, extras)
            vd = v_mp + i_mp * diode.R_s
            there = junction(diode, extras, vd)
            weight = v_mp / (1.0 + diode.R_s * there.conductance)
            of_power = row_of(diode, extras, Point(vd, there.loss, i_mp * there.conductance, weight, 0.0))
            problem = (diode, extras, parameters[size:]), first, with_errors, addresses
            sum_rows(kept_rows, data, first, last, problem, size, gram)
            determined = invert(gram, size, inverse)
            for k in range(size + 1):
                store(variances, k * LANES, 0.0)
                store(noises, k * LANES, 0.0)

            ohms = parameters[size] if is_orthogonal else top_voltage / top_current
            errors = squares = relative = counted = level = square = power = spread(0.0)
            for at in range(first, last, LANES):
                inside = lane_numbers() < last - at
                kept = load_each(addresses, at - first, kept_size, LANES)
                if with_errors:
                    _add_variances(inverse, size, kept[2:], inside, of_power, variances)
                residual, slope, measured = where(inside, kept[0], 0.0), kept[1], load(data[CURRENT], at)
                flat = where(inside, 1.0 / (1.0 + slope * slope * ohms * ohms), 0.0)
                steep, distance = where(inside, 1.0 - flat, 0.0), residual * sqrt(flat) * (1.0 / top_current)
                add_products(noises, inside, (flat, steep, distance * distance))
                store(work[0], at - first, residual)
                store(work[1], at - first, distance)
                errors, squares = errors + residual * residual, squares + distance * distance
                used = inside & (abs(measured) > NEAR_ZERO * top_current)
                relative += where(used, abs(residual / measured), 0.0)
                counted += where(used, 1.0, 0.0)
                level += where(inside, measured - top_current, 0.0)
                square += where(inside, (measured - top_current) * (measured - top_current), 0.0)
                power = at_least(power, where(inside, load(data[VOLTAGE], at) * (measured + residual), 0.0))
            if with_errors:
                noise = gram[size * WIDTH + size] / (count - size)
                _write_errors(variances, inverse, determined, size, of_power, noise, found)
            found[RMSE], found[ARE] = sqrt(total(errors) / count), 100.0 * total(relative) / total(counted)
            found[VARIATION] = sqrt(max(total(square) / count - (total(level) / count) ** 2, 0.0))
            across, along = _noises(noises)
            found[NOISES], found[NOISES + 1] = across * top_current, along * top_current * ohms
            found[V_MP], found[P_MP], found[P_TRACED] = v_mp, i_mp * v_mp, greatest(power)
            _shape(
                data[VOLTAGE, first:last], data[CURRENT, first:last], tops[curve], total(squares), work, found
            )

    diagnose.__qualname__ = f"diagnose_{rows.__qualname__}"
    return kernel(diagnose)
