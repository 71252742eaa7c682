"""The quick ways of reading columns, against pandas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pvfast.tables.columns import categories, from_arrays, numbers


@pytest.mark.parametrize("dtype", [object, "string[pyarrow]", "category"])
@given(st.lists(st.sampled_from(["ab", "a", "bab", "", None]), max_size=4), st.integers(1, 3))
def test_categories_give_back_the_column(dtype, texts, repeats):
    parts = [pd.DataFrame({"x": pd.Series(texts, dtype=dtype)})] * repeats
    codes, values = categories(pd.concat(parts), "x")
    assert [values[code] for code in codes] == texts * repeats


@given(st.lists(st.sampled_from([1.5, np.nan, np.int64(3), 4, "2", "x", "1_0", None]), max_size=3))
def test_numbers_of_a_column_of_objects(cells):
    table = pd.DataFrame({"x": pd.Series(cells, dtype=object)})
    assert_array_equal(numbers(table, "x"), pd.to_numeric(table["x"], errors="coerce").astype(float))


def test_tables_of_one_kind_do_not_share_their_titles():
    first, second = (from_arrays({"x": np.zeros(1)}, pd.RangeIndex(1)) for _ in range(2))
    first.columns.name = "changed"
    assert second.columns.name is None
