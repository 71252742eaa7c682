"""The papers' law: constant resistances, and an I0 that follows the datasheet's Isc and Voc."""

from typing import Any

from pvfast.kernels.constants import STC_IRRADIANCE, STC_TEMP, ZERO_CELSIUS
from pvfast.kernels.laws.law import Guess, Law, Unknown, diode_unknowns
from pvfast.kernels.laws.module import Module, evaluated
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
) -> Any:
    """Return the five parameters at G [W/m²] and T [°C]; see `pvfast.calcparams_villalva`."""
    kelvin, zero = temp_ref + ZERO_CELSIUS, like(a_ref, 0.0)
    module = Module(
        I_L_ref / irrad_ref, alpha_sc / irrad_ref, where(v_oc > 0.0, i_sc, NAN), R_s, a_ref / kelvin, kelvin,
        R_sh_ref, zero, zero, zero, zero, zero, v_oc, beta_voc, alpha_sc, zero, zero,
    )  # fmt: skip
    return evaluated(module, effective_irradiance, temp_cell)


def _unknowns(guess: Guess) -> list[Unknown]:
    photocurrent, _, *others = diode_unknowns(guess)
    return [photocurrent, Unknown(guess.v_oc), *others, Unknown(guess.beta)]


@inlined
def _from_unknowns(x: Any, cells: Real, exp: Any) -> Any:
    i_sc, v_oc, R_s, shunt_conductance, inverse_nNsVth, alpha, beta = x[:7]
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
