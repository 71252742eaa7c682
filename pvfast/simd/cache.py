"""Compiled kernels on disk: checked before they are run, and never a reason to fail.

Each signature of a kernel has one file, for each kind of processor so that unlike machines can fill
one folder. It starts with a hash of its content and of all that it was compiled from. So one check
finds both a stale file and a damaged one, whose machine code would crash the process.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba

_PACKAGE = Path(__file__).parents[1]
_COMPILED_FOLDERS = ("simd", "kernels")
_SEAL_SIZE = hashlib.sha256().digest_size


@functools.cache
def _source_digest() -> bytes:
    """Hash all that a kernel may call: numba's own stamp covers only the function's file."""
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__}".encode())
    for path in sorted(path for name in _COMPILED_FOLDERS for path in (_PACKAGE / name).rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


@functools.cache
def _stamp(file: str) -> bytes:
    with contextlib.suppress(OSError):  # A function that was typed in has no file, and is not cached.
        return _source_digest() + hashlib.sha256(Path(file).read_bytes()).digest()
    return b""


@functools.cache
def warn_uncached() -> None:
    """Warn, once, that this version of numba has a cache that pvfast cannot use."""
    warnings.warn(
        f"pvfast cannot use the cache of numba {numba.__version__}, so each process compiles its own "
        "kernels; install an earlier numba or a later pvfast",
        stacklevel=1,
    )


@contextlib.contextmanager
def _optional() -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError):  # There is no such file, or no folder is writable.
        pass
    except (AttributeError, ImportError, TypeError):
        warn_uncached()


class Cache:
    """Stands in for a dispatcher's cache. numba still chooses the folders, and packs the code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._stamp = function, _stamp(function.__code__.co_filename)
        self._flushed = False

    @functools.cached_property
    def _numbas(self) -> Any:
        """The cache of numba itself, in the first folder that can be written."""
        from numba.core.caching import FunctionCache

        return FunctionCache(self._function)

    @property
    def cache_path(self) -> str | None:
        """The folder for new files, if there is one."""
        with _optional():
            return self._numbas._cache_path
        return None

    def _folders(self) -> Iterator[str]:
        """Yield the folders to read from. The first may be read-only, as in a container's image."""
        from numba.core import caching

        name = "UserProvidedCacheLocator" if numba.config.CACHE_DIR else "InTreeCacheLocator"  # type: ignore[attr-defined]
        locator = getattr(caching, name, None) or getattr(caching, f"_{name}")
        yield (first := locator(self._function, self._function.__code__.co_filename).get_cache_path())
        if self.cache_path not in (None, first):
            yield self._numbas._cache_path

    def _name(self, signature: Any, codegen: Any) -> str:
        code = self._function.__code__
        identity = (self._function.__qualname__, code.co_firstlineno, sys.version_info[:2], signature)
        key = hashlib.sha256(repr((identity, codegen.magic_tuple())).encode()).hexdigest()[:16]
        return (
            f"{Path(code.co_filename).stem}.{self._function.__qualname__.rpartition('.')[2][:60]}.{key}.nbc"
        )

    def _seal(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._stamp + payload).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled code, or None.

        numba would first load its whole compiler, which code without its runtime does not need.
        """
        with _optional():
            from numba.core.compiler import CompileResult

            for folder in () if self._flushed else self._folders():
                with contextlib.suppress(OSError):
                    content = Path(folder, self._name(signature, context.codegen())).read_bytes()
                    if content[:_SEAL_SIZE] == self._seal(payload := content[_SEAL_SIZE:]):
                        return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def flush(self) -> None:
        """Ignore what is stored, as a dispatcher's ``recompile`` asks. New code then replaces it."""
        self._flushed = True

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the compiled code. Another process sees all of the file or none of it."""
        with _optional():
            from numba.core.serialize import dumps

            if not self._numbas._impl.check_cachable(compiled):
                return
            path = Path(self._numbas._cache_path, self._name(signature, compiled.codegen))
            payload = dumps(self._numbas._impl.reduce(compiled))
            temporary = path.with_suffix(f".{os.urandom(4).hex()}.tmp")
            try:
                temporary.write_bytes(self._seal(payload) + payload)
                temporary.replace(path)
            finally:
                temporary.unlink(missing_ok=True)
