"""The table reader for curves. It also reads their other layouts, and the values stated above the table."""

import contextlib
import itertools
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvfast.io.curves import in_rows, packed, side_by_side, under_voltages
from pvfast.io.curves.reshaped import Reshaped, quantity_of
from pvfast.io.curves.signs import as_generated
from pvfast.io.tabular import files, layouts, preamble
from pvfast.io.tabular.columns import candidates
from pvfast.io.tabular.conversion import Body, choose_columns, convert
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.layouts import Layout, Row
from pvfast.io.tabular.quantities import Settings
from pvfast.io.tabular.reader import HEAD, NoHeaderError, NoTitleError, Options, Reader
from pvfast.io.tabular.schemas import CURVES
from pvfast.io.tabular.units import UNITS
from pvfast.tables import scans

_LAYOUTS = (packed.read, in_rows.read, side_by_side.read, under_voltages.read)


def named(table: pd.DataFrame, name: Any) -> pd.DataFrame:
    """Name the curve of a file, a sheet or a table; if it has several, put the name before each one's."""
    several = "curve" in table.columns and table["curve"].nunique(dropna=False) > 1
    return table.assign(curve=f"{name}/" + table["curve"].astype(str).fillna("") if several else name)


def _numbered(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if "curve" in table.columns or (numbers := scans.sweep_numbers(table)) is None:
        return table
    notes.append("it has no curve column, so its curves are numbered where each sweep starts")
    return table.assign(curve=numbers)


class CurveReader(Reader):
    """Reads curves.

    `given` names the values that the user supplied, which a file's header does not override.
    """

    def __init__(
        self,
        options: Options,
        cell_area: float | None = None,
        split_scans: bool = False,
        given: Collection[str] = (),
    ) -> None:
        super().__init__(CURVES, options)
        if cell_area is not None and not 0 < cell_area < np.inf:
            raise ValueError(f"cell_area must be a positive number of cm², not {cell_area!r}")
        self.cell_area, self.split_scans, self.given = cell_area, split_scans, given

    def curves(self, path: Path, notes: list[str]) -> pd.DataFrame:
        """Read a file, and tell its curves apart."""
        return self.separated(self.read(path, notes), notes)

    def separated(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        """Split a table into its curves, and make each one's generated current positive."""
        table = as_generated(_numbered(table, notes))
        return table.assign(curve=scans.scan_names(table)) if self.split_scans else table

    def from_frame(self, frame: pd.DataFrame, notes: list[str], rows: Any = None) -> pd.DataFrame:
        """Read typed columns, in which a cell may hold a whole curve's V or I."""
        found = candidates(CURVES, list(map(str, frame.columns)), self.chosen)
        lists = [frame.columns[found[name][0].position] for name in "vi" if name in found]
        if len(lists) == 2 and any(
            np.ndim(cell) == 1 for cell in frame[lists[0]].head(100) if frame[lists[0]].dtype == object
        ):
            numbered = (
                {}
                if "curve" in found
                else {"curve": 1 + np.asarray(range(len(frame)) if rows is None else rows)}
            )
            try:
                frame, rows = frame.assign(**numbered).explode(lists, ignore_index=True).infer_objects(), None
            except ValueError:
                raise ReadError("a row has more voltages than currents, or fewer") from None
        return super().from_frame(frame, notes, rows)

    def needless_facts(self, layout: Layout) -> set[str]:
        """Return the names of the values that are not to be taken from the lines above this table."""
        stated = self.units.get("i") or choose_columns(CURVES, layout, self.units)["i"].unit
        is_density = (unit := UNITS["curve current"].get(stated or "")) and unit.relative
        return {*self.given, *layout.candidates, *["area"] * (self.cell_area is not None or not is_density)}

    def _convert(
        self, layout: Layout, body: Body, notes: list[str], above: Sequence[Row] = ()
    ) -> pd.DataFrame:
        facts, remarks = preamble.facts_above(above, self.decimal, self.needless_facts(layout))
        notes += remarks
        if facts:
            notes.append(preamble.described(facts))
        settings = Settings(self.units, self.decimal, facts.pop("area", self.cell_area), notes)
        table = convert(CURVES, layout, body, settings)
        return table.assign(**facts) if facts else table

    def _joined(self, tables: list[pd.DataFrame], names: Sequence[Any] | None = None) -> pd.DataFrame:
        if len(tables) > 1 and (names or not all("curve" in table.columns for table in tables)):
            tables = list(map(named, tables, names or itertools.count(1)))
        return super()._joined(tables)

    def is_plain(self, layout: Layout | None) -> bool:
        """Tell whether this is an ordinary table, with one column of voltages and one of currents."""
        if layout is None or not (layout.complete and layout.length):
            return False
        if self.chosen.keys() >= {"v", "i"} or not any(layout.titles):
            return bool(self.chosen) or not layout.start
        kinds = list(map(quantity_of, layout.titles))
        with contextlib.suppress(ReadError):
            choose_columns(CURVES, layout, self.units)
            return min(kinds.count("v"), kinds.count("i")) < 2
        return False

    def _reshaped(self, shape: Reshaped, delimiter: str | None, notes: list[str]) -> pd.DataFrame:
        found = candidates(
            CURVES, shape.titles, {name: title for name, title in self.chosen.items() if name not in "vi"}
        )
        body = Body(shape.columns, lambda k: f"line {shape.lines[k]}", {}, delimiter and ",")
        table = self._convert(
            self._checked(Layout(shape.titles, found, [], 0, True, 0)), body, notes, shape.preamble
        )
        return table[["curve", *table.columns.drop("curve")]]

    def _in_any_layout(
        self,
        layout: Layout | None,
        grids: Iterable[tuple[str | None, list[Row]]],
        plain: Callable[[], pd.DataFrame],
        notes: list[str],
    ) -> pd.DataFrame:
        for delimiter, rows in () if self.is_plain(layout) else grids:
            for read in _LAYOUTS:
                if shape := read(rows, self.chosen):
                    if read is under_voltages.read:
                        notes.append("its header is taken as voltages, and each row as one curve's currents")
                    return self._reshaped(shape, delimiter, notes)
        return plain()

    def _clean_text(self, content: bytes, path: Path | None, notes: list[str]) -> pd.DataFrame | None:
        head = content[:HEAD].decode(errors="ignore")
        plain = self.is_plain(layouts.sniff(CURVES, head, self.chosen, layouts.SAMPLE)[2])
        return super()._clean_text(content, path, notes) if plain else None

    def _any_text(self, text: str, notes: list[str]) -> pd.DataFrame:
        head = text[: 2 * files.MAX_LINE]
        best, _, layout = layouts.sniff(CURVES, head, self.chosen, layouts.HEADER_SEARCH)
        marks = sorted(
            (mark for mark in layouts.DELIMITERS if mark in head),
            key=lambda mark: not (layout and mark == best),
        )
        grids = ((mark, list(layouts.split(text, mark))) for mark in marks)
        return self._in_any_layout(layout, grids, lambda: Reader._any_text(self, text, notes), notes)

    def _sheet(self, rows: list[Row], notes: list[str]) -> pd.DataFrame:
        layout = layouts.find(CURVES, rows, self.chosen)
        return self._in_any_layout(
            layout, [(None, rows)], lambda: self._from_rows(rows, None, layout, notes), notes
        )

    def _from_sheets(self, sheets: dict[str, list[Row]], notes: list[str]) -> pd.DataFrame:
        tables, errors = {}, {}
        for name, rows in sheets.items():
            try:
                tables[name] = self._sheet(rows, notes)
            except (NoHeaderError, NoTitleError) as error:
                errors[name] = error
            except ReadError as error:
                raise ReadError(f"sheet {name}: {error}" if len(sheets) > 1 else str(error)) from None
        if not tables:
            raise next(iter(errors.values()), ReadError("it has no sheets"))
        if len(tables) > 1:
            notes += [f"sheet {name} holds no curve, so it is passed over" for name in errors if sheets[name]]
            tables = {name: _numbered(table, notes) for name, table in tables.items()}
        return self._joined(list(tables.values()), list(tables))
