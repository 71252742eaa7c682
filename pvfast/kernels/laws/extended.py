"""PVsyst's law, with resistances that follow the temperature: each times exp(slope·ΔT)."""

from typing import Any

from pvfast.kernels.constants import BAND_GAP, SHUNT_DECAY, STC_IRRADIANCE, STC_TEMP
from pvfast.kernels.laws import pvsyst
from pvfast.kernels.laws.law import Guess, Law, Unknown
from pvfast.kernels.laws.module import Module, evaluated
from pvfast.simd.compiler import inlined
from pvfast.simd.lanes import Real


@inlined
def calcparams_extended(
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
    R_s_slope: Real = 0.0,
    R_sh_slope: Real = 0.0,
) -> Any:
    """Return the five parameters at G [W/m²] and T [°C]; see `pvfast.calcparams_extended`."""
    plain: Any = pvsyst.calcparams_pvsyst(
        None, None, alpha_sc, gamma_ref, mu_gamma, I_L_ref, I_o_ref, R_sh_ref, R_sh_0, R_s,
        cells_in_series, R_sh_exp, EgRef, irrad_ref, temp_ref,
    )  # fmt: skip
    fields = plain[:-2] + (R_s_slope, R_sh_slope)
    return evaluated(Module(*fields), effective_irradiance, temp_cell)


def _unknowns(guess: Guess) -> list[Unknown]:
    return [*pvsyst.unknowns(guess), Unknown(0.0, -0.05, 0.05, 0.005), Unknown(0.0, -0.1, 0.1, 0.02)]


@inlined
def _from_unknowns(x: Any, cells: Real, exp: Any) -> Any:
    return pvsyst.from_unknowns(x, cells, exp) + (x[9], x[10])


LAW = Law(calcparams_extended, _unknowns, _from_unknowns)
