"""PVsyst's law, as pvlib defines it. The ideality is linear in T, and Rsh rises as irradiance falls."""

from typing import NamedTuple

import numpy as np

from pvfast.kernels.constants import (
    BAND_GAP,
    DARK_SHUNT_RATIO,
    SHUNT_DECAY,
    STC_IRRADIANCE,
    STC_TEMP,
    STC_THERMAL_VOLTAGE,
    VOLTS_PER_KELVIN,
    ZERO_CELSIUS,
)
from pvfast.kernels.laws.law import Guess, Law, Unknown, diode_unknowns
from pvfast.kernels.laws.module import Module, evaluated
from pvfast.simd.aliases import Compiled, Reals
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import INF, NAN, exp
from pvfast.simd.lanes import Real, at_least, like, where

UNKNOWN_COUNT = 9


class Extensions(NamedTuple):
    """The parameters that the extended law adds. All are zero in PVsyst's own."""

    R_s_slope: Real
    R_sh_slope: Real
    I_L_exp: Real
    I_o_exp: Real


@inlined
def as_module(
    alpha_sc: Real,
    gamma_ref: Real,
    mu_gamma: Real,
    I_L_ref: Real,
    I_o_ref: Real,
    R_sh_ref: Real,
    R_sh_0: Real,
    R_s: Real,
    cells_in_series: Real,
    R_sh_exp: Real,
    EgRef: Real,
    irrad_ref: Real,
    temp_ref: Real,
    extensions: Extensions,
) -> Module:
    """Return the coefficients of a module in PVsyst's law or in the extended one."""
    left, zero = exp(-R_sh_exp), like(gamma_ref, 0.0)
    R_sh = where(R_sh_ref == INF, INF, at_least((R_sh_ref - R_sh_0 * left) / (1.0 - left), 0.0))
    R_sh = where(R_sh_ref > 0.0, R_sh, NAN)
    return Module(
        I_L=I_L_ref / irrad_ref,
        I_L_slope=alpha_sc / irrad_ref,
        I_o=I_o_ref,
        R_s=R_s,
        nNsk_q=gamma_ref * cells_in_series * VOLTS_PER_KELVIN,
        temp_ref=temp_ref + ZERO_CELSIUS,
        R_sh=R_sh,
        R_sh_irradiance=zero,
        R_sh_dark=where(R_sh == INF, 0.0, R_sh_0 - R_sh),
        R_sh_decay=R_sh_exp / irrad_ref,
        gap=EgRef / (gamma_ref * VOLTS_PER_KELVIN),
        ideality_slope=mu_gamma / gamma_ref,
        v_oc=zero,
        v_oc_slope=zero,
        i_sc_slope=zero,
        R_s_slope=extensions.R_s_slope,
        R_sh_slope=extensions.R_sh_slope,
        irrad_ref=irrad_ref,
        I_L_exp=extensions.I_L_exp,
        I_o_exp=extensions.I_o_exp,
    )


@inlined
def calcparams_pvsyst(
    effective_irradiance: Real,
    temp_cell: Real,
    alpha_sc: Real,
    gamma_ref: Real,
    mu_gamma: Real,
    I_L_ref: Real,
    I_o_ref: Real,
    R_sh_ref: Real,
    R_sh_0: Real,
    R_s: Real,
    cells_in_series: Real,
    R_sh_exp: Real = SHUNT_DECAY,
    EgRef: Real = BAND_GAP,
    irrad_ref: Real = STC_IRRADIANCE,
    temp_ref: Real = STC_TEMP,
) -> Reals:
    """Return the five parameters at G [W/m²] and T [°C]; see `pvfast.calcparams_pvsyst`."""
    zero = like(gamma_ref, 0.0)
    module = as_module(
        alpha_sc, gamma_ref, mu_gamma, I_L_ref, I_o_ref, R_sh_ref, R_sh_0, R_s, cells_in_series, R_sh_exp,
        EgRef, irrad_ref, temp_ref, Extensions(zero, zero, zero, zero),
    )  # fmt: skip
    return evaluated(module, effective_irradiance, temp_cell)


def unknowns(guess: Guess) -> list[Unknown]:
    """Return the unknowns of every law, then EgRef, mu_gamma/gamma_ref and ln(R_sh_0/R_sh_ref)."""
    return [
        *diode_unknowns(guess),
        Unknown(guess.gap_voltage / guess.cells, 0.0),
        Unknown(0.0, low=-0.004, high=0.004, spread=0.001),  # Steeper slopes extrapolate badly.
        # Above a ratio of about 245, the law's Rsh at STC would no longer be R_sh_ref.
        Unknown(np.log(DARK_SHUNT_RATIO), np.log(0.2), np.log(200.0), 0.6, needs_irradiance_range=True),
    ]


@inlined
def from_unknowns(x: Reals, cells: Real, exp: Compiled) -> Reals:
    """Return the law's parameters for a fit's unknowns."""
    photocurrent, log_I_o, R_s, shunt_conductance, inverse_nNsVth, alpha, gap, slope, log_dark = x[
        :UNKNOWN_COUNT
    ]
    ideality = 1.0 / (inverse_nNsVth * cells * STC_THERMAL_VOLTAGE)
    return (
        alpha, ideality, slope * ideality, photocurrent, exp(log_I_o),
        1.0 / shunt_conductance, exp(log_dark) / shunt_conductance,
        R_s, cells, SHUNT_DECAY, gap, STC_IRRADIANCE, STC_TEMP,
    )  # fmt: skip


LAW = Law(calcparams_pvsyst, unknowns, from_unknowns)
