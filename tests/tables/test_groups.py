"""The quick ways of grouping and reducing rows, against pandas and numpy."""

from unittest import mock

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pvfast.tables.groups import Groups, run_starts
from pvfast.tables.runs import Runs, cut, members

values = st.floats(-1e3, 1e3) | st.just(np.nan)
rows = st.lists(
    st.tuples(st.sampled_from(["a", "b", None]), st.integers(0, 2), values), min_size=1, max_size=40
)


@given(rows, st.sampled_from([object, "string", "category"]))
def test_groups_are_those_of_pandas(rows, dtype):
    table = pd.DataFrame(rows, columns=["module", "curve", "x"]).astype({"module": dtype})
    groups = Groups(table, ["module", "curve", "absent"])
    theirs = table.astype({"module": object}).fillna({"module": ""}).groupby(["module", "curve"], sort=False)
    assert_array_equal(groups.of_row, theirs.ngroup())
    assert_array_equal(groups.first, theirs.head(1).index)
    assert_allclose(groups.mean(table["x"].to_numpy()), theirs["x"].mean(), atol=1e-9)
    order, spans = groups.gather(table["x"].notna().to_numpy())
    kept = np.arange(len(table))[order]
    assert [list(kept[a:b]) for a, b in spans] == [list(x.dropna().index) for _, x in theirs["x"]]


@given(st.lists(st.lists(values, max_size=9), min_size=1, max_size=6), st.sampled_from([0, 0.5, 0.9, 1]))
def test_runs_reduce_as_numpy_does(parts, fraction):
    runs = Runs(np.repeat(np.arange(len(parts)), list(map(len, parts))), len(parts))
    flat = np.array([x for part in parts for x in part], float)
    known = [[x for x in part if x == x] for part in parts]
    assert_allclose(runs.sum(flat), list(map(sum, parts)), atol=1e-9)
    assert_array_equal(runs.reduce(np.fmax, flat), [max(x, default=np.nan) for x in known])
    quantiles = [np.quantile(x, fraction, method="midpoint") if x else np.nan for x in known]
    assert_allclose(runs.quantile(flat, fraction), quantiles, atol=1e-9)
    assert_array_equal(np.append(flat, np.nan)[runs.first(flat)], [min(x, default=np.nan) for x in known])


@given(
    st.lists(st.tuples(st.integers(1, 200), st.integers(1, 5)), min_size=1, max_size=5), st.integers(1, 16)
)
def test_pieces_cover_their_spans_in_whole_units(sizes, unit):
    lengths, counts = np.array(sizes).T
    spans = np.column_stack([np.cumsum(lengths) - lengths, np.cumsum(lengths)])
    owner, pieces = cut(spans, counts, unit)
    assert_array_equal(np.bincount(owner), counts)
    assert_array_equal(members(pieces)[1], np.arange(lengths.sum()))
    assert (((pieces[:, 0] - spans[owner, 0]) % unit == 0) | (pieces[:, 0] == spans[owner, 1])).all()


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 1)), max_size=12), st.integers(1, 4))
def test_runs_are_found_across_slabs(rows, slab):
    with mock.patch("pvfast.tables.groups._SLAB", slab):
        starts = run_starts(pd.DataFrame(rows, columns=["module", "curve"]), ["module", "curve"])
    assert starts.tolist() == [k for k in range(len(rows)) if k == 0 or rows[k] != rows[k - 1]]
