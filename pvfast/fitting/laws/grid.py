"""The search over a grid of idealities in Villalva's law (Obukhov, Plotnikov and Klimova, 2023)."""

from typing import Any

import numpy as np

from pvfast.fitting.driver import Fit
from pvfast.fitting.laws import search
from pvfast.fitting.laws.problems import Search
from pvfast.fitting.laws.search import ModuleData, Result
from pvfast.fitting.report import APPROXIMATE
from pvfast.kernels.constants import STC_THERMAL_VOLTAGE
from pvfast.kernels.laws.law import (
    ALPHA,
    GAP,
    INVERSE_NNSVTH,
    LOG_I_O,
    PHOTOCURRENT,
    R_S,
    SHUNT_CONDUCTANCE,
    Guess,
)
from pvfast.runtime.real_arrays import real_array
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import numbers

IDEALITIES = np.round(0.55 + 0.05 * np.arange(40), 2)

# The paper's bounds, in Ω for each cell in series.
_SERIES_LIMIT, _SHUNT_BOX = 0.05, (1.0, 30.0)


_REFINED_IDEALITIES = (0.1, 20.0)  # Bounds that no real module reaches, for the search that follows the grid.
_GRID_STRIDE = 3  # The default grid only gives that search its start, so every third value is enough.


def grid_values(idealities: Any) -> Floats:
    """Return the user's grid, or ours."""
    values = (
        IDEALITIES
        if idealities is None
        else np.atleast_1d(real_array(idealities, "idealities")).astype(float)
    )
    if values.ndim != 1 or not len(values) or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError("idealities must be a list of positive numbers")
    return np.asarray(values, float)


@np.errstate(all="ignore")
def profile(data_set: ModuleData, idealities: Floats) -> tuple[Fit, Search, Floats, Guess]:
    """Fit Rs and Rsh at each ideality, starting from the last. Also return the set-up of that search."""
    rough = search.guess(data_set.about, data_set.problems, data_set.report)
    box, spreads = search.begin("villalva", rough)
    single = search.at_one_temperature(data_set)
    for unknown, name in ((PHOTOCURRENT, "i_sc"), (LOG_I_O, "v_oc"), (ALPHA, "alpha_sc"), (GAP, "beta_voc")):
        given = numbers(data_set.about, name)
        search.hold(box, single & (unknown >= ALPHA), unknown, box.x[:, unknown])
        search.hold(box, ~np.isnan(given), unknown, given)
    box.high[:, R_S] = _SERIES_LIMIT * box.cells
    box.high[:, SHUNT_CONDUCTANCE], box.low[:, SHUNT_CONDUCTANCE] = (
        1 / (limit * box.cells) for limit in _SHUNT_BOX
    )

    x, low, high = (np.repeat(values[:, None], len(idealities), axis=1) for values in box.unknowns_and_bounds)
    x[:, 1:] = np.where(low < high, np.nan, x)[:, 1:]
    for values in (x, low, high):
        values[..., INVERSE_NNSVTH] = 1 / (idealities * box.cells[:, None] * STC_THERMAL_VOLTAGE)
    fit, rows = Fit(x, np.full(x.shape[:2], np.inf), np.zeros(x.shape[:2], bool)), ~data_set.report.failed
    for whole, part in zip(
        fit, data_set.problems.minimise(box._replace(x=x, low=low, high=high), rows), strict=True
    ):
        whole[rows] = part
    return fit, box, spreads, rough


@np.errstate(all="ignore")
def grid_search(data_set: ModuleData, idealities: Any) -> Result:
    """Refine the best ideality of the grid. It stays within the grid's range if the user gave one."""
    grid = grid_values(idealities)[:: _GRID_STRIDE if idealities is None else 1]
    fit, box, spreads, rough = profile(data_set, grid)
    box.x[:] = fit.best().x
    lowest, highest = _REFINED_IDEALITIES if idealities is None else (grid.min(), grid.max())
    box.high[:, INVERSE_NNSVTH], box.low[:, INVERSE_NNSVTH] = (
        1 / (n * box.cells * STC_THERMAL_VOLTAGE) for n in (lowest, highest)
    )
    result = search.fit_with_priors(data_set, box, spreads, rough)
    at_edge = ((box.x == box.low) | (box.x == box.high)) & (box.low < box.high)
    for unknown, name in ((R_S, "R_s"), (SHUNT_CONDUCTANCE, "R_sh_ref"), (INVERSE_NNSVTH, "ideality")):
        data_set.report.note(at_edge[:, unknown], APPROXIMATE, f"{name} is at the edge of the search")
    return result
