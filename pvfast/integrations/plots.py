"""Pictures, each drawn on a matplotlib Axes."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pvfast.fitting.curves import SEVEN, fit_curves
from pvfast.prediction.solving import FIVE, i_from_v
from pvfast.prediction.sweeps import sweep
from pvfast.runtime import extras
from pvfast.runtime.arguments import documented
from pvfast.runtime.text import printable
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.groups import CURVE_KEYS, Groups
from pvfast.tables.models import has_model, module_names

MAX_LINES = 12
_LITERAL = {"parse_math": False, "usetex": False}
_VOLTAGE, _CURRENT, _POWER = "Voltage (V)", "Current (A)", "Power (W)"
_MARKER = {"marker": "o", "linestyle": "none", "markeredgecolor": "white", "zorder": 3}

_shared = documented(
    module="""
module : pandas.Series or pandas.DataFrame
    One row of a fitted module table.""",
    ax="""
ax : matplotlib.axes.Axes, optional
    Where to draw; by default, a new figure.""",
    result="matplotlib.axes.Axes",
)


def _axes(ax: Any, x: str, y: str, title: object = "") -> Any:
    if ax is None:
        ax = extras.require("matplotlib.pyplot", "plotting").subplots(layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.set_title(printable(title)[:70], **_LITERAL)
    ax.grid(alpha=0.3)
    return ax


def _legend(ax: Any, handles: list[Any], labels: list[Any], **options: Any) -> None:
    # matplotlib would drop a label that starts with an underscore, and parse one with $ signs.
    legend = ax.legend(handles, ["label"] * len(handles), fontsize="small", **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=printable(label)[:50], **_LITERAL)


def _one_module(module: Any) -> tuple[pd.DataFrame, Any]:
    module = as_table(module, "module")
    if len(module) != 1:
        raise ValueError(f"a plot is of one module, not {len(module)}")
    if not has_model(module)[0]:
        raise ValueError("this module has no model to plot; see the message of its fit")
    return module, module_names(module)[0]


def _few(count: int, what: str) -> None:
    if not 0 < count <= MAX_LINES:
        raise ValueError(f"a plot shows 1 to {MAX_LINES} {what}, not {count:,}; choose some")


@_shared
def plot_curves(
    module: pd.Series | pd.DataFrame,
    irradiance: ArrayLike = (200, 400, 600, 800, 1000),
    temp_cell: ArrayLike = 25,
    *,
    power: bool = False,
    ax: Any = None,
) -> Any:
    """Draw a module's I-V or P-V curves, with each maximum power point marked.

    Parameters
    ----------
    {module}
    irradiance, temp_cell : float or one-dimensional array_like
        A curve is drawn for each pair. [W/m², °C]
    power : bool
        Draw power in place of current.
    {ax}

    Returns
    -------
    {result}
    """
    module, name = _one_module(module)
    result = sweep(module, irradiance, temp_cell, points=200).isel(module=0)
    lights, heats = (
        [f"{x:g} {unit}" for x in result[axis].values]
        for axis, unit in (("irradiance", "W/m²"), ("temp_cell", "°C"))
    )
    count = len(lights) * len(heats)
    _few(count, "curves")
    ax = _axes(ax, _VOLTAGE, _POWER if power else _CURRENT, name)
    palette = extras.require("matplotlib", "plotting").colormaps["viridis" if len(heats) == 1 else "plasma"]
    lines, labels = [], []
    for k, (g, t) in enumerate(itertools.product(range(len(lights)), range(len(heats)))):
        one, colour = result.isel(irradiance=g, temp_cell=t), palette(0.85 * k / max(count - 1, 1))
        lines += ax.plot(one.v, one.v * one.i if power else one.i, color=colour)
        ax.plot(one.v_mp, one.p_mp if power else one.i_mp, color=colour, **_MARKER)
        labels.append(
            heats[t] if len(lights) == 1 else lights[g] if len(heats) == 1 else f"{lights[g]}, {heats[t]}"
        )
    shared = lights[0] if len(lights) == 1 else heats[0] if len(heats) == 1 else None
    _legend(
        ax,
        lines,
        labels,
        title=shared and f"at {shared}",
        title_fontsize="small",
        loc="upper left" if power else "upper right",
    )
    # The I-V curves leave no empty corner, so make room for the legend.
    ax.set(xlim=(0, ax.get_xlim()[1] * (1.0 if power else 1.25)), ylim=0)
    return ax


def _make_room_below(ax: Any) -> Any:
    """Give the lowest quarter of an Axes' place to a new one."""
    if (place := ax.get_subplotspec()) is None:
        x, y, width, height = ax.get_position().bounds
        ax.set_position((x, y + 0.28 * height, width, 0.72 * height))
        return ax.figure.add_axes((x, y, width, 0.25 * height), sharex=ax)
    upper, lower = place.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.05)
    ax.set_subplotspec(upper)
    return ax.figure.add_subplot(lower, sharex=ax)


@_shared
def plot_fit(curves: pd.DataFrame, fits: pd.DataFrame | None = None, *, ax: Any = None) -> Any:
    """Draw fitted curves over their measured points, with the residuals beneath.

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
    """
    curves = as_table(curves, "curves")
    require_columns(curves, ("v", "i"), "the curve table")
    groups = Groups(curves, CURVE_KEYS)
    _few(groups.count, "curves")
    fits = fit_curves(curves) if fits is None else as_table(fits, "fits")
    require_columns(fits, FIVE, "fits")
    ax = _axes(ax, "", _CURRENT)
    ax.tick_params(labelbottom=False)
    below = _axes(_make_room_below(ax), _VOLTAGE, "Model − data (A)")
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
        lines += ax.plot(smooth, i_from_v(smooth, **model), color=f"C{k}")
        ax.plot(v, i, "o", color=f"C{k}", markersize=4, markerfacecolor="none")
        below.plot(v, residual, ".", color=f"C{k}")
        known = residual[np.isfinite(residual)]
        error = f"RMSE {np.sqrt(np.mean(known**2)):.3g} A" if len(known) else "no fit"
        labels.append(f"{str(own.index[0])[:28]}: {error}" if "curve" in points.columns else error)
    _legend(ax, lines, labels, loc="lower left")
    return ax


@_shared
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
    """
    rmse = profile["rmse"] if "module" in profile.dims else profile["rmse"].expand_dims("module")
    _few(rmse.sizes["module"], "modules")
    ax = _axes(ax, "Ideality", "RMSE (A)")
    lines = ax.plot(rmse["ideality"], rmse.transpose("ideality", "module"))
    for line, errors in zip(lines, rmse.transpose("module", "ideality").fillna(np.inf).values, strict=True):
        ax.plot(rmse["ideality"][errors.argmin()], errors.min(), color=line.get_color(), **_MARKER)
    _legend(ax, lines, list(rmse["module"].values))
    ax.set_ylim(0)
    return ax


@_shared
def plot_efficiency(
    module: pd.Series | pd.DataFrame,
    irradiance: ArrayLike | None = None,
    temp_cell: ArrayLike | None = None,
    *,
    ax: Any = None,
) -> Any:
    """Map a module's efficiency; or, if it has no area, its efficiency relative to that at STC.

    Parameters
    ----------
    {module}
    irradiance, temp_cell : one-dimensional array_like, optional
        The grid; by default 50 to 1200, and -20 to 80. [W/m², °C]
    {ax}

    Returns
    -------
    {result}
    """
    module, name = _one_module(module)
    label = "Efficiency (%)"
    if not numbers(module, "area")[0] > 0:
        module, label = (
            module.assign(area=sweep(module, 1000, 25)["p_mp"].item() / 1000),
            "Efficiency (% of that at STC)",
        )
    light = np.linspace(50, 1200, 116) if irradiance is None else irradiance
    heat = np.linspace(-20, 80, 51) if temp_cell is None else temp_cell
    percent = 100 * sweep(module, light, heat)["efficiency"].isel(module=0).sortby(
        ["irradiance", "temp_cell"]
    )
    if min(percent.shape) < 2:
        raise ValueError("a map needs at least two irradiances and two temperatures")
    ax = _axes(ax, "Irradiance (W/m²)", "Cell temperature (°C)", name)
    filled = ax.contourf(percent["irradiance"], percent["temp_cell"], percent.T, levels=12)
    ax.clabel(ax.contour(filled, colors="white", linewidths=0.6), fontsize="small", fmt="%g")
    ax.figure.colorbar(filled, ax=ax, label=label)
    return ax


@_shared
def plot_array(result: xr.Dataset, *, ax: Any = None) -> Any:
    """Draw a shaded array's current and power, with the global maximum marked.

    Parameters
    ----------
    result : xarray.Dataset
        One case of a result of `solve_array`, with its curve. [V, A, W]
    {ax}

    Returns
    -------
    {result}
    """
    result = result.squeeze()
    if "v" not in result or result["v"].ndim != 1:
        raise ValueError("plot_array takes one case, solved with points above 0; choose one with isel")
    ax = _axes(ax, _VOLTAGE, _CURRENT, f"Mismatch loss {float(result['mismatch_loss']):.1%}")
    power = ax.twinx()
    lines = ax.plot(result["v"], result["i"], "C0") + power.plot(result["v"], result["v"] * result["i"], "C1")
    lines += power.plot(result["v_mp"], result["p_mp"], color="C1", **_MARKER)
    _legend(
        power,
        lines,
        ["Current", "Power", f"{float(result['p_mp']):,.1f} W at {float(result['v_mp']):.1f} V"],
        loc="lower center",
    )
    ax.set(xlim=0, ylim=0)
    power.set(ylabel=_POWER, ylim=0)
    return ax
