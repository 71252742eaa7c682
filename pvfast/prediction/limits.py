"""An inverter's limits, as users give them."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pvfast.runtime.arguments import documented, is_instance
from pvfast.runtime.real_arrays import real_array

LimitValues = Mapping[str, Any] | None
NO_LIMITS = {"v_min": 0.0, "v_max": math.inf, "i_max": math.inf, "p_max": math.inf}

_NEARLY_ALL = 0.75  # No designer undersizes an inverter by this much.

LIMITS_DOC = """
limits : dict, optional
    Any of ``v_min`` and ``v_max`` [V], ``i_max`` [A] and ``p_max`` [W], as values that broadcast.
    The result is then the allowed point of most power, or of two such, the one at higher voltage.
    Where no point is allowed, it is Voc with no current."""
with_limits = documented(limits=LIMITS_DOC)


def checked(limits: LimitValues) -> dict[str, Any]:
    """Return all four limits, each of the kind that it was given in."""
    if is_instance(limits, "pandas", "Series") or is_instance(limits, "pandas", "DataFrame"):
        limits = dict(limits.items())  # type: ignore[union-attr]
    if not isinstance(limits, Mapping):
        raise ValueError(
            f"limits must map any of {', '.join(NO_LIMITS)} to values, not be a {type(limits).__name__}"
        )
    if unknown := [name for name in limits if name not in NO_LIMITS]:
        raise ValueError(f"there is no limit {unknown[0]!r}; choose from {', '.join(NO_LIMITS)}")
    given = {name: value for name, value in limits.items() if value is not None}
    # A lazy array is not computed for a check; what is wrong in it gives an open device or NaN.
    arrays = {
        name: real_array(value, name) for name, value in given.items() if not getattr(value, "chunks", None)
    }
    for name, values in arrays.items():
        if (
            (values < 0).any()
            or (values.ndim == 0 and not values >= 0)
            or (name == "v_min" and np.isinf(values).any())
        ):
            raise ValueError(
                f"the limit {name} must be a {'finite ' * (name == 'v_min')}number of at least 0"
            )
    low, high = arrays.get("v_min", np.zeros(())), arrays.get("v_max", np.full((), math.inf))
    if (low.shape == high.shape or not (low.ndim and high.ndim)) and (low > high).any():
        raise ValueError("the limit v_min is above v_max")
    return NO_LIMITS | given


def over_axes(limits: LimitValues, axes: Mapping[str, Any]) -> list[np.ndarray]:
    """Return the limits as arrays that broadcast against a result.

    `axes` maps its dimensions to their labels.

    A DataArray is aligned by its dimensions, and a Series by its index. Anything else broadcasts as in numpy,
    except that a list whose length fits only the first axis is used for that axis.
    """
    shape = tuple(map(len, axes.values()))
    arrays = [_along(name, value, axes, shape) for name, value in checked(limits).items()]
    checked(dict(zip(NO_LIMITS, np.broadcast_arrays(*arrays[:2]), strict=False)))
    return arrays


def _along(name: str, value: Any, axes: Mapping[str, Any], shape: Sequence[int]) -> np.ndarray:
    if is_instance(value, "pandas", "Series"):
        for axis, labels in enumerate(axes.values()):
            if hasattr(labels, "isin") and (
                labels.equals(value.index) or (value.index.is_unique and labels.isin(value.index).all())
            ):
                values = real_array(value if labels.equals(value.index) else value.reindex(labels), name)
                return values.astype(float).reshape([-1 if k == axis else 1 for k in range(len(shape))])
        raise ValueError(
            f"the limit {name} is a Series, so its index must hold every {' or '.join(axes) or 'case'}"
        )
    if is_instance(value, "xarray", "DataArray") and set(value.dims) <= set(axes):
        labelled = [
            dim
            for dim in value.dims
            if dim in value.indexes
            and hasattr(axes[dim], "isin")
            and not value.indexes[dim].equals(axes[dim])
        ]
        value = value.reindex({dim: np.asarray(axes[dim]) for dim in labelled}).variable.set_dims(list(axes))
    values = real_array(value, name).astype(float)
    if values.ndim == 1 and len(shape) > 1 and shape[-1] != len(values) == shape[0]:
        values = values.reshape(-1, *[1] * (len(shape) - 1))
    values = values.reshape((1,) * (len(shape) - values.ndim) + values.shape)
    if values.ndim > len(shape) or any(
        own not in (1, length) for own, length in zip(values.shape, shape, strict=True)
    ):
        raise ValueError(
            f"the limit {name} has shape {np.shape(value)}, which does not broadcast to {tuple(shape)}"
        )
    return values


def loss(allowed: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the fraction of the unconstrained power that is lost. It is 0 in the dark."""
    with np.errstate(all="ignore"):
        return np.where(free == 0, 0.0 * allowed, np.maximum(1 - allowed / free, 0.0))


def warn_if_all_is_lost(limit_loss: float) -> None:
    """Warn if the limits take so much that they probably belong to a different array."""
    if limit_loss > _NEARLY_ALL:
        warnings.warn(
            f"the limits take {limit_loss:.0%} of the energy; check that they suit the number of modules "
            "(--modules-in-series and --strings)",
            stacklevel=3,
        )
