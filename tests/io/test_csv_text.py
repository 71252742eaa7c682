import io

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from pvfast.io import csv_text


def written(table, separator=","):
    return csv_text.header(table, separator) + csv_text.rows(table, separator)


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_floats_read_back_to_the_bit(values):
    table = pd.DataFrame({"x": values, "same": values[0]})
    assert (pd.read_csv(io.BytesIO(written(table))).dtypes == "float64").all()
    back = [[float(cell) for cell in line.split(b",")] for line in written(table).splitlines()[1:]]
    assert np.array(back).tobytes() == table.to_numpy().tobytes()


def test_other_columns_are_as_pandas_writes_them():
    table = pd.DataFrame(
        {
            "text, with a comma": ['a "b"', "two\nlines", None, "tab\there"],
            "mixed": [1, "é;", 2.5, None],
            "flag": [True, False, True, True],
            "whole": pd.array([1, None, -3, 4], "Int64"),
            "kind": pd.Categorical(["a", "b,c", None, "a"]),
            "time": pd.to_datetime(["2024-06-11 10:00", None, "2024-06-11 11:30", "2024-06-12 00:00"]),
            "x": [25.0, np.nan, 0.1, -np.inf],
        }
    )
    for separator in ",\t":
        assert written(table, separator).decode() == table.to_csv(
            sep=separator, index=False, lineterminator="\n"
        )


def test_text_is_never_a_formula_or_a_crash():
    table = pd.DataFrame({"=title": pd.Series(["=1+1", "-2", "bad \udcff"], dtype=object)})
    assert written(table).decode().split("\n") == ["'=title", "'=1+1", "'-2", "bad \\udcff", ""]
