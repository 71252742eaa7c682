"""Modules over a grid of irradiance and temperature."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pvfast.prediction.grids import Chunks, curve_points, evaluate_grid
from pvfast.prediction.limits import LimitValues, with_limits
from pvfast.runtime.real_arrays import real_array
from pvfast.tables.columns import as_table
from pvfast.tables.models import kernel_table
from pvfast.tables.weather import warn_of_kelvin


def _axis(values: Any, name: str) -> xr.Variable:
    array = np.atleast_1d(real_array(values, name)).astype(np.float64)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a number or a list of numbers, not of shape {array.shape}")
    return xr.Variable(name, array)


@with_limits
def sweep(
    modules: pd.DataFrame | pd.Series,
    irradiance: ArrayLike,
    temp_cell: ArrayLike,
    points: int = 0,
    *,
    chunks: Chunks = None,
    limits: LimitValues = None,
) -> xr.Dataset:
    """Evaluate fitted modules at every pair of an irradiance and a cell temperature.

    Parameters
    ----------
    modules : pandas.DataFrame or pandas.Series
        A fitted module table, or one row of it. Rows may follow different laws.
    irradiance : float or one-dimensional array_like
        Effective irradiance. [W/m²]
    temp_cell : float or one-dimensional array_like
        Cell temperature. [°C]
    points : int
        Points on each I-V curve, from 0 V to Voc; 0 for no curves.
    chunks : int, dict or "auto", optional
        Return a lazy result in Dask chunks: of this many modules, of these lengths by dimension,
        or of about a million operating points.
    {limits}

    Returns
    -------
    xarray.Dataset
        ``i_sc`` [A], ``v_oc`` [V], ``i_mp`` [A], ``v_mp`` [V], ``p_mp`` [W], ``fill_factor`` and,
        if the table has an ``area``, ``efficiency`` (both as fractions), over (module, irradiance,
        temp_cell). With `points`, also ``v`` [V] and ``i`` [A] over those and ``point``.
        With `limits`, also ``limit_loss``, as a fraction of the free maximum.
        All are 0 at night, and NaN for a module without a model.

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> print(pvfast.sweep(module, [200, 1000], 25)["p_mp"].values.ravel().round(1))
    [ 38.2 200.1]
    """
    modules = as_table(modules, "modules")
    points = curve_points(points)
    axes = _axis(irradiance, "irradiance"), _axis(temp_cell, "temp_cell")
    warn_of_kelvin(axes[1].values)
    coords = {str(axis.dims[0]): (axis.dims, axis.values) for axis in axes}
    return evaluate_grid(modules, kernel_table(modules), *axes, coords, points, chunks, limits)
