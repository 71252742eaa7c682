"""A table's rows as CSV. Arrow writes them ten times as fast as pandas does, and floats keep every bit."""

from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvfast.io.tabular import cells
from pvfast.runtime import batch

_TEXT = pa.large_string()
_MANY = 2000  # With more rows than this, the columns are shared among threads.


def _joined(*parts: Any, by: str = "") -> Any:
    texts = (pa.scalar(part, _TEXT) if isinstance(part, str) else part for part in (*parts, by))
    return pc.binary_join_element_wise(*texts, null_handling="replace")


def _cell(text: str, separator: str) -> str:
    """Protect text from being read as a formula, and quote it where necessary."""
    text = cells.protect(text).encode(errors="backslashreplace").decode()
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in f'"\r\n{separator}') else text


def _floats(values: np.ndarray) -> Any:
    """Write a whole number as 25.0, so that it reads back as a float."""
    if len(values) > 1 and (values.view(np.int64) == values[:1].view(np.int64)).all():
        return pa.repeat(_floats(values[:1])[0], len(values))
    texts = pa.array(values, from_pandas=True).cast(_TEXT)
    whole = (values == np.floor(values)) & (abs(values) < 1e10)  # Arrow gives larger ones an exponent.
    return pc.if_else(whole, _joined(texts, ".0"), texts) if whole.any() else texts


def _texts(column: pd.Series, separator: str) -> Any:
    codes, values = column.factorize()
    if getattr(values.dtype, "storage", "") == "pyarrow" and pd.api.types.is_string_dtype(values.dtype):
        texts = _whole(pa.array(values.array)).cast(_TEXT)
        special = pc.match_substring_regex(texts, rf"""^['=+@-]|^[^!-~]|[^!-~]$|["\r\n{separator}]""")
        mended = [_cell(text, separator) for text in texts.filter(special).to_pylist()]
        texts = pc.replace_with_mask(texts, special, pa.array(mended, _TEXT))
    else:
        values = values.astype(str) if values.dtype.kind in "mM" else values
        texts = pa.array(
            [str(x) if isinstance(x, Number) else _cell(str(x), separator) for x in values], _TEXT
        )
    return texts.take(pa.array(codes, mask=codes < 0))


def _whole(array: Any) -> Any:
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _column(column: pd.Series, separator: str) -> Any:
    if column.dtype == np.float64:
        return _floats(np.ascontiguousarray(column))
    return _whole(pa.array(column)).cast(_TEXT) if column.dtype.kind in "iu" else _texts(column, separator)


def rows(table: pd.DataFrame, separator: str) -> bytes:
    """Return a table's rows, without its titles."""
    if not table.size:
        return b""
    columns = [column for _, column in table.items()]

    def work(start: int, stop: int) -> None:
        columns[start:stop] = [_column(column, separator) for column in columns[start:stop]]

    batch.in_parallel(work, len(columns), 1 if len(table) > _MANY else len(columns), 1)
    lines = _joined(*columns[:-1], _joined(columns[-1], "\n"), by=separator)
    ends, content = lines.buffers()[1:]
    return content[: np.frombuffer(ends, np.int64)[len(table)]].to_pybytes()


def header(table: pd.DataFrame, separator: str) -> bytes:
    """Return a table's titles, as a line."""
    return (separator.join(_cell(str(name), separator) for name in table.columns) + "\n").encode()
