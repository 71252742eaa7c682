"""A family of curves, or a matrix of key points, as a least-squares problem in a law's parameters.

The first five parameters are a single curve's at STC, except that in Villalva's law the first two are
Isc and Voc. Then come α; EgRef, or β in Villalva's law; and in PVsyst's, mu_gamma/gamma_ref and
R_sh_0/R_sh_ref. A last value, not fitted, is the number of cells in series.

Each law gives the device at a condition, and the derivatives that `_chain` needs to carry a row
from the five parameters there to the law's own.
"""

import functools
import math
from typing import Any

from pvfast.kernels.constants import (
    BAND_GAP_SLOPE,
    SHUNT_DECAY,
    STC_IRRADIANCE,
    STC_KELVIN,
    STC_TEMP,
    STC_THERMAL_VOLTAGE,
    VOLTS_PER_KELVIN,
)
from pvfast.kernels.laws import module
from pvfast.kernels.measurements.curve_models import CURRENT, VOLTAGE, current_error, sensitivities
from pvfast.kernels.numerics.least_squares import Model
from pvfast.kernels.solvers import closed_form
from pvfast.kernels.solvers.diode import Diode, at_current, at_voltage, junction, single_diode
from pvfast.kernels.solvers.maximum_power import by_halley, power_slope
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import exp
from pvfast.simd.lanes import Real, load

# Rows of the data. A matrix has Voc and Isc in place of the voltage and current.
IRRADIANCE, TEMP_CELL, V_MP, I_MP = 2, 3, 4, 5
ALPHA, GAP, IDEALITY_SLOPE, DARK_RATIO, CELLS = 5, 6, 7, 8, 9
VALUES = 10

# Power is what a matrix is used to predict, so its relative error counts this much more.
POWER_WEIGHT = 4.0
_DECAYED = math.exp(-SHUNT_DECAY)


@inlined
def _desoto(x: Any) -> module.Module:
    return module.desoto(
        x[ALPHA],
        1.0 / x[4],
        x[0],
        exp(x[1]),
        1.0 / x[3],
        x[2],
        x[GAP],
        BAND_GAP_SLOPE,
        STC_IRRADIANCE,
        STC_TEMP,
    )


@inlined
def _desoto_chain(x: Any, diode: Diode, suns: Real, warming: Real, row: Any) -> Any:
    light, log_saturation, series, leak, per_volt = row
    per_gap = (1.0 / STC_KELVIN - BAND_GAP_SLOPE) / VOLTS_PER_KELVIN * warming / (STC_KELVIN + warming)
    return (
        light * suns, log_saturation, series, leak * suns, per_volt * diode.per_volt / x[4],
        light * suns * warming, log_saturation * per_gap,
    )  # fmt: skip


@inlined
def _pvsyst(x: Any) -> module.Module:
    ideality = 1.0 / (x[4] * x[CELLS] * STC_THERMAL_VOLTAGE)
    return module.pvsyst(
        x[ALPHA], ideality, x[IDEALITY_SLOPE] * ideality, x[0], exp(x[1]), 1.0 / x[3], x[DARK_RATIO] / x[3],
        x[2], x[CELLS], SHUNT_DECAY, x[GAP], STC_IRRADIANCE, STC_TEMP,
    )  # fmt: skip


@inlined
def _pvsyst_chain(x: Any, diode: Diode, suns: Real, warming: Real, row: Any) -> Any:
    light, log_saturation, series, leak, per_volt = row
    # ln I0 holds EgRef·Ns·ΔT/(a·T), and 1/a falls as the ideality rises.
    by_gap = log_saturation * x[CELLS] * warming / STC_KELVIN * diode.per_volt
    by_log_per_volt = per_volt * diode.per_volt + by_gap * x[GAP]
    darkness = (exp(-SHUNT_DECAY * suns) - _DECAYED) * (1.0 / (1.0 - _DECAYED))
    shape = 1.0 / (1.0 + (x[DARK_RATIO] - 1.0) * darkness)
    return (
        light * suns, log_saturation, series, leak * shape, by_log_per_volt * (1.0 / x[4]),
        light * suns * warming, by_gap, -by_log_per_volt * warming / (1.0 + x[IDEALITY_SLOPE] * warming),
        -leak * diode.leak * shape * darkness,
    )  # fmt: skip


@inlined
def _villalva(x: Any) -> module.Module:
    light = x[0] * (1.0 + x[2] * x[3])
    return module.villalva(
        x[ALPHA], x[GAP], 1.0 / x[4], light, x[0], x[1], 1.0 / x[3], x[2], STC_IRRADIANCE, STC_TEMP
    )


@inlined
def _villalva_chain(x: Any, diode: Diode, suns: Real, warming: Real, row: Any) -> Any:
    light, log_saturation, series, leak, per_volt = row
    light *= suns
    by_isc = log_saturation / (x[0] + x[ALPHA] * warming)
    by_exponent = -log_saturation - by_isc * diode.saturation
    by_voc = by_exponent * diode.per_volt
    return (
        light * (1.0 + x[2] * x[3]) + by_isc, by_voc,
        series + light * x[0] * x[3], leak + light * x[0] * x[2],
        (per_volt * diode.per_volt + by_voc * (x[1] + x[GAP] * warming)) * (1.0 / x[4]),
        (light + by_isc) * warming, by_voc * warming,
    )  # fmt: skip


_LAWS = {
    "pvsyst": (_pvsyst, _pvsyst_chain, 9),
    "desoto": (_desoto, _desoto_chain, 7),
    "villalva": (_villalva, _villalva_chain, 7),
}
FITTED_LAWS = tuple(_LAWS)


@inlined
def _device(make: Any, data: Any, at: int, x: Any) -> tuple[Diode, Real, Real]:
    irradiance, temp_cell = load(data[IRRADIANCE], at), load(data[TEMP_CELL], at)
    diode = single_diode(*module.five_at(make(x), irradiance, temp_cell))
    return diode, irradiance * (1.0 / STC_IRRADIANCE), temp_cell - STC_TEMP


@inlined
def _current_row(diode: Diode, voltage: Real, measured: Real, scale: Real) -> Any:
    solution = closed_form.solve(diode, None, at_voltage(diode, voltage), 0.0)
    vd, loss, pull, weight, residual = current_error(diode, solution, measured)
    return sensitivities(diode, vd, loss - diode.leak * vd, pull, weight * scale), residual * scale


@inlined
def _voc_row(diode: Diode, measured: Real) -> Any:
    vd, loss, conductance = closed_form.solve(diode, None, at_current(diode, 0.0), 0.0)[:3]
    row = sensitivities(diode, vd, loss - diode.leak * vd, 0.0 * vd, 1.0 / (conductance * measured))
    return row, vd / measured - 1.0


@inlined
def _peak_rows(diode: Diode, i_mp: Real, v_mp: Real) -> Any:
    """Return the rows of Pmp, which is stationary in V, and of Vmp, which follows the root of h."""
    current, voltage = by_halley(diode, None)
    vd = voltage + current * diode.series
    there = junction(diode, None, vd)
    g, carried = there.conductance, there.loss - diode.leak * vd
    stiffness = 1.0 + diode.series * g
    scale = POWER_WEIGHT / (i_mp * v_mp)
    power = sensitivities(diode, vd, carried, current * g, scale * voltage / stiffness)

    # dV = (1 + Rs·g)·dVd - Rs·∂I - I·dRs, with dVd = -∂h/h' and ∂h = (1 + 2·Rs·g)·∂I + lever·∂g.
    by_h = -stiffness / (power_slope(diode, vd, there)[1] * v_mp)
    by_g = by_h * (2.0 * diode.series * current - vd)
    direct = sensitivities(diode, vd, carried, 0.0 * vd, by_h * (2.0 * stiffness - 1.0) - diode.series / v_mp)
    whole = carried + diode.saturation
    place = (
        direct[0],
        direct[1] + by_g * whole * diode.per_volt,
        current * (2.0 * g * by_h - 1.0 / v_mp),
        direct[3] + by_g,
        direct[4] + by_g * whole * (1.0 + vd * diode.per_volt),
    )
    return (power, scale * current * voltage - POWER_WEIGHT), (place, voltage / v_mp - 1.0)


@functools.cache
def law_model(law: str, matrix: bool) -> Model:
    """Return the model of a law, for points on curves or for a matrix's relative errors."""
    make, chain, parameters = _LAWS[law]

    def family(data: Any, at: int, x: Any) -> Any:
        diode, suns, warming = _device(make, data, at, x)
        row, residual = _current_row(diode, load(data[VOLTAGE], at), load(data[CURRENT], at), 1.0)
        return (chain(x, diode, suns, warming, row) + (residual,),)

    def key_points(data: Any, at: int, x: Any) -> Any:
        diode, suns, warming = _device(make, data, at, x)
        i_sc = load(data[CURRENT], at)
        short, at_short = _current_row(diode, 0.0 * i_sc, i_sc, 1.0 / i_sc)
        opened, at_open = _voc_row(diode, load(data[VOLTAGE], at))
        (power, at_power), (place, at_place) = _peak_rows(diode, load(data[I_MP], at), load(data[V_MP], at))
        return (
            chain(x, diode, suns, warming, short) + (at_short,),
            chain(x, diode, suns, warming, opened) + (at_open,),
            chain(x, diode, suns, warming, power) + (at_power,),
            chain(x, diode, suns, warming, place) + (at_place,),
        )

    rows = key_points if matrix else family
    rows.__name__ += f"_{law}"
    return Model(inlined(rows), parameters, VALUES)


@inlined
def resistances(data: Any, at: int, x: Any) -> Any:
    """Villalva's law with only Rs and 1/Rsh free, which lead x here; the next two are Isc and Voc."""
    usual = x[2:4] + x[:2] + x[4:]
    diode, suns, warming = _device(_villalva, data, at, usual)
    row, residual = _current_row(diode, load(data[VOLTAGE], at), load(data[CURRENT], at), 1.0)
    return (_villalva_chain(usual, diode, suns, warming, row)[2:4] + (residual,),)


RESISTANCES = Model(resistances, 2, VALUES)
RESISTANCES_FIRST = [2, 3, 0, 1, *range(4, VALUES)]  # This order is its own inverse.
