"""The published datasheet fits in which the ideality is fixed, and I0 follows from Isc and Voc alone.

Each fit takes Isc, Voc, Imp, Vmp, nNsVth, a flag that is 1 if nNsVth may be lowered, and Ns/Np. It returns
`outputs`.
"""

from pvfast.kernels.datasheets.sheet import (
    Reference,
    Sheet,
    largest_nNsVth,
    outputs,
    past_the_peak,
    peak_margin,
    series_tolerance,
    with_true_peak,
)
from pvfast.kernels.laws.module import saturation_from
from pvfast.kernels.numerics.lambert import lower_branch
from pvfast.kernels.numerics.roots import find_root
from pvfast.simd.aliases import Compiled, Context, Floats, Reals
from pvfast.simd.blocks import Elementwise, elementwise
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.elementary import clip, exp, log, scaled_exp
from pvfast.simd.lanes import Real, Truth, any_lane, at_least, at_most, where

# Obukhov, Plotnikov and Klimova, eq. 16, in Ω for each cell in series.
SERIES_BOX, SHUNT_BOX = (0.002, 0.005), (1.0, 15.0)
_JUST_BELOW = 1.0 - 1e-4


@inlined
def _model(sheet: Sheet, nNsVth: Real, R_s: Real, shunt_conductance: Real) -> Reference:
    """Villalva's IL and I0 (Obukhov, Plotnikov and Klimova, eq. 10 and 11)."""
    I_o = saturation_from(sheet.i_sc, sheet.v_oc, nNsVth)
    at_mpp = scaled_exp(I_o, (sheet.v_mp + sheet.i_mp * R_s) / nNsVth)[0]
    return Reference(
        nNsVth, sheet.i_sc * (1.0 + R_s * shunt_conductance), I_o, R_s, shunt_conductance, at_mpp
    )


@inlined
def _through(sheet: Sheet, nNsVth: Real, R_s: Real) -> Reference:
    """Solve their eq. 15 for Rsh, which puts the curve through the maximum power point."""
    bare = _model(sheet, nNsVth, R_s, 0.0 * R_s)
    spare = sheet.i_sc - sheet.i_mp
    shunt_conductance = (spare - bare.at_mpp + bare.I_o) / (sheet.v_mp - spare * R_s)
    return _model(sheet, nNsVth, R_s, shunt_conductance)


@inlined
def _R_s_without_shunt(sheet: Sheet, nNsVth: Real) -> Real:
    I_o = saturation_from(sheet.i_sc, sheet.v_oc, nNsVth)
    return (nNsVth * log(1.0 + (sheet.i_sc - sheet.i_mp) / I_o) - sheet.v_mp) / sheet.i_mp


# Each method is two functions of (sheet, Ns/Np) and nNsVth. The margin is positive where the method has a
# physical solution. The fit returns that solution, or else the nearest physical model.


@outlined
def _villalva_margin(problem: Context, nNsVth: Real) -> Real:
    return peak_margin(_through, _R_s_without_shunt, problem[0], nNsVth)


@inlined
def _villalva(problem: Context, nNsVth: Real) -> tuple[Reference, Truth]:
    model, found = with_true_peak(_through, _R_s_without_shunt, problem[0], nNsVth, 1.0)
    return _model(problem[0], nNsVth, model.R_s, model.shunt_conductance), found


@inlined
def _four_parameter_margin(problem: Context, nNsVth: Real) -> Real:
    return _R_s_without_shunt(problem[0], nNsVth)


@inlined
def _four_parameter(problem: Context, nNsVth: Real) -> tuple[Reference, Truth]:
    """Fit as Levshov and Fedorov do: no shunt, and the Rs that passes through the maximum power point."""
    R_s = _R_s_without_shunt(problem[0], nNsVth)
    return _model(problem[0], nNsVth, at_least(R_s, 0.0), 0.0 * nNsVth + 0.0), R_s >= 0.0


@outlined
def _closed_form(sheet: Sheet, nNsVth: Real) -> tuple[Real, Real]:
    """Return Rs and 1/Rsh (Zinov'ev, Bel'tyukov and Bartenev, eq. 10, 14 and 15)."""
    i_sc, v_oc, i_mp, v_mp = sheet[:4]
    chord = v_mp * i_sc + v_oc * (i_mp - i_sc)
    b = -v_mp * (2.0 * i_mp - i_sc) / chord
    c = (v_oc - 2.0 * v_mp) / nNsVth + (v_mp * i_sc - v_oc * i_mp) / chord
    R_s = (nNsVth * (lower_branch(b * exp(c)) - c) + v_oc - v_mp) / i_mp
    drop = v_mp - i_mp * R_s
    return R_s, (drop * (i_sc - i_mp) - nNsVth * i_mp) / (drop * (v_mp - R_s * (i_sc - i_mp) - nNsVth))


@inlined
def _lambertw_margin(problem: Context, nNsVth: Real) -> Real:
    R_s, shunt_conductance = _closed_form(problem[0], nNsVth)
    scale = problem[0].v_oc / problem[0].i_sc
    return where(R_s == R_s, at_most(R_s / scale, shunt_conductance * scale), -1.0)


@inlined
def _lambertw(problem: Context, nNsVth: Real) -> tuple[Reference, Truth]:
    R_s, shunt_conductance = _closed_form(problem[0], nNsVth)
    physical = (R_s >= 0.0) & (shunt_conductance >= 0.0)
    if any_lane(~physical):
        nearest = _villalva(problem, nNsVth)[0]
        R_s, shunt_conductance = (
            where(physical, R_s, nearest.R_s),
            where(physical, shunt_conductance, nearest.shunt_conductance),
        )
    return _model(problem[0], nNsVth, R_s, shunt_conductance), physical


@inlined
def _obukhov_margin(problem: Context, nNsVth: Real) -> Real:
    sheet, cells = problem
    return _through(sheet, nNsVth, SERIES_BOX[0] * cells).shunt_conductance * SHUNT_BOX[1] * cells - 1.0


@inlined
def _conductance_excess(problem: Context, R_s: Real) -> Real:
    sheet, nNsVth, shunt_conductance = problem
    return _through(sheet, nNsVth, R_s).shunt_conductance - shunt_conductance


@inlined
def _obukhov(problem: Context, nNsVth: Real) -> tuple[Reference, Truth]:
    """Among the solutions Rsh(Rs) that lie within the paper's bounds, take the one nearest a true maximum."""
    sheet, cells = problem
    low, high, tolerance = SERIES_BOX[0] * cells, SERIES_BOX[1] * cells, series_tolerance(sheet)
    top = clip(_R_s_without_shunt(sheet, nNsVth), low, high)
    R_s, found = find_root(past_the_peak, (_through, sheet, nNsVth), low, top, tolerance)
    free = _through(sheet, nNsVth, R_s).shunt_conductance
    shunt_conductance = clip(free, 1.0 / (SHUNT_BOX[1] * cells), 1.0 / (SHUNT_BOX[0] * cells))
    # If Rsh is out of bounds, find the Rs that puts it on its bound. Failing that, Rs is on a bound too.
    far_end = where(free < shunt_conductance, low, high)
    on_edge, reached = find_root(
        _conductance_excess, (sheet, nNsVth, shunt_conductance), R_s, far_end, tolerance
    )
    R_s = where(free == shunt_conductance, R_s, where(reached, on_edge, far_end))
    return _model(sheet, nNsVth, R_s, shunt_conductance), found & (free == shunt_conductance)


def _fit(margin: Compiled, method: Compiled) -> Elementwise:
    def formula(table: Floats, values: Reals) -> Reals:
        i_sc, v_oc, i_mp, v_mp, nNsVth, may_lower, cells = values
        problem = (Sheet(i_sc, v_oc, i_mp, v_mp, 0.0, 0.0, 0.0), cells)
        lower = (may_lower > 0.0) & (margin(problem, nNsVth) < 0.0)
        if any_lane(lower):
            limit = largest_nNsVth(margin, problem, v_oc, nNsVth)
            nNsVth = where(lower & (limit < nNsVth), _JUST_BELOW * limit, nNsVth)
        return outputs(*method(problem, nNsVth))

    return elementwise(inlined(formula), 7, 6, f"fit{method.__name__}")


FITS = {
    "villalva": _fit(_villalva_margin, _villalva),
    "obukhov": _fit(_obukhov_margin, _obukhov),
    "lambertw": _fit(_lambertw_margin, _lambertw),
    "four_parameter": _fit(_four_parameter_margin, _four_parameter),
}
