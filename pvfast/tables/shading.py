"""A table of the irradiance on an array, and how its rows are assigned to the array's positions."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pvfast.simd.aliases import Floats


class Shading(NamedTuple):
    """Conditions shaped (times, modules, cells), or (times, strings, modules, cells) if strings are named."""

    irradiance: Floats
    temperature: Floats | None = None  # It broadcasts against the irradiance.
    is_air: bool = False
    times: pd.DatetimeIndex | None = None  # Without times, the first axis has length 1.
    present: np.ndarray | None = None  # If strings are named: a mask of the positions that hold a module.

    def positions(self, strings: int, modules: int | None, cells: float) -> np.ndarray:
        """Return a mask of the positions that hold a module, given the user's counts and a module's cells."""
        if (
            self.present is not None
            and strings in (1, len(self.present))
            and modules in (None, self.present.shape[1])
        ):
            return self.present
        rows, width = np.prod(self.irradiance.shape[1:-1]), self.irradiance.shape[-1]
        one_sensor = rows == 1 and self.times is not None
        if modules and (one_sensor or rows * width == strings * modules * cells):
            return np.ones((strings, modules), bool)
        if not rows or rows != strings * (modules or rows // strings):
            wanted = f"{strings * modules}" if modules else f"a multiple of {strings}"
            raise ValueError(
                f"the table has {rows} {'rows' if self.times is None else 'modules'} of {width} values; "
                f"expected {wanted}, one for each module"
            )
        return np.ones((strings, rows // strings), bool)

    def placed(self, values: Floats, present: np.ndarray) -> Floats:
        """Assign this table's `values` to the positions in order, as (times, strings, modules, cells)."""
        values = np.broadcast_to(values, self.irradiance.shape)
        values = (
            values.reshape(len(values), -1, values.shape[-1])
            if self.present is None
            else values[:, self.present]
        )
        if values.shape[1] == 1:
            return np.broadcast_to(values[:, None], (len(values), *present.shape, values.shape[-1]))
        if values[0].size % present.sum() or values.shape[1] < present.sum():
            raise ValueError(
                f"the table has the irradiance of {values.shape[1]} modules, "
                f"and the array has {present.sum()}"
            )
        placed = np.zeros((len(values), *present.shape, values[0].size // present.sum()))
        placed[:, present] = values.reshape(len(values), present.sum(), -1)
        return placed
