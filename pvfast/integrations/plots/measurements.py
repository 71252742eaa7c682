"""Pictures of measurements and their fits."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvfast.fitting.curves.assessment import assess_curves, model_rows
from pvfast.fitting.curves.findings import MIN_IRRADIANCE
from pvfast.fitting.curves.fit import SEVEN, fit_curves
from pvfast.fitting.datasheets.fit import with_models
from pvfast.integrations.plots.canvas import (
    CURRENT,
    LITERAL,
    MARKER,
    STATUS_MARKS,
    VOLTAGE,
    labelled_axes,
    legend,
    make_room_below,
    require_few,
    shared,
    style,
)
from pvfast.prediction.solving import FIVE, i_from_v
from pvfast.prediction.sweeps import sweep
from pvfast.runtime.text import printable
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.curves import STRING_COLUMNS
from pvfast.tables.groups import CURVE_KEYS, Groups

_HIGHEST = 1.5  # A sensor in the dark gives any performance at all, which would flatten the rest.


@shared
def plot_fit(curves: pd.DataFrame, fits: pd.DataFrame | None = None, *, ax: Any = None) -> Any:
    """Draw fitted curves over their measured points, with their status, and the residuals beneath.

    Parameters
    ----------
    curves : pandas.DataFrame
        A curve table of up to 12 curves. [V, A]
    fits : pandas.DataFrame, optional
        A result of `fit_curves` that includes them; by default they are fitted here.
    {ax}

    Returns
    -------
    {result}

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> curves = pvfast.sweep(module, [400, 1000], [25, 50], points=30).to_dataframe().reset_index()
    >>> curves["curve"] = curves.index // 30
    >>> ax = pvfast.plot_fit(curves)
    """
    curves = as_table(curves, "curves")
    require_columns(curves, ("v", "i"), "the curve table")
    groups = Groups(curves, CURVE_KEYS)
    require_few(groups.count, "curves")
    fits = fit_curves(curves) if fits is None else as_table(fits, "fits")
    require_columns(fits, FIVE, "fits")
    ax = labelled_axes(ax, "", CURRENT)
    ax.tick_params(labelbottom=False)
    below = labelled_axes(make_room_below(ax, 0.25, True), VOLTAGE, "Model − data (A)")
    below.axhline(0, color="0.4", linewidth=0.8)
    lines, labels = [], []
    for k in range(groups.count):
        points = curves[groups.of_row == k]
        own = fits[fits.index == points["curve"].iloc[0]] if "curve" in points.columns else fits
        if len(own) > 1 and "module" in points.columns and "module" in own.columns:
            own = own[own["module"] == points["module"].iloc[0]]
        if len(own) != 1:
            raise ValueError(f"fits must have one row for each curve, and has {len(own)} for one of them")
        v, i = numbers(points, "v"), numbers(points, "i")
        model: dict[str, Any] = {name: numbers(own, name)[0] for name in SEVEN if name in own.columns}
        smooth, residual = (np.linspace(np.fmin.reduce(v), np.fmax.reduce(v), 300), i_from_v(v, **model) - i)
        lines += ax.plot(smooth, i_from_v(smooth, **model), **style(k))
        ax.plot(v, i, "o", color=f"C{k}", markersize=4, markerfacecolor="none")
        below.plot(v, residual, ".", color=f"C{k}")
        known = residual[np.isfinite(residual)]
        error = f"RMSE {np.sqrt(np.mean(known**2)):.3g} A" if len(known) else "no fit"
        if "status" in own.columns:
            error = f"{error}, {own['status'].iloc[0]}"
        labels.append(f"{str(own.index[0])[:28]}: {error}" if "curve" in points.columns else error)
    if groups.count == 1 and "message" in own.columns:
        ax.set_title(
            textwrap.fill(printable(own["message"].fillna("").iloc[0])[:240], 85), fontsize="small", **LITERAL
        )
    legend(ax, lines, labels, loc="lower left")
    return ax


@shared
def plot_ideality(profile: xr.Dataset, *, ax: Any = None) -> Any:
    """Draw the RMSE against the ideality, with each module's best marked.

    Parameters
    ----------
    profile : xarray.Dataset
        A result of `ideality_profile`, for up to 12 modules. [A]
    {ax}

    Returns
    -------
    {result}

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> curves = pvfast.sweep(module, [400, 1000], [25, 50], points=30).to_dataframe().reset_index()
    >>> curves["curve"] = curves.index // 30
    >>> ax = pvfast.plot_ideality(pvfast.ideality_profile(curves))
    """
    rmse = profile["rmse"] if "module" in profile.dims else profile["rmse"].expand_dims("module")
    require_few(rmse.sizes["module"], "modules")
    ax = labelled_axes(ax, "Ideality", "RMSE (A)")
    lines = ax.plot(rmse["ideality"], rmse.transpose("ideality", "module"))
    labels = []
    for k, errors in enumerate(rmse.transpose("module", "ideality").fillna(np.inf).values):
        best = rmse["ideality"].values[errors.argmin()]
        lines[k].set(**style(k))
        ax.plot(best, errors.min(), color=lines[k].get_color(), markersize=9, clip_on=False, **MARKER)
        ax.axvline(
            best if errors.min() < np.inf else np.nan, color=lines[k].get_color(), linestyle=":", linewidth=1
        )
        name = str(rmse["module"].values[k])[:36]
        labels.append(f"{name}: least at {best:g}" if errors.min() < np.inf else f"{name}: no fit")
    legend(ax, lines, labels)
    ax.set_ylim(0)
    return ax


@shared
def plot_assessment(curves: pd.DataFrame, modules: pd.DataFrame, *, worst: int = 3, ax: Any = None) -> Any:
    """Draw a fleet's performance in rising order, and beneath it the worst curves against their models'.

    Parameters
    ----------
    curves, modules : pandas.DataFrame
        As for `assess_curves`. [V, A, W/m², °C]
    worst : int
        How many curves to draw, from those at 200 W/m² or more.
    {ax}

    Returns
    -------
    {result}

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> curves = pvfast.sweep(module, [400, 1000], [25, 50], points=30).to_dataframe().reset_index()
    >>> curves["curve"] = curves.index // 30
    >>> ax = pvfast.plot_assessment(curves, module)
    """
    require_few(worst, "curves")
    curves, modules = as_table(curves, "curves"), with_models(as_table(modules, "modules"))
    table = assess_curves(curves, modules).reset_index()
    ranked = (
        table.assign(row=model_rows(table, modules)).dropna(subset="performance").sort_values("performance")
    )
    if ranked.empty:
        raise ValueError(f"no curve could be assessed{''.join(': ' + table['message'][:1])}")
    ax = labelled_axes(
        ax, "Curves, from the worst", "Performance", f"{len(ranked):,} of {len(table):,} curves"
    )
    ax.axhline(1, color="0.4", linewidth=0.8)
    ax.xaxis.get_major_locator().set_params(integer=True)
    rank, ok = np.arange(1, len(ranked) + 1), (ranked["status"] == "ok").to_numpy()
    kinds = {name: rows for name, rows in (("ok", ok), ("suspect", ~ok)) if rows.any()}
    shown = ranked["performance"].clip(upper=_HIGHEST)
    marks = [ax.plot(rank[rows], shown[rows], **STATUS_MARKS[name])[0] for name, rows in kinds.items()]
    if beyond := (ranked["performance"] > _HIGHEST).sum():
        ax.set_title(f"{ax.get_title()}; {beyond:,} over {_HIGHEST:g} are drawn at it", fontsize="medium")
    legend(ax, marks, list(kinds), loc="lower right")

    below = labelled_axes(
        make_room_below(ax, 0.6, False), "Voltage over the model's Voc", "Current over its Isc"
    )
    groups, lines, labels = Groups(curves, CURVE_KEYS), [], []
    for k, place in enumerate(
        np.argsort(ranked["irradiance"].to_numpy() < MIN_IRRADIANCE, kind="stable")[:worst]
    ):
        one = ranked.iloc[[place]]
        model = sweep(
            modules.iloc[one["row"]], one["irradiance"].item(), one["temp_cell"].item(), 100
        ).squeeze()
        in_series, in_parallel = (numbers(one, name, 1.0) for name in STRING_COLUMNS)
        points = curves[groups.of_row == one.index[0]].sort_values("v")
        volts, amperes = model["v_oc"].item(), model["i_sc"].item()
        expected = below.plot(model["v"] / volts, model["i"] / amperes, color="0.6", linewidth=1, zorder=1)
        lines += below.plot(
            numbers(points, "v") / in_series / volts, numbers(points, "i") / in_parallel / amperes, **style(k)
        )
        # A ring, which leaves the mark of the curve's status visible.
        ax.plot(place + 1, shown.iloc[place], "o", color=style(k)["color"], fillstyle="none", markersize=11)
        labels.append(f"{str(one['curve'].item())[:28]}: {one['performance'].item():.0%}")
    legend(below, lines + expected, [*labels, "expected"], loc="center left")
    below.set(xlim=0, ylim=0)
    return ax
