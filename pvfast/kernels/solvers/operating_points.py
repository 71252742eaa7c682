"""Points on a curve, by any method and for either model: the kernels behind the public solvers."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from pvfast.kernels.solvers import closed_form, fixed_point, maximum_power, newton
from pvfast.kernels.solvers.diode import (
    NO_EXTRAS,
    Diode,
    Extras,
    at_current,
    at_voltage,
    single_diode,
    terminal_current,
    with_extras,
)
from pvfast.kernels.solvers.limits import Limits, allows, limited
from pvfast.simd.aliases import Compiled, Floats, Reals
from pvfast.simd.blocks import Elementwise, elementwise
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import INF, NAN
from pvfast.simd.lanes import Real, where
from pvfast.simd.packing import in_two_steps


class Method(NamedTuple):
    """A solver for a `Line`, and one for the maximum power point."""

    solve: Callable[..., Any]
    peak: Callable[..., Any]


METHODS = {
    "lambertw": Method(closed_form.solve, maximum_power.by_halley),
    "newton": Method(newton.solve, maximum_power.by_halley),
    "fixed_point": Method(fixed_point.solve, maximum_power.by_fixed_point),
}


@inlined
def current_at(
    solve: Compiled, diode: Diode, extras: Extras | None, voltage: Real, relaxation: Real
) -> tuple[Real, Real]:
    """Return the current at a voltage, and the iterations that it took."""
    solution = solve(diode, extras, at_voltage(diode, voltage), relaxation)
    return terminal_current(diode, extras, voltage, solution), solution.iterations


@inlined
def voltage_at(
    solve: Compiled, diode: Diode, extras: Extras | None, current: Real, relaxation: Real
) -> tuple[Real, Real]:
    """Return the voltage at a current, and the iterations that it took."""
    solution = solve(diode, extras, at_current(diode, current), relaxation)
    return solution.diode_voltage - current * diode.R_s, solution.iterations


@inlined
def key_points(solve: Compiled, peak: Compiled, diode: Diode, extras: Extras | None) -> tuple[Real, ...]:
    """Return Isc, Voc, Imp, Vmp and Pmp."""
    i_sc = current_at(solve, diode, extras, 0.0, 0.0)[0]
    v_oc = voltage_at(solve, diode, extras, 0.0, 0.0)[0]
    i_mp, v_mp = peak(diode, extras)
    return i_sc, v_oc, i_mp, v_mp, i_mp * v_mp


@inlined
def curve_point(
    solve: Compiled, diode: Diode, extras: Extras | None, v_oc: Real, fraction: Real
) -> tuple[Real, Real]:
    """Return the voltage and current at a fraction of Voc, ending exactly on the axis."""
    voltage = fraction * v_oc
    current = current_at(solve, diode, extras, voltage, 0.0)[0]
    return voltage, where(voltage == v_oc, 0.0 * abs(current), current)


# Each task takes a method's two functions, the device, and a tuple of its own operands.


@inlined
def _current(solve: Compiled, peak: Compiled, diode: Diode, extras: Extras | None, given: Reals) -> Reals:
    return current_at(solve, diode, extras, given[0], given[1])


@inlined
def _voltage(solve: Compiled, peak: Compiled, diode: Diode, extras: Extras | None, given: Reals) -> Reals:
    return voltage_at(solve, diode, extras, given[0], given[1])


@inlined
def _maximum(solve: Compiled, peak: Compiled, diode: Diode, extras: Extras | None, given: Reals) -> Reals:
    i_mp, v_mp = peak(diode, extras)
    return i_mp, v_mp, i_mp * v_mp


@inlined
def _allowed(solve: Compiled, peak: Compiled, diode: Diode, extras: Extras | None, given: Reals) -> Reals:
    """Return the maximum power point, and a flag that is 1 where it breaks a limit."""
    current, voltage, power = _maximum(solve, peak, diode, extras, given)
    return current, voltage, power, where(allows(Limits(*given), current, voltage), 0.0, 1.0)


@inlined
def _seven_points(
    solve: Compiled, peak: Compiled, diode: Diode, extras: Extras | None, given: Reals
) -> Reals:
    i_sc, v_oc, i_mp, v_mp, p_mp = key_points(solve, peak, diode, extras)
    i_x = current_at(solve, diode, extras, 0.5 * v_oc, 0.0)[0]
    i_xx = current_at(solve, diode, extras, 0.5 * (v_oc + v_mp), 0.0)[0]
    return i_sc, v_oc, i_mp, v_mp, p_mp, i_x, i_xx


@inlined
def _curve(solve: Compiled, peak: Compiled, diode: Diode, extras: Extras | None, given: Reals) -> Reals:
    return curve_point(solve, diode, extras, given[0], given[1])


@inlined
def _load(solve: Compiled, peak: Compiled, diode: Diode, extras: Extras | None, given: Reals) -> Reals:
    """Add the load to Rs and solve at 0 V. An infinite load is an open circuit."""
    load = where(given[0] >= 0.0, given[0], NAN)
    unloaded = load == INF
    loop = Diode(diode.photocurrent, diode.I_o, diode.R_s + load, *diode[3:])
    current = current_at(solve, loop, extras, 0.0, 0.0)[0]
    v_oc = voltage_at(solve, diode, extras, 0.0, 0.0)[0]
    return where(unloaded, v_oc, current * load), where(unloaded, 0.0 * v_oc, current)


# name: (function, its own operands, outputs)
TASKS: dict[str, tuple[Callable[..., Any], int, int]] = {
    "current": (_current, 2, 2),
    "voltage": (_voltage, 2, 2),
    "maximum": (_maximum, 0, 3),
    "allowed": (_allowed, 4, 3),
    "key_points": (_seven_points, 0, 7),
    "curve": (_curve, 2, 2),
    "load": (_load, 1, 2),
}


@inlined
def _single(values: Reals) -> tuple[Diode, None]:
    return single_diode(*values[:5]), None


@inlined
def _full(values: Reals) -> tuple[Diode, Extras]:
    return with_extras(single_diode(*values[:5]), *values[5:12])


@inlined
def _five_points(table: Floats, values: Reals) -> Reals:
    return key_points(closed_form.solve, maximum_power.by_halley, *_single(values))


FIVE_POINTS = elementwise(_five_points, 5, 5)  # From a single diode's parameters to its `key_points`.


# With one term alone, the others are constants, and the compiler drops their code.


@inlined
def _second_diode(values: Reals) -> tuple[Diode, Extras]:
    diode, extras = with_extras(single_diode(*values[:5]), *(values[5:7] + NO_EXTRAS[3:]))
    return diode, Extras(*(extras[:3] + NO_EXTRAS[3:]))


@inlined
def _recombination(values: Reals) -> tuple[Diode, Extras]:
    diode, extras = with_extras(single_diode(*values[:5]), *(NO_EXTRAS[:2] + values[7:9] + NO_EXTRAS[5:]))
    return diode, Extras(*(NO_EXTRAS[:3] + extras[3:5] + NO_EXTRAS[5:]))


@inlined
def _breakdown(values: Reals) -> tuple[Diode, Extras]:
    diode, extras = with_extras(single_diode(*values[:5]), *(NO_EXTRAS[:2] + NO_EXTRAS[3:5] + values[9:12]))
    return diode, Extras(*(NO_EXTRAS[:5] + extras[5:]))


_ALONE: dict[tuple[str, ...], Callable[..., Any]] = {
    ("saturation_current_2",): _second_diode,
    ("d2mutau",): _recombination,
    ("breakdown_factor",): _breakdown,
}
SWITCHES = tuple(name for (name,) in _ALONE)


@functools.cache
def _solver(task: str, method: str, model: Callable[..., Any]) -> Elementwise:
    function, operands, outputs = TASKS[task]
    solve, peak = METHODS[method]
    parameters = 5 if model is _single else 12

    def formula(table: Floats, values: Reals) -> Reals:
        diode, extras = model(values)
        return function(solve, peak, diode, extras, values[parameters:])

    def amend(table: Floats, values: Reals) -> Reals:
        diode, extras = model(values)
        return limited(solve, diode, extras, Limits(*values[parameters:-3]), values[-3], values[-2])

    shape = parameters + operands, outputs, f"{task}_{method}{model.__name__}"
    if function is _allowed:
        return in_two_steps(inlined(formula), inlined(amend), *shape)
    return elementwise(inlined(formula), *shape)


@functools.cache
def solver(task: str, method: str, switches: tuple[str, ...]) -> Elementwise:
    """Return a task's kernel, with the further terms that `switches` names.

    Its operands are the five parameters, then all seven further ones if any term is on, and then the task's
    own.
    """
    model = _ALONE.get(switches, _full) if (task, method) == ("current", "newton") else _full
    return _solver(task, method, model if switches else _single)
