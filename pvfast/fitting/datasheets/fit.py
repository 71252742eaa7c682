"""Model parameters from datasheets."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pvfast.fitting.datasheets import predictive
from pvfast.fitting.datasheets.predictive import GRAIN
from pvfast.fitting.datasheets.validation import Sheets, screen
from pvfast.fitting.report import APPROXIMATE, FAILED, OK, Report
from pvfast.fitting.results import OfOneLaw, at_stc, datasheet_errors, module_table, probed
from pvfast.kernels import constants
from pvfast.kernels.constants import STC_THERMAL_VOLTAGE
from pvfast.kernels.datasheets import exact_fits, paper_fits
from pvfast.runtime import batch
from pvfast.runtime.arguments import choose
from pvfast.runtime.partitions import by_partition
from pvfast.runtime.real_arrays import real_array
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.models import DATASHEET, is_fitted, with_our_names

LAW_OF = {
    "auto": "pvsyst",
    "extended": "extended",
    **dict.fromkeys(paper_fits.FITS, "villalva"),
    "desoto": "desoto",
    "cec": "cec",
}

_COMMON = ("a_ref", "I_L_ref", "I_o_ref", "R_s", "R_sh_ref")
_EXACT = 1e-9  # An exact fit that misses an STC value by more than this fraction has failed.
_ISC_ALLOWANCE = 0.1  # Methods cec and desoto may raise Isc this much. SAM's library has rises of up to 5%.
_MET = len(_COMMON)  # The output of a fit's kernel that is 1 where its conditions are met.


def _given_ideality(modules: pd.DataFrame, ideality: Any, method: str) -> Floats:
    """Return the user's ideality for each row, or NaN."""
    if ideality is None:
        # In a fitted table, the column is the earlier fit's and not the user's.
        own = "law" not in modules.columns and method in paper_fits.FITS
        return numbers(modules, "ideality") if own else np.full(len(modules), np.nan)
    if method in ("desoto", "cec"):
        raise ValueError(f"method {method!r} finds the ideality from beta_voc, so it cannot take one")
    if isinstance(ideality, str):
        require_columns(modules, [ideality], "the module table", "It was named as the ideality.")
        return numbers(modules, ideality)
    if isinstance(ideality, pd.Series) and not ideality.index.equals(modules.index):
        if not (ideality.index.is_unique and ideality.index.isin(modules.index).any()):
            raise ValueError("a Series of idealities must be indexed by the modules' names")
        ideality = ideality.reindex(modules.index)
    values = real_array(ideality, "ideality").astype(np.float64)
    if values.ndim == 0 and not 0 < values < np.inf:
        raise ValueError(f"ideality must be a positive number, not {ideality!r}")
    if values.shape not in ((), (len(modules),)):
        raise ValueError(f"ideality has shape {values.shape}, for {len(modules)} modules")
    return np.broadcast_to(values, len(modules))


def _band_gap(method: str, sheets: Sheets, ideality: Floats, report: Report) -> dict[str, Floats]:
    if method == "cec":
        report.note(np.isnan(sheets.gamma_pmp), FAILED, "method cec needs gamma_pmp, which is missing")
    kernel, operands = exact_fits.FITS[method], sheets.operands(report)
    out = batch.evaluate(kernel, [*operands, 0.0], grain=GRAIN)
    unmet = (out[_MET] == 0) & ~report.failed
    out[:, unmet] = batch.evaluate(kernel, [*(x[unmet] for x in operands), _ISC_ALLOWANCE], grain=GRAIN // 4)
    missed = "gamma_pmp" if method == "cec" else "beta_voc"
    report.note(
        unmet & (out[_MET] == 1), APPROXIMATE, f"to meet {missed}, i_sc is raised; stc_error says by how much"
    )
    report.note(
        unmet & (out[_MET] == 0),
        APPROXIMATE,
        f"no physical model meets {missed}; this one meets the STC values",
    )
    return dict(zip((*_COMMON, "Adjust"), np.delete(out, _MET, axis=0), strict=False)) | {
        "EgRef": np.full(len(unmet), constants.BAND_GAP),
        "dEgdT": np.full(len(unmet), constants.BAND_GAP_SLOPE),
        "ideality": out[0] / (sheets.cells_in_series * STC_THERMAL_VOLTAGE),
    }


def _note_box(columns: dict[str, Floats], cells: Floats, unmet: np.ndarray, report: Report) -> None:
    for name, box in (("R_s", paper_fits.SERIES_BOX), ("R_sh_ref", paper_fits.SHUNT_BOX)):
        for side, limit in zip(("lower", "upper"), box, strict=True):
            bound = unmet & np.isclose(columns[name], limit * cells, rtol=1e-9, atol=0)
            reason = (
                f"{name} is held at its {side} bound of {limit:g} ohm a cell, which excludes the best fit"
            )
            report.note(bound, APPROXIMATE, reason)


def _fixed_ideality(method: str, sheets: Sheets, ideality: Floats, report: Report) -> dict[str, Floats]:
    from_table = np.isnan(ideality)
    reason = "the technology is not in the table of idealities, so a typical one is used"
    report.note(from_table & ~sheets.typical.named, OK, reason)
    ideality = np.where(from_table, sheets.typical.ideality, ideality)
    nNsVth = ideality * sheets.cells_in_series * STC_THERMAL_VOLTAGE
    cells = sheets.cells_in_series / np.fmax(sheets.cells_in_parallel, 1)
    operands = [*sheets.operands(report)[:4], nNsVth, from_table, cells]
    out = batch.evaluate(paper_fits.FITS[method], operands, grain=GRAIN)
    columns, unmet = dict(zip(_COMMON, out, strict=False)), out[_MET] == 0
    reason = "no physical model has the technology's typical ideality, so it is lowered"
    report.note(columns["a_ref"] < nNsVth, APPROXIMATE, reason)
    if method == "obukhov":
        _note_box(columns, cells, unmet, report)
    reason = "no physical model has this ideality, so this is the nearest one; try a lower ideality"
    report.note(unmet & (report.level < APPROXIMATE), APPROXIMATE, reason)
    return columns | {"ideality": ideality * (columns["a_ref"] / nNsVth)}


@by_partition(per_row=("ideality",))
def fit_datasheets(
    modules: pd.DataFrame, method: str = "auto", ideality: ArrayLike | str | None = None
) -> pd.DataFrame:
    """Fit a single-diode model to each datasheet of a table.

    Parameters
    ----------
    modules : pandas.DataFrame
        A module table: ``i_sc`` [A], ``v_oc`` [V], ``i_mp`` [A], ``v_mp`` [V], ``alpha_sc`` [A/K],
        ``beta_voc`` [V/K], ``gamma_pmp`` [%/K], ``cells_in_series``, and optionally ``technology``,
        ``cells_in_parallel`` and ``efficiency_200``, that at 200 W/m² over that at STC.
        A Series or a dict is one module, and a Dask DataFrame gives a Dask result. pvlib's
        ``retrieve_sam("CECMod").T`` is accepted as it is.
    method : {"auto", "extended", "cec", "desoto", "villalva", "obukhov", "lambertw", "four_parameter"}
        "extended" meets the whole datasheet, in the law of that name. "auto" is exact at STC in
        PVsyst's law, which pvlib has too. "cec" gives what SAM takes. The last four fix the
        ideality, in Villalva's law.
    ideality : float, array_like or str, optional
        The diode's ideality: one value, one for each module, or the name of a column. By default
        it follows the technology, or for "auto" and "extended", the efficiency at 200 W/m². [unitless]

    Returns
    -------
    pandas.DataFrame
        Every row, in order, with ``law``, that law's parameters, ``ideality``, the relative errors
        ``stc_error``, ``beta_error`` and ``gamma_error``, ``status`` and ``message``.

    References
    ----------
    W. De Soto, S. A. Klein and W. A. Beckman, "Improvement and validation of a model for photovoltaic
    array performance", Solar Energy 80(1), 2006, pp. 78-88. :doi:`10.1016/j.solener.2005.06.010`

    A. P. Dobos, "An improved coefficient calculator for the California Energy Commission 6 parameter
    photovoltaic module model", Journal of Solar Energy Engineering 134(2), 2012.
    :doi:`10.1115/1.4005759`

    M. G. Villalva, J. R. Gazoli and E. Ruppert Filho, "Comprehensive approach to modeling and
    simulation of photovoltaic arrays", IEEE Transactions on Power Electronics 24(5), 2009, pp.
    1198-1208. :doi:`10.1109/TPEL.2009.2013862`

    Examples
    --------
    >>> import pvfast
    >>> sheet = {"i_sc": 8.21, "v_oc": 32.9, "i_mp": 7.61, "v_mp": 26.3, "cells_in_series": 54}
    >>> fit = pvfast.fit_datasheets(sheet, "extended").iloc[0]
    >>> print(fit["status"], round(fit["R_s"], 2))
    ok 0.32
    """
    method = choose(method, LAW_OF, "method")
    modules = with_our_names(as_table(modules, "modules"))
    report = Report(len(modules))
    sheets = screen(modules, report)
    if method in ("auto", "extended"):
        sheets = predictive.with_gamma(method, sheets, report)
    given = _given_ideality(modules, ideality, method)
    report.note((given <= 0) | np.isinf(given), FAILED, "ideality must be a positive number")
    fit = (
        _fixed_ideality
        if method in paper_fits.FITS
        else _band_gap
        if method in exact_fits.FITS
        else predictive.fit
    )
    with np.errstate(all="ignore"):
        columns = fit(method, sheets, given, report)
    datasheet = {name: getattr(sheets, name) for name in DATASHEET}
    models = OfOneLaw(LAW_OF[method], datasheet | columns)
    own, *further = probed(models) if fit is predictive.fit else (at_stc(models),)
    errors = datasheet_errors(own, datasheet)
    inexact = (method in paper_fits.FITS) | ((fit is _band_gap) & (report.level == APPROXIMATE))
    solved = errors["stc_error"] < np.where(inexact, np.inf, _EXACT)
    report.note(~solved, FAILED, "no physical model was found; check i_mp, v_mp and cells_in_series")
    if further:
        hot, efficiency = further
        predictive.check(method, models, hot, efficiency, sheets, report)
    used = {name: datasheet[name] for name in ("alpha_sc", "beta_voc", "cells_in_series")}
    return module_table(modules, LAW_OF[method], used | columns | errors, report)


def with_models(modules: pd.DataFrame, method: str = "extended") -> pd.DataFrame:
    """Return modules that have models, fitting them first if they are only datasheets."""
    return modules if is_fitted(modules) else fit_datasheets(modules, method)
