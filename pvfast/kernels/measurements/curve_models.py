"""One curve as a least-squares problem, with one diode or two and any objective.

The parameters are IL, ln I0, Rs, 1/Rsh and 1/nNsVth, and for a second diode ln I02 and 1/nNsVth_2. The
logarithm of a diode's current is linear in these, which removes the curved valley that I0 and nNsVth would
make. Two settings of the objective follow the parameters, and are not fitted.

An objective returns a `Point`: the model's point that corresponds to a measured one, and the residual.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from pvfast.kernels.numerics.least_squares import Model, sum_rows
from pvfast.kernels.solvers import closed_form, newton
from pvfast.kernels.solvers.diode import NO_EXTRAS, Diode, Extras, at_voltage, junction
from pvfast.simd.aliases import Compiled, Context, Floats, Memory, Reals
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import clip, exp, log, scaled_exp
from pvfast.simd.lanes import Real, any_lane, at_least, like, load_wide, sqrt, where
from pvfast.simd.memory import read_row

VOLTAGE, CURRENT = 0, 1  # Rows of the data.
PHOTOCURRENT, LOG_I_O, R_S, SHUNT_CONDUCTANCE, INVERSE_NNSVTH, LOG_I_O_2, INVERSE_NNSVTH_2 = range(7)
SETTINGS = 2

_MAX_PROJECTIONS = 30
_LAST_PROJECTION = 2e-3  # The remaining error is about a sixth of this cubed.


class Point(NamedTuple):
    """A point of the model's curve, and the residual of the measured point that it stands for."""

    diode_voltage: Real
    loss: Real
    pull: Real  # I times the junction's conductance
    weight: Real  # d(residual)/d(IL)
    residual: Real


@inlined
def sensitivities(diode: Diode, vd: Real, carried: Real, pull: Real, weight: Real) -> Reals:
    """Return weight·∂(IL - loss)/∂ of the first five parameters, at a fixed terminal V and I.

    `carried` is the first diode's current, and `pull` is I times the junction's conductance.
    """
    return (weight, -carried * weight, -pull * weight, -vd * weight, -(carried + diode.I_o) * vd * weight)


@inlined
def current_error(
    solve: Compiled, diode: Diode, extras: Extras | None, voltage: Real, measured: Real
) -> Point:
    """Return the error of the solved current."""
    vd, loss, conductance = solve(diode, extras, at_voltage(diode, voltage), 0.0)[:3]
    current = diode.photocurrent - loss
    return Point(vd, loss, current * conductance, 1.0 / (1.0 + diode.R_s * conductance), current - measured)


@inlined
def _current(
    solve: Compiled, diode: Diode, extras: Extras | None, voltage: Real, measured: Real, settings: Reals
) -> Point:
    """Return the error of the solved current, or the equation's residual if the first setting is 1."""
    if settings[0] > 0.0:
        vd = voltage + measured * diode.R_s
        there = junction(diode, extras, vd)
        residual = diode.photocurrent - there.loss - measured
        return Point(vd, there.loss, measured * there.conductance, like(vd, 1.0), residual)
    return current_error(solve, diode, extras, voltage, measured)


@inlined
def _orthogonal(
    solve: Compiled, diode: Diode, extras: Extras | None, voltage: Real, measured: Real, settings: Reals
) -> Point:
    """Return the distance to the curve. The first setting is the number of volts that count as 1 A."""
    line, square = at_voltage(diode, voltage), settings[0] * settings[0]
    if extras is None:
        vd = diode.nNsVth * closed_form.rough_root(diode, line)
    else:
        vd = solve(diode, extras, line, 0.0).diode_voltage
    passes = 0
    while True:
        there = junction(diode, extras, vd)
        current, g = diode.photocurrent - there.loss, there.conductance
        stretch = 1.0 + diode.R_s * g
        across, down = vd - current * diode.R_s - voltage, current - measured
        speed, along = stretch * stretch + square * g * g, square * g * down - stretch * across
        step = along / at_least(speed + there.second * (diode.R_s * across - square * down), 0.5 * speed)
        moving = abs(step) > _LAST_PROJECTION * there.reach
        passes += 1
        if passes == _MAX_PROJECTIONS or not any_lane(moving):
            break
        vd = where(moving, vd + clip(step, -there.reach, there.reach), vd)
    # Take the last step by a Taylor series, and measure the distance to the tangent there.
    vd, loss = vd + step, there.loss + step * (g + 0.5 * step * there.second)
    current, g = diode.photocurrent - loss, g + step * there.second
    stretch, across = 1.0 + diode.R_s * g, vd - current * diode.R_s - voltage
    weight = 1.0 / sqrt(stretch * stretch + square * g * g)
    return Point(vd, loss, current * g, weight, (stretch * (current - measured) + g * across) * weight)


@inlined
def _arcsinh(x: Real) -> Real:
    size = log(abs(x) + sqrt(x * x + 1.0))
    return where(x < 0.0, -size, size)


@inlined
def _dark(
    solve: Compiled, diode: Diode, extras: Extras | None, voltage: Real, measured: Real, settings: Reals
) -> Point:
    """Return the error of arcsinh((I - offset)/scale), which is logarithmic but for the smallest currents.

    The two settings are the scale and the offset.
    """
    point, per_ampere = current_error(solve, diode, extras, voltage, measured), 1.0 / settings[0]
    theirs = (measured - settings[1]) * per_ampere
    ours = theirs + point.residual * per_ampere
    weight = point.weight * per_ampere / sqrt(ours * ours + 1.0)
    return Point(point.diode_voltage, point.loss, point.pull, weight, _arcsinh(ours) - _arcsinh(theirs))


OBJECTIVES = {"current": _current, "orthogonal": _orthogonal, "dark": _dark}


@inlined
def _one_diode(x: Reals) -> tuple[Diode, None]:
    return Diode(
        x[PHOTOCURRENT],
        exp(x[LOG_I_O]),
        x[R_S],
        x[SHUNT_CONDUCTANCE],
        1.0 / x[INVERSE_NNSVTH],
        x[INVERSE_NNSVTH],
    ), None


@inlined
def _two_diodes(x: Reals) -> tuple[Diode, Extras]:
    inverse_nNsVth = x[INVERSE_NNSVTH_2]
    return _one_diode(x)[0], Extras(exp(x[LOG_I_O_2]), 1.0 / inverse_nNsVth, inverse_nNsVth, *NO_EXTRAS[3:])


@inlined
def row_of_one(diode: Diode, extras: None, point: Point) -> Reals:
    """Return a point's derivatives in the parameters, and its residual."""
    vd, loss, pull, weight, residual = point
    return sensitivities(diode, vd, loss - diode.shunt_conductance * vd, pull, weight) + (residual,)


@inlined
def _row_of_two(diode: Diode, extras: Extras, point: Point) -> Reals:
    vd, _, pull, weight, residual = point
    first = scaled_exp(diode.I_o, vd * diode.inverse_nNsVth)[1]
    whole, second = scaled_exp(extras.I_o, vd * extras.inverse_nNsVth)
    return sensitivities(diode, vd, first, pull, weight) + (-second * weight, -whole * vd * weight, residual)


class Device(NamedTuple):
    """The functions for a model of one diode, or of two."""

    make: Callable[..., Any]  # From x to the diode and its extras.
    solve: Callable[..., Any]
    row: Callable[..., Any]
    parameters: int


DEVICES = {
    1: Device(_one_diode, closed_form.solve, row_of_one, 5),
    2: Device(_two_diodes, newton.solve, _row_of_two, 7),
}


@functools.cache
def curve_rows(diodes: int, objective: str) -> Callable[..., Any]:
    """Return ``rows(data, at, (diode, extras, settings))``: the Jacobian and residuals of ``WIDE`` points."""
    make, solve, row, _ = DEVICES[diodes]
    compare = OBJECTIVES[objective]

    def rows(data: Floats, at: int, model: Context) -> Reals:
        diode, extras, settings = model
        voltage, measured = load_wide(data[VOLTAGE], at), load_wide(data[CURRENT], at)
        return row(diode, extras, compare(solve, diode, extras, voltage, measured, settings))

    rows.__qualname__ = f"{objective}{make.__name__}"
    return inlined(rows)


@functools.cache
def curve_model(diodes: int, objective: str) -> Model:
    """Return the least-squares problem."""
    rows, (make, _, _, size) = curve_rows(diodes, objective), DEVICES[diodes]
    values = size + SETTINGS

    def gram_of(
        data: Floats, first: int, last: int, x: Floats, row: int, low: Floats, high: Floats, gram: Memory
    ) -> None:
        given = read_row(x, row, values)
        sum_rows(rows, data, first, last, make(given) + (given[size:],), size, gram)

    gram_of.__qualname__ = f"gram_{rows.__qualname__}"
    return Model(inlined(gram_of), size)
