"""Matrix tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from pvfast.io import matrix_grids
from pvfast.io.formats import pan
from pvfast.io.tabular import files, layouts, preamble
from pvfast.io.tabular.conversion import Body
from pvfast.io.tabular.layouts import Layout, Row
from pvfast.io.tabular.reader import (
    HEAD,
    FilePath,
    NoHeaderError,
    Options,
    Reader,
    is_parquet,
    note_faults,
    reading,
    with_options,
)
from pvfast.io.tabular.schemas import MATRICES
from pvfast.tables.curves import CONDITIONS


class MatrixReader(Reader):
    """Reads matrices, as lists or as grids, with the module's name and counts that stand above them."""

    def __init__(self, options: Options) -> None:
        super().__init__(MATRICES, options)

    def _convert(
        self, layout: Layout, body: Body, notes: list[str], above: Sequence[Row] = ()
    ) -> pd.DataFrame:
        needless = {"area", *CONDITIONS, *layout.candidates}
        found, remarks = preamble.facts_above(above, self.decimal, needless)
        name = None if "module" in layout.candidates else preamble.name_above(above)
        facts: dict[str, Any] = found | ({"module": name} if name else {})
        notes += remarks + [preamble.described(facts)] * bool(facts)
        return super()._convert(layout, body, notes).assign(**facts)

    def _as_grid(self, rows: list[Row], delimiter: str | None, notes: list[str]) -> pd.DataFrame | None:
        if self.chosen or not (found := matrix_grids.as_columns(rows, notes)):
            return None
        titles, columns, lines, start = found
        body = Body(columns, lambda k: f"line {lines[k]}", {}, delimiter)
        return self._convert(self.layout_of(titles), body, notes, rows[:start])

    def _any_text(self, text: str, notes: list[str]) -> pd.DataFrame:
        try:
            return super()._any_text(text, notes)
        except NoHeaderError:
            for delimiter in layouts.DELIMITERS if len(text) < HEAD else ():
                if (
                    table := self._as_grid(list(layouts.split(text, delimiter)), delimiter, notes)
                ) is not None:
                    return table
            raise

    def _from_sheets(self, sheets: dict[str, list[Row]], notes: list[str]) -> pd.DataFrame:
        try:
            return super()._from_sheets(sheets, notes)
        except NoHeaderError:
            if (
                table := self._as_grid([row for rows in sheets.values() for row in rows], None, notes)
            ) is None:
                raise
            return table


@with_options
def read_matrices(source: FilePath, **options: Unpack[Options]) -> pd.DataFrame:
    r"""Read key points that were measured at several irradiances and temperatures.

    Parameters
    ----------
    source : str or path
        A table in text, xlsx or Parquet, with a row for each condition: its irradiance and
        temperature, and Isc, Voc, Imp and Vmp; or only the last two, or only the power.
        Or a grid of irradiance by temperature, for the power or for each key point.
        Or a PAN file, whose measured ``OperPoints`` are read.
    {options}

    Returns
    -------
    pandas.DataFrame
        A matrix table for `fit_matrices`, in W/m², °C, A, V and W.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pvfast
    >>> _ = Path("matrix.csv").write_text("G,Tmod,Pmax\n1000,25,200\n200,25,38.5")
    >>> list(pvfast.read_matrices("matrix.csv"))
    ['irradiance', 'temp_cell', 'p_mp']
    """
    reader, content = MatrixReader(options), None
    with reading(Path(source)) as notes:
        if not is_parquet(path := Path(source)):
            content = files.read_bytes(path)
            if pan.is_pan(content):
                return pan.measured_points(content, path.stem, reader.options.get("encoding"), notes)
        return note_faults(reader.read(path, notes, content), notes)
