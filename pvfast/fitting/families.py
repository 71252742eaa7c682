"""One model for each module, from its curves at many irradiances and temperatures."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pvfast.fitting import curve_search, law_search
from pvfast.fitting.driver import Fit, minimise, padded
from pvfast.fitting.law_search import Problems
from pvfast.fitting.report import FAILED, OK, SUSPECT, Report
from pvfast.fitting.traces import Traces, collect
from pvfast.kernels.constants import STC_THERMAL_VOLTAGE
from pvfast.kernels.measurements.curve_models import CURRENT, LEAK, PER_VOLT, SERIES
from pvfast.kernels.measurements.law_models import (
    ALPHA,
    CELLS,
    FITTED_LAWS,
    GAP,
    RESISTANCES,
    RESISTANCES_FIRST,
    VALUES,
    law_model,
)
from pvfast.prediction.grids import labelled
from pvfast.runtime.arguments import choose, documented, is_instance
from pvfast.runtime.batch import Floats
from pvfast.runtime.real_arrays import real_array
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.groups import CURVE_KEYS, Groups
from pvfast.tables.models import module_names

IDEALITIES = np.round(0.55 + 0.05 * np.arange(40), 2)

# The paper's box, in Ω for each cell in series.
_SERIES_LIMIT, _SHUNT_BOX = 0.05, (1.0, 30.0)
_MISFIT = 0.05  # Of the largest current.

_shared = documented(
    tables="""
curves : pandas.DataFrame
    A row for each point: ``v`` [V], ``i`` [A], ``irradiance`` [W/m²], ``temp_cell`` [°C], and
    optionally ``module``, ``curve`` and ``cells_in_series``.
datasheets : pandas.DataFrame, optional
    A module table, matched by name. The grid search holds its Isc, Voc, α and β, and fits those
    that it lacks.""",
    idealities="""
idealities : array_like, optional
    The grid; by default 0.55 to 2.5, in steps of 0.05. [unitless]""",
)


def _datasheets_for(names: pd.Index, named: bool, datasheets: Any, report: Report) -> pd.DataFrame:
    if datasheets is None:
        return pd.DataFrame(index=names)
    sheets = as_table(datasheets, "datasheets")
    sheets = sheets.drop(columns="name", errors="ignore").set_axis(module_names(sheets).rename("name"))
    if not named and len(names):
        if len(sheets) != 1:
            raise ValueError("the curves have no module column, so datasheets must have exactly one row")
        return sheets
    sheets = sheets[names.get_indexer(sheets.index) >= 0]
    if sheets.index.has_duplicates:
        raise ValueError(
            f"datasheets has more than one row for {sheets.index[sheets.index.duplicated()][0]!r}"
        )
    report.note(
        sheets.index.get_indexer(names) < 0, SUSPECT, "datasheets has no row of this name, so none is used"
    )
    return sheets.reindex(names)


def _anchors(traces: Traces, modules: Groups, usable: np.ndarray) -> Floats:
    """Fit alone the one curve of each module that is whole and nearest to STC."""
    irradiance, temp_cell = (numbers(traces.about, name) for name in ("irradiance", "temp_cell"))
    distance = law_search.distance_from_stc(irradiance, temp_cell)
    distance += 10.0 * np.isnan(traces.found["v_oc"]) + 5.0 * (traces.found["distinct"] < 8)
    order = np.lexsort((np.where(usable, distance, np.inf), modules.of_row))
    chosen = order[np.searchsorted(modules.of_row[order], np.arange(modules.count))]
    report = Report(len(chosen))
    report.note(~usable[chosen], FAILED, "unusable")
    found = {name: values[chosen] for name, values in traces.found.items()}
    few = traces._replace(spans=traces.spans[chosen], found=found, guess=traces.guess[chosen], report=report)
    x = curve_search.search(few, 1, False, {}, np.full(len(chosen), np.nan)).x[:, :5]
    return np.column_stack([x, irradiance[chosen], temp_cell[chosen]])


def _problems(curves: Any, datasheets: Any) -> Problems:
    curves = as_table(curves, "curves")
    require_columns(curves, ("v", "i", "irradiance", "temp_cell"), "the curve table")
    keys = CURVE_KEYS if "curve" in curves.columns else ("module", "irradiance", "temp_cell")
    traces = collect(curves, keys, 3)
    irradiance, temp_cell = (numbers(traces.about, name) for name in ("irradiance", "temp_cell"))
    usable = ~traces.report.failed & law_search.usable_conditions(irradiance, temp_cell)

    modules = Groups(traces.about, ["module"])
    report, named = Report(modules.count), "module" in curves.columns
    names = pd.Index(
        traces.about["module"].iloc[modules.first] if named else range(modules.count), name="name"
    )
    about = _datasheets_for(names, named, datasheets, report)
    report.note_unreadable(about)
    cells = modules.mean(numbers(traces.about, "cells_in_series"))
    about = about.assign(cells_in_series=np.where(np.isnan(cells), numbers(about, "cells_in_series"), cells))

    rows, curve_spans = modules.gather(usable)
    first, last = traces.spans[rows].T
    edges = np.concatenate([[0], np.cumsum(last - first)])
    spans = edges[curve_spans]
    points = (
        slice(edges[-1])
        if isinstance(rows, slice)
        else np.repeat(first - edges[:-1], last - first) + np.arange(edges[-1])
    )
    data = padded(
        *traces.data[:, points], *(np.repeat(x[rows], last - first) for x in (irradiance, temp_cell))
    )

    reason = "too few usable points: a curve needs light, its irradiance and temp_cell, and positive current"
    report.note(np.diff(spans)[:, 0] < 10, FAILED, reason)
    left_out = np.bincount(modules.of_row[~usable], minlength=modules.count)
    report.note(
        left_out > 0,
        OK,
        lambda k: f"{left_out[k]} curves are left out: dark, too short, or without conditions",
    )
    report.note_unreadable(curves, modules.of_row[traces.of_row], fatal=False)
    return Problems(about, data, spans, _anchors(traces, modules, usable), report)


def _grid_values(idealities: Any) -> Floats:
    values = (
        IDEALITIES
        if idealities is None
        else np.atleast_1d(real_array(idealities, "idealities")).astype(float)
    )
    if values.ndim != 1 or not len(values) or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError("idealities must be a list of positive numbers")
    return values


def _profile(problems: Problems, idealities: Floats) -> tuple[Fit, Floats, Floats]:
    """Fit Rs and Rsh at each ideality, each from the last; return the fits and the paper's bounds."""
    with np.errstate(all="ignore"):
        x = law_search.starting_point(problems, "villalva")
        low, high = law_search.limits(problems, "villalva", x)
    for parameter, name in ((0, "i_sc"), (1, "v_oc"), (ALPHA, "alpha_sc"), (GAP, "beta_voc")):
        given = numbers(problems.about, name)
        for values in (x, low, high):
            values[:, parameter] = np.where(np.isnan(given), values[:, parameter], given)
    high[:, SERIES] = _SERIES_LIMIT * x[:, CELLS]
    high[:, LEAK], low[:, LEAK] = (1 / (limit * x[:, CELLS]) for limit in _SHUNT_BOX)

    starts, lows, highs = (np.repeat(values[:, None], len(idealities), axis=1) for values in (x, low, high))
    starts[:, 1:] = np.where((low < high)[:, None] & (np.arange(VALUES) <= GAP), np.nan, starts[:, 1:])
    for values in (starts, lows, highs):
        values[..., PER_VOLT] = 1 / (idealities * x[:, CELLS, None] * STC_THERMAL_VOLTAGE)
    # With a datasheet only the resistances are free, and a smaller model is twice as fast.
    held = (low == high)[:, [0, 1, ALPHA, GAP]].all(axis=1) & ~problems.report.failed
    fit = Fit(starts, np.empty(starts.shape[:2]), np.empty(starts.shape[:2], bool))
    for rows, model, order in (
        (held, RESISTANCES, RESISTANCES_FIRST),
        (~held, law_model("villalva", False), list(range(VALUES))),
    ):
        arguments = (values[rows][..., order] for values in (starts, lows, highs))
        part = minimise(model, problems.data, problems.live_spans()[rows], *arguments)
        fit.x[rows], fit.cost[rows], fit.converged[rows] = part.x[..., order], *part[1:]
    return fit, low, high


def _grid_search(problems: Problems, idealities: Any) -> Fit:
    grid = _grid_values(idealities)
    profile, low, high = _profile(problems, grid)
    x = profile.best().x
    # The best ideality is then set free: within the user's grid, or as far as it will go from ours.
    lowest, highest = (0.1, 20.0) if idealities is None else (grid.min(), grid.max())
    high[:, PER_VOLT], low[:, PER_VOLT] = (
        1 / (n * x[:, CELLS] * STC_THERMAL_VOLTAGE) for n in (lowest, highest)
    )
    fit = law_search.run(problems, "villalva", False, x[:, None], low[:, None], high[:, None]).best()
    for parameter, name in ((SERIES, "R_s"), (LEAK, "R_sh_ref"), (PER_VOLT, "ideality")):
        bound = (fit.x[:, parameter] == low[:, parameter]) | (fit.x[:, parameter] == high[:, parameter])
        problems.report.note(bound, OK, f"{name} is at the edge of the search")
    return fit


def _rmse(problems: Problems, cost: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.sqrt(np.where(np.isinf(cost), np.nan, cost).T / np.diff(problems.spans)[:, 0]).T


@_shared
def fit_families(
    curves: pd.DataFrame,
    datasheets: pd.DataFrame | None = None,
    method: str = "least_squares",
    law: str | None = None,
    *,
    idealities: ArrayLike | None = None,
) -> pd.DataFrame:
    """Fit one model to all the curves of each module.

    Parameters
    ----------
    {tables}
    method : {"least_squares", "grid"}
        Fit all of a law's parameters at once, or search a grid of idealities in Villalva's law.
    law : {"pvsyst", "desoto", "villalva"}, optional
        By default "pvsyst" for least squares.
    {idealities}

    Returns
    -------
    pandas.DataFrame
        A module table with ``rmse`` [A]. Its ``message`` names any parameter that the data do not
        determine, and that keeps its default. Dask curves give a Dask table.

    References
    ----------
    Obukhov, Plotnikov and Klimova, "Parameter identification of photovoltaic converter models",
    iPolytech Journal 27(3), 2023, pp. 539-551.
    """
    grid = choose(method, ("least_squares", "grid"), "method") == "grid"
    law = choose(law or ("villalva" if grid else "pvsyst"), FITTED_LAWS, "law")
    if grid and law != "villalva":
        raise ValueError(f"the grid search is in the villalva law; for {law}, use method 'least_squares'")
    if idealities is not None and not grid:
        raise ValueError("idealities belong to method 'grid'")
    if is_instance(curves, "dask.dataframe", "DataFrame"):
        from pvfast.runtime import chunked

        options: dict[str, Any] = {
            "datasheets": datasheets,
            "method": method,
            "law": law,
            "idealities": idealities,
        }
        return chunked.map_table(functools.partial(fit_families, **options), curves, "module")
    problems = _problems(curves, datasheets)
    fit = _grid_search(problems, idealities) if grid else law_search.fit_law(problems, law, False)
    rmse = _rmse(problems, fit.cost)
    reason = "the RMSE is over 5% of the current; check for shaded curves and wrong conditions"
    problems.report.note(rmse > _MISFIT * problems.extremes(CURRENT)[1], SUSPECT, reason)
    return law_search.as_modules(problems, law, fit, {"rmse": rmse})


@_shared
def ideality_profile(
    curves: pd.DataFrame, datasheets: pd.DataFrame | None = None, *, idealities: ArrayLike | None = None
) -> xr.Dataset:
    """Find the least RMSE that each ideality allows, as the grid search sees it.

    Parameters
    ----------
    {tables}
    {idealities}

    Returns
    -------
    xarray.Dataset
        ``rmse`` [A], ``R_s`` [Ω] and ``R_sh_ref`` [Ω] over (module, ideality); NaN where a fit
        did not converge.
    """
    problems, grid = _problems(curves, datasheets), _grid_values(idealities)
    fit = _profile(problems, grid)[0]
    results = {"rmse": _rmse(problems, fit.cost), "R_s": fit.x[..., SERIES], "R_sh_ref": 1 / fit.x[..., LEAK]}
    variables = {
        name: (("module", "ideality"), np.where(fit.converged, x, np.nan)) for name, x in results.items()
    }
    return labelled(variables, {"module": module_names(problems.about), "ideality": grid})
