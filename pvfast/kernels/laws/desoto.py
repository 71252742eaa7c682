"""De Soto's law, as pvlib defines it. Rsh is proportional to 1/G, and the band gap is linear in T."""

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
from pvfast.kernels.laws.law import COMMON_UNKNOWNS, Guess, Law, Unknown, diode_unknowns
from pvfast.kernels.laws.module import Module, evaluated
from pvfast.simd.aliases import Compiled, Reals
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
) -> Reals:
    """Return the five parameters at G [W/m²] and T [°C]; see `pvfast.calcparams_desoto`."""
    kelvin, zero = temp_ref + ZERO_CELSIUS, like(a_ref, 0.0)
    gap = EgRef * (1.0 - dEgdT * kelvin) / VOLTS_PER_KELVIN  # Only its value extrapolated to 0 K matters.
    module = Module(
        I_L=I_L_ref / irrad_ref,
        I_L_slope=alpha_sc / irrad_ref,
        I_o=I_o_ref,
        R_s=R_s,
        nNsk_q=a_ref / kelvin,
        temp_ref=kelvin,
        R_sh=zero,
        R_sh_irradiance=R_sh_ref * irrad_ref,
        R_sh_dark=zero,
        R_sh_decay=zero,
        gap=gap,
        ideality_slope=zero,
        v_oc=zero,
        v_oc_slope=zero,
        i_sc_slope=zero,
        R_s_slope=zero,
        R_sh_slope=zero,
        irrad_ref=irrad_ref,
        I_L_exp=zero,
        I_o_exp=zero,
    )
    return evaluated(module, effective_irradiance, temp_cell)


def _unknowns(guess: Guess) -> list[Unknown]:
    gap = guess.gap_voltage / guess.nNsVth * STC_THERMAL_VOLTAGE / (1 - BAND_GAP_SLOPE * STC_KELVIN)
    return [*diode_unknowns(guess), Unknown(gap, 0.0)]


@inlined
def _from_unknowns(x: Reals, cells: Real, exp: Compiled) -> Reals:
    photocurrent, log_I_o, R_s, shunt_conductance, inverse_nNsVth, alpha, gap = x[:COMMON_UNKNOWNS]
    return (
        alpha, 1.0 / inverse_nNsVth, photocurrent, exp(log_I_o), 1.0 / shunt_conductance, R_s,
        gap, BAND_GAP_SLOPE, STC_IRRADIANCE, STC_TEMP,
    )  # fmt: skip


LAW = Law(calcparams_desoto, _unknowns, _from_unknowns)
