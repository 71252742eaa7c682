"""Refuse an output that would overwrite one of the command's inputs."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pvfast.io import folders

_INPUTS = (
    "source",
    "sources",
    "weather",
    "irradiance",
    "shading",
    "datasheets",
    "modules",
    "curves",
    "matrix",
    "placement",
)
_LIBRARIES = ("examples", "cec")


def _is_measurement(path: Path) -> bool:
    """Tell whether a file in a folder of inputs is one of them, and not an earlier result."""
    from pvfast.io.tabular.reader import first_titles

    if path.suffix.lower() in folders.NO_TABLES:
        return path.suffix.lower() == ".pan"
    titles = set(first_titles(path))
    return path.stat().st_size > 0 and not (
        {"status", "message"} <= titles or {"module", "p_mp", "fill_factor"} <= titles or "energy" in titles
    )


def _refits_in_place(command: str, name: str, path: Path, values: dict[str, Any]) -> bool:
    """Tell whether this is a whole module table in text, which a fit writes back with all its columns."""
    is_text = Path(path.name.removesuffix(".gz")).suffix.lower() in (".csv", ".tsv")
    return (command, name) == ("fit", "source") and is_text and not values["module"]


@contextlib.contextmanager
def guarding(command: str, values: dict[str, Any]) -> Iterator[None]:
    """Refuse an output that is one of a command's inputs, and keep its outputs out of folders' listings."""
    outputs = [path for path in (values["output"], values.get("plot")) if path]
    if len({os.path.normcase(path.resolve()) for path in outputs}) < len(outputs):
        raise ValueError(f"{outputs[0]} is named for both the table and the picture; name two files")
    for name in _INPUTS:
        given = values.get(name) if isinstance(values.get(name), list) else [values.get(name)]
        paths = [
            Path(x)
            for x in given or ()
            if isinstance(x, str | Path) and x not in _LIBRARIES and os.path.exists(x)
        ]
        for path, output in (
            (path, output) for path in paths for output in outputs if output.is_file() or output.is_dir()
        ):
            inside = (
                path.is_dir()
                and output.is_file()
                and output.resolve().parent.samefile(path)
                and _is_measurement(output)
            )
            if inside or (output.samefile(path) and not _refits_in_place(command, name, path, values)):
                raise ValueError(
                    f"{output} is an input of this command, and would be lost; name another output"
                )
    folders.outputs = {path.absolute().parent.resolve() / path.name for path in outputs}
    try:
        yield
    finally:
        folders.outputs = set()
