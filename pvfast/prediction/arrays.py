"""Strings and arrays whose cells are lit unevenly."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pvfast.kernels import module_rows
from pvfast.kernels.mismatch import cases, wiring
from pvfast.prediction import array_runs, layouts
from pvfast.prediction.grids import curve_points, labelled
from pvfast.prediction.limits import LimitValues, loss, over_axes, with_limits
from pvfast.prediction.solving import KEY_POINTS, TERM_DEFAULTS
from pvfast.runtime import batch
from pvfast.runtime.real_arrays import real_array
from pvfast.tables.columns import as_table
from pvfast.tables.models import kernel_table
from pvfast.tables.weather import warn_of_kelvin

_CELL_AXES = ("string", "module", "cell")


def _conditions(irradiance: Any, temp_cell: Any) -> tuple[list[Any], tuple[str, ...], dict[str, Any]]:
    """Return both as arrays, with the names and coordinates of any labelled leading axes."""
    dims: tuple[str, ...] = ()
    coords: dict[str, Any] = {}
    if isinstance(irradiance, xr.DataArray):
        dims = tuple(map(str, irradiance.dims[:-3]))
        coords = {name: irradiance[name].variable for name in dims if name in irradiance.coords}
        if isinstance(temp_cell, xr.DataArray):
            aligned = xr.align(irradiance, temp_cell, join="exact", copy=False)[1]
            temp_cell = aligned.variable.set_dims(irradiance.dims)
    return [real_array(irradiance, "irradiance"), real_array(temp_cell, "temp_cell")], dims, coords


def _breakdown(factor: float, voltage: float, exponent: float, thin_film: bool) -> Any:
    if not (0 <= factor < math.inf and voltage < 0 < exponent):
        raise ValueError("breakdown needs breakdown_factor ≥ 0, breakdown_voltage < 0 and breakdown_exp > 0")
    if factor > 0:
        return float(factor), float(voltage), float(exponent), float(factor ** (1 / (exponent + 1)))
    return (0.0, -math.inf, 1.0, 0.0) if thin_film else None


def _wired(
    module: Any, placement: Any, shape: tuple[int, ...]
) -> tuple[pd.DataFrame, np.ndarray, tuple[int, ...]]:
    """Return the modules that are used, their placement, and the conditions' whole shape."""
    # Its columns are only read, so a row need not be given a type for each, which takes a millisecond.
    modules = as_table(module.to_frame().T if isinstance(module, pd.Series) else module, "module")
    if placement is None:
        if len(modules) != 1:
            raise ValueError(
                f"module must be one row of a module table, not {len(modules)}; or give a placement"
            )
        if 0 in shape[-3:]:
            raise ValueError("an array needs at least one string of one module")
        return modules, np.zeros(shape[-3:-1], np.int64), shape
    rows = layouts.positions(placement, len(modules))
    if any(own not in (1, wanted) for own, wanted in zip(shape[-3:-1], rows.shape, strict=True)):
        raise ValueError(
            f"the conditions are shaped {shape}, "
            f"and must end in the placement's {rows.shape} and then the cells"
        )
    used = np.unique(rows[rows >= 0])
    return (
        modules.iloc[used],
        np.where(rows < 0, -1, np.searchsorted(used, rows)),
        (*shape[:-3], *rows.shape, shape[-1]),
    )


def _drop(voltage: float, name: str) -> float:
    if not voltage >= 0:
        raise ValueError(f"{name} is the diode's forward drop, at least 0, not {voltage!r}")
    return float(voltage)


@np.errstate(all="ignore")
def _results(found: dict[str, Any], has_area: bool, limited: bool) -> dict[str, Any]:
    power, free = found["p_mp"], found["free_power"]
    results = {name: found[name] for name in KEY_POINTS}
    results["fill_factor"] = np.where(free == 0, 0.0, power / (found["i_sc"] * found["v_oc"]))
    results["mismatch_loss"] = loss(free, found["ideal_power"])
    if has_area:
        results["efficiency"] = np.where(found["ideal_power"] == 0, 0.0, power / found["incident_power"])
    return results | ({"limit_loss": loss(power, free)} if limited else {})


@with_limits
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

    Returns
    -------
    xarray.Dataset
        `sweep`'s variables, with the global maximum, and ``mismatch_loss``: the fraction lost against
        every cell at its own maximum, cables and diodes included. With `limits`, ``limit_loss``.
        On request, ``cell_voltage`` [V] over (..., string, module,
        cell). A case with a missing condition is NaN.
    """
    points, (operands, dims, coords) = curve_points(points), _conditions(irradiance, temp_cell)
    warn_of_kelvin(operands[1])
    shape = np.broadcast_shapes(batch.broadcast_shape(operands, ("irradiance", "temp_cell")), (1, 1, 1))
    modules, rows, shape = _wired(module, placement, shape)
    table, leading, count = kernel_table(modules), shape[:-3], math.prod(shape[:-3])
    kinds = layouts.kinds_of(modules, bypass_diodes, bool(half_cut), branches, shape[-1])
    layout = layouts.layout_of(rows, kinds, cable_resistance, shape[-1])
    drops = (
        _drop(bypass_voltage, "bypass_voltage"),
        math.nan if blocking_voltage is None else _drop(blocking_voltage, "blocking_voltage"),
    )
    if drops[0] == math.inf:
        kinds[:, wiring.DIODES], drops = 0, (0.0, drops[1])
    thin_film = bool(table[:, module_rows.D2MUTAU].any())
    breakdown = _breakdown(breakdown_factor, breakdown_voltage, breakdown_exp, thin_film)
    if len(dims) != len(leading):
        dims, coords = ("case",) if len(leading) == 1 else tuple(f"case_{k}" for k in range(len(leading))), {}
    axes = {
        name: pd.Index(coords[name]) if name in coords else pd.RangeIndex(size)
        for name, size in zip(dims, leading, strict=True)
    }
    arrays = over_axes({} if limits is None else limits, axes)
    bounds = np.stack(
        [np.broadcast_to(x, leading if max(map(np.size, arrays)) > 1 else x.shape).ravel() for x in arrays],
        axis=1,
    )

    cells = kinds[:, wiring.IN_SERIES] * kinds[:, wiring.BRANCHES]
    widths = (points, points, rows.size * int(cells.max()) if cell_voltages else 0)
    working = array_runs.WORKING_BYTES * sum(wiring.count_parts(layout)) * batch.get_num_threads()
    batch.require_memory(8 * count * (16 + sum(widths)) + working)
    out = (np.empty((len(cases.RESULTS), count)), *(np.zeros((count, width)) for width in widths))
    conditions, left = batch.describe(operands, shape), np.arange(count)
    if breakdown is None and not cell_voltages and array_runs.suits_lanes(layout, table, operands[0]):
        left = array_runs.run_in_lanes(layout, conditions, table, drops, bounds, out)
    array_runs.run(layout, left, (conditions, table, drops, breakdown, bounds, out), points)

    found = dict(zip(cases.RESULTS, out[0], strict=True))
    for values in out[1:]:
        values[np.isnan(found["v_oc"])] = np.nan
    variables = {
        name: (dims, x.reshape(leading))
        for name, x in _results(found, "area" in modules.columns, limits is not None).items()
    }
    if points:
        variables |= {
            name: ((*dims, "point"), x.reshape(*leading, points))
            for name, x in zip("vi", out[1:3], strict=True)
        }
    if cell_voltages:
        voltages = out[3].reshape(*leading, *rows.shape, cells.max())
        voltages[..., np.arange(cells.max()) >= np.append(cells, 0)[rows][..., None]] = np.nan
        variables["cell_voltage"] = ((*dims, *_CELL_AXES), voltages)
    return labelled(variables, coords)
