"""The diode equation's solvers, under pvlib's names."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pvfast.kernels.solvers.operating_points import SWITCHES, solver
from pvfast.prediction.limits import LIMITS_DOC, LimitValues, checked
from pvfast.runtime import batch
from pvfast.runtime.arguments import choose, documented, is_instance, whole_number
from pvfast.runtime.operands import SCALARS, Call, apply, column_titles
from pvfast.simd.aliases import Floats

FIVE = ("photocurrent", "saturation_current", "resistance_series", "resistance_shunt", "nNsVth")
KEY_POINTS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")

_METHODS = {
    "auto": "lambertw",
    "lambertw": "lambertw",
    "newton": "newton",
    "fixed_point": "fixed_point",
    "brentq": "newton",
    "chandrupatla": "newton",
}


class Terms(TypedDict, total=False):
    """The keywords that extend the single diode."""

    saturation_current_2: ArrayLike
    nNsVth_2: ArrayLike
    d2mutau: ArrayLike
    NsVbi: ArrayLike
    breakdown_factor: ArrayLike
    breakdown_voltage: ArrayLike
    breakdown_exp: ArrayLike


TERM_DEFAULTS = dict(zip(Terms.__annotations__, (0.0, math.inf, 0.0, math.inf, 0.0, -5.5, 3.28), strict=True))


def _indexed_by_name(named_tuple: Any) -> Any:
    def item(self: Any, key: Any) -> Any:
        return self._asdict()[key] if isinstance(key, str) else tuple.__getitem__(self, key)

    named_tuple.__getitem__ = item
    return named_tuple


@_indexed_by_name
class Points(NamedTuple):
    """Voltages in V and currents in A. Unpack it, or index it by name like the other results."""

    v: Any
    i: Any


@_indexed_by_name
class Iterated(NamedTuple):
    """A solver's result, with the iterations that each element took and whether it converged."""

    value: Any
    iterations: Any
    converged: Any


FIVE_DOC = """
photocurrent : array_like
    Photocurrent IL, at least 0. [A]
saturation_current : array_like
    Diode saturation current I0, above 0. [A]
resistance_series : array_like
    Series resistance Rs, at least 0. [Ω]
resistance_shunt : array_like
    Shunt resistance Rsh, above 0; may be infinite. [Ω]
nNsVth : array_like
    Ideality × cells in series × thermal voltage, above 0. [V]"""
_shared = documented(
    limits=LIMITS_DOC,
    five=FIVE_DOC,
    method="""
method : {"auto", "lambertw", "newton", "fixed_point"}
    "auto" is Lambert's W for the single diode, and Newton's method with any further term.
    pvlib's "brentq" and "chandrupatla" are other names for "newton".""",
    iteration="""
relaxation : float, optional
    A constant ε in (0, 1] for the fixed-point method, which otherwise adapts it.
full_output : bool
    Return ``(value, iterations, converged)`` in place of the value.""",
    terms="""
**terms : array_like
    A second diode: ``saturation_current_2`` [A] with ``nNsVth_2`` [V]. Thin-film recombination:
    ``d2mutau`` [V] with ``NsVbi`` [V]. Reverse breakdown: ``breakdown_factor``, with
    ``breakdown_voltage`` (-5.5 V) and ``breakdown_exp`` (3.28).""",
)


def _is_zero(value: Any) -> bool:
    return type(value) in SCALARS and value == 0


def _plan(method: str, terms: Mapping[str, Any]) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Return the method and switches of the kernel to run, and the further terms that it takes."""
    name = choose(method, _METHODS, "method")
    if not terms:
        return (_METHODS[name], ()), {}
    if unknown := set(terms) - set(TERM_DEFAULTS):
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    used = [switch for switch in SWITCHES if not _is_zero(terms.get(switch, 0))]
    for switch in used if name == "lambertw" else ():
        if np.any(np.not_equal(terms[switch], 0)):
            raise ValueError(
                f"method 'lambertw' cannot take {switch}: only the plain single diode has a "
                "closed form. Use method 'newton' or 'fixed_point'."
            )
    if not used:
        return (_METHODS[name], ()), {}
    if "saturation_current_2" in used and "nNsVth_2" not in terms:
        raise ValueError("saturation_current_2 needs nNsVth_2, the second diode's n·Ns·Vth in V")
    return (name if name == "fixed_point" else "newton", tuple(used)), {**TERM_DEFAULTS, **terms}


def _solve(
    task: str, outputs: int, method: str, five: tuple[Any, ...], terms: Mapping[str, Any], own: dict[str, Any]
) -> tuple[Any, Any]:
    """Run a task of `operating_points`; return its outputs and the arguments' index."""
    model, terms = _plan(method, terms)
    values = (*five, *terms.values(), *own.values())
    if SCALARS.issuperset(map(type, values)):
        return batch.evaluate_one(solver(task, *model), values), None
    arguments = dict(zip((*FIVE, *terms, *own), values, strict=True))
    return apply(Call(outputs, solver, task, *model), arguments, outputs)


def _invert(
    task: str,
    given: Any,
    five: tuple[Any, ...],
    method: str,
    relaxation: float | None,
    full_output: bool,
    terms: Mapping[str, Any],
) -> Any:
    if method == "auto" and relaxation is None and not (terms or full_output):
        values = (*five, given, 0.0)
        if SCALARS.issuperset(map(type, values)):  # The most common call skips all further checks.
            return batch.evaluate_one(solver(task, "lambertw", ()), values)[0]
    if relaxation is not None:
        if choose(method, _METHODS, "method") not in ("auto", "fixed_point"):
            raise ValueError(f"relaxation belongs to method 'fixed_point', not {method!r}")
        if np.ndim(relaxation) or not 0 < relaxation <= 1:
            raise ValueError(f"relaxation must be one number in (0, 1], not {relaxation!r}")
        method = "fixed_point"
    own = {"voltage" if task == "current" else "current": given, "relaxation": relaxation or 0.0}
    out = _solve(task, 2 if full_output else 1, method, five, terms, own)[0]
    if not full_output:
        return out[0]
    return Iterated(out[0], out[1].astype(np.int64), ~np.isnan(out[0]))


def _table(names: Sequence[str], out: Any, index: Any, frame: bool) -> Any:
    """Label several outputs: as a Dataset, as a DataFrame if `frame` and it fits, or as a dict."""
    if frame and isinstance(out, np.ndarray) and out.ndim == 2:
        import pandas as pd

        return pd.DataFrame(out.T, index=index, columns=column_titles(names), copy=False)
    table = dict(zip(names, out, strict=True))
    if is_instance(out[0], "xarray", "DataArray"):
        import xarray as xr

        return xr.Dataset(table)
    return table


@_shared
def i_from_v(
    voltage: ArrayLike,
    photocurrent: ArrayLike,
    saturation_current: ArrayLike,
    resistance_series: ArrayLike,
    resistance_shunt: ArrayLike,
    nNsVth: ArrayLike,
    method: str = "auto",
    *,
    relaxation: float | None = None,
    full_output: bool = False,
    **terms: Unpack[Terms],
) -> Any:
    """Find the current at a voltage.

    Parameters
    ----------
    voltage : array_like
        Terminal voltage. [V]
    {five}
    {method}
    {iteration}
    {terms}

    Returns
    -------
    float or numpy.ndarray
        The current; NaN where a parameter is impossible or no solution was found. [A]

    References
    ----------
    A. Jain and A. Kapoor, "Exact analytical solutions of the parameters of real solar cells using
    Lambert W-function", Solar Energy Materials and Solar Cells 81(2), 2004, pp. 269-277.
    :doi:`10.1016/j.solmat.2003.11.018`

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> print(np.round(pvfast.i_from_v([0, 26, 32], 8.2, 4e-10, 0.33, 160, 1.39), 2))
    [8.18 7.69 1.84]
    """
    five = (photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    return _invert("current", voltage, five, method, relaxation, full_output, terms)


@_shared
def v_from_i(
    current: ArrayLike,
    photocurrent: ArrayLike,
    saturation_current: ArrayLike,
    resistance_series: ArrayLike,
    resistance_shunt: ArrayLike,
    nNsVth: ArrayLike,
    method: str = "auto",
    *,
    relaxation: float | None = None,
    full_output: bool = False,
    **terms: Unpack[Terms],
) -> Any:
    """Find the voltage at a current.

    Parameters
    ----------
    current : array_like
        Terminal current. [A]
    {five}
    {method}
    {iteration}
    {terms}

    Returns
    -------
    float or numpy.ndarray
        The voltage; NaN where a parameter is impossible or no solution was found. [V]

    References
    ----------
    A. Jain and A. Kapoor, "Exact analytical solutions of the parameters of real solar cells using
    Lambert W-function", Solar Energy Materials and Solar Cells 81(2), 2004, pp. 269-277.
    :doi:`10.1016/j.solmat.2003.11.018`

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> print(np.round(pvfast.v_from_i([0, 7.6], 8.2, 4e-10, 0.33, 160, 1.39), 2))
    [32.97 26.36]
    """
    five = (photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    return _invert("voltage", current, five, method, relaxation, full_output, terms)


@_shared
def singlediode(
    photocurrent: ArrayLike,
    saturation_current: ArrayLike,
    resistance_series: ArrayLike,
    resistance_shunt: ArrayLike,
    nNsVth: ArrayLike,
    method: str = "auto",
    **terms: Unpack[Terms],
) -> Any:
    """Find the key points of the I-V curve.

    Parameters
    ----------
    {five}
    {method}
    {terms}

    Returns
    -------
    dict or pandas.DataFrame
        ``i_sc`` [A], ``v_oc`` [V], ``i_mp`` [A], ``v_mp`` [V], ``p_mp`` [W], ``i_x`` (the current
        at Voc/2) [A] and ``i_xx`` (at (Voc + Vmp)/2) [A]. A DataFrame for one-dimensional input.

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> print(np.round(pvfast.singlediode(8.2, 4e-10, 0.33, 160, 1.39)["p_mp"], 2))
    200.37
    """
    five = (photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    out, index = _solve("key_points", 7, method, five, terms, {})
    return _table((*KEY_POINTS, "i_x", "i_xx"), out, index, frame=True)


@_shared
def max_power_point(
    photocurrent: ArrayLike,
    saturation_current: ArrayLike,
    resistance_series: ArrayLike,
    resistance_shunt: ArrayLike,
    nNsVth: ArrayLike,
    d2mutau: ArrayLike = 0,
    NsVbi: ArrayLike = math.inf,
    method: str = "auto",
    *,
    limits: LimitValues = None,
    **terms: ArrayLike,
) -> Any:
    """Find the maximum power point.

    Parameters
    ----------
    {five}
    d2mutau : array_like
        Thin-film recombination parameter. [V]
    NsVbi : array_like
        Built-in voltage of all the junctions in series. [V]
    {method}
    {limits}
    {terms}

    Returns
    -------
    dict or pandas.DataFrame
        ``i_mp`` [A], ``v_mp`` [V] and ``p_mp`` [W]. A DataFrame if an argument is a Series.

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> print(np.round(pvfast.max_power_point(8.2, 4e-10, 0.33, 160, 1.39, limits={"v_max": 24})["p_mp"], 2))
    190.81
    """
    five = (photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    if not _is_zero(d2mutau):
        terms.update(d2mutau=d2mutau, NsVbi=NsVbi)
    task, own = ("maximum", {}) if limits is None else ("allowed", checked(limits))
    out, index = _solve(task, 3, method, five, terms, own)
    return _table(KEY_POINTS[2:], out, index, frame=index is not None)


def _trace(model: tuple[Any, ...], points: int, arrays: Sequence[Any]) -> Floats:
    batch.require_memory(16 * points * math.prod(batch.broadcast_shape(arrays)))
    v_oc = batch.evaluate(solver("voltage", *model), [*arrays, 0.0, 0.0], 1)[0]
    along = [np.asarray(array)[..., None] for array in (*arrays, v_oc)]
    return batch.evaluate(solver("curve", *model), [*along, np.linspace(0, 1, points)])


@_shared
def iv_curve(
    photocurrent: ArrayLike,
    saturation_current: ArrayLike,
    resistance_series: ArrayLike,
    resistance_shunt: ArrayLike,
    nNsVth: ArrayLike,
    points: int = 100,
    method: str = "auto",
    **terms: Unpack[Terms],
) -> Points:
    """Trace the I-V curve, at even steps of voltage from 0 to Voc.

    Parameters
    ----------
    {five}
    points : int
        Points on each curve, at least 2.
    {method}
    {terms}

    Returns
    -------
    v, i : numpy.ndarray
        Voltage [V] and current [A], with the points on a last axis.

    Examples
    --------
    >>> import pvfast
    >>> v, i = pvfast.iv_curve(8.2, 4e-10, 0.33, 160, 1.39, points=5)
    >>> print(v.round(1), i.round(1))
    [ 0.   8.2 16.5 24.7 33. ] [8.2 8.1 8.1 7.9 0. ]
    """
    five = (photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    points = whole_number(points, "points", 2)
    model, further = _plan(method, terms)
    arguments = dict(zip(FIVE, five, strict=True)) | further
    compute = functools.partial(_trace, model, points)
    return Points(*apply(compute, arguments, 2, points)[0])


@_shared
def operating_point(
    load_resistance: ArrayLike,
    photocurrent: ArrayLike,
    saturation_current: ArrayLike,
    resistance_series: ArrayLike,
    resistance_shunt: ArrayLike,
    nNsVth: ArrayLike,
    method: str = "auto",
    **terms: Unpack[Terms],
) -> Points:
    """Find where the device works on a resistive load.

    Parameters
    ----------
    load_resistance : array_like
        The load, from 0 (a short circuit) to infinity (an open one). [Ω]
    {five}
    {method}
    {terms}

    Returns
    -------
    v, i : float or numpy.ndarray
        Voltage [V] and current [A].

    Examples
    --------
    >>> import pvfast
    >>> v, i = pvfast.operating_point([1, 10], 8.2, 4e-10, 0.33, 160, 1.39)
    >>> print(v.round(1), i.round(1))
    [ 8.1 31.2] [8.1 3.1]
    """
    five = (photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    return Points(*_solve("load", 2, method, five, terms, {"load_resistance": load_resistance})[0])
