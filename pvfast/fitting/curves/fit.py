"""Model parameters from measured curves, one set for each curve."""

import functools
import math

import numpy as np
import pandas as pd

from pvfast.fitting.curves.analysis import Recipe, analyse
from pvfast.fitting.curves.search import Bounds, check_bounds
from pvfast.fitting.curves.traces import collect
from pvfast.kernels.constants import VOLTS_PER_KELVIN, ZERO_CELSIUS
from pvfast.kernels.measurements.curve_models import DEVICES
from pvfast.prediction.solving import FIVE, KEY_POINTS
from pvfast.runtime import batch
from pvfast.runtime.arguments import choose
from pvfast.runtime.partitions import by_partition
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.groups import CURVE_KEYS, pieces_of

SEVEN = (*FIVE, "saturation_current_2", "nNsVth_2")
# A large table is fitted in equal pieces, a whole number for each thread. With fewer rows than the first
# limit, the threads would wait for Python. With more than the second, the temporary arrays would be slow to
# allocate.
_FEWEST_ROWS, _MOST_ROWS = 2**18, 2**20


def _columns(x: Floats, errors: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Return the parameters and their standard errors, as users know them."""
    values, spreads = {}, {}
    with np.errstate(all="ignore"):
        for name, fitted, error in zip(SEVEN, x.T, errors.T, strict=False):
            if name.startswith("saturation"):
                values[name], slope = np.exp(fitted), np.exp(fitted)
            elif name in ("photocurrent", "resistance_series"):
                values[name], slope = fitted, 1.0
            else:
                values[name], slope = 1 / abs(fitted), 1 / fitted**2
            spreads[f"{name}_stderr"] = np.where(np.isinf(slope), np.inf, error * slope)
    return values, spreads


def _fit(curves: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    collected = collect(curves, CURVE_KEYS, DEVICES[recipe.diodes].parameters + 1, recipe.objective == "dark")
    cells, temp_cell = (numbers(collected.about, name) for name in ("cells_in_series", "temp_cell"))
    NsVth = cells * collected.strings()[0] * (temp_cell + ZERO_CELSIUS) * VOLTS_PER_KELVIN
    NsVth = np.where(NsVth > 0, NsVth, np.nan)
    x, measures, _ = analyse(collected, recipe, NsVth)
    values, spreads = _columns(x, measures.errors * np.nan if recipe.by_slopes else measures.errors)
    for name in ("nNsVth", "nNsVth_2")[: recipe.diodes]:
        values[name.replace("nNsVth", "ideality")] = values[name] / NsVth
    fitted = values | {"rmse": measures["rmse"], "are": measures["are"]} | spreads
    return collected.table(fitted, {name: collected.traces.found[name] for name in KEY_POINTS})


@by_partition("curve")
def fit_curves(
    curves: pd.DataFrame,
    diodes: int = 1,
    method: str = "least_squares",
    objective: str = "current",
    bounds: Bounds = None,
    *,
    dark: bool = False,
) -> pd.DataFrame:
    """Fit the diode equation to each measured curve of a table.

    Parameters
    ----------
    curves : pandas.DataFrame
        A row for each point: ``v`` [V] and ``i`` [A], generated current positive, and optionally
        ``curve``, ``module``, ``irradiance`` [W/m²], ``temp_cell`` [°C] and ``cells_in_series``;
        for a string, ``modules_in_series`` and ``strings_in_parallel``.
        Points may be in any order, repeated or NaN. A Dask DataFrame gives one.
    diodes : {1, 2}
        The number of diodes.
    method : {"least_squares", "slopes"}
        "slopes" is explicit, with the idealities fixed; it needs the cells and the temperature.
    objective : {"current", "implicit", "orthogonal"}
        Minimise the error of the solved current, the residual of the equation, or, where the
        voltage is noisy too, each point's distance to the curve in units of the two noises.
    bounds : dict, optional
        ``(low, high)`` by the name of a fitted column, ``ideality`` and ``ideality_2`` included.
    dark : bool
        The curves were taken in the dark. Fit the logarithm of the current, with no photocurrent.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``curve``: the solvers' five parameters (with two diodes, ``saturation_current_2``
        and ``nNsVth_2`` too), ``ideality``, ``rmse`` [A], ``are`` [%], each parameter's ``_stderr``,
        the measured ``i_sc``, ``v_oc``, ``i_mp``, ``v_mp`` and ``p_mp``, ``status`` and ``message``.

    Examples
    --------
    >>> import pvfast
    >>> v, i = pvfast.iv_curve(8.2, 4e-10, 0.33, 160, 1.39, points=40)
    >>> pvfast.fit_curves({"v": v, "i": i})["resistance_series"].round(3).item()
    0.33
    """
    diodes = choose(diodes, DEVICES, "number of diodes")
    by_slopes = choose(method, ("least_squares", "slopes"), "method") == "slopes"
    objective = choose(objective, ("current", "implicit", "orthogonal"), "objective")
    limits = check_bounds(bounds, diodes)
    if by_slopes and (limits or dark or objective == "orthogonal"):
        raise ValueError("method 'slopes' is explicit, so it takes no bounds, dark or orthogonal objective")
    if dark and (objective != "current" or "photocurrent" in limits):
        raise ValueError("a dark fit has its own objective, and no photocurrent to bound")
    curves = as_table(curves, "curves")
    if by_slopes or any(name.startswith("ideality") for name in limits):
        require_columns(curves, ("cells_in_series", "temp_cell"), "the curve table", "They fix the ideality.")
    recipe = Recipe(diodes, "dark" if dark else objective, by_slopes, limits)
    share = len(curves) / batch.get_num_threads()
    rows = math.ceil(share / math.ceil(share / _MOST_ROWS)) if share > _FEWEST_ROWS else len(curves)
    pieces = pieces_of(curves, rows)
    fits = batch.map_on_threads(functools.partial(_fit, recipe=recipe), pieces)
    return fits[0] if len(fits) == 1 else pd.concat(fits)
