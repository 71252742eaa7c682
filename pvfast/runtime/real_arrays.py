"""Convert any container of numbers to an array that kernels can read."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from pvfast.runtime import batch
from pvfast.runtime.arguments import is_instance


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


def align_series(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
    """Put Series with the same labels in one order, and return them with their index."""
    series = {k: v for k, v in arguments.items() if is_instance(v, "pandas", "Series")}
    labelled = {k: v for k, v in series.items() if not is_instance(v.index, "pandas", "RangeIndex")}
    if not series:
        return dict(arguments), None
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
    return aligned, model.index
