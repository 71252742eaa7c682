"""One model for each module, from its curves at many irradiances and temperatures."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pvfast.fitting.curves.analysis import measured_key_points
from pvfast.fitting.curves.traces import collect
from pvfast.fitting.laws import grid as grids
from pvfast.fitting.laws import outcome, problems, samples, search
from pvfast.fitting.laws.search import ModuleData
from pvfast.fitting.report import FAILED, SUSPECT
from pvfast.kernels.laws.law import R_S, SHUNT_CONDUCTANCE
from pvfast.kernels.laws.registry import FITTED_LAWS
from pvfast.prediction.grids import labelled
from pvfast.runtime.arguments import choose, documented
from pvfast.runtime.partitions import by_partition
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.curves import CONDITIONS
from pvfast.tables.groups import CURVE_KEYS, Groups
from pvfast.tables.models import module_names

_MISFIT = 0.05  # Of the largest current. Real outdoor families fit to about 1%.
_FEWEST_POINTS = 10  # One more than PVsyst's law has unknowns.

_shared = documented(
    tables="""
curves : pandas.DataFrame
    A row for each point: ``v`` [V], ``i`` [A], ``irradiance`` [W/m²], ``temp_cell`` [°C], and
    optionally ``module``, ``curve``, ``cells_in_series``, ``modules_in_series`` and
    ``strings_in_parallel``.
datasheets : pandas.DataFrame, optional
    A module table, matched by name. Where the curves do not determine α, β or γ, the
    datasheet's is used. The grid search fixes Isc, Voc, α and β at the datasheet's values, and
    fits any of them that are not given.""",
    idealities="""
idealities : array_like, optional
    The grid; by default 0.55 to 2.5, in steps of 0.05. [unitless]""",
)


def _subjects(table: Any, datasheets: Any, irradiance_from: str) -> ModuleData:
    table = as_table(table, "curves")
    require_columns(table, ("v", "i", *CONDITIONS), "the curve table")
    curves = collect(table, CURVE_KEYS if "curve" in table.columns else ("module", *CONDITIONS), 3)
    curves.scale_to_one_module()
    modules = Groups(curves.about, ["module"])
    about, report = search.modules_of(curves.about, modules, datasheets, share=False)
    report.note_unreadable(table, modules.of_row[curves.groups.of_row], fatal=False)

    values, uneven, *_ = measured_key_points(curves)
    reasons = np.select(
        [curves.traces.report.failed, uneven], [samples.UNUSABLE, samples.UNEVEN], samples.KEPT
    )
    order = np.argsort(modules.of_row, kind="stable")
    conditions = (numbers(curves.about, name) for name in CONDITIONS)
    every = samples.Samples(modules.of_row, np.arange(len(order)), *conditions, *values[[0, 1, 4, 3]]).some(
        order
    )
    names = curves.about["curve"].array if "curve" in table.columns else range(1, len(order) + 1)
    screened = samples.screen(
        every, reasons[order], about, report, irradiance_from, "curve", lambda k: str(names[k])
    )
    traces, kept = curves.traces, screened.samples
    packed = problems.of_curves(kept, modules.count, traces.data, traces.spans[kept.origin])
    reason = "too few usable points: a curve needs an irradiance above 0, a temp_cell, and positive current"
    report.note(packed.residuals < _FEWEST_POINTS, FAILED, reason)
    # Where a curve does not reach an axis, its last point is a good enough starting value.
    ends = {
        name: np.where(np.isnan(getattr(kept, name)), traces.found[top][kept.origin], getattr(kept, name))
        for name, top in (("i_sc", "top_current"), ("v_oc", "top_voltage"))
    }
    return ModuleData(about, report, screened, packed._replace(samples=kept._replace(**ends)))


def _rmse(data_set: ModuleData, cost: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.sqrt(np.where(np.isinf(cost), np.nan, cost).T / data_set.problems.residuals).T


@by_partition("module")
@_shared
def fit_families(
    curves: pd.DataFrame,
    datasheets: pd.DataFrame | None = None,
    method: str = "least_squares",
    law: str | None = None,
    *,
    idealities: ArrayLike | None = None,
    irradiance_from: str = "auto",
) -> pd.DataFrame:
    """Fit one model to all the curves of each module.

    Parameters
    ----------
    {tables}
    method : {"least_squares", "grid"}
        Fit all of a law's parameters at once, or search a grid of idealities in Villalva's law.
    law : {"pvsyst", "extended", "desoto", "villalva"}, optional
        By default "pvsyst" for least squares.
    {idealities}
    irradiance_from : {"auto", "sensor", "i_sc"}
        Whether each curve's irradiance is the stated one, or is derived from its Isc. "auto" uses
        Isc where the two disagree beyond noise, as they do outdoors.

    Returns
    -------
    pandas.DataFrame
        A module table with ``rmse`` [A], ``p_mp_stderr`` [W], ``gamma_pmp_stderr`` [%/K] and the
        number of curves ``left_out``. Its ``message`` names those, and whatever the data do not
        determine. Dask curves give a Dask table.

    References
    ----------
    Obukhov, Plotnikov and Klimova, "Parameter identification of photovoltaic converter models",
    iPolytech Journal 27(3), 2023, pp. 539-551.

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> curves = pvfast.sweep(module, [400, 1000], [25, 50], points=30).to_dataframe().reset_index()
    >>> curves["curve"] = curves.index // 30
    >>> pvfast.fit_families(curves, law="extended")["gamma_pmp"].round(2).item()
    -0.48
    """
    grid = choose(method, ("least_squares", "grid"), "method") == "grid"
    law = choose(law or ("villalva" if grid else "pvsyst"), FITTED_LAWS, "law")
    irradiance_from = choose(irradiance_from, samples.IRRADIANCE_SOURCES, "irradiance_from")
    if grid and law != "villalva":
        raise ValueError(f"the grid search is in the villalva law; for {law}, use method 'least_squares'")
    if idealities is not None and not grid:
        raise ValueError("idealities belong to method 'grid'")
    data_set = _subjects(curves, datasheets, irradiance_from)
    result = grids.grid_search(data_set, idealities) if grid else search.fit_law(data_set, law)
    packed = result.problems or data_set.problems
    rmse = _rmse(data_set, packed.cost(result.search, ~data_set.report.failed))
    share = rmse / packed.runs.reduce(np.maximum, packed.samples.i_sc)
    data_set.report.note(
        share > _MISFIT,
        SUSPECT,
        lambda k: f"the RMSE is {share[k]:.0%} of Isc; check for shaded curves and wrong conditions",
    )
    return outcome.as_modules(data_set, result, {"rmse": rmse})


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

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> curves = pvfast.sweep(module, [400, 1000], [25, 50], points=30).to_dataframe().reset_index()
    >>> curves["curve"] = curves.index // 30
    >>> pvfast.ideality_profile(curves, idealities=[1.0, 1.2, 1.4])["rmse"].dims
    ('module', 'ideality')
    """
    data_set, grid = _subjects(curves, datasheets, "auto"), grids.grid_values(idealities)
    fit = grids.profile(data_set, grid)[0]
    results = {
        "rmse": _rmse(data_set, fit.cost),
        "R_s": fit.x[..., R_S],
        "R_sh_ref": 1 / fit.x[..., SHUNT_CONDUCTANCE],
    }
    variables = {
        name: (("module", "ideality"), np.where(fit.converged, x, np.nan)) for name, x in results.items()
    }
    return labelled(variables, {"module": module_names(data_set.about), "ideality": grid})
