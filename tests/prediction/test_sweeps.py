import tracemalloc

import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pvfast
from tests.helpers import pvlib_five, pvlib_points


def test_sams_library_against_pvlib(cec):
    result = pvfast.sweep(cec, [150, 1000], [-10, 25, 60]).sel(irradiance=150, temp_cell=60)
    expected = pvlib_points(cec, 150, 60)
    for name in ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp"):
        assert_allclose(result[name], expected[name], rtol=1e-9)
    assert_allclose(result["fill_factor"], expected["p_mp"] / expected["i_sc"] / expected["v_oc"], rtol=1e-9)
    assert_allclose(result["efficiency"], expected["p_mp"] / 150 / cec["area"], rtol=1e-9)
    assert result["p_mp"].attrs["units"] == "W"


def test_laws_and_thin_film_share_a_table(mixed):
    result = pvfast.sweep(mixed, [300, 900], [10, 50], points=11)
    assert result["i"].dims == ("module", "irradiance", "temp_cell", "point")
    for name, row in mixed.iterrows():
        terms = row[["d2mutau", "NsVbi"]].dropna().to_dict()
        five, one = pvlib_five(row, 300, 50), result.sel(module=name, irradiance=300, temp_cell=50)
        assert one["p_mp"] == pytest.approx(pvlib.pvsystem.max_power_point(*five, **terms)["p_mp"], rel=1e-10)
        assert_allclose(
            one["i"], pvlib.singlediode.bishop88_i_from_v(one["v"].values, *five, **terms), atol=1e-8
        )
        xr.testing.assert_identical(pvfast.sweep(row, [300, 900], [10, 50], 11), result.sel(module=[name]))


def test_night_missing_and_unfitted(fitted):
    table = fitted.assign(R_s=fitted["R_s"].mask(fitted.index == "Shell SP70"))
    result = pvfast.sweep(table, [-2, 0, np.nan], 25, points=3).to_dataarray()
    assert (result.drop_sel(module="Shell SP70").isel(irradiance=[0, 1]) == 0).all()
    assert result.isel(irradiance=2).isnull().all()
    assert result.sel(module="Shell SP70").isnull().all()
    assert "efficiency" not in pvfast.sweep(fitted.drop(columns="area"), 1000, 25)
    assert pvfast.sweep(fitted.head(0), [], 25, 5)["i"].shape == (0, 0, 1, 5)


def test_pvlibs_own_rows_need_no_law():
    row = pvlib.pvsystem.retrieve_sam("cecmod")["Kyocera_Solar_KC200GT"]
    assert pvfast.sweep(row, 1000, 25)["p_mp"].item() == pytest.approx(200.143, rel=1e-5)


def test_senseless_calls(examples, fitted):
    for arguments, cause in (
        ((examples, 1000, 25), "fit_datasheets"),
        ((fitted.drop(columns="R_s"), 1000, 25), "no column R_s"),
        ((fitted.assign(law="sapm"), 1000, 25), "unknown law"),
        ((fitted.assign(d2mutau=1.0), 1000, 25), "NsVbi"),
        ((fitted, [[1000]], 25), "irradiance"),
        ((fitted, 1000, 25, 1), "points"),
    ):
        with pytest.raises(ValueError, match=cause):
            pvfast.sweep(*arguments)


@pytest.mark.parametrize("modules", [1, 1000])
def test_memory_is_the_result(cec, modules):
    irradiance, temp_cell = np.linspace(1, 1000, 2000 // modules * 2), np.linspace(0, 60, 400)
    pvfast.sweep(cec.head(1), 1000, 25)
    tracemalloc.start()
    result = pvfast.sweep(cec.head(modules), irradiance, temp_cell)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.03 * result.nbytes


def test_too_large_is_refused(cec):
    with pytest.raises(MemoryError, match=r"GB.*chunks="):
        pvfast.sweep(cec, np.arange(10_000), np.arange(10_000))


@pytest.mark.parametrize(
    "names",
    [
        pd.Index(["a", "b"]),
        pd.RangeIndex(2),
        pd.CategoricalIndex(["a", "b"]),
        pd.date_range("2024", periods=2, tz="Asia/Tokyo"),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]),
    ],
)
def test_the_result_is_what_xarray_itself_would_build(cec, names):
    result = pvfast.sweep(cec.head(2).set_axis(names), [200, 1000], 25, points=3)
    rebuilt = xr.Dataset(result.data_vars, result.coords)
    xr.testing.assert_identical(result, rebuilt)
    assert result.sizes == rebuilt.sizes
    assert set(result.xindexes) == {"module", "irradiance", "temp_cell"}
    assert result.sel(irradiance=1000)["p_mp"].equals(result["p_mp"][:, 1])
