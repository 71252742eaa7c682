"""Relaxed fixed-point iteration, x ← (1 - ε)·x + ε·F(x), which needs no derivative.

At a fixed voltage F(Vd) = V + Rs·I(Vd), which is the published iteration on I, multiplied by Rs.
At a fixed current F(Vd) = Vd + R·(I(Vd) - I), where R is of the order of the junction's resistance.

A given ε runs the paper's scheme from its start, I = 0. It converges only while ε·(1 + |F'|) < 2.
With ε = 0 it adapts instead: ε = 1/(1 - s), where s is the slope of F between the last two iterates
(Wegstein's method), inside a bracket.
"""

from collections.abc import Callable
from typing import Any

from pvfast.kernels.solvers.bounds import bracket
from pvfast.kernels.solvers.diode import STEEP, Diode, Extras, Line, Solution, junction
from pvfast.simd.aliases import Context
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import EPS, INF, NAN
from pvfast.simd.lanes import Real, any_lane, at_least, like, where

MAX_ADAPTIVE = 200
MAX_CONSTANT = 10_000


@inlined
def relax(
    equation: Callable[..., Any], problem: Context, x: Real, low: Real, high: Real, relaxation: Real
) -> tuple[Real, Any, Real]:
    """Iterate to the root of a falling function. Return it, the function's extra value, and the iterations.

    ``equation(problem, x)`` returns the function's value, its rounding error, the factor that turns the value
    into a first step, that factor for the plain iteration, and anything else that the caller wants.
    """
    adaptive = relaxation == 0.0
    # With a small constant ε, rounding stops the iteration sooner, so the tolerance is wider.
    slack = where(adaptive, 3.0, at_least(1.0 / relaxation, 8.0))
    limit = where(adaptive, MAX_ADAPTIVE, MAX_CONSTANT)
    iterations = like(x, 1.0)
    gain = last_x = last_residual = like(x, NAN)
    first = True
    while True:
        residual, noise, first_gain, plain_gain, product = equation(problem, x)
        if first:
            gain = where(adaptive, first_gain, relaxation * plain_gain)
            first = False
        low, high = where(residual > 0.0, x, low), where(residual < 0.0, x, high)
        closed = adaptive & (high - low <= 2.0 * EPS * abs(x))
        finite = abs(residual) < INF
        unconverged = (abs(residual) > slack * noise) & ~closed
        moving = unconverged & finite & (iterations < limit)
        if not any_lane(moving):
            return where(finite & ~unconverged, x, NAN), product, iterations
        secant = (last_x - x) / (residual - last_residual)
        gain = where(adaptive & (secant > 0.0) & (secant < INF), secant, gain)
        step = gain * residual
        # Where rounding hides the root, a step just across it closes the bracket.
        least = where(residual > 0.0, EPS, -EPS) * abs(x)
        target = x + where(adaptive & (abs(step) < abs(least)), least, step)
        outside = adaptive & ~((target >= low) & (target <= high))
        last_x, last_residual = x, residual
        x = where(moving, where(outside, 0.5 * (low + high), target), x)
        iterations = where(moving, iterations + 1.0, iterations)


@inlined
def _mismatch(problem: Context, vd: Real) -> tuple[Real, Real, Real, Real, Any]:
    diode, extras, line = problem
    at = junction(diode, extras, vd)
    residual = line.drive - line.slope * vd - line.weight * at.loss
    nonlinear = at.loss - diode.shunt_conductance * vd
    magnified = abs(nonlinear) * at_least(vd * diode.inverse_nNsVth, 1.0)
    noise = EPS * (abs(line.drive) + line.weight * magnified + line.slope * abs(vd))
    # Estimate the conductance without a derivative. Where a pole stops the iteration, it is infinite.
    size = diode.shunt_conductance + abs(nonlinear + diode.I_o) / at.reach
    gain = 1.0 / (line.slope + line.weight * size)
    size = where(abs(residual) > MAX_CONSTANT * noise, INF, size)
    return residual, noise, gain, where(line.slope > 0.0, 1.0, gain), (at.loss, size)


@inlined
def solve(diode: Diode, extras: Extras | None, line: Line, relaxation: Real) -> Solution:
    """Find where a device meets a line."""
    start, low, high = bracket(diode, extras, line)
    papers_start = (relaxation > 0.0) & (line.slope > 0.0)
    start = where(papers_start, line.drive - line.weight * diode.photocurrent, start)
    vd, (loss, size), iterations = relax(_mismatch, (diode, extras, line), start, low, high, relaxation)
    return Solution(vd, loss + 0.0 * vd, size, diode.R_s * size > STEEP - 1.0, iterations)
