"""What must hold for the fit of any datasheet."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pvfast
from pvfast.fitting.datasheets.fit import LAW_OF
from tests.helpers import spread
from tests.planted import power

GRID = ([100, 1000], [0, 60])


@pytest.mark.parametrize("method", sorted(set(LAW_OF) - {"obukhov"}))  # Its bounds are in ohms.
@settings(max_examples=5)
@given(st.integers(0, 2**31), spread(1e-3, 1e3))
def test_row_order_and_the_scale_of_the_current_do_not_matter(cec, method, seed, scale):
    sheets = cec.sample(40, random_state=seed)
    plain = pvfast.fit_datasheets(sheets, method)
    pd.testing.assert_frame_equal(pvfast.fit_datasheets(sheets[::-1], method)[::-1], plain, check_exact=True)
    currents = {name: scale * sheets[name] for name in ("i_sc", "i_mp", "alpha_sc")}
    scaled = pvfast.fit_datasheets(sheets.assign(**currents), method)
    assert_allclose(power(scaled, *GRID) / scale, power(plain, *GRID), rtol=1e-5)


@given(st.floats(1, 1.4), spread(0.05, 0.6), spread(80, 3000), st.floats(2, 15))
def test_planted_parameters_come_back_at_their_ideality(ideality, series, shunt, photocurrent):
    nNsVth = ideality * 60 * 0.02569257912108585
    five = (photocurrent, photocurrent * np.exp(-39 / nNsVth), series, shunt, nNsVth)
    sheet = {name: pvfast.singlediode(*five)[name] for name in ("i_sc", "v_oc", "i_mp", "v_mp")}
    fit = pvfast.fit_datasheets(sheet | {"cells_in_series": 60}, "auto", ideality).iloc[0]
    assert_allclose(fit[["I_L_ref", "I_o_ref", "R_s", "R_sh_ref"]].astype(float), five[:4], rtol=1e-6)


@pytest.mark.parametrize("rows", [1, 3])
def test_a_fit_keeps_columns_of_every_type_and_shares_no_memory(rows):
    sheets = pvfast.read_modules("examples").head(rows)
    days = pd.date_range("2024-01-01", periods=rows)
    own = {
        "day": days, "zoned": days.tz_localize("UTC"), "age": days - days[0], "period": days.to_period("D"),
        "count": pd.array(range(rows), "Int64"), "kind": pd.Categorical(["a"] * rows), "sold": True,
        "mixed": np.array([1, "a", None][:rows], object), "price": 1.5,
    }  # fmt: skip
    sheets = sheets.assign(**own)
    before = sheets.copy()
    fitted = pvfast.fit_datasheets(sheets)
    pd.testing.assert_frame_equal(fitted[list(own)], before[list(own)])
    fitted.loc[fitted.index[0], ["price", "count", "status", "law"]] = 9.0, 9, "mine", "mine"
    pd.testing.assert_frame_equal(sheets, before)
    assert "mine" not in pvfast.fit_datasheets(sheets)[["status", "law"]].to_numpy()
