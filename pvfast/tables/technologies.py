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
    band_gap: Any  # Of each junction, in eV, as PVsyst assumes it.
    dark_ratio: Any  # R_sh_0/R_sh_ref
    named: Any  # Whether the technology was recognised, and is in that table.
    crystalline: Any
    true_shunt: Any  # Whether shunts explain the loss at low irradiance.
    sam: str = ""  # Its name in SAM and pvlib.
    pan: str = ""  # Its name in PVsyst; blank if there is none.

    @property
    def silicon(self) -> Any:
        """Whether it is known to be crystalline silicon."""
        return self.crystalline & self.named & (self.v_oc < 1)


_SILICON = Technology(
    ideality=1.2, alpha=0.05, beta=-0.33, gamma=-0.43, v_oc=0.66, junctions=1, band_gap=1.12, dark_ratio=4.0,
    named=True, crystalline=True, true_shunt=False, sam="Mono-c-Si", pan="mtSiMono",
)  # fmt: skip
_THIN_FILM = _SILICON._replace(ideality=1.5, alpha=0.03, gamma=-0.32, crystalline=False)
_AMORPHOUS = _THIN_FILM._replace(
    ideality=1.8, alpha=0.08, gamma=-0.22, v_oc=0.86, band_gap=1.7, dark_ratio=6.0, sam="a-Si", pan="mtAsiH"
)
# Each pattern is sought in the name with only its letters and digits left. The first match holds.
_TECHNOLOGIES = {
    r"triple|^3asi|asih?3": _AMORPHOUS._replace(
        ideality=5.0, alpha=0.09, beta=-0.40, gamma=-0.21, v_oc=2.1, junctions=3, pan="mtAsiH3"
    ),
    r"tandem|^2asi|asih?2|micromorph|[uµμ]csi|asih?nc": _AMORPHOUS._replace(
        ideality=3.3, beta=-0.35, gamma=-0.26, v_oc=1.5, junctions=2, sam="a-Si/nc", pan="mtuCSi_aSiH"
    ),
    r"cdte|cadmium": _THIN_FILM._replace(
        alpha=0.04, beta=-0.28, gamma=-0.27, v_oc=0.85, band_gap=1.5, dark_ratio=4.5, true_shunt=True,
        sam="CdTe", pan="mtCdTe",
    ),
    r"cigs|cis|copper": _THIN_FILM._replace(
        alpha=0.01, beta=-0.30, gamma=-0.38, v_oc=0.62, band_gap=1.03, dark_ratio=3.0, true_shunt=True,
        sam="CIGS", pan="mtCIS",
    ),
    r"gaas|asga|gallium": _SILICON._replace(
        ideality=1.3, alpha=0.06, beta=-0.19, gamma=-0.15, v_oc=1.0, band_gap=1.43, sam="GaAs", pan="mtAsGa"
    ),
    r"multi|poly|^mcsi|^msi|^pcsi|ribbon|efg": _SILICON._replace(
        ideality=1.3, alpha=0.056, beta=-0.34, gamma=-0.45, v_oc=0.64, sam="Multi-c-Si", pan="mtSiPoly"
    ),
    r"hit|hjt|hetero|asicsi": _SILICON._replace(pan="mtHIT"),
    r"mono|single|^[cx]si|topcon|perc|ibc": _SILICON,
    r"asi|amorph": _AMORPHOUS,
    r"thin": _THIN_FILM._replace(named=False, sam="Thin Film", pan=""),
    r"": _SILICON._replace(ideality=1.3, named=False, pan=""),
}  # fmt: skip


def recognise(name: Any) -> Technology:
    """Return the typical values for a technology's name; those of silicon if it is unknown."""
    return _of_letters(re.sub(r"[\W_]", "", str(name or "").lower()))


@functools.lru_cache(256)
def _of_letters(letters: str) -> Technology:
    return next(values for pattern, values in _TECHNOLOGIES.items() if re.search(pattern, letters))


def band_gap(name: Any) -> float:
    """Return the EgRef that PVsyst uses for a technology, in eV.

    For a stack it is the sum over the junctions.
    """
    usual = recognise(name)
    return float(usual.junctions * usual.band_gap)


def typical(modules: pd.DataFrame) -> Technology:
    """Return the typical values for each row of a table, without the names that other programs use."""
    codes, names = categories(modules, "technology")
    *fields, _, _ = zip(*map(recognise, names), strict=True)
    return Technology(*(np.array(field)[codes] for field in fields))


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
