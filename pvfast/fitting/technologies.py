"""Cell technologies: how SAM, the CEC and PVsyst spell them, and what is typical of each."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.runtime.batch import Floats
from pvfast.tables.columns import categories, numbers


class Technology(NamedTuple):
    """Typical values, for one cell or stack of junctions. The fields may be arrays by module."""

    ideality: Any  # The papers' table.
    alpha: Any  # of Isc, %/K
    beta: Any  # of Voc, %/K
    gamma: Any  # of Pmp, %/K
    v_oc: Any  # V
    junctions: Any
    named: Any  # Whether the papers' table names it.


# A pattern is sought in the name with only its letters and digits left. The first match holds.
_TECHNOLOGIES = {
    r"triple|^3asi|asih?3": Technology(5.0, 0.09, -0.40, -0.21, 2.1, 3, True),
    r"tandem|^2asi|asih?2|micromorph|[uµμ]csi|asih?nc": Technology(3.3, 0.08, -0.35, -0.26, 1.5, 2, True),
    r"cdte|cadmium": Technology(1.5, 0.04, -0.28, -0.27, 0.85, 1, True),
    r"cigs|cis|copper": Technology(1.5, 0.01, -0.30, -0.38, 0.62, 1, True),
    r"gaas|asga|gallium": Technology(1.3, 0.06, -0.19, -0.15, 1.0, 1, True),
    r"multi|poly|^mcsi|^msi|^pcsi|ribbon|efg": Technology(1.3, 0.056, -0.34, -0.45, 0.64, 1, True),
    r"mono|single|^[cx]si|hit|hjt|hetero|topcon|perc|ibc|asicsi": Technology(
        1.2, 0.05, -0.33, -0.43, 0.66, 1, True
    ),
    r"asi|amorph": Technology(1.8, 0.08, -0.33, -0.22, 0.86, 1, True),
    r"thin": Technology(1.5, 0.03, -0.33, -0.32, 0.66, 1, False),
    r"": Technology(1.3, 0.05, -0.33, -0.43, 0.66, 1, False),
}


def recognise(name: Any) -> Technology:
    """Return the typical values for a technology's name; those of silicon if it is unknown."""
    letters = re.sub(r"[\W_]", "", str(name or "").lower())
    return next(values for pattern, values in _TECHNOLOGIES.items() if re.search(pattern, letters))


def typical(modules: pd.DataFrame) -> Technology:
    """Return the typical values for each row of a table."""
    codes, names = categories(modules, "technology")
    return Technology(*(np.array(field)[codes] for field in zip(*map(recognise, names), strict=True)))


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
