"""The quick ways of reading and writing tables, against the plain ones."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pvfast
from pvfast import cli
from pvfast.io.tabular import reader
from pvfast.prediction import grids

ODD_CELLS = ["", "x", "NA", "007", " 5", "1e3", "-", "'7", "total", "1 000"]


def read_with_notes(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return pvfast.read_matrices(path), [str(warning.message) for warning in caught]


@settings(max_examples=60)
@given(
    st.integers(0, 2**32),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    st.lists(st.tuples(st.integers(1, 59), st.integers(0, 4), st.sampled_from(ODD_CELLS)), max_size=2),
)
def test_text_that_pandas_splits_reads_as_row_by_row(tmp_path_factory, seed, marks, changes):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("text") / "matrix.csv"
    rows = [
        [f"m{k % 3}", *(f"{x:.4f}".replace(".", marks[1]) for x in rng.uniform(20, 90, 3)), "note"]
        for k in range(60)
    ]
    for row, column, cell in changes:
        rows[row][column] = cell
    path.write_text("\n".join(map(marks[0].join, [["module", "G", "T", "p_mp", "remark"], *rows])))
    plain, notes = read_with_notes(path)
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(reader, "HEAD", 500)
        quick, quick_notes = read_with_notes(path)
    pd.testing.assert_frame_equal(quick, plain)
    assert quick_notes == notes


@settings(max_examples=10)
@given(st.integers(1, 40), st.integers(1, 5), st.sampled_from([0, 3]))
def test_a_sweep_written_in_chunks_is_the_sweep(tmp_path_factory, fitted, chunk, irradiances, points):
    folder, irradiance = tmp_path_factory.mktemp("sweep"), 200.0 * np.arange(irradiances)
    pvfast.write_modules(fitted, folder / "modules.csv")
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(grids, "CHUNK_VALUES", chunk)
        for name in ("out.parquet", "out.zarr"):
            options = f"-g 0:{irradiance[-1]}:200 -t 10,50 --points {points} -o".split()
            assert cli.run(["sweep", str(folder / "modules.csv"), *options, str(folder / name)]) == 0
    expected = pvfast.sweep(fitted, irradiance, [10, 50], points)
    xr.testing.assert_equal(xr.open_zarr(folder / "out.zarr").load(), expected)
    table = pd.read_parquet(folder / "out.parquet")
    pd.testing.assert_frame_equal(
        table, expected.to_dataframe().reset_index()[table.columns], check_dtype=False
    )
