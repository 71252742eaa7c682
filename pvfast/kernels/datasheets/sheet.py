"""What the datasheet fits share: the datasheet, a model at STC, and the search for a physical model.

Each family of fits supplies two functions. ``through(sheet, nNsVth, R_s)`` returns the model whose curve
passes through the datasheet's points. ``R_s_without_shunt(sheet, nNsVth)`` returns the Rs at which that
model's Rsh becomes infinite. Physical models have an Rs between 0 and that value.
"""

from typing import NamedTuple

from pvfast.kernels.numerics.roots import find_root
from pvfast.simd.aliases import Compiled, Context, Reals
from pvfast.simd.compiler import inlined
from pvfast.simd.lanes import Real, Truth, at_least, at_most, where

# nNsVth is sought between these fractions of Voc. Below the lower one, I0 would soon underflow.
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


SHEET_SIZE = len(Sheet._fields)


class Reference(NamedTuple):
    """A model at STC."""

    nNsVth: Real
    photocurrent: Real
    I_o: Real
    R_s: Real
    shunt_conductance: Real
    at_mpp: Real  # I0·exp(Vd/nNsVth) at the datasheet's maximum power point


@inlined
def conductance_at_mpp(model: Reference) -> Real:
    """Return the junction's conductance at the datasheet's maximum power point."""
    return model.at_mpp / model.nNsVth + model.shunt_conductance


@inlined
def past_the_peak(problem: Context, R_s: Real) -> Real:
    """Return a number with the sign of -dP/dV at the datasheet's maximum power point. It rises with Rs."""
    through, sheet, nNsVth = problem
    return conductance_at_mpp(through(sheet, nNsVth, R_s)) * (sheet.v_mp / sheet.i_mp - R_s) - 1.0


@inlined
def series_tolerance(sheet: Sheet) -> Real:
    """Return the change of Rs that is too small to alter the key points."""
    return 1e-14 * sheet.v_oc / sheet.i_sc


@inlined
def with_true_peak(
    through: Compiled, R_s_without_shunt: Compiled, sheet: Sheet, nNsVth: Real, slack: Real
) -> tuple[Reference, Truth]:
    """Return the physical model whose maximum is nearest the datasheet's, and whether the two coincide.

    The tolerance on Rs is multiplied by `slack`.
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
def peak_margin(through: Compiled, R_s_without_shunt: Compiled, sheet: Sheet, nNsVth: Real) -> Real:
    """Return a number that is positive where `with_true_peak` can match the maximum."""
    limit = at_least(R_s_without_shunt(sheet, nNsVth), 0.0)
    problem = (through, sheet, nNsVth)
    return at_most(-past_the_peak(problem, 0.0 * limit), past_the_peak(problem, limit))


@inlined
def largest_nNsVth(margin: Compiled, problem: Context, v_oc: Real, ceiling: Real) -> Real:
    """Return the largest nNsVth, up to `ceiling`, for which ``margin(problem, nNsVth)`` is positive."""
    nNsVth, found = find_root(margin, problem, LOWEST_NNSVTH * v_oc, ceiling, 1e-10 * v_oc)
    return where(found, nNsVth, ceiling)


@inlined
def outputs(model: Reference, met: Truth) -> Reals:
    """Return nNsVth, IL, I0, Rs, Rsh, and a flag that is 1 where the method's conditions are met."""
    return model[:4] + (1.0 / model.shunt_conductance, where(met, 1.0, 0.0))
