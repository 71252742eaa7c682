"""One curve as a least-squares problem, with one diode or two and either objective.

The parameters are IL, ln I0, Rs, 1/Rsh and 1/a, then ln I02 and 1/a2. In these the logarithm of a
diode's current is linear, which straightens the long valley that I0 and a otherwise make. A last
value, not fitted, is 1 for the implicit objective.
"""

from typing import Any

from pvfast.kernels.numerics.least_squares import Model
from pvfast.kernels.solvers import closed_form, newton
from pvfast.kernels.solvers.diode import NO_EXTRAS, Diode, Extras, Solution, at_voltage, junction
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import exp, scaled_exp
from pvfast.simd.lanes import Real, like, load

VOLTAGE, CURRENT = 0, 1  # Rows of the data.
LIGHT, LOG_SATURATION, SERIES, LEAK, PER_VOLT, LOG_SATURATION_2, PER_VOLT_2 = range(7)


@inlined
def sensitivities(diode: Diode, vd: Real, carried: Real, pull: Real, weight: Real) -> Any:
    """Return weight·∂(IL - loss)/∂ of the first five parameters, at a fixed terminal V and I.

    `carried` is the first diode's current, and `pull` is I times the junction's conductance.
    """
    return (
        weight,
        -carried * weight,
        -pull * weight,
        -vd * weight,
        -(carried + diode.saturation) * vd * weight,
    )


@inlined
def _point(solve: Any, diode: Diode, extras: Extras | None, data: Any, at: int, implicit: bool) -> Any:
    """Return Vd, the loss, I·conductance, d(residual)/d(IL), and the residual."""
    voltage, measured = load(data[VOLTAGE], at), load(data[CURRENT], at)
    if implicit:
        vd = voltage + measured * diode.series
        there = junction(diode, extras, vd)
        residual = diode.light - there.loss - measured
        return vd, there.loss, measured * there.conductance, like(vd, 1.0), residual
    return current_error(diode, solve(diode, extras, at_voltage(diode, voltage), 0.0), measured)


@inlined
def current_error(diode: Diode, solution: Solution, measured: Real) -> Any:
    """Return the same five for the error of a solved current."""
    current = diode.light - solution.loss
    weight = 1.0 / (1.0 + diode.series * solution.conductance)
    return (solution.diode_voltage, solution.loss, current * solution.conductance, weight, current - measured)


@inlined
def _first_diode(x: Any) -> Diode:
    return Diode(x[LIGHT], exp(x[LOG_SATURATION]), x[SERIES], x[LEAK], 1.0 / x[PER_VOLT], x[PER_VOLT])


@inlined
def one_diode(data: Any, at: int, x: Any) -> Any:
    """Return the row of a single diode."""
    diode = _first_diode(x)
    vd, loss, pull, weight, residual = _point(closed_form.solve, diode, None, data, at, x[5] > 0.0)
    return (sensitivities(diode, vd, loss - diode.leak * vd, pull, weight) + (residual,),)


@inlined
def two_diodes(data: Any, at: int, x: Any) -> Any:
    """Return the row of two diodes."""
    diode, per_volt = _first_diode(x), x[PER_VOLT_2]
    extras = Extras(exp(x[LOG_SATURATION_2]), 1.0 / per_volt, per_volt, *NO_EXTRAS[3:])
    vd, _, pull, weight, residual = _point(newton.solve, diode, extras, data, at, x[7] > 0.0)
    first = scaled_exp(diode.saturation, vd * diode.per_volt)[1]
    whole, second = scaled_exp(extras.saturation, vd * per_volt)
    return (
        sensitivities(diode, vd, first, pull, weight) + (-second * weight, -whole * vd * weight, residual),
    )


MODELS = {1: Model(one_diode, 5, 6), 2: Model(two_diodes, 7, 8)}
