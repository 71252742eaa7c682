"""The fit of a datasheet in PVsyst's law: exact at STC, and as near as it can be elsewhere.

The STC values leave nNsVth and R_sh_0 free. Measured modules that lose more at low irradiance have both a
higher ideality and an Rsh that rises less in the dark. So the search for the efficiency at 200 W/m² follows
one path in the two, from a typical model at t = 0:

    nNsVth = nNsVth₀·exp(t),    R_sh_0/R_sh_ref = r₀·exp(-7·t)

nNsVth stops at its physical limit, and the ratio at 1. For 1 < t ≤ 2, nNsVth and the ratio are both reduced,
which lowers the shunt resistance. Only that can lose still more.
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
    through_points,
)
from pvfast.kernels.datasheets.sheet import LOWEST_NNSVTH, SHEET_SIZE, Reference, Sheet, outputs
from pvfast.kernels.laws.pvsyst import calcparams_pvsyst
from pvfast.kernels.numerics.roots import find_root
from pvfast.kernels.solvers.diode import single_diode
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.simd.aliases import Floats, Reals
from pvfast.simd.blocks import elementwise
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import clip, exp
from pvfast.simd.lanes import LANES, Real, any_lane, at_least, at_most, like, where

_DARK_RATIO_DECAY, _DARK_RATIOS = 7.0, (1.0, 50.0)  # From fits of NREL's mPERT matrices.
_IDEALITY_SLOPE_LIMIT = 1e-3  # 1/K. Any more bends Voc(T) over 1.5% away from β's line.
# The range of t for an estimated efficiency, and for a stated one. The second part of the path distorts Vmp,
# so it is taken only for a stated efficiency.
_ESTIMATED_START, _STATED_START, _TURN = -0.25, -0.7, 1.0
_IDEALITY_FALL, _RATIO_FALL = 0.5, 0.7  # The shares by which the two fall over the second part.
# An estimate needs few digits: the tolerance on t, and the factor on that of each model on the way.
_ESTIMATE_TOLERANCE, _ESTIMATE_SLACK = 2e-3, 1e9


class Targets(NamedTuple):
    """What the model is to have, besides the values of its `Sheet`."""

    nNsVth: Real  # The user's, or NaN.
    over_beta: Real  # nNsVth₀ over the value that β implies.
    floor: Real  # If positive, nNsVth stays above this where that is physical, and the ratio above 1.
    dark_ratio: Real  # r₀
    efficiency_200: Real
    stated: Real  # 1 if the efficiency is stated, and 0 if it is an estimate.
    only_ceiling: Real  # 1 if a lower efficiency is to be left as it is.


class Path(NamedTuple):
    """The models among which one is sought."""

    sheet: Sheet
    nNsVth: Real
    floor: Real
    ceiling: Real
    ratio_fall: Real
    pace: Real  # 1, or 0 where nNsVth is the user's.
    dark_ratio: Real
    target: Real
    slack: Real


@inlined
def _along(path: Path, t: Real) -> tuple[Real, Real]:
    beyond = at_least(t - _TURN, 0.0)
    nNsVth = at_most(path.nNsVth * exp(path.pace * t), path.ceiling) * (
        1.0 - _IDEALITY_FALL * path.pace * beyond
    )
    ratio = clip(path.dark_ratio * exp(-_DARK_RATIO_DECAY * t), *_DARK_RATIOS)
    return at_least(nNsVth, path.floor), ratio * (1.0 - path.ratio_fall * beyond)


@inlined
def _efficiency(sheet: Sheet, model: Reference, ratio: Real) -> Real:
    R_sh, one = 1.0 / model.shunt_conductance, like(ratio, 1.0)
    five = calcparams_pvsyst(
        LOW_IRRADIANCE * one, STC_TEMP * one, 0.0, model.nNsVth / STC_THERMAL_VOLTAGE, 0.0,
        model.photocurrent, model.I_o, R_sh, ratio * R_sh, model.R_s, 1.0,
        SHUNT_DECAY, BAND_GAP, STC_IRRADIANCE, STC_TEMP,
    )  # fmt: skip
    current, voltage = by_halley(single_diode(*five), None)
    return current * voltage / (sheet.i_mp * sheet.v_mp) * (STC_IRRADIANCE / LOW_IRRADIANCE)


@outlined
def _excess(path: Path, t: Real) -> Real:
    nNsVth, ratio = _along(path, t)
    return _efficiency(path.sheet, nearly_exact(path.sheet, nNsVth, path.slack)[0], ratio) - path.target


@inlined
def _temperature_terms(sheet: Sheet, model: Reference) -> tuple[Real, Real]:
    """Return EgRef and mu_gamma, each over the ideality.

    They meet β at STC, and γ as far as the limit allows.
    """
    (p1, q1, r1), (p2, q2, r2) = temperature_conditions(sheet, model)
    r1, r2 = r1 - sheet.alpha, r2 - sheet.alpha
    slope = (p1 * r2 - p2 * r1) / (p1 * q2 - p2 * q1) - 1.0 / STC_KELVIN
    slope = where(slope == slope, clip(slope, -_IDEALITY_SLOPE_LIMIT, _IDEALITY_SLOPE_LIMIT), 0.0)
    growth = (q1 * (slope + 1.0 / STC_KELVIN) - r1) / p1
    return (growth * STC_KELVIN - 3.0) * STC_KELVIN * VOLTS_PER_KELVIN, slope


@inlined
def fit_pvsyst(table: Floats, values: Reals) -> Reals:
    """Map a `Sheet` and its `Targets` to the fields of `Pvsyst`."""
    sheet, targets = Sheet(*values[:SHEET_SIZE]), Targets(*values[SHEET_SIZE:])
    from_beta, limit, given = nNsVth_from_beta(sheet), physical_limit(sheet), targets.nNsVth
    ceiling, fixed = where(given < limit, given, BELOW_LIMIT * limit), given == given
    start = where(fixed, ceiling, at_most(targets.over_beta * from_beta, ceiling))
    floor = at_least(at_most(targets.floor, ceiling), LOWEST_NNSVTH * sheet.v_oc)
    t, stated = like(start, 0.0), targets.stated > 0.0
    pace, slack = where(fixed, 0.0, 1.0), where(stated, 1.0, _ESTIMATE_SLACK)
    fall = where(targets.floor > 0.0, 0.0, _RATIO_FALL)
    path = Path(sheet, start, floor, ceiling, fall, pace, targets.dark_ratio, targets.efficiency_200, slack)
    if any_lane(stated | ~fixed):
        low = where(stated, _STATED_START, where(targets.only_ceiling > 0.0, 0.0, _ESTIMATED_START))
        high = like(t, _TURN)
        if any_lane(stated):
            beyond = stated & (_excess(path, high) > 0.0)
            low, high = where(beyond, high, low), where(beyond, 2.0 * high, high)
        root = find_root(_excess, path, low, high, where(stated, 1e-11, _ESTIMATE_TOLERANCE))[0]
        t = where(stated | ~fixed, root, t)
    nNsVth, ratio = _along(path, t)
    model, found = exact(sheet, nNsVth)
    return (
        outputs(model, found & ~(given >= limit))
        + (ratio, limit / from_beta)
        + _temperature_terms(sheet, model)
    )


class Pvsyst(NamedTuple):
    """The outputs of `fit_pvsyst`."""

    nNsVth: Floats
    I_L_ref: Floats
    I_o_ref: Floats
    R_s: Floats
    R_sh_ref: Floats
    met: Floats
    dark_ratio: Floats
    room: Floats  # The highest physical nNsVth over the one that β implies.
    gap: Floats  # EgRef over the ideality.
    ideality_slope: Floats  # mu_gamma over the ideality.


@inlined
def _power_excess(problem: tuple[Sheet, Real], nNsVth: Real) -> Real:
    sheet, allowance = problem
    model = through_points(sheet, nNsVth)
    diode = single_diode(model.photocurrent, model.I_o, model.R_s, 1.0 / model.shunt_conductance, nNsVth)
    current, voltage = by_halley(diode, None)
    excess = current * voltage / (sheet.i_mp * sheet.v_mp) - 1.0 - allowance
    return where((excess == excess) & (model.R_s > 0.0) & (model.shunt_conductance > 0.0), excess, 1.0)


@inlined
def fit_three_points(table: Floats, values: Reals) -> Reals:
    """Raise nNsVth beyond its limit, and return the `outputs` of a curve through the three STC points.

    The curve's own maximum is then a little above the datasheet's. After the `Sheet`, the inputs are the
    present nNsVth, the one wanted, and the largest relative excess of power to allow.
    """
    sheet, (present, wanted, allowance) = Sheet(*values[:SHEET_SIZE]), values[SHEET_SIZE:]
    problem = (sheet, allowance)
    root = find_root(_power_excess, problem, present, wanted, 1e-6 * wanted)[0]
    nNsVth = where(_power_excess(problem, wanted) <= 0.0, wanted, root)
    return outputs(through_points(sheet, nNsVth), _power_excess(problem, nNsVth) < 0.01 * allowance)


FIT = elementwise(fit_pvsyst, SHEET_SIZE + len(Targets._fields), len(Pvsyst._fields))
THREE_POINTS = elementwise(fit_three_points, SHEET_SIZE + 3, 6, width=LANES)
