"""The device equation, and the one problem that every solver solves.

    I = IL - loss(Vd),    Vd = V + I·Rs

The *loss* is the current through the diodes and the shunt. Finding I at a voltage, and finding V at a
current, both mean finding the diode voltage Vd at which the device meets a `Line`. Functions take the single
diode and, separately, its `Extras` or None. Where that is None, numba compiles no code for the extra terms.
"""

from typing import NamedTuple

from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import INF, NAN, TINY, exp, log, scaled_exp
from pvfast.simd.lanes import Real, Truth, any_lane, at_least, at_most, where

STEEP = 5.0  # Where 1 + Rs·conductance exceeds this, (Vd - V)/Rs is more accurate than IL - loss.


class Diode(NamedTuple):
    """The single-diode model. An impossible one has a NaN `photocurrent`."""

    photocurrent: Real  # IL, A
    I_o: Real  # I0, A
    R_s: Real  # Rs, Ω
    shunt_conductance: Real  # 1/Rsh, S
    nNsVth: Real  # n·Ns·kT/q, V
    inverse_nNsVth: Real


DIODE_SIZE = len(Diode._fields)


class Extras(NamedTuple):
    """A second diode, recombination and reverse breakdown. Each is off where its first field is 0."""

    I_o: Real  # I02, A
    nNsVth: Real  # V
    inverse_nNsVth: Real
    recombination: Real  # IL·d2mutau, A·V
    built_in: Real  # NsVbi, V
    avalanche: Real  # f/Rsh, S
    breakdown: Real  # Vbr, V
    exponent: Real  # m


NO_EXTRAS = (0.0, INF, 0.0, 0.0, INF, 0.0, -INF, 1.0)


class Line(NamedTuple):
    """The equation weight·loss(Vd) + slope·Vd = drive."""

    weight: Real
    slope: Real
    drive: Real


class Junction(NamedTuple):
    """The current lost inside the device at one diode voltage, and its derivatives in Vd."""

    loss: Real
    conductance: Real
    second: Real
    third: Real
    reach: Real  # The change of Vd over which the conductance changes by about itself.


class Solution(NamedTuple):
    """Where the device meets a line. Voltage and loss are NaN if the solver did not converge."""

    diode_voltage: Real
    loss: Real
    conductance: Real
    steep: Truth  # Whether, at a fixed voltage, it is past ``STEEP``.
    iterations: Real


@inlined
def _is_positive(value: Real) -> Truth:
    return (value > 0.0) & (value < INF)


@inlined
def single_diode(photocurrent: Real, I_o: Real, R_s: Real, R_sh: Real, nNsVth: Real) -> Diode:
    """Check the five parameters, in pvlib's order."""
    shunt_conductance = 1.0 / R_sh
    lowest = at_most(at_most(at_most(photocurrent, R_s), shunt_conductance), at_most(I_o, nNsVth) - TINY)
    # A NaN or an infinity in any term reaches the sum, and from there the comparison.
    possible = 0.0 * ((photocurrent + I_o) + (R_s + nNsVth) + shunt_conductance) + lowest >= 0.0
    return Diode(where(possible, photocurrent, NAN), I_o, R_s, shunt_conductance, nNsVth, 1.0 / nNsVth)


@inlined
def with_extras(
    diode: Diode,
    I_o: Real,
    nNsVth: Real,
    d2mutau: Real,
    built_in: Real,
    factor: Real,
    breakdown: Real,
    exponent: Real,
) -> tuple[Diode, Extras]:
    """Check the further terms, and give those that are off harmless values."""
    second = (I_o == 0.0) | (_is_positive(I_o) & _is_positive(nNsVth))
    thin_film = (d2mutau == 0.0) | ((d2mutau > 0.0) & (built_in > d2mutau))
    reverse = (factor == 0.0) | (_is_positive(factor) & (breakdown < 0.0) & _is_positive(exponent))
    photocurrent = where(second & thin_film & reverse, diode.photocurrent, NAN)
    nNsVth = where(I_o > 0.0, nNsVth, INF)
    recombination = where(built_in < INF, photocurrent * d2mutau, 0.0)
    avalanche = factor * diode.shunt_conductance
    extras = Extras(
        I_o,
        nNsVth,
        1.0 / nNsVth,
        recombination,
        where(recombination > 0.0, built_in, INF),
        avalanche,
        where(avalanche > 0.0, breakdown, -INF),
        where(avalanche > 0.0, exponent, 1.0),
    )
    return Diode(photocurrent, *diode[1:]), extras


@inlined
def at_voltage(diode: Diode, voltage: Real) -> Line:
    """Return the line of a fixed terminal voltage."""
    return Line(diode.R_s, 1.0, voltage + diode.R_s * diode.photocurrent)


@inlined
def at_current(diode: Diode, current: Real) -> Line:
    """Return the line of a fixed terminal current."""
    return Line(1.0, 0.0, diode.photocurrent - current)


@inlined
def log_margin(breakdown: Real, vd: Real) -> Real:
    """Return ln(1 - Vd/Vbr)."""
    gap = vd - breakdown
    return log(where(gap < INF, gap * (-1.0 / breakdown), 1.0))


@inlined
def with_avalanche(at: Junction, extras: Extras, vd: Real, margin: Real) -> Junction:
    """Add the current of reverse breakdown, given the `log_margin`."""
    m, gap = extras.exponent, vd - extras.breakdown
    inverse = where(gap > 0.0, 1.0 / gap, NAN)
    # (1 - Vd/Vbr)^-m, and its first three derivatives.
    power = extras.avalanche * exp(-m * margin)
    power_1 = -m * power * inverse
    power_2 = -(m + 1.0) * power_1 * inverse
    power_3 = -(m + 2.0) * power_2 * inverse
    return Junction(
        at.loss + vd * power,
        at.conductance + (power + vd * power_1),
        at.second + (2.0 * power_1 + vd * power_2),
        at.third + (3.0 * power_2 + vd * power_3),
        at_most(at.reach, gap / (m + 1.0)),
    )


@inlined
def junction(diode: Diode, extras: Extras | None, vd: Real) -> Junction:
    """Evaluate the device at a diode voltage. The loss is NaN beyond a pole."""
    whole, loss = scaled_exp(diode.I_o, vd * diode.inverse_nNsVth)
    loss += diode.shunt_conductance * vd
    conductance = whole * diode.inverse_nNsVth
    second = conductance * diode.inverse_nNsVth
    third = second * diode.inverse_nNsVth
    conductance += diode.shunt_conductance
    reach = at_least(diode.nNsVth, -vd)
    if extras is not None:
        if any_lane(extras.I_o > 0.0):
            whole, current = scaled_exp(extras.I_o, vd * extras.inverse_nNsVth)
            loss += current
            whole *= extras.inverse_nNsVth
            conductance += whole
            second += whole * extras.inverse_nNsVth
            third += whole * extras.inverse_nNsVth * extras.inverse_nNsVth
            reach = at_most(reach, at_least(extras.nNsVth, -vd))
        if any_lane(extras.recombination > 0.0):
            gap = extras.built_in - vd
            inverse = where(gap > 0.0, 1.0 / gap, NAN)
            current = extras.recombination * inverse
            loss += current
            conductance += current * inverse
            second += 2.0 * current * inverse * inverse
            third += 6.0 * current * inverse * inverse * inverse
            reach = at_most(reach, gap)
    at = Junction(loss, conductance, second, third, reach)
    if extras is not None:
        if any_lane(extras.avalanche > 0.0):
            at = with_avalanche(at, extras, vd, log_margin(extras.breakdown, vd))
    return at


@inlined
def terminal_current(diode: Diode, extras: Extras | None, voltage: Real, solution: Solution) -> Real:
    """Return the current at `voltage`, by whichever of two equivalent forms has less rounding error."""
    current = diode.photocurrent - solution.loss
    if not any_lane(solution.steep | (diode.R_s == 0.0)):
        return current
    current = where(solution.steep, (solution.diode_voltage - voltage) / diode.R_s, current)
    # Without Rs the current is explicit, which matters where it overflows or meets a pole.
    if any_lane(diode.R_s == 0.0):
        explicit = (diode.R_s == 0.0) & (abs(voltage) < INF)
        current = where(explicit, diode.photocurrent - junction(diode, extras, voltage).loss, current)
    return current
