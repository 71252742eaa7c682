"""Names for the types that compiled functions take. numba ignores them; they are for the reader."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]

Reals: TypeAlias = tuple[Any, ...]
"""A tuple of floats, or of vectors of floats."""

Compiled: TypeAlias = Callable[..., Any]
"""A compiled function, which another one takes as an argument or which Python calls."""

Context: TypeAlias = tuple[Any, ...]
"""The fixed arguments that a root finder passes on to the function whose root it seeks."""


class Memory(Protocol):
    """A pointer or a one-dimensional array. Its bounds are not checked."""

    def __getitem__(self, index: Any, /) -> Any: ...

    def __setitem__(self, index: Any, value: Any, /) -> None: ...
