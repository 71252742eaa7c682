"""Corrections for noise in the measured temperatures.

Such noise flattens the fitted temperature coefficients (regression dilution), and more rows do not help. The
voltage is a second thermometer, as in IEC 60904-5, and the two together show how large the noise is.
"""

import numpy as np

from pvfast.fitting.laws.samples import Samples
from pvfast.simd.aliases import Floats
from pvfast.tables.runs import Runs

# If more than this share of the variance is error, the temperatures are taken to be all error.
_ALL_ERROR = 0.7
_RIDGE = 1e-12


def error_share(seen: Floats, variance: Floats, share: Floats, most: Floats) -> Floats:
    """Return the share of the temperatures' `variance` that is error, from a fit that assumed this `share`.

    `seen` is the variance between the two thermometers. Its ratio to the variance that was fitted equals
    that of the error to the true temperatures. The error's variance is at most `most`.
    """
    found = np.minimum(seen / (seen + (1 - share) ** 2 * variance), most / variance)
    return np.where((found > _ALL_ERROR) | (share == 1), 1.0, np.nan_to_num(found))


def from_voc(samples: Samples, runs: Runs) -> Floats:
    """Return the temperature that each Voc shows, on the thermometer's scale; NaN where there is no Voc.

    The readings are regressed on Voc and the irradiance, so their noise does not bias the result.
    """
    known = np.isfinite(samples.v_oc)
    values = np.where(known, [np.log(samples.irradiance), np.log(samples.v_oc)], 0.0)
    suns, volts = values - (runs.sum(values) / runs.sum(known))[:, runs.owner]
    volts = np.expm1(volts)
    terms = np.nan_to_num(np.array([np.ones(len(suns)), suns, suns**2, volts, volts * suns]) * known)
    gram = np.array([runs.sum(term * terms) for term in terms]).T + _RIDGE * np.eye(len(terms))
    coefficients = np.linalg.solve(gram, runs.sum(terms * samples.temp_cell).T[..., None])[..., 0]
    return np.where(known, (coefficients.T[:, runs.owner] * terms).sum(axis=0), np.nan)
