"""A model as PVsyst rebuilds it from a PAN file, which has no IL, I0 or band gap."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pvfast.fitting.results import power_at
from pvfast.kernels import module_rows
from pvfast.kernels.constants import VOLTS_PER_KELVIN, ZERO_CELSIUS
from pvfast.simd.aliases import Floats
from pvfast.tables.models import table_of_law

BUILT_IN_VOLTAGE = 0.9  # V for each junction, as PVsyst assumes.
GAMMA_SPAN = 20.0  # K above the reference temperature, over which PVsyst takes the power's coefficient.


@np.errstate(all="ignore")
def currents(model: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return the IL and I0 that give the model's ``i_sc`` and ``v_oc``, or NaN if none are physical.

    The diode equation at those two points is linear in both.
    """
    nNsVth = (
        model["gamma_ref"] * model["cells_in_series"] * VOLTS_PER_KELVIN * (model["temp_ref"] + ZERO_CELSIUS)
    )
    # Where R_sh_0 is very large, the law's Rsh at the reference irradiance exceeds R_sh_ref.
    shunt = np.maximum(model["R_sh_ref"], model["R_sh_0"] * np.exp(-np.abs(model["R_sh_exp"])))
    vd = np.array([model["i_sc"] * model["R_s"], model["v_oc"]])
    collected = np.where(model["d2mutau"] != 0, 1 - model["d2mutau"] / (model["NsVbi"] - vd), 1.0)
    diode, drawn = np.expm1(vd / nNsVth), vd / shunt + [model["i_sc"], 0 * model["i_sc"]]
    determinant = collected[0] * diode[1] - collected[1] * diode[0]
    photocurrent = (drawn[0] * diode[1] - drawn[1] * diode[0]) / determinant
    saturation_current = (drawn[0] * collected[1] - drawn[1] * collected[0]) / determinant
    physical = (photocurrent > 0) & (saturation_current > 0) & (model["R_s"] >= 0) & (shunt > 0)
    physical &= (collected <= 1).all(axis=0)
    return np.where(physical, photocurrent, np.nan), np.where(physical, saturation_current, np.nan)


def power_coefficient(model: Mapping[str, Any]) -> Floats:
    """Return the temperature coefficient of the model's power as PVsyst defines it, in %/K."""
    table = table_of_law("pvsyst", {name: np.atleast_1d(value) for name, value in model.items()})
    table[:, module_rows.D2MUTAU], table[:, module_rows.BUILT_IN] = model["d2mutau"], model["NsVbi"]
    reference, hot = (
        power_at(table, model["irrad_ref"], model["temp_ref"] + rise) for rise in (0.0, GAMMA_SPAN)
    )
    return 100 * (hot / reference - 1) / GAMMA_SPAN
