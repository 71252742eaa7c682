"""A module's curves, or its key points, as a least-squares problem in a law's unknowns.

Each lane holds one *segment*: a row of key points, a curve, or a piece of a curve. A segment's normal
equations are summed in the five parameters at its condition, and then transformed once to the law's unknowns
by the chain rule. Priors on the unknowns and on the module's ``PROPERTIES`` add further residuals.
"""

from typing import NamedTuple

import numpy as np
from numba import float64, int64

from pvfast.kernels.constants import HOT_TEMP, LOW_IRRADIANCE, STC_IRRADIANCE, STC_TEMP
from pvfast.kernels.measurements.curve_models import CURRENT, VOLTAGE, current_error, row_of_one
from pvfast.kernels.measurements.key_point_rows import KEYS, key_point_rows
from pvfast.kernels.measurements.law_slopes import COLUMN, MODULE_SPACE, differentiate, slopes_at
from pvfast.kernels.numerics.least_squares import Model
from pvfast.kernels.numerics.linear import WIDTH
from pvfast.kernels.solvers import closed_form
from pvfast.kernels.solvers.diode import Diode
from pvfast.simd.aliases import Floats, Integers, Memory
from pvfast.simd.compiler import inlined, kernel, outlined
from pvfast.simd.elementary import log
from pvfast.simd.lanes import LANES, Real, any_lane, load, spread, store, total, where
from pvfast.simd.memory import add_products, load_vectors, scratch, store_vectors

# The rows of the segments. For key points, COUNT is 1, START holds the weight of the power's relative error,
# and the values of ``KEYS`` follow from MEASURED on.
OWNER, IRRADIANCE, TEMP_CELL, COUNT, START, MEASURED = range(6)
LAW, CELLS, FIRST = range(3)  # The columns of `Data.modules`.
_KEY_COUNT, _POWER = len(KEYS), KEYS.index("p_mp")

# Each property is the logarithm of a product of key points. It maps (key point, condition) to an exponent.
_STC, _WARMER, _HOT, _LOW = range(4)
_PROBE_IRRADIANCE = np.where(np.arange(LANES) == _LOW, LOW_IRRADIANCE, STC_IRRADIANCE)
_PROBE_TEMPERATURE = np.array([STC_TEMP, STC_TEMP + 1, HOT_TEMP, *[STC_TEMP] * (LANES - 3)])
PROPERTIES = {
    "beta_voc": {("v_oc", _HOT): 1, ("v_oc", _STC): -1},
    "gamma_pmp": {("p_mp", _HOT): 1, ("p_mp", _STC): -1},
    "efficiency_200": {("p_mp", _LOW): 1, ("p_mp", _STC): -1},
    "current_ratio": {("p_mp", _STC): 1, ("v_mp", _STC): -1, ("i_sc", _STC): -1},
    "voltage_ratio": {("v_mp", _STC): 1, ("v_oc", _STC): -1},
    "v_oc": {("v_oc", _STC): 1},
    "p_mp": {("p_mp", _STC): 1},
    "p_mp_slope": {("p_mp", _WARMER): 1, ("p_mp", _STC): -1},
}
_POWERS = np.array(
    [[powers.get((key, k), 0.0) for key in KEYS for k in range(LANES)] for powers in PROPERTIES.values()],
    float,
)

_DIRECTIONS = WIDTH + 2
_COLUMNS_SPACE, _KEYS_SPACE = COLUMN * _DIRECTIONS, COLUMN * len(KEYS)
_LOCAL_SPACE, _SUMS_SPACE = 21 * LANES, LANES * _DIRECTIONS * (_DIRECTIONS + 1) // 2
_PROPERTIES_SPACE = WIDTH * len(PROPERTIES)


class Data(NamedTuple):
    """The modules to fit. Each has whole vectors of segments."""

    segments: Floats
    points: Floats  # V and I. The points of a vector of segments are interleaved, from its start.
    modules: Floats
    targets: Floats  # By module: the prior value of each unknown, and then of each property.
    weights: Floats  # Likewise: the weight of each prior's squared error.
    # For the uncertainty. If these two are not empty, the kernel fills them and ignores the priors.
    products: Floats  # By segment: the rows of its Gram matrix for ln G, T and the residual.
    properties: Floats  # By module and property: its derivatives, and its value.


@kernel
def interleave(
    curves: Floats, firsts: Integers, segments: Floats, points: Floats, start: int, stop: int
) -> None:
    """Copy each segment's points into its lane."""
    for segment in range(start, stop):
        at = int(segments[START, segment]) + segment % LANES
        for k in range(int(segments[COUNT, segment])):
            for row in (VOLTAGE, CURRENT):
                points[row, at + k * LANES] = curves[row, firsts[segment] + k]


@outlined
def _key_points(diode: Diode, rows: Memory) -> None:
    store_vectors(rows, 0, key_point_rows(diode))


@inlined
def _sum_segments(data: Data, at: int, diode: Diode, local: Memory) -> None:
    """Sum each segment's Gram matrix in the five parameters."""
    for k in range(0, _LOCAL_SPACE, LANES):
        store(local, k, 0.0)
    counts = load(data.segments[COUNT], at)
    if len(data.segments) == MEASURED:
        start, k = int(data.segments[START, at]), 0
        while any_lane(counts > k):
            voltage, current = load(data.points[VOLTAGE], start), load(data.points[CURRENT], start)
            point = current_error(closed_form.solve, diode, None, voltage, current)
            add_products(local, counts > k, row_of_one(diode, None, point))
            start, k = start + LANES, k + 1
        return
    rows = scratch(_KEYS_SPACE, float64)
    _key_points(diode, rows)
    for key in range(_KEY_COUNT):
        measured = load(data.segments[MEASURED + key], at)
        a, b, c, d, e, value = load_vectors(rows, COLUMN * key, 6, measured)
        w = where(key == _POWER, load(data.segments[START], at), 1.0) / measured
        add_products(
            local, counts * measured > 0.0, (a * w, b * w, c * w, d * w, e * w, (value - measured) * w)
        )


@inlined
def _dot(left: Memory, left_at: int, right: Memory, right_at: int) -> Real:
    result = spread(0.0)
    for k in range(0, COLUMN, LANES):
        result += load(left, left_at + k) * load(right, right_at + k)
    return result


@inlined
def _carry(data: Data, at: int, local: Memory, columns: Memory, count: int, sums: Memory) -> None:
    """Transform each segment's Gram matrix to the law's unknowns, and add it to `sums`."""
    image, real = scratch(COLUMN, float64), load(data.segments[COUNT], at) > 0.0
    for a in range(count):
        for row in range(6):
            entry = spread(0.0)
            for k in range(6):
                place = max(row, k) * (max(row, k) + 1) // 2 + min(row, k)
                entry += load(local, place * LANES) * load(columns, COLUMN * a + k * LANES)
            store(image, row * LANES, entry)
        kept = len(data.products) > 0 and a >= count - 3
        for b in range(count if kept else a + 1):
            entry = where(real, _dot(image, 0, columns, COLUMN * b), 0.0)
            if kept:
                store(data.products[a + 3 - count, b], at, entry)
            if b <= a:
                place = LANES * (a * (a + 1) // 2 + b)
                store(sums, place, load(sums, place) + entry)


@inlined
def _find_properties(module: Memory, directions: Memory, count: int, size: int, properties: Memory) -> None:
    """Write a row for each property: its derivatives in these directions, and its value."""
    columns, rows = scratch(_COLUMNS_SPACE, float64), scratch(_KEYS_SPACE, float64)
    diode = slopes_at(
        module, load(_PROBE_IRRADIANCE, 0), load(_PROBE_TEMPERATURE, 0), directions, count, size, columns
    )
    _key_points(diode, rows)
    for k in range(_PROPERTIES_SPACE):
        properties[k] = 0.0
    for key in range(_KEY_COUNT):
        value = load(rows, COLUMN * key + 5 * LANES)
        for place in range(count + 1):
            k = directions[place] if place < count else size
            term = _dot(rows, COLUMN * key, columns, COLUMN * place) / value if place < count else log(value)
            for prop in range(len(_POWERS)):
                properties[WIDTH * prop + k] += total(term * load(_POWERS[prop], key * LANES))


@inlined
def _add_priors(data: Data, owner: int, x: Floats, size: int, properties: Memory, gram: Memory) -> None:
    targets, weights = data.targets[owner], data.weights[owner]
    for k in range(len(weights)):
        if weights[k] > 0.0 and k < size:
            error = x[k] - targets[k]
            gram[k * WIDTH + k] += weights[k]
            gram[size * WIDTH + k] += weights[k] * error
            gram[size * WIDTH + size] += weights[k] * error * error
        elif weights[k] > 0.0:
            row = WIDTH * (k - size)
            properties[row + size] -= targets[k]
            for a in range(size + 1):
                for b in range(a + 1):
                    gram[a * WIDTH + b] += weights[k] * properties[row + a] * properties[row + b]


@inlined
def law_gram(
    data: Data, first: int, last: int, x: Floats, row: int, low: Floats, high: Floats, gram: Memory
) -> None:
    """Sum the segments from `first` to `last`, which are one module's."""
    size, owner, inspecting = len(low), int(data.segments[OWNER, first]), len(data.products) > 0
    module, directions = scratch(MODULE_SPACE, float64), scratch(_DIRECTIONS, int64)
    differentiate(int(data.modules[owner, LAW]), x[row], size, data.modules[owner, CELLS], module)
    count = 0
    for k in range(size + 2):
        if inspecting or (k < size and low[k] < high[k]):
            directions[count] = k
            count += 1

    columns, local = scratch(_COLUMNS_SPACE, float64), scratch(_LOCAL_SPACE, float64)
    sums = scratch(_SUMS_SPACE, float64)
    store_vectors(columns, COLUMN * count, (0.0, 0.0, 0.0, 0.0, 0.0, 1.0))  # The residual's direction.
    for k in range((count + 1) * (count + 2) // 2):
        store(sums, k * LANES, 0.0)
    for at in range(first, last, LANES):
        irradiance, temp_cell = load(data.segments[IRRADIANCE], at), load(data.segments[TEMP_CELL], at)
        _sum_segments(
            data, at, slopes_at(module, irradiance, temp_cell, directions, count, size, columns), local
        )
        _carry(data, at, local, columns, count + 1, sums)

    for k in range((size + 1) * WIDTH):
        gram[k] = 0.0
    free = size if inspecting else count
    for a in range(count + 1):
        for b in range(a + 1):
            if (a < free or a == count) and (b < free or b == count):
                entry = (directions[a] if a < count else size) * WIDTH + (
                    directions[b] if b < count else size
                )
                gram[entry] = total(load(sums, LANES * (a * (a + 1) // 2 + b)))

    if first == data.modules[owner, FIRST]:  # Once for a module, however it is cut into pieces.
        properties, wanted = scratch(_PROPERTIES_SPACE, float64), inspecting
        for k in range(size, data.weights.shape[1]):
            wanted |= data.weights[owner, k] > 0.0
        if wanted:
            _find_properties(module, directions, free, size, properties)
        for k in range(_PROPERTIES_SPACE if inspecting else 0):
            data.properties[owner, k // WIDTH, k % WIDTH] = properties[k]
        if not inspecting:
            _add_priors(data, owner, x[row], size, properties, gram)


MODEL = Model(law_gram, piece=8 * LANES)
