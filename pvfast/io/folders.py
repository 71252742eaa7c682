"""Many files as one source, in which an unreadable file is reported and the rest are read."""

import os
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from pvfast.io.tabular.files import ReadError

_OTHER_KINDS = "png jpg jpeg gif bmp tif tiff svg pdf doc docx ppt pptx zip md py ipynb ini db exe lnk pan"
NO_TABLES = frozenset(f".{ending}" for ending in _OTHER_KINDS.split())

outputs: set[Path] = set()
"""The resolved paths that a command is to write."""


def list_files(folder: Path, suffixes: Collection[str] | None, required: bool = True) -> list[Path]:
    """Return a folder's files with these endings, or with any that a table may have, by name.

    Hidden files, lock files and the command's own `outputs` are passed over.
    """
    own = {path.name for path in outputs if path.parent == folder.resolve()}
    with os.scandir(folder) as entries:
        visible = sorted(
            e.name for e in entries if not (e.name.startswith((".", "~$")) or e.is_dir() or e.name in own)
        )
    endings = {name: os.path.splitext(name)[1].lower() for name in visible}
    found = [
        name
        for name, ending in endings.items()
        if (ending in suffixes if suffixes else ending not in NO_TABLES)
    ]
    if required and not found:
        raise ReadError(f"{folder} holds no {f'file that ends in {min(suffixes)}' if suffixes else 'tables'}")
    if others := sorted(set(visible) - set(found)):
        warnings.warn(
            f"{len(others):,} files of other kinds are passed over, such as {others[0]}", stacklevel=4
        )
    return [folder / name for name in found]


def read_each(paths: Iterable[Path], read: Callable[[Path, list[str]], Any]) -> Iterator[tuple[Any, str]]:
    """Yield (result, "") for each file, or (None, reason) if it cannot be read.

    Warn once of each kind of note.
    """
    seen: dict[str, tuple[str, list[str]]] = {}
    for path in paths:
        notes: list[str] = []
        try:
            yield read(path, notes), ""
        except (ReadError, OSError) as error:
            reason = error.strerror if isinstance(error, OSError) else None
            notes = [f"not read: {reason or error}"]
            yield None, f"{path.name}: {reason or error}"
        for note in dict.fromkeys(notes):
            seen.setdefault(re.sub(r"-?[\d.]+", "", note), (note, []))[1].append(path.name)
    for note, names in seen.values():
        warnings.warn(f"{names[0]}{f' and {len(names) - 1:,} more' * (len(names) > 1)}: {note}", stacklevel=4)
