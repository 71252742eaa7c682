import mpmath as mp
import numpy as np
import pandas as pd
import pytest

from pvfast import lambertw, wright_omega
from tests.simd.test_elementary import ulps


def test_upper_branch(rng):
    x = np.concatenate([10 ** rng.uniform(-320, 308, 500), 10 ** rng.uniform(-5, 12, 1500)])
    assert ulps(lambertw(x), x, lambda x: mp.lambertw(x).real) <= 4


@pytest.mark.parametrize("branch", [0, -1])
def test_negative_arguments_up_to_the_branch_point(branch, rng):
    near = np.exp(-1) - 10 ** rng.uniform(-16, -1, 200)
    x = -np.concatenate([10 ** rng.uniform(-320, -0.5, 300), rng.uniform(0, np.exp(-1), 1000), near])
    assert ulps(lambertw(x, branch), x, lambda x: mp.lambertw(x, branch).real) <= 4


def test_wright_omega(rng):
    x = np.concatenate(
        [rng.uniform(-740, 900, 500), rng.uniform(-10, 30, 1000), 10 ** rng.uniform(2, 18, 200)]
    )
    assert ulps(wright_omega(x), x, lambda x: mp.lambertw(mp.exp(x)).real) <= 4


def test_edges_of_the_domain():
    x = [0, np.inf, -np.exp(-1), -0.5, np.nan]
    np.testing.assert_array_equal(lambertw(x), [0, np.inf, -1, np.nan, np.nan])
    np.testing.assert_array_equal(lambertw(x, -1), [-np.inf, np.nan, -1, np.nan, np.nan])
    np.testing.assert_array_equal(wright_omega([-np.inf, np.inf, np.nan, 1e308]), [0, np.inf, np.nan, 1e308])


def test_labels_and_errors():
    assert lambertw(pd.Series([np.e], index=["e"]))["e"] == pytest.approx(1, abs=3e-16)
    with pytest.raises(ValueError, match="branch"):
        lambertw(1.0, 1)
    with pytest.raises(ValueError, match="real numbers"):
        lambertw([1j])
