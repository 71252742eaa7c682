"""PVsyst's law, with resistances that depend on temperature, and IL and I0 that follow powers of G."""

from pvfast.kernels.constants import BAND_GAP, SHUNT_DECAY, STC_IRRADIANCE, STC_TEMP
from pvfast.kernels.laws import pvsyst
from pvfast.kernels.laws.law import Guess, Law, Unknown
from pvfast.kernels.laws.module import evaluated
from pvfast.kernels.laws.pvsyst import UNKNOWN_COUNT, Extensions, as_module
from pvfast.simd.aliases import Compiled, Reals
from pvfast.simd.compiler import inlined
from pvfast.simd.lanes import Real

I_L_EXP = UNKNOWN_COUNT + Extensions._fields.index("I_L_exp")
_ALL_UNKNOWNS = UNKNOWN_COUNT + len(Extensions._fields)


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
    I_L_exp: Real = 0.0,
    I_o_exp: Real = 0.0,
) -> Reals:
    """Return the five parameters at G [W/m²] and T [°C]; see `pvfast.calcparams_extended`."""
    module = as_module(
        alpha_sc, gamma_ref, mu_gamma, I_L_ref, I_o_ref, R_sh_ref, R_sh_0, R_s, cells_in_series, R_sh_exp,
        EgRef, irrad_ref, temp_ref, Extensions(R_s_slope, R_sh_slope, I_L_exp, I_o_exp),
    )  # fmt: skip
    return evaluated(module, effective_irradiance, temp_cell)


def _unknowns(guess: Guess) -> list[Unknown]:
    extensions = Extensions(
        R_s_slope=Unknown(0.0, low=-0.05, high=0.05, spread=0.005),
        R_sh_slope=Unknown(0.0, low=-0.1, high=0.1, spread=0.02),
        # The spreads are those of the mPERT modules: about 0.08 and 0.5 in amorphous silicon.
        I_L_exp=Unknown(0.0, low=-0.3, high=0.3, spread=0.04, needs_irradiance_range=True),
        I_o_exp=Unknown(0.0, low=-5.0, high=5.0, spread=1.0, needs_irradiance_range=True),
    )
    return [*pvsyst.unknowns(guess), *extensions]


@inlined
def _from_unknowns(x: Reals, cells: Real, exp: Compiled) -> Reals:
    return pvsyst.from_unknowns(x, cells, exp) + Extensions(*x[UNKNOWN_COUNT:_ALL_UNKNOWNS])[:]


LAW = Law(calcparams_extended, _unknowns, _from_unknowns)
