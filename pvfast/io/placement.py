"""Which module is where in an array: a line for each string, with names or rows of a module table."""

from pathlib import Path

import numpy as np
import pandas as pd

from pvfast.io.tabular import files, layouts, workbooks
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.reader import Options, reading
from pvfast.prediction.layouts import positions
from pvfast.tables.models import module_names


def read_placement(path: Path, modules: pd.DataFrame, options: Options) -> np.ndarray:
    """Return the row of each module by string, with -1 where a string is shorter."""
    names = module_names(modules).astype(str)
    rows = {
        name: -2 if repeated else k
        for k, (name, repeated) in enumerate(zip(names, names.duplicated(False), strict=True))
    }
    with reading(path) as notes:
        if files.is_container(content := files.read_bytes(path)):
            lines = next(iter(workbooks.chosen_sheets(content, options.get("sheet")).values()))
        else:
            text = files.as_utf8(content, options.get("encoding"), notes).decode()
            lines = list(layouts.split(text, next((mark for mark in "\t;" if mark in text), ",")))
            lines = lines[text.startswith("sep=") :]  # Excel's hint.
        if not lines:
            raise ReadError("it is empty")
        strings = [(line, [cell for cell in layouts.titles_of(row) if cell]) for line, row in lines]
        by_name = any(cell in rows and not cell.isdecimal() for _, cells in strings for cell in cells) or all(
            cell in rows for _, cells in strings for cell in cells
        )
        for line, cells in strings:
            for cell in cells:
                if rows.get(cell, -2) < 0 if by_name else not cell.removeprefix("-").isdecimal():
                    raise ReadError(
                        f"line {line}: {'more than one' if cell in rows else 'no'} module "
                        f"is named {cell[:40]!r}"
                    )
    return positions(
        [[rows[cell] if by_name else int(cell) for cell in cells] for _, cells in strings], len(modules)
    )
