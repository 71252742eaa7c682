"""The measurements that a law is fitted to: each module's rows or curves, without the outliers."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvfast.fitting.report import FAILED, OK, SUSPECT, Report, counted
from pvfast.kernels.constants import HOTTEST_CELL, STC_IRRADIANCE, STC_TEMP, ZERO_CELSIUS
from pvfast.kernels.measurements import surfaces
from pvfast.runtime import batch
from pvfast.simd.aliases import Floats
from pvfast.simd.lanes import LANES
from pvfast.tables.runs import Runs
from pvfast.tables.technologies import coefficients

IRRADIANCE_SOURCES = ("auto", "sensor", "i_sc")

# Why a measurement is left out.
KEPT, UNUSABLE, DIM, IMPOSSIBLE, KELVIN, UNEVEN, CURRENT, VOLTAGE, POWER = range(9)
_REASONS = {
    UNUSABLE: "no irradiance, no temperature or no power",
    DIM: "too dim for a logger's meters",
    IMPOSSIBLE: "missing or impossible values",
    KELVIN: f"temp_cell is over {HOTTEST_CELL:g} °C, as if in kelvin",
    UNEVEN: "shade or changing irradiance",
    CURRENT: "Isc is inconsistent with the irradiance",
    VOLTAGE: "the voltage is inconsistent with temp_cell",
    POWER: "the power is inconsistent with the other measurements, as under shade",
}
_NAMED = 3  # If more measurements are left out for one reason, the message names only the first.
_FEWEST = 5  # With fewer conditions, an outlier cannot be told from the rest.
_MAX_OUTLIERS = 0.3  # Of the measurements. A robust fit breaks down before a half.
# For the logarithm of each quantity: the smallest error that can make an outlier, which is a few times a
# sensor's, and the means and spreads of the priors on its surface, which span silicon and thin films.
_SURFACES = {
    "current": (0.03, [[0, 0.05, 0, 0, 0, 0, 0], [99, 0.04, 0.03, 0.01, 0.02, 0.008, 0.03]]),
    "voltage": (0.02, [[0, -0.33, 0.05, 0, 0.04, 0, -0.05], [99, 0.1, 0.04, 0.04, 0.05, 0.015, 0.1]]),
    "fill": (0.02, [[0, -0.12, 0, 0, 0, 0, 0], [99, 0.15, 0.08, 0.12, 0.1, 0.03, 0.2]]),
    "power": (0.03, [[0, -0.4, 0.03, 0, 0.04, 0, -0.05], [99, 0.15, 0.08, 0.12, 0.1, 0.03, 0.2]]),
}
# A sensor that scatters from Isc by more than this does not see what the module sees. A laboratory has 0.5%.
_SENSOR_NOISE = 0.013
_NOISE_MARGIN = 1.5  # Over √n: two standard errors of a standard deviation that is estimated from n values.
# %/K. Measured modules are within this range, so another value is the sensor's error.
_SENSOR_ALPHA = (-0.04, 0.14)
# Outdoors, Isc/G also changes smoothly through the day, because the module reflects more at low sun than the
# sensor does. A fit takes that for an effect of temperature. Silicon's own non-linearity gives an RMS change
# of about 0.4%, so this much more is the sensor's.
_SENSOR_DRIFT = 0.008
# A laboratory has a few levels of irradiance, and sets the temperature independently. Outdoors, the
# irradiances fill more than this many bins of this width, and the temperature follows them with over this
# correlation.
_LEVELS, _LEVEL_WIDTH, _OUTDOOR_CORRELATION = 8, 50.0, 0.5
# Without Isc, a meter's offset cannot be told from a loss at low irradiance. So in outdoor logs, rows under
# this irradiance are left out, as in the analysis of degradation.
_DIM = 200.0
_FEW = 0.05  # The share of impossible measurements that does not cast doubt on the others.
# A module whose fill factor falls by this fraction below _LOW_IRRADIANCE has a low shunt resistance. Such
# thin films are erratic there, so their residuals may be larger by _LOW_SHUNT_ALLOWANCE. Set on NREL's mPERT
# set.
_LOW_SHUNT_LOSS, _LOW_IRRADIANCE, _LOW_SHUNT_ALLOWANCE = 0.055, 300.0, 0.5
# A sensor is most reliable at high irradiance: above this share of the module's 95th percentile.
_BRIGHT, _BRIGHTEST = 0.7, 0.95
# The standard error of a median is 1.253·σ/√n, and σ is 1.48 median absolute deviations.
_MEDIAN_ERROR = 1.85


class Samples(NamedTuple):
    """Curves or rows, in order of their module. Values are for one module, and NaN where not measured."""

    owner: np.ndarray
    origin: np.ndarray  # The number of each in its own table.
    irradiance: Floats
    temp_cell: Floats
    i_sc: Floats
    v_oc: Floats
    p_mp: Floats
    v_mp: Floats

    def some(self, rows: np.ndarray) -> "Samples":
        """Return these."""
        return Samples(*(values[rows] for values in self))


class Screened(NamedTuple):
    """The samples to fit, and for each module what was left out and how its irradiance was found."""

    samples: Samples
    left_out: Floats
    alpha: Floats  # The temperature coefficient of the measured Isc, in %/K; or NaN.
    from_current: np.ndarray  # Whether the irradiance is taken from Isc.
    irradiance_error: Floats  # The relative standard error of the scale of that irradiance.


def is_outdoor(samples: Samples, runs: Runs) -> np.ndarray:
    """Return a mask of the modules whose conditions were not set, but came with the weather."""
    bins = np.minimum(np.rint(samples.irradiance / _LEVEL_WIDTH), 63).astype(np.uint64)
    filled = np.zeros(runs.count, np.uint64)
    np.bitwise_or.at(filled, runs.owner, np.uint64(1) << bins)
    return np.unpackbits(filled.view(np.uint8)).reshape(-1, 64).sum(axis=1) > _LEVELS


def _sensor_drifts(samples: Samples, runs: Runs, response: Floats, noise: Floats) -> np.ndarray:
    """Return a mask of the outdoor modules whose Isc/G drifts, and whose temperature follows G."""
    known = np.isfinite(response)
    count = runs.sum(known)
    values = np.where(known, [response, samples.irradiance, samples.temp_cell], 0.0)
    centred = (values - (runs.sum(values) / count)[:, runs.owner]) * known
    variances = runs.sum(centred**2) / count
    correlation = runs.sum(centred[1] * centred[2]) / count / np.sqrt(variances[1] * variances[2])
    drifts = variances[0] - noise**2 * (1 + 2 * _NOISE_MARGIN / np.sqrt(count)) ** 2 > _SENSOR_DRIFT**2
    return drifts & (correlation > _OUTDOOR_CORRELATION) & is_outdoor(samples, runs)


def _surface(
    runs: Runs, suns: Floats, temp_cell: Floats, values: Floats, kind: str, allowance: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Return a mask of the outliers, and each module's surface coefficients and noise."""
    known = np.isfinite(values + suns)
    out = np.full((runs.count, surfaces.TERMS + 1), np.nan)
    if not known.any():
        return known, out.T
    data = np.zeros((surfaces.DEVIATION + 1, len(values) + LANES))
    data[: surfaces.RESIDUAL, :-LANES] = (
        np.where(known, suns, 0), (temp_cell - STC_TEMP) / 100, np.where(known, values, np.nan), known,
    )  # fmt: skip
    floor, prior = _SURFACES[kind]
    work = functools.partial(surfaces.fit_surfaces, data, runs.spans, np.array(prior, float), floor, out)
    batch.in_parallel(work, runs.count, 64)
    enough = runs.sum(known) >= _FEWEST
    residual, deviation = data[surfaces.RESIDUAL :, :-LANES]
    return (deviation > 1) & (abs(residual) > floor + allowance) & enough[runs.owner], np.where(
        enough, out.T, np.nan
    )


def _irradiance_from_current(samples: Samples, runs: Runs, alpha: Floats) -> tuple[Floats, Floats]:
    """Return the irradiance that each Isc implies, scaled to the sensor's high readings, and its error."""
    current = samples.i_sc / (1 + alpha[runs.owner] / 100 * (samples.temp_cell - STC_TEMP))
    bright = current >= _BRIGHT * runs.quantile(current, _BRIGHTEST)[runs.owner]
    ratio = np.where(bright, np.log(current / samples.irradiance), np.nan)
    usual = runs.quantile(ratio)[runs.owner]
    return current / np.exp(usual), _MEDIAN_ERROR * runs.quantile(abs(ratio - usual)) / np.sqrt(
        runs.sum(bright)
    )


def _low_shunt_allowance(runs: Runs, fill: Floats, low: np.ndarray) -> Floats:
    """Return how much larger than usual each sample's residual may be."""
    usual = runs.quantile(np.where(low, np.nan, fill))
    most, least = (usual - runs.quantile(np.where(low, fill, np.nan), share) for share in (1 / 3, 2 / 3))
    # If only the dimmest rows lose, they still bend the surface by about that much.
    allowance = np.where(
        least > _LOW_SHUNT_LOSS, _LOW_SHUNT_ALLOWANCE, np.nan_to_num(most).clip(0, _LOW_SHUNT_LOSS)
    )
    return low * (allowance * (runs.sum(low) > 2))[runs.owner]


def _outliers(samples: Samples, about: pd.DataFrame, source: str) -> tuple[np.ndarray, Screened]:
    """Return the reason to leave out each sample, and all the samples with the irradiance to use."""
    runs, (owner, _, irradiance, temp_cell, i_sc, v_oc, p_mp, v_mp) = Runs(samples.owner, len(about)), samples
    suns, response = np.log(irradiance / STC_IRRADIANCE), np.log(i_sc / irradiance)
    wrong_current, (level, alpha, *_, noise) = _surface(runs, suns, temp_cell, response, "current")
    disagrees = (
        (noise > _SENSOR_NOISE * (1 + _NOISE_MARGIN / np.sqrt(runs.lengths)))
        | (alpha < _SENSOR_ALPHA[0])
        | (alpha > _SENSOR_ALPHA[1])
    )
    usual_alpha = coefficients(about)[0][0]
    corrected = response - usual_alpha[owner] / 100 * temp_cell
    disagrees |= _sensor_drifts(samples, runs, np.where(wrong_current, np.nan, corrected), noise)
    from_current = disagrees & (source == "auto") | (source == "i_sc")
    error = np.zeros(runs.count)
    if from_current.any():
        shown, error = _irradiance_from_current(samples, runs, usual_alpha)
        irradiance = np.where(from_current[owner], shown, irradiance)

    # Check the voltage at the irradiance that Isc implies, so that a sensor's error is not counted twice.
    own = suns + np.nan_to_num(response - level[owner])
    fill = np.log(p_mp / (i_sc * v_oc))
    whole, allowance = np.isfinite(fill), _low_shunt_allowance(runs, fill, irradiance < _LOW_IRRADIANCE)
    outliers = {
        UNUSABLE: np.isnan(irradiance),
        CURRENT: wrong_current & ~from_current[owner],
        VOLTAGE: _surface(runs, own, temp_cell, np.log(v_oc), "voltage", allowance)[0],
        POWER: _surface(runs, own, temp_cell, fill, "fill", allowance)[0],
    }
    if not whole.all():
        efficiency = np.log(p_mp / irradiance)
        outliers[POWER] |= _surface(runs, suns, temp_cell, efficiency, "power")[0] & ~whole
        outliers[VOLTAGE] |= _surface(runs, suns, temp_cell, np.log(v_mp), "power")[0] & ~whole
    reasons = np.select(list(outliers.values()), list(outliers), KEPT)
    return reasons, Screened(
        samples._replace(irradiance=irradiance),
        np.zeros(runs.count),
        alpha,
        from_current,
        np.where(from_current, error, 0.0),
    )


def _note_left_out(
    samples: Samples, reasons: np.ndarray, noun: str, label: Callable[[int], str], report: Report
) -> None:
    def message(rows: np.ndarray, runs: Runs, reason: str, module: int) -> str:
        own = rows[runs.edges[module] : runs.edges[module + 1]]
        names = [
            f"{label(samples.origin[k])} ({samples.irradiance[k]:.4g} W/m², {samples.temp_cell[k]:.4g} °C)"
            for k in own[: _NAMED if len(own) <= _NAMED else 1]
        ]
        lead = ":" if len(own) <= _NAMED else ", such as"
        return f"{counted(len(own), noun)} left out ({reason}){lead} {', '.join(names)}"

    for code in np.unique(reasons[reasons != KEPT]):
        rows = np.flatnonzero(reasons == code)
        runs = Runs(samples.owner[rows], len(report.level))
        text = functools.partial(message, rows, runs, _REASONS[code])
        many = (code == IMPOSSIBLE) & (runs.lengths > _FEW * np.bincount(samples.owner, minlength=runs.count))
        report.note((runs.lengths > 0) & ~many, OK, text)
        report.note(many, SUSPECT, text)


def screen(
    samples: Samples,
    reasons: np.ndarray,
    about: pd.DataFrame,
    report: Report,
    source: str,
    noun: str,
    label: Callable[[int], str],
) -> Screened:
    """Leave out the outliers and the samples that have `reasons`, and choose the irradiance to use."""
    runs = Runs(samples.owner, len(about))
    usable = (samples.irradiance > 0) & (samples.temp_cell > -ZERO_CELSIUS)
    reasons = np.where(usable & np.isfinite(samples.irradiance + samples.temp_cell), reasons, UNUSABLE)
    reasons[(samples.temp_cell > HOTTEST_CELL) & (reasons != UNUSABLE)] = KELVIN
    no_other = (runs.sum(reasons == KEPT) == 0)[runs.owner]
    report.note(
        runs.sum(no_other & (reasons == UNEVEN)) > 0,
        SUSPECT,
        "every curve shows shade or changing irradiance",
    )
    reasons[no_other & (reasons == UNEVEN)] = KEPT
    report.note(runs.sum(no_other & (reasons == KELVIN)) > 0, FAILED, _REASONS[KELVIN])

    logged = (reasons == KEPT) & np.isnan(samples.i_sc) & np.isnan(samples.v_oc) & np.isfinite(samples.p_mp)
    bright = samples.some(logged & (samples.irradiance >= _DIM))
    enough = is_outdoor(bright, Runs(bright.owner, len(about)))
    reasons[logged & (samples.irradiance < _DIM) & enough[runs.owner]] = DIM
    tried = reasons == KEPT
    with np.errstate(all="ignore"):
        reasons[tried], screened = _outliers(samples.some(tried), about, source)
    if source == "i_sc":
        report.note(np.isnan(screened.irradiance_error), FAILED, "irradiance_from='i_sc' needs i_sc")
    reason = "the irradiance is taken from each i_sc"
    report.note(screened.from_current, OK, reason + ", as the sensor disagrees with it" * (source == "auto"))
    biased = (screened.alpha < _SENSOR_ALPHA[0]) | (screened.alpha > _SENSOR_ALPHA[1])
    report.note(
        biased & ~screened.from_current,
        SUSPECT,
        lambda k: (
            f"the data imply an Isc temperature coefficient of {screened.alpha[k]:.2g} %/K, "
            "which is implausible; "
            "check the irradiance sensor, or try irradiance_from='i_sc'"
        ),
    )
    _note_left_out(samples, reasons, noun, label, report)
    report.note(
        runs.sum(reasons >= CURRENT) > _MAX_OUTLIERS * runs.sum(tried),
        SUSPECT,
        f"over {_MAX_OUTLIERS:.0%} of the measurements are outliers, so the wrong ones may have been kept",
    )
    kept = screened.samples.some(reasons[tried] == KEPT)
    return screened._replace(samples=kept, left_out=runs.sum(reasons != KEPT))
