"""Work that numba's compiler repeats, or that no kernel needs, left out while a kernel is compiled.

None of this changes a kernel's code. Everything is put back afterwards, and numba's compiler lock is held
meanwhile, so a user's own numba functions never see it.
"""

import contextlib
import gc
import importlib
from collections.abc import Callable, Iterator
from typing import Any

from numba import types
from numba.core import cpu, errors, postproc, transforms
from numba.core.runtime import rtsys

# The parts of numba that implement what kernels use. The others would import SciPy, among much else.
_IMPLEMENTATIONS = (
    "cpython.builtins", "cpython.iterators", "cpython.numbers", "cpython.rangeobj", "cpython.slicing",
    "cpython.tupleobj", "np.arrayobj",
)  # fmt: skip

_signatures: dict[Any, Any] = {}


def _remembered_call_type(original: Callable[..., Any]) -> Callable[..., Any]:
    """Type a function once for each kind of arguments. numba tries all its templates at every use."""

    def get_call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
        if kws:
            return original(function, context, args, kws)
        if (key := (function, *args)) not in _signatures:
            _signatures[key] = original(function, context, args, kws)
        return _signatures[key]

    return get_call_type


def _without_lifetimes(original: Callable[..., Any]) -> Callable[..., Any]:
    """Skip the analysis of where each variable dies, which serves only to count references."""

    def run(processor: Any, *args: Any, **options: Any) -> None:
        code = processor.func_ir
        if code.func_id.modname.startswith("pvfast."):
            code.blocks = transforms.canonicalize_cfg(code.blocks)
        else:
            original(processor, *args, **options)

    return run


class _NoColours:
    """A colour scheme for numba, which raises and catches thousands of errors and would colour each one."""

    def __getattr__(self, name: str) -> Callable[[str], str]:
        return str


def _load_implementations(context: Any) -> None:
    rtsys.initialize(context)
    for name in _IMPLEMENTATIONS:
        importlib.import_module(f"numba.{name}")
    context.install_registry(importlib.import_module("numba.cpython.mathimpl").registry)


@contextlib.contextmanager
def _replaced(owner: Any, name: str, replace: Callable[[Any], Any]) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, replace(original))
    try:
        yield
    finally:
        setattr(owner, name, original)


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause Python's collector, which would scan all of numba's new objects again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # This moves them to the oldest generation, which is seldom scanned.
            gc.freeze()
            gc.unfreeze()
        if enabled:
            gc.enable()


@contextlib.contextmanager
def taken() -> Iterator[None]:
    """Take all the shortcuts. The caller must hold numba's compiler lock."""
    with (
        _without_garbage_collection(),
        _replaced(types.Function, "get_call_type", _remembered_call_type),
        _replaced(postproc.PostProcessor, "run", _without_lifetimes),
        _replaced(cpu.CPUContext, "load_additional_registries", lambda _: _load_implementations),
        _replaced(errors, "termcolor", lambda _: _NoColours),
    ):
        yield
