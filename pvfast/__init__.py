"""Photovoltaic I-V curves, solved and fitted by the million.

The names in ``__all__`` and in ``pvfast.jit`` are public. Each is imported on first use, so that a
program pays only for the libraries that it needs.
"""

import lazy_loader

from pvfast.runtime.version import VERSION

__version__ = VERSION
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name != "jit"]
