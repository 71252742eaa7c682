"""Read a table of datasheets for a fit: refuse the impossible, flag the odd, and fill the gaps."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.fitting.datasheets.technologies import Technology, typical
from pvfast.fitting.report import FAILED, OK, SUSPECT, Report
from pvfast.runtime.batch import Floats
from pvfast.tables.columns import numbers, require_columns, unreadable
from pvfast.tables.models import DATASHEET

# What real modules span, in %/K, and the unit that the column must be in.
PLAUSIBLE = {
    "alpha_sc": (-0.1, 0.25, "A/K"),
    "beta_voc": (-0.7, -0.1, "V/K"),
    "gamma_pmp": (-0.8, -0.1, "%/K"),
}
_EFFICIENCY_200 = (
    0.85,
    0.6,
    1.05,
)  # The least efficiency_200 of silicon and of thin films, and the most of any.
_SILICON_VOLTS, _SILICON_CURRENT = 1.0, 0.8  # The most Voc of a cell, and the least Imp/Isc.


class Sheets(NamedTuple):
    """The columns of ``DATASHEET`` as a fit uses them, and a few more."""

    i_sc: Floats
    v_oc: Floats
    i_mp: Floats
    v_mp: Floats
    alpha_sc: Floats
    beta_voc: Floats
    gamma_pmp: Floats
    cells_in_series: Floats
    cells_in_parallel: Floats
    efficiency_200: Floats
    odd_coefficients: np.ndarray
    typical: Technology

    def operands(self, report: Report) -> list[Floats]:
        """Return the fields of the kernels' sheet, which is NaN in a row that has failed."""
        return [np.where(report.failed, np.nan, self.i_sc), *self[1:6], self.gamma_pmp / 100]


def check_key_points(points: dict[str, Floats], report: Report, measured: bool = False) -> None:
    """Fail the rows whose Isc, Voc, Imp and Vmp no diode's curve can have.

    Those that are `measured` may be absent, and in dim light a little beyond a straight line.
    """
    for name in DATASHEET[:4]:
        report.note(np.isnan(points[name]) & (not measured), FAILED, f"{name} is missing")
        report.note((points[name] <= 0) | np.isinf(points[name]), FAILED, f"{name} must be a positive number")
    for peak, end in (("i_mp", "i_sc"), ("v_mp", "v_oc")):
        report.note(points[peak] >= points[end], FAILED, f"{peak} must be below {end}; are they swapped?")
        reason = f"{peak} must be above half of {end} on a diode's curve; check both and their units"
        report.note(points[peak] <= (0.4 if measured else 0.5) * points[end], FAILED, reason)


def _coefficients(sheet: dict[str, Floats], usual: Technology, report: Report) -> None:
    reason = "beta_voc must be negative; check its sign, and that it is not swapped with alpha_sc"
    report.note(sheet["beta_voc"] >= 0, FAILED, reason)
    scales: dict[str, Any] = {
        "alpha_sc": sheet["i_sc"] / 100,
        "beta_voc": sheet["v_oc"] / 100,
        "gamma_pmp": 1.0,
    }
    for name, (low, high, unit) in PLAUSIBLE.items():
        percent = sheet[name] / scales[name]
        report.note(np.isinf(percent), FAILED, f"{name} must be finite")
        reason = f"{name} is outside the usual {low} to {high} %/K; check that its unit is {unit}"
        report.note((percent < low) | (percent > high), SUSPECT, reason)
    for name, percent in (("alpha_sc", usual.alpha), ("beta_voc", usual.beta)):
        absent = np.isnan(sheet[name])
        report.note(absent, OK, f"{name} is not given, so a typical value for the technology is used")
        sheet[name] = np.where(absent, percent * scales[name], sheet[name])


def cells_or_estimate(given: Floats, v_oc: Floats, usual: Technology, report: Report) -> Floats:
    """Return the cells in series, estimated where they are not given."""
    report.note(np.isnan(given), OK, "cells_in_series is not given, so it is estimated from v_oc")
    return np.where(np.isnan(given), np.maximum(np.rint(v_oc / usual.v_oc), 1), given)


def _cells(sheet: dict[str, Floats], parallel: Floats, usual: Technology, report: Report) -> None:
    """Settle the number of cells in series."""
    given = sheet["cells_in_series"]
    for name, count in (("cells_in_series", given), ("cells_in_parallel", parallel)):
        wrong = (count < 1) | (count > np.floor(count)) | np.isinf(count)
        report.note(wrong, FAILED, f"{name} must be a whole number of at least 1")
    cells = cells_or_estimate(given, sheet["v_oc"], usual, report)

    # Datasheets of half-cut and shingled modules often count every piece.
    share = sheet["v_oc"] / cells / usual.v_oc
    pieces = np.rint(1 / share)
    whole = cells / pieces == np.floor(cells / pieces)
    miscounted = (share < 0.58) & whole & (abs(share * pieces - 1) < 0.2)
    cells = np.where(miscounted, cells / pieces, cells)
    report.note(
        miscounted,
        OK,
        lambda k: (
            f"{cells[k]:g} cells are in series, going by v_oc; the {given[k]:g} given count parallel ones too"
        ),
    )
    odd = ~miscounted & ((share < 0.5) | (share > 5))
    report.note(odd, SUSPECT, "v_oc does not suit cells_in_series; check both")
    sheet["cells_in_series"] = cells
    reason = "no silicon cell gives this v_oc; check it, cells_in_series and the technology"
    report.note(usual.silicon & ~odd & (sheet["v_oc"] / cells > _SILICON_VOLTS), SUSPECT, reason)
    reason = "i_mp is too far below i_sc for silicon; check both"
    report.note(usual.silicon & (sheet["i_mp"] < _SILICON_CURRENT * sheet["i_sc"]), SUSPECT, reason)


def plausible_efficiency_200(modules: pd.DataFrame, usual: Technology, report: Report) -> Floats:
    """Return ``efficiency_200``, with NaN for a value that no module can have."""
    given, least = (numbers(modules, "efficiency_200"), np.where(usual.silicon, *_EFFICIENCY_200[:2]))
    unreal = (given < least) | (given > _EFFICIENCY_200[2])
    advice = "it is a fraction of that at STC, such as 0.97"
    report.note(
        unreal, OK, lambda k: f"efficiency_200 of {given[k]:.3g} is set aside, as no module has it; {advice}"
    )
    report.note(
        unreadable(modules, "efficiency_200"),
        OK,
        f"efficiency_200 is not a number, so it is set aside; {advice}",
    )
    return np.where(unreal, np.nan, given)


def screen(modules: pd.DataFrame, report: Report) -> Sheets:
    """Return the datasheets, noting in `report` whatever is wrong, odd or assumed."""
    require_columns(modules, DATASHEET[:4], "the module table")
    report.note_unreadable(modules)
    for name in (*DATASHEET, "cells_in_parallel"):
        report.note(unreadable(modules, name), FAILED, f"{name} is not a number")
    sheet = {name: numbers(modules, name) for name in DATASHEET}
    usual, parallel = typical(modules), numbers(modules, "cells_in_parallel")
    with np.errstate(all="ignore"):
        check_key_points(sheet, report)
        before = report.level.copy()
        _coefficients(sheet, usual, report)
        odd = report.level > before
        _cells(sheet, parallel, usual, report)
    return Sheets(
        **sheet,
        cells_in_parallel=parallel,
        efficiency_200=plausible_efficiency_200(modules, usual, report),
        odd_coefficients=odd,
        typical=usual,
    )
