"""Checks on single arguments, and docstrings that describe shared ones once."""

import operator
import sys
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


def is_instance(value: Any, module: str, name: str) -> bool:
    """Test for a library's class without importing the library. If it is not loaded, the answer is no."""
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
