"""The exact model at STC whose efficiency at 200 W/m² is nearest a target, in PVsyst's law.

STC leaves a and R_sh_0 free. Measured modules that lose more in low light have both a higher ideality and a
shunt that rises less in the dark, so the search follows one path in the two: from a usual model at t = 0,

    a = a₀·exp(t),    R_sh_0/R_sh_ref = r₀·exp(-7·t).
"""

from typing import NamedTuple

from pvfast.kernels.constants import (
    BAND_GAP,
    LOW_IRRADIANCE,
    SHUNT_DECAY,
    STC_IRRADIANCE,
    STC_KELVIN,
    STC_TEMP,
    STC_THERMAL_VOLTAGE,
    VOLTS_PER_KELVIN,
)
from pvfast.kernels.datasheets.exact_fits import (
    BELOW_LIMIT,
    exact,
    nearly_exact,
    nNsVth_from_beta,
    physical_limit,
    temperature_conditions,
)
from pvfast.kernels.datasheets.sheet import LOWEST_NNSVTH, Reference, Sheet, outputs
from pvfast.kernels.laws.pvsyst import calcparams_pvsyst
from pvfast.kernels.numerics.roots import find_root
from pvfast.kernels.solvers.diode import single_diode
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.simd.aliases import Floats, Reals
from pvfast.simd.blocks import elementwise
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import clip, exp
from pvfast.simd.lanes import Real, any_lane, at_least, at_most, like, where

_DARK_RATIO_DECAY = 7.0
_DARK_RATIOS = (1.0, 50.0)
_IDEALITY_SLOPE_LIMIT = 1e-3  # 1/K. Any more bends Voc(T) away from the datasheet's line.
# How far t may go for a target that is only usual, and for one that is stated.
_USUAL, _STATED = (-0.25, 0.25), (-0.7, 1.0)
_PATH_END = 1.0  # For as long again after this t, a falls to let in a shunt: only that loses still more.


class Path(NamedTuple):
    """The models among which one is sought."""

    sheet: Sheet
    nNsVth: Real
    ceiling: Real  # Of a.
    pace: Real  # 1, or 0 where a is the user's.
    dark_ratio: Real
    target: Real
    slack: Real  # Of the models on the way: a target that is only usual needs few digits.


@inlined
def _along(path: Path, t: Real) -> tuple[Real, Real]:
    beyond = at_least(t - _PATH_END, 0.0)
    nNsVth = at_most(path.nNsVth * exp(path.pace * t), path.ceiling) * (1.0 - 0.5 * path.pace * beyond)
    ratio = clip(path.dark_ratio * exp(-_DARK_RATIO_DECAY * t), *_DARK_RATIOS) * (1.0 - 0.7 * beyond)
    return at_least(nNsVth, LOWEST_NNSVTH * path.sheet.v_oc), ratio


@inlined
def _efficiency(sheet: Sheet, model: Reference, ratio: Real) -> Real:
    R_sh, one = 1.0 / model.shunt_conductance, like(ratio, 1.0)
    five = calcparams_pvsyst(
        LOW_IRRADIANCE * one, STC_TEMP * one, 0.0, model.nNsVth / STC_THERMAL_VOLTAGE, 0.0,
        model.photocurrent,
        model.I_o, R_sh, ratio * R_sh, model.R_s, 1.0,
        SHUNT_DECAY, BAND_GAP, STC_IRRADIANCE, STC_TEMP,
    )  # fmt: skip
    current, voltage = by_halley(single_diode(*five), None)
    return current * voltage / (sheet.i_mp * sheet.v_mp) * (STC_IRRADIANCE / LOW_IRRADIANCE)


@outlined
def _excess(path: Path, t: Real) -> Real:
    nNsVth, ratio = _along(path, t)
    return _efficiency(path.sheet, nearly_exact(path.sheet, nNsVth, path.slack)[0], ratio) - path.target


@inlined
def _pvsyst_temperature_terms(sheet: Sheet, model: Reference) -> tuple[Real, Real]:
    """Return the EgRef/n and mu_gamma/n that meet β at STC, and γ as far as they may."""
    (p1, q1, r1), (p2, q2, r2) = temperature_conditions(sheet, model)
    r1, r2 = r1 - sheet.alpha, r2 - sheet.alpha
    slope = (p1 * r2 - p2 * r1) / (p1 * q2 - p2 * q1) - 1.0 / STC_KELVIN
    slope = where(slope == slope, clip(slope, -_IDEALITY_SLOPE_LIMIT, _IDEALITY_SLOPE_LIMIT), 0.0)
    growth = (q1 * (slope + 1.0 / STC_KELVIN) - r1) / p1
    return (growth * STC_KELVIN - 3.0) * STC_KELVIN * VOLTS_PER_KELVIN, slope


@inlined
def fit_low_irradiance(table: Floats, values: Reals) -> Reals:
    """Map the sheet, a given a, a₀ over De Soto's, r₀, the target, and whether that is stated.

    The given a and the target may be NaN. After the `outputs` of every fit come R_sh_0/R_sh_ref, the
    largest a over De Soto's, EgRef/n and mu_gamma/n.
    """
    sheet, (given, above_de_soto, ratio, target, stated) = Sheet(*values[:7]), values[7:]
    from_beta, limit = nNsVth_from_beta(sheet), physical_limit(sheet)
    ceiling, fixed = where(given < limit, given, BELOW_LIMIT * limit), given == given
    start = where(fixed, ceiling, at_most(above_de_soto * from_beta, ceiling))
    t, is_stated = like(start, 0.0), stated > 0.0
    path = Path(sheet, start, ceiling, where(fixed, 0.0, 1.0), ratio, target, where(is_stated, 1.0, 1e9))
    seeking = (target == target) & (is_stated | ~fixed)
    if any_lane(seeking):
        low, high = where(is_stated, _STATED[0], _USUAL[0]), where(is_stated, _STATED[1], _USUAL[1])
        if any_lane(is_stated):
            end = like(t, _PATH_END)
            beyond = is_stated & (_excess(path, end) > 0.0)
            low, high = where(beyond, end, low), where(beyond, 2.0 * end, high)
        t = where(seeking, find_root(_excess, path, low, high, where(is_stated, 1e-11, 2e-3))[0], t)
    nNsVth, ratio = _along(path, t)
    model, found = exact(sheet, nNsVth)
    return (
        outputs(model, found & ~(given >= limit))
        + (ratio, limit / from_beta)
        + _pvsyst_temperature_terms(sheet, model)
    )


FIT = elementwise(fit_low_irradiance, 12, 10)
