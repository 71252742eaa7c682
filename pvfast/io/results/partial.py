"""The folder ``NAME.partial``, which holds a result until it is whole.

Its ``run.json`` has a fingerprint of the inputs and options. A chunk counts as done once its own marker is
there. The run that is writing holds a lock on ``.lock``, which the system releases however that run ends.
"""

import contextlib
import glob
import hashlib
import json
import os
import shutil
import uuid
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvfast.io.results import parquet
from pvfast.io.writing import format_of, naming, publish, replacing
from pvfast.runtime.version import VERSION

FORMAT_VERSION = 2
_FIRST_VERSION = "0.1.0"  # Of pvfast. Its runs have no version in run.json.
_LOCK = ".lock"


def fingerprint(*inputs: Any, version: str = VERSION) -> str:
    """Hash tables, the contents of files, lists of either, and anything else by its JSON."""
    digest = hashlib.sha256(version.encode())
    for item in inputs:
        if isinstance(item, pd.DataFrame):
            digest.update(
                repr(list(item.columns)).encode() + pd.util.hash_pandas_object(item).to_numpy().tobytes()
            )
        elif isinstance(item, np.ndarray):
            digest.update(repr(item.shape).encode() + item.tobytes())
        elif isinstance(item, Path):
            with contextlib.suppress(OSError), open(item, "rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
        else:
            digest.update(json.dumps(item, default=lambda array: array.tolist()).encode())
    return digest.hexdigest()


def earlier_fingerprint(*inputs: Any) -> str:
    """Return the fingerprint that the earlier releases gave to these inputs."""
    return fingerprint(*inputs, version=_FIRST_VERSION)


def folder_of(path: Path) -> Path:
    """Return where the unfinished run of an output is kept."""
    return path.with_name(path.name + ".partial")


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock of an output's folder, if there is one; refuse if another run does."""
    if not (folder := folder_of(path)).is_dir():
        yield
        return
    import filelock

    lock = filelock.FileLock(folder / _LOCK, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(f"another run is writing {path}; wait for it, or name another output") from None
    try:
        yield
    finally:
        lock.release()


def _remove(path: Path) -> None:
    shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()


class PartialResult:
    """A result in progress. An earlier release's run may be resumed under the `earlier` fingerprints."""

    def __init__(self, path: Path, identity: str, earlier: Collection[str] = ()) -> None:
        self.path, self.identity, self.earlier, self.folder = path, identity, earlier, folder_of(path)
        self._lock = contextlib.ExitStack()

    def _file(self, name: int | str, suffix: str = "") -> Path:
        return self.folder / f"{self.identity[:12]}-{name}{suffix}"

    def _markers(self, suffix: str) -> dict[int, Any]:
        found = self.folder.glob(f"{self.identity[:12]}-*{suffix}")
        return {int(marker.stem.split("-")[1]): json.loads(marker.read_text()) for marker in found}

    def _mark(self, name: int | str, suffix: str, content: Any) -> None:
        with replacing(self._file(name, suffix)) as temporary:
            temporary.write_text(json.dumps(content))

    def _write_run(self, **run: Any) -> None:
        with replacing(self.folder / "run.json") as temporary:
            temporary.write_text(json.dumps({"format": FORMAT_VERSION, "version": VERSION, **run}))

    def _stored_run(self) -> Any:
        try:
            return json.loads((self.folder / "run.json").read_text())
        except (FileNotFoundError, NotADirectoryError, ValueError):
            if self.folder.exists() and (
                self.folder.is_file() or any(not p.name.startswith(".") for p in self.folder.iterdir())
            ):
                raise ValueError(
                    f"{self.folder} is in the way, and is not an unfinished run; move it"
                ) from None
            return None

    def _clear_leftovers(self) -> None:
        """Remove the temporary files of a run that was killed."""
        target, code = self.path.resolve(), "[0-9a-f]" * 8
        for leftover in (
            *self.folder.glob(f".*.{code}.tmp"),
            *target.parent.glob(f".{glob.escape(target.name[:100])}.{code}.tmp"),
            *self.folder.parent.glob(f".{glob.escape(self.folder.name)}.{code}"),
        ):
            with contextlib.suppress(OSError):
                _remove(leftover)

    def open(self, resume: bool) -> dict[int, Any]:
        """Start or resume the run, and return the summaries of the chunks that are done."""
        self._stored_run()
        self.folder.mkdir(exist_ok=True)
        self._lock.enter_context(locked(self.path))
        stored = self._stored_run() or {}
        if resume and stored.get("fingerprint") in ([self.identity] if "version" in stored else self.earlier):
            self.identity = stored["fingerprint"]
            self._clear_leftovers()
            return self._done()
        outdated = bool(stored) and "version" not in stored and not self.earlier
        if resume and "fingerprint" in stored and not outdated:
            raise ValueError(
                f"cannot resume: the inputs, the options or pvfast's version changed since {self.folder} "
                "was written. Run without --resume to start again."
            )
        if stored or resume:
            cause = (
                "an earlier pvfast, whose results differ, made the"
                if resume and outdated
                else "discarding an"
                if stored
                else "there is no"
            )
            warnings.warn(f"{cause} unfinished run; starting from the beginning", stacklevel=2)
        self._clear_leftovers()
        self._write_run()  # The folder is ours, though not yet ready.
        for old in self.folder.iterdir():
            if old.name not in (_LOCK, "run.json"):
                _remove(old)
        self._prepare()
        self._write_run(fingerprint=self.identity)
        return {}

    def add(self, chunk: int, content: Any, summary: Any) -> None:
        """Store an encoded chunk, and then mark it as done."""
        with naming(self.path):
            self._store(chunk, content, summary)

    def finish(self, chunks: int) -> None:
        """Put the whole result in its place, and remove the folder."""
        if absent := len(set(range(chunks)) - set(self._done())):
            raise ValueError(
                f"{absent:,} chunks have vanished from {self.folder}; add --resume to make them again"
            )
        with naming(self.path):
            self._publish()
        self._write_run()
        self.close()
        # Windows cannot remove a file that another program has open, such as one of a store that was
        # replaced.
        # The result is in place by now, so that is no error.
        leftover = self.folder
        with contextlib.suppress(OSError):
            leftover = leftover.rename(leftover.with_name(f".{leftover.name}.{uuid.uuid4().hex[:8]}"))
        shutil.rmtree(leftover, ignore_errors=True)
        if leftover.exists():
            warnings.warn(
                f"another program has a file of the old {self.path.name} open, so {leftover.name} remains; "
                "the next run removes it",
                stacklevel=2,
            )

    def close(self) -> None:
        """Let another run take over."""
        self._lock.close()

    def _prepare(self) -> None:
        raise NotImplementedError

    def _done(self) -> dict[int, Any]:
        raise NotImplementedError

    def _store(self, chunk: int, content: Any, summary: Any) -> None:
        raise NotImplementedError

    def _publish(self) -> None:
        raise NotImplementedError


class PartialTable(PartialResult):
    """Text or Parquet, whose chunks are laid end to end in one file. A marker says where its chunk ends."""

    def _prepare(self) -> None:
        self._file("data").touch()
        self.ends: list[int] = []
        self.early: dict[int, tuple[Any, Any]] = {}  # Chunks that wait for those before them.

    def _done(self) -> dict[int, Any]:
        self._prepare()
        markers, size, summaries = self._markers(".done"), self._file("data").stat().st_size, {}
        while (marker := markers.get(len(self.ends))) and marker["end"] <= size:
            summaries[len(self.ends)] = marker["summary"]
            self.ends.append(marker["end"])
        for chunk, summary in sorted(self._markers(".json").items()):  # Format 1 has a file for each.
            if chunk not in summaries and self._file(chunk, ".part").exists():
                self._store(chunk, self._file(chunk, ".part").read_bytes(), summary)
                summaries[chunk] = summary
        return summaries

    def _store(self, chunk: int, content: Any, summary: Any) -> None:
        self.early[chunk] = content, summary
        while len(self.ends) in self.early:
            content, summary = self.early.pop(len(self.ends))
            with open(self._file("data"), "rb+") as stream:
                start = stream.seek(self.ends[-1] if self.ends else 0)
                if start > os.fstat(stream.fileno()).st_size:
                    raise ValueError(
                        f"chunks have vanished from {self.folder}; add --resume to make them again"
                    )
                end = start + stream.write(content)
                stream.truncate()
                os.fsync(stream.fileno())
            self._mark(len(self.ends), ".done", {"end": end, "summary": summary})
            self.ends.append(end)

    def _publish(self) -> None:
        if format_of(self.path) != "parquet" or parquet.join_in_place(self._file("data"), self.ends):
            publish(self._file("data"), self.path)
            return
        with replacing(self.path) as temporary:
            parquet.rewrite(self._file("data"), self.ends, temporary)
