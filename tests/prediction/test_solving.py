import itertools

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pvfast import i_from_v, iv_curve, max_power_point, operating_point, singlediode, v_from_i
from tests import oracle
from tests.helpers import FIVE, METHODS, devices, precise_curves

each_method = pytest.mark.parametrize("method", METHODS)


@pytest.mark.reference
@each_method
def test_precise_curves(method, data):
    tolerance = 1e-11 if method == "fixed_point" else 1e-12
    table, curves = precise_curves(data, "case1")
    for five, curve in zip(table.to_numpy(), curves, strict=True):
        assert_allclose(i_from_v(curve["v"], *five, method), curve["i"], rtol=0, atol=tolerance)
        for name, value in singlediode(*five, method).items():
            assert value == pytest.approx(float(curve["all"][name]), rel=tolerance, abs=0)


@each_method
@pytest.mark.parametrize("photocurrent", [8.0, 8e-20])
@pytest.mark.parametrize(
    ("series", "shunt"), list(itertools.product([0.0, 0.3], [1e-2, 300.0, 1e16, 1e22, np.inf]))
)
def test_hard_corners_against_mpmath(photocurrent, series, shunt, method):
    five = (photocurrent, 1e-10, series, shunt, 1.8)
    points = singlediode(*five, method)
    expected = (oracle.i_from_v(0, *five), oracle.v_from_i(0, *five), *oracle.max_power_point(*five))
    assert_allclose(list(points.values())[:4], expected, rtol=1e-12)
    for v in (-1500.0, -5.0, 1200.0 if series == 0 else 1500.0):
        assert i_from_v(v, *five, method) == pytest.approx(oracle.i_from_v(v, *five), rel=1e-12, abs=0)


@each_method
def test_limits(method):
    assert v_from_i(0, 8, 1e-10, 0.3, 1e16, 1.8, method) == pytest.approx(45.1895, abs=5e-5)
    assert v_from_i(9.0, *FIVE, method) == pytest.approx(oracle.v_from_i(9.0, *FIVE), rel=1e-13)
    assert np.isnan(v_from_i(9.0, 8, 1e-10, 0.3, np.inf, 1.8, method))  # No voltage draws that much.
    assert i_from_v(1500.0, 8, 1e-10, 0, 300, 1.8, method) == -np.inf  # It is -1e352.
    assert not any(singlediode(0, 1e-10, 0.3, np.inf, 1.8, method).values())


@each_method
@pytest.mark.parametrize(
    ("position", "value"),
    [
        *itertools.product(range(5), [np.nan, -1.0]),
        (1, 0.0),
        (3, 0.0),
        (4, 0.0),
        *((k, np.inf) for k in (0, 1, 2, 4)),
    ],
)
def test_a_bad_element_is_nan_alone(position, value, method):
    five = [np.full(40, x) for x in FIVE]
    clean = singlediode(*five, method)
    five[position][7] = value
    result = singlediode(*five, method)
    assert result.loc[7].isna().all()
    pd.testing.assert_frame_equal(result.drop(7), clean.drop(7), check_exact=True)


@given(devices, st.floats(-1, 1.3))
def test_methods_agree(five, fraction):
    v = fraction * v_from_i(0, *five)
    currents = [i_from_v(v, *five, method) for method in METHODS]
    assert_allclose(currents, currents[0], rtol=1e-11, atol=1e-11 * five[0])
    points = [list(singlediode(*five, method).values()) for method in METHODS]
    assert_allclose(points[1:], [points[0]] * 2, rtol=1e-11)


@given(devices, st.floats(-0.5, 1.2), st.sampled_from(METHODS))
def test_voltage_of_current_returns(five, fraction, method):
    v_oc = v_from_i(0, *five)
    i = i_from_v(fraction * v_oc, *five, method)
    rounding = 1e-13 * (five[0] + abs(i) + five[1])
    low, high = v_from_i([i + rounding, i - rounding], *five, method)
    assert not low > (fraction + 1e-12) * v_oc  # NaN where that current is out of reach.
    assert high >= (fraction - 1e-12) * v_oc


@given(devices)
def test_curves_fall_and_stay_under_the_maximum(five):
    v, i = iv_curve(*five, points=300)
    points = singlediode(*five)
    assert (np.diff(i) <= 0).all()
    assert (v[0], i[-1]) == (0, 0)
    assert_allclose([i[0], v[-1]], [points["i_sc"], points["v_oc"]], rtol=1e-14)
    assert 0.999 * points["p_mp"] < (v * i).max() <= points["p_mp"] * (1 + 1e-13)


@pytest.mark.parametrize(
    "photocurrent", [8.0, np.array([8.0, 4.0]), pd.Series([8.0, 4.0], index=["a", "b"])], ids=type
)
@pytest.mark.parametrize("function", [i_from_v, v_from_i, singlediode, max_power_point])
def test_drop_in_for_pvlib(function, photocurrent):
    arguments = (*[2.0] * (function in (i_from_v, v_from_i)), photocurrent, *FIVE[1:])
    ours, theirs = (
        function(*arguments),
        getattr(pvlib.pvsystem, function.__name__)(*arguments, method="newton"),
    )
    assert isinstance(
        ours, float if np.isscalar(theirs) else dict if isinstance(theirs, dict) else type(theirs)
    )
    if isinstance(theirs, pd.DataFrame):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9)
    elif isinstance(theirs, dict):
        assert list(ours) == list(theirs)
        assert_allclose(list(ours.values()), list(theirs.values()), rtol=1e-9)
    else:
        assert_allclose(ours, theirs, rtol=1e-9)


def test_shapes():
    photocurrent = np.array([[8.0], [4.0]])
    assert singlediode(photocurrent, 1e-10, [0.1, 0.2, 0.3], 300, 1.8)["p_mp"].shape == (2, 3)
    curve = iv_curve(photocurrent, *FIVE[1:], points=7)
    assert curve["i"] is curve.i is curve[1]
    assert curve.v.shape == (2, 1, 7)
    assert i_from_v([], *FIVE).shape == (0,)
    assert singlediode([], *FIVE[1:]).shape == (0, 7)
    assert iv_curve([], *FIVE[1:]).v.shape == (0, 100)


def test_pvlib_method_names():
    for name in ("brentq", "chandrupatla", "Newton"):
        assert i_from_v(30, *FIVE, name) == i_from_v(30, *FIVE, "newton")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "secant"}, "unknown method 'secant'"),
        ({"method": "newton", "relaxation": 0.2}, "fixed_point"),
        ({"relaxation": 1.5}, r"\(0, 1\]"),
        ({"method": "lambertw", "d2mutau": 1.0}, "closed form"),
        ({"saturation_current_2": 1e-7}, "nNsVth_2"),
        ({"d2mutau": [1.0, 2.0, 3.0]}, r"d2mutau \(3,\).*voltage \(2,\)"),
    ],
)
def test_senseless_calls(options, cause):
    with pytest.raises(ValueError, match=cause):
        i_from_v([1.0, 2.0], *FIVE, **options)


def test_misspelt_keyword():
    with pytest.raises(TypeError, match="breakdown_facter"):
        i_from_v(1, *FIVE, breakdown_facter=0.1)


def test_the_papers_relaxation():
    plain = i_from_v(45.0, *FIVE, relaxation=1.0, full_output=True)
    relaxed = i_from_v(45.0, *FIVE, relaxation=0.2, full_output=True)
    assert np.isnan(plain.value)
    assert not plain.converged
    assert relaxed.converged
    assert relaxed.value == pytest.approx(oracle.i_from_v(45.0, *FIVE), abs=1e-11)

    steep = (8.0, 1e-10, 2.5, 300.0, 1.8)
    assert not i_from_v(45.0, *steep, relaxation=0.2, full_output=True).converged
    adaptive = i_from_v(45.0, *steep, "fixed_point", full_output=True)
    assert adaptive.value == pytest.approx(oracle.i_from_v(45.0, *steep), abs=1e-11)
    assert adaptive.iterations < 12


def test_constant_relaxation_takes_the_papers_steps():
    exact, current, steps = oracle.i_from_v(20.0, *FIVE), 0.0, 0
    while abs(current - exact) > 2e-13:
        current, steps = (
            0.8 * current + 0.2 * float(oracle.current_of(20.0 + 0.3 * current, *FIVE)),
            steps + 1,
        )
    assert i_from_v(20.0, *FIVE, relaxation=0.2, full_output=True).iterations == pytest.approx(steps, abs=6)
    assert v_from_i(4.0, *FIVE, relaxation=0.2) == pytest.approx(oracle.v_from_i(4.0, *FIVE), rel=1e-12)


@each_method
def test_operating_point(method):
    load = np.array([1e-6, 1.0, 5.0, 1e3, 1e12])
    v, i = operating_point(load, *FIVE, method)
    assert_allclose(v / i, load, rtol=1e-14)
    assert_allclose(i, [oracle.i_from_v(0, 8, 1e-10, 0.3 + r, 300, 1.8) for r in load], rtol=1e-12)
    ends = operating_point([0, np.inf, -1], *FIVE, method)
    assert_allclose(ends, [[0, v_from_i(0, *FIVE), np.nan], [i_from_v(0, *FIVE), 0, np.nan]], rtol=1e-13)


def test_scalar_and_array_calls_give_the_same_bits():
    v = np.linspace(-5, 50, 37)
    assert_array_equal(i_from_v(v, *FIVE), [i_from_v(float(x), *FIVE) for x in v])
