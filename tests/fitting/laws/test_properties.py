"""What must hold for the fit of any module's law."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pvfast
from pvfast import fit_families, fit_matrices
from tests import planted
from tests.helpers import spread
from tests.planted import MATRIX, power

seeds = st.integers(0, 2**31)
each_kind = pytest.mark.parametrize(
    ("measure", "fit"),
    [(planted.matrix, fit_matrices), (planted.curves, fit_families)],
    ids=["matrix", "curves"],
)
GRID = ([100, 500, 1000], [0, 25, 70])


@each_kind
@settings(max_examples=8)
@given(seeds)
def test_planted_parameters_come_back(measure, fit, seed):
    true = planted.modules(5, seed)
    fits = fit(measure(true, planted.conditions(true, MATRIX), np.random.default_rng(seed), 0.0))
    for name in ("alpha_sc", "gamma_ref", "I_L_ref", "R_s", "R_sh_ref", "EgRef"):
        assert_allclose(fits[name], true[name], rtol=2e-3, atol=1e-7, err_msg=name)
    assert_allclose(power(fits, *GRID), power(true, *GRID), rtol=1e-4)


@each_kind
@settings(max_examples=8)
@given(seeds, spread(1e-3, 1e3))
def test_row_order_and_the_scale_of_the_current_do_not_matter(measure, fit, seed, scale):
    true, rng = planted.modules(5, seed), np.random.default_rng(seed)
    data = measure(true, planted.conditions(true, MATRIX), rng)
    currents = {name: scale * data[name] for name in ("i", "i_sc", "i_mp") if name in data.columns}
    plain = fit(data)
    other = fit(data.assign(**currents).sample(frac=1, random_state=seed)).loc[plain.index]
    assert_allclose(power(other, *GRID) / scale, power(plain, *GRID), rtol=1e-4)
    assert_allclose(other["p_mp_stderr"] / scale, plain["p_mp_stderr"], rtol=0.02)
    assert list(other["status"]) == list(plain["status"])


def test_the_error_of_the_power_includes_that_of_a_noisy_sensor(rng):
    """Isc then gives each row's irradiance, and only the sensor's mean fixes the scale of them all."""
    true = planted.modules(200)
    rows = planted.conditions(true, MATRIX)
    data = planted.matrix(true, rows, rng, 0.0005, planted.misread(rows, rng, 0.04, 0))
    fits = fit_matrices(data, datasheets=true, irradiance_from="i_sc")
    error = abs(power(fits, 1000, 25) - power(true, 1000, 25))
    assert 0.5 < (error < fits["p_mp_stderr"]).mean() < 0.8


def test_a_conversion_does_not_settle_for_an_infinite_shunt():
    """From its first start, the search for this thin film ends at a local minimum of 0.72%."""
    module = {
        "law": "extended", "technology": "Thin Film", "cells_in_series": 63, "i_sc": 2.54, "v_oc": 85.5,
        "i_mp": 2.32, "v_mp": 64.7, "alpha_sc": 0.00127, "beta_voc": -0.33345, "gamma_pmp": -0.39,
        "gamma_ref": 3.20108, "mu_gamma": 0.0, "I_L_ref": 2.54122, "I_o_ref": 1.7239e-07, "R_s": 3.41854,
        "R_sh_ref": 7121.69, "R_sh_0": 28486.8, "EgRef": 2.68867, "R_s_slope": -0.0154243,
    }  # fmt: skip
    converted = pvfast.convert_modules(module, "pvsyst").iloc[0]
    assert converted["p_mp_error"] < 0.006
    assert converted["R_sh_ref"] < 1e4
