"""Plots of modelled modules and arrays."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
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
)
from pvfast.prediction.sweeps import sweep
from pvfast.runtime import extras
from pvfast.tables.columns import as_table, numbers
from pvfast.tables.models import has_model, module_names


def _one_module(module: Any) -> tuple[pd.DataFrame, Any]:
    module = as_table(module, "module")
    if len(module) != 1:
        raise ValueError(f"a plot is of one module, not {len(module)}")
    if not has_model(module)[0]:
        raise ValueError("this module has no model to plot; see the message of its fit")
    return module, module_names(module)[0]


@shared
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
        dashes = ("-", "--", ":", "-.")[t % 4 if len(irradiance_labels) > 1 else 0]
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
    irradiances = np.linspace(50, 1200, 116) if irradiance is None else irradiance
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


@shared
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
    ax = labelled_axes(ax, VOLTAGE, CURRENT, f"Mismatch loss {float(result['mismatch_loss']):.1%}")
    power = ax.twinx()
    lines = ax.plot(result["v"], result["i"], "C0") + power.plot(result["v"], result["v"] * result["i"], "C1")
    lines += power.plot(result["v_mp"], result["p_mp"], color="C1", **MARKER)
    legend(
        power,
        lines,
        ["Current", "Power", f"{float(result['p_mp']):,.1f} W at {float(result['v_mp']):.1f} V"],
        loc="lower center",
    )
    ax.set(xlim=0, ylim=0)
    power.set(ylabel=POWER, ylim=0)
    return ax
