"""From a module's reference parameters to the five that the solvers take."""

from typing import Any

from numpy.typing import ArrayLike

from pvfast.kernels.constants import BAND_GAP, BAND_GAP_SLOPE, SHUNT_DECAY, STC_IRRADIANCE, STC_TEMP
from pvfast.kernels.laws.registry import LAWS, calcparams
from pvfast.runtime.arguments import documented
from pvfast.runtime.operands import evaluated

_shared = documented(
    conditions="""
effective_irradiance : array_like
    Irradiance that reaches the cells. From -50 to 0 it counts as 0, and below that as missing. [W/m²]
temp_cell : array_like
    Cell temperature. [°C]
alpha_sc : array_like
    Temperature coefficient of the short-circuit current. [A/K]""",
    desoto="""
a_ref : array_like
    Ideality × cells in series × thermal voltage, at reference conditions. [V]
I_L_ref, I_o_ref : array_like
    Photocurrent and saturation current, at reference conditions. [A]
R_sh_ref, R_s : array_like
    Shunt resistance at reference conditions, and series resistance. [Ω]""",
    gap="""
EgRef : array_like
    Band gap at the reference temperature. [eV]
dEgdT : array_like
    Relative change of the band gap with temperature. [1/K]""",
    pvsyst="""
gamma_ref : array_like
    Ideality at the reference temperature. [unitless]
mu_gamma : array_like
    Temperature coefficient of the ideality. [1/K]
I_L_ref, I_o_ref : array_like
    Photocurrent and saturation current, at reference conditions. [A]
R_sh_ref, R_sh_0, R_s : array_like
    Shunt resistance at reference conditions and in the dark, and series resistance. [Ω]
cells_in_series : array_like
    Number of cells in series.
R_sh_exp : array_like
    How fast the shunt resistance falls with irradiance. [unitless]
EgRef : array_like
    Band gap. [eV]""",
    reference="""
irrad_ref : array_like
    Reference irradiance. [W/m²]
temp_ref : array_like
    Reference cell temperature. [°C]""",
    five="""
tuple
    ``photocurrent`` [A], ``saturation_current`` [A], ``resistance_series`` [Ω],
    ``resistance_shunt`` [Ω] and ``nNsVth`` [V]; each a Series if an argument is one.""",
)


def _five(law: str, given: dict[str, Any]) -> tuple[Any, ...]:
    arguments = {name: given[name] for name in ("effective_irradiance", "temp_cell", *LAWS[law].parameters)}
    return evaluated(calcparams, law, arguments, 5)


@_shared
def calcparams_desoto(
    effective_irradiance: ArrayLike,
    temp_cell: ArrayLike,
    alpha_sc: ArrayLike,
    a_ref: ArrayLike,
    I_L_ref: ArrayLike,
    I_o_ref: ArrayLike,
    R_sh_ref: ArrayLike,
    R_s: ArrayLike,
    EgRef: ArrayLike = BAND_GAP,
    dEgdT: ArrayLike = BAND_GAP_SLOPE,
    irrad_ref: ArrayLike = STC_IRRADIANCE,
    temp_ref: ArrayLike = STC_TEMP,
) -> tuple[Any, ...]:
    """Find the five parameters by De Soto's law, as pvlib defines it.

    Parameters
    ----------
    {conditions}
    {desoto}
    {gap}
    {reference}

    Returns
    -------
    {five}

    References
    ----------
    W. De Soto, S. A. Klein and W. A. Beckman, "Improvement and validation of a model for photovoltaic
    array performance", Solar Energy 80(1), 2006, pp. 78-88. :doi:`10.1016/j.solener.2005.06.010`

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> five = pvfast.calcparams_desoto(800, 45, 0.003, 1.39, 8.2, 4e-10, 160, 0.33)
    >>> print(np.round(pvfast.singlediode(*five)["p_mp"], 1))
    146.2
    """
    return _five("desoto", locals())


@_shared
def calcparams_cec(
    effective_irradiance: ArrayLike,
    temp_cell: ArrayLike,
    alpha_sc: ArrayLike,
    a_ref: ArrayLike,
    I_L_ref: ArrayLike,
    I_o_ref: ArrayLike,
    R_sh_ref: ArrayLike,
    R_s: ArrayLike,
    Adjust: ArrayLike,
    EgRef: ArrayLike = BAND_GAP,
    dEgdT: ArrayLike = BAND_GAP_SLOPE,
    irrad_ref: ArrayLike = STC_IRRADIANCE,
    temp_ref: ArrayLike = STC_TEMP,
) -> tuple[Any, ...]:
    """Find the five parameters by the CEC's law, as pvlib defines it.

    Parameters
    ----------
    {conditions}
    {desoto}
    Adjust : array_like
        Reduction of `alpha_sc`. [%]
    {gap}
    {reference}

    Returns
    -------
    {five}

    References
    ----------
    A. P. Dobos, "An improved coefficient calculator for the California Energy Commission 6 parameter
    photovoltaic module model", Journal of Solar Energy Engineering 134(2), 2012.
    :doi:`10.1115/1.4005759`

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> five = pvfast.calcparams_cec(800, 45, 0.003, 1.39, 8.2, 4e-10, 160, 0.33, Adjust=10)
    >>> print(np.round(pvfast.singlediode(*five)["p_mp"], 1))
    146.1
    """
    return _five("cec", locals())


@_shared
def calcparams_pvsyst(
    effective_irradiance: ArrayLike,
    temp_cell: ArrayLike,
    alpha_sc: ArrayLike,
    gamma_ref: ArrayLike,
    mu_gamma: ArrayLike,
    I_L_ref: ArrayLike,
    I_o_ref: ArrayLike,
    R_sh_ref: ArrayLike,
    R_sh_0: ArrayLike,
    R_s: ArrayLike,
    cells_in_series: ArrayLike,
    R_sh_exp: ArrayLike = SHUNT_DECAY,
    EgRef: ArrayLike = BAND_GAP,
    irrad_ref: ArrayLike = STC_IRRADIANCE,
    temp_ref: ArrayLike = STC_TEMP,
) -> tuple[Any, ...]:
    """Find the five parameters by PVsyst's law, as pvlib defines it.

    Parameters
    ----------
    {conditions}
    {pvsyst}
    {reference}

    Returns
    -------
    {five}

    References
    ----------
    K. J. Sauer, T. Roessler and C. W. Hansen, "Modeling the irradiance and temperature dependence of
    photovoltaic modules in PVsyst", IEEE Journal of Photovoltaics 5(1), 2015, pp. 152-158.
    :doi:`10.1109/JPHOTOV.2014.2364133`

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> five = pvfast.calcparams_pvsyst(800, 45, 0.003, 1.1, -0.0002, 8.2, 4e-9, 300, 1200, 0.3, 54)
    >>> print(np.round(pvfast.singlediode(*five)["p_mp"], 1))
    145.1
    """
    return _five("pvsyst", locals())


@_shared
def calcparams_extended(
    effective_irradiance: ArrayLike,
    temp_cell: ArrayLike,
    alpha_sc: ArrayLike,
    gamma_ref: ArrayLike,
    mu_gamma: ArrayLike,
    I_L_ref: ArrayLike,
    I_o_ref: ArrayLike,
    R_sh_ref: ArrayLike,
    R_sh_0: ArrayLike,
    R_s: ArrayLike,
    cells_in_series: ArrayLike,
    R_sh_exp: ArrayLike = SHUNT_DECAY,
    EgRef: ArrayLike = BAND_GAP,
    irrad_ref: ArrayLike = STC_IRRADIANCE,
    temp_ref: ArrayLike = STC_TEMP,
    R_s_slope: ArrayLike = 0.0,
    R_sh_slope: ArrayLike = 0.0,
    I_L_exp: ArrayLike = 0.0,
    I_o_exp: ArrayLike = 0.0,
) -> tuple[Any, ...]:
    """Find the five parameters by the extended law, which adds four parameters to PVsyst's.

    Parameters
    ----------
    {conditions}
    {pvsyst}
    {reference}
    R_s_slope, R_sh_slope : array_like
        The series and the shunt resistance are each multiplied by exp(slope·(temp_cell - temp_ref)). [1/K]
    I_L_exp, I_o_exp : array_like
        The photocurrent and the saturation current are each multiplied by g to this power, where
        g = (effective_irradiance + 20 W/m²)/(irrad_ref + 20 W/m²). [unitless]

    Returns
    -------
    {five}

    References
    ----------
    K. J. Sauer, T. Roessler and C. W. Hansen, "Modeling the irradiance and temperature dependence of
    photovoltaic modules in PVsyst", IEEE Journal of Photovoltaics 5(1), 2015, pp. 152-158.
    :doi:`10.1109/JPHOTOV.2014.2364133`

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> module = (0.003, 1.1, -0.0002, 8.2, 4e-9, 300, 1200, 0.3, 54)
    >>> five = pvfast.calcparams_extended(800, 45, *module, R_s_slope=0.004)
    >>> print(np.round(pvfast.singlediode(*five)["p_mp"], 1))
    144.1
    """
    return _five("extended", locals())


@_shared
def calcparams_villalva(
    effective_irradiance: ArrayLike,
    temp_cell: ArrayLike,
    alpha_sc: ArrayLike,
    beta_voc: ArrayLike,
    a_ref: ArrayLike,
    I_L_ref: ArrayLike,
    i_sc: ArrayLike,
    v_oc: ArrayLike,
    R_sh_ref: ArrayLike,
    R_s: ArrayLike,
    irrad_ref: ArrayLike = STC_IRRADIANCE,
    temp_ref: ArrayLike = STC_TEMP,
) -> tuple[Any, ...]:
    """Find the five parameters by Villalva's law: constant resistances, and I0 from Isc and Voc.

    Parameters
    ----------
    {conditions}
    beta_voc : array_like
        Temperature coefficient of the open-circuit voltage. [V/K]
    a_ref : array_like
        Ideality × cells in series × thermal voltage, at reference conditions. [V]
    I_L_ref, i_sc : array_like
        Photocurrent and short-circuit current, at reference conditions. [A]
    v_oc : array_like
        Open-circuit voltage, at reference conditions. [V]
    R_sh_ref, R_s : array_like
        Shunt and series resistance. [Ω]
    {reference}

    Returns
    -------
    {five}

    References
    ----------
    Obukhov, Plotnikov and Klimova, "A new method for determining parameters of photovoltaic module
    based on the data from technical specification", equations 17 and 18.

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> row = pvfast.fit_datasheets(pvfast.read_modules("examples"), "villalva").iloc[0]
    >>> names = ["alpha_sc", "beta_voc", "a_ref", "I_L_ref", "i_sc", "v_oc", "R_sh_ref", "R_s"]
    >>> five = pvfast.calcparams_villalva(800, 45, **row[names])
    >>> print(np.round(pvfast.singlediode(*five)["p_mp"], 1))
    143.8
    """
    return _five("villalva", locals())
