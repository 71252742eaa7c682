"""Strings and arrays in which each cell may have its own irradiance and temperature."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pvfast.kernels import module_rows
from pvfast.kernels.mismatch import records
from pvfast.kernels.mismatch.records import Breakdown, Cases, DiodeDrops, Outputs, Result
from pvfast.prediction import array_runs, layouts
from pvfast.prediction.grids import curve_points, labelled
from pvfast.prediction.limits import LimitValues, loss, over_axes, with_limits
from pvfast.prediction.solving import KEY_POINTS, TERM_DEFAULTS
from pvfast.runtime import batch
from pvfast.runtime.real_arrays import real_array
from pvfast.simd.aliases import Floats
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


def _breakdown(factor: float, voltage: float, exponent: float, thin_film: bool) -> Breakdown | None:
    if not (0 <= factor < math.inf and voltage < 0 < exponent):
        raise ValueError("breakdown needs breakdown_factor ≥ 0, breakdown_voltage < 0 and breakdown_exp > 0")
    if factor > 0:
        return Breakdown(
            float(factor), float(voltage), float(exponent), float(factor ** (1 / (exponent + 1)))
        )
    return Breakdown(0.0, -math.inf, 1.0, 0.0) if thin_film else None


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


def _case_axes(
    dims: tuple[str, ...], coords: dict[str, Any], leading: tuple[int, ...]
) -> tuple[dict[str, pd.Index], dict[str, Any]]:
    """Return the labels along each leading axis, and the result's coordinates."""
    if len(dims) != len(leading):
        dims, coords = ("case",) if len(leading) == 1 else tuple(f"case_{k}" for k in range(len(leading))), {}
    axes = {
        name: pd.Index(coords[name]) if name in coords else pd.RangeIndex(size)
        for name, size in zip(dims, leading, strict=True)
    }
    return axes, coords


def _limit_rows(limits: LimitValues, axes: dict[str, pd.Index]) -> Floats:
    """Return the four limits as one row, or as a row for each case."""
    arrays = over_axes({} if limits is None else limits, axes)
    if max(map(np.size, arrays)) > 1:
        arrays = [np.broadcast_to(x, tuple(map(len, axes.values()))) for x in arrays]
    return np.stack([x.ravel() for x in arrays], axis=1)


def _solved(cases: Cases, irradiance: Floats, count: int, points: int, cell_voltages: bool) -> Outputs:
    layout = cases.layout
    widths = (points, points, layout.placement.size * int(_cell_counts(layout).max()) * cell_voltages)
    working = array_runs.WORKING_BYTES * sum(cases.counts) * batch.get_num_threads()
    batch.require_memory(8 * count * (2 * len(Result._fields) + sum(widths)) + working)
    out = Outputs(np.empty((len(Result._fields), count)), *(np.zeros((count, width)) for width in widths))
    quick = cases.breakdown is None and not cell_voltages
    if quick and array_runs.suits_lanes(layout, cases.table, irradiance):
        array_runs.run(cases, array_runs.run_in_lanes(cases, out), out)
    else:
        array_runs.run(cases, np.arange(count), out)
    for values in (out.voltages, out.currents, out.cell_voltages):
        values[np.isnan(Result(*out.results).v_oc)] = np.nan
    return out


def _cell_counts(layout: records.Layout) -> np.ndarray:
    return layout.kinds[:, records.IN_SERIES] * layout.kinds[:, records.BRANCHES]


def _by_cell(voltages: Floats, layout: records.Layout) -> Floats:
    """Shape the cell voltages as (case, string, module, cell), with NaN where there is no such cell."""
    cells = _cell_counts(layout)
    voltages = voltages.reshape(-1, *layout.placement.shape, cells.max())
    voltages[..., np.arange(cells.max()) >= np.append(cells, 0)[layout.placement][..., None]] = np.nan
    return voltages


@np.errstate(all="ignore")
def _results(found: Result, has_area: bool, limited: bool) -> dict[str, Floats]:
    power, free = found.p_mp, found.free_power
    results = {name: getattr(found, name) for name in KEY_POINTS}
    results["fill_factor"] = np.where(free == 0, 0.0, power / (found.i_sc * found.v_oc))
    results["mismatch_loss"] = loss(free, found.ideal_power)
    if has_area:
        results["efficiency"] = np.where(found.ideal_power == 0, 0.0, power / found.incident_power)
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
    table, leading = kernel_table(modules), shape[:-3]
    kinds = layouts.kinds_of(modules, bypass_diodes, bool(half_cut), branches, shape[-1])
    drops = DiodeDrops(
        bypass=_drop(bypass_voltage, "bypass_voltage"),
        blocking=math.nan if blocking_voltage is None else _drop(blocking_voltage, "blocking_voltage"),
    )
    if drops.bypass == math.inf:
        kinds[:, records.DIODES], drops = 0, drops._replace(bypass=0.0)
    layout = layouts.layout_of(rows, kinds, cable_resistance, shape[-1])
    thin_film = bool(table[:, module_rows.D2MUTAU].any())
    axes, coords = _case_axes(dims, coords, leading)
    cases = Cases(
        layout=layout,
        counts=records.count_parts(layout),
        table=table,
        conditions=batch.describe(operands, shape),
        drops=drops,
        breakdown=_breakdown(breakdown_factor, breakdown_voltage, breakdown_exp, thin_film),
        limits=_limit_rows(limits, axes),
    )
    out = _solved(cases, operands[0], math.prod(leading), points, bool(cell_voltages))
    results = _results(Result(*out.results), "area" in modules.columns, limits is not None)
    variables = {name: (tuple(axes), x.reshape(leading)) for name, x in results.items()}
    for name, values in {"v": out.voltages, "i": out.currents}.items() if points else ():
        variables[name] = ((*axes, "point"), values.reshape(*leading, points))
    if cell_voltages:
        voltages = _by_cell(out.cell_voltages, layout)
        variables["cell_voltage"] = ((*axes, *_CELL_AXES), voltages.reshape(*leading, *voltages.shape[1:]))
    return labelled(variables, coords)
