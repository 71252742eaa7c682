"""A small call for every kernel, to fill the compile cache ahead of use."""

import contextlib
import functools
import itertools
import multiprocessing
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import pvfast
from pvfast.fitting.datasheets.fit import LAW_OF
from pvfast.kernels import energy_sums, module_rows
from pvfast.kernels.datasheets import pvsyst_fit
from pvfast.kernels.laws import registry
from pvfast.kernels.numerics import lambert, least_squares
from pvfast.kernels.solvers import explicit, operating_points
from pvfast.runtime import batch, machine
from pvfast.simd.blocks import Elementwise
from pvfast.tables.scans import scans_of

_MODEL = {"law": "desoto", "a_ref": 1.4, "I_L_ref": 8.2, "I_o_ref": 4e-10, "R_s": 0.33, "R_sh_ref": 160.0}
_MEMORY = 2**29  # Bytes that a process may need.


def _elementwise() -> Iterator[Elementwise]:
    models = [(), operating_points.SWITCHES, *((switch,) for switch in operating_points.SWITCHES)]
    cases = itertools.product(operating_points.TASKS, operating_points.METHODS, models)
    yield from dict.fromkeys(
        operating_points.solver(*case) for case in cases if case[1] != "lambertw" or not case[2]
    )
    yield from map(lambert.special_function, ("upper", "lower", "omega"))
    yield from (
        factory(law) for factory in (registry.calcparams, module_rows.preparation) for law in registry.LAWS
    )
    yield from (
        factory(thin_film)
        for factory in (module_rows.performance, module_rows.power, module_rows.curves, module_rows.allowed)
        for thin_film in (False, True)
    )
    yield from (module_rows.PARAMETERS, operating_points.FIVE_POINTS, pvsyst_fit.THREE_POINTS)
    yield from map(explicit.kernel_for, ("point", "voc"))


def _on_one_row(kernel: Elementwise) -> None:
    batch.evaluate(kernel, [0.0] * kernel.inputs, table=np.zeros((1, module_rows.ROW_SIZE)))


def _through_tables(call: str, thin_film: bool = False, **options: Any) -> None:
    module = pvfast.read_modules("examples").head(1).assign(**_MODEL)
    if thin_film:
        module = module.assign(d2mutau=0.5, NsVbi=50.0)
    grid = pvfast.sweep(module, [400, 700, 1000], [25, 50], points=12).to_dataframe().reset_index()
    table = grid.assign(cells_in_series=54, curve=grid.index // 12)
    if options.get("dark"):
        table["i"] -= table["i_sc"]
    hours = pd.date_range("2024-06-01", periods=2, freq="h")
    arguments = {
        "fit_datasheets": (module,),
        "energy": (module, pd.DataFrame({"irradiance": 500.0, "temp_cell": 25.0}, hours)),
        "solve_array": (module, np.linspace(500, 900, options.pop("strings", 1))[:, None, None], 25),
    }
    getattr(pvfast, call)(*arguments.get(call, (table,)), **options)


def _seldom_reached() -> None:
    least_squares.take_step(np.zeros(least_squares.STATE_SIZE), *np.zeros((3, 1)), np.empty(0))
    energy_sums.chebyshev_moments(np.empty((3, 0)), np.empty((0, 0)))
    scans_of(np.zeros(1), np.array([[0, 1]]))


def steps() -> list[Callable[[], None]]:
    """Return the calls, the slowest first."""
    calls: list[tuple[str, dict[str, Any]]] = [("fit_matrices", {})]
    calls += [
        (call, {"thin_film": flag, "limits": {}})
        for call in ("solve_array", "energy")
        for flag in (False, True)
    ]
    calls.append(("solve_array", {"strings": 16}))
    recipes: tuple[dict[str, Any], ...] = ({}, {"objective": "orthogonal"}, {"dark": True})
    calls += [("fit_curves", {"diodes": diodes, **recipe}) for recipe in recipes for diodes in (1, 2)]
    calls += [("fit_datasheets", {"method": method}) for method in LAW_OF]
    return [
        *(functools.partial(_through_tables, call, **options) for call, options in calls),
        *(functools.partial(_on_one_row, kernel) for kernel in _elementwise()),
        functools.partial(_through_tables, "fit_curves", method="slopes"),
        functools.partial(_through_tables, "fit_families"),
        _seldom_reached,
    ]


def _take(number: int) -> None:
    steps()[number]()


def compile_all(advance: Callable[[], None]) -> None:
    """Run every step, and report progress. The compiler uses one core, so each core gets a process."""
    count = len(steps())
    workers = min(batch.get_num_threads(), machine.available_memory() // _MEMORY, count)
    with contextlib.ExitStack() as stack:
        run = (
            stack.enter_context(multiprocessing.get_context("spawn").Pool(workers)).imap_unordered
            if workers > 1
            else map
        )
        for _ in run(_take, range(count)):
            advance()
