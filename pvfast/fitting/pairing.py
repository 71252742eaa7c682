"""Find the row of a module table that belongs to each name among measurements."""

from typing import Any

import numpy as np
import pandas as pd

from pvfast.fitting.report import OK, SUSPECT, Report
from pvfast.tables.columns import as_table
from pvfast.tables.models import module_names


def rows_named(
    modules: pd.DataFrame, names: pd.Index | None, count: int, what: str, share: bool
) -> np.ndarray:
    """Return each name's row, or -1. With `share`, a table's only row serves all names if none matches it."""
    if names is None:
        if count and len(modules) != 1:
            raise ValueError(f"the measurements have no module column, so {what} must have exactly one row")
        return np.zeros(count, np.intp)
    # A name that is a number is text in one file and a number in another.
    known, wanted = module_names(modules).astype(str), names.astype(str)
    rows = np.flatnonzero(wanted.unique().get_indexer(known) >= 0)
    if known[rows].has_duplicates:
        raise ValueError(f"{what} has more than one row for {known[rows][known[rows].duplicated()][0]!r}")
    if share and len(modules) == 1 and not len(rows):
        return np.zeros(count, np.intp)
    return np.append(rows, -1)[known[rows].get_indexer(wanted)]


def datasheets_for(
    names: pd.Index, named: bool, datasheets: Any, report: Report, share: bool
) -> pd.DataFrame:
    """Return a module table with a row for each name, which is blank where there is no datasheet."""
    if datasheets is None:
        return pd.DataFrame(index=names)
    sheets = as_table(datasheets, "datasheets")
    rows = rows_named(sheets, names if named else None, len(names), "datasheets", share)
    own = module_names(sheets).rename("name")
    report.note(rows < 0, SUSPECT, "datasheets has no row of this name, so none is used")
    if named and len(sheets) == 1:
        report.note((rows == 0) & (names.astype(str) != str(own[0])), OK, f"its datasheet is {own[0]}")
    about = sheets.drop(columns="name", errors="ignore").reset_index(drop=True).reindex(rows)
    report.note_unreadable(about)
    return about.set_axis(names if named else own[rows])
