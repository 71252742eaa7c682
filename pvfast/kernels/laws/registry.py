"""Every law in this folder, by the name of its file, and the kernels that evaluate them."""

import functools
import importlib
from pathlib import Path

from pvfast.kernels.laws.law import Law
from pvfast.simd.aliases import Floats, Reals
from pvfast.simd.blocks import Elementwise, elementwise
from pvfast.simd.compiler import inlined

_NAMES = sorted(
    {path.stem for path in Path(__file__).parent.glob("[a-z]*.py")} - {"law", "module", "registry"}
)

LAWS: dict[str, Law] = {name: importlib.import_module(f"{__package__}.{name}").LAW for name in _NAMES}
FITTED_LAWS = tuple(name for name, law in LAWS.items() if law.unknowns)


@functools.cache
def calcparams(law: str) -> Elementwise:
    """Return the kernel that maps irradiance, temperature and a law's parameters to the five parameters."""
    make = LAWS[law].formula

    def formula(table: Floats, values: Reals) -> Reals:
        return make(*values)

    return elementwise(inlined(formula), 2 + len(LAWS[law].parameters), 5, f"calcparams_{law}")
