"""How far each kernel is from what the machine allows, on one thread; and the papers' comparison."""

import functools

import numpy as np
import pytest

import pvfast
from benchmarks import report, workloads
from pvfast.kernels import module_rows
from pvfast.kernels.laws import registry
from pvfast.kernels.numerics import lambert
from pvfast.kernels.solvers import operating_points
from pvfast.runtime import batch
from pvfast.simd.blocks import elementwise
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import exp, log, rough_log
from pvfast.tables.models import kernel_table
from tests import oracle

N = workloads.POINTS
REPEATS = 32


@inlined
def _divide(x):
    return 1.5 / x


@pytest.fixture(autouse=True)
def _one_thread():
    with batch.single_threaded():
        yield


@functools.cache
def cost(operation):
    """Seconds for one operation on one element, among others that do not wait on it."""

    def formula(table, values):
        result = 0.0 * values[0]
        for k in range(REPEATS):
            result += operation(values[0] + k)
        return (result,)

    kernel, x = (elementwise(inlined(formula), 1, 1, f"cost_{operation.__name__}"), np.linspace(1, 2, 20_000))
    return report.least_time(lambda: batch.evaluate(kernel, [x]), 30)[1] / len(x) / REPEATS


def moving_data(operands, outputs):
    """Seconds to read the operands and write as many outputs, and do nothing else."""

    def formula(table, values):
        result = 0.0 * values[0]
        for value in values:
            result += value
        return (result, result, result, result, result, result, result)[:outputs]

    kernel = elementwise(inlined(formula), len(operands), outputs, f"move_{len(operands)}_{outputs}")
    return report.least_time(lambda: batch.evaluate(kernel, operands), 20)[1]


def solver(task, method, term=None):
    five, v, i = workloads.operating_points()
    terms = pvfast.prediction.solving.TERM_DEFAULTS | workloads.further_terms(term, five) if term else {}
    own = {"current": [v, 0.0], "voltage": [i, 0.0]}.get(task, [])
    return (
        operating_points.solver(
            task, method, tuple(name for name in operating_points.SWITCHES if np.any(terms.get(name)))
        ),
        [*five, *terms.values(), *own],
        batch.NO_TABLE,
    )


def law():
    parameters = [np.resize(workloads.library()[name].to_numpy(), N) for name in workloads.CEC_LAW]
    return (
        registry.calcparams("cec"),
        [np.linspace(20, 1200, N), np.linspace(-20, 80, N), *parameters, 1.121, -0.0002677, 1000.0, 25.0],
        batch.NO_TABLE,
    )


def sweep():
    table = kernel_table(workloads.library().head(N // 32))
    return (
        module_rows.performance(False),
        [np.arange(len(table), dtype=float)[:, None], np.linspace(20, 1200, 32), np.linspace(-20, 80, 32)],
        table,
    )


P = functools.partial
# The outputs; then exps, logs, rough logs and divisions, once and for each iteration.
KERNELS = {
    "W": (
        lambda: (lambert.special_function("upper"), [np.geomspace(1e-5, 1e5, N)], batch.NO_TABLE),
        1,
        (1, 0, 1, 2),
        None,
    ),
    "I(V), Lambert W": (P(solver, "current", "lambertw"), 1, (1, 0, 1, 5), None),
    "V(I), Lambert W": (P(solver, "voltage", "lambertw"), 1, (1, 0, 2, 5), None),
    "I(V), Newton": (P(solver, "current", "newton"), 1, (0, 0, 1, 4), (1, 0, 0, 1)),
    "I(V), fixed point": (P(solver, "current", "fixed_point"), 1, (0, 0, 1, 4), (1, 0, 0, 1)),
    "I(V), two diodes": (P(solver, "current", "newton", "second diode"), 1, (0, 0, 2, 6), (2, 0, 0, 1)),
    "I(V), recombination": (P(solver, "current", "newton", "recombination"), 1, (0, 0, 1, 6), (1, 0, 0, 2)),
    "I(V), breakdown": (P(solver, "current", "newton", "breakdown"), 1, (0, 0, 1, 4), (2, 1, 0, 2)),
    "maximum power": (P(solver, "maximum", "newton"), 3, (1, 0, 1, 7), None),
    "seven key points": (P(solver, "key_points", "lambertw"), 7, (5, 0, 6, 17), None),
    "a law": (law, 5, (1, 0, 0, 4), None),
    "sweep": (sweep, 7, (4, 0, 4, 16), None),
}


@pytest.mark.parametrize("name", KERNELS)
def test_limit(name, timed):
    set_up, outputs, once, each = KERNELS[name]
    kernel, operands, table = set_up()
    seconds = timed(lambda: batch.evaluate(kernel, operands, outputs, table), 20)[1] / N
    counts = np.array(once) + (batch.evaluate(kernel, operands)[1].mean() * np.array(each) if each else 0)
    arithmetic = counts @ [cost(operation) for operation in (exp, log, rough_log, _divide)]
    memory = moving_data([x for x in operands if np.ndim(x)], outputs) / N
    report.rows["limits"].append(
        {
            "kernel": name,
            "ns": f"{1e9 * seconds:.1f}",
            "moving the data": f"{1e9 * memory:.1f}",
            "exp, log and division": f"{1e9 * arithmetic:.1f}",
            "over the larger": f"{seconds / max(memory, arithmetic):.1f}",
        }
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Lambert W", {"method": "lambertw"}),
        ("Newton", {"method": "newton"}),
        ("fixed point, adaptive ε", {"method": "fixed_point"}),
        ("fixed point, ε = 0.2", {"relaxation": 0.2}),
        ("plain iteration, ε = 1", {"relaxation": 1.0}),
    ],
)
def test_the_papers_comparison(name, options, timed):
    five, v, _ = workloads.operating_points(20_000)
    (current, iterations, converged), seconds = timed(
        lambda: pvfast.i_from_v(v, *five, full_output=True, **options), 5
    )
    at_voc = pvfast.i_from_v(0.999 * pvfast.v_from_i(0, *five), *five, full_output=True, **options).converged
    error = max(
        abs(current[k] - oracle.i_from_v(v[k], *(float(x[k]) for x in five)))
        for k in np.flatnonzero(converged)[:300]
    )
    report.rows["solvers"].append(
        {
            "method": name,
            "iterations, mean": f"{iterations[converged].mean():.1f}",
            "most": iterations[converged].max(),
            "time": report.duration(seconds / len(v)),
            "largest error": f"{error:.0e} A",
            "not converged": f"{1 - converged.mean():.2%}",
            "at 0.999·Voc": f"{1 - at_voc.mean():.2%}",
        }
    )
