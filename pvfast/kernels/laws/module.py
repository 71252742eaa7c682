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

    light: Real
    light_slope: Real
    saturation: Real
    series: Real
    thermal: Real
    kelvin: Real
    shunt: Real
    shunt_light: Real
    dark_shunt: Real
    shunt_decay: Real
    gap: Real
    ideality_slope: Real
    v_oc: Real
    v_oc_slope: Real
    i_sc_slope: Real
    series_slope: Real
    shunt_slope: Real


MODULE_SIZE = len(Module._fields)


@inlined
def saturation_from(current: Real, v_oc: Real, thermal: Real) -> Real:
    """Return the I0 of a diode that carries `current` at `v_oc`."""
    scaled, less_one = scaled_exp(1.0, -v_oc / thermal)
    return -current * scaled / less_one


@inlined
def daylight(irradiance: Real) -> Real:
    """Take a sensor's small negative readings as night, and larger ones as missing."""
    return where(irradiance > 0.0, irradiance, where(irradiance >= NIGHT_OFFSET, 0.0, NAN))


@inlined
def five_at(module: Module, irradiance: Real, temp_cell: Real) -> tuple[Real, Real, Real, Real, Real]:
    """Return IL, I0, Rs, Rsh and a."""
    irradiance = daylight(irradiance)
    kelvin = where(temp_cell > -ZERO_CELSIUS, temp_cell + ZERO_CELSIUS, NAN)
    warming = kelvin - module.kelvin
    ideality = 1.0 + module.ideality_slope * warming
    thermal = kelvin * module.thermal * ideality

    saturation, follows_voc = like(kelvin, NAN), module.v_oc > 0.0
    if any_lane(~follows_voc):
        inverse = 1.0 / (kelvin * module.kelvin * ideality)
        ratio = kelvin * kelvin * ideality * inverse
        cubed = module.saturation * ratio * ratio * ratio
        saturation = scaled_exp(cubed, module.gap * warming * inverse)[0]
    if any_lane(follows_voc):
        i_sc = module.saturation + module.i_sc_slope * warming
        v_oc = module.v_oc + module.v_oc_slope * warming
        saturation = where(follows_voc, saturation_from(i_sc, v_oc, thermal), saturation)

    shunt = like(irradiance, module.shunt)
    if any_lane(module.dark_shunt != 0.0):
        dark = scaled_exp(module.dark_shunt, -module.shunt_decay * irradiance)[0]
        shunt += where(module.dark_shunt != 0.0, dark, 0.0)
    if any_lane(module.shunt_light != 0.0):
        shunt += where(module.shunt_light != 0.0, module.shunt_light / irradiance, 0.0)
    series = like(irradiance, module.series)
    if any_lane(module.series_slope != 0.0):
        series = where(module.series_slope != 0.0, series * exp(module.series_slope * warming), series)
    if any_lane(module.shunt_slope != 0.0):
        shunt = where(module.shunt_slope != 0.0, shunt * exp(module.shunt_slope * warming), shunt)
    light = irradiance * (module.light + module.light_slope * warming)
    return light, saturation, series, shunt, thermal


@inlined
def evaluated(module: Module, irradiance: Real | None, temp_cell: Real | None) -> Any:
    """End a law's formula: return the five parameters, or for conditions of None the module itself."""
    return five_at(module, irradiance, temp_cell)


@variant(evaluated, types.none)
def _unevaluated(module: Module, irradiance: None, temp_cell: None) -> Module:
    return module
