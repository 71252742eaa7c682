"""The columns of a curve table besides its points, and the sign convention of dark curves."""

import numpy as np

from pvfast.simd.aliases import Floats
from pvfast.tables.runs import Runs, members

CONDITIONS = ("irradiance", "temp_cell")
STRING_COLUMNS = ("modules_in_series", "strings_in_parallel")


def forward_biased(v: Floats, i: Floats, spans: np.ndarray) -> tuple[Floats, Floats]:
    """Change the signs of dark curves, so that each draws its largest current at a positive voltage."""
    runs = Runs(members(spans)[0], len(spans))
    most = runs.first(-abs(i))[runs.owner]
    return np.where(v[most] < 0, -v, v) + 0.0, np.where(i[most] > 0, -i, i) + 0.0
