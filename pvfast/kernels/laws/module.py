"""The four laws, from a module's reference parameters to the five at an irradiance and temperature.

Each law is a way to fill in one `Module`, which holds whatever is constant for a module. One
function then serves them all, so rows of different laws can share a vector.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from pvfast.kernels.constants import NIGHT_OFFSET, VOLTS_PER_KELVIN, ZERO_CELSIUS
from pvfast.simd.blocks import Elementwise, elementwise
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import INF, NAN, exp, scaled_exp
from pvfast.simd.lanes import Real, any_lane, at_least, like, where


class Module(NamedTuple):
    """A module under any law, with G the irradiance, T the temperature in K, and ΔT = T - kelvin.

    IL  = G·(light + light_slope·ΔT)
    a   = T·thermal·n,  n = 1 + ideality_slope·ΔT
    I0  = saturation·(T/kelvin)³·exp(gap·(1/kelvin - 1/T)/n),  or where there is a `v_oc`,
          (saturation + i_sc_slope·ΔT)/expm1((v_oc + v_oc_slope·ΔT)/a)
    Rsh = shunt + dark_shunt·exp(-shunt_decay·G) + shunt_light/G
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


MODULE_SIZE = len(Module._fields)


@inlined
def desoto(
    alpha_sc: Real,
    a_ref: Real,
    I_L_ref: Real,
    I_o_ref: Real,
    R_sh_ref: Real,
    R_s: Real,
    EgRef: Real,
    dEgdT: Real,
    irrad_ref: Real,
    temp_ref: Real,
) -> Module:
    """De Soto's law. A band gap linear in T acts as its value extended to 0 K."""
    kelvin, zero = temp_ref + ZERO_CELSIUS, like(a_ref, 0.0)
    gap = EgRef * (1.0 - dEgdT * kelvin) / VOLTS_PER_KELVIN
    return Module(
        I_L_ref / irrad_ref, alpha_sc / irrad_ref, I_o_ref, R_s, a_ref / kelvin, kelvin,
        zero, R_sh_ref * irrad_ref, zero, zero, gap, zero, zero, zero, zero,
    )  # fmt: skip


@inlined
def cec(
    alpha_sc: Real,
    a_ref: Real,
    I_L_ref: Real,
    I_o_ref: Real,
    R_sh_ref: Real,
    R_s: Real,
    Adjust: Real,
    EgRef: Real,
    dEgdT: Real,
    irrad_ref: Real,
    temp_ref: Real,
) -> Module:
    """De Soto's law with an adjusted α."""
    alpha = alpha_sc * (1.0 - Adjust / 100.0)
    return desoto(alpha, a_ref, I_L_ref, I_o_ref, R_sh_ref, R_s, EgRef, dEgdT, irrad_ref, temp_ref)


@inlined
def pvsyst(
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
) -> Module:
    """PVsyst's law, whose ideality moves with temperature and whose shunt rises in the dark."""
    left, zero = exp(-R_sh_exp), like(gamma_ref, 0.0)
    shunt = where(R_sh_ref == INF, INF, at_least((R_sh_ref - R_sh_0 * left) / (1.0 - left), 0.0))
    shunt = where(R_sh_ref > 0.0, shunt, NAN)
    return Module(
        I_L_ref / irrad_ref, alpha_sc / irrad_ref, I_o_ref, R_s,
        gamma_ref * cells_in_series * VOLTS_PER_KELVIN, temp_ref + ZERO_CELSIUS,
        shunt, zero, where(shunt == INF, 0.0, R_sh_0 - shunt), R_sh_exp / irrad_ref,
        EgRef / (gamma_ref * VOLTS_PER_KELVIN), mu_gamma / gamma_ref, zero, zero, zero,
    )  # fmt: skip


@inlined
def villalva(
    alpha_sc: Real,
    beta_voc: Real,
    a_ref: Real,
    I_L_ref: Real,
    i_sc: Real,
    v_oc: Real,
    R_sh_ref: Real,
    R_s: Real,
    irrad_ref: Real,
    temp_ref: Real,
) -> Module:
    """The papers' law, whose I0 follows the datasheet's Isc and Voc."""
    kelvin, zero = temp_ref + ZERO_CELSIUS, like(a_ref, 0.0)
    return Module(
        I_L_ref / irrad_ref, alpha_sc / irrad_ref, where(v_oc > 0.0, i_sc, NAN), R_s,
        a_ref / kelvin, kelvin, R_sh_ref, zero, zero, zero, zero, zero, v_oc, beta_voc, alpha_sc,
    )  # fmt: skip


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
    light = irradiance * (module.light + module.light_slope * warming)
    return light, saturation, like(irradiance, module.series), shunt, thermal


LAWS: dict[str, Callable[..., Module]] = {
    "desoto": desoto,
    "cec": cec,
    "pvsyst": pvsyst,
    "villalva": villalva,
}


def parameters_of(law: str) -> tuple[str, ...]:
    """Return the names of a law's parameters, in the order of its arguments."""
    code = LAWS[law].__code__
    return code.co_varnames[: code.co_argcount]


@functools.cache
def calcparams(law: str) -> Elementwise:
    """Return the kernel from irradiance, temperature and a law's parameters to the five."""
    make = LAWS[law]

    def formula(table: Any, values: Any) -> Any:
        return five_at(make(*values[2:]), values[0], values[1])

    return elementwise(inlined(formula), 2 + len(parameters_of(law)), 5, f"calcparams_{law}")


@functools.cache
def preparation(law: str) -> Elementwise:
    """Return the kernel from a law's parameters to the fields of a `Module`."""
    make = LAWS[law]

    def formula(table: Any, values: Any) -> Any:
        return make(*values)

    return elementwise(inlined(formula), len(parameters_of(law)), MODULE_SIZE, f"prepare_{law}")
