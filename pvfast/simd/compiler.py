"""The one compile policy: the same flags for every function, and a cache that can be trusted.

``@kernel`` marks an entry point that Python calls. ``@inlined`` and ``@outlined`` mark functions
that only compiled code calls. This is the only file that reaches into numba's compiler.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba import types
from numba.core import caching, codegen, compiler
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" allows fused multiply-adds and nothing else: NaN and infinity keep their meaning.
# Without numba's runtime a kernel cannot allocate, and never pays for reference counts.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "boundscheck": False}


@functools.cache
def _source_digest() -> str:
    """Hash all kernel sources: numba's own stamp covers a function's file but not its callees'."""
    digest = hashlib.sha256()
    for path in sorted(
        path for name in ("simd", "kernels") for path in (Path(__file__).parents[1] / name).rglob("*.py")
    ):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _Cache(caching.FunctionCache):
    """numba's disk cache, keyed on all kernel sources, and never a reason to fail."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # A file for each processor type, so that unlike machines can fill one shared folder.
        target = repr(cpu_target.target_context.codegen().magic_tuple())
        name = f"{self._impl.filename_base}.{hashlib.sha256(target.encode()).hexdigest()[:8]}"
        self._cache_file = caching.IndexDataCacheFile(self._cache_path, name, _source_digest())

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return sig

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything; compile it again.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    """Make an entry point: compiled on first use, cached on disk, run without the GIL."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # No folder is writable: run uncached.
        dispatcher._cache = _Cache(function)
    return dispatcher


class _Fragment(codegen.JITCodeLibrary):
    """Code that is only ever linked into a caller, which optimises it and makes the machine code.

    numba would do both for each function at each depth of calls, which takes several times as long.
    """

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _register(function: Function, inline: bool) -> Function:
    @functools.cache
    def specialise(arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, {**_OPTIONS, "nopython": True, "forceinline": inline})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        context = cpu_target.target_context
        library = _Fragment(context.codegen(), function.__qualname__)
        return compiler.compile_extra(
            cpu_target.typing_context, context, function, arguments, None, flags, {}, library
        )

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: Any, kws: Any) -> Any:
            return specialise(tuple(map(types.unliteral, args))).signature

    infer_global(function, types.Function(Template))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        result = specialise(tuple(sig.args))
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, sig, args)

    return function


def inlined(function: Function) -> Function:
    """Compile a function into each of its callers. It takes positional arguments only."""
    return _register(function, inline=True)


def outlined(function: Function) -> Function:
    """Compile a function that is too large to repeat in each of its callers."""
    return _register(function, inline=False)
