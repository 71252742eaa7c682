"""What a law's file provides: its formula, and how a fit searches for its parameters."""

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pvfast.kernels.constants import STC_KELVIN
from pvfast.simd.aliases import Floats

LEAST_LOG = -650.0  # The lower bound of ln I0, which keeps I0 a normal float.

# The unknowns that every law's fit starts with. GAP is whichever unknown sets β. In Villalva's law, the first
# two are Isc and Voc.
PHOTOCURRENT, LOG_I_O, R_S, SHUNT_CONDUCTANCE, INVERSE_NNSVTH, ALPHA, GAP, COMMON_UNKNOWNS = range(8)


class Guess(NamedTuple):
    """Rough values at STC, from which a fit starts. Each field has one value for each module."""

    photocurrent: Floats  # A
    v_oc: Floats  # V
    R_s: Floats  # Ω
    shunt_conductance: Floats  # S
    nNsVth: Floats  # V
    alpha: Floats  # A/K
    beta: Floats  # V/K
    cells: Floats

    @property
    def gap_voltage(self) -> Floats:
        """Ns times the band gap, in V: Voc extrapolated to 0 K, less the parts that α and I0's T³ explain."""
        return (
            self.v_oc
            - self.beta * STC_KELVIN
            - self.nNsVth * (3 - self.alpha / self.photocurrent * STC_KELVIN)
        )


class Unknown(NamedTuple):
    """One value that a fit seeks. `spread` is the standard deviation of its prior around `start`."""

    start: Floats | float
    low: Floats | float = -math.inf
    high: Floats | float = math.inf
    spread: Floats | float = math.inf
    needs_irradiance_range: bool = False  # Whether data at a single irradiance cannot determine it.


def diode_unknowns(guess: Guess) -> list[Unknown]:
    """Return IL, ln I0, Rs, 1/Rsh, 1/nNsVth and α. The residuals are most nearly linear in these."""
    return [
        Unknown(guess.photocurrent, 0.0),
        Unknown(np.log(guess.photocurrent) - guess.v_oc / guess.nNsVth, LEAST_LOG),
        Unknown(guess.R_s, 0.0),
        # The lower bound keeps Rsh finite, because an infinite one has no derivative.
        Unknown(guess.shunt_conductance, 1e-9 * guess.photocurrent / guess.nNsVth),
        Unknown(1 / guess.nNsVth, 0.1 / guess.nNsVth, 10 / guess.nNsVth),
        Unknown(guess.alpha),
    ]


class Law(NamedTuple):
    """The equations that give the five parameters at any irradiance and temperature.

    A law that is not fitted to measurements needs only the first field.
    """

    formula: Callable[..., Any]  # Takes G, T and the law's parameters, and ends in `evaluated`.
    unknowns: Callable[[Guess], list[Unknown]] | None = None
    from_unknowns: Any = None  # Maps (unknowns, cells, exp) to the parameters, on duals or on arrays.

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters, in order."""
        return self.formula.__code__.co_varnames[2 : self.formula.__code__.co_argcount]

    @property
    def defaults(self) -> dict[str, float]:
        """The parameters that may be left out."""
        arguments = inspect.signature(self.formula).parameters
        return {name: p.default for name, p in arguments.items() if p.default is not p.empty}
