"""Villalva's law. The resistances are constant, and I0 follows from Isc and Voc at each temperature."""

from pvfast.kernels.constants import STC_IRRADIANCE, STC_TEMP, ZERO_CELSIUS
from pvfast.kernels.laws.law import COMMON_UNKNOWNS, Guess, Law, Unknown, diode_unknowns
from pvfast.kernels.laws.module import Module, evaluated
from pvfast.simd.aliases import Compiled, Reals
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import NAN
from pvfast.simd.lanes import Real, like, where


@inlined
def calcparams_villalva(
    effective_irradiance: Real,
    temp_cell: Real,
    alpha_sc: Real,
    beta_voc: Real,
    a_ref: Real,
    I_L_ref: Real,
    i_sc: Real,
    v_oc: Real,
    R_sh_ref: Real,
    R_s: Real,
    irrad_ref: Real = STC_IRRADIANCE,
    temp_ref: Real = STC_TEMP,
) -> Reals:
    """Return the five parameters at G [W/m²] and T [°C]; see `pvfast.calcparams_villalva`."""
    kelvin, zero = temp_ref + ZERO_CELSIUS, like(a_ref, 0.0)
    module = Module(
        I_L=I_L_ref / irrad_ref,
        I_L_slope=alpha_sc / irrad_ref,
        I_o=where(v_oc > 0.0, i_sc, NAN),
        R_s=R_s,
        nNsk_q=a_ref / kelvin,
        temp_ref=kelvin,
        R_sh=R_sh_ref,
        R_sh_irradiance=zero,
        R_sh_dark=zero,
        R_sh_decay=zero,
        gap=zero,
        ideality_slope=zero,
        v_oc=v_oc,
        v_oc_slope=beta_voc,
        i_sc_slope=alpha_sc,
        R_s_slope=zero,
        R_sh_slope=zero,
        irrad_ref=irrad_ref,
        I_L_exp=zero,
        I_o_exp=zero,
    )
    return evaluated(module, effective_irradiance, temp_cell)


def _unknowns(guess: Guess) -> list[Unknown]:
    photocurrent, _, *others = diode_unknowns(guess)
    return [photocurrent, Unknown(guess.v_oc), *others, Unknown(guess.beta)]


@inlined
def _from_unknowns(x: Reals, cells: Real, exp: Compiled) -> Reals:
    i_sc, v_oc, R_s, shunt_conductance, inverse_nNsVth, alpha, beta = x[:COMMON_UNKNOWNS]
    photocurrent = i_sc * (1.0 + R_s * shunt_conductance)
    return (
        alpha,
        beta,
        1.0 / inverse_nNsVth,
        photocurrent,
        i_sc,
        v_oc,
        1.0 / shunt_conductance,
        R_s,
        STC_IRRADIANCE,
        STC_TEMP,
    )


LAW = Law(calcparams_villalva, _unknowns, _from_unknowns)
