"""Plots of modelled modules and arrays."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pvfast.integrations.plots.canvas import (
    CURRENT,
    MARKER,
    POWER,
    VOLTAGE,
    labelled_axes,
    legend,
    require_few,
    shared,
    style,
)
from pvfast.kernels.constants import STC_IRRADIANCE, STC_TEMP
from pvfast.prediction.sweeps import sweep
from pvfast.runtime import extras
from pvfast.tables.columns import as_table, numbers
from pvfast.tables.models import has_model, module_names

_FAMILY = (200, 400, 600, 800, 1000)
_DASHES = ("-", "--", ":", "-.")


def _with_models(module: Any) -> pd.DataFrame:
    modules = as_table(module, "module")
    require_few(len(modules), "modules")
    if not (known := has_model(modules)).all():
        raise ValueError(
            f"{module_names(modules)[known.argmin()]} has no model to plot; see the message of its fit"
        )
    return modules


def _compare_curves(modules: pd.DataFrame, irradiance: Any, temp_cell: Any, power: bool, ax: Any) -> Any:
    """Draw several modules, each in its own colour, with dashes for each condition."""
    result = sweep(modules, irradiance, temp_cell, points=200)
    conditions = list(itertools.product(result["irradiance"].values, result["temp_cell"].values))
    if len(conditions) > len(_DASHES):
        raise ValueError(
            f"several modules can be compared at up to {len(_DASHES)} conditions, not {len(conditions)}"
        )
    names = [f"{g:g} W/m², {t:g} °C" for g, t in conditions]
    ax = labelled_axes(ax, VOLTAGE, POWER if power else CURRENT, names[0] if len(names) == 1 else "")
    lines = {}
    for k, j in np.ndindex(len(modules), len(conditions)):
        one = result.isel(
            module=k, irradiance=j // result.sizes["temp_cell"], temp_cell=j % result.sizes["temp_cell"]
        )
        look = style(k) if len(conditions) == 1 else {"color": style(k)["color"], "linestyle": _DASHES[j]}
        lines[k, j] = ax.plot(one.v, one.v * one.i if power else one.i, **look)[0]
        ax.plot(one.v_mp, one.p_mp if power else one.i_mp, color=look["color"], **MARKER)
    handles, labels = [lines[k, 0] for k in range(len(modules))], list(module_names(modules))
    if len(conditions) > 1:
        handles += [ax.plot([], [], color="0.3", linestyle=dashes)[0] for dashes in _DASHES[: len(names)]]
        labels += names
    legend(ax, handles, labels, loc="upper left" if power else "lower left")
    ax.set(xlim=0, ylim=0)
    return ax


def _compare_efficiencies(modules: pd.DataFrame, irradiance: Any, temp_cell: Any, ax: Any) -> Any:
    """Draw each module's efficiency against irradiance, relative to its own at STC."""
    result = sweep(modules, irradiance, temp_cell)["p_mp"].sortby("irradiance")
    if result.sizes["temp_cell"] > len(_DASHES):
        raise ValueError(f"several modules can be compared at up to {len(_DASHES)} temperatures")
    rated = sweep(modules, STC_IRRADIANCE, STC_TEMP)["p_mp"].to_numpy()
    percent = 100 * (result / result["irradiance"]).to_numpy() * STC_IRRADIANCE / rated
    ax, lines = labelled_axes(ax, "Irradiance (W/m²)", "Efficiency (% of that at STC)"), []
    for k, j in np.ndindex(len(modules), result.sizes["temp_cell"]):
        line = ax.plot(result["irradiance"], percent[k, :, j], color=style(k)["color"], linestyle=_DASHES[j])
        lines += line * (j == 0)
    lines += [
        ax.plot([], [], color="0.3", linestyle=dashes)[0] for dashes in _DASHES[: result.sizes["temp_cell"]]
    ]
    legend(
        ax,
        lines,
        [*module_names(modules), *(f"{t:g} °C" for t in result["temp_cell"].values)],
        loc="lower right",
    )
    return ax


@shared
def plot_curves(
    module: pd.Series | pd.DataFrame,
    irradiance: ArrayLike = _FAMILY,
    temp_cell: ArrayLike = 25,
    *,
    power: bool = False,
    ax: Any = None,
) -> Any:
    """Draw a module's I-V or P-V curves, with each maximum power point marked.

    Parameters
    ----------
    module : pandas.Series or pandas.DataFrame
        One row of a fitted module table, or up to 12 to compare.
    irradiance, temp_cell : float or one-dimensional array_like
        A curve is drawn for each pair. Several modules are by default compared at STC. [W/m², °C]
    power : bool
        Draw power in place of current.
    {ax}

    Returns
    -------
    {result}

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> ax = pvfast.plot_curves(module, 1000, [0, 25, 50], power=True)
    """
    module = _with_models(module)
    if len(module) > 1:
        return _compare_curves(
            module, STC_IRRADIANCE if irradiance is _FAMILY else irradiance, temp_cell, power, ax
        )
    name = module_names(module)[0]
    result = sweep(module, irradiance, temp_cell, points=200).isel(module=0)
    irradiance_labels, temp_labels = (
        [f"{x:g} {unit}" for x in result[axis].values]
        for axis, unit in (("irradiance", "W/m²"), ("temp_cell", "°C"))
    )
    count = len(irradiance_labels) * len(temp_labels)
    require_few(count, "curves")
    ax = labelled_axes(ax, VOLTAGE, POWER if power else CURRENT, name)
    palette = extras.require("matplotlib", "plotting").colormaps[
        "viridis" if len(irradiance_labels) > 1 else "plasma"
    ]
    lines, labels = [], []
    for k, (g, t) in enumerate(itertools.product(range(len(irradiance_labels)), range(len(temp_labels)))):
        one, colour = result.isel(irradiance=g, temp_cell=t), palette(0.85 * k / max(count - 1, 1))
        dashes = _DASHES[t % 4 if len(irradiance_labels) > 1 else 0]
        if (
            len(irradiance_labels) > 1 < len(temp_labels)
        ):  # The colour shows irradiance, and the dashes temperature.
            colour = palette(0.85 * g / (len(irradiance_labels) - 1))
        lines += ax.plot(one.v, one.v * one.i if power else one.i, color=colour, linestyle=dashes)
        ax.plot(one.v_mp, one.p_mp if power else one.i_mp, color=colour, **MARKER)
        labels.append(
            temp_labels[t]
            if len(irradiance_labels) == 1
            else irradiance_labels[g]
            if len(temp_labels) == 1
            else f"{irradiance_labels[g]}, {temp_labels[t]}"
        )
    common = (
        irradiance_labels[0]
        if len(irradiance_labels) == 1
        else temp_labels[0]
        if len(temp_labels) == 1
        else None
    )
    legend(
        ax,
        lines,
        labels,
        title=common and f"at {common}",
        title_fontsize="small",
        loc="upper left" if power else "upper right",
    )
    # The I-V curves leave no empty corner, so make room for the legend.
    ax.set(xlim=(0, ax.get_xlim()[1] * (1.0 if power or count > 5 else 1.25)), ylim=0)
    return ax


@shared
def plot_efficiency(
    module: pd.Series | pd.DataFrame,
    irradiance: ArrayLike | None = None,
    temp_cell: ArrayLike | None = None,
    *,
    ax: Any = None,
) -> Any:
    """Map a module's efficiency; or, if it has no area, its efficiency relative to that at STC.

    Several modules are compared by a line each, by default at 25 and 60 °C.

    Parameters
    ----------
    module : pandas.Series or pandas.DataFrame
        One row of a fitted module table, or up to 12 to compare.
    irradiance, temp_cell : one-dimensional array_like, optional
        The grid; by default 50 to 1200, and -20 to 80. [W/m², °C]
    {ax}

    Returns
    -------
    {result}

    Examples
    --------
    >>> import pvfast
    >>> modules = pvfast.fit_datasheets(pvfast.read_modules("examples"), "extended")
    >>> ax = pvfast.plot_efficiency(modules)
    """
    module, irradiances = (
        _with_models(module),
        np.linspace(50, 1200, 116) if irradiance is None else irradiance,
    )
    if len(module) > 1:
        return _compare_efficiencies(module, irradiances, (25, 60) if temp_cell is None else temp_cell, ax)
    name = module_names(module)[0]
    label = "Efficiency (%)"
    if not numbers(module, "area")[0] > 0:
        module, label = (
            module.assign(area=sweep(module, 1000, 25)["p_mp"].item() / 1000),
            "Efficiency (% of that at STC)",
        )
    temperatures = np.linspace(-20, 80, 51) if temp_cell is None else temp_cell
    percent = 100 * sweep(module, irradiances, temperatures)["efficiency"].isel(module=0).sortby(
        ["irradiance", "temp_cell"]
    )
    if min(percent.shape) < 2:
        raise ValueError("a map needs at least two irradiances and two temperatures")
    ax = labelled_axes(ax, "Irradiance (W/m²)", "Cell temperature (°C)", name)
    filled = ax.contourf(percent["irradiance"], percent["temp_cell"], percent.T, levels=12)
    lines = ax.contour(filled, colors="0.2", linewidths=0.5)
    halo = extras.require("matplotlib.patheffects", "plotting").withStroke(linewidth=3, foreground="white")
    for text in ax.clabel(lines, colors="black", fmt="%g"):
        text.set_path_effects([halo])
    ax.figure.colorbar(filled, ax=ax, label=label)
    return ax
