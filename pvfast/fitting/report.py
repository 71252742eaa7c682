"""The status and message of each row of a fit."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pvfast.tables.columns import READ_ERROR, categories
from pvfast.tables.groups import first_appearances

OK, SUSPECT, APPROXIMATE, FAILED = range(4)
STATUSES = ("ok", "suspect", "approximate", "failed")
NOT_CONVERGED = "the search did not converge, so this is the best model found so far"


def counted(count: float, noun: str) -> str:
    """Return "1 curve is" or "2 curves are"."""
    return f"1 {noun} is" if count == 1 else f"{count:,.0f} {noun}s are"


@functools.lru_cache(16)  # The statuses and the laws recur in every call.
def _text_array(texts: tuple[str, ...]) -> Any:
    return pd.Index(texts).array


def text_column(texts: Any, codes: np.ndarray) -> Any:
    """Return ``texts[codes]`` in pandas' usual type for text, without handling each row's string."""
    return _text_array(tuple(texts)).take(codes)


class Report:
    """Findings about the rows of a table. A row's status is that of its worst finding."""

    def __init__(self, rows: int) -> None:
        self.level = np.zeros(rows, np.int8)
        self._codes = np.zeros(rows, np.intp)
        self._messages = [""]

    @property
    def failed(self) -> np.ndarray:
        """A mask of the rows that have failed."""
        return self.level == FAILED

    def blanked(self, values: Any) -> np.ndarray:
        """Return a float for each row, with NaN in the rows that have failed. It may be `values` itself."""
        failed = self.failed
        return np.where(failed, np.nan, values) if failed.any() else np.asarray(values, float)

    def note(self, mask: Any, level: int, text: str | Callable[[int], str], by: Any = None) -> None:
        """Add a finding to the rows of a mask. A failed row keeps only the cause of its failure.

        `text` may be a function of the row's number. If it depends only on the values `by`, it is called once
        for each distinct value.
        """
        rows = np.asarray(mask).nonzero()[0]
        if not len(rows) or not len(rows := rows[self.level[rows] != FAILED]):
            return
        before = np.zeros_like(rows) if level == FAILED else self._codes[rows]
        if isinstance(text, str):
            occurs = np.bincount(before) > 0
            position, earlier = (np.cumsum(occurs) - 1)[before], np.flatnonzero(occurs)
            texts = [text] * len(earlier)
        else:
            position = np.arange(len(rows))
            if by is not None:
                position = pd.factorize(pd.factorize(by[rows])[0] * len(self._messages) + before)[0]
            firsts = first_appearances(position)
            earlier, texts = before[firsts], list(map(text, rows[firsts].tolist()))
        self._codes[rows] = len(self._messages) + position
        for code, new in zip(earlier.tolist(), texts, strict=True):
            self._messages.append(f"{self._messages[code]}; {new}" if code else new)
        self.level[rows] = np.maximum(self.level[rows], level)

    def inherit(self, modules: pd.DataFrame, unusable: np.ndarray, notes: bool = False) -> None:
        """Take over the warnings of an earlier fit, and with `notes` all its messages.

        Fail the `unusable` rows.
        """
        (status, statuses), (message, texts) = (categories(modules, name) for name in ("status", "message"))
        self.note(unusable, FAILED, lambda k: str(texts[message[k]] or "it has no model"), message)
        for level in (SUSPECT, APPROXIMATE):
            flagged = np.array([name == STATUSES[level] for name in statuses])[status]
            self.note(flagged, level, lambda k: str(texts[message[k]] or "its fit was flagged"), message)
        if notes:
            stated = np.array([bool(text) for text in texts])[message]
            self.note(stated & (self.level == OK), OK, lambda k: str(texts[message[k]]), message)

    def copy(self) -> "Report":
        """Return the findings so far, for `restore`."""
        other = Report(0)
        other.level, other._codes = self.level.copy(), self._codes.copy()
        return other

    def repeated(self, rows: np.ndarray) -> "Report":
        """Return a report whose rows start with the findings of these rows."""
        other = Report(0)
        other.level, other._codes, other._messages = self.level[rows], self._codes[rows], list(self._messages)
        return other

    def restore(self, earlier: "Report", mask: np.ndarray) -> None:
        """Forget what was found about some rows since a copy was made."""
        self.level[mask], self._codes[mask] = earlier.level[mask], earlier._codes[mask]

    def note_unreadable(
        self, table: pd.DataFrame, owner: np.ndarray | None = None, fatal: Any = True
    ) -> None:
        """Report the cells that a reader could not read. `owner` maps the table's rows to this report's."""
        if READ_ERROR not in table.columns:
            return
        codes, texts = categories(table, READ_ERROR)
        rows = np.flatnonzero(np.array([bool(text) for text in texts])[codes])[::-1]
        first = np.full(len(self.level), -1)
        first[rows if owner is None else owner[rows]] = codes[rows]
        for level, mask in ((FAILED, (first >= 0) & fatal), (SUSPECT, first >= 0)):
            self.note(mask, level, lambda row: str(texts[first[row]]))

    def columns(self) -> dict[str, Any]:
        """Return the ``status`` and ``message`` columns."""
        return {
            "status": text_column(STATUSES, self.level),
            "message": text_column(self._messages, self._codes),
        }
