"""Parameters from the slopes of a curve at its two ends, with the idealities fixed."""

from numba import float64

from pvfast.kernels.measurements.curve_features import fit_line
from pvfast.kernels.measurements.curve_models import CURRENT, VOLTAGE
from pvfast.kernels.numerics.linear import WIDTH, solve_in_place
from pvfast.kernels.numerics.roots import find_root
from pvfast.simd.aliases import Context, Floats, Integers, Reals
from pvfast.simd.blocks import elementwise
from pvfast.simd.compiler import inlined, kernel
from pvfast.simd.elementary import NAN, scaled_exp
from pvfast.simd.lanes import Real, at_most, sqrt, where
from pvfast.simd.memory import scratch

SECOND_IDEALITY = 1.2
# The middles of the paper's ranges: the first 20 to 25% of the points, and the last 8 to 15%.
_HEAD, _TAIL = 0.225, 0.115
_SYSTEM = 3 * WIDTH


@inlined
def _parabola_at_axis(v: Floats, i: Floats, first: int, last: int) -> tuple[float, float]:
    """Return the voltage at which a fitted parabola falls through zero, and its slope there."""
    matrix, fitted = scratch(_SYSTEM, float64), scratch(WIDTH, float64)
    for a in range(3):
        fitted[a] = 0.0
        for b in range(3):
            matrix[a * WIDTH + b] = 0.0
    for k in range(first, last):
        u = v[k] - v[last - 1]
        powers = (1.0, u, u * u)
        for a in range(3):
            fitted[a] += powers[a] * i[k]
            for b in range(a + 1):
                matrix[a * WIDTH + b] += powers[a] * powers[b]
    if not solve_in_place(matrix, 3, fitted):
        return NAN, NAN
    slope = -sqrt(fitted[1] ** 2 - 4.0 * fitted[0] * fitted[2])
    return v[last - 1] - 2.0 * fitted[0] / (slope + fitted[1]), slope


@kernel
def end_slopes(data: Floats, spans: Integers, out: Floats, start: int, stop: int) -> None:
    """Write I(0), I'(0), Voc and I'(Voc) of each sorted curve, from its points between the axes."""
    for curve in range(start, stop):
        first, last, v, i = spans[curve, 0], spans[curve, 1], data[VOLTAGE], data[CURRENT]
        while first < last - 1 and v[first + 1] <= 0.0:
            first += 1
        while last > first + 1 and i[last - 2] <= 0.0:
            last -= 1
        if last - first < 5:
            continue
        tail = last - max(round(_TAIL * (last - first)), 3)
        # A tracer may dwell at open circuit; a parabola needs points that are apart.
        while tail > first and i[tail] < 0.2 * i[first]:
            tail -= 1
        out[curve, 0], out[curve, 1] = fit_line(v, i, first, first + max(round(_HEAD * (last - first)), 2))
        out[curve, 2], out[curve, 3] = _parabola_at_axis(v, i, tail, last)


@inlined
def _model(problem: Context, R_s: Real) -> tuple[Real, Real, Real, Real]:
    """Return IL, I0, 1/Rsh and the conductance at Voc, for the Rs that is given."""
    at_zero, slope, v_oc, _, nNsVth, second = problem
    share = 1.0 + R_s * slope  # Rsh/(Rs + Rsh)
    photocurrent, shunt_conductance = at_zero / share, -slope / share
    whole, less_one = scaled_exp(1.0, v_oc / nNsVth)
    whole_2, less_one_2 = scaled_exp(second, v_oc / (SECOND_IDEALITY * nNsVth))
    I_o = (photocurrent - v_oc * shunt_conductance) / (less_one + less_one_2)
    return (
        photocurrent,
        I_o,
        shunt_conductance,
        shunt_conductance + I_o * (whole + whole_2 / SECOND_IDEALITY) / nNsVth,
    )


@inlined
def _resistance_excess(problem: Context, R_s: Real) -> Real:
    return R_s + 1.0 / _model(problem, R_s)[3] + 1.0 / problem[3]


@inlined
def from_slopes(table: Floats, values: Reals) -> Reals:
    """Map I(0), I'(0), Voc, I'(Voc), nNsVth and a flag for a second diode to IL, I0, Rs and 1/Rsh.

    A last output is 1 where the slopes can be met. The paper solves for IL. This solves for Rs, because Rs is
    very sensitive to IL.
    """
    problem = (values[0], at_most(values[1], 0.0)) + values[2:]
    ceiling = -1.0 / values[3]
    R_s, found = find_root(_resistance_excess, problem, 0.0 * ceiling, ceiling, 1e-14 * ceiling)
    photocurrent, I_o, shunt_conductance, _ = _model(problem, R_s)
    return photocurrent, I_o, R_s, abs(shunt_conductance), where(found & (values[1] < 0.0), 1.0, 0.0)


FROM_SLOPES = elementwise(from_slopes, 6, 5)
