"""The CEC's law, as pvlib defines it: De Soto's with an adjusted α."""

from pvfast.kernels.constants import BAND_GAP, BAND_GAP_SLOPE, STC_IRRADIANCE, STC_TEMP
from pvfast.kernels.laws.desoto import calcparams_desoto
from pvfast.kernels.laws.law import Law
from pvfast.simd.aliases import Reals
from pvfast.simd.compiler import inlined
from pvfast.simd.lanes import Real


@inlined
def calcparams_cec(
    effective_irradiance: Real,
    temp_cell: Real,
    alpha_sc: Real,
    a_ref: Real,
    I_L_ref: Real,
    I_o_ref: Real,
    R_sh_ref: Real,
    R_s: Real,
    Adjust: Real,
    EgRef: Real = BAND_GAP,
    dEgdT: Real = BAND_GAP_SLOPE,
    irrad_ref: Real = STC_IRRADIANCE,
    temp_ref: Real = STC_TEMP,
) -> Reals:
    """Return the five parameters at G [W/m²] and T [°C]; see `pvfast.calcparams_cec`."""
    return calcparams_desoto(
        effective_irradiance, temp_cell, alpha_sc * (1.0 - Adjust / 100.0),
        a_ref, I_L_ref, I_o_ref, R_sh_ref, R_s, EgRef, dEgdT, irrad_ref, temp_ref,
    )  # fmt: skip


LAW = Law(calcparams_cec)
