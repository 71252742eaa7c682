"""Datasheet fits that meet all four STC conditions, and choose a from the temperature coefficients.

For a given a and Rs, the conditions at Isc, Voc and the MPP are linear in IL, I0 and 1/Rsh, which
leaves dP/dV = 0 as one bracketed root in Rs. The solution is physical for every a below some limit.

Each fit maps the sheet, and the fraction by which Isc may be raised, to the `outputs` of every fit and
then its own.
"""

from typing import Any

from pvfast.kernels.constants import (
    BAND_GAP,
    BAND_GAP_SLOPE,
    STC_IRRADIANCE,
    STC_KELVIN,
    STC_TEMP,
    VOLTS_PER_KELVIN,
)
from pvfast.kernels.datasheets.sheet import (
    HIGHEST_THERMAL,
    LOWEST_THERMAL,
    Reference,
    Sheet,
    conductance_at_mpp,
    largest_thermal,
    outputs,
    peak_margin,
    with_true_peak,
)
from pvfast.kernels.laws.desoto import calcparams_desoto
from pvfast.kernels.numerics.roots import find_root
from pvfast.kernels.solvers.diode import junction, single_diode
from pvfast.simd.blocks import elementwise
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import clip, exp, log
from pvfast.simd.lanes import LANES, Real, Truth, any_lane, at_most, like, where

# d(ln I0)/dT at STC in De Soto's law.
_SILICON_GROWTH = (3.0 + BAND_GAP * (1.0 / STC_KELVIN - BAND_GAP_SLOPE) / VOLTS_PER_KELVIN) / STC_KELVIN
SHORT_OF_LIMIT = 0.99  # Of the largest a, so that Rs stays above zero and Rsh finite.
_NEAR_LIMIT = 0.999
_DE_SOTO_STEP = 2.0  # K. His fifth condition, as pvlib has it, is the Voc this much above STC.


@inlined
def _through(sheet: Sheet, thermal: Real, series: Real) -> Reference:
    per_volt = 1.0 / thermal
    span_sc = sheet.v_oc - sheet.i_sc * series
    span_mp = sheet.v_oc - sheet.v_mp - sheet.i_mp * series
    # The diode's current at each point, as a fraction of that at Voc.
    at_sc, at_mp = exp(-span_sc * per_volt), exp(-span_mp * per_volt)
    inverse = 1.0 / ((1.0 - at_sc) * span_mp - (1.0 - at_mp) * span_sc)
    at_voc = (sheet.i_sc * span_mp - sheet.i_mp * span_sc) * inverse
    leak = ((1.0 - at_sc) * sheet.i_mp - (1.0 - at_mp) * sheet.i_sc) * inverse
    saturation = at_voc * exp(-sheet.v_oc * per_volt)
    light = at_voc - saturation + leak * sheet.v_oc
    return Reference(thermal, light, saturation, series, leak, at_voc * at_mp)


@inlined
def _no_leak(sheet: Sheet, thermal: Real) -> Real:
    """Iterate on the diode's current at Isc, which is nearly always too small to matter."""
    at_sc = series = 0.0 * thermal
    for _ in range(40):
        at_mp = 1.0 - sheet.i_mp / sheet.i_sc * (1.0 - at_sc)
        series = (sheet.v_oc - sheet.v_mp + thermal * log(at_mp)) / sheet.i_mp
        update = exp((sheet.i_sc * series - sheet.v_oc) / thermal)
        moving = (abs(update - at_sc) > 1e-14) & (series > -thermal / sheet.i_mp)
        if not any_lane(moving):
            break
        at_sc = where(moving, update, at_sc)
    return series


@outlined
def _margin(sheet: Sheet, thermal: Real) -> Real:
    return peak_margin(_through, _no_leak, sheet, thermal)


@outlined
def nearly_exact(sheet: Sheet, thermal: Real, slack: Real) -> tuple[Reference, Truth]:
    """Return the model of this a that meets the four conditions, and whether there is one."""
    return with_true_peak(_through, _no_leak, sheet, thermal, slack)


@inlined
def exact(sheet: Sheet, thermal: Real) -> tuple[Reference, Truth]:
    """Return it to rounding."""
    return nearly_exact(sheet, thermal, like(thermal, 1.0))


@outlined
def highest_thermal(sheet: Sheet) -> Real:
    """Return the largest a that has an exact model."""
    return largest_thermal(_margin, sheet, sheet.v_oc, HIGHEST_THERMAL * sheet.v_oc)


@inlined
def thermal_for_beta(sheet: Sheet) -> Real:
    """Return De Soto's a with the shunt left out, which moves it by under 1%."""
    thermal = (sheet.v_oc / STC_KELVIN - sheet.beta) / (_SILICON_GROWTH - sheet.alpha / sheet.i_sc)
    return where(thermal > 0.0, thermal, sheet.v_oc)


@inlined
def temperature_conditions(sheet: Sheet, model: Reference) -> Any:
    """Return the conditions on β and γ, each as (p, q, r) of α - p·κ + q·ν = r.

    The left side is ∂I/∂T at a fixed Vd, with κ = d(ln I0)/dT and ν = d(ln a)/dT. The maximum is
    stationary, so its own movement does not enter γ.
    """
    at_voc = model.light + model.saturation - model.leak * sheet.v_oc
    vd = sheet.v_mp + sheet.i_mp * model.series
    for_beta = sheet.beta * (at_voc / model.thermal + model.leak)
    for_gamma = sheet.gamma * sheet.i_mp * (1.0 + model.series * conductance_at_mpp(model))
    return (
        (at_voc - model.saturation, at_voc * sheet.v_oc / model.thermal, for_beta),
        (model.at_mpp - model.saturation, model.at_mpp * vd / model.thermal, for_gamma),
    )


@inlined
def _current_at_warmer_voc(sheet: Sheet, thermal: Real) -> Real:
    model = exact(sheet, thermal)[0]
    five = calcparams_desoto(
        like(thermal, STC_IRRADIANCE), like(thermal, STC_TEMP + _DE_SOTO_STEP),
        sheet.alpha, thermal, model.light, model.saturation, 1.0 / model.leak, model.series,
        BAND_GAP, BAND_GAP_SLOPE, STC_IRRADIANCE, STC_TEMP,
    )  # fmt: skip
    diode = single_diode(*five)
    loss = junction(diode, None, sheet.v_oc + _DE_SOTO_STEP * sheet.beta).loss
    return (diode.light - loss) / (diode.light + loss)


@inlined
def _adjustment(sheet: Sheet, model: Reference) -> tuple[Real, Real]:
    """Return the Adjust, as a fraction, that meets the CEC's condition on β, and what it leaves of γ's."""
    (p1, q1, r1), (p2, q2, r2) = temperature_conditions(sheet, model)
    adjust = (sheet.alpha - p1 * _SILICON_GROWTH + q1 / STC_KELVIN - r1) / (sheet.alpha + r1)
    return adjust, sheet.alpha * (1.0 - adjust) - p2 * _SILICON_GROWTH + q2 / STC_KELVIN - r2


@inlined
def _gamma_shortfall(sheet: Sheet, thermal: Real) -> Real:
    return _adjustment(sheet, exact(sheet, thermal)[0])[1]


@inlined
def _with_raised_isc(sheet: Sheet, fraction: Real) -> Sheet:
    return Sheet(sheet.i_sc * (1.0 + fraction), *sheet[1:])


@inlined
def _at_limit(problem: Any, fraction: Real) -> Real:
    condition, sheet = problem
    raised = _with_raised_isc(sheet, fraction)
    return condition(raised, _NEAR_LIMIT * highest_thermal(raised))


@inlined
def _search(condition: Any, sheet: Sheet, allowance: Real) -> tuple[Sheet, Reference, Truth]:
    """Find the exact model that meets a fifth condition, or else the one nearest to it.

    A high fill factor caps a below what the condition needs. Raising Isc lifts the cap and leaves
    the maximum power point alone, so Isc is raised as little as will do, within the `allowance`.
    """
    if any_lane(allowance > 0.0):
        fraction, enough = find_root(_at_limit, (condition, sheet), 0.0 * allowance, allowance, 1e-7)
        sheet = _with_raised_isc(sheet, where(enough, fraction, 0.0))
    limit = highest_thermal(sheet)
    low = clip(0.25 * at_most(thermal_for_beta(sheet), limit), LOWEST_THERMAL * sheet.v_oc, limit)
    thermal, met = find_root(condition, sheet, low, (1.0 - 1e-6) * limit, 1e-12 * sheet.v_oc)
    model, found = exact(sheet, where(met, thermal, at_most(thermal, SHORT_OF_LIMIT * limit)))
    return sheet, model, met & found


@inlined
def desoto(table: Any, values: Any) -> Any:
    """Fit De Soto's law to the STC conditions and β."""
    _, model, met = _search(_current_at_warmer_voc, Sheet(*values[:7]), values[7])
    return outputs(model, met)


@inlined
def cec(table: Any, values: Any) -> Any:
    """Fit the CEC's law to the STC conditions, β and γ. Also give Adjust, in percent."""
    sheet, model, met = _search(_gamma_shortfall, Sheet(*values[:7]), values[7])
    return outputs(model, met) + (100.0 * _adjustment(sheet, model)[0],)


FITS = {
    "desoto": elementwise(desoto, 8, 6, "fit_desoto", LANES),
    "cec": elementwise(cec, 8, 7, "fit_cec", LANES),
}
