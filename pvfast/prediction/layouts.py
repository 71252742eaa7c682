"""How the modules of an array are wired, from the caller's arguments and the modules' own rows."""

from typing import Any

import numpy as np
import pandas as pd

from pvfast.kernels.mismatch.records import Layout
from pvfast.runtime.arguments import whole_number
from pvfast.runtime.real_arrays import real_array
from pvfast.tables.columns import numbers
from pvfast.tables.models import module_names


class _Default(int):
    """A default value, which a module's own column overrides.

    It is told from the user's value by identity.
    """


USUAL_DIODES = _Default(3)


def positions(placement: Any, count: int) -> np.ndarray:
    """Check a placement, and return it as a table of rows; lists of unequal length are filled with -1."""
    if isinstance(placement, list | tuple) and all(np.ndim(string) == 1 for string in placement):
        longest = max(map(len, placement), default=0)
        placement = [[*string, *[-1] * (longest - len(string))] for string in placement]
    values = np.atleast_2d(real_array(placement, "placement"))
    if values.ndim != 2 or not values.size:
        raise ValueError(
            f"placement must be shaped (strings, modules), with at least one of each, not {values.shape}"
        )
    if len(wrong := values[~((values >= -1) & (values < count) & (np.rint(values) == values))]):
        raise ValueError(
            f"placement has the position {wrong[0]:g}; the table's are 0 to {count - 1}, and -1 is for none"
        )
    if (empty := (values < 0).all(axis=1)).any():
        raise ValueError(f"string {empty.argmax()} of the placement is empty")
    return values.astype(np.int64)


def counts_of(modules: pd.DataFrame, name: str, default: float, least: int) -> np.ndarray:
    """Return a column that must hold whole numbers."""
    values = numbers(modules, name, default)
    if (wrong := ~(values >= least) | (np.rint(values) != values) | (values > 1e6)).any():
        raise ValueError(
            f"the module {module_names(modules)[wrong.argmax()]!r} needs {name}, "
            f"a whole number of at least {least}"
        )
    return values.astype(np.int64)


def kinds_of(
    modules: pd.DataFrame, bypass_diodes: Any, half_cut: bool, branches: Any, cells: int
) -> np.ndarray:
    """Return each module's cells in series, diodes and branches. The conditions' last axis has `cells`."""
    in_series = counts_of(modules, "cells_in_series", np.nan, 1)
    if bypass_diodes is USUAL_DIODES:
        diodes = np.minimum(counts_of(modules, "bypass_diodes", USUAL_DIODES, 0), in_series)
    else:
        diodes = np.full(len(modules), whole_number(bypass_diodes or 0, "bypass_diodes", 0))
    if (diodes > in_series).any():
        raise ValueError(
            f"{in_series.min()} cells in series cannot be shared by {diodes.max()} bypass diodes"
        )
    if branches is None and not half_cut:
        parallel = counts_of(modules, "branches", 1, 1)
        # Identical branches act as one, so one value for each cell in series is accepted too.
        parallel = (
            np.ones_like(parallel)
            if cells == 1 or cells == in_series.max() < (in_series * parallel).max()
            else parallel
        )
    elif half_cut and branches not in (None, 2):
        raise ValueError(f"a half-cut module has 2 branches, not {branches}")
    else:
        parallel = np.full(len(modules), 2 if half_cut else whole_number(branches, "branches", 1))
    if cells not in (1, (most := in_series * parallel).max()):
        series, times = in_series[most.argmax()], parallel[most.argmax()]
        kind = "half-cut module" if times == 2 else "module" if times == 1 else f"module of {times} branches"
        hint = (
            ""
            if cells % series
            else " Is it half-cut?"
            if cells == 2 * series
            else f" Has it {cells // series} branches?"
        )
        raise ValueError(
            f"the last axis has {cells} cells; expected {most.max()} for this {kind} "
            f"with {series} in series, or 1 for uniformly lit modules.{hint}"
        )
    return np.column_stack([in_series, diodes, parallel])


def layout_of(placement: np.ndarray, kinds: np.ndarray, cable_resistance: Any, cells: int) -> Layout:
    """Check the cable resistances, and return the layout for the kernels."""
    cables = real_array(cable_resistance, "cable_resistance").astype(np.float64)
    if cables.shape not in ((), (1,), (len(placement),)) or not ((cables >= 0) & (cables < np.inf)).all():
        raise ValueError(
            "cable_resistance must be at least 0 Ω: "
            f"one value, or one for each of the {len(placement)} strings"
        )
    return Layout(
        np.ascontiguousarray(placement),
        np.ascontiguousarray(kinds),
        np.resize(cables + 0.0, len(placement)),
        cells,
    )
