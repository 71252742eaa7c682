"""What a law's file provides: its formula, and how a fit searches for its parameters."""

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pvfast.kernels.constants import STC_KELVIN

LEAST_LOG = -650.0  # Of I0, which then stays a normal float.

# Every search has these places. The first two set the current and the voltage, and the last β.
PHOTOCURRENT, LOG_I_O, R_S, SHUNT_CONDUCTANCE, INVERSE_NNSVTH, ALPHA, GAP = range(7)


class Guess(NamedTuple):
    """Roughly what modules are at STC, as arrays."""

    photocurrent: Any  # A
    v_oc: Any  # V
    R_s: Any  # Ω
    shunt_conductance: Any  # S
    nNsVth: Any  # V
    alpha: Any  # A/K
    beta: Any  # V/K
    cells: Any

    @property
    def gap_voltage(self) -> Any:
        """The Voc that β leads to at 0 K, less the share of I0's T³ and of α, in V."""
        return (
            self.v_oc
            - self.beta * STC_KELVIN
            - self.nNsVth * (3 - self.alpha / self.photocurrent * STC_KELVIN)
        )


class Unknown(NamedTuple):
    """One value that a fit seeks. Where the data say little, it stays within `spread` of its start."""

    start: Any
    low: Any = -math.inf
    high: Any = math.inf
    spread: Any = math.inf
    needs_irradiance_range: bool = False  # Whether it shows only between irradiances.


def diode_unknowns(guess: Guess) -> list[Unknown]:
    """Return IL, ln I0, Rs, 1/Rsh, 1/a and α, in which a diode's errors are most nearly linear."""
    return [
        Unknown(guess.photocurrent, 0.0),
        Unknown(np.log(guess.photocurrent) - guess.v_oc / guess.nNsVth, LEAST_LOG),
        Unknown(guess.R_s, 0.0),
        Unknown(
            guess.shunt_conductance, 1e-9 * guess.photocurrent / guess.nNsVth
        ),  # An infinite shunt has no derivative.
        Unknown(1 / guess.nNsVth, 0.1 / guess.nNsVth, 10 / guess.nNsVth),
        Unknown(guess.alpha),
    ]


class Law(NamedTuple):
    """A law. One that is not fitted to measurements has only the first field."""

    formula: Callable[..., Any]  # From the conditions and the parameters, with defaults, to `evaluated`.
    unknowns: Callable[[Guess], list[Unknown]] | None = None
    from_unknowns: Any = None  # From (x, cells, exp) to the parameters. It runs on duals and on arrays.

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters, in order."""
        return self.formula.__code__.co_varnames[2 : self.formula.__code__.co_argcount]

    @property
    def defaults(self) -> dict[str, float]:
        """The parameters that may be left out."""
        arguments = inspect.signature(self.formula).parameters
        return {name: p.default for name, p in arguments.items() if p.default is not p.empty}
