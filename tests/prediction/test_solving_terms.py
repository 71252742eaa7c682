"""The second diode, recombination and breakdown."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pvlib.singlediode import bishop88

from pvfast import i_from_v, iv_curve, max_power_point, operating_point, singlediode, v_from_i
from tests import oracle
from tests.helpers import FIVE, devices, spread

TERMS = {
    "second diode": {"saturation_current_2": 1e-6, "nNsVth_2": 3.4},
    "recombination": {"d2mutau": 1.3, "NsVbi": 60.0},
    "breakdown": {"breakdown_factor": 0.1, "breakdown_voltage": -15.0, "breakdown_exp": 3.28},
}
TERMS["all"] = {name: value for terms in TERMS.values() for name, value in terms.items()}
each_method = pytest.mark.parametrize("method", ["newton", "fixed_point"])


@each_method
@pytest.mark.parametrize("names", [["recombination"], ["breakdown"], ["recombination", "breakdown"]])
def test_explicit_points_are_solved_back(names, method):
    terms = {key: value for name in names for key, value in TERMS[name].items()}
    i, v, _ = bishop88(np.linspace(-14.9 if "breakdown" in names else -5, 50, 500), *FIVE, **terms)
    assert_allclose(i_from_v(v, *FIVE, method, **terms), i, rtol=0, atol=1e-8)
    assert_allclose(v_from_i(i, *FIVE, method, **terms), v, rtol=0, atol=1e-7)


@each_method
@pytest.mark.parametrize("terms", TERMS.values(), ids=TERMS)
def test_every_solver_against_mpmath(terms, method):
    points = singlediode(*FIVE, method, **terms)
    peak = oracle.max_power_point(*FIVE, **terms)
    expected = (oracle.i_from_v(0, *FIVE, **terms), oracle.v_from_i(0, *FIVE, **terms), *peak)
    assert_allclose(list(points.values())[:4], expected, rtol=1e-12)
    assert max_power_point(*FIVE, method=method, **terms)["p_mp"] == pytest.approx(np.prod(peak), rel=1e-12)
    for v, i in (
        operating_point(5.0, *FIVE, method, **terms),
        np.array(iv_curve(*FIVE, 9, method, **terms))[:, 7],
    ):
        assert i == pytest.approx(oracle.i_from_v(v, *FIVE, **terms), rel=1e-12)
    for v in (-1500.0, 1500.0):
        assert i_from_v(v, *FIVE, method, **terms) == pytest.approx(
            oracle.i_from_v(v, *FIVE, **terms), rel=1e-12
        )


@each_method
@pytest.mark.parametrize("current", [8.01, 12.0, 1e4])
def test_more_than_the_photocurrent_with_breakdown(current, method):
    expected = oracle.v_from_i(current, *FIVE, **TERMS["breakdown"])
    assert v_from_i(current, *FIVE, method, **TERMS["breakdown"]) == pytest.approx(expected, rel=1e-12)


@st.composite
def extended(draw):
    five = draw(devices)
    built_in = five[4] * draw(st.floats(15, 60))
    return five, {
        "saturation_current_2": draw(st.just(0.0) | spread(1e-12, 1e-3)),
        "nNsVth_2": five[4] * draw(st.floats(0.8, 3)),
        "d2mutau": built_in * draw(st.just(0.0) | spread(1e-4, 0.2)),
        "NsVbi": built_in,
        "breakdown_factor": draw(st.just(0.0) | spread(1e-5, 1)),
        "breakdown_voltage": -five[4] * draw(spread(50, 1000)),
        "breakdown_exp": draw(st.floats(1, 6)),
    }


@given(extended(), st.floats(-1, 1.2))
def test_newton_and_fixed_point_agree(model, fraction):
    five, terms = model
    points = [list(singlediode(*five, method, **terms).values()) for method in ("newton", "fixed_point")]
    assert np.isfinite(points).all()
    assert_allclose(*points, rtol=1e-10)
    currents = [
        i_from_v(fraction * points[0][1], *five, method, **terms) for method in ("newton", "fixed_point")
    ]
    assert_allclose(*currents, rtol=1e-10, atol=1e-10 * five[0])


@given(
    devices,
    st.sampled_from(["saturation_current_2", "d2mutau", "breakdown_factor"]),
    st.sampled_from(["newton", "fixed_point"]),
)
def test_a_vanishing_term_leaves_the_single_diode(five, name, method):
    terms = {
        name: [0.0, 1e-14 * five[1] if name.startswith("sat") else 1e-14],
        "nNsVth_2": 2 * five[4],
        "NsVbi": 100 * five[4],
    }
    assert_allclose(singlediode(*five, method, **terms), [list(singlediode(*five).values())] * 2, rtol=1e-10)


def test_impossible_terms_are_nan_alone():
    for terms in (
        {"d2mutau": [1.0, -1.0], "NsVbi": 60.0},
        {"breakdown_factor": 0.1, "breakdown_voltage": [-5.0, 5.0]},
    ):
        assert np.isnan(i_from_v(1.0, *FIVE, **terms)).tolist() == [False, True]
    assert i_from_v(1.0, *FIVE, "lambertw", d2mutau=np.zeros(2)) == pytest.approx(
        [i_from_v(1.0, *FIVE)] * 2, rel=1e-15
    )
