"""Strings and arrays in which each cell may have its own irradiance and temperature."""

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pvfast.kernels.mismatch.records import Result
from pvfast.prediction import layouts
from pvfast.prediction.array_cases import (
    CELL_AXES,
    POWERS,
    Wiring,
    by_cell,
    problem_of,
    results_of,
    solved,
    solved_by_module,
)
from pvfast.prediction.grids import curve_points, labelled
from pvfast.prediction.limits import LimitValues, with_limits
from pvfast.prediction.optimisers import with_optimisers
from pvfast.prediction.solving import TERM_DEFAULTS


@with_limits
@with_optimisers
def solve_array(
    module: pd.Series | pd.DataFrame,
    irradiance: ArrayLike,
    temp_cell: ArrayLike,
    bypass_diodes: int = layouts.USUAL_DIODES,
    bypass_voltage: float = 0.5,
    half_cut: bool = False,
    points: int = 200,
    *,
    breakdown_factor: float = 0.0,
    breakdown_voltage: float = TERM_DEFAULTS["breakdown_voltage"],
    breakdown_exp: float = TERM_DEFAULTS["breakdown_exp"],
    cell_voltages: bool = False,
    placement: ArrayLike | None = None,
    branches: int | None = None,
    cable_resistance: ArrayLike = 0,
    blocking_voltage: float | None = None,
    limits: LimitValues = None,
    module_mppt: dict[str, float] | None = None,
) -> xr.Dataset:
    """Solve parallel strings of modules, with each cell at its own conditions.

    Parameters
    ----------
    module : pandas.Series or pandas.DataFrame
        One row of a fitted module table; or with `placement`, several.
    irradiance : array_like
        Shaped (..., strings, modules, cells), with the cells in wiring order, and branch by branch:
        the upper half of a half-cut module first. A smaller module uses the first of them. One cell
        stands for an evenly lit module. Leading axes are
        independent cases, and keep their labels if this is a DataArray. [W/m²]
    temp_cell : array_like
        Broadcasts against `irradiance`. [°C]
    bypass_diodes : int
        In each module; 0 for none. By default the module's own ``bypass_diodes``, or else 3. Where
        the cells do not divide evenly, the first diodes have one more.
    bypass_voltage : float
        A diode holds its substring at or above minus this. [V]
    half_cut : bool
        Two branches of half cells under each diode, so twice ``cells_in_series`` cells.
    points : int
        Points on the curve, or 0 for none. The maximum does not depend on it.
    breakdown_factor, breakdown_voltage, breakdown_exp : float
        Reverse breakdown, off by default. The voltage is one cell's. [unitless, V, unitless]
    cell_voltages : bool
        Also return each cell's voltage at the maximum.
    placement : array_like of int, optional
        Shaped (strings, modules): the position of each module's row, or -1 where a string is shorter.
    branches : int, optional
        In parallel under each diode, so that many times ``cells_in_series`` cells: 2 is half-cut, 3
        third-cut, and a shingled module has more. By default the module's own ``branches``, or else 1.
    cable_resistance : float or array_like
        In series with each string: one value, or one for each. [Ω]
    blocking_voltage : float, optional
        The forward drop of a blocking diode in each string; by default there is none. [V]
    {limits}
    {module_mppt}

    Returns
    -------
    xarray.Dataset
        `sweep`'s variables, with the global maximum, and ``mismatch_loss``: the fraction lost against
        every cell at its own maximum, cables and diodes included. With `limits`, ``limit_loss``.
        On request, ``cell_voltage`` [V] over (..., string, module,
        cell). A case with a missing condition is NaN.

    References
    ----------
    J. W. Bishop, "Computer simulation of the effects of electrical mismatches in photovoltaic cell
    interconnection circuits", Solar Cells 25(1), 1988, pp. 73-89. :doi:`10.1016/0379-6787(88)90059-2`

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> irradiance = np.full((1, 3, 54), 1000)  # one string of three modules
    >>> irradiance[0, 0, 0] = 200
    >>> pvfast.solve_array(module, irradiance, 25)["p_mp"].round().item()
    530.0
    """
    wiring = Wiring(
        bypass_diodes, bypass_voltage, half_cut, branches, cable_resistance, blocking_voltage,
        breakdown_factor, breakdown_voltage, breakdown_exp,
    )  # fmt: skip
    problem = problem_of(module, irradiance, temp_cell, placement, limits)
    points, leading = curve_points(points), problem.shape[:-3]
    if module_mppt is None:
        out, layout = solved(problem, wiring, points, bool(cell_voltages))
        results = results_of(Result(*out.results), "area" in problem.modules.columns, limits is not None)
        curve = {"v": out.voltages, "i": out.currents} if points else {}
        voltages = by_cell(out.cell_voltages, layout) if cell_voltages else None
    else:
        curve, (results, voltages) = {}, solved_by_module(problem, wiring, module_mppt, bool(cell_voltages))
    axes = tuple(problem.axes)
    variables = {name: (axes, x.reshape(leading)) for name, x in results.items() if name not in POWERS}
    variables |= {name: ((*axes, "point"), x.reshape(*leading, points)) for name, x in curve.items()}
    if voltages is not None:
        variables["cell_voltage"] = ((*axes, *CELL_AXES), voltages.reshape(*leading, *voltages.shape[1:]))
    return labelled(variables, problem.coords)
