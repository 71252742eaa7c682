import numpy as np
import pandas as pd
import pvlib
import pytest
from numpy.testing import assert_allclose

import pvfast
from tests.helpers import THERMAL

ARGUMENTS = {
    "desoto": (0.003, 1.4, 8.2, 4e-10, 160.0, 0.33, 1.2, -0.0003, 900, 20),
    "cec": (0.003, 1.4, 8.2, 4e-10, 160.0, 0.33, 10.3),
    "pvsyst": (0.003, 1.05, -4e-4, 8.2, 4e-10, 160.0, 900.0, 0.33, 54, 4.0, 1.2, 900, 20),
}
each_law = pytest.mark.parametrize("law", ARGUMENTS)


@each_law
def test_against_pvlib(law, rng):
    irradiance = pd.Series([0, 1e-17, *rng.uniform(1, 1500, 98)], index=pd.date_range("2024", periods=100))
    temp_cell = rng.uniform(-40, 90, 100)
    ours, theirs = (
        getattr(x, f"calcparams_{law}")(irradiance, temp_cell, *ARGUMENTS[law])
        for x in (pvfast, pvlib.pvsystem)
    )
    for mine, other in zip(ours, theirs, strict=True):
        pd.testing.assert_series_equal(mine, other, rtol=1e-12, atol=0)
    scalars = getattr(pvfast, f"calcparams_{law}")(irradiance.iloc[5], temp_cell[5], *ARGUMENTS[law])
    assert scalars == tuple(series.iloc[5] for series in ours)


@each_law
def test_night_and_missing(law):
    five = getattr(pvfast, f"calcparams_{law}")(
        [0, -0.0, -3, 1e-17, -999, np.nan, 500], [20] * 6 + [-300], *ARGUMENTS[law]
    )
    power = pvfast.singlediode(*five)["p_mp"]
    assert power[:3].tolist() == [0, 0, 0]
    assert 0 < power[3] < 1e-25
    assert power[4:].isna().all()


def test_pvsyst_shunt_at_its_limits():
    arguments = (500, 25, 0.003, 1.05, 0, 8.2, 4e-10)
    assert pvfast.calcparams_pvsyst(*arguments, np.inf, np.inf, 0.3, 54)[3] == np.inf
    floored = [x.calcparams_pvsyst(*arguments, 10.0, 1e5, 0.3, 54)[3] for x in (pvfast, pvlib.pvsystem)]
    assert_allclose(*floored, rtol=1e-13)


def test_villalva():
    a = 1.3 * 54 * THERMAL
    five = pvfast.calcparams_villalva(
        [1000, 400], [25, 60], 0.00318, -0.123, a, 8.213, 8.21, 32.9, 593.28, 0.229
    )
    assert five[1][0] == pytest.approx(9.825e-8, rel=1e-4)
    warm = a * 333.15 / 298.15
    expected = [
        (8.213 + 0.00318 * 35) * 0.4,
        (8.21 + 0.00318 * 35) / np.expm1((32.9 - 0.123 * 35) / warm),
        0.229,
        593.28,
        warm,
    ]
    assert_allclose(np.array(five)[:, 1], expected, rtol=1e-13)
