"""The files that commands draw to."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pvfast.cli import terminal


def check_picture(path: Path | None) -> None:
    """Refuse, before any work is done, a picture that could not be written."""
    from pvfast.runtime import extras
    from pvfast.runtime.arguments import choose

    if path is not None:
        choose(path.suffix[1:], ("png", "svg", "pdf", "jpg"), "picture format")
        extras.require("matplotlib.figure", "plotting")
        if not path.parent.is_dir():
            raise ValueError(f"the folder {path.parent} does not exist")


@contextlib.contextmanager
def figure_for(path: Path, inches: tuple[float, float]) -> Iterator[Any]:
    """Yield a figure, and then save it."""
    from pvfast.io.writing import replacing
    from pvfast.runtime import extras

    check_picture(path)
    figure = extras.require("matplotlib.figure", "plotting").Figure(figsize=inches, layout="constrained")
    yield figure
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=120)
    terminal.say(f"Written to {path}")
