"""Let a function of a pandas table take a Dask DataFrame too."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from pvfast.runtime.arguments import is_instance

Function = TypeVar("Function", bound=Callable[..., Any])


def by_partition(key: str | None = None, per_row: tuple[str, ...] = ()) -> Callable[[Function], Function]:
    """Apply the decorated function to each partition, if its first argument is a Dask DataFrame.

    Rows that share the column `key` are first brought into one partition. The arguments named in `per_row`
    may otherwise hold a value for each row, which cannot be matched to partitions.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        first = next(iter(signature.parameters))

        @functools.wraps(function)
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            if not is_instance(args[0] if args else kwargs.get(first), "dask.dataframe", "DataFrame"):
                return function(*args, **kwargs)
            from pvfast.runtime import chunked

            options = signature.bind(*args, **kwargs).arguments
            table = options.pop(first)
            for name in per_row:
                if np.ndim(options.get(name, 0)):
                    raise ValueError(f"with a Dask DataFrame, {name} must be one number or a column's name")
            return chunked.map_table(functools.partial(wrapper, **options), table, key)

        return cast(Function, wrapper)

    return decorate
