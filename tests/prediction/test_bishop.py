"""The functions of pvlib.singlediode, against pvlib's own results."""

import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pvlib import singlediode as theirs

import pvfast
from tests.helpers import FIVE

NAMES = ("bishop88", "bishop88_i_from_v", "bishop88_v_from_i", "bishop88_mpp", "estimate_voc")
TERMS = {"plain": (), "thin film": (1.3, 60.0), "breakdown": (0, np.inf, 0.002, -15.0, 3.28)}
each_model = pytest.mark.parametrize("terms", TERMS.values(), ids=TERMS)


@pytest.mark.parametrize("name", NAMES)
def test_the_arguments_are_pvlibs(name):
    ours, pvlibs = (inspect.signature(getattr(x, name)).parameters.values() for x in (pvfast, theirs))
    assert [(p.name, p.default) for p in ours] == [(p.name, p.default) for p in pvlibs]


@each_model
def test_points(terms):
    vd = np.linspace(-14, 46, 61)
    with np.errstate(all="ignore"):
        expected = theirs.bishop88(vd, *FIVE, *(terms + (0, np.inf, 0, -20.0)[len(terms) :]), gradients=True)
    found = pvfast.bishop88(vd, *FIVE, *terms, gradients=True)
    compared = 3 if len(terms) > 2 else 8  # pvlib's gradients of the breakdown term lack a factor of -1/Vbr.
    assert_allclose(found[:compared], expected[:compared], rtol=1e-11, atol=1e-12)
    assert pvfast.bishop88(vd[40], *FIVE, *terms) == tuple(values[40] for values in found[:3])


@each_model
def test_gradients_against_differences(terms):
    vd, step = np.linspace(-14, 46, 13), 1e-5
    below, at, above = (
        np.array(pvfast.bishop88(vd + d, *FIVE, *terms, gradients=True)) for d in (-step, 0, step)
    )
    di, dv, dp, *_, d_slope, _ = (above - below) / (2 * step)
    assert_allclose(at[3:], [di, dv, di / dv, dp / dv, d_slope], rtol=1e-6)


@each_model
@pytest.mark.parametrize("method", ["newton", "brentq"])
def test_solvers(terms, method):
    options = {"method": method, "method_kwargs": {"maxiter": 200}}
    for name, given in (
        ("i_from_v", [np.linspace(1, 40, 9)]),
        ("v_from_i", [np.linspace(0, 7, 9)]),
        ("mpp", []),
    ):
        ours, pvlibs = (
            getattr(x, f"bishop88_{name}")(*given, *FIVE, *terms, **options) for x in (pvfast, theirs)
        )
        assert_allclose(ours, pvlibs, rtol=1e-3 if name == "mpp" and len(terms) > 2 else 1e-8)
    with pytest.raises(ValueError, match="full_output"):
        pvfast.bishop88_mpp(*FIVE, method_kwargs={"full_output": True})


def test_estimate_voc():
    photocurrent = pd.Series([0, 1e-25, 1e-11, 8, np.nan], list("abcde"))
    found = pvfast.estimate_voc(photocurrent, 1e-10, 1.8)
    pd.testing.assert_series_equal(found, 1.8 * np.log1p(photocurrent / 1e-10), rtol=1e-14, atol=0)
    assert pvfast.estimate_voc(8, 1e-10, 1.8) == pytest.approx(theirs.estimate_voc(8, 1e-10, 1.8), rel=1e-14)
