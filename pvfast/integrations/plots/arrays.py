"""Pictures of shaded arrays."""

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
from pvfast.prediction import cells
from pvfast.runtime.real_arrays import real_array
from pvfast.tables.columns import numbers, require_columns
from pvfast.tables.models import module_names

_LOSSES = {"shade_loss": "shade", "mismatch_loss": "mismatch", "limit_loss": "limits"}
_USUAL_ASPECT = 1.7  # A module's length over its width.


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

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> ax = pvfast.plot_array(pvfast.solve_array(module, [[[1000], [400]]], 25))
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


@shared
def plot_cells(
    module: pd.Series | pd.DataFrame,
    values: ArrayLike | xr.Dataset,
    *,
    orientation: str = "portrait",
    ax: Any = None,
) -> Any:
    """Draw modules cell by cell, coloured by irradiance or by voltage.

    Parameters
    ----------
    {module}
    values : array_like or xarray.Dataset
        One case of irradiance, shaped (strings, modules, cells) as `cell_irradiance` gives it [W/m²].
        Or one case from `solve_array` with ``cell_voltages=True`` [V]. The first string is drawn
        at the bottom.
    orientation : {"portrait", "landscape"}
        How the modules are mounted.
    {ax}

    Returns
    -------
    {result}

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> ax = pvfast.plot_cells(module, pvfast.cell_irradiance(module, 800, 100, 0.2))
    """
    module, voltages = cells.one_module(module), isinstance(values, xr.Dataset)
    if isinstance(values, xr.Dataset):
        if "cell_voltage" not in values:
            raise ValueError("this result has no cell voltages; solve it with cell_voltages=True")
        values = values["cell_voltage"]
    array = real_array(values, "values")
    array = array.reshape((1,) * (3 - array.ndim) + array.shape)
    if array.size != np.prod(array.shape[-3:]):
        raise ValueError("plot_cells takes one case, shaped (strings, modules, cells); choose one")
    strings, length, count = array.shape[-3:]
    require_few(max(strings, -(-length // 3)), "strings of up to 36 modules")
    in_series = numbers(module, "cells_in_series")[0]
    if count > 1 and count % in_series:
        raise ValueError(f"the last axis has {count} cells, and the module {in_series:g} in series")
    grid = cells.grid_of(module.assign(branches=count // in_series) if count > 1 else module, orientation)
    width, height = (1, _USUAL_ASPECT) if orientation.lower() == "portrait" else (_USUAL_ASPECT, 1)
    colours = {"cmap": "viridis", "vmin": np.nanmin(array) if voltages else 0, "vmax": np.nanmax(array)}
    ax = labelled_axes(ax, "Module", "String", module_names(module)[0])
    picture = np.empty((grid.rows, grid.column.max() + 1))
    for string, place in np.ndindex(strings, length):
        picture[grid.row, grid.column] = array.reshape(strings, length, count)[string, place]
        x, y = (
            k + np.linspace(0.52, 1.48, n + 1)
            for k, n in zip((place, string), picture.shape[::-1], strict=True)
        )
        mesh = ax.pcolormesh(x, y, picture.copy(), edgecolors="white", linewidth=0.3, **colours)
    ax.set(aspect=height / width, xticks=np.arange(length) + 1, yticks=np.arange(strings) + 1)
    ax.grid(visible=False)
    ax.figure.colorbar(mesh, ax=ax, label="Cell voltage (V)" if voltages else "Irradiance (W/m²)")
    return ax


def monthly_losses(result: pd.DataFrame) -> pd.DataFrame:
    """Return the kWh that are delivered and that each cause takes, by month of the year."""
    require_columns(result, ("energy", "mismatch_loss"), "result", "It must come from simulate_array.")
    parts, before = {"delivered": result["energy"]}, result["energy"]
    for column, name in reversed(_LOSSES.items()):
        if column in result.columns:
            # Where a cause takes everything, a row does not say how much that was.
            whole = (before / (1 - result[column])).where(result[column] < 1, before)
            parts[name], before = whole - before, whole
    return pd.DataFrame(parts).groupby(pd.DatetimeIndex(result.index).month).sum()


def draw_losses(months: pd.DataFrame, summary: dict[str, Any], ax: Any) -> Any:
    """Draw `monthly_losses`, with the whole time's losses in the legend."""
    title = f"{summary.get('energy', months['delivered'].sum()):,.0f} kWh delivered"
    ax = labelled_axes(ax, "Month", "Energy lost (kWh)", title)
    bottom, bars, labels = np.zeros(len(months)), [], []
    for column, name in _LOSSES.items():
        if name in months.columns:
            bars.append(ax.bar(months.index, months[name], bottom=bottom))
            labels.append(f"{name}: {summary[column]:.2%}" if column in summary else name)
            bottom = bottom + months[name].to_numpy()
    ax.set(xticks=months.index, ylim=(0, 1.25 * bottom.max(initial=0) or 1))
    legend(ax, bars, labels, loc="upper center", ncols=len(bars))
    return ax


@shared
def plot_losses(result: pd.DataFrame, *, ax: Any = None) -> Any:
    """Draw an array's losses to shade, mismatch and limits, month by month.

    The energy that shade takes is estimated as proportional to the irradiance that it takes.

    Parameters
    ----------
    result : pandas.DataFrame
        A result of `simulate_array`. [kWh]
    {ax}

    Returns
    -------
    {result}

    Examples
    --------
    >>> import pandas as pd
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> times = pd.date_range("2024-12-01 09:00", periods=2, freq="h")
    >>> weather = pd.DataFrame({"poa_direct": 500, "poa_diffuse": 100, "temp_cell": 20}, times)
    >>> weather["shaded_fraction"] = [0.1, 0]
    >>> ax = pvfast.plot_losses(pvfast.simulate_array(module, weather, 20))
    """
    return draw_losses(monthly_losses(result), dict(result.attrs), ax)
