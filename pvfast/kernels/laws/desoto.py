"""De Soto's law, as pvlib defines it: a shunt that falls as 1/G, and a band gap linear in T."""

from typing import Any

from pvfast.kernels.constants import (
    BAND_GAP,
    BAND_GAP_SLOPE,
    STC_IRRADIANCE,
    STC_KELVIN,
    STC_TEMP,
    STC_THERMAL_VOLTAGE,
    VOLTS_PER_KELVIN,
    ZERO_CELSIUS,
)
from pvfast.kernels.laws.law import Guess, Law, Unknown, diode_unknowns
from pvfast.kernels.laws.module import Module, evaluated
from pvfast.simd.compiler import inlined
from pvfast.simd.lanes import Real, like


@inlined
def calcparams_desoto(
    effective_irradiance: Real,
    temp_cell: Real,
    alpha_sc: Real,
    a_ref: Real,
    I_L_ref: Real,
    I_o_ref: Real,
    R_sh_ref: Real,
    R_s: Real,
    EgRef: Real = BAND_GAP,
    dEgdT: Real = BAND_GAP_SLOPE,
    irrad_ref: Real = STC_IRRADIANCE,
    temp_ref: Real = STC_TEMP,
) -> Any:
    """Return the five parameters at G [W/m²] and T [°C]; see `pvfast.calcparams_desoto`."""
    kelvin, zero = temp_ref + ZERO_CELSIUS, like(a_ref, 0.0)
    gap = EgRef * (1.0 - dEgdT * kelvin) / VOLTS_PER_KELVIN  # It acts as its value extended to 0 K.
    module = Module(
        I_L_ref / irrad_ref, alpha_sc / irrad_ref, I_o_ref, R_s, a_ref / kelvin, kelvin,
        zero, R_sh_ref * irrad_ref, zero, zero, gap, zero, zero, zero, zero, zero, zero,
    )  # fmt: skip
    return evaluated(module, effective_irradiance, temp_cell)


def _unknowns(guess: Guess) -> list[Unknown]:
    gap = guess.gap_voltage / guess.nNsVth * STC_THERMAL_VOLTAGE / (1 - BAND_GAP_SLOPE * STC_KELVIN)
    return [*diode_unknowns(guess), Unknown(gap, 0.0)]


@inlined
def _from_unknowns(x: Any, cells: Real, exp: Any) -> Any:
    photocurrent, log_I_o, R_s, shunt_conductance, inverse_nNsVth, alpha, gap = x[:7]
    return (
        alpha, 1.0 / inverse_nNsVth, photocurrent, exp(log_I_o), 1.0 / shunt_conductance, R_s,
        gap, BAND_GAP_SLOPE, STC_IRRADIANCE, STC_TEMP,
    )  # fmt: skip


LAW = Law(calcparams_desoto, _unknowns, _from_unknowns)
