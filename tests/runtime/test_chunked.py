"""xarray and Dask, on a real cluster of two worker processes."""

import os

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from distributed import as_completed
from numpy.testing import assert_array_equal

import pvfast
from pvfast.integrations import cluster
from pvfast.runtime import chunked
from tests.helpers import FIVE, family

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client():
    with cluster.connect(None, 2) as client:
        yield client


def test_it_listens_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    listening = {
        c.laddr.ip for process in processes for c in process.net_connections() if c.status == "LISTEN"
    }
    assert listening == {"127.0.0.1"}
    assert client.submit(chunked.as_task, pvfast.get_num_threads).result() == 1


def test_labelled_arrays():
    v = xr.DataArray([0.0, 20.0, 40.0], dims="v")
    photocurrent = xr.DataArray([4.0, 8.0], coords={"site": ["a", "b"]})
    assert_array_equal(
        pvfast.i_from_v(v, photocurrent, *FIVE[1:]).sel(site="b"), pvfast.i_from_v(v.values, *FIVE)
    )
    assert (
        pvfast.singlediode(photocurrent, *FIVE[1:])["p_mp"].sel(site="b") == pvfast.singlediode(*FIVE)["p_mp"]
    )
    assert pvfast.iv_curve(photocurrent, *FIVE[1:], 5).i.dims == ("site", "point")
    assert pvfast.calcparams_desoto(100 * photocurrent, 25, 0.003, 1.4, 8.0, 4e-10, 160.0, 0.3)[0].dims == (
        "site",
    )


def test_dask_arrays(client, rng):
    v, photocurrent = rng.uniform(0, 45, 300), rng.uniform(0, 9, (40, 1))
    result = pvfast.i_from_v(da.from_array(v, 70), photocurrent, *FIVE[1:])
    assert isinstance(result, da.Array)
    assert_array_equal(result.compute(), pvfast.i_from_v(v, photocurrent, *FIVE[1:]))
    curve = pvfast.iv_curve(da.from_array(photocurrent, 7), *FIVE[1:], 9)
    assert_array_equal(curve.i.compute(), pvfast.iv_curve(photocurrent, *FIVE[1:], 9).i)
    labelled = xr.DataArray(photocurrent[:, 0], dims="x")
    xr.testing.assert_identical(
        *(pvfast.singlediode(x, *FIVE[1:]).compute() for x in (labelled.chunk(9), labelled))
    )


@pytest.mark.parametrize("chunks", [2, "auto", {"module": 3, "irradiance": 4, "temp_cell": 2}])
def test_lazy_sweep(client, mixed, chunks):
    arguments = (mixed, np.linspace(0, 1100, 9), [0, 25, 50], 6)
    result = pvfast.sweep(*arguments, chunks=chunks)
    assert result["i"].chunks
    xr.testing.assert_identical(result.compute(), pvfast.sweep(*arguments))


def test_lazy_simulation(client, mixed, year):
    xr.testing.assert_identical(
        pvfast.simulate(mixed, year, chunks={"time": 3000}).compute(), pvfast.simulate(mixed, year)
    )


def assert_same(lazy_table, table):
    pd.testing.assert_frame_equal(
        lazy_table.compute().loc[table.index].set_axis(table.index),
        table,
        check_exact=True,
        check_dtype=False,
        check_index_type=False,
    )


def test_fits_keep_each_curve_and_module_whole(client, cec, fitted, rng):
    sheets = cec.head(500).drop(columns=["Length", "Width"])
    assert_same(pvfast.fit_datasheets(dd.from_pandas(sheets, 3, sort=False)), pvfast.fit_datasheets(sheets))
    curves = family(fitted, [300, 700, 1000], [15, 50])
    curves["i"] += rng.normal(0, 0.003, len(curves))
    scattered = curves.sample(frac=1, random_state=1).reset_index(drop=True)
    assert_same(pvfast.fit_curves(dd.from_pandas(scattered, 5)), pvfast.fit_curves(curves))
    assert_same(pvfast.fit_families(dd.from_pandas(curves, 5)), pvfast.fit_families(curves))
    matrices = pvfast.sweep(fitted, [200, 600, 1000], [15, 50]).to_dataframe().reset_index()
    assert_same(pvfast.fit_matrices(dd.from_pandas(matrices, 5)), pvfast.fit_matrices(matrices))


def test_a_worker_killed_mid_run(client, cec):
    arguments = (cec.head(6000), np.linspace(10, 1200, 60), np.linspace(-10, 70, 10))
    result = pvfast.sweep(*arguments, chunks=100)[["p_mp"]].persist()
    victim = next(iter(client.run(os.getpid).values()))
    next(as_completed(client.futures_of(result["p_mp"].data)))
    psutil.Process(victim).kill()
    xr.testing.assert_identical(result.compute(), pvfast.sweep(*arguments)[["p_mp"]])


KINDS = {
    "list": list,
    "array": np.array,
    "masked": np.ma.array,
    "Series": pd.Series,
    "labelled Series": lambda x: pd.Series(x, list("abc")),
    "Index": pd.Index,
    "DataArray": lambda x: xr.DataArray(x, coords={"site": [7, 8, 9]}),
    "chunked DataArray": lambda x: xr.DataArray(x, coords={"site": [7, 8, 9]}).chunk(2),
    "Dask array": lambda x: da.from_array(np.array(x), 2),
    "Dask Series": lambda x: dd.from_pandas(pd.Series(x), 2),
}


@pytest.mark.parametrize("first", KINDS)
def test_every_pair_of_kinds_is_paired_by_position(first):
    v, photocurrent, temp_cell = [0.0, 20.0, 40.0], [4.0, 6.0, 8.0], [10.0, 30.0, 50.0]
    law = (0.003, 1.4, 8.0, 4e-10, 160.0, 0.3)
    for second, make in KINDS.items():
        result = pvfast.i_from_v(KINDS[first](v), make(photocurrent), *FIVE[1:])
        assert_array_equal(
            np.asarray(result), pvfast.i_from_v(v, photocurrent, *FIVE[1:]), second, strict=True
        )
        result = pvfast.calcparams_desoto(KINDS[first](photocurrent), make(temp_cell), *law)[0]
        assert_array_equal(
            np.asarray(result), pvfast.calcparams_desoto(photocurrent, temp_cell, *law)[0], strict=True
        )


def test_a_plain_array_broadcasts_against_a_labelled_one():
    v, photocurrent = np.array([[0.0], [30.0]]), xr.DataArray([4.0, 6.0, 8.0], dims="site")
    assert_array_equal(
        pvfast.i_from_v(v, photocurrent, *FIVE[1:]), pvfast.i_from_v(v, photocurrent.values, *FIVE[1:])
    )
    with pytest.raises(ValueError, match="do not broadcast"):
        pvfast.i_from_v(pd.Series([0.0, 30.0]), photocurrent, *FIVE[1:])
