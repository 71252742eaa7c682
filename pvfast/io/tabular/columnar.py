"""The data rows of many files, split and parsed together by Arrow. Files with an unusual row are marked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvfast.io.tabular import cells
from pvfast.io.tabular.conversion import INTEGER, PLAIN
from pvfast.io.tabular.layouts import SPACES, TOTAL, WIDE_GAP, WIDE_SPACES
from pvfast.tables.runs import Runs

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?"
_WORDS = r"""[\pL\d][^"'\pC\pZ]*( [^"'\pC\pZ]+)*"""


def _whole(texts: Any, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(texts, f"^(?:{pattern})$").to_numpy(False)


class Columns:
    """The cells of texts whose rows should each have `width` cells. `odd` marks the texts that differ."""

    def __init__(self, texts: Sequence[bytes], delimiter: str, width: int) -> None:
        lines = pc.split_pattern(pa.array(texts, pa.large_binary()).cast(pa.large_string()), "\n")
        owner, lines = pc.list_parent_indices(lines).to_numpy(), lines.flatten()
        if delimiter == SPACES:
            rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
        elif delimiter == WIDE_SPACES:
            rows = pc.split_pattern_regex(pc.ascii_trim_whitespace(lines), WIDE_GAP)
        else:
            rows = pc.split_pattern(lines, delimiter)
        fits = np.diff(rows.offsets) == width
        self.odd = np.zeros(len(texts), bool)
        self.odd[owner[~fits]] = True
        self.rows, self._delimiter = Runs(owner[fits], len(texts)), delimiter
        self._cells, self._firsts = pc.ascii_trim_whitespace(rows.values), np.asarray(rows.offsets)[:-1][fits]

    def texts(self, position: int) -> Any:
        """Return a column as it is written."""
        return self._cells.take(self._firsts + position)

    def require_blank(self, position: int) -> None:
        """Mark the texts that have anything in this column."""
        self.refuse(pc.binary_length(self.texts(position)).to_numpy() > 0)

    def refuse(self, rows: np.ndarray) -> None:
        """Mark the texts that hold these rows."""
        self.odd[self.rows.owner[rows]] = True

    def numbers(self, position: int, mark: str) -> pd.Series:
        """Return a column of quantities, which must be finite and have no thousands separators."""
        texts = self.texts(position)
        if mark == ",":
            texts = pc.replace_substring(pc.replace_substring(texts, ".", "?"), ",", ".")
        try:
            values = texts.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            values = pc.if_else(_whole(texts, _NUMBER), texts, "nan").cast(pa.float64()).to_numpy()
        self.refuse(~np.isfinite(values))
        return pd.Series(values, copy=False)

    def require_mark(self, positions: Sequence[int], mark: str) -> None:
        """Mark the texts in which the decimal mark could be a thousands separator."""
        if mark == "," or self._delimiter == ";":
            shown = [
                pc.match_substring(texts, mark).to_numpy(False)
                & ~_whole(texts, f"[-+]?{cells.EITHER.pattern}")
                for texts in map(self.texts, positions)
            ]
            self.odd |= self.rows.sum(np.any(shown, axis=0)) == 0

    def other(self, position: int, sample: str, mark: str, is_text: bool) -> pd.Series:
        """Return another column: as numbers if a `sample` of it is one, or else as text."""
        texts = self.texts(position)
        coded = texts.dictionary_encode()  # These often repeat.
        distinct, codes = coded.dictionary, coded.indices.to_numpy()
        if not is_text and PLAIN.fullmatch(sample.strip()):
            if _whole(distinct, INTEGER.pattern).all():
                return pd.Series(texts.cast(pa.int64()).to_numpy())
            self.refuse(~_whole(distinct, PLAIN.pattern)[codes])
            return self.numbers(position, mark)
        typed = _whole(distinct, f"{PLAIN.pattern}|True|False") & (not is_text)
        self.refuse((typed | _whole(distinct, f"(?i){TOTAL.pattern}") | ~_whole(distinct, _WORDS))[codes])
        return texts.to_pandas()
