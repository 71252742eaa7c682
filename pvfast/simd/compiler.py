"""The one compile policy: the same flags for every function.

``@kernel`` marks an entry point that Python calls. ``@inlined`` and ``@outlined`` mark functions
that only compiled code calls. Only this file, `shortcuts`, `lowering` and `cache` reach into numba's
compiler.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import codegen, compiler, config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typed_passes import NativeLowering
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from pvfast.simd import cache, notice, shortcuts
from pvfast.simd.lowering import Lowering

Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" allows fused multiply-adds and nothing else: NaN and infinity keep their meaning.
# Without numba's runtime a kernel cannot allocate, and never pays for reference counts.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "boundscheck": False}

_UNUSED_PASSES = {
    "WithLifting", "InlineClosureLikes", "RewriteDynamicRaises", "MakeFunctionToJitFunction",
    "InlineInlinables", "InlineOverloads", "FindLiterallyCalls", "LiteralUnroll",
    "LiteralPropagationSubPipelinePass", "NopythonRewrites", "NoPythonSupportedFeatureValidation",
    "IRLegalization",
}  # fmt: skip


class _Library(codegen.JITCodeLibrary):
    """A kernel's code, optimised once. numba adds two earlier rounds to remove reference counts."""

    def _optimize_final_module(self) -> None:
        # Kernels are vectorised by hand, so LLVM's vectorisers would only take time.
        made = self._codegen._module_pass_manager(opt=2, loop_vectorize=False, slp_vectorize=False)
        passes, *builder = made if isinstance(made, tuple) else (made,)  # numba 0.61 has no builder.
        passes.run(self._final_module, *builder)


class _Pipeline(compiler.CompilerBase):
    """numba's compiler, without the passes for features that no kernel uses."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.library = state.library or _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        manager.passes = [
            (Lowering if step is NativeLowering else step, description)
            for step, description in manager.passes
            if step.__name__ not in _UNUSED_PASSES
        ]
        manager.finalize()
        return [manager]


class _Kernel(CPUDispatcher):
    """An entry point, which is compiled whatever ``NUMBA_DISABLE_JIT`` says: Python cannot run it."""

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, notice.compiling(), shortcuts.taken():
            disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
            try:
                return super().compile(sig)
            finally:
                config.DISABLE_JIT = disabled


def kernel(function: Callable[..., Any]) -> Any:
    """Make an entry point: compiled on first use, cached on disk, run without the GIL."""
    options = {**_OPTIONS, "nopython": True, "nogil": True, "no_cfunc_wrapper": True}
    dispatcher = _Kernel(function, locals={}, targetoptions=options, pipeline_class=_Pipeline)
    if not hasattr(dispatcher, "_cache"):
        cache.warn_uncached()
    dispatcher._cache = cache.Cache(function)
    return dispatcher


class _Fragment(_Library):
    """Code that is only ever linked into a caller, which optimises it and makes the machine code.

    numba would do both for each function at each depth of calls, which takes several times as long.
    What it `needs` is likewise linked only once, into the kernel.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.needs: dict[Any, None] = {}  # In order, as the linker takes only what is already called.

    def add_linking_library(self, library: Any) -> None:
        self.needs[library] = None

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


_variants: dict[tuple[Any, Any], Callable[..., Any]] = {}


def _register(function: Function, inline: bool) -> Function:
    @functools.cache
    def specialise(arguments: tuple[Any, ...]) -> Any:
        chosen = next(filter(None, (_variants.get((function, kind)) for kind in arguments)), function)
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, {**_OPTIONS, "nopython": True, "forceinline": inline})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        context = cpu_target.target_context
        library = _Fragment(context.codegen(), function.__qualname__)
        return compiler.compile_extra(
            cpu_target.typing_context, context, chosen, arguments, None, flags, {}, library, _Pipeline
        )

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: Any, kws: Any) -> Any:
            return specialise(tuple(map(types.unliteral, args))).signature

    infer_global(function, types.Function(Template))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        result = specialise(tuple(sig.args))
        context.add_linking_libs([result.library, *result.library.needs])
        return context.call_internal(builder, result.fndesc, sig, args)

    return function


def inlined(function: Function) -> Function:
    """Compile a function into each of its callers. It takes positional arguments only."""
    return _register(function, inline=True)


def outlined(function: Function) -> Function:
    """Compile a function that is too large to repeat in each of its callers."""
    return _register(function, inline=False)


def variant(function: Callable[..., Any], kind: Any) -> Callable[[Function], Function]:
    """Compile the decorated function in place of `function` wherever an argument is of this type."""

    def register(replacement: Function) -> Function:
        _variants[function, kind] = replacement
        return replacement

    return register
