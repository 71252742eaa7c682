"""The device's current and voltage as explicit functions of the diode voltage (Bishop, 1988)."""

from pvfast.kernels.solvers.diode import junction, single_diode, with_extras
from pvfast.simd.aliases import Floats, Reals
from pvfast.simd.blocks import Elementwise, elementwise
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import log
from pvfast.simd.lanes import where


@inlined
def point_and_gradients(table: Floats, values: Reals) -> Reals:
    """Map Vd and the parameters of `pvfast.bishop88` to I, V, P and its five gradients."""
    vd, photocurrent, I_o, R_s, R_sh, nNsVth, d2mutau, built_in, factor, breakdown, exponent = values
    diode, off = single_diode(photocurrent, I_o, R_s, R_sh, nNsVth), 0.0 * vd
    diode, extras = with_extras(diode, off, off, d2mutau, built_in, factor, breakdown, exponent)
    at = junction(diode, extras, vd)
    current = diode.photocurrent - at.loss
    voltage, di = vd - current * R_s, 0.0 * current - at.conductance
    dv = 1.0 - R_s * di
    slope = di / dv
    bend = 2.0 * di - voltage * at.second / (dv * dv)
    return current, voltage, current * voltage, di, dv, slope, current + voltage * slope, bend


@inlined
def ideal_voc(table: Floats, values: Reals) -> Reals:
    """Map IL, I0 and nNsVth to the open-circuit voltage without a shunt."""
    photocurrent, I_o, nNsVth = values
    ratio = photocurrent / I_o
    total = 1.0 + ratio
    # The second factor undoes the rounding of the sum, as log1p does.
    return (nNsVth * where(total == 1.0, ratio, log(total) * where(ratio < 1.0, ratio / (total - 1.0), 1.0)),)


_KERNELS = {"point": elementwise(point_and_gradients, 11, 8), "voc": elementwise(ideal_voc, 3, 1)}


def kernel_for(name: str) -> Elementwise:
    """Return the kernel "point" or "voc"."""
    return _KERNELS[name]
