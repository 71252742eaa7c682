"""Strings and arrays whose cells are lit unevenly."""

import math
import threading
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pvfast.kernels import module_rows
from pvfast.kernels.mismatch import cases, wiring
from pvfast.kernels.mismatch.wiring import Layout
from pvfast.prediction.grids import curve_points, labelled
from pvfast.prediction.solving import TERM_DEFAULTS
from pvfast.runtime import batch
from pvfast.runtime.arguments import whole_number
from pvfast.runtime.real_arrays import real_array
from pvfast.tables.columns import as_table, numbers
from pvfast.tables.models import kernel_table

_CELL_AXES = ("string", "module", "cell")
_WORKING_BYTES = 600  # For each cell of one case, in each thread.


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


def _layout(module: pd.DataFrame, shape: tuple[int, ...], bypass_diodes: int, half_cut: bool) -> Layout:
    count = numbers(module, "cells_in_series")[0]
    if not (count >= 1 and count.is_integer()):
        raise ValueError("the module needs cells_in_series, a whole number")
    in_series, halves, substrings = int(count), 2 if half_cut else 1, max(bypass_diodes, 1)
    if in_series % substrings:
        raise ValueError(
            f"{in_series} cells in series cannot be shared evenly by {bypass_diodes} bypass diodes"
        )
    if shape[-1] not in (1, halves * in_series):
        hint = " Is it half-cut?" if shape[-1] == 2 * in_series else ""
        raise ValueError(
            f"the last axis has {shape[-1]} cells; expected {halves * in_series} for this "
            f"{'half-cut ' * half_cut}module with {in_series} in series, or 1 for even light.{hint}"
        )
    if 0 in shape[-3:]:
        raise ValueError("an array needs at least one string of one module")
    return Layout(shape[-3], shape[-2], substrings, halves, in_series // substrings)


def _breakdown(factor: float, voltage: float, exponent: float, thin_film: bool) -> Any:
    if not (0 <= factor < math.inf and voltage < 0 < exponent):
        raise ValueError("breakdown needs breakdown_factor ≥ 0, breakdown_voltage < 0 and breakdown_exp > 0")
    if factor > 0:
        return float(factor), float(voltage), float(exponent)
    return (0.0, -math.inf, 1.0) if thin_film else None


def _run(layout: Layout, arguments: tuple[Any, ...], count: int, has_curve: bool) -> None:
    # With too few cases to go round, a case's curve and its maximum take a thread each.
    parts = 2 if has_curve and count < batch.get_num_threads() and math.prod(layout) > 500 else 1
    local = threading.local()

    def work(start: int, stop: int) -> None:
        if not hasattr(local, "memory"):
            local.memory = wiring.allocate(layout)
        cases.solve_cases(local.memory, layout, *arguments, parts, start, stop)

    batch.in_parallel(work, count * parts, 1, longest=max(1, 100_000 // math.prod(layout)))


def solve_array(
    module: pd.Series | pd.DataFrame,
    irradiance: ArrayLike,
    temp_cell: ArrayLike,
    bypass_diodes: int = 3,
    bypass_voltage: float = 0.5,
    half_cut: bool = False,
    points: int = 200,
    *,
    breakdown_factor: float = 0.0,
    breakdown_voltage: float = TERM_DEFAULTS["breakdown_voltage"],
    breakdown_exp: float = TERM_DEFAULTS["breakdown_exp"],
    cell_voltages: bool = False,
) -> xr.Dataset:
    """Solve parallel strings of one kind of module, with each cell at its own conditions.

    Parameters
    ----------
    module : pandas.Series or pandas.DataFrame
        One row of a fitted module table.
    irradiance : array_like
        Shaped (..., strings, modules, cells), with the cells in wiring order and the upper half of
        a half-cut module first. One cell stands for an evenly lit module. Leading axes are
        independent cases, and keep their labels if this is a DataArray. [W/m²]
    temp_cell : array_like
        Broadcasts against `irradiance`. [°C]
    bypass_diodes : int
        In each module; 0 for none.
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

    Returns
    -------
    xarray.Dataset
        `sweep`'s variables, with the global maximum, and ``mismatch_loss``: the fraction lost against
        every cell at its own maximum. On request, ``cell_voltage`` [V] over (..., string, module,
        cell). A case with a missing condition is NaN.
    """
    module = as_table(module, "module")
    if len(module) != 1:
        raise ValueError(f"module must be one row of a module table, not {len(module)}")
    table = kernel_table(module)
    bypass_diodes = whole_number(bypass_diodes or 0, "bypass_diodes", 0)
    points = curve_points(points)
    if not bypass_voltage >= 0:
        raise ValueError(f"bypass_voltage is the diode's forward drop, at least 0, not {bypass_voltage!r}")
    breakdown = _breakdown(
        breakdown_factor, breakdown_voltage, breakdown_exp, table[0, module_rows.D2MUTAU] != 0
    )
    operands, dims, coords = _conditions(irradiance, temp_cell)
    shape = np.broadcast_shapes(batch.broadcast_shape(operands, ("irradiance", "temp_cell")), (1, 1, 1))
    layout = _layout(module, shape, bypass_diodes, bool(half_cut))

    leading, count, cells = shape[:-3], math.prod(shape[:-3]), math.prod(layout)
    shape = (*shape[:-1], math.prod(layout[2:]))
    widths = (points, points, cells if cell_voltages else 0)
    batch.require_memory(8 * count * (10 + sum(widths)) + _WORKING_BYTES * cells * batch.get_num_threads())
    out = (np.empty((len(cases.RESULTS), count)), *(np.empty((count, width)) for width in widths))
    drop = float(bypass_voltage) if bypass_diodes else math.inf
    _run(layout, (batch.describe(operands, shape), table, drop, breakdown, out), count, points > 0)

    i_sc, v_oc, i_mp, v_mp, ideal, light = out[0]
    p_mp = i_mp * v_mp
    with np.errstate(all="ignore"):
        ratios = {"fill_factor": p_mp / (i_sc * v_oc), "mismatch_loss": np.maximum(1 - p_mp / ideal, 0)}
        if "area" in module.columns:
            ratios["efficiency"] = (
                p_mp / light * table[0, module_rows.PER_AREA] / (layout.strings * layout.modules)
            )
    values = {"i_sc": i_sc, "v_oc": v_oc, "i_mp": i_mp, "v_mp": v_mp, "p_mp": p_mp}
    values |= {name: np.where(ideal == 0, 0.0, ratio) for name, ratio in ratios.items()}
    if len(dims) != len(leading):
        dims, coords = (
            ("case",) if len(leading) == 1 else tuple(f"case_{k}" for k in range(len(leading))),
            {},
        )
    variables = {name: (dims, value.reshape(leading)) for name, value in values.items()}
    if points:
        variables |= {
            name: ((*dims, "point"), x.reshape(*leading, points))
            for name, x in zip("vi", out[1:3], strict=True)
        }
    if cell_voltages:
        variables["cell_voltage"] = ((*dims, *_CELL_AXES), out[3].reshape(shape))
    return labelled(variables, coords)
