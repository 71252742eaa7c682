"""What a curve table holds besides its points, and the signs of those."""

import numpy as np

from pvfast.runtime.batch import Floats
from pvfast.tables.runs import Runs, members

CONDITIONS = ("irradiance", "temp_cell")
STRING_COLUMNS = ("modules_in_series", "strings_in_parallel")


def forward_biased(v: Floats, i: Floats, spans: np.ndarray) -> tuple[Floats, Floats]:
    """Turn dark curves, whose spans cover the points, so that each draws most at a positive voltage."""
    runs = Runs(members(spans)[0], len(spans))
    most = runs.first(-abs(i))[runs.owner]
    return np.where(v[most] < 0, -v, v) + 0.0, np.where(i[most] > 0, -i, i) + 0.0
