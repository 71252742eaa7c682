"""pvfast's modules in pvlib's ModelChain, with pvlib's DC model or with ours."""

import functools
import warnings
from typing import Any

import pandas as pd

from pvfast.fitting.datasheets.fit import with_models
from pvfast.fitting.laws.conversion import convert
from pvfast.fitting.results import at_stc
from pvfast.io.formats.sam import SAM_NAMES, sam_technology
from pvfast.kernels.laws.registry import LAWS
from pvfast.prediction.limits import NO_LIMITS, LimitValues, over_axes, with_limits
from pvfast.prediction.solving import max_power_point, singlediode
from pvfast.tables.columns import as_table, numbers
from pvfast.tables.models import (
    DEFAULTS,
    PARAMETERS,
    has_model,
    kernel_table,
    module_names,
    rows_by_law,
    solver_arguments,
)

_DIODE_PARAMS = ["I_L", "I_o", "R_s", "R_sh", "nNsVth"]
_OWN_MODEL = "pvfast_model"
_PVLIB_LAWS = ("pvsyst", "cec", "desoto")


def _solve(
    parameters: Any, irradiance: pd.Series, temp_cell: Any, limits: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    module = as_table(parameters.get(_OWN_MODEL, parameters), "module_parameters")
    if not has_model(module)[0]:
        raise ValueError("module_parameters holds no usable model; see the status and message of its fit")
    if isinstance(temp_cell, pd.Series):
        irradiance, temp_cell = irradiance.align(temp_cell)
    five, terms = solver_arguments(kernel_table(module), 0, irradiance, temp_cell)
    points = singlediode(*five, **terms).set_axis(irradiance.index)
    if limits is not None:
        own = (
            x / count
            for x, count in zip(over_axes(limits[0], {"time": irradiance.index}), limits[1], strict=True)
        )
        points = points.assign(
            **max_power_point(*five, limits=dict(zip(NO_LIMITS, own, strict=True)), **terms)
        )
    return pd.DataFrame(five.T, index=irradiance.index, columns=_DIODE_PARAMS), points


@with_limits
def dc_model(chain: Any = None, *, limits: LimitValues = None) -> Any:
    """Solve a ModelChain's arrays: ``ModelChain(system, location, dc_model=pvfast.dc_model)``.

    Each array's ``module_parameters`` is a row of a fitted module table in any law, or the CEC,
    De Soto or PVsyst parameters that pvlib takes. As in pvlib, a step with missing input gives 0.

    Parameters
    ----------
    chain : pvlib.modelchain.ModelChain
        Its effective irradiance [W/m²] and cell temperature [°C] are read. Without it, the
        result is a DC model that keeps to these limits: ``dc_model=pvfast.dc_model(limits=...)``.
    {limits}
        They hold at the terminals of each whole array.

    Returns
    -------
    pvlib.modelchain.ModelChain
        The same chain, with ``results.diode_params`` set for one module and ``results.dc`` for
        each whole array. [A, V, W]

    Examples
    --------
    >>> import pvfast
    >>> from pvlib import location, modelchain, pvsystem
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> system = pvsystem.PVSystem(
    ...     module_parameters=pvfast.to_pvlib(module),
    ...     inverter_parameters={"pdc0": 200},
    ...     temperature_model_parameters={"a": -3.56, "b": -0.075, "deltaT": 3},
    ... )
    >>> models = {"dc_model": pvfast.dc_model, "aoi_model": "no_loss", "spectral_model": "no_loss"}
    >>> chain = modelchain.ModelChain(system, location.Location(36, -80), **models)
    """
    if chain is None:
        return functools.partial(dc_model, limits=limits)
    results, arrays = chain.results, chain.system.arrays
    counts = ((array.modules_per_string, array.strings) for array in arrays)
    shares = (None if limits is None else (limits, (long, long, wide, long * wide)) for long, wide in counts)
    conditions = (
        values if isinstance(values, tuple) else (values,) * len(arrays)
        for values in (results.effective_irradiance, results.cell_temperature)
    )
    parameters, points = zip(
        *map(_solve, (array.module_parameters for array in arrays), *conditions, shares), strict=True
    )
    scaled = tuple(dc.fillna(0) for dc in chain.system.scale_voltage_current_power(points, unwrap=False))
    results.diode_params, results.dc = (
        (parameters[0], scaled[0]) if len(arrays) == 1 else (parameters, scaled)
    )
    return chain


def to_pvlib(module: pd.Series | pd.DataFrame) -> pd.Series:
    """Return a module under pvlib's names, for ``module_parameters``.

    A model that pvlib cannot evaluate, as in the extended law, is converted to PVsyst's. The entry
    ``pvfast_model`` then holds the original model, for `dc_model`.

    Parameters
    ----------
    module : pandas.Series or pandas.DataFrame
        One row of a module table. A bare datasheet is fitted first, in the extended law.

    Returns
    -------
    pandas.Series
        The law's parameters; ``I_sc_ref``, ``V_oc_ref``, ``I_mp_ref``, ``V_mp_ref`` [A, V], ``STC`` [W],
        ``Technology``, and whichever of the other entries of pvlib's CEC library are known.

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> "R_sh_0" in pvfast.to_pvlib(module)
    True
    """
    module = with_models(as_table(module, "module"))
    if len(module) != 1:
        raise ValueError(f"to_pvlib takes one module, not {len(module)}")
    if not has_model(module)[0]:
        raise ValueError("this module has no model; see the status and message of its fit")
    (law,), entries = rows_by_law(module), {}
    if law not in _PVLIB_LAWS or numbers(module, "d2mutau", 0.0)[0]:
        entries[_OWN_MODEL] = module.iloc[0].to_dict()
        module, law = convert(module, "pvsyst", refit=True), "pvsyst"
        if (error := module["p_mp_error"].item()) > 0.01:
            warnings.warn(
                f"pvlib's own DC model will be {error:.1%} off; dc_model=pvfast.dc_model is exact",
                stacklevel=2,
            )
    row = {name: values[0] for name, values in at_stc(kernel_table(module)).items()} | module.iloc[
        0
    ].dropna().to_dict()
    entries |= {
        theirs: row[ours] for theirs, ours in SAM_NAMES.items() if ours in row and ours not in PARAMETERS
    }
    entries |= {name: row.get(name, DEFAULTS.get(name)) for name in LAWS[law].parameters}
    entries |= {"STC": row["i_mp"] * row["v_mp"], "Technology": sam_technology(row.get("technology"))}
    return pd.Series(entries, name=module_names(module)[0], dtype=object)
