"""Datasheet fits that meet all four STC conditions, and choose nNsVth from the temperature coefficients.

For a given nNsVth and Rs, the conditions at Isc, Voc and the maximum power point are linear in IL, I0 and
1/Rsh. That leaves dP/dV = 0 as one bracketed root in Rs. The solution is physical for every nNsVth below some
limit.

Each fit takes a `Sheet` and the fraction by which Isc may be raised. It returns `outputs`, and then any
parameters of its own.
"""

from pvfast.kernels.constants import (
    BAND_GAP,
    BAND_GAP_SLOPE,
    STC_IRRADIANCE,
    STC_KELVIN,
    STC_TEMP,
    VOLTS_PER_KELVIN,
)
from pvfast.kernels.datasheets.sheet import (
    HIGHEST_NNSVTH,
    LOWEST_NNSVTH,
    SHEET_SIZE,
    Reference,
    Sheet,
    conductance_at_mpp,
    largest_nNsVth,
    outputs,
    peak_margin,
    with_true_peak,
)
from pvfast.kernels.laws.desoto import calcparams_desoto
from pvfast.kernels.numerics.roots import find_root
from pvfast.kernels.solvers.diode import junction, single_diode
from pvfast.simd.aliases import Compiled, Context, Floats, Reals
from pvfast.simd.blocks import elementwise
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import clip, exp, log
from pvfast.simd.lanes import LANES, Real, Truth, any_lane, at_most, like, where

# d(ln I0)/dT at STC, in De Soto's law.
_SILICON_GROWTH = (3.0 + BAND_GAP * (1.0 / STC_KELVIN - BAND_GAP_SLOPE) / VOLTS_PER_KELVIN) / STC_KELVIN
BELOW_LIMIT = 0.99  # This fraction of the largest physical nNsVth keeps Rs above zero and Rsh finite.
_NEAR_LIMIT = 0.999
_SERIES_SHARES = (0.02, 0.98)  # Of the Rs that leaves no shunt. Between these, both resistances are finite.
_DE_SOTO_STEP = 2.0  # K. pvlib's `fit_desoto` matches Voc this far above 25 °C.


@inlined
def _through(sheet: Sheet, nNsVth: Real, R_s: Real) -> Reference:
    inverse_nNsVth = 1.0 / nNsVth
    span_sc = sheet.v_oc - sheet.i_sc * R_s
    span_mp = sheet.v_oc - sheet.v_mp - sheet.i_mp * R_s
    # The diode's current at each point, as a fraction of that at Voc.
    at_sc, at_mp = exp(-span_sc * inverse_nNsVth), exp(-span_mp * inverse_nNsVth)
    inverse = 1.0 / ((1.0 - at_sc) * span_mp - (1.0 - at_mp) * span_sc)
    at_voc = (sheet.i_sc * span_mp - sheet.i_mp * span_sc) * inverse
    shunt_conductance = ((1.0 - at_sc) * sheet.i_mp - (1.0 - at_mp) * sheet.i_sc) * inverse
    I_o = at_voc * exp(-sheet.v_oc * inverse_nNsVth)
    photocurrent = at_voc - I_o + shunt_conductance * sheet.v_oc
    return Reference(nNsVth, photocurrent, I_o, R_s, shunt_conductance, at_voc * at_mp)


@inlined
def _R_s_without_shunt(sheet: Sheet, nNsVth: Real) -> Real:
    """Iterate on the diode's current at short circuit, which is nearly always negligible."""
    at_sc = R_s = 0.0 * nNsVth
    for _ in range(40):
        at_mp = 1.0 - sheet.i_mp / sheet.i_sc * (1.0 - at_sc)
        R_s = (sheet.v_oc - sheet.v_mp + nNsVth * log(at_mp)) / sheet.i_mp
        update = exp((sheet.i_sc * R_s - sheet.v_oc) / nNsVth)
        moving = (abs(update - at_sc) > 1e-14) & (R_s > -nNsVth / sheet.i_mp)
        if not any_lane(moving):
            break
        at_sc = where(moving, update, at_sc)
    return R_s


@outlined
def _margin(sheet: Sheet, nNsVth: Real) -> Real:
    return peak_margin(_through, _R_s_without_shunt, sheet, nNsVth)


@outlined
def nearly_exact(sheet: Sheet, nNsVth: Real, slack: Real) -> tuple[Reference, Truth]:
    """Return the model with this nNsVth that meets the STC conditions, and whether a physical one exists."""
    return with_true_peak(_through, _R_s_without_shunt, sheet, nNsVth, slack)


@inlined
def exact(sheet: Sheet, nNsVth: Real) -> tuple[Reference, Truth]:
    """Do as `nearly_exact` does, to full precision."""
    return nearly_exact(sheet, nNsVth, like(nNsVth, 1.0))


@inlined
def through_points(sheet: Sheet, nNsVth: Real) -> Reference:
    """Return a curve through the three STC points, with its maximum as near the datasheet's as possible."""
    most = _R_s_without_shunt(sheet, nNsVth)
    R_s = clip(exact(sheet, nNsVth)[0].R_s, _SERIES_SHARES[0] * most, _SERIES_SHARES[1] * most)
    return _through(sheet, nNsVth, R_s)


@outlined
def physical_limit(sheet: Sheet) -> Real:
    """Return the largest nNsVth for which a physical model meets the STC conditions."""
    return largest_nNsVth(_margin, sheet, sheet.v_oc, HIGHEST_NNSVTH * sheet.v_oc)


@inlined
def nNsVth_from_beta(sheet: Sheet) -> Real:
    """Return the nNsVth that β implies in De Soto's law. Neglecting the shunt changes it by under 1%."""
    nNsVth = (sheet.v_oc / STC_KELVIN - sheet.beta) / (_SILICON_GROWTH - sheet.alpha / sheet.i_sc)
    return where(nNsVth > 0.0, nNsVth, sheet.v_oc)


@inlined
def temperature_conditions(sheet: Sheet, model: Reference) -> Reals:
    """Return the conditions on β and γ, each as the (p, q, r) of α - p·κ + q·ν = r.

    The left side is ∂I/∂T at a fixed Vd, with κ = d(ln I0)/dT and ν = d(ln nNsVth)/dT. Power is stationary at
    its maximum, so the shift of that point does not enter γ.
    """
    at_voc = model.photocurrent + model.I_o - model.shunt_conductance * sheet.v_oc
    vd = sheet.v_mp + sheet.i_mp * model.R_s
    for_beta = sheet.beta * (at_voc / model.nNsVth + model.shunt_conductance)
    for_gamma = sheet.gamma * sheet.i_mp * (1.0 + model.R_s * conductance_at_mpp(model))
    return (
        (at_voc - model.I_o, at_voc * sheet.v_oc / model.nNsVth, for_beta),
        (model.at_mpp - model.I_o, model.at_mpp * vd / model.nNsVth, for_gamma),
    )


@inlined
def _current_at_warmer_voc(sheet: Sheet, nNsVth: Real) -> Real:
    model = exact(sheet, nNsVth)[0]
    five = calcparams_desoto(
        like(nNsVth, STC_IRRADIANCE), like(nNsVth, STC_TEMP + _DE_SOTO_STEP),
        sheet.alpha, nNsVth, model.photocurrent, model.I_o, 1.0 / model.shunt_conductance, model.R_s,
        BAND_GAP, BAND_GAP_SLOPE, STC_IRRADIANCE, STC_TEMP,
    )  # fmt: skip
    diode = single_diode(*five)
    loss = junction(diode, None, sheet.v_oc + _DE_SOTO_STEP * sheet.beta).loss
    return (diode.photocurrent - loss) / (diode.photocurrent + loss)


@inlined
def _adjustment(sheet: Sheet, model: Reference) -> tuple[Real, Real]:
    """Return the Adjust (as a fraction) that meets the CEC's condition on β, and the residual of γ's."""
    (p1, q1, r1), (p2, q2, r2) = temperature_conditions(sheet, model)
    adjust = (sheet.alpha - p1 * _SILICON_GROWTH + q1 / STC_KELVIN - r1) / (sheet.alpha + r1)
    return adjust, sheet.alpha * (1.0 - adjust) - p2 * _SILICON_GROWTH + q2 / STC_KELVIN - r2


@inlined
def _gamma_shortfall(sheet: Sheet, nNsVth: Real) -> Real:
    return _adjustment(sheet, exact(sheet, nNsVth)[0])[1]


@inlined
def _with_raised_isc(sheet: Sheet, fraction: Real) -> Sheet:
    return Sheet(sheet.i_sc * (1.0 + fraction), *sheet[1:])


@inlined
def _at_limit(problem: Context, fraction: Real) -> Real:
    condition, sheet = problem
    raised = _with_raised_isc(sheet, fraction)
    return condition(raised, _NEAR_LIMIT * physical_limit(raised))


@inlined
def _search(condition: Compiled, sheet: Sheet, allowance: Real) -> tuple[Sheet, Reference, Truth]:
    """Find the exact model that meets a fifth condition, or else the one nearest to it.

    A high fill factor limits nNsVth to less than the condition needs. Raising Isc raises that limit and
    leaves the maximum power point unchanged, so Isc is raised as little as needed, within the `allowance`.
    """
    if any_lane(allowance > 0.0):
        fraction, enough = find_root(_at_limit, (condition, sheet), 0.0 * allowance, allowance, 1e-7)
        sheet = _with_raised_isc(sheet, where(enough, fraction, 0.0))
    limit = physical_limit(sheet)
    low = clip(0.25 * at_most(nNsVth_from_beta(sheet), limit), LOWEST_NNSVTH * sheet.v_oc, limit)
    nNsVth, met = find_root(condition, sheet, low, (1.0 - 1e-6) * limit, 1e-12 * sheet.v_oc)
    model, found = exact(sheet, where(met, nNsVth, at_most(nNsVth, BELOW_LIMIT * limit)))
    return sheet, model, met & found


@inlined
def desoto(table: Floats, values: Reals) -> Reals:
    """Fit De Soto's law to the STC conditions and β."""
    _, model, met = _search(_current_at_warmer_voc, Sheet(*values[:SHEET_SIZE]), values[SHEET_SIZE])
    return outputs(model, met)


@inlined
def cec(table: Floats, values: Reals) -> Reals:
    """Fit the CEC's law to the STC conditions, β and γ. Also give Adjust, in percent."""
    sheet, model, met = _search(_gamma_shortfall, Sheet(*values[:SHEET_SIZE]), values[SHEET_SIZE])
    return outputs(model, met) + (100.0 * _adjustment(sheet, model)[0],)


FITS = {
    "desoto": elementwise(desoto, 8, 6, "fit_desoto", LANES),
    "cec": elementwise(cec, 8, 7, "fit_cec", LANES),
}
