"""A small call for every kernel, to fill the compile cache ahead of use."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import pvfast
from pvfast.fitting import datasheets, driver
from pvfast.kernels import module_rows
from pvfast.kernels.laws import module
from pvfast.kernels.measurements import curve_models, law_models
from pvfast.kernels.numerics import lambert
from pvfast.kernels.solvers import operating_points
from pvfast.runtime import batch
from pvfast.simd.blocks import Elementwise


def _elementwise() -> Iterator[Elementwise]:
    models = [(), operating_points.SWITCHES, *((switch,) for switch in operating_points.SWITCHES)]
    cases = itertools.product(operating_points.TASKS, operating_points.METHODS, models)
    yield from dict.fromkeys(
        operating_points.solver(*case) for case in cases if case[1] != "lambertw" or not case[2]
    )
    yield from map(lambert.special_function, ("upper", "lower", "omega"))
    yield from (factory(law) for factory in (module.calcparams, module.preparation) for law in module.LAWS)
    yield from (
        factory(thin_film)
        for factory in (module_rows.performance, module_rows.curves)
        for thin_film in (False, True)
    )
    yield module_rows.PARAMETERS


def _on_one_row(kernel: Elementwise) -> None:
    batch.evaluate(kernel, [0.0] * kernel.inputs, table=np.zeros((1, module_rows.ROW_SIZE)))


def _split_problem(model: Any) -> None:
    """Reach the kernels that only a large problem uses, with a start that fails at once."""
    data = driver.padded(*np.zeros((6, driver.LARGE)))
    x = np.zeros((1, 1, model.values))
    driver.minimise(model, data, np.array([[0, driver.LARGE]]), x, x, x)


def _through_tables(call: str, **options: Any) -> None:
    module = pvfast.fit_datasheets(pvfast.read_modules("examples").head(1))
    if options.pop("thin_film", False):
        module = module.assign(d2mutau=0.5, NsVbi=50.0)
    grid = pvfast.sweep(module, [400, 700, 1000], 25, points=12)
    table = (
        grid.to_dataframe().reset_index().assign(cells_in_series=54, curve=lambda rows: rows["irradiance"])
    )
    weather = pd.DataFrame(
        {"irradiance": 500.0, "temp_cell": 25.0}, pd.date_range("2024-06-01", periods=2, freq="h")
    )
    arguments = {
        "fit_datasheets": (module,),
        "energy": (module, weather),
        "solve_array": (module, [[[1000.0]]], 25),
    }
    getattr(pvfast, call)(*arguments.get(call, (table,)), **options)


def steps() -> list[Callable[[], None]]:
    """Return the calls."""
    calls: list[tuple[str, dict[str, Any]]] = [
        ("fit_datasheets", {"method": method}) for method in datasheets.LAW_OF
    ]
    calls += [("fit_curves", {"diodes": 2}), ("fit_curves", {"method": "slopes"})]
    calls += [
        (call, {"law": law}) for call in ("fit_families", "fit_matrices") for law in law_models.FITTED_LAWS
    ]
    calls += [(call, {"thin_film": flag}) for call in ("energy", "solve_array") for flag in (False, True)]
    models = [
        law_models.RESISTANCES,
        *curve_models.MODELS.values(),
        *itertools.starmap(law_models.law_model, itertools.product(law_models.FITTED_LAWS, (False, True))),
    ]
    return [
        *(functools.partial(_on_one_row, kernel) for kernel in _elementwise()),
        *(functools.partial(_through_tables, call, **options) for call, options in calls),
        *(functools.partial(_split_problem, model) for model in models),
    ]
