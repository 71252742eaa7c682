"""Scalar solvers and laws for your own numba loops. They also run, more slowly, from plain Python.

They take and return floats, in the order and units of the functions of the same name in ``pvfast``,
and solve the plain single diode. An impossible parameter gives NaN.

    import numba
    from pvfast import jit

    @numba.njit
    def power(voltage, irradiance):
        five = jit.calcparams_desoto(irradiance, 25.0, 0.003, 1.4, 8.2, 4e-10, 160.0, 0.33)
        return voltage * jit.i_from_v(voltage, *five)
"""

from typing import TYPE_CHECKING, Any

from pvfast.kernels.laws.registry import LAWS
from pvfast.kernels.solvers import closed_form
from pvfast.kernels.solvers.diode import single_diode
from pvfast.kernels.solvers.maximum_power import by_halley
from pvfast.kernels.solvers.operating_points import current_at, voltage_at
from pvfast.simd.compiler import kernel

_LAWS = {f"calcparams_{name}": kernel(law.formula) for name, law in LAWS.items()}
globals().update(_LAWS)

__all__ = ["i_from_v", "max_power_point", "v_from_i"]
__all__ += list(_LAWS)

if TYPE_CHECKING:

    def __getattr__(name: str) -> Any: ...


@kernel
def i_from_v(
    voltage: float,
    photocurrent: float,
    saturation_current: float,
    resistance_series: float,
    resistance_shunt: float,
    nNsVth: float,
) -> float:
    """Return the current [A] at a voltage [V]; see `pvfast.i_from_v`."""
    diode = single_diode(photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    return current_at(closed_form.solve, diode, None, voltage, 0.0)[0]


@kernel
def v_from_i(
    current: float,
    photocurrent: float,
    saturation_current: float,
    resistance_series: float,
    resistance_shunt: float,
    nNsVth: float,
) -> float:
    """Return the voltage [V] at a current [A]; see `pvfast.v_from_i`."""
    diode = single_diode(photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    return voltage_at(closed_form.solve, diode, None, current, 0.0)[0]


@kernel
def max_power_point(
    photocurrent: float,
    saturation_current: float,
    resistance_series: float,
    resistance_shunt: float,
    nNsVth: float,
) -> tuple[float, float, float]:
    """Return Imp [A], Vmp [V] and Pmp [W]; see `pvfast.max_power_point`."""
    diode = single_diode(photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    i_mp, v_mp = by_halley(diode, None)
    return i_mp, v_mp, i_mp * v_mp
