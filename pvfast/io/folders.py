"""Many files as one source, in which an unreadable file is reported and the rest are read."""

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from pvfast.io.finder.files import ReadError


def list_files(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """Return a folder's files with these endings, by name. Hidden files and lock files are passed over."""
    visible = sorted(
        path for path in folder.iterdir() if not path.name.startswith((".", "~$")) and not path.is_dir()
    )
    found = [path for path in visible if path.suffix.lower() in suffixes]
    if not found:
        raise ReadError(
            f"{folder} holds no file that ends in {', '.join(suffix for suffix in suffixes if suffix)}"
        )
    if others := len(visible) - len(found):
        example = next(path.name for path in visible if path.suffix.lower() not in suffixes)
        warnings.warn(f"{others:,} files of other kinds are passed over, such as {example}", stacklevel=4)
    return found


def read_each(paths: Iterable[Path], read: Callable[[Path, list[str]], Any]) -> Iterator[tuple[Any, str]]:
    """Yield each file's result and "", or None and why it has none. Warn once of each kind of note."""
    seen: dict[str, list[str]] = {}
    for path in paths:
        notes: list[str] = []
        try:
            yield read(path, notes), ""
        except (ReadError, OSError) as error:
            reason = error.strerror if isinstance(error, OSError) else None
            notes = [f"not read: {reason or error}"]
            yield None, f"{path.name}: {reason or error}"
        for note in dict.fromkeys(notes):
            seen.setdefault(note, []).append(path.name)
    for note, names in seen.items():
        warnings.warn(f"{names[0]}{f' and {len(names) - 1:,} more' * (len(names) > 1)}: {note}", stacklevel=4)
