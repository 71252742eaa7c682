"""Lambert's W and Wright's omega, on the real line."""

from typing import Any

from numpy.typing import ArrayLike

from pvfast.kernels.numerics.lambert import special_function
from pvfast.runtime import batch
from pvfast.runtime.arguments import choose, is_instance
from pvfast.runtime.operands import SCALARS, Call, apply


def _evaluate(name: str, x: Any) -> Any:
    if type(x) in SCALARS:
        return batch.evaluate_one(special_function(name), (x,))[0]
    result = apply(Call(1, special_function, name), {"x": x}, 1)[0][0]
    if is_instance(x, "pandas", "Series"):
        return type(x)(result, index=x.index, name=x.name)
    if is_instance(x, "pandas", "DataFrame"):
        return type(x)(result, index=x.index, columns=x.columns)
    return result


def lambertw(x: ArrayLike, branch: int = 0) -> Any:
    """Solve w·exp(w) = x for a real w.

    Parameters
    ----------
    x : array_like
        At least -1/e, and for the lower branch at most 0. [unitless]
    branch : {0, -1}
        The upper branch, w ≥ -1, or the lower one.

    Returns
    -------
    float or array_like
        w, labelled as `x` is; NaN outside the branch's domain. [unitless]

    References
    ----------
    Corless, Gonnet, Hare, Jeffrey and Knuth, "On the Lambert W function", 1996.

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> print(np.round(pvfast.lambertw([1, np.e]), 4))
    [0.5671 1.    ]
    """
    return _evaluate("lower" if choose(branch, (0, -1), "branch") else "upper", x)


def wright_omega(x: ArrayLike) -> Any:
    """Solve w + ln w = x, which is ``lambertw(exp(x))`` without the overflow.

    Parameters
    ----------
    x : array_like
        Any real number. [unitless]

    Returns
    -------
    float or array_like
        w, labelled as `x` is. [unitless]

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> print(np.round(pvfast.wright_omega([0, 1000]), 3))
    [5.67000e-01 9.93099e+02]
    """
    return _evaluate("omega", x)
