"""Every datasheet method on the same modules, side by side."""

import time
from typing import Any

import numpy as np
import pandas as pd

from pvfast.fitting.datasheets.fit import LAW_OF, fit_datasheets
from pvfast.kernels import module_rows
from pvfast.kernels.constants import LOW_IRRADIANCE, NOCT_IRRADIANCE, STC_IRRADIANCE, STC_TEMP
from pvfast.prediction.solving import KEY_POINTS, i_from_v, max_power_point
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.matrices import measured_power
from pvfast.tables.models import (
    FITTED,
    kernel_table,
    module_names,
    over_modules,
    solver_arguments,
    stated_maximum,
)

POINT_ERRORS = ("p_mp_200_error", "v_mp_200_error", "p_mp_noct_error", "v_mp_noct_error")


def _owners(measured: pd.DataFrame, names: pd.Index, what: str) -> tuple[np.ndarray, np.ndarray]:
    """Pair each measured row with each module of its name."""
    require_columns(measured, ("irradiance", "temp_cell"), what)
    if "module" not in measured.columns:
        if len(names) != 1:
            raise ValueError(f"{what} has no module column, so choose exactly one module to compare")
        return np.arange(len(measured)), np.zeros(len(measured), np.intp)
    left = pd.DataFrame({"name": measured["module"].astype(str).to_numpy(), "row": range(len(measured))})
    pairs = left.merge(pd.DataFrame({"name": names.astype(str), "owner": range(len(names))}))
    if pairs.empty:
        raise ValueError(f"no module of {what} has the name of a datasheet")
    return pairs["row"].to_numpy(), pairs["owner"].to_numpy()


def _rms_error(fitted: pd.DataFrame, measured: pd.DataFrame, is_matrix: bool) -> Floats:
    rows, owner = _owners(
        measured, module_names(fitted), "the matrix table" if is_matrix else "the curve table"
    )

    def column(name: str) -> Floats:
        return numbers(measured, name)[rows]

    five, terms = solver_arguments(kernel_table(fitted), owner, column("irradiance"), column("temp_cell"))
    with np.errstate(all="ignore"):
        if is_matrix:
            error = max_power_point(*five, **terms)["p_mp"] / measured_power(measured)[rows] - 1
        else:
            error = i_from_v(column("v"), *five, **terms) - column("i")
        known = np.isfinite(error)
        return np.sqrt(
            np.bincount(owner[known], error[known] ** 2, len(fitted))
            / np.bincount(owner[known], minlength=len(fitted))
        )


def _point_errors(fitted: pd.DataFrame) -> dict[str, Floats]:
    """Return the models' relative errors at 200 W/m² and at NOCT, where the table has those points."""
    table, errors = kernel_table(fitted), {}
    conditions: dict[str, Any] = {
        "200": (LOW_IRRADIANCE, STC_TEMP),
        "noct": (NOCT_IRRADIANCE, numbers(fitted, "noct")),
    }
    for point, (irradiance, temp_cell) in conditions.items():
        i_mp, v_mp = stated_maximum(fitted, point)
        rated = numbers(fitted, "i_mp") * numbers(fitted, "v_mp") * irradiance / STC_IRRADIANCE
        p_mp = np.where(np.isnan(i_mp * v_mp), rated * numbers(fitted, f"efficiency_{point}"), i_mp * v_mp)
        model = over_modules(
            module_rows.performance, table, [np.atleast_1d(irradiance), np.atleast_1d(temp_cell)], 5
        )
        for name, measured in (("p_mp", p_mp), ("v_mp", v_mp)):
            if (measured > 0).any():
                errors[f"{name}_{point}_error"] = (
                    model[KEY_POINTS.index(name)] / np.where(measured > 0, measured, np.nan) - 1
                )
    return errors


def compare_methods(
    modules: pd.DataFrame, curves: pd.DataFrame | None = None, matrices: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Fit the same datasheets by every method, and compare the models with any measurements.

    Parameters
    ----------
    modules : pandas.DataFrame
        A table of datasheets, as for `fit_datasheets`.
    curves : pandas.DataFrame, optional
        Measured curves, with ``irradiance`` [W/m²] and ``temp_cell`` [°C], matched by ``module``.
    matrices : pandas.DataFrame, optional
        Measured key points, matched in the same way.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``name`` and ``method``: the columns of `fit_datasheets`, and the ``seconds`` that
        one module's fit took. With `curves`, also ``rmse``, the RMS error of the current [A]. With
        `matrices`, also ``p_mp_error``, the RMS relative error of Pmp. If the table has the maximum at
        200 W/m² (``i_mp_200`` and ``v_mp_200``, or ``efficiency_200``) or at NOCT (``i_mp_noct`` and
        ``v_mp_noct``), also the signed relative errors ``p_mp_200_error``, ``v_mp_200_error``,
        ``p_mp_noct_error`` and ``v_mp_noct_error``.

    Examples
    --------
    >>> import pvfast
    >>> table = pvfast.compare_methods(pvfast.read_modules("examples", match="KC200GT"))
    >>> table["status"].xs("extended", level="method").item()
    'ok'
    """
    modules, parts = as_table(modules, "modules"), []
    curves, matrices = (x if x is None else as_table(x, "the measurements") for x in (curves, matrices))
    for method in LAW_OF:
        fit_datasheets(modules.head(1), method)  # Compiling is not part of the time.
        start = time.perf_counter()
        fitted = fit_datasheets(modules, method)
        seconds = (time.perf_counter() - start) / max(len(modules), 1)
        for name, measured in (("rmse", curves), ("p_mp_error", matrices)):
            if measured is not None:
                fitted[name] = _rms_error(fitted, measured, measured is matrices)
        parts.append(
            fitted.reset_index(drop=True).assign(
                **_point_errors(fitted),
                name=np.asarray(module_names(modules)),
                method=method,
                seconds=seconds,
            )
        )
    table = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    fit_columns = [name for name in (*FITTED[:-2], *POINT_ERRORS) if name in table.columns]
    return table[["name", "method", *fit_columns, "seconds", "status", "message"]].set_index(
        ["name", "method"]
    )
