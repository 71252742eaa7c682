"""Translate measured curves to STC, by way of their fitted parameters.

IEC 60891's procedures 1 and 2 shift each point, and need the device's true series resistance. Like its
procedure 4, this method takes that from the curve itself. Each parameter is changed as the module's model
changes between the two conditions, and any shunt conductance in excess of the model's is kept as it is.
"""

from typing import NamedTuple

import numpy as np

from pvfast.kernels import module_rows
from pvfast.prediction.solving import KEY_POINTS
from pvfast.runtime import batch
from pvfast.simd.aliases import Floats

# The fitted Rs is pulled toward the model's, and all the way if it is within √2 standard errors of it.
_SHRINKAGE = 2.0


class Device(NamedTuple):
    """The single-diode parameters of one module."""

    photocurrent: Floats
    diode_voc: Floats  # The Voc that it would have without a shunt. Unlike I0, this scales simply.
    R_s: Floats
    shunt_conductance: Floats
    nNsVth: Floats


class Modelled(NamedTuple):
    """Modules' models at some conditions."""

    key_points: Floats
    device: Device


def key_points_at(table: Floats, rows: np.ndarray, irradiance: Floats, temp_cell: Floats | float) -> Floats:
    """Return rows of Isc, Voc, Imp, Vmp and Pmp, for these rows of a kernel table."""
    kernel = module_rows.performance(bool(table[:, module_rows.D2MUTAU].any()))
    return batch.evaluate(kernel, [rows, irradiance, temp_cell], len(KEY_POINTS), table)


def modelled(table: Floats, rows: np.ndarray, irradiance: Floats, temp_cell: Floats | float) -> Modelled:
    """Evaluate these rows of a kernel table."""
    points = key_points_at(table, rows, irradiance, temp_cell)
    photocurrent, I_o, R_s, R_sh, nNsVth = batch.evaluate(
        module_rows.PARAMETERS, [rows, irradiance, temp_cell], 5, table
    )
    # A curve's fit takes a thin film's recombination for a shunt: the chord of that loss up to Vmp.
    d2mutau, built_in = table[rows, module_rows.D2MUTAU], table[rows, module_rows.BUILT_IN]
    chord = np.where(d2mutau > 0, photocurrent * d2mutau / (built_in * (built_in - points[3])), 0.0)
    return Modelled(
        points, Device(photocurrent, nNsVth * np.log(photocurrent / I_o), R_s, 1 / R_sh + chord, nNsVth)
    )


def with_likely_R_s(fitted: Device, R_s_error: Floats, i_mp: Floats, model: Device) -> Device:
    """Pull an uncertain Rs toward the model's. nNsVth changes with it, so that Voc and Vmp stay."""
    difference = model.R_s * fitted.diode_voc / model.diode_voc - fitted.R_s
    change = difference * np.fmin(_SHRINKAGE * (R_s_error / difference) ** 2, 1)
    nNsVth = fitted.nNsVth + change * i_mp / np.log1p(-i_mp / fitted.photocurrent)
    possible = nNsVth > 0.5 * fitted.nNsVth
    return fitted._replace(
        R_s=np.where(possible, fitted.R_s + change, fitted.R_s),
        nNsVth=np.where(possible, nNsVth, fitted.nNsVth),
    )


def excess_conductance(fitted: Device, model: Device) -> tuple[Floats, Floats]:
    """Return the shunt conductance in excess of the model's, and the share of the cells that give voltage."""
    working = fitted.diode_voc / model.diode_voc
    return fitted.shunt_conductance - model.shunt_conductance / working, working


def translated(
    fitted: Device, there: Device, at_stc: Device
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return the five parameters at STC, given the model's at the curve's conditions and at STC."""
    scaled = Device(
        *(own * np.where(old > 0, new / old, 1) for own, old, new in zip(fitted, there, at_stc, strict=True))
    )
    excess, working = excess_conductance(fitted, there)
    conductance = np.maximum(at_stc.shunt_conductance / working + excess, 0)
    I_o = scaled.photocurrent * np.exp(-scaled.diode_voc / scaled.nNsVth)
    return scaled.photocurrent, I_o, scaled.R_s, 1 / conductance, scaled.nNsVth
