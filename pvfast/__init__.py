"""Photovoltaic I-V curves, solved and fitted by the million.

The names in ``__all__`` and in ``pvfast.jit`` are public. Each is imported on first use, so that a
program pays only for the libraries that it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "prediction.solving": "i_from_v v_from_i singlediode max_power_point iv_curve operating_point",
    "prediction.special": "lambertw wright_omega",
    "prediction.calcparams": "calcparams_desoto calcparams_cec calcparams_pvsyst calcparams_villalva",
    "prediction.sweeps": "sweep",
    "prediction.yields": "simulate energy",
    "prediction.arrays": "solve_array",
    "fitting.datasheets": "fit_datasheets",
    "fitting.curves": "fit_curves",
    "fitting.families": "fit_families ideality_profile",
    "fitting.matrices": "fit_matrices",
    "io.modules": "read_modules write_modules",
    "io.curves": "read_curves",
    "io.conditions": "read_matrices read_weather",
    "integrations.plots": "plot_curves plot_fit plot_ideality plot_efficiency plot_array",
    "integrations.modelchain": "dc_model",
    "runtime.batch": "get_num_threads set_num_threads",
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names.split()}

__all__ = [
    "calcparams_cec",
    "calcparams_desoto",
    "calcparams_pvsyst",
    "calcparams_villalva",
    "dc_model",
    "energy",
    "fit_curves",
    "fit_datasheets",
    "fit_families",
    "fit_matrices",
    "get_num_threads",
    "i_from_v",
    "ideality_profile",
    "iv_curve",
    "lambertw",
    "max_power_point",
    "operating_point",
    "plot_array",
    "plot_curves",
    "plot_efficiency",
    "plot_fit",
    "plot_ideality",
    "read_curves",
    "read_matrices",
    "read_modules",
    "read_weather",
    "set_num_threads",
    "simulate",
    "singlediode",
    "solve_array",
    "sweep",
    "v_from_i",
    "wright_omega",
    "write_modules",
]

if TYPE_CHECKING:
    from pvfast import jit as jit
    from pvfast.fitting.curves import fit_curves
    from pvfast.fitting.datasheets import fit_datasheets
    from pvfast.fitting.families import fit_families, ideality_profile
    from pvfast.fitting.matrices import fit_matrices
    from pvfast.integrations.modelchain import dc_model
    from pvfast.integrations.plots import plot_array, plot_curves, plot_efficiency, plot_fit, plot_ideality
    from pvfast.io.conditions import read_matrices, read_weather
    from pvfast.io.curves import read_curves
    from pvfast.io.modules import read_modules, write_modules
    from pvfast.prediction.arrays import solve_array
    from pvfast.prediction.calcparams import (
        calcparams_cec,
        calcparams_desoto,
        calcparams_pvsyst,
        calcparams_villalva,
    )
    from pvfast.prediction.solving import (
        i_from_v,
        iv_curve,
        max_power_point,
        operating_point,
        singlediode,
        v_from_i,
    )
    from pvfast.prediction.special import lambertw, wright_omega
    from pvfast.prediction.sweeps import sweep
    from pvfast.prediction.yields import energy, simulate
    from pvfast.runtime.batch import get_num_threads, set_num_threads
else:

    def __getattr__(name: str) -> Any:
        if name == "jit":
            return importlib.import_module("pvfast.jit")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'pvfast' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"pvfast.{_MODULE_OF[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "jit", "__version__"]
