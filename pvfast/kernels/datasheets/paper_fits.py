"""The papers' datasheet fits, in which the ideality is fixed and I0 comes from Isc and Voc alone.

Each fit maps Isc, Voc, Imp, Vmp, a, 1 if a may be lowered, and Ns/Np to the `outputs` of every fit.
"""

from typing import Any

from pvfast.kernels.datasheets.sheet import (
    Reference,
    Sheet,
    largest_thermal,
    outputs,
    past_the_peak,
    peak_margin,
    series_tolerance,
    with_true_peak,
)
from pvfast.kernels.laws.module import saturation_from
from pvfast.kernels.numerics.lambert import lower_branch
from pvfast.kernels.numerics.roots import find_root
from pvfast.simd.blocks import Elementwise, elementwise
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import clip, exp, log, scaled_exp
from pvfast.simd.lanes import LANES, Real, Truth, any_lane, at_least, at_most, where

# Obukhov, Plotnikov and Klimova, eq. 16, in Ω for each cell in series.
SERIES_BOX, SHUNT_BOX = (0.002, 0.005), (1.0, 15.0)
_JUST_BELOW = 1.0 - 1e-4


@inlined
def _model(sheet: Sheet, thermal: Real, series: Real, leak: Real) -> Reference:
    """Villalva's IL and I0 (Obukhov, Plotnikov and Klimova, eq. 10 and 11)."""
    saturation = saturation_from(sheet.i_sc, sheet.v_oc, thermal)
    at_mpp = scaled_exp(saturation, (sheet.v_mp + sheet.i_mp * series) / thermal)[0]
    return Reference(thermal, sheet.i_sc * (1.0 + series * leak), saturation, series, leak, at_mpp)


@inlined
def _through(sheet: Sheet, thermal: Real, series: Real) -> Reference:
    """Their eq. 15, solved for Rsh."""
    bare = _model(sheet, thermal, series, 0.0 * series)
    spare = sheet.i_sc - sheet.i_mp
    leak = (spare - bare.at_mpp + bare.saturation) / (sheet.v_mp - spare * series)
    return _model(sheet, thermal, series, leak)


@inlined
def _no_leak(sheet: Sheet, thermal: Real) -> Real:
    saturation = saturation_from(sheet.i_sc, sheet.v_oc, thermal)
    return (thermal * log(1.0 + (sheet.i_sc - sheet.i_mp) / saturation) - sheet.v_mp) / sheet.i_mp


# Each method is two functions of (sheet, Ns/Np) and a: a margin that is positive where the method
# has a physical solution, and the fit, which gives the nearest physical model where it has none.


@outlined
def _villalva_margin(problem: Any, thermal: Real) -> Real:
    return peak_margin(_through, _no_leak, problem[0], thermal)


@inlined
def _villalva(problem: Any, thermal: Real) -> tuple[Reference, Truth]:
    model, found = with_true_peak(_through, _no_leak, problem[0], thermal, 1.0)
    return _model(problem[0], thermal, model.series, model.leak), found


@inlined
def _four_parameter_margin(problem: Any, thermal: Real) -> Real:
    return _no_leak(problem[0], thermal)


@inlined
def _four_parameter(problem: Any, thermal: Real) -> tuple[Reference, Truth]:
    """Levshov and Fedorov: no shunt, and Rs through the maximum power point."""
    series = _no_leak(problem[0], thermal)
    return _model(problem[0], thermal, at_least(series, 0.0), 0.0 * thermal + 0.0), series >= 0.0


@outlined
def _closed_form(sheet: Sheet, thermal: Real) -> tuple[Real, Real]:
    """Return Rs and 1/Rsh (Zinov'ev, Bel'tyukov and Bartenev, eq. 10, 14 and 15)."""
    i_sc, v_oc, i_mp, v_mp = sheet[:4]
    chord = v_mp * i_sc + v_oc * (i_mp - i_sc)
    b = -v_mp * (2.0 * i_mp - i_sc) / chord
    c = (v_oc - 2.0 * v_mp) / thermal + (v_mp * i_sc - v_oc * i_mp) / chord
    series = (thermal * (lower_branch(b * exp(c)) - c) + v_oc - v_mp) / i_mp
    drop = v_mp - i_mp * series
    return series, (drop * (i_sc - i_mp) - thermal * i_mp) / (
        drop * (v_mp - series * (i_sc - i_mp) - thermal)
    )


@inlined
def _lambertw_margin(problem: Any, thermal: Real) -> Real:
    series, leak = _closed_form(problem[0], thermal)
    scale = problem[0].v_oc / problem[0].i_sc
    return where(series == series, at_most(series / scale, leak * scale), -1.0)


@inlined
def _lambertw(problem: Any, thermal: Real) -> tuple[Reference, Truth]:
    series, leak = _closed_form(problem[0], thermal)
    physical = (series >= 0.0) & (leak >= 0.0)
    if any_lane(~physical):
        nearest = _villalva(problem, thermal)[0]
        series, leak = where(physical, series, nearest.series), where(physical, leak, nearest.leak)
    return _model(problem[0], thermal, series, leak), physical


@inlined
def _obukhov_margin(problem: Any, thermal: Real) -> Real:
    sheet, cells = problem
    return _through(sheet, thermal, SERIES_BOX[0] * cells).leak * SHUNT_BOX[1] * cells - 1.0


@inlined
def _leak_excess(problem: Any, series: Real) -> Real:
    sheet, thermal, leak = problem
    return _through(sheet, thermal, series).leak - leak


@inlined
def _obukhov(problem: Any, thermal: Real) -> tuple[Reference, Truth]:
    """Take the point of Villalva's line Rsh(Rs), inside the box, that is nearest a true maximum."""
    sheet, cells = problem
    low, high, tolerance = SERIES_BOX[0] * cells, SERIES_BOX[1] * cells, series_tolerance(sheet)
    top = clip(_no_leak(sheet, thermal), low, high)
    series, found = find_root(past_the_peak, (_through, sheet, thermal), low, top, tolerance)
    free = _through(sheet, thermal, series).leak
    leak = clip(free, 1.0 / (SHUNT_BOX[1] * cells), 1.0 / (SHUNT_BOX[0] * cells))
    # If Rsh is outside the box, follow the line to that edge, or else to the corner.
    far_end = where(free < leak, low, high)
    on_edge, reached = find_root(_leak_excess, (sheet, thermal, leak), series, far_end, tolerance)
    series = where(free == leak, series, where(reached, on_edge, far_end))
    return _model(sheet, thermal, series, leak), found & (free == leak)


def _fit(margin: Any, method: Any) -> Elementwise:
    def formula(table: Any, values: Any) -> Any:
        i_sc, v_oc, i_mp, v_mp, thermal, may_lower, cells = values
        problem = (Sheet(i_sc, v_oc, i_mp, v_mp, 0.0, 0.0, 0.0), cells)
        lower = (may_lower > 0.0) & (margin(problem, thermal) < 0.0)
        if any_lane(lower):
            limit = largest_thermal(margin, problem, v_oc, thermal)
            thermal = where(lower & (limit < thermal), _JUST_BELOW * limit, thermal)
        return outputs(*method(problem, thermal))

    return elementwise(inlined(formula), 7, 6, f"fit{method.__name__}", LANES)


FITS = {
    "villalva": _fit(_villalva_margin, _villalva),
    "obukhov": _fit(_obukhov_margin, _obukhov),
    "lambertw": _fit(_lambertw_margin, _lambertw),
    "four_parameter": _fit(_four_parameter_margin, _four_parameter),
}
