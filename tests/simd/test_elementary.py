import mpmath as mp
import numpy as np
import pytest

from pvfast.runtime import batch
from pvfast.simd.blocks import elementwise
from pvfast.simd.compiler import inlined
from pvfast.simd.elementary import ROUGH_LOG_ERROR, close_log, crude_log, exp, log, rough_log, scaled_exp


@inlined
def functions(table, values):
    x, scale = values
    return (exp(x), log(x), rough_log(x)) + scaled_exp(scale, x) + (crude_log(x), close_log(x))


KERNEL = elementwise(functions, 2, 7, "test_elementary")


def ulps(got, arguments, function):
    with mp.workdps(40):
        exact = [function(mp.mpf(float(x))) for x in arguments]
        return max(abs(g - e) / np.spacing(abs(float(e))) for g, e in zip(got.tolist(), exact, strict=True))


def test_exp_and_expm1(rng):
    x = np.concatenate(
        [rng.uniform(-745, 709, 1000), rng.normal(0, 1, 1000), 10 ** rng.uniform(-300, 0, 300)]
    )
    result = batch.evaluate(KERNEL, [x, 1.0])
    assert ulps(result[0], x, mp.exp) < 1.1
    assert ulps(result[4], x, mp.expm1) < 2.5


def test_product_is_finite_where_exp_is_not():
    x = np.array([710.0, 900.0, 1300.0])
    assert ulps(batch.evaluate(KERNEL, [x, 1e-280])[3], x, lambda x: mp.exp(x) * 1e-280) < 2.5


def test_logs(rng):
    x = np.concatenate([10 ** rng.uniform(-323, 308, 1000), rng.uniform(0.5, 2, 2000)])
    result = batch.evaluate(KERNEL, [x, 1.0])
    assert ulps(result[1], x, mp.log) < 1
    for row, limit in ((2, ROUGH_LOG_ERROR), (5, 0.0301), (6, 3e-6)):
        assert abs(result[row] - np.log(x))[x > 1e-307].max() < limit


@pytest.mark.parametrize("x", [0.0, -1.0, 1.0, np.inf, -np.inf, np.nan, 800.0, -800.0, 1e300])
def test_special_values(x):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(batch.evaluate(KERNEL, [x, 1.0])[:2], [np.exp(x), np.log(x)], rtol=3e-16)
