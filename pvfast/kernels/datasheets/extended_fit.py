"""The fit of a datasheet in the extended law, which has a separate parameter for each condition.

1. IL, I0, Rs and Rsh meet the STC values exactly, at a typical ideality or the highest physical one.
2. EgRef puts Voc at 60 °C on β's line, and the resistances' slopes put Pmp on γ's.
3. I_o_exp gives Voc its typical dependence on irradiance, whatever ideality step 1 allowed.
4. I_L_exp and I_o_exp then move together until the efficiency at 200 W/m² is met.
"""

import math
from typing import NamedTuple

from pvfast.kernels.constants import (
    HOT_TEMP,
    IRRADIANCE_OFFSET,
    LOW_IRRADIANCE,
    SHUNT_DECAY,
    STC_IRRADIANCE,
    STC_KELVIN,
    STC_TEMP,
    STC_THERMAL_VOLTAGE,
)
from pvfast.kernels.datasheets.exact_fits import BELOW_LIMIT, exact, nNsVth_from_beta, physical_limit
from pvfast.kernels.datasheets.sheet import SHEET_SIZE, Reference, Sheet, outputs
from pvfast.kernels.laws.extended import calcparams_extended
from pvfast.kernels.laws.module import saturation_from
from pvfast.kernels.solvers.diode import Diode, junction, single_diode
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.simd.aliases import Floats, Reals
from pvfast.simd.blocks import elementwise
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import NAN, clip, exp, log
from pvfast.simd.lanes import LANES, Real, any_lane, at_least, at_most, like, sqrt, where

_DELTA_TEMP = HOT_TEMP - STC_TEMP
_LOG_G = math.log((LOW_IRRADIANCE + IRRADIANCE_OFFSET) / (STC_IRRADIANCE + IRRADIANCE_OFFSET))
# In step 4, I_o_exp moves by minus this times I_L_exp. That shares the loss about equally between current and
# voltage. Values from 5 to 20 predict the CEC's measured Vmp at 200 W/m² within 0.1 points of each other.
_EXPONENT_RATIO = 8.0
# A shunt that takes more than this share of Imp at STC mostly stands for mismatch among the cells, or for
# poor collection, and those losses are proportional to the current. So R_sh_0 is then raised, at most to
# where Rsh at 200 W/m² is five times that at STC.
_TRUE_SHUNT, _MISMATCH_DARK_RATIO = 0.03, 13.0
# A loss L·exp(s·ΔT) that is on a line at 25 and 60 °C is about 1800·L·s² above it at -20 °C, and its slope
# at -30 °C is steeper by about 95·L·s². The slope s is limited so that those stay under 3.8% and 0.7 of γ.
_COLD_LOSS, _COLD_SLOPE = 0.038 / 1800, 0.7 / 95
_STEEPEST = 0.036  # 1/K. Ten times copper's.
# Where that limit keeps γ from being met, two things give relief, each in proportion to a number from 0 to 1.
# The ideality falls by up to this share, which makes the resistive losses larger. And Rsh gets a slope too.
_IDEALITY_FALL = 0.3
_SLOPE_TOLERANCE = 1e-10  # Of the resistances at 60 °C.
_MAX_STEPS, _TOLERANCE = 30, 1e-7  # Newton converges quadratically, so the error is about this squared.


class Targets(NamedTuple):
    """What the model is to have, besides the values of its `Sheet`."""

    nNsVth: Real  # At STC. NaN stands for `over_beta` times the value that β implies.
    over_beta: Real
    voc_slope: Real  # dVoc/d(ln G), over that nNsVth. NaN leaves it as the ideality gives it.
    dark_ratio: Real  # R_sh_0/R_sh_ref
    true_shunt: Real  # 1 if all the slope at Isc is a shunt's, so that `dark_ratio` is never raised.
    efficiency_200: Real
    only_ceiling: Real  # 1 if a lower efficiency is to be left as it is.
    relief: Real  # From 0 to 1; see ``_IDEALITY_FALL``.


@outlined
def _peak(diode: Diode) -> tuple[Real, Real, Real, Real]:
    """Return Pmp, Imp, the diode voltage there, and dPmp/dIL."""
    current, voltage = by_halley(diode, None)
    vd = voltage + current * diode.R_s
    return current * voltage, current, vd, voltage / (1.0 + diode.R_s * junction(diode, None, vd).conductance)


@inlined
def _five(sheet: Sheet, model: Reference, ratio: Real, irradiance: float, temp_cell: float) -> Reals:
    """Return the five parameters, for a model with no band gap, slopes or exponents yet."""
    one, R_sh = like(model.nNsVth, 1.0), 1.0 / model.shunt_conductance
    return calcparams_extended(
        irradiance * one, temp_cell * one, sheet.alpha, model.nNsVth / STC_THERMAL_VOLTAGE, 0.0,
        model.photocurrent, model.I_o, R_sh, ratio * R_sh, model.R_s, 1.0, SHUNT_DECAY, 0.0,
        STC_IRRADIANCE, STC_TEMP, 0.0, 0.0, 0.0, 0.0,
    )  # fmt: skip


@inlined
def _shunt_share(sheet: Sheet, model: Reference) -> Real:
    return model.shunt_conductance * sheet.v_mp / sheet.i_mp


@inlined
def _hot(sheet: Sheet, five: Reals, slope: Real, shunt_slope: Real) -> Diode:
    """Return the diode at 60 °C, with these slopes of its resistances and with Voc on β's line."""
    photocurrent, _, R_s, R_sh, nNsVth = five
    factor, v_oc = exp(slope * _DELTA_TEMP), sheet.v_oc + _DELTA_TEMP * sheet.beta
    R_sh = R_sh * exp(shunt_slope * _DELTA_TEMP)
    I_o = saturation_from(photocurrent - v_oc / R_sh, v_oc, nNsVth)
    return single_diode(photocurrent, I_o, R_s * factor, R_sh, nNsVth)


@inlined
def _slope_limits(sheet: Sheet, model: Reference, relief: Real) -> tuple[Real, Real]:
    series_share = model.R_s * sheet.i_mp / sheet.v_mp
    falling = at_most(_COLD_SLOPE * abs(sheet.gamma), _COLD_LOSS) / (
        series_share + relief * relief * _shunt_share(sheet, model)
    )
    return -at_most(sqrt(falling), _STEEPEST), at_most(sqrt(_COLD_LOSS / series_share), _STEEPEST)


@outlined
def _meet_gamma(sheet: Sheet, model: Reference, relief: Real) -> tuple[Real, Real, Real]:
    """Return R_s_slope, EgRef over the ideality, and the relative miss of γ's line at 60 °C.

    If Rs falls with temperature, Rsh rises `relief` times as fast.
    """
    five, (low, high) = (
        _five(sheet, model, 1.0, STC_IRRADIANCE, HOT_TEMP),
        _slope_limits(sheet, model, relief),
    )
    line, slope = sheet.i_mp * sheet.v_mp * (1.0 + _DELTA_TEMP * sheet.gamma), like(model.R_s, 0.0)
    steps = 0
    while True:
        diode = _hot(sheet, five, slope, -relief * at_most(slope, 0.0))
        power, current, vd, per_ampere = _peak(diode)
        # The loss that the slope scales. With Voc held, less current through the shunt means more in the
        # diode.
        v_oc = sheet.v_oc + _DELTA_TEMP * sheet.beta
        shunted = diode.shunt_conductance * (vd - v_oc * exp((vd - v_oc) * diode.inverse_nNsVth))
        loss = current * current * diode.R_s + where(slope < 0.0, relief * per_ampere * shunted, 0.0)
        target = clip(slope + log(at_least(1.0 + (power - line) / loss, 0.1)) / _DELTA_TEMP, low, high)
        moving = abs(target - slope) * _DELTA_TEMP > _SLOPE_TOLERANCE
        steps += 1
        if steps == _MAX_STEPS or not any_lane(moving):
            break
        slope = where(moving, target, slope)
    # ln I0 rises by EgRef/(n·k)·(1/T_ref - 1/T), besides the T³ that `five` has already.
    gap = log(diode.I_o / five[1]) * STC_THERMAL_VOLTAGE * (STC_KELVIN + _DELTA_TEMP) / _DELTA_TEMP
    return where(moving, NAN, slope), gap, power / line - 1.0


@inlined
def _meet_efficiency(sheet: Sheet, five: Reals, I_o_exp: Real, targets: Targets) -> Real:
    """Return the I_L_exp that gives the efficiency at 200 W/m², where the parameters are otherwise `five`."""
    photocurrent, I_o, R_s, R_sh, nNsVth = five
    wanted = targets.efficiency_200 * sheet.i_mp * sheet.v_mp * (LOW_IRRADIANCE / STC_IRRADIANCE)
    t, lowest, steps = like(I_o, 0.0), where(targets.only_ceiling > 0.0, 0.0, -1.0), 0
    while True:
        diode = single_diode(
            photocurrent * exp(t * _LOG_G),
            I_o * exp((I_o_exp - _EXPONENT_RATIO * t) * _LOG_G),
            R_s,
            R_sh,
            nNsVth,
        )
        power, current, vd, per_ampere = _peak(diode)
        through_diode = diode.photocurrent - current - diode.shunt_conductance * vd
        slope = per_ampere * (diode.photocurrent + _EXPONENT_RATIO * through_diode) * _LOG_G
        target = at_least(t + log(wanted / power) * power / slope, lowest)
        moving = abs(target - t) > _TOLERANCE
        steps += 1
        if steps == _MAX_STEPS or not any_lane(moving):
            return where(moving, NAN, target)
        t = where(moving, target, t)


@inlined
def fit_extended(table: Floats, values: Reals) -> Reals:
    """Map a `Sheet` and its `Targets` to `outputs`, and then to the fields of `Extended`."""
    sheet, targets = Sheet(*values[:SHEET_SIZE]), Targets(*values[SHEET_SIZE:])
    typical = where(targets.nNsVth > 0.0, targets.nNsVth, targets.over_beta * nNsVth_from_beta(sheet))
    limit = physical_limit(sheet)
    # A given ideality is used right up to the limit. Ours stays below it, so that Rs and Rsh stay finite.
    given = targets.voc_slope != targets.voc_slope
    nNsVth = where(given & (typical < limit), typical, at_most(typical, BELOW_LIMIT * limit))
    relief = targets.relief
    nNsVth *= 1.0 - _IDEALITY_FALL * relief
    model, found = exact(sheet, nNsVth)
    slope, gap, miss = _meet_gamma(sheet, model, relief)
    raised = clip(
        targets.dark_ratio * _shunt_share(sheet, model) / _TRUE_SHUNT,
        targets.dark_ratio,
        _MISMATCH_DARK_RATIO,
    )
    ratio = where(targets.true_shunt > 0.0, targets.dark_ratio, raised)
    I_o_exp = where(given, 0.0, 1.0 - targets.voc_slope * typical / nNsVth)
    t = _meet_efficiency(sheet, _five(sheet, model, ratio, LOW_IRRADIANCE, STC_TEMP), I_o_exp, targets)
    return outputs(model, found) + (
        ratio,
        gap,
        slope,
        0.0 - relief * at_most(slope, 0.0),
        t,
        I_o_exp - _EXPONENT_RATIO * t,
        miss,
        limit / typical,
    )


class Extended(NamedTuple):
    """The outputs of `fit_extended`."""

    nNsVth: Floats
    I_L_ref: Floats
    I_o_ref: Floats
    R_s: Floats
    R_sh_ref: Floats
    met: Floats
    dark_ratio: Floats
    gap: Floats  # EgRef over the ideality.
    R_s_slope: Floats
    R_sh_slope: Floats
    I_L_exp: Floats
    I_o_exp: Floats
    gamma_miss: Floats  # Of Pmp at 60 °C, relative to γ's line.
    room: Floats  # The highest physical ideality over the typical one.


FIT = elementwise(fit_extended, SHEET_SIZE + len(Targets._fields), len(Extended._fields), width=LANES)
