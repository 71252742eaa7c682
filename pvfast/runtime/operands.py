"""From the arguments that users pass to arrays that kernels read, and back to their kind."""

import operator
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from pvfast.runtime import batch
from pvfast.simd.blocks import Elementwise

Function = TypeVar("Function", bound=Callable[..., Any])

SCALARS = frozenset({float, int, np.float64, np.float32, np.int64, np.int32})
_PLAIN = SCALARS | {np.ndarray}


def is_instance(value: Any, module: str, name: str) -> bool:
    """Test for a class of a library without importing it: if it is not loaded, this is not one."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def choose(value: Any, choices: Iterable[Any], name: str) -> Any:
    """Return `value`, in lower case if it is text, provided that it is one of `choices`."""
    key = value.lower() if isinstance(value, str) else value
    options = list(choices)
    if not isinstance(key, str | int | np.integer) or key not in options:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(str, options))}")
    return key


def whole_number(value: Any, name: str, least: int) -> int:
    """Return `value` as an int, provided that it is one and is large enough."""
    if isinstance(value, int | np.integer) and value >= least:
        return operator.index(value)
    raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")


def real_array(value: Any, name: str) -> Any:
    """Return an array that kernels can read, without a copy where possible. Missing is NaN."""
    if type(value) is not np.ndarray:
        if value is None:
            raise ValueError(f"{name} must be a number or an array of numbers, not None")
        if is_instance(value, "numpy.ma", "MaskedArray"):
            value = value.astype(np.float64).filled(np.nan)
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} is not a regular array of numbers: {error}") from None
    if value.dtype.kind == "O":
        missing = getattr(sys.modules.get("pandas"), "NA", None)
        try:
            numbers = [np.nan if x is None or x is missing else float(x) for x in value.flat]
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must hold real numbers: {error}") from None
        return np.reshape(numbers, value.shape)
    if value.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers, not {value.dtype}")
    return batch.as_operand(value)


def _align(arguments: Mapping[str, Any]) -> tuple[list[Any], Any]:
    """Put Series with the same labels in one order, and return them with their index."""
    series = {k: v for k, v in arguments.items() if is_instance(v, "pandas", "Series")}
    labelled = {k: v for k, v in series.items() if not is_instance(v.index, "pandas", "RangeIndex")}
    if not series:
        return list(arguments.values()), None
    first, model = max((labelled or series).items(), key=lambda item: len(item[1]))
    aligned = dict(arguments)
    for name, value in labelled.items():
        if len(value) == len(model) and not value.index.equals(model.index):
            unique = value.index.is_unique and model.index.is_unique
            if not (unique and value.index.isin(model.index).all()):
                raise ValueError(
                    f"{first} and {name} are Series with different labels; align them, or pass "
                    "arrays to pair them by position"
                )
            aligned[name] = value.reindex(model.index)
    return list(aligned.values()), model.index


def apply(
    compute: Callable[[Sequence[Any]], Any], arguments: Mapping[str, Any], outputs: int, points: int = 0
) -> tuple[Any, Any]:
    """Call ``compute(arrays)``, and return its outputs and the pandas index of the arguments.

    If an argument is an xarray or a Dask array, so is each output. `points` is the length of a last
    axis that `compute` adds.
    """
    values, index = list(arguments.values()), None
    if not _PLAIN.issuperset(map(type, values)):
        if any(
            is_instance(v, "xarray", "DataArray") or is_instance(v, "dask.array", "Array") for v in values
        ):
            from pvfast.runtime import chunked

            return chunked.map_arrays(compute, arguments, outputs, points), None
        values, index = _align(arguments)
    arrays = [
        float(value) if type(value) in SCALARS else real_array(value, name)
        for name, value in zip(arguments, values, strict=True)
    ]
    shape = batch.broadcast_shape(arrays, list(arguments))
    return compute(arrays), index if index is not None and shape == (len(index),) else None


class Call:
    """A kernel named by its factory and arguments, which can be sent to another process."""

    def __init__(self, outputs: int, factory: Callable[..., Elementwise], *key: Any) -> None:
        self.outputs, self.factory, self.key = outputs, factory, key

    def __call__(self, arrays: Sequence[Any]) -> batch.Floats:
        """Run the kernel."""
        return batch.evaluate(self.factory(*self.key), arrays, self.outputs)


def documented(**sections: str) -> Callable[[Function], Function]:
    """Fill the ``{name}`` lines of a docstring, so that shared parameters are described once."""

    def fill(function: Function) -> Function:
        lines = []
        for line in (function.__doc__ or "").splitlines():
            text = sections.get(line.strip().strip("{}")) if line.strip().startswith("{") else None
            indent = line[: len(line) - len(line.lstrip())]
            lines += [indent + part for part in text.strip().splitlines()] if text else [line]
        function.__doc__ = "\n".join(lines)
        return function

    return fill
