"""Measured curves against their modules' models: which strings underperform, and in what."""

from typing import Any

import numpy as np
import pandas as pd

from pvfast.fitting.curves.analysis import measured_key_points
from pvfast.fitting.curves.traces import Collected, collect
from pvfast.fitting.datasheets.fit import with_models
from pvfast.fitting.pairing import rows_named
from pvfast.fitting.report import FAILED, OK, SUSPECT, Report
from pvfast.kernels import module_rows
from pvfast.kernels.constants import HOTTEST_CELL, STC_IRRADIANCE, STC_TEMP
from pvfast.prediction.solving import KEY_POINTS
from pvfast.runtime import batch
from pvfast.runtime.partitions import by_partition
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.curves import CONDITIONS, STRING_COLUMNS
from pvfast.tables.groups import CURVE_KEYS
from pvfast.tables.models import kernel_table

# Each ratio: what it is of, the shortfall that sensors and the model do not explain, and its usual causes.
_RATIOS = {
    "i_sc_ratio": ("current", 0.03, "soiling, even shade or ageing"),
    "v_oc_ratio": ("voltage", 0.015, "a shorted bypass diode, a missing module or hotter cells"),
    "fill_factor_ratio": ("fill factor", 0.02, "series resistance, a shunt or mismatch"),
}
_TOO_HIGH, _TOO_LOW = 1.15, 0.5  # A current or voltage beyond these is more likely described wrongly.
MIN_IRRADIANCE = 200.0  # W/m²


def model_rows(about: pd.DataFrame, modules: pd.DataFrame) -> np.ndarray:
    """Return the row of `modules` for each curve, or -1."""
    if "module" not in about.columns:
        return rows_named(modules, None, len(about), "modules", share=True)
    codes, names = about["module"].factorize(use_na_sentinel=False)
    return rows_named(modules, pd.Index(names), len(names), "modules", share=True)[codes]


def _modelled(table: Floats, rows: np.ndarray, irradiance: Any, temp_cell: Any) -> Floats:
    kernel = module_rows.performance(bool(table[:, module_rows.D2MUTAU].any()))
    return batch.evaluate(kernel, [rows, irradiance, temp_cell], len(KEY_POINTS), table)


def _at_stc(measured: Floats, expected: Floats, rated: Floats, resistive: np.ndarray) -> Floats:
    """Scale each key point as the model's changes. An added resistance costs more at STC's current."""
    result = measured * rated / expected
    i_sc, v_oc, _, v_mp, p_mp = measured / expected
    # The part of the fill factor's loss that shows in Vmp, as a fraction of it.
    drop = np.where(resistive, np.minimum(1 - p_mp / (i_sc * v_oc), 1.2 * (1 - v_mp / v_oc)), 0.0).clip(
        0, 0.5
    )
    there = drop * (rated[2] / rated[3]) / (expected[2] / expected[3])
    result[3:] *= (1 - np.minimum(there, 0.5)) / (1 - drop)
    return result


def _note_ratios(ratios: dict[str, Floats], irradiance: Floats, report: Report) -> None:
    def note(ratio: Floats, what: str, limit: float, causes: str) -> None:
        percent = np.rint(100 * (1 - ratio))
        report.note(
            ratio < 1 - limit,
            OK,
            lambda k: f"the {what} is {percent[k]:.0f}% short, as from {causes}",
            percent,
        )

    for name, wording in _RATIOS.items():
        note(ratios[name], *wording)
    for name, count, condition in zip(_RATIOS, STRING_COLUMNS[::-1], CONDITIONS, strict=False):
        reason = f"the {_RATIOS[name][0]} is far from the model's; check the module, {count} and {condition}"
        report.note((ratios[name] > _TOO_HIGH) | (ratios[name] < _TOO_LOW), SUSPECT, reason)
    reason = f"under {MIN_IRRADIANCE:g} W/m², the sensor and the model are too unsure to judge a module"
    report.note(irradiance < MIN_IRRADIANCE, SUSPECT, reason)


@np.errstate(all="ignore")
def _assess(curves: Collected, modules: pd.DataFrame) -> pd.DataFrame:
    about, report = curves.about, curves.traces.report
    irradiance, temp_cell = (numbers(about, name) for name in CONDITIONS)
    measured, uneven = measured_key_points(curves)
    rows = model_rows(about, modules)
    report.note(rows < 0, FAILED, "modules has no row of this name")
    report.note(np.isnan(irradiance + temp_cell), FAILED, "its irradiance or temp_cell is missing")
    report.note(temp_cell > HOTTEST_CELL, FAILED, f"temp_cell is over {HOTTEST_CELL:g} °C, as if in kelvin")

    used, rows = np.unique(rows, return_inverse=True)
    table = np.vstack([kernel_table(modules), np.full(module_rows.ROW_SIZE, np.nan)])[used]
    table[:, module_rows.D2MUTAU] = np.nan_to_num(table[:, module_rows.D2MUTAU])
    expected = _modelled(table, rows, irradiance, temp_cell)
    rated = _modelled(table, np.arange(len(table)), STC_IRRADIANCE, STC_TEMP)[:, rows]
    report.note(~(expected[4] > 0), FAILED, "its module has no model at these conditions")
    report.note(np.isnan(measured[4]), SUSPECT, "without its maximum, the curve's performance is unknown")

    in_series, in_parallel = curves.strings()
    one = measured / np.array([in_parallel, in_series, in_parallel, in_series, in_series * in_parallel])
    i_sc, v_oc, _, _, p_mp = one / expected
    ratios = dict(zip(_RATIOS, (i_sc, v_oc, p_mp / (i_sc * v_oc)), strict=True))
    _note_ratios(ratios, irradiance, report)
    resistive = ~uneven & (ratios["fill_factor_ratio"] < 0.99)
    translated = zip(KEY_POINTS, _at_stc(one, expected, rated, resistive), strict=False)
    results = {"p_mp_expected": expected[4] * in_series * in_parallel, "performance": p_mp, **ratios}
    table = curves.table(results | {f"{name}_stc": values for name, values in translated}, {})
    table.insert(table.columns.get_loc("p_mp_expected"), "p_mp", measured[4])
    return table


@by_partition("curve")
def assess_curves(curves: pd.DataFrame, modules: pd.DataFrame) -> pd.DataFrame:
    """Compare each measured curve with its module's model at that curve's conditions.

    Parameters
    ----------
    curves : pandas.DataFrame
        A row for each point: ``v`` [V], ``i`` [A], ``irradiance`` [W/m²] and ``temp_cell`` [°C], and
        optionally ``curve``, ``module``, ``modules_in_series`` and ``strings_in_parallel``.
        A Dask DataFrame gives one.
    modules : pandas.DataFrame
        A module table, matched by name; a single row whose name does not occur serves every curve.
        Bare datasheets are fitted first, in the extended law.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``curve``: the measured ``p_mp`` and ``p_mp_expected`` [W]; ``performance``, their
        ratio, and its factors ``i_sc_ratio``, ``v_oc_ratio`` and ``fill_factor_ratio``; one module's
        ``i_sc_stc``, ``v_oc_stc``, ``i_mp_stc``, ``v_mp_stc`` and ``p_mp_stc`` [A, V, W]; ``status``,
        and a ``message`` that says what is short.
    """
    modules = with_models(as_table(modules, "modules"))
    curves = as_table(curves, "curves")
    require_columns(curves, ("v", "i", *CONDITIONS), "the curve table", "They say what to expect of a curve.")
    return _assess(collect(curves, CURVE_KEYS, 3), modules)
