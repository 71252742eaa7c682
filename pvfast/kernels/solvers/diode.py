"""The device equation, and the one problem that every solver solves.

    I = IL - loss(Vd),    Vd = V + I·Rs

Finding I at a voltage and finding V at a current are both the search for the diode voltage Vd at
which the device meets a `Line`. Functions take the single diode and, separately, its `Extras` or
None; numba drops the extra terms from the code where it is None.
"""

from typing import NamedTuple

from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import INF, NAN, TINY, exp, log, scaled_exp
from pvfast.simd.lanes import Real, Truth, any_lane, at_least, at_most, where

STEEP = 5.0  # 1 + Rs·conductance, from which the current is better read off Rs.


class Diode(NamedTuple):
    """The single-diode model. An impossible one has a NaN `light`."""

    light: Real  # IL, A
    saturation: Real  # I0, A
    series: Real  # Rs, Ω
    leak: Real  # 1/Rsh, S
    thermal: Real  # a = n·Ns·kT/q, V
    per_volt: Real  # 1/a


class Extras(NamedTuple):
    """The further terms. Each is off where its first field is zero."""

    saturation: Real  # I02, A
    thermal: Real  # a2, V
    per_volt: Real  # 1/a2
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
def single_diode(light: Real, saturation: Real, series: Real, shunt: Real, thermal: Real) -> Diode:
    """Check the five parameters, in pvlib's order."""
    leak = 1.0 / shunt
    lowest = at_most(at_most(at_most(light, series), leak), at_most(saturation, thermal) - TINY)
    # A NaN or an infinity in any term reaches the sum, and from there the comparison.
    possible = 0.0 * ((light + saturation) + (series + thermal) + leak) + lowest >= 0.0
    return Diode(where(possible, light, NAN), saturation, series, leak, thermal, 1.0 / thermal)


@inlined
def with_extras(
    diode: Diode,
    saturation: Real,
    thermal: Real,
    d2mutau: Real,
    built_in: Real,
    factor: Real,
    breakdown: Real,
    exponent: Real,
) -> tuple[Diode, Extras]:
    """Check the further terms, and give those that are off harmless values."""
    second = (saturation == 0.0) | (_is_positive(saturation) & _is_positive(thermal))
    thin_film = (d2mutau == 0.0) | ((d2mutau > 0.0) & (built_in > d2mutau))
    reverse = (factor == 0.0) | (_is_positive(factor) & (breakdown < 0.0) & _is_positive(exponent))
    light = where(second & thin_film & reverse, diode.light, NAN)
    thermal = where(saturation > 0.0, thermal, INF)
    recombination = where(built_in < INF, light * d2mutau, 0.0)
    avalanche = factor * diode.leak
    extras = Extras(
        saturation,
        thermal,
        1.0 / thermal,
        recombination,
        where(recombination > 0.0, built_in, INF),
        avalanche,
        where(avalanche > 0.0, breakdown, -INF),
        where(avalanche > 0.0, exponent, 1.0),
    )
    return Diode(light, *diode[1:]), extras


@inlined
def at_voltage(diode: Diode, voltage: Real) -> Line:
    """Return the line of a fixed terminal voltage."""
    return Line(diode.series, 1.0, voltage + diode.series * diode.light)


@inlined
def at_current(diode: Diode, current: Real) -> Line:
    """Return the line of a fixed terminal current."""
    return Line(1.0, 0.0, diode.light - current)


@inlined
def junction(diode: Diode, extras: Extras | None, vd: Real) -> Junction:
    """Evaluate the device at a diode voltage. The loss is NaN beyond a pole."""
    whole, loss = scaled_exp(diode.saturation, vd * diode.per_volt)
    loss += diode.leak * vd
    conductance = whole * diode.per_volt
    second = conductance * diode.per_volt
    third = second * diode.per_volt
    conductance += diode.leak
    reach = at_least(diode.thermal, -vd)
    if extras is not None:
        if any_lane(extras.saturation > 0.0):
            whole, current = scaled_exp(extras.saturation, vd * extras.per_volt)
            loss += current
            whole *= extras.per_volt
            conductance += whole
            second += whole * extras.per_volt
            third += whole * extras.per_volt * extras.per_volt
            reach = at_most(reach, at_least(extras.thermal, -vd))
        if any_lane(extras.recombination > 0.0):
            gap = extras.built_in - vd
            inverse = where(gap > 0.0, 1.0 / gap, NAN)
            current = extras.recombination * inverse
            loss += current
            conductance += current * inverse
            second += 2.0 * current * inverse * inverse
            third += 6.0 * current * inverse * inverse * inverse
            reach = at_most(reach, gap)
        if any_lane(extras.avalanche > 0.0):
            m = extras.exponent
            gap = vd - extras.breakdown
            inverse = where(gap > 0.0, 1.0 / gap, NAN)
            # (1 - Vd/Vbr)^-m, and its first three derivatives.
            power = extras.avalanche * exp(-m * log(where(gap < INF, gap * (-1.0 / extras.breakdown), 1.0)))
            power_1 = -m * power * inverse
            power_2 = -(m + 1.0) * power_1 * inverse
            power_3 = -(m + 2.0) * power_2 * inverse
            loss += vd * power
            conductance += power + vd * power_1
            second += 2.0 * power_1 + vd * power_2
            third += 3.0 * power_2 + vd * power_3
            reach = at_most(reach, gap / (m + 1.0))
    return Junction(loss, conductance, second, third, reach)


@inlined
def terminal_current(diode: Diode, extras: Extras | None, voltage: Real, solution: Solution) -> Real:
    """Return the current at `voltage`, by whichever of two equal forms cancels less."""
    current = diode.light - solution.loss
    if not any_lane(solution.steep | (diode.series == 0.0)):
        return current
    current = where(solution.steep, (solution.diode_voltage - voltage) / diode.series, current)
    # Without Rs the current is explicit, which matters where it overflows or meets a pole.
    if any_lane(diode.series == 0.0):
        explicit = (diode.series == 0.0) & (abs(voltage) < INF)
        current = where(explicit, diode.light - junction(diode, extras, voltage).loss, current)
    return current
