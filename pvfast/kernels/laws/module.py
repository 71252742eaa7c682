"""A general form that includes every law, so that modules of different laws can be solved together."""

from typing import Any, NamedTuple

from numba import types

from pvfast.kernels.constants import IRRADIANCE_OFFSET, NIGHT_OFFSET, ZERO_CELSIUS
from pvfast.simd.compiler import inlined, variant
from pvfast.simd.elementary import NAN, exp, log, scaled_exp
from pvfast.simd.lanes import Real, any_lane, like, where


class Module(NamedTuple):
    """The coefficients of a module under any law. A term that a law does not have is zero.

    With G the irradiance, T the cell temperature in K, ΔT = T - temp_ref, and
    g = (G + 20 W/m²)/(irrad_ref + 20 W/m²):

    IL     = G·(I_L + I_L_slope·ΔT)·g^I_L_exp
    nNsVth = T·nNsk_q·n,  with n = 1 + ideality_slope·ΔT
    I0     = I_o·(T/temp_ref)³·exp(gap·(1/temp_ref - 1/T)/n)·g^I_o_exp
    Rs     = R_s·exp(R_s_slope·ΔT)
    Rsh    = (R_sh + R_sh_dark·exp(-R_sh_decay·G) + R_sh_irradiance/G)·exp(R_sh_slope·ΔT)

    Villalva's law is marked by a `v_oc` above zero. Then `I_o` holds Isc, and

    I0     = (I_o + i_sc_slope·ΔT)/expm1((v_oc + v_oc_slope·ΔT)/nNsVth)
    """

    I_L: Real  # A per W/m²
    I_L_slope: Real  # A per W/m² and K
    I_o: Real  # A
    R_s: Real  # Ω
    nNsk_q: Real  # n·Ns·k/q, in V/K
    temp_ref: Real  # K
    R_sh: Real  # Ω
    R_sh_irradiance: Real  # Ω·W/m²
    R_sh_dark: Real  # Ω
    R_sh_decay: Real  # per W/m²
    gap: Real  # The band gap over k and the ideality, in K
    ideality_slope: Real  # 1/K
    v_oc: Real  # V
    v_oc_slope: Real  # V/K
    i_sc_slope: Real  # A/K
    R_s_slope: Real  # 1/K
    R_sh_slope: Real  # 1/K
    irrad_ref: Real  # W/m²
    I_L_exp: Real
    I_o_exp: Real


MODULE_SIZE = len(Module._fields)


@inlined
def saturation_from(current: Real, v_oc: Real, nNsVth: Real) -> Real:
    """Return the I0 of a diode that carries `current` at `v_oc`."""
    scaled, less_one = scaled_exp(1.0, -v_oc / nNsVth)
    return -current * scaled / less_one


@inlined
def usable_irradiance(irradiance: Real) -> Real:
    """Take a sensor's small negative readings as 0 W/m², and larger negative ones as missing."""
    return where(irradiance > 0.0, irradiance, where(irradiance >= NIGHT_OFFSET, 0.0, NAN))


@inlined
def five_at(module: Module, irradiance: Real, temp_cell: Real) -> tuple[Real, Real, Real, Real, Real]:
    """Return IL, I0, Rs, Rsh and nNsVth."""
    irradiance = usable_irradiance(irradiance)
    kelvin = where(temp_cell > -ZERO_CELSIUS, temp_cell + ZERO_CELSIUS, NAN)
    delta_temp = kelvin - module.temp_ref
    ideality = 1.0 + module.ideality_slope * delta_temp
    nNsVth = kelvin * module.nNsk_q * ideality

    gain, I_o_power = like(irradiance, 1.0), like(irradiance, 0.0)
    curved = (module.I_L_exp != 0.0) | (module.I_o_exp != 0.0)
    if any_lane(curved):
        log_g = where(
            curved, log((irradiance + IRRADIANCE_OFFSET) / (module.irrad_ref + IRRADIANCE_OFFSET)), 0.0
        )
        gain, I_o_power = exp(module.I_L_exp * log_g), module.I_o_exp * log_g
    I_o, follows_voc = like(kelvin, NAN), module.v_oc > 0.0
    if any_lane(~follows_voc):
        inverse = 1.0 / (kelvin * module.temp_ref * ideality)
        ratio = kelvin * kelvin * ideality * inverse
        cubed = module.I_o * ratio * ratio * ratio
        I_o = scaled_exp(cubed, module.gap * delta_temp * inverse + I_o_power)[0]
    if any_lane(follows_voc):
        i_sc = module.I_o + module.i_sc_slope * delta_temp
        v_oc = module.v_oc + module.v_oc_slope * delta_temp
        I_o = where(follows_voc, saturation_from(i_sc, v_oc, nNsVth), I_o)

    R_sh = like(irradiance, module.R_sh)
    if any_lane(module.R_sh_dark != 0.0):
        dark = scaled_exp(module.R_sh_dark, -module.R_sh_decay * irradiance)[0]
        R_sh += where(module.R_sh_dark != 0.0, dark, 0.0)
    if any_lane(module.R_sh_irradiance != 0.0):
        R_sh += where(module.R_sh_irradiance != 0.0, module.R_sh_irradiance / irradiance, 0.0)
    R_s = like(irradiance, module.R_s)
    if any_lane(module.R_s_slope != 0.0):
        R_s = where(module.R_s_slope != 0.0, R_s * exp(module.R_s_slope * delta_temp), R_s)
    if any_lane(module.R_sh_slope != 0.0):
        R_sh = where(module.R_sh_slope != 0.0, R_sh * exp(module.R_sh_slope * delta_temp), R_sh)
    photocurrent = irradiance * (module.I_L + module.I_L_slope * delta_temp) * gain
    return photocurrent, I_o, R_s, R_sh, nNsVth


@inlined
def evaluated(module: Module, irradiance: Real | None, temp_cell: Real | None) -> Any:
    """Return the five parameters at these conditions, or the `Module` itself if they are None."""
    return five_at(module, irradiance, temp_cell)


@variant(evaluated, types.none)
def _unevaluated(module: Module, irradiance: None, temp_cell: None) -> Module:
    return module
