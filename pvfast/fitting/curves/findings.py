"""What an assessment says of a curve: which quantity is low or high, and its usual causes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pvfast.fitting.report import OK, SUSPECT, Report
from pvfast.simd.aliases import Floats
from pvfast.tables.groups import Groups


class Quantity(NamedTuple):
    """One factor of the performance."""

    name: str
    low: float  # The shortfall that the errors of field sensors and of the model do not explain.
    causes: str
    high: float
    to_check: str  # If it is high.


_QUANTITIES = (
    Quantity(
        "Isc",
        0.03,
        "soiling, uniform shade or ageing",
        0.05,
        "the irradiance sensor, and for rear irradiance",
    ),
    Quantity("Voc", 0.015, "a shorted bypass diode, a missing module or hotter cells", 0.03, "temp_cell"),
    Quantity("the fill factor", 0.02, "series resistance, a shunt or mismatch", 0.05, "the module"),
)
_LOW_POWER = 0.05  # Named if no single factor is low enough to be.
_MAX_PERFORMANCE = 1.1  # Above a module's power tolerance and a sensor's error together.
_FAR = (0.5, 1.15)  # A current or voltage beyond these ratios is more likely described wrongly.
MIN_IRRADIANCE = 200.0  # W/m²
# Below this irradiance a datasheet's model can be several percent off, and so can a translation by it. The
# result is trusted there only if the curve is within the second number of the model.
_TRANSLATED_IRRADIANCE, _AS_MODELLED = 400.0, 0.015
_MAX_STC_ERROR = 0.01  # The relative standard error at which the power at STC may be 2% off.

# Strings of one design that were traced one after another share the errors of the model and of the
# thermometer.
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 21, 8
_NEIGHBOUR_DEVIATIONS = 3.5  # Robust standard deviations (Iglewicz and Hoaglin, 1993).
_MIN_DEFICIT = 0.007  # Of Voc: two thirds of one bypass diode's share in a string of 30 modules.
_MAD_TO_DEVIATION = 1.4826
_LOW = "% low|below that of its neighbours"


def underperforming(assessment: pd.DataFrame) -> pd.Series:
    """Return a mask of the curves in which something was found to be low."""
    return assessment["message"].str.contains(_LOW) & (assessment["status"] != "failed")


def _note_percent(report: Report, rows: np.ndarray, level: int, ratio: Floats, text: str) -> None:
    percent = np.rint(100 * abs(ratio - 1))
    report.note(rows, level, lambda k: text.format(f"{percent[k]:.0f}%"), percent)


def _below_neighbours(voltage: Floats, designs: Groups) -> Floats:
    """Return how far each Voc is below those of like strings around it, or 0 if not significantly."""
    deficit, order = np.zeros(len(voltage)), np.arange(len(voltage))
    rows, spans = designs.gather(np.isfinite(voltage))
    for first, last in spans[np.diff(spans)[:, 0] >= _FEWEST_NEIGHBOURS]:
        like = order[rows][first:last]
        usual = pd.Series(voltage[like]).rolling(_NEIGHBOURS, min_periods=1, center=True).median().to_numpy()
        apart = 1 - voltage[like] / usual
        limit = _NEIGHBOUR_DEVIATIONS * _MAD_TO_DEVIATION * np.median(abs(apart))
        deficit[like] = apart * (apart > max(limit, _MIN_DEFICIT))
    return deficit


def note_ratios(ratios: tuple[Floats, ...], performance: Floats, designs: Groups, report: Report) -> None:
    """Name what is low or high. Voc and the fill factor are those at the measured current."""
    far = [(ratio < _FAR[0]) | (ratio > _FAR[1]) for ratio in ratios[:2]]
    named = np.zeros(len(performance), bool)
    for ratio, (name, low, causes, high, to_check) in zip(ratios, _QUANTITIES, strict=True):
        named |= ratio < 1 - low
        _note_percent(report, ratio < 1 - low, OK, ratio, f"{name} is {{}} low, as from {causes}")
        _note_percent(report, ratio > 1 + high, OK, ratio, f"{name} is {{}} high; check {to_check}")
    _note_percent(report, ~named & (performance < 1 - _LOW_POWER), OK, performance, "Pmp is {} low")
    usable = (report.level == OK) & ~far[1]
    tenths = np.rint(1000 * _below_neighbours(np.where(usable, ratios[1], np.nan), designs))
    report.note(
        (tenths > 0) & ~(ratios[1] < 1 - _QUANTITIES[1].low),
        OK,
        lambda k: (
            f"Voc is {tenths[k] / 10:.1f}% below that of its neighbours, as from a shorted bypass diode"
        ),
        tenths,
    )
    report.note(
        far[0], SUSPECT, "Isc is far from the model's; check the module, strings_in_parallel and irradiance"
    )
    report.note(
        far[1], SUSPECT, "Voc is far from the model's; check the module, modules_in_series and temp_cell"
    )
    too_high = (performance > _MAX_PERFORMANCE) & ~far[0] & ~far[1]
    _note_percent(
        report, too_high, SUSPECT, performance, "Pmp is {} above the model's, which no healthy module is"
    )


def note_translation(irradiance: Floats, performance: Floats, error: Floats, report: Report) -> None:
    """Flag the curves whose values at STC cannot be trusted. `error` is the relative one of the power."""
    dim = irradiance < MIN_IRRADIANCE
    report.note(dim, SUSPECT, f"under {MIN_IRRADIANCE:g} W/m², neither the sensor nor the model is reliable")
    unsure = ~dim & (irradiance < _TRANSLATED_IRRADIANCE) & (abs(performance - 1) > _AS_MODELLED)
    report.note(
        unsure,
        SUSPECT,
        f"under {_TRANSLATED_IRRADIANCE:g} W/m², this may be the model's own error, "
        "and the values at STC are "
        "uncertain; trace it again at a higher irradiance",
    )
    report.note(
        ~dim & ~unsure & (error > _MAX_STC_ERROR),
        SUSPECT,
        "the points do not determine the series resistance, so the values at STC are uncertain",
    )
