"""Slow, independent answers: the model's equations in mpmath, solved by bisection."""

import mpmath as mp
import numpy as np

DIGITS = 70


def current_of(vd, il, i0, rs, rsh, a, **terms):
    """The device equation, term by term."""
    current = il - i0 * mp.expm1(vd / a) - vd / mp.mpf(rsh)
    if terms.get("saturation_current_2"):
        current -= terms["saturation_current_2"] * mp.expm1(vd / terms["nNsVth_2"])
    if terms.get("d2mutau"):
        current -= mp.mpf(il) * terms["d2mutau"] / (terms["NsVbi"] - vd)
    if terms.get("breakdown_factor"):
        avalanche = (1 - vd / terms["breakdown_voltage"]) ** -mp.mpf(terms["breakdown_exp"])
        current -= terms["breakdown_factor"] * vd / mp.mpf(rsh) * avalanche
    return current


def _root(falling, terms):
    low = mp.mpf(terms["breakdown_voltage"] if terms.get("breakdown_factor") else -1e26)
    high = mp.mpf(terms["NsVbi"] if terms.get("d2mutau") else 1e4)
    for _ in range(300):
        middle = (low + high) / 2
        low, high = (middle, high) if falling(middle) > 0 else (low, middle)
    return middle


@mp.workdps(DIGITS)
def i_from_v(v, *five, **terms):
    vd = _root(lambda vd: v + five[2] * current_of(vd, *five, **terms) - vd, terms)
    return float(current_of(vd, *five, **terms))


@mp.workdps(DIGITS)
def v_from_i(i, *five, **terms):
    return float(_root(lambda vd: current_of(vd, *five, **terms) - i, terms) - mp.mpf(i) * five[2])


@mp.workdps(DIGITS)
def max_power_point(*five, **terms):
    def point(vd):
        current = current_of(vd, *five, **terms)
        return current, vd - current * five[2]

    low, high = mp.mpf(0), _root(lambda vd: current_of(vd, *five, **terms), terms)
    for _ in range(110):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (left, high) if mp.fprod(point(left)) < mp.fprod(point(right)) else (low, right)
    return tuple(map(float, point(low)))


def _bisect(falling, low, high, steps=90):
    low, high = np.broadcast_arrays(low, high, falling(np.asarray(low, float)))[:2]
    for _ in range(steps):
        middle = (low + high) / 2
        above = falling(middle) > 0
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return (low + high) / 2


def array_current(cell_voltage, v, bypass_voltage, top):
    """The current of an array at voltages `v`, by nested bisection.

    `cell_voltage` maps currents that broadcast against (point, string, substring, half, cell) to
    voltages of that shape, and is NaN where a cell cannot carry the current.
    """

    def branches(current):
        return np.nan_to_num(cell_voltage(current[..., None]), nan=-1e9).sum(axis=-1)

    halves = branches(np.zeros((1, 1, 1, 1))).shape[-1]

    def substrings(current):
        if halves == 1:
            return branches(current[..., None])[..., 0]

        def both(share):
            return branches(np.stack([share, current - share], axis=-1))

        size = abs(current) + top
        share = _bisect(lambda x: -np.diff(both(x))[..., 0], -size, size, 55)
        # A branch that is at its limit takes whatever voltage the other has.
        ends = [both(share + side * 1e-13 * size) for side in (-1, 1)]
        return np.minimum(ends[0][..., 0], ends[1][..., 1])

    def excess(current):
        return np.maximum(substrings(current[..., None]), -bypass_voltage).sum(axis=-1) - v[:, None]

    return _bisect(excess, np.full((len(v), 1), -100 * top), 2 * top, 90 if halves == 1 else 50).sum(axis=1)


def limits_for(free, shares):
    """Limits at these shares of a curve's Voc, Voc, Isc and Pmp; None for no limit."""
    if None not in shares[:2]:
        shares = [*sorted(shares[:2]), *shares[2:]]
    scales = {"v_min": "v_oc", "v_max": "v_oc", "i_max": "i_sc", "p_max": "p_mp"}
    return {
        name: share * float(free[key])
        for (name, key), share in zip(scales.items(), shares, strict=True)
        if share
    }


def assert_best_allowed(found, limits, free, current_at, tolerance):
    """Check a point against a fine scan of its curve."""
    i, v, p = (float(found[name]) for name in ("i_mp", "v_mp", "p_mp"))
    i_sc, v_oc, p_free = (float(free[name]) for name in ("i_sc", "v_oc", "p_mp"))
    low, high, most, cap = (
        limits.get(name, usual)
        for name, usual in (("v_min", 0), ("v_max", np.inf), ("i_max", np.inf), ("p_max", np.inf))
    )
    scan = np.append(np.linspace(min(low, v_oc), min(high, v_oc), 400), v)
    currents = current_at(scan)
    assert abs(currents[-1] - i) <= tolerance * i_sc
    assert abs(i * v - p) <= tolerance * p_free
    if i or v != v_oc:
        assert low <= v <= high
        assert i <= most
        assert p <= cap
    else:
        assert p == 0
    power, inside = scan * currents, (scan >= low) & (currents <= most * (1 - tolerance))
    assert power[inside & (power <= cap)].max(initial=0) <= p + tolerance * p_free
    # If the power crosses its limit, that is reached, and at the highest crossing.
    sides = np.sign(power - cap)[:-1][inside[:-1] & (abs(power - cap) > tolerance * p_free)[:-1]]
    if len(set(sides)) == 2:
        assert p == cap
        beyond = inside & (scan > v) & (abs(power - cap) > tolerance * p_free)
        assert len(set(np.sign(power - cap)[beyond])) <= 1


def string_currents(cell_voltages, v, drops, cable, top):
    """A string's current at voltages `v`, by bisection. Each function gives a substring's cells' voltages."""

    def excess(current):
        sums = (np.nan_to_num(cells(current[:, None]), nan=-1e9).sum(axis=1) for cells in cell_voltages)
        return sum(np.maximum(x, -drop) for x, drop in zip(sums, drops, strict=True)) - cable * current - v

    return _bisect(excess, np.full(len(v), -1000.0 * top), 2 * top, 70)
