"""Scalar solvers and laws for your own numba loops. They also run, more slowly, from plain Python.

They take and return floats, in the order and units of the functions of the same name in ``pvfast``,
and solve the plain single diode. An impossible parameter gives NaN.

    import numba
    from pvfast import jit

    @numba.njit
    def power(voltage, irradiance):
        five = jit.calcparams_desoto(irradiance, 25.0, 0.003, 1.4, 8.2, 4e-10, 160.0, 0.33)
        return voltage * jit.i_from_v(voltage, *five)
"""

from pvfast.kernels.constants import BAND_GAP, BAND_GAP_SLOPE, SHUNT_DECAY, STC_IRRADIANCE, STC_TEMP
from pvfast.kernels.laws import module as laws
from pvfast.kernels.solvers import closed_form
from pvfast.kernels.solvers.diode import single_diode
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.kernels.solvers.operating_points import current_at, voltage_at
from pvfast.simd.compiler import kernel

__all__ = [
    "calcparams_cec",
    "calcparams_desoto",
    "calcparams_pvsyst",
    "calcparams_villalva",
    "i_from_v",
    "max_power_point",
    "v_from_i",
]

_Five = tuple[float, float, float, float, float]


@kernel
def i_from_v(
    voltage: float,
    photocurrent: float,
    saturation_current: float,
    resistance_series: float,
    resistance_shunt: float,
    nNsVth: float,
) -> float:
    """Return the current [A] at a voltage [V]; see `pvfast.i_from_v`."""
    diode = single_diode(photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    return current_at(closed_form.solve, diode, None, voltage, 0.0)[0]


@kernel
def v_from_i(
    current: float,
    photocurrent: float,
    saturation_current: float,
    resistance_series: float,
    resistance_shunt: float,
    nNsVth: float,
) -> float:
    """Return the voltage [V] at a current [A]; see `pvfast.v_from_i`."""
    diode = single_diode(photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    return voltage_at(closed_form.solve, diode, None, current, 0.0)[0]


@kernel
def max_power_point(
    photocurrent: float,
    saturation_current: float,
    resistance_series: float,
    resistance_shunt: float,
    nNsVth: float,
) -> tuple[float, float, float]:
    """Return Imp [A], Vmp [V] and Pmp [W]; see `pvfast.max_power_point`."""
    diode = single_diode(photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    i_mp, v_mp = by_halley(diode, None)
    return i_mp, v_mp, i_mp * v_mp


@kernel
def calcparams_desoto(
    effective_irradiance: float,
    temp_cell: float,
    alpha_sc: float,
    a_ref: float,
    I_L_ref: float,
    I_o_ref: float,
    R_sh_ref: float,
    R_s: float,
    EgRef: float = BAND_GAP,
    dEgdT: float = BAND_GAP_SLOPE,
    irrad_ref: float = STC_IRRADIANCE,
    temp_ref: float = STC_TEMP,
) -> _Five:
    """Return the five parameters at G [W/m²] and T [°C]; see `pvfast.calcparams_desoto`."""
    module = laws.desoto(alpha_sc, a_ref, I_L_ref, I_o_ref, R_sh_ref, R_s, EgRef, dEgdT, irrad_ref, temp_ref)
    return laws.five_at(module, effective_irradiance, temp_cell)


@kernel
def calcparams_cec(
    effective_irradiance: float,
    temp_cell: float,
    alpha_sc: float,
    a_ref: float,
    I_L_ref: float,
    I_o_ref: float,
    R_sh_ref: float,
    R_s: float,
    Adjust: float,
    EgRef: float = BAND_GAP,
    dEgdT: float = BAND_GAP_SLOPE,
    irrad_ref: float = STC_IRRADIANCE,
    temp_ref: float = STC_TEMP,
) -> _Five:
    """Return the five parameters at G [W/m²] and T [°C]; see `pvfast.calcparams_cec`."""
    module = laws.cec(
        alpha_sc, a_ref, I_L_ref, I_o_ref, R_sh_ref, R_s, Adjust, EgRef, dEgdT, irrad_ref, temp_ref
    )
    return laws.five_at(module, effective_irradiance, temp_cell)


@kernel
def calcparams_pvsyst(
    effective_irradiance: float,
    temp_cell: float,
    alpha_sc: float,
    gamma_ref: float,
    mu_gamma: float,
    I_L_ref: float,
    I_o_ref: float,
    R_sh_ref: float,
    R_sh_0: float,
    R_s: float,
    cells_in_series: float,
    R_sh_exp: float = SHUNT_DECAY,
    EgRef: float = BAND_GAP,
    irrad_ref: float = STC_IRRADIANCE,
    temp_ref: float = STC_TEMP,
) -> _Five:
    """Return the five parameters at G [W/m²] and T [°C]; see `pvfast.calcparams_pvsyst`."""
    module = laws.pvsyst(
        alpha_sc,
        gamma_ref,
        mu_gamma,
        I_L_ref,
        I_o_ref,
        R_sh_ref,
        R_sh_0,
        R_s,
        cells_in_series,
        R_sh_exp,
        EgRef,
        irrad_ref,
        temp_ref,
    )
    return laws.five_at(module, effective_irradiance, temp_cell)


@kernel
def calcparams_villalva(
    effective_irradiance: float,
    temp_cell: float,
    alpha_sc: float,
    beta_voc: float,
    a_ref: float,
    I_L_ref: float,
    i_sc: float,
    v_oc: float,
    R_sh_ref: float,
    R_s: float,
    irrad_ref: float = STC_IRRADIANCE,
    temp_ref: float = STC_TEMP,
) -> _Five:
    """Return the five parameters at G [W/m²] and T [°C]; see `pvfast.calcparams_villalva`."""
    module = laws.villalva(alpha_sc, beta_voc, a_ref, I_L_ref, i_sc, v_oc, R_sh_ref, R_s, irrad_ref, temp_ref)
    return laws.five_at(module, effective_irradiance, temp_cell)
