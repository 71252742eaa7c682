"""Where a module's cells lie, and their irradiance when the next row shades the lower edge."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pvfast.prediction.layouts import counts_of
from pvfast.runtime import batch
from pvfast.runtime.arguments import choose, documented, whole_number
from pvfast.runtime.real_arrays import real_array
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import LEAST_PERCENT, as_table, numbers
from pvfast.tables.technologies import typical

ORIENTATIONS = ("portrait", "landscape")
_USUAL_COLUMNS = 6

row_layout = documented(
    tiers="""
tiers : int
    The number of modules up the slope of a row.
orientation : {"portrait", "landscape"}
    In portrait, a module's long side runs up the slope."""
)


class Grid(NamedTuple):
    """Each cell's place in a mounted module, in wiring order."""

    row: np.ndarray  # From the bottom.
    column: np.ndarray  # From the left.

    @property
    def rows(self) -> int:
        """The number of rows of cells up the slope."""
        return int(self.row.max()) + 1


def one_module(module: Any) -> pd.DataFrame:
    """Return a module table of exactly one row."""
    table = as_table(module, "module")
    if len(table) != 1:
        raise ValueError(f"module must be one row of a module table, not {len(table)}")
    return table


def _columns(module: pd.DataFrame, in_series: int) -> int:
    """Return the columns of cells across the short side."""
    if not typical(module).crystalline[0]:
        usual = in_series  # Each cell of a thin film runs the whole length of the module.
    elif in_series % _USUAL_COLUMNS:
        usual = max(k for k in range(1, math.isqrt(in_series) + 1) if in_series % k == 0)
    else:
        usual = _USUAL_COLUMNS
    columns = int(counts_of(module, "cell_columns", usual, 1)[0])
    if in_series % columns:
        raise ValueError(f"{in_series} cells in series cannot fill {columns} columns; check cell_columns")
    return columns


def grid_of(module: pd.DataFrame, orientation: str) -> Grid:
    """Lay out one module's cells. Each branch winds up and down its columns, and the first is at the top."""
    orientation = choose(orientation, ORIENTATIONS, "orientation")
    in_series = int(counts_of(module, "cells_in_series", np.nan, 1)[0])
    branches = int(counts_of(module, "branches", 1, 1)[0])
    length = in_series // _columns(module, in_series)
    branch, cell = np.divmod(np.arange(in_series * branches), in_series)
    column, along = np.divmod(cell, length)
    row = (branches - 1 - branch) * length + np.where(column % 2, length - 1 - along, along)
    return Grid(row, column) if orientation == "portrait" else Grid(column, row)


def rear_share(modules: pd.DataFrame) -> Floats:
    """Return each module's bifaciality, which is 0 if it has none."""
    values = numbers(modules, "bifaciality", 0.0)
    values = np.where((values > LEAST_PERCENT) & (values <= 100), values / 100, values)
    if (wrong := ~((values >= 0) & (values <= 1))).any():
        raise ValueError(f"bifaciality must be a fraction from 0 to 1, not {values[wrong][0]:g}")
    return values


def checked_fraction(values: Floats) -> Floats:
    """Return shaded fractions, or raise an error if they are not fractions."""
    if (wrong := (values < 0) | (values > 1)).any():
        raise ValueError(f"shaded_fraction must be from 0 to 1, not {values[wrong].flat[0]:g}")
    return values


def shaded_map(grid: Grid, tiers: int, direct: Floats, unshaded: Floats, fraction: Floats) -> Floats:
    """Return the irradiance over (..., tier, 1, cell). `unshaded` is the part that reaches every cell."""
    rows = np.arange(tiers * grid.rows)
    by_row = unshaded[..., None] + direct[..., None] * (
        1 - np.clip(fraction[..., None] * len(rows) - rows, 0, 1)
    )
    return by_row.take(grid.rows * np.arange(tiers)[:, None, None] + grid.row, axis=-1)


@row_layout
def cell_irradiance(
    module: pd.Series | pd.DataFrame,
    poa_direct: ArrayLike,
    poa_diffuse: ArrayLike,
    shaded_fraction: ArrayLike = 0,
    *,
    poa_back: ArrayLike = 0,
    tiers: int = 1,
    orientation: str = "portrait",
) -> Floats | xr.DataArray:
    """Find each cell's irradiance when the next row shades the lower part of a row.

    Parameters
    ----------
    module : pandas.Series or pandas.DataFrame
        One row of a module table. Its ``cells_in_series``, ``branches``, ``cell_columns`` and
        ``bifaciality`` are used. By default there are 6 columns of cells, and in a thin film one
        for each cell.
    poa_direct, poa_diffuse : array_like
        On the unshaded front. Shade takes only the first. [W/m²]
    shaded_fraction : array_like
        Of the whole slope, from its lower edge, as ``pvlib.shading.shaded_fraction1d`` gives it.
    poa_back : array_like
        On the rear. It counts times the module's ``bifaciality``. [W/m²]
    {tiers}

    Returns
    -------
    numpy.ndarray or xarray.DataArray
        Shaped (..., tiers, 1, cells), with the lowest tier first. `solve_array` takes that as one
        module from each tier, in parallel. A Series among the arguments gives a DataArray. [W/m²]

    Examples
    --------
    >>> import numpy as np
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> cells = pvfast.cell_irradiance(module, 800, 100, shaded_fraction=0.1, tiers=2)
    >>> print(cells.shape, np.unique(cells.round()))
    (2, 1, 54) [100. 260. 900.]
    """
    module, tiers = one_module(module), whole_number(tiers, "tiers", 1)
    given = {
        "poa_direct": poa_direct,
        "poa_diffuse": poa_diffuse,
        "shaded_fraction": shaded_fraction,
        "poa_back": poa_back,
    }
    indexes = [value.index for value in given.values() if isinstance(value, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError("the Series must all have the same index")
    arrays = [real_array(value, name).astype(float) for name, value in given.items()]
    grid, shape = grid_of(module, orientation), batch.broadcast_shape(arrays, tuple(given))
    batch.require_memory(8 * math.prod(shape) * tiers * len(grid.row), "simulate_array works in chunks.")
    direct, diffuse, fraction, back = arrays
    unshaded = diffuse + share * back if (share := rear_share(module)[0]) else diffuse
    result = shaded_map(grid, tiers, direct, np.broadcast_to(unshaded, shape), checked_fraction(fraction))
    if not indexes or len(shape) != 1:
        return result
    axis = indexes[0].name or "time"
    return xr.DataArray(
        result, {axis: indexes[0].rename(axis)}, (axis, "string", "module", "cell"), "irradiance"
    )
