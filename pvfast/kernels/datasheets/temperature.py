"""The temperature terms of the extended law that meet β and γ, as chords from 25 to 60 °C.

EgRef puts Voc on its line, and R_s_slope then puts Pmp on its own, which leaves Voc alone. Only where Rs
would have to change beyond belief does mu_gamma take over the rest, because it bends both lines.
"""

from typing import NamedTuple

from pvfast.kernels.constants import HOT_TEMP, SHUNT_DECAY, STC_IRRADIANCE, STC_TEMP, STC_THERMAL_VOLTAGE
from pvfast.kernels.datasheets.sheet import Sheet
from pvfast.kernels.laws.extended import calcparams_extended
from pvfast.kernels.laws.module import saturation_from
from pvfast.kernels.numerics.roots import find_root
from pvfast.kernels.solvers.diode import Diode, single_diode
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.simd.aliases import Floats, Reals
from pvfast.simd.blocks import elementwise
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import clip, log
from pvfast.simd.lanes import LANES, Real, any_lane, like, where

_DELTA_TEMP = HOT_TEMP - STC_TEMP
_SERIES_CHANGE = (0.4, 3.5)  # Of Rs, over the chord.
_IDEALITY_SLOPE = 0.004  # 1/K
_NEWTON_STEPS = 4  # Pmp is nearly linear in Rs, so these leave only rounding.


class Model(NamedTuple):
    """A sheet and its exact model."""

    sheet: Sheet
    nNsVth: Real
    photocurrent: Real
    I_o: Real
    R_s: Real  # When hot.
    R_sh: Real


@inlined
def _hot(model: Model, slope: Real, gap: Real) -> Reals:
    """Return the five parameters at 60 °C, for mu_gamma/n and EgRef/n."""
    one, n = like(slope, 1.0), model.nNsVth / STC_THERMAL_VOLTAGE
    return calcparams_extended(
        STC_IRRADIANCE * one, HOT_TEMP * one, model.sheet.alpha, n, slope * n, model.photocurrent, model.I_o,
        model.R_sh, model.R_sh, model.R_s, 1.0, SHUNT_DECAY, gap * n, STC_IRRADIANCE, STC_TEMP, 0.0, 0.0,
    )  # fmt: skip


@inlined
def _on_beta(model: Model, slope: Real) -> Diode:
    photocurrent, _, R_s, R_sh, nNsVth = _hot(model, slope, 0.0)
    v_oc = model.sheet.v_oc + _DELTA_TEMP * model.sheet.beta
    return single_diode(
        photocurrent, saturation_from(photocurrent - v_oc / R_sh, v_oc, nNsVth), R_s, R_sh, nNsVth
    )


@outlined
def _surplus(model: Model, slope: Real) -> tuple[Real, Real]:
    """Return the power over γ's line, and the current there."""
    (current, voltage), sheet = by_halley(_on_beta(model, slope), None), model.sheet
    return current * voltage - sheet.i_mp * sheet.v_mp * (1.0 + _DELTA_TEMP * sheet.gamma), current


@inlined
def _power_surplus(model: Model, slope: Real) -> Real:
    return _surplus(model, slope)[0]


@inlined
def _with_series(model: Model, R_s: Real) -> Model:
    return Model(model.sheet, model.nNsVth, model.photocurrent, model.I_o, R_s, model.R_sh)


@inlined
def fit_temperature(table: Floats, values: Reals) -> Reals:
    """Map the sheet, a, IL, I0, Rs and Rsh to EgRef/n, mu_gamma/n and R_s_slope, which without γ is NaN."""
    model = Model(Sheet(*values[:7]), *values[7:])
    R_s, slope = model.R_s, like(model.R_s, 0.0)
    least, most = _SERIES_CHANGE[0] * R_s, _SERIES_CHANGE[1] * R_s
    for _ in range(_NEWTON_STEPS):
        surplus, current = _surplus(_with_series(model, R_s), slope)
        R_s = clip(R_s + surplus / (current * current), least, most)
    held = (R_s == least) | (R_s == most)
    if any_lane(held):
        limit = like(R_s, _IDEALITY_SLOPE)
        slope = where(
            held, find_root(_power_surplus, _with_series(model, R_s), -limit, limit, 1e-13)[0], slope
        )
    # ln I0 is linear in the band gap.
    base = _hot(model, slope, 0.0)[1]
    gap = log(_on_beta(model, slope).I_o / base) / log(_hot(model, slope, 1.0)[1] / base)
    return gap, slope, log(R_s / model.R_s) / _DELTA_TEMP


FIT = elementwise(fit_temperature, 12, 3, width=LANES)
