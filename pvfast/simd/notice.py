"""Tell the user when a call is slow because kernels are being compiled."""

import contextlib
import sys
import threading
from collections.abc import Iterator

_LONG = 1.0  # s

always = False
"""Whether to say it in a log too, and not only on a terminal."""
_said = False


def _say() -> None:
    global _said
    if not _said:
        _said = True
        print("Compiling kernels for first use; later runs will start at once.", file=sys.stderr, flush=True)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Print a notice, once in a process, if this block takes long."""
    timer = threading.Timer(_LONG / 2 if always else _LONG, _say)
    if not _said and (always or (sys.stderr and sys.stderr.isatty())):
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
