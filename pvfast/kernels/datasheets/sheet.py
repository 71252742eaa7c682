"""What the datasheet fits share: the sheet, a model at STC, and the search for a physical one.

A family of fits is a pair of functions. ``through(sheet, a, Rs)`` is the model whose curve passes
through the sheet's points, and ``R_s_without_shunt(sheet, a)`` is the Rs at which its Rsh becomes infinite.
The physical models of that a have Rs between 0 and there.
"""

from typing import Any, NamedTuple

from pvfast.kernels.numerics.roots import find_root
from pvfast.simd.compiler import inlined
from pvfast.simd.lanes import Real, Truth, at_least, at_most, where

# a is sought between these fractions of Voc. Any lower, and I0 nears the end of the floats.
LOWEST_NNSVTH, HIGHEST_NNSVTH = 1.0 / 500.0, 1.0


class Sheet(NamedTuple):
    """A datasheet, in A, V, A/K, V/K and 1/K."""

    i_sc: Real
    v_oc: Real
    i_mp: Real
    v_mp: Real
    alpha: Real
    beta: Real
    gamma: Real


class Reference(NamedTuple):
    """A model at STC."""

    nNsVth: Real
    photocurrent: Real
    I_o: Real
    R_s: Real
    shunt_conductance: Real
    at_mpp: Real  # I0·exp(Vd/a) at the datasheet's maximum power point


@inlined
def conductance_at_mpp(model: Reference) -> Real:
    """Return the junction's conductance at the datasheet's maximum power point."""
    return model.at_mpp / model.nNsVth + model.shunt_conductance


@inlined
def past_the_peak(problem: Any, R_s: Real) -> Real:
    """Return a measure of -dP/dV at the datasheet's maximum power point. It rises with Rs."""
    through, sheet, nNsVth = problem
    return conductance_at_mpp(through(sheet, nNsVth, R_s)) * (sheet.v_mp / sheet.i_mp - R_s) - 1.0


@inlined
def series_tolerance(sheet: Sheet) -> Real:
    """Return the change of Rs that no longer shows in the key points."""
    return 1e-14 * sheet.v_oc / sheet.i_sc


@inlined
def with_true_peak(
    through: Any, R_s_without_shunt: Any, sheet: Sheet, nNsVth: Real, slack: Real
) -> tuple[Reference, Truth]:
    """Return the physical model whose maximum is nearest the sheet's, and whether it is there.

    A `slack` above 1 widens the tolerance by that factor.
    """
    limit = R_s_without_shunt(sheet, nNsVth)
    problem = (through, sheet, nNsVth)
    R_s, found = find_root(
        past_the_peak, problem, 0.0 * limit, at_least(limit, 0.0), slack * series_tolerance(sheet)
    )
    model = through(sheet, nNsVth, R_s)
    shunt_conductance = where(R_s < limit, at_least(model.shunt_conductance, 0.0), 0.0)
    return Reference(nNsVth, model.photocurrent, model.I_o, R_s, shunt_conductance, model.at_mpp), found


@inlined
def peak_margin(through: Any, R_s_without_shunt: Any, sheet: Sheet, nNsVth: Real) -> Real:
    """Return a number that is positive where `with_true_peak` finds the peak."""
    limit = at_least(R_s_without_shunt(sheet, nNsVth), 0.0)
    problem = (through, sheet, nNsVth)
    return at_most(-past_the_peak(problem, 0.0 * limit), past_the_peak(problem, limit))


@inlined
def largest_nNsVth(margin: Any, problem: Any, v_oc: Real, ceiling: Real) -> Real:
    """Return the largest a, up to `ceiling`, for which ``margin(problem, a)`` is positive."""
    nNsVth, found = find_root(margin, problem, LOWEST_NNSVTH * v_oc, ceiling, 1e-10 * v_oc)
    return where(found, nNsVth, ceiling)


@inlined
def outputs(model: Reference, met: Truth) -> Any:
    """Return a, IL, I0, Rs, Rsh, and 1 where the method's conditions are met or else 0."""
    return model[:4] + (1.0 / model.shunt_conductance, where(met, 1.0, 0.0))
