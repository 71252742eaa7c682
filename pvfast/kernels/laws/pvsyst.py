"""PVsyst's law, as pvlib defines it: an ideality that moves with T, and a shunt that rises in the dark."""

from typing import Any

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
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import INF, NAN, exp
from pvfast.simd.lanes import Real, at_least, like, where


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
) -> Any:
    """Return the five parameters at G [W/m²] and T [°C]; see `pvfast.calcparams_pvsyst`."""
    left, zero = exp(-R_sh_exp), like(gamma_ref, 0.0)
    R_sh = where(R_sh_ref == INF, INF, at_least((R_sh_ref - R_sh_0 * left) / (1.0 - left), 0.0))
    R_sh = where(R_sh_ref > 0.0, R_sh, NAN)
    module = Module(
        I_L_ref / irrad_ref, alpha_sc / irrad_ref, I_o_ref, R_s,
        gamma_ref * cells_in_series * VOLTS_PER_KELVIN, temp_ref + ZERO_CELSIUS,
        R_sh, zero, where(R_sh == INF, 0.0, R_sh_0 - R_sh), R_sh_exp / irrad_ref,
        EgRef / (gamma_ref * VOLTS_PER_KELVIN), mu_gamma / gamma_ref, zero, zero, zero, zero, zero,
    )  # fmt: skip
    return evaluated(module, effective_irradiance, temp_cell)


def unknowns(guess: Guess) -> list[Unknown]:
    """Return the diode's, EgRef, mu_gamma/gamma_ref and ln(R_sh_0/R_sh_ref)."""
    return [
        *diode_unknowns(guess),
        Unknown(guess.gap_voltage / guess.cells, 0.0),
        Unknown(0.0, -0.004, 0.004, 0.001),  # Any more extrapolates wildly.
        # Up to this bound, Rsh at STC is R_sh_ref.
        Unknown(np.log(DARK_SHUNT_RATIO), np.log(0.2), np.log(200.0), 0.6, needs_irradiance_range=True),
    ]


@inlined
def from_unknowns(x: Any, cells: Real, exp: Any) -> Any:
    """Return the parameters."""
    photocurrent, log_I_o, R_s, shunt_conductance, inverse_nNsVth, alpha, gap, slope, log_dark = x[:9]
    ideality = 1.0 / (inverse_nNsVth * cells * STC_THERMAL_VOLTAGE)
    return (
        alpha, ideality, slope * ideality, photocurrent, exp(log_I_o),
        1.0 / shunt_conductance, exp(log_dark) / shunt_conductance,
        R_s, cells, SHUNT_DECAY, gap, STC_IRRADIANCE, STC_TEMP,
    )  # fmt: skip


LAW = Law(calcparams_pvsyst, unknowns, from_unknowns)
