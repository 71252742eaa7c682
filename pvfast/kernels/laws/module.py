"""The one form to which every law comes, so that rows of different laws can share a vector."""

from typing import Any, NamedTuple

from numba import types

from pvfast.kernels.constants import NIGHT_OFFSET, ZERO_CELSIUS
from pvfast.simd.compiler import inlined, variant
from pvfast.simd.elementary import NAN, exp, scaled_exp
from pvfast.simd.lanes import Real, any_lane, like, where


class Module(NamedTuple):
    """A module under any law, with G the irradiance, T the temperature in K, and ΔT = T - kelvin.

    IL  = G·(light + light_slope·ΔT)
    a   = T·thermal·n,  n = 1 + ideality_slope·ΔT
    I0  = saturation·(T/kelvin)³·exp(gap·(1/kelvin - 1/T)/n),  or where there is a `v_oc`,
          (saturation + i_sc_slope·ΔT)/expm1((v_oc + v_oc_slope·ΔT)/a)
    Rs  = series·exp(series_slope·ΔT)
    Rsh = (shunt + dark_shunt·exp(-shunt_decay·G) + shunt_light/G)·exp(shunt_slope·ΔT)
    """

    photocurrent: Real
    photocurrent_slope: Real
    I_o: Real
    R_s: Real
    nNsVth: Real
    kelvin: Real
    R_sh: Real
    R_sh_irradiance: Real
    R_sh_dark: Real
    R_sh_decay: Real
    gap: Real
    ideality_slope: Real
    v_oc: Real
    v_oc_slope: Real
    i_sc_slope: Real
    R_s_slope: Real
    R_sh_slope: Real


MODULE_SIZE = len(Module._fields)


@inlined
def saturation_from(current: Real, v_oc: Real, nNsVth: Real) -> Real:
    """Return the I0 of a diode that carries `current` at `v_oc`."""
    scaled, less_one = scaled_exp(1.0, -v_oc / nNsVth)
    return -current * scaled / less_one


@inlined
def usable_irradiance(irradiance: Real) -> Real:
    """Take a sensor's small negative readings as night, and larger ones as missing."""
    return where(irradiance > 0.0, irradiance, where(irradiance >= NIGHT_OFFSET, 0.0, NAN))


@inlined
def five_at(module: Module, irradiance: Real, temp_cell: Real) -> tuple[Real, Real, Real, Real, Real]:
    """Return IL, I0, Rs, Rsh and a."""
    irradiance = usable_irradiance(irradiance)
    kelvin = where(temp_cell > -ZERO_CELSIUS, temp_cell + ZERO_CELSIUS, NAN)
    delta_temp = kelvin - module.kelvin
    ideality = 1.0 + module.ideality_slope * delta_temp
    nNsVth = kelvin * module.nNsVth * ideality

    I_o, follows_voc = like(kelvin, NAN), module.v_oc > 0.0
    if any_lane(~follows_voc):
        inverse = 1.0 / (kelvin * module.kelvin * ideality)
        ratio = kelvin * kelvin * ideality * inverse
        cubed = module.I_o * ratio * ratio * ratio
        I_o = scaled_exp(cubed, module.gap * delta_temp * inverse)[0]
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
    photocurrent = irradiance * (module.photocurrent + module.photocurrent_slope * delta_temp)
    return photocurrent, I_o, R_s, R_sh, nNsVth


@inlined
def evaluated(module: Module, irradiance: Real | None, temp_cell: Real | None) -> Any:
    """End a law's formula: return the five parameters, or for conditions of None the module itself."""
    return five_at(module, irradiance, temp_cell)


@variant(evaluated, types.none)
def _unevaluated(module: Module, irradiance: None, temp_cell: None) -> Module:
    return module
