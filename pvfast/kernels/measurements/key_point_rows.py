"""A diode's key points, each with its derivatives in the five parameters of `curve_models`."""

from pvfast.kernels.measurements.curve_models import current_error, row_of_one, sensitivities
from pvfast.kernels.solvers import closed_form
from pvfast.kernels.solvers.diode import Diode, at_current, junction
from pvfast.kernels.solvers.maximum_power import by_halley, power_slope
from pvfast.simd.aliases import Reals
from pvfast.simd.compiler import inlined

KEYS = ("i_sc", "v_oc", "p_mp", "v_mp")


@inlined
def _open_circuit(diode: Diode) -> Reals:
    vd, loss, conductance = closed_form.solve(diode, None, at_current(diode, 0.0), 0.0)[:3]
    return sensitivities(diode, vd, loss - diode.shunt_conductance * vd, 0.0 * vd, 1.0 / conductance) + (vd,)


@inlined
def _peak(diode: Diode) -> Reals:
    """Return the rows of Pmp and Vmp. Pmp is stationary in V, and Vmp follows the root of `power_slope`."""
    current, voltage = by_halley(diode, None)
    vd = voltage + current * diode.R_s
    there = junction(diode, None, vd)
    g, carried = there.conductance, there.loss - diode.shunt_conductance * vd
    stiffness = 1.0 + diode.R_s * g
    power = sensitivities(diode, vd, carried, current * g, voltage / stiffness)

    # dV = (1 + Rs·g)·dVd - Rs·∂I - I·dRs, with dVd = -∂h/h' and ∂h = (1 + 2·Rs·g)·∂I + lever·∂g.
    by_h = -stiffness / power_slope(diode, vd, there)[1]
    by_g = by_h * (2.0 * diode.R_s * current - vd)
    direct = sensitivities(diode, vd, carried, 0.0 * vd, by_h * (2.0 * stiffness - 1.0) - diode.R_s)
    whole = carried + diode.I_o
    place = (
        direct[0],
        direct[1] + by_g * whole * diode.inverse_nNsVth,
        current * (2.0 * g * by_h - 1.0),
        direct[3] + by_g,
        direct[4] + by_g * whole * (1.0 + vd * diode.inverse_nNsVth),
    )
    return power + (current * voltage,), place + (voltage,)


@inlined
def key_point_rows(diode: Diode) -> Reals:
    """Return five derivatives and then the value, for each of ``KEYS`` in turn."""
    power, place = _peak(diode)
    short = row_of_one(diode, None, current_error(closed_form.solve, diode, None, 0.0, 0.0))
    return short + _open_circuit(diode) + power + place
