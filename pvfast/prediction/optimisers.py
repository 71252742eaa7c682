"""Arrays in which each module has its own optimiser or microinverter."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pvfast.kernels.mismatch.records import Result
from pvfast.prediction.limits import NO_LIMITS, LimitValues, checked, loss
from pvfast.runtime.arguments import documented
from pvfast.simd.aliases import Floats

with_optimisers = documented(
    module_mppt="""
module_mppt : dict, optional
    Give each module an optimiser or a microinverter, so that it works at its own best allowed
    point. The keys are its ``efficiency`` as a fraction, and any of the limits at its input:
    ``v_min``, ``v_max``, ``i_max`` and ``p_max``. An empty dict is an ideal one. Then there is no
    array curve, ``v_mp`` is the mean over the strings of their modules' added voltages, and
    ``i_mp`` is ``p_mp`` over that. Of `limits`, only ``p_max`` can apply."""
)


class Optimiser(NamedTuple):
    """What each module feeds."""

    efficiency: float
    limits: dict[str, float]


def optimiser_of(module_mppt: Any, limits: LimitValues, wiring_losses: bool) -> Optimiser:
    """Check the user's values, and that the array's other options suit them."""
    keys = ("efficiency", *NO_LIMITS)
    if not isinstance(module_mppt, Mapping) or not set(module_mppt) <= set(keys):
        raise ValueError(f"module_mppt must map any of {', '.join(keys)} to numbers, not be {module_mppt!r}")
    given = {name: value for name, value in module_mppt.items() if value is not None}
    if any(map(np.ndim, given.values())):
        raise ValueError("each value of module_mppt must be one number")
    if not 0 < (efficiency := given.pop("efficiency", 1.0)) <= 1:
        raise ValueError(f"the efficiency in module_mppt must be a fraction up to 1, not {efficiency!r}")
    array = checked({} if limits is None else limits)
    if wiring_losses or any(np.any(array[name] != NO_LIMITS[name]) for name in ("v_min", "v_max", "i_max")):
        raise ValueError(
            "with module_mppt the strings' voltage and current are not modelled, so there can be no cable, "
            "blocking diode or limit other than p_max; put a module's own limits in module_mppt"
        )
    return Optimiser(float(efficiency), checked(given))


def each_module(
    solve: Callable[[int, list[Floats]], tuple[Floats, Floats]],
    kinds: np.ndarray,
    conditions: list[Floats],
    weights: Floats,
) -> tuple[Floats, dict[int, Floats]]:
    """Solve every module alone, under conditions shaped (cases, strings, modules, cells).

    `solve` maps a kind of module and its conditions to the rows of a `Result` and any cell voltages.
    Return each result's sum over the modules, with these `weights` by string, and each kind's cell voltages.
    """
    cases = len(conditions[0])
    sums, voltages = np.zeros((len(Result._fields), cases)), {}
    for kind in np.unique(kinds[kinds >= 0]).tolist():
        own = [values[:, kinds == kind][:, :, None, None] for values in conditions]
        results, voltages[kind] = solve(kind, own)
        sums += (
            results.reshape(len(sums), cases, (kinds == kind).sum()) @ weights[np.nonzero(kinds == kind)[0]]
        )
    return sums, voltages


@np.errstate(all="ignore")
def totals(
    sums: Result, strings: float, optimiser: Optimiser, p_max: Floats, has_area: bool
) -> dict[str, Floats]:
    """Return the array's results, from the sums over its modules."""
    power, voltage = np.minimum(optimiser.efficiency * sums.p_mp, p_max), sums.v_mp / strings
    results = {
        "i_mp": np.where(power == 0, 0.0, power / voltage),
        "v_mp": voltage,
        "p_mp": power,
        "mismatch_loss": loss(sums.free_power, sums.ideal_power),
        "limit_loss": loss(power, optimiser.efficiency * sums.free_power),
        "free_power": optimiser.efficiency * sums.free_power,
        "ideal_power": optimiser.efficiency * sums.ideal_power,
    }
    return results | (
        {"efficiency": np.where(power == 0, 0.0, power / sums.incident_power)} if has_area else {}
    )
