"""The functions of ``pvlib.singlediode``, which follow Bishop's explicit form of the diode equation."""

import math
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from pvfast.kernels.solvers.explicit import kernel_for
from pvfast.prediction import solving
from pvfast.runtime.arguments import documented
from pvfast.runtime.operands import evaluated

_BREAKDOWN_VOLTAGE, _BREAKDOWN_EXP = (
    solving.TERM_DEFAULTS[f"breakdown_{name}"] for name in ("voltage", "exp")
)
_TERMS = ("d2mutau", "NsVbi", "breakdown_factor", "breakdown_voltage", "breakdown_exp")

_shared = documented(
    five=solving.FIVE_DOC,
    terms="""
d2mutau : array_like
    Thin-film recombination parameter; 0 for none. [V]
NsVbi : array_like
    Built-in voltage of all the junctions in series. [V]
breakdown_factor : array_like
    Fraction of the shunt's current that takes part in reverse breakdown; 0 for none. [unitless]
breakdown_voltage : array_like
    Reverse breakdown voltage, below 0. [V]
breakdown_exp : array_like
    Exponent of the breakdown term. [unitless]""",
    method="""
method : {"newton", "brentq", "chandrupatla"}
    As in pvlib. All give the same result here, by the fastest solver that suits the model.
method_kwargs : dict, optional
    SciPy's tolerances and iteration limits are accepted and not needed: the result is always at
    full precision. ``full_output`` is refused, because there is no SciPy result to return.""",
    references="""
.. [1] J. W. Bishop, "Computer simulation of the effects of electrical mismatches in photovoltaic
   cell interconnection circuits", Solar Cells 25(1), 1988, pp. 73-89.""",
)


def _arguments(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of one of our solvers for those of one of pvlib's."""
    if (given["method_kwargs"] or {}).get("full_output"):
        raise ValueError("method_kwargs cannot ask for full_output; i_from_v and v_from_i have their own")
    method = "auto" if given["method"] in ("newton", "brentq", "chandrupatla") else given["method"]
    return {name: given[name] for name in (*solving.FIVE, *_TERMS)} | {"method": method}


@_shared
def bishop88(
    diode_voltage: ArrayLike,
    photocurrent: ArrayLike,
    saturation_current: ArrayLike,
    resistance_series: ArrayLike,
    resistance_shunt: ArrayLike,
    nNsVth: ArrayLike,
    d2mutau: ArrayLike = 0,
    NsVbi: ArrayLike = math.inf,
    breakdown_factor: ArrayLike = 0.0,
    breakdown_voltage: ArrayLike = _BREAKDOWN_VOLTAGE,
    breakdown_exp: ArrayLike = _BREAKDOWN_EXP,
    gradients: bool = False,
) -> tuple[Any, ...]:
    """Compute the point of the I-V curve at a diode voltage, Vd = V + I·Rs. This needs no solver [1]_.

    Parameters
    ----------
    diode_voltage : array_like
        Voltage across the diode. [V]
    {five}
    {terms}
    gradients : bool
        Also return the five derivatives.

    Returns
    -------
    tuple
        Current [A], voltage [V] and power [W]. With `gradients`, also dI/dVd, dV/dVd, dI/dV, dP/dV
        and d²P/dV/dVd. All are NaN for an impossible parameter, and beyond the poles at `NsVbi`
        and `breakdown_voltage`.

    References
    ----------
    {references}

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> print(np.round(pvfast.bishop88(28, 8.2, 4e-10, 0.33, 160, 1.39), 2))
    [  7.8   25.43 198.34]
    """
    given = locals()
    arguments = {name: given[name] for name in ("diode_voltage", *solving.FIVE, *_TERMS)}
    return evaluated(kernel_for, "point", arguments, 8 if gradients else 3)


@_shared
def bishop88_i_from_v(
    voltage: ArrayLike,
    photocurrent: ArrayLike,
    saturation_current: ArrayLike,
    resistance_series: ArrayLike,
    resistance_shunt: ArrayLike,
    nNsVth: ArrayLike,
    d2mutau: ArrayLike = 0,
    NsVbi: ArrayLike = math.inf,
    breakdown_factor: ArrayLike = 0.0,
    breakdown_voltage: ArrayLike = _BREAKDOWN_VOLTAGE,
    breakdown_exp: ArrayLike = _BREAKDOWN_EXP,
    method: str = "newton",
    method_kwargs: Mapping[str, Any] | None = None,
) -> Any:
    """Find the current at a voltage. This is `i_from_v`, with the arguments in pvlib's order.

    Parameters
    ----------
    voltage : array_like
        Terminal voltage. [V]
    {five}
    {terms}
    {method}

    Returns
    -------
    float or numpy.ndarray
        The current. [A]

    References
    ----------
    J. W. Bishop, "Computer simulation of the effects of electrical mismatches in photovoltaic cell
    interconnection circuits", Solar Cells 25(1), 1988, pp. 73-89. :doi:`10.1016/0379-6787(88)90059-2`

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> print(np.round(pvfast.bishop88_i_from_v(26, 8.2, 4e-10, 0.33, 160, 1.39, d2mutau=1, NsVbi=49), 2))
    7.32
    """
    return solving.i_from_v(voltage, **_arguments(locals()))


@_shared
def bishop88_v_from_i(
    current: ArrayLike,
    photocurrent: ArrayLike,
    saturation_current: ArrayLike,
    resistance_series: ArrayLike,
    resistance_shunt: ArrayLike,
    nNsVth: ArrayLike,
    d2mutau: ArrayLike = 0,
    NsVbi: ArrayLike = math.inf,
    breakdown_factor: ArrayLike = 0.0,
    breakdown_voltage: ArrayLike = _BREAKDOWN_VOLTAGE,
    breakdown_exp: ArrayLike = _BREAKDOWN_EXP,
    method: str = "newton",
    method_kwargs: Mapping[str, Any] | None = None,
) -> Any:
    """Find the voltage at a current. This is `v_from_i`, with the arguments in pvlib's order.

    Parameters
    ----------
    current : array_like
        Terminal current. [A]
    {five}
    {terms}
    {method}

    Returns
    -------
    float or numpy.ndarray
        The voltage. [V]

    References
    ----------
    J. W. Bishop, "Computer simulation of the effects of electrical mismatches in photovoltaic cell
    interconnection circuits", Solar Cells 25(1), 1988, pp. 73-89. :doi:`10.1016/0379-6787(88)90059-2`

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> print(np.round(pvfast.bishop88_v_from_i(9, 8.2, 4e-10, 0.33, 160, 1.39, breakdown_factor=0.002), 2))
    -8.15
    """
    return solving.v_from_i(current, **_arguments(locals()))


@_shared
def bishop88_mpp(
    photocurrent: ArrayLike,
    saturation_current: ArrayLike,
    resistance_series: ArrayLike,
    resistance_shunt: ArrayLike,
    nNsVth: ArrayLike,
    d2mutau: ArrayLike = 0,
    NsVbi: ArrayLike = math.inf,
    breakdown_factor: ArrayLike = 0.0,
    breakdown_voltage: ArrayLike = _BREAKDOWN_VOLTAGE,
    breakdown_exp: ArrayLike = _BREAKDOWN_EXP,
    method: str = "newton",
    method_kwargs: Mapping[str, Any] | None = None,
) -> tuple[Any, Any, Any]:
    """Find the maximum power point. This is `max_power_point`, with pvlib's arguments and a tuple.

    Parameters
    ----------
    {five}
    {terms}
    {method}

    Returns
    -------
    tuple
        Current [A], voltage [V] and power [W].

    References
    ----------
    J. W. Bishop, "Computer simulation of the effects of electrical mismatches in photovoltaic cell
    interconnection circuits", Solar Cells 25(1), 1988, pp. 73-89. :doi:`10.1016/0379-6787(88)90059-2`

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> print(np.round(pvfast.bishop88_mpp(8.2, 4e-10, 0.33, 160, 1.39), 2))
    [  7.59  26.41 200.37]
    """
    point = solving.max_power_point(**_arguments(locals()))
    return point["i_mp"], point["v_mp"], point["p_mp"]


def estimate_voc(photocurrent: ArrayLike, saturation_current: ArrayLike, nNsVth: ArrayLike) -> Any:
    """Compute nNsVth·ln(IL/I0 + 1), the open-circuit voltage without a shunt, which is an upper bound.

    Parameters
    ----------
    photocurrent, saturation_current : array_like
        IL and I0. [A]
    nNsVth : array_like
        Ideality × cells in series × thermal voltage. [V]

    Returns
    -------
    float or array_like
        The voltage. [V]

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> print(np.round(pvfast.estimate_voc(8.2, 4e-10, 1.39), 2))
    33.0
    """
    return evaluated(kernel_for, "voc", dict(locals()), 1)[0]
