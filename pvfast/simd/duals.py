"""Dual numbers on the lanes, so that a formula's derivative follows from the formula.

A dual number is a vector of values with a vector of slopes. Arithmetic, `where`, `like`, `at_least`,
`at_most` `log` and the exponentials carry the slopes along. Comparisons look at the values, except that
``!=`` also holds where only the slopes differ: a term that is zero but has a derivative must not be skipped.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba.extending import intrinsic

from pvfast.simd.compiler import variant
from pvfast.simd.elementary import log, scaled_exp
from pvfast.simd.lanes import (
    COMPARISONS,
    Dual,
    Lanes,
    Mask,
    Real,
    arithmetic,
    comparison,
    define,
    emits,
    join,
    part,
)

_add, _subtract, _multiply, _divide = map(arithmetic, ("fadd", "fsub", "fmul", "fdiv"))


def _product(builder: Any, left: Any, right: Any) -> Any:
    a, da, b, db = (part(builder, x, k) for x in (left, right) for k in range(2))
    slope = _add(builder, _multiply(builder, da, b), _multiply(builder, a, db))
    return join(builder, _multiply(builder, a, b), slope)


def _quotient(builder: Any, left: Any, right: Any) -> Any:
    a, da, b, db = (part(builder, x, k) for x in (left, right) for k in range(2))
    value = _divide(builder, a, b)
    return join(builder, value, _divide(builder, _subtract(builder, da, _multiply(builder, value, db)), b))


def _compare(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, *sides: Any) -> Any:
        values, slopes = (
            comparison(symbol)(builder, *(part(builder, x, k) for x in sides)) for k in range(2)
        )
        return builder.or_(values, slopes) if symbol == "!=" else values

    return emit


for _name, _emit in {"add": _add, "sub": _subtract, "mul": _product, "truediv": _quotient}.items():
    for _prefix in ("", "i"):
        define(getattr(operator, _prefix + _name), Dual, Dual, _emit)
for _name, _symbol in COMPARISONS.items():
    define(getattr(operator, _name), Dual, Mask, _compare(_symbol))
define(operator.neg, Dual, Dual, arithmetic("fneg"))


@intrinsic
def dual(typingctx: Any, value: Any, slope: Any) -> Any:
    """Make a dual number."""
    return Dual(Lanes, Lanes), emits(join)


@intrinsic
def value_of(typingctx: Any, number: Any) -> Any:
    """Return a number's values."""
    return Lanes(Dual), emits(lambda builder, x: part(builder, x, 0))


@intrinsic
def slope_of(typingctx: Any, number: Any) -> Any:
    """Return a number's slopes, which are zero unless it is dual."""
    return Lanes(Dual), emits(lambda builder, x: part(builder, x, 1))


@variant(log, Dual)
def _log(x: Real) -> Real:
    return dual(log(value_of(x)), slope_of(x) / value_of(x))


@variant(scaled_exp, Dual)
def _scaled_exp(scale: Real, x: Real) -> tuple[Real, Real]:
    whole, less_one = scaled_exp(1.0, value_of(x))
    slope = whole * slope_of(x)
    return scale * dual(whole, slope), scale * dual(less_one, slope)
