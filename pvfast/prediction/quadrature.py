"""A weather table, reduced to a few hundred weighted conditions that give any module's energy.

A module's Pmp/G is smooth in ln G and T. Over each panel (an interval of ln G) it is replaced by the
polynomial through a grid of Chebyshev nodes. The sum of that polynomial over the rows is a weighted sum over
the nodes. The error comes from the Chebyshev terms that the polynomial lacks, which are smaller than its last
ones. Further weights, the checks, give those last terms, scaled by the most that a missing term could add to
the sum.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from pvfast.kernels.constants import STC_TEMP
from pvfast.kernels.energy_sums import CHECKS, MOST_DEGREES, WEIGHT, chebyshev_moments
from pvfast.simd.aliases import Floats
from pvfast.simd.lanes import LANES

TOLERANCE = 1e-8
# Each rule's panel width in ln G, and its nodes in T; the cheapest first.
GRADES = ((3.6, 7), (1.2, 7), (0.9, 11))
# Safety factors on the checks in ln G and in T. The terms in ln G fall slowly where the shunt dominates.
_MARGINS = (20, 2)
# Each degree in T is this much smaller, so a panel with this much less energy needs one node fewer.
_FALL = 50
_BEYOND = MOST_DEGREES - LANES  # Further degrees, whose moments bound the effect of a missing term.


class Rule(NamedTuple):
    """Conditions, weights and checks in rows, and where each panel of them starts."""

    nodes: Floats
    edges: np.ndarray


def _as_they_are(irradiance: Floats, temperature: Floats, hours: Floats) -> Floats:
    """Return each row as a node. A dark node is added, so that a module without a model always gives NaN."""
    nodes = np.zeros((WEIGHT + 1 + CHECKS, len(hours) // LANES * LANES + LANES))
    nodes[1], nodes[: WEIGHT + 1, : len(hours)] = STC_TEMP, (irradiance, temperature, hours)
    return nodes


def _axis(values: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Return Chebyshev nodes over the values, the values scaled to ±1, and the terms by node."""
    middle, half = (values.max() + values.min()) / 2, np.ptp(values) / 2
    terms = (
        chebvander(chebpts1(count), count - 1).T * np.where(np.arange(count), 2 / count, 1 / count)[:, None]
    )
    return middle + half * chebpts1(count), (values - middle) / (half or 1.0), terms.astype(float)


def _panel(irradiance: Floats, temperature: Floats, hours: Floats, count: int) -> Floats:
    (irradiance_nodes, scaled_irradiance, irradiance_terms), (temp_nodes, scaled_temp, temp_terms) = (
        _axis(np.log(irradiance), LANES),
        _axis(temperature, count),
    )
    rows, moments = np.zeros((3, len(hours) + -len(hours) % LANES)), np.empty((count + _BEYOND, MOST_DEGREES))
    rows[:, : len(hours)] = scaled_irradiance, scaled_temp, hours * irradiance
    chebyshev_moments(rows, moments)
    # einsum, because the rounding of a BLAS product depends on the number of threads.
    weights = np.einsum("tg,ta,gb->ab", moments[:count, :LANES], temp_terms, irradiance_terms)
    beyond = abs(moments[:2, LANES - _BEYOND :]).max(), abs(moments[count - 2 :, :2]).max()
    reach = np.multiply(_MARGINS, beyond)
    checks = [
        *(reach[0] * np.outer(temp_terms[0], irradiance_terms[k]) for k in (-1, -2)),
        *(reach[1] * np.outer(temp_terms[-1], irradiance_terms[k]) for k in (0, 1)),
    ]
    irradiance_nodes, temp_nodes = np.meshgrid(np.exp(irradiance_nodes), temp_nodes)
    return np.array(
        [
            irradiance_nodes,
            temp_nodes,
            weights / irradiance_nodes,
            *(check / irradiance_nodes for check in checks),
        ]
    ).reshape(-1, irradiance_nodes.size)


def row_by_row(irradiance: Floats, temperature: Floats, hours: Floats) -> Rule:
    """Return the exact rule."""
    nodes = _as_they_are(irradiance, temperature, hours)
    return Rule(nodes, np.array([0, nodes.shape[1]]))


def reduced(irradiance: Floats, temperature: Floats, hours: Floats, width: float, count: int) -> Rule | None:
    """Return a rule for rows of daylight, or None if it would save too little."""
    if len(hours) < 2 * count * LANES:
        return None
    depth = np.log(irradiance.max() / irradiance) / width
    number = depth.astype(np.intp)
    crowded = np.bincount(number) > count * LANES
    insolation, parts = np.bincount(number, hours * irradiance), []
    for k in np.flatnonzero(crowded):
        rows, spared = (
            np.flatnonzero(number == k),
            int(np.log(insolation.sum() / insolation[k]) / np.log(_FALL)),
        )
        parts.append(_panel(irradiance[rows], temperature[rows], hours[rows], max(count - spared, 3)))
    if (few := ~crowded[number]).any():
        parts.append(_as_they_are(irradiance[few], temperature[few], hours[few]))
    edges = np.cumsum([0, *(part.shape[1] for part in parts)])
    return Rule(np.ascontiguousarray(np.hstack(parts)), edges) if 2 * edges[-1] < len(hours) else None
