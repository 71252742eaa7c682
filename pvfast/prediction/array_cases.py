"""The steps of solving an array: its arguments as cases for the kernels, and their outputs as results."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pvfast.kernels import module_rows
from pvfast.kernels.mismatch import records
from pvfast.kernels.mismatch.records import Cases, DiodeDrops, Outputs, Result
from pvfast.kernels.solvers.avalanche import Breakdown
from pvfast.prediction import array_runs, layouts, optimisers
from pvfast.prediction.limits import NO_LIMITS, LimitValues, loss, over_axes
from pvfast.prediction.solving import KEY_POINTS, TERM_DEFAULTS
from pvfast.runtime import batch
from pvfast.runtime.real_arrays import real_array
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table
from pvfast.tables.models import kernel_table
from pvfast.tables.weather import warn_of_kelvin

CELL_AXES = ("string", "module", "cell")
POWERS = ("free_power", "ideal_power")  # What the losses are fractions of.


class Wiring(NamedTuple):
    """The options of `solve_array` that describe the circuit."""

    bypass_diodes: int = layouts.USUAL_DIODES
    bypass_voltage: float = 0.5
    half_cut: bool = False
    branches: int | None = None
    cable_resistance: Any = 0
    blocking_voltage: float | None = None
    breakdown_factor: float = 0.0
    breakdown_voltage: float = TERM_DEFAULTS["breakdown_voltage"]
    breakdown_exp: float = TERM_DEFAULTS["breakdown_exp"]


class Problem(NamedTuple):
    """Modules in their places, and the cases to solve."""

    modules: pd.DataFrame
    placement: np.ndarray
    conditions: list[Floats]  # Irradiance and temperature, which broadcast to `shape`.
    shape: tuple[int, ...]
    axes: dict[str, pd.Index]  # The labels of the cases.
    coords: dict[str, Any]
    limits: Floats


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
    if isinstance(module, pd.Series):
        # Its columns are only read, so none needs a type, which is slow to find.
        name = pd.Index([0 if module.name is None else module.name], object, tupleize_cols=False)
        module = pd.DataFrame(module.to_numpy(object)[None], name, module.index, object)
    modules = as_table(module, "module")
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
    if any(x.size != 1 for x in arrays):
        arrays = [np.broadcast_to(x, tuple(map(len, axes.values()))) for x in arrays]
    return np.stack([x.ravel() for x in arrays], axis=1)


def problem_of(module: Any, irradiance: Any, temp_cell: Any, placement: Any, limits: LimitValues) -> Problem:
    """Check the arguments of `solve_array`."""
    operands, dims, coords = _conditions(irradiance, temp_cell)
    warn_of_kelvin(operands[1])
    shape = np.broadcast_shapes(batch.broadcast_shape(operands, ("irradiance", "temp_cell")), (1, 1, 1))
    modules, rows, shape = _wired(module, placement, shape)
    axes, coords = _case_axes(dims, coords, shape[:-3])
    return Problem(modules, rows, operands, shape, axes, coords, _limit_rows(limits, axes))


def _cases(problem: Problem, wiring: Wiring) -> Cases:
    table, cells, blocking = kernel_table(problem.modules), problem.shape[-1], wiring.blocking_voltage
    kinds = layouts.kinds_of(
        problem.modules, wiring.bypass_diodes, bool(wiring.half_cut), wiring.branches, cells
    )
    drops = DiodeDrops(
        bypass=_drop(wiring.bypass_voltage, "bypass_voltage"),
        blocking=math.nan if blocking is None else _drop(blocking, "blocking_voltage"),
    )
    if drops.bypass == math.inf:
        kinds[:, records.DIODES], drops = 0, drops._replace(bypass=0.0)
    layout = layouts.layout_of(problem.placement, kinds, wiring.cable_resistance, cells)
    thin_film = bool(table[:, module_rows.D2MUTAU].any())
    return Cases(
        layout=layout,
        counts=records.count_parts(layout),
        table=table,
        conditions=batch.describe(problem.conditions, problem.shape),
        drops=drops,
        breakdown=_breakdown(
            wiring.breakdown_factor, wiring.breakdown_voltage, wiring.breakdown_exp, thin_film
        ),
        limits=problem.limits,
    )


def solved(
    problem: Problem, wiring: Wiring, points: int, cell_voltages: bool
) -> tuple[Outputs, records.Layout]:
    """Solve every case, by the kernel that suits the array."""
    cases, irradiance, count = _cases(problem, wiring), problem.conditions[0], math.prod(problem.shape[:-3])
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
    return out, layout


def _cell_counts(layout: records.Layout) -> np.ndarray:
    return layout.kinds[:, records.IN_SERIES] * layout.kinds[:, records.BRANCHES]


def by_cell(voltages: Floats, layout: records.Layout) -> Floats:
    """Shape the cell voltages as (case, string, module, cell), with NaN where there is no such cell."""
    cells = _cell_counts(layout)
    voltages = voltages.reshape(-1, *layout.placement.shape, cells.max())
    voltages[..., np.arange(cells.max()) >= np.append(cells, 0)[layout.placement][..., None]] = np.nan
    return voltages


@np.errstate(all="ignore")
def results_of(found: Result, has_area: bool, limited: bool) -> dict[str, Floats]:
    """Return the results under their public names, and the `POWERS`."""
    power, free = found.p_mp, found.free_power
    results = {name: getattr(found, name) for name in KEY_POINTS}
    results["fill_factor"] = np.where(free == 0, 0.0, power / (found.i_sc * found.v_oc))
    results["mismatch_loss"] = loss(free, found.ideal_power)
    if has_area:
        results["efficiency"] = np.where(found.ideal_power == 0, 0.0, power / found.incident_power)
    results |= {"limit_loss": loss(power, free)} if limited else {}
    return results | {name: getattr(found, name) for name in POWERS}


def solved_by_module(
    problem: Problem, wiring: Wiring, module_mppt: Any, cell_voltages: bool, weights: Any = None
) -> tuple[dict[str, Floats], Floats | None]:
    """Return the results and any cell voltages, with each module at its own best point."""
    has_losses = bool(np.any(wiring.cable_resistance)) or wiring.blocking_voltage is not None
    bounds = dict(zip(NO_LIMITS, problem.limits.T, strict=True))
    optimiser, rows = optimisers.optimiser_of(module_mppt, bounds, has_losses), problem.placement
    kinds = layouts.kinds_of(
        problem.modules, wiring.bypass_diodes, bool(wiring.half_cut), wiring.branches, problem.shape[-1]
    )
    cells, limits = (
        kinds[:, records.IN_SERIES] * kinds[:, records.BRANCHES],
        _limit_rows(optimiser.limits, {}),
    )

    def solve(kind: int, conditions: list[Floats]) -> tuple[Floats, Floats]:
        conditions = [values[..., : cells[kind]] for values in conditions]
        shape = np.broadcast_shapes(*(values.shape for values in conditions))
        alone = Problem(
            problem.modules.iloc[[kind]], np.zeros((1, 1), np.int64), conditions, shape, {}, {}, limits
        )
        out = solved(alone, wiring._replace(cable_resistance=0), 0, cell_voltages)[0]
        return out.results, out.cell_voltages

    count = math.prod(problem.shape[:-3])
    batch.require_memory(32 * math.prod(problem.shape))
    conditions = [
        np.broadcast_to(x, (*problem.shape[:-1], *(x.shape[-1:] or (1,)))).reshape(
            count, *rows.shape, *(x.shape[-1:] or (1,))
        )
        for x in problem.conditions
    ]
    weights = np.ones(len(rows)) if weights is None else weights
    sums, by_kind = optimisers.each_module(solve, rows, conditions, weights)
    results = optimisers.totals(
        Result(*sums), weights.sum(), optimiser, bounds["p_max"], "area" in problem.modules.columns
    )
    if not cell_voltages:
        return results, None
    voltages = np.full((count, *rows.shape, cells.max()), np.nan)
    for kind, values in by_kind.items():
        voltages[:, rows == kind, : cells[kind]] = values.reshape(count, -1, cells[kind])
    return results, voltages


def array_results(
    modules: pd.DataFrame,
    irradiance: Floats,
    temp_cell: Floats,
    *,
    limits: LimitValues,
    placement: Any = None,
    module_mppt: Any = None,
    weights: Any = None,
    **wiring: Any,
) -> dict[str, Floats]:
    """Return `solve_array`'s results for each case, with the powers that its losses are fractions of.

    With `module_mppt`, each string may stand for several, by its `weights`.
    """
    if unknown := set(wiring) - set(Wiring._fields):
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    problem = problem_of(modules, irradiance, temp_cell, placement, limits)
    if module_mppt is not None:
        return solved_by_module(problem, Wiring(**wiring), module_mppt, False, weights)[0]
    found = Result(*solved(problem, Wiring(**wiring), 0, False)[0].results)
    return results_of(found, "area" in modules.columns, limits is not None)
