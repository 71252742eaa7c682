"""Modules as SPICE subcircuits, built from behavioural sources."""

import math
import re
import unicodedata
from collections.abc import Iterable

import pandas as pd

from pvfast.kernels import module_rows
from pvfast.kernels.constants import IRRADIANCE_OFFSET, STC_IRRADIANCE, ZERO_CELSIUS
from pvfast.kernels.laws.module import MODULE_SIZE, Module
from pvfast.runtime.version import VERSION
from pvfast.simd.aliases import Floats
from pvfast.tables.models import kernel_table, module_names

_HEADER = f"""* PV modules, written by pvfast {VERSION}.
* Pins: positive, negative, irradiance, cell temperature. The last two are voltages against ground,
* at 1 V for each W/m2 and for each degree Celsius.
"""
# Past this many times the photocurrent the diode goes on as a straight line, so that the
# simulator's first guesses do not overflow.
_LINEAR_FROM = 1e4


def identifiers(names: Iterable[object]) -> list[str]:
    """Return a valid identifier for each name, unique even though SPICE ignores case."""
    taken: set[str] = set()
    repeats: dict[str, int] = {}
    result = []
    for name in names:
        letters = unicodedata.normalize("NFKD", str(name)).encode("ascii", "ignore").decode()
        # The prefix keeps clear of reserved words, and of a digit in the first place.
        stem = identifier = "_".join(["pv", *re.findall("[A-Za-z0-9]+", letters)])[:60]
        while identifier.lower() in taken:
            repeats[stem] = repeats.get(stem, 1) + 1
            identifier = f"{stem}_{repeats[stem]}"
        taken.add(identifier.lower())
        result.append(identifier)
    return result


def _subcircuit(identifier: str, name: object, row: Floats) -> str:
    module = Module(*row[:MODULE_SIZE].tolist())
    m = Module(*(f"({value!r})" for value in module))
    sun, vd = "max(V(irradiance),0)", "V(junction,negative)"
    kelvin, delta_temp = (
        f"(V(temp_cell)+{ZERO_CELSIUS})",
        f"(V(temp_cell)+({ZERO_CELSIUS - module.temp_ref!r}))",
    )
    ideality = f"(1+{m.ideality_slope}*{delta_temp})"
    nNsVth = f"({kelvin}*{m.nNsk_q}*{ideality})"
    if module.v_oc:
        exponent = f"({m.v_oc}+{m.v_oc_slope}*{delta_temp})/{nNsVth}"
        log_I_o = f"ln({m.I_o}+{m.i_sc_slope}*{delta_temp})-{exponent}-ln(1-exp(-{exponent}))"
    else:
        growth = f"{m.gap}*{delta_temp}/({kelvin}*{m.temp_ref}*{ideality})"
        log_I_o = f"({math.log(module.I_o)!r})+3*ln({kelvin}/{m.temp_ref})+{growth}"
    photocurrent = f"{sun}*({m.I_L}+{m.I_L_slope}*{delta_temp})"
    if module.I_L_exp or module.I_o_exp:
        log_g = f"ln(({sun}+{IRRADIANCE_OFFSET})/{module.irrad_ref + IRRADIANCE_OFFSET!r})"
        photocurrent += f"*exp({m.I_L_exp}*{log_g})"
        log_I_o += f"+{m.I_o_exp}*{log_g}"
    if row[module_rows.D2MUTAU]:
        built_in = float(row[module_rows.BUILT_IN])
        photocurrent += f"*(1-{float(row[module_rows.D2MUTAU])!r}/max({built_in!r}-{vd},{1e-3 * built_in!r}))"
    # The whole exponent is spelled out, because a helper node would start from a wrong value.
    power = f"({log_I_o}+{vd}/{nNsVth})"
    knee = f"({math.log(_LINEAR_FROM * max(module.I_L * STC_IRRADIANCE, 1e-9))!r})"
    lines = [
        f"* {ascii(str(name))[:200]}",
        f".subckt {identifier} positive negative irradiance temp_cell",
        f"Bphoto negative junction I={photocurrent}",
        f"Bdiode junction negative I=exp(min({power},{knee}))",
        f"+ *(1+max({power}-{knee},0))",
        f"+ -exp({log_I_o})",
    ]
    R_s, R_sh = (f"exp({slope}*{delta_temp})" for slope in (m.R_s_slope, m.R_sh_slope))
    if 0 < module.R_sh_irradiance < math.inf:
        lines.append(f"Bshunt junction negative I={vd}*{sun}/{m.R_sh_irradiance}")
    elif not module.R_sh_irradiance and module.R_sh < math.inf:
        lines.append(
            f"Bshunt junction negative I={vd}/({m.R_sh}+{m.R_sh_dark}*exp(-{m.R_sh_decay}*{sun}))"
            + f"/{R_sh}" * bool(module.R_sh_slope)
        )
    if module.R_s <= 1e-9:
        lines.append("Vseries junction positive 0")
    elif module.R_s_slope:
        lines.append(f"Bseries junction positive I=V(junction,positive)/({m.R_s}*{R_s})")
    else:
        lines.append(f"Rseries junction positive {module.R_s!r}")
    return "\n".join([*lines, f".ends {identifier}", ""])


def spice_library(modules: pd.DataFrame) -> bytes:
    """Return a netlist with a subcircuit for each of these modules, which must all have a model."""
    names = module_names(modules)
    parts = map(_subcircuit, identifiers(names), names, kernel_table(modules))
    return "\n".join([_HEADER, *parts]).encode("ascii")
