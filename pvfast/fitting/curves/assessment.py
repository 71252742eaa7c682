"""Measured curves against their modules' models: which strings underperform, and in what."""

import numpy as np
import pandas as pd

from pvfast.fitting.curves import findings, translation
from pvfast.fitting.curves.analysis import KeyPoints, measured_key_points
from pvfast.fitting.curves.traces import Collected, collect
from pvfast.fitting.curves.translation import Device, Modelled
from pvfast.fitting.datasheets.fit import with_models
from pvfast.fitting.pairing import rows_named
from pvfast.fitting.report import FAILED, SUSPECT
from pvfast.kernels import module_rows
from pvfast.kernels.constants import HOTTEST_CELL, STC_IRRADIANCE, STC_TEMP
from pvfast.kernels.measurements.curve_models import (
    INVERSE_NNSVTH,
    LOG_I_O,
    PHOTOCURRENT,
    R_S,
    SHUNT_CONDUCTANCE,
)
from pvfast.prediction.solving import KEY_POINTS, singlediode
from pvfast.runtime.partitions import by_partition
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.curves import CONDITIONS
from pvfast.tables.groups import CURVE_KEYS, Groups
from pvfast.tables.models import kernel_table

_RATIOS = ("i_sc_ratio", "v_oc_ratio", "fill_factor_ratio")
_MAX_SHUNTED = 0.9  # Of Isc, at Voc. Beyond this, the shunt and not the diode sets Voc.


def model_rows(about: pd.DataFrame, modules: pd.DataFrame) -> np.ndarray:
    """Return the row of `modules` for each curve, or -1."""
    if "module" not in about.columns:
        return rows_named(modules, None, len(about), "modules", share=True)
    codes, names = about["module"].factorize(use_na_sentinel=False)
    return rows_named(modules, pd.Index(names), len(names), "modules", share=True)[codes]


def _of_one_module(found: KeyPoints, in_series: Floats, in_parallel: Floats) -> tuple[Floats, Device, Floats]:
    """Return the key points, the parameters and the standard error of Rs, for a string's average module."""
    x, ohms = found.x.T, in_series / in_parallel
    nNsVth = 1 / (x[INVERSE_NNSVTH] * in_series)
    diode_voc = nNsVth * (np.log(x[PHOTOCURRENT]) - x[LOG_I_O])
    device = Device(
        x[PHOTOCURRENT] / in_parallel, diode_voc, x[R_S] / ohms, x[SHUNT_CONDUCTANCE] * ohms, nNsVth
    )
    counts = np.array([in_parallel, in_series, in_parallel, in_series, in_series * in_parallel])
    return found.values / counts, device, found.errors[:, R_S] / ohms


def _factors(measured: Floats, expected: Floats) -> tuple[Floats, Floats, Floats]:
    i_sc, v_oc, _, _, p_mp = measured / expected
    return i_sc, v_oc, p_mp / (i_sc * v_oc)


def _at_stc(
    measured: Floats, fitted: Device, R_s_error: Floats, there: Modelled, at_stc: Modelled
) -> tuple[Floats, Floats]:
    """Return the key points at STC, and the relative standard error that Rs gives the power there."""
    fitted = translation.with_likely_R_s(fitted, R_s_error, measured[2], there.device)
    solved = singlediode(*translation.translated(fitted, there.device, at_stc.device))
    points = np.array([solved[name] for name in KEY_POINTS[: len(measured)]])
    # A curve that no diode fits can only have its key points scaled as the model's are.
    scaled = measured * at_stc.key_points / there.key_points
    points = np.where(np.isnan(points + measured), scaled, points)
    return points, R_s_error * abs(points[2] - measured[2]) / points[3]


@np.errstate(all="ignore")
def _assess(curves: Collected, modules: pd.DataFrame) -> pd.DataFrame:
    about, report = curves.about, curves.traces.report
    irradiance, temp_cell = (numbers(about, name) for name in CONDITIONS)
    found, rows = measured_key_points(curves), model_rows(about, modules)
    report.note(rows < 0, FAILED, "modules has no row of this name")
    report.note(np.isnan(irradiance + temp_cell), FAILED, "its irradiance or temp_cell is missing")
    report.note(temp_cell > HOTTEST_CELL, FAILED, f"temp_cell is over {HOTTEST_CELL:g} °C, as if in kelvin")

    used, rows = np.unique(rows, return_inverse=True)
    table = np.vstack([kernel_table(modules), np.full(module_rows.ROW_SIZE, np.nan)])[used]
    table[:, module_rows.D2MUTAU] = np.nan_to_num(table[:, module_rows.D2MUTAU])
    expected = translation.key_points_at(table, rows, irradiance, temp_cell)
    report.note(~(expected[4] > 0), FAILED, "its module has no model at these conditions")
    report.note(np.isnan(found.values[4]), SUSPECT, "without its maximum, the curve's performance is unknown")
    in_series, in_parallel = curves.strings()
    measured, fitted, R_s_error = _of_one_module(found, in_series, in_parallel)
    performance, factors = measured[4] / expected[4], _factors(measured, expected)

    # Less current lowers Voc too, whether soiling or a shunt takes it. So judge the rest at the measured
    # current.
    reaching = np.nan_to_num(factors[0], nan=1.0)
    there = translation.modelled(table, rows, reaching * irradiance, temp_cell)
    _, voltage, fill = _factors(measured, there.key_points)
    shunted = translation.excess_conductance(fitted, there.device)[0] * measured[1] / measured[0]
    drop = there.device.nNsVth * np.log1p(-np.nan_to_num(shunted).clip(0, _MAX_SHUNTED))
    voltage = voltage / (1 + drop / there.key_points[1])
    designs = Groups(pd.DataFrame({"row": rows, "count": in_series}), ("row", "count"))
    findings.note_ratios((factors[0], voltage, fill), performance, designs, report)

    at_stc = translation.modelled(table, rows, reaching * STC_IRRADIANCE, STC_TEMP)
    points, error = _at_stc(measured, fitted, R_s_error, there, at_stc)
    findings.note_translation(irradiance, performance, error, report)
    results = {"p_mp_expected": expected[4] * in_series * in_parallel, "performance": performance}
    results |= dict(zip(_RATIOS, factors, strict=True))
    table = curves.table(
        results | {f"{name}_stc": x for name, x in zip(KEY_POINTS, points, strict=False)}, {}
    )
    table.insert(table.columns.get_loc("p_mp_expected"), "p_mp", found.values[4])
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
        and a ``message`` that says what is low or high.

    Notes
    -----
    The values at STC come from the curve's own fitted parameters, each changed as the module's
    model changes. From 400 W/m² up, the power is within 2% for shunts, series resistance, soiling
    and shorted bypass diodes. This is not one of the procedures of IEC 60891, though like its
    procedure 4 it takes the series resistance from the curve.

    References
    ----------
    IEC 60891:2021, "Photovoltaic devices - Procedures for temperature and irradiance
    corrections to measured I-V characteristics".

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> curves = pvfast.sweep(module, [400, 1000], [25, 50], points=30).to_dataframe().reset_index()
    >>> curves["curve"] = curves.index // 30
    >>> soiled = curves.assign(i=0.9 * curves["i"])
    >>> pvfast.assess_curves(soiled, module)["performance"].round(2).tolist()
    [0.9, 0.9, 0.9, 0.9]
    """
    modules = with_models(as_table(modules, "modules"))
    curves = as_table(curves, "curves")
    require_columns(curves, ("v", "i", *CONDITIONS), "the curve table", "They say what to expect of a curve.")
    return _assess(collect(curves, CURVE_KEYS, 3), modules)
