"""Convert users' arguments to arrays that kernels can read, and the results back to the arguments' type."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pvfast.runtime import batch
from pvfast.runtime.arguments import is_instance
from pvfast.runtime.real_arrays import align_series, real_array
from pvfast.simd.aliases import Floats
from pvfast.simd.blocks import Elementwise

SCALARS = frozenset({float, int, np.float64, np.float32, np.int64, np.int32})
_PLAIN = SCALARS | {np.ndarray}


def apply(
    compute: Callable[[Sequence[Any]], Any], arguments: Mapping[str, Any], outputs: int, points: int = 0
) -> tuple[Any, Any]:
    """Call ``compute(arrays)``, and return its outputs and the pandas index of the arguments.

    If an argument is an xarray or a Dask array, so is each output. `points` is the length of a last
    axis that `compute` adds.
    """
    index = None
    if not _PLAIN.issuperset(map(type, arguments.values())):
        arguments, index = align_series(arguments)
        if any(
            is_instance(v, "xarray", "DataArray") or is_instance(v, "dask.array", "Array")
            for v in arguments.values()
        ):
            from pvfast.runtime import chunked

            return chunked.map_arrays(compute, arguments, outputs, points), None
    arrays = [
        float(value) if type(value) in SCALARS else real_array(value, name)
        for name, value in arguments.items()
    ]
    shape = batch.broadcast_shape(arrays, list(arguments))
    return compute(arrays), index if index is not None and shape == (len(index),) else None


@functools.lru_cache(32, typed=True)
def _index_of(*names: Any) -> Any:
    import pandas as pd

    return pd.Index(names)


def column_titles(names: Iterable[Any]) -> Any:
    """Return a new index of a result's column titles. They recur in every call, and are slow to make."""
    return _index_of(*names).view()


class Call:
    """A kernel named by its factory and arguments, which can be sent to another process."""

    def __init__(self, outputs: int, factory: Callable[..., Elementwise], *key: Any) -> None:
        self.outputs, self.factory, self.key = outputs, factory, key

    def __call__(self, arrays: Sequence[Any]) -> Floats:
        """Run the kernel."""
        return batch.evaluate(self.factory(*self.key), arrays, self.outputs)


def evaluated(
    factory: Callable[..., Elementwise], key: str, arguments: Mapping[str, Any], outputs: int
) -> tuple[Any, ...]:
    """Run the kernel ``factory(key)``. Return its first `outputs`, each a Series if an argument is one."""
    if SCALARS.issuperset(map(type, arguments.values())):
        return tuple(batch.evaluate_one(factory(key), list(arguments.values()))[:outputs])
    out, index = apply(Call(outputs, factory, key), arguments, outputs)
    if index is None:
        return tuple(out)
    import pandas as pd

    return tuple(pd.Series(values, index=index, copy=False) for values in out)
