"""Check a table of datasheets: fail impossible rows, flag implausible ones, and fill in typical values."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.fitting.report import FAILED, OK, SUSPECT, Report
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import numbers, require_columns, unreadable
from pvfast.tables.models import DATASHEET
from pvfast.tables.technologies import Technology, typical

# The plausible range of each coefficient in %/K, and the unit of its column. The ranges hold 99.9% of the CEC
# library, and exclude the usual mistakes of unit.
PLAUSIBLE = {
    "alpha_sc": (-0.1, 0.25, "A/K"),
    "beta_voc": (-0.7, -0.1, "V/K"),
    "gamma_pmp": (-0.8, -0.1, "%/K"),
}
# The plausible efficiency at 200 W/m² over that at STC. NREL's mPERT silicon modules are above 0.85.
_MIN_EFFICIENCY_SILICON, _MIN_EFFICIENCY_THIN_FILM, _MAX_EFFICIENCY = 0.85, 0.6, 1.05
_MAX_SILICON_VOLTS = 1.0  # Voc of one cell. The best have 0.75 V, and the band gap is 1.12 eV.
_MIN_SILICON_CURRENT = 0.8  # Imp/Isc, which is about 0.93 in silicon modules.
# A concave curve has Imp above Isc/2 and Vmp above Voc/2. A measurement of a nearly straight one may not.
_MIN_PEAK_SHARE, _MIN_MEASURED_PEAK_SHARE = 0.5, 0.4
# The Voc of a cell is compared with the technology's. Under _COUNTS_PIECES of it, and within
# _PIECES_TOLERANCE of 1/2, 1/3 and so on, the cell count includes parallel pieces. Outside _CELL_VOLTS it is
# simply wrong.
_COUNTS_PIECES, _PIECES_TOLERANCE, _CELL_VOLTS = 0.58, 0.2, (0.5, 5.0)


class Sheets(NamedTuple):
    """The datasheet columns as a fit uses them, with typical values filled in."""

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
        return [report.blanked(self.i_sc), *self[1:6], self.gamma_pmp / 100]


def check_key_points(points: dict[str, Floats], report: Report, measured: bool = False) -> None:
    """Fail the rows whose Isc, Voc, Imp and Vmp no diode's curve can have.

    If the values are `measured`, some may be absent, and the limits allow for noise.
    """
    for name in DATASHEET[:4]:
        if not measured:
            report.note(np.isnan(points[name]), FAILED, f"{name} is missing")
        report.note((points[name] <= 0) | np.isinf(points[name]), FAILED, f"{name} must be a positive number")
    for peak, end in (("i_mp", "i_sc"), ("v_mp", "v_oc")):
        report.note(points[peak] >= points[end], FAILED, f"{peak} must be below {end}; are they swapped?")
        reason = f"{peak} must be above half of {end} on a diode's curve; check both and their units"
        report.note(
            points[peak] <= (_MIN_MEASURED_PEAK_SHARE if measured else _MIN_PEAK_SHARE) * points[end],
            FAILED,
            reason,
        )


def _implausible(name: str, percent: Floats, row: int) -> str:
    low, high, unit = PLAUSIBLE[name]
    return (
        f"{name} is {percent[row]:.3g} %/K, outside the usual {low} to {high}; check that its unit is {unit}"
    )


def _coefficients(sheet: dict[str, Floats], usual: Technology, report: Report) -> None:
    reason = "beta_voc must be negative; check its sign, and that it is not swapped with alpha_sc"
    report.note(sheet["beta_voc"] >= 0, FAILED, reason)
    scales: dict[str, Any] = {
        "alpha_sc": sheet["i_sc"] / 100,
        "beta_voc": sheet["v_oc"] / 100,
        "gamma_pmp": 1.0,
    }
    for name, (low, high, _) in PLAUSIBLE.items():
        percent = sheet[name] / scales[name]
        report.note(np.isinf(percent), FAILED, f"{name} must be finite")
        report.note(
            (percent < low) | (percent > high), SUSPECT, functools.partial(_implausible, name, percent)
        )
    for name, percent in (("alpha_sc", usual.alpha), ("beta_voc", usual.beta)):
        if (absent := np.isnan(sheet[name])).any():
            report.note(absent, OK, f"{name} is not given, so a typical value for the technology is used")
            sheet[name] = np.where(absent, percent * scales[name], sheet[name])


def cells_in_series(given: Floats, v_oc: Floats, usual: Technology, report: Report) -> Floats:
    """Return the cells in series: estimated if they are not given, and without any parallel pieces.

    Datasheets of half-cut and shingled modules often count every piece.
    """
    cells, expected = given, v_oc / usual.v_oc
    if (absent := np.isnan(given)).any():
        report.note(absent, OK, "cells_in_series is not given, so it is estimated from v_oc")
        cells = np.where(absent, np.maximum(np.rint(expected), 1), given)
    share = expected / cells
    pieces = np.rint(1 / share)
    divided = cells / pieces
    miscounted = (share < _COUNTS_PIECES) & (divided == np.floor(divided))
    miscounted &= abs(share * pieces - 1) < _PIECES_TOLERANCE
    report.note(
        miscounted,
        OK,
        lambda k: (
            f"{divided[k]:g} cells are in series, judging by v_oc; "
            f"the {given[k]:g} given include parallel ones"
        ),
        given + 1 / pieces,  # One number for each combination, so each message is written once.
    )
    return np.where(miscounted, divided, cells)


def _cells(sheet: dict[str, Floats], parallel: Floats, usual: Technology, report: Report) -> None:
    """Check the number of cells in series, and estimate or correct it from Voc."""
    given, silicon = sheet["cells_in_series"], usual.silicon
    for name, count in (("cells_in_series", given), ("cells_in_parallel", parallel)):
        wrong = (count < 1) | (count > np.floor(count)) | np.isinf(count)
        report.note(wrong, FAILED, f"{name} must be a whole number of at least 1")
    cells = cells_in_series(given, sheet["v_oc"], usual, report)
    volts = sheet["v_oc"] / cells
    odd = (volts < _CELL_VOLTS[0] * usual.v_oc) | (volts > _CELL_VOLTS[1] * usual.v_oc)
    report.note(
        odd, SUSPECT, lambda k: f"v_oc is {volts[k]:.3g} V for each cell; check it and cells_in_series"
    )
    sheet["cells_in_series"] = cells
    report.note(
        silicon & ~odd & (volts > _MAX_SILICON_VOLTS),
        SUSPECT,
        lambda k: (
            f"v_oc is {volts[k]:.3g} V for each cell, too high for silicon; check it, "
            "cells_in_series and the technology"
        ),
    )
    reason = f"i_mp is under {_MIN_SILICON_CURRENT:.0%} of i_sc, too low for silicon; check both"
    report.note(silicon & (sheet["i_mp"] < _MIN_SILICON_CURRENT * sheet["i_sc"]), SUSPECT, reason)


def plausible_efficiency_200(modules: pd.DataFrame, usual: Technology, report: Report) -> Floats:
    """Return ``efficiency_200``, with NaN for an implausible value."""
    given = numbers(modules, "efficiency_200")
    if "efficiency_200" not in modules.columns:
        return given
    least = np.where(usual.silicon, _MIN_EFFICIENCY_SILICON, _MIN_EFFICIENCY_THIN_FILM)
    unreal = (given < least) | (given > _MAX_EFFICIENCY)
    advice = "give it as a fraction of the efficiency at STC, such as 0.97"
    report.note(
        unreal, OK, lambda k: f"efficiency_200 of {given[k]:.3g} is implausible, so it is ignored; {advice}"
    )
    report.note(
        unreadable(modules, "efficiency_200"),
        OK,
        f"efficiency_200 is not a number, so it is ignored; {advice}",
    )
    return np.where(unreal, np.nan, given)


def screen(modules: pd.DataFrame, report: Report) -> Sheets:
    """Return the datasheets, and note in `report` whatever is wrong, implausible or assumed."""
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
