"""A first pass over measured curves: sort the points, find the key points, and estimate the parameters."""

from numba import float64

from pvfast.kernels.measurements.curve_models import (
    CURRENT,
    INVERSE_NNSVTH,
    LOG_I_O,
    PHOTOCURRENT,
    R_S,
    SHUNT_CONDUCTANCE,
    VOLTAGE,
)
from pvfast.kernels.numerics.linear import WIDTH, solve_in_place
from pvfast.simd.aliases import Floats, Integers
from pvfast.simd.compiler import inlined, kernel, outlined
from pvfast.simd.elementary import NAN, TINY, log, rough_log
from pvfast.simd.lanes import LANES, at_least, lane_numbers, load, total, where
from pvfast.simd.memory import scratch

# What `survey` writes for each curve, followed by starting values for the parameters of `curve_models`.
FINDINGS = (
    "i_sc", "v_oc", "i_mp", "v_mp", "p_mp",
    "distinct",  # The number of different voltages.
    "top_current", "top_voltage",  # The largest among the points that give power.
    "drawn",  # The largest current that the device draws.
    "at_end",  # 1 if the point of most power is the first or the last.
)  # fmt: skip
_I_SC, _V_OC, _I_MP, _V_MP, _P_MP, _DISTINCT, _TOP_CURRENT, _TOP_VOLTAGE, _DRAWN, _AT_END = range(
    len(FINDINGS)
)
GUESS = len(FINDINGS)
SURVEY_SIZE = GUESS + 5

# Isc and Voc are extrapolated over at most this fraction of the curve's range.
_REACH = 0.15
_SYSTEM = 3 * WIDTH


@inlined
def sort_pairs(v: Floats, i: Floats) -> None:
    """Sort by rising voltage, then falling current. A Shell sort suits sweeps, which are nearly sorted."""
    count = len(v)
    if count and v[0] > v[count - 1]:
        for k in range(count // 2):
            other = count - 1 - k
            v[k], v[other], i[k], i[other] = v[other], v[k], i[other], i[k]
    disorder = 0
    for k in range(1, count):
        disorder += v[k] < v[k - 1]
    gap = 1
    while disorder > 8 and gap < count // 3:
        gap = 3 * gap + 1
    while gap:
        for k in range(gap, count):
            voltage, current, at = v[k], i[k], k
            while at >= gap and (v[at - gap] > voltage or (v[at - gap] == voltage and i[at - gap] < current)):
                v[at], i[at] = v[at - gap], i[at - gap]
                at -= gap
            v[at], i[at] = voltage, current
        gap //= 3


@outlined
def fit_line(x: Floats, y: Floats, first: int, last: int) -> tuple[float, float]:
    """Return the intercept and slope of the least-squares line. The slope is 0 if x does not vary."""
    sum_x = sum_y = square = product = 0.0
    for k in range(first, last):
        sum_x += x[k] - x[first]
        sum_y += y[k]
        square += (x[k] - x[first]) ** 2
        product += (x[k] - x[first]) * y[k]
    count = last - first
    variance = square - sum_x * sum_x / count
    slope = (product - sum_x * sum_y / count) / variance if variance > 0.0 else 0.0
    return (sum_y - slope * sum_x) / count - slope * x[first], slope


@inlined
def _short_circuit(v: Floats, i: Floats, top_voltage: float) -> float:
    k = 0
    while k < len(v) - 1 and v[k] < 0.0:
        k += 1
    if v[k] == 0.0:
        return i[k]
    if k > 0:
        return fit_line(v, i, k - 1, k + 1)[0]
    while k < len(v) and (k < 2 or v[k] < v[0] + 0.1 * top_voltage):
        k += 1
    return fit_line(v, i, 0, k)[0] if v[0] < _REACH * top_voltage else NAN


@inlined
def _open_circuit(v: Floats, i: Floats, peak: int, top_current: float) -> float:
    for k in range(peak + 1, len(v)):
        if i[k] <= 0.0:
            return fit_line(i, v, k - 1, k + 1)[0]
    k = len(v) - 1
    while k > peak and i[k] < i[len(v) - 1] + 0.05 * top_current:
        k -= 1
    return fit_line(i, v, k, len(v))[0] if i[len(v) - 1] < _REACH * top_current else NAN


@inlined
def _guess(v: Floats, i: Floats, count: int, top_current: float, top_voltage: float, x: Floats) -> None:
    """Fit a line to the flat part, and then ln(line - I) = ln I0 + (V + I·Rs)/nNsVth to the knee."""
    plateau = 1
    while plateau < count and v[plateau] < 0.5 * top_voltage and i[plateau] > 0.5 * top_current:
        plateau += 1
    level, slope = fit_line(v, i, 0, plateau)
    if not (-0.7 * top_current < slope * top_voltage < 0.0 and v[plateau - 1] - v[0] > 0.1 * top_voltage):
        level, slope = 1.01 * top_current, 0.0

    # Sums over the points, in u = V/Vmax - 1 and j = I/Imax, with more weight further off the line.
    s = su = sj = suu = suj = sjj = sy = suy = sjy = 0.0 * lane_numbers()
    for at in range(0, count, LANES):
        voltage, j = load(v, at), load(i, at) * (1.0 / top_current)
        u, drop = (voltage * (1.0 / top_voltage) - 1.0, (level + slope * voltage) * (1.0 / top_current) - j)
        used = (lane_numbers() < count - at) & (drop > 0.0)
        u, j, drop = where(used, u, 0.0), where(used, j, 0.0), where(used, drop, 0.0)
        y, w = rough_log(at_least(drop, TINY)), drop * drop / (0.04 + drop * drop)
        s, su, sj, sy = s + w, su + w * u, sj + w * j, sy + w * y
        suu, suj, sjj, suy, sjy = (
            suu + w * u * u,
            suj + w * u * j,
            sjj + w * j * j,
            suy + w * u * y,
            sjy + w * j * y,
        )
    matrix, fitted = scratch(_SYSTEM, float64), scratch(WIDTH, float64)
    matrix[0], matrix[WIDTH], matrix[WIDTH + 1] = total(s), total(su), total(suu)
    matrix[2 * WIDTH], matrix[2 * WIDTH + 1], matrix[2 * WIDTH + 2] = (total(sj), total(suj), total(sjj))
    fitted[0], fitted[1], fitted[2] = total(sy), total(suy), total(sjy)
    steepness, lag = 20.0, 0.5
    if solve_in_place(matrix, 3, fitted) and 2.0 < fitted[1] < 100.0:
        steepness, lag = fitted[1], max(fitted[2], 0.0)
    offset = (total(sy) - steepness * total(su) - lag * total(sj)) / total(s) if total(s) > 0.0 else -5.0
    x[PHOTOCURRENT], x[LOG_I_O] = level, offset - steepness + log(top_current)
    x[R_S], x[SHUNT_CONDUCTANCE] = lag / steepness * top_voltage / top_current, abs(slope)
    x[INVERSE_NNSVTH] = steepness / top_voltage


@inlined
def _clipped(v: Floats, i: Floats) -> int:
    """Count the last points that stay at one current beyond Voc, as they do at a meter's current limit."""
    last = k = len(v) - 1
    if last < 8 or not i[last] < 1e-3 * abs(i[0]):
        return 0
    band = 2e-3 * max(abs(i[last]), abs(i[0]))
    while k > 3 and abs(i[k - 1] - i[last]) <= band:
        k -= 1
    before = k - 1
    while before > 0 and i[before] < i[last] + 20.0 * band:
        before -= 1
    expected = (i[before] - i[k]) / (v[k] - v[before]) * (v[last] - v[k])
    flat = v[last] - v[k] > 0.015 * (v[last] - v[0]) and expected > 15.0 * band and i[before] > i[k]
    return last - k + (i[last] < -band) if flat else 0  # A first point at zero current is Voc.


@inlined
def _describe(v: Floats, i: Floats, found: Floats) -> None:
    peak, power, distinct, top_current, top_voltage, drawn = -1, 0.0, 0, 0.0, 0.0, 0.0
    for k in range(len(v)):
        distinct += k == 0 or v[k] != v[k - 1]
        drawn = max(drawn, -i[k])
        if i[k] > 0.0 and v[k] >= 0.0:
            top_current, top_voltage = max(top_current, i[k]), v[k]
            if v[k] * i[k] > power:
                peak, power = k, v[k] * i[k]
    for k in range(len(found)):
        found[k] = NAN
    found[_DISTINCT], found[_DRAWN] = distinct, drawn
    if peak < 0 or distinct < 2:
        return
    found[_I_SC], found[_V_OC] = _short_circuit(v, i, top_voltage), _open_circuit(v, i, peak, top_current)
    found[_I_MP], found[_V_MP], found[_P_MP] = i[peak], v[peak], power
    found[_TOP_CURRENT], found[_TOP_VOLTAGE] = top_current, top_voltage
    found[_AT_END] = v[peak] == v[0] or v[peak] == v[len(v) - 1]
    _guess(v, i, len(v), top_current, top_voltage, found[GUESS:])


@kernel
def survey(
    data: Floats, spans: Integers, dropped: Integers, order: Floats, out: Floats, start: int, stop: int
) -> None:
    """Sort and describe each curve. Most findings are NaN for a curve that gives no power.

    `order` receives the distance that the voltage travelled, divided by its range, and the number of points
    at the meter's current limit. Those points are removed from the curve's span. So is the point whose index
    is in `dropped`, unless that is -1.
    """
    for curve in range(start, stop):
        first, last = spans[curve, 0], spans[curve, 1]
        v, i = data[VOLTAGE, first:last], data[CURRENT, first:last]
        travel = 0.0
        for k in range(1, len(v)):
            travel += abs(v[k] - v[k - 1])
        sort_pairs(v, i)
        count = len(v)
        if dropped[curve] >= 0:
            count -= 1
            for k in range(dropped[curve], count):
                v[k], i[k] = v[k + 1], i[k + 1]
        clipped = _clipped(v[:count], i[:count])
        order[curve, 0], order[curve, 1] = travel / (v[count - 1] - v[0]) if count else 0.0, clipped
        spans[curve, 1] = first + count - clipped
        _describe(v[: count - clipped], i[: count - clipped], out[curve])
