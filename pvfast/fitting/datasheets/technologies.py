"""Cell technologies: how SAM, the CEC and PVsyst spell them, and what is typical of each."""

import functools
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.simd.aliases import Floats
from pvfast.tables.columns import categories, numbers


class Technology(NamedTuple):
    """Typical values for one cell, or one stack of junctions. Each field may be an array by module."""

    ideality: Any  # From the table in Obukhov, Plotnikov and Klimova.
    alpha: Any  # of Isc, %/K
    beta: Any  # of Voc, %/K
    gamma: Any  # of Pmp, %/K
    v_oc: Any  # V
    junctions: Any
    dark_ratio: Any  # R_sh_0/R_sh_ref
    named: Any  # Whether the technology was recognised, and is in that table.
    crystalline: Any
    sam: Any  # Its name in SAM and pvlib.
    pan: Any  # And in PVsyst.

    @property
    def silicon(self) -> Any:
        """Whether it is known to be crystalline silicon."""
        return self.crystalline & self.named & (self.v_oc < 1)


# A pattern is sought in the name with only its letters and digits left. The first match holds.
_TECHNOLOGIES = {
    r"triple|^3asi|asih?3": (5.0, 0.09, -0.40, -0.21, 2.1, 3, 6.0, True, False, "a-Si", "mtAsiH3"),
    r"tandem|^2asi|asih?2|micromorph|[uµμ]csi|asih?nc":
        (3.3, 0.08, -0.35, -0.26, 1.5, 2, 6.0, True, False, "a-Si/nc", "mtuCSi_aSiH"),
    r"cdte|cadmium": (1.5, 0.04, -0.28, -0.27, 0.85, 1, 4.5, True, False, "CdTe", "mtCdTe"),
    r"cigs|cis|copper": (1.5, 0.01, -0.30, -0.38, 0.62, 1, 3.0, True, False, "CIGS", "mtCIS"),
    r"gaas|asga|gallium": (1.3, 0.06, -0.19, -0.15, 1.0, 1, 4.0, True, True, "GaAs", "mtAsGa"),
    r"multi|poly|^mcsi|^msi|^pcsi|ribbon|efg":
        (1.3, 0.056, -0.34, -0.45, 0.64, 1, 4.0, True, True, "Multi-c-Si", "mtSiPoly"),
    r"mono|single|^[cx]si|hit|hjt|hetero|topcon|perc|ibc|asicsi":
        (1.2, 0.05, -0.33, -0.43, 0.66, 1, 4.0, True, True, "Mono-c-Si", "mtSiMono"),
    r"asi|amorph": (1.8, 0.08, -0.33, -0.22, 0.86, 1, 6.0, True, False, "a-Si", "mtAsiH"),
    r"thin": (1.5, 0.03, -0.33, -0.32, 0.66, 1, 4.0, False, False, "Thin Film", "mtSiMono"),
    r"": (1.3, 0.05, -0.33, -0.43, 0.66, 1, 4.0, False, True, "Mono-c-Si", "mtSiMono"),
}  # fmt: skip
_BAND_GAPS = {"CdTe": 1.5, "CIGS": 1.03, "a-Si": 1.7, "a-Si/nc": 1.7, "GaAs": 1.43}


def recognise(name: Any) -> Technology:
    """Return the typical values for a technology's name; those of silicon if it is unknown."""
    return _of_letters(re.sub(r"[\W_]", "", str(name or "").lower()))


@functools.lru_cache(256)
def _of_letters(letters: str) -> Technology:
    return next(
        Technology(*values) for pattern, values in _TECHNOLOGIES.items() if re.search(pattern, letters)
    )


def band_gap(name: Any) -> float:
    """Return the EgRef that PVsyst uses for a technology, in eV.

    For a stack it is the sum over the junctions.
    """
    usual = recognise(name)
    return float(usual.junctions * _BAND_GAPS.get(usual.sam, 1.12))


def typical(modules: pd.DataFrame) -> Technology:
    """Return the typical values for each row of a table."""
    codes, names = categories(modules, "technology")
    *values, sam, pan = zip(*map(recognise, names), strict=True)
    fields = [*map(np.array, values), np.array(sam, object), np.array(pan, object)]
    return Technology(*(field.take(codes) for field in fields))


def coefficients(modules: pd.DataFrame) -> tuple[Floats, np.ndarray]:
    """Return rows of α, β and γ in %/K, and whether each is the datasheet's; if not, it is typical."""
    usual = typical(modules)
    with np.errstate(all="ignore"):
        given = np.array(
            [
                100 * numbers(modules, "alpha_sc") / numbers(modules, "i_sc"),
                100 * numbers(modules, "beta_voc") / numbers(modules, "v_oc"),
                numbers(modules, "gamma_pmp"),
            ]
        )
    stated = np.isfinite(given)
    return np.where(stated, given, [usual.alpha, usual.beta, usual.gamma]), stated


def pvsyst_band_gap(modules: pd.DataFrame) -> Floats:
    """Return the EgRef that PVsyst takes for each row's technology, in eV."""
    codes, names = categories(modules, "technology")
    return np.array([band_gap(name) for name in names])[codes]
