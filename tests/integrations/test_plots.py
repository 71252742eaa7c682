import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pvfast
from tests.helpers import family

NAME = r"_$\frac{ [bold] 5$"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def texts_of(ax):
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(picture := io.StringIO(), format="svg")
    return picture.getvalue()


@pytest.mark.parametrize("power", [False, True])
def test_curves_mark_their_maxima(fitted, power):
    ax = pvfast.plot_curves(fitted.iloc[0].rename(NAME), 1000, [25, 50], power=power)
    assert len(ax.lines) == 4
    assert_allclose(ax.lines[1].get_xydata(), [[26.3, 200.143 if power else 7.61]])
    assert NAME in texts_of(ax)
    assert "50 °C" in texts_of(ax)


def test_fit_with_residuals(fitted):
    curves = family(fitted.head(1), 1000, 25).assign(curve=NAME)
    curves.loc[3, "i"] += 0.05
    ax = pvfast.plot_fit(curves)
    residuals = ax.figure.axes[1].lines[1].get_ydata()
    assert np.argmin(residuals) == 3
    assert f"{NAME}: RMSE" in texts_of(ax)


def test_ideality(examples):
    module = pvfast.fit_datasheets(examples.head(1), "villalva")
    ax = pvfast.plot_ideality(pvfast.ideality_profile(family(module, [400, 1000], 25), module))
    assert ax.lines[1].get_xdata() == pytest.approx(1.3)


def test_efficiency(fitted):
    assert "Efficiency (%)" in texts_of(pvfast.plot_efficiency(fitted.iloc[0]))
    assert "of that at STC" in texts_of(pvfast.plot_efficiency(fitted.iloc[0].drop("area")))


def test_array_on_a_given_axes(fitted):
    result = pvfast.solve_array(fitted.iloc[0], [[[1000], [400]]], 25)
    ax = plt.subplots()[1]
    assert pvfast.plot_array(result, ax=ax) is ax
    assert_allclose(ax.figure.axes[1].lines[1].get_xydata(), [[result["v_mp"], result["p_mp"]]])


def test_too_much_for_one_picture(fitted):
    with pytest.raises(ValueError, match="1 to 12 modules"):
        pvfast.plot_curves(fitted.iloc[[0] * 13])
    with pytest.raises(ValueError, match="1 to 12 curves"):
        pvfast.plot_curves(fitted.iloc[0], np.arange(100))
