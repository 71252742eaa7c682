"""The rows under a header, laid out as columns: by pandas if they are clean, or else one by one."""

import contextlib
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.io.tabular import cells, layouts
from pvfast.io.tabular.conversion import Body
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.layouts import Layout, Row
from pvfast.io.tabular.schemas import Schema
from pvfast.io.tabular.sections import is_data, needed_places
from pvfast.io.tabular.units import UNITS

# Digits that are a code and not a number: with a leading zero, or too many for a float.
_CODE = re.compile(r"^ *(0\d+|\d{16,}) *$", re.MULTILINE)
_WORD = re.compile(r"[b-dg-hjkmo-qv-z_:]", re.IGNORECASE)  # Letters of no number, NaN or boolean.
_EDGE = 2**12  # Bytes at a file's end that hold its last row.
# From version 3.1, pandas rounds floats correctly by default.
_ROUNDS_EXACTLY = np.lib.NumpyVersion(pd.__version__) >= "3.1.0"


def _is_comment(row: list[Any], width: int) -> bool:
    first = str(row[0])
    return first.startswith("# ") or (first.startswith("#") and len(layouts.titles_of(row)) < width)


def _misfit(line: int, row: list[Any], width: int, delimiter: str) -> str | None:
    """Say why a row of text cannot be trusted to line up with its titles, if so."""
    count = len(row) if len(row) <= width else len(layouts.titles_of(row))
    if count > width or (count < width and not delimiter.strip(" ")):
        return f"line {line} has {count} cells under {width} titles"
    if any("\n" in cell and cell.count("\n") > 1 and cell.count(delimiter) >= width for cell in row):
        raise ReadError(f"a quote that opens on line {line} swallows the rows after it")
    return None


def row_by_row(
    schema: Schema, layout: Layout, rows: Iterable[Row], delimiter: str | None, notes: list[str]
) -> Body:
    """Read any rows, leaving out comments, repeated headers, totals and footers."""
    needed, width = needed_places(schema, layout), len(layout.titles)
    kept = [
        (line, row)
        for line, row in rows
        if layouts.holds_numbers(row, needed)
        or not (_is_comment(row, width) or layouts.titles_of(row) == layout.titles)
    ]
    while kept:
        if len(kept) > 1 and layouts.is_total(kept[-1][1]):
            notes.append(f"line {kept[-1][0]} is labelled as a total or a mean, so it is left out")
        elif layouts.holds_numbers(kept[-1][1], needed) or is_data(schema, layout, kept[-1][1]):
            break
        kept.pop()

    faults, table = {}, []
    for number, (line, row) in enumerate(kept):
        if delimiter and (fault := _misfit(line, row, width, delimiter)):
            faults[number] = fault
            row = ["" if k in needed else cell for k, cell in enumerate(row)]
        table.append(row if len(row) == width else row[:width] + [""] * (width - len(row)))
    columns = list(map(list, zip(*table, strict=True))) or [[] for _ in range(width)]
    return Body(columns, lambda k: f"{'line' if delimiter else 'row'} {kept[k][0]}", faults, delimiter)


def _source(content: bytes, path: Path | None, line: int) -> tuple[dict[str, Any], int]:
    """Return the arguments that make pandas start at a line, and that line's first byte."""
    above = [
        match[0] for match, _ in zip(re.finditer(rb".*?(?:\r\n?|\n)", content), range(line - 1), strict=False)
    ]
    start = sum(map(len, above))
    if path and all(text.count(b'"') % 2 == 0 and text.endswith(b"\n") for text in above):
        # Given a path, newer versions of pandas read on several threads.
        return {"filepath_or_buffer": path, "skiprows": len(above), "compression": None}, start
    stream = io.BytesIO(content)
    stream.seek(start)
    return {"filepath_or_buffer": stream}, start


def _read_csv(**options: Any) -> list[pd.Series] | None:
    with warnings.catch_warnings(), contextlib.suppress(ValueError, OverflowError, Warning):
        for category in (pd.errors.ParserWarning, pd.errors.DtypeWarning):
            warnings.simplefilter("error", category)
        frame = pd.read_csv(header=None, index_col=False, keep_default_na=False, **options)
        return [column for _, column in frame.items()]
    return None


class Sample(NamedTuple):
    """What the first rows of a text show about all of it."""

    rows: list[Row]
    delimiter: str
    width: int  # The number of titles.
    kinds: Mapping[int, str]  # The kind of each column that is one of ours, by position.

    @property
    def numeric(self) -> list[int]:
        """The positions of our quantities."""
        return [k for k, kind in self.kinds.items() if kind in UNITS]

    def column(self, position: int) -> list[str]:
        """Return the cells of one column."""
        return [row[position] for _, row in self.rows]


def _ends_in_total(content: bytes, delimiter: str) -> bool:
    last_line = content[-_EDGE:].rstrip().splitlines()[-1:]
    return any(layouts.is_total(line.decode(errors="ignore").split(delimiter)) for line in last_line)


def _text_columns(sample: Sample) -> dict[int, bool]:
    """Return the columns that must stay text, and whether pandas has to be told so for each.

    pandas is faster at text that it recognises for itself, which it does where there are words.
    """
    others = {k: "\n".join(sample.column(k)) for k in range(sample.width) if k not in sample.numeric}
    return {
        k: not _WORD.search(text)
        for k, text in others.items()
        if sample.kinds.get(k) in ("text", "time") or _CODE.search(text)
    }


def _is_regular(columns: list[pd.Series], sample: Sample, texts: Iterable[int]) -> bool:
    """Tell whether every row is like the sample: none without numbers, and none too long."""
    last = columns[sample.width - 1]
    if not (numeric := sample.numeric or [sample.width - 1] * (last.dtype.kind == "f")):
        return False
    blank = np.flatnonzero(np.isnan(columns[numeric[0]].to_numpy()))
    if times := [k for k, kind in sample.kinds.items() if kind == "time"]:  # A time without values is a gap.
        blank = blank[~columns[times[0]].iloc[blank].str.match(r"\d", na=False).to_numpy(bool)]
    return not (
        np.all([np.isnan(columns[k].to_numpy()[blank]) for k in numeric], axis=0).any()
        or any(column.count() for column in columns[sample.width :])
        or (sample.delimiter == layouts.SPACES and last.hasnans)
        or any(pd.api.types.infer_dtype(columns[k]) not in ("string", "empty") for k in texts)
        or any(kind == "label" and columns[k].dtype.kind == "f" for k, kind in sample.kinds.items())
    )


def _needs_trimming(columns: list[pd.Series], content: bytes, start: int, delimiter: str) -> bool:
    """Tell whether any text may have spaces around it, or the apostrophe that `cells.protect` adds."""
    edges = {b"'", b" ", b"\t", b'"', b"\xa0"} - {delimiter.encode()}
    has_text = any(column.dtype.kind not in "fiub" for column in columns)
    return has_text and any(content.find(edge, start) >= 0 for edge in edges)


def by_pandas(
    content: bytes, path: Path | None, sample: Sample, mark: str | None, exact: bool
) -> Body | None:
    """Read a large text quickly. Return None at any sign that it is not like its `sample` throughout.

    `path` is a file with the same content, if there is one. With `exact`, floats are rounded correctly.
    """
    rows, delimiter, numeric = sample.rows, sample.delimiter, sample.numeric
    if len(rows) < 2 or min(len(row) for _, row in rows) < sample.width or delimiter == layouts.WIDE_SPACES:
        return None
    with contextlib.suppress(ReadError):
        mark = cells.mark_to_use(mark, itertools.chain.from_iterable(map(sample.column, numeric)), delimiter)
    if mark in (None, delimiter) or _ends_in_total(content, delimiter):
        return None
    texts, (source, start) = _text_columns(sample), _source(content, path, rows[0][0])
    count = max(sample.width, len(rows[0][1]))
    columns = _read_csv(
        **source,
        sep=r"\s+" if delimiter == layouts.SPACES else delimiter,
        names=range(count),
        decimal=mark,
        dtype={k: str for k, forced in texts.items() if forced} | dict.fromkeys(numeric, np.float64),
        na_values={k: ["", "nan", "NaN", "NA"] if k in numeric else [""] for k in range(count)},
        skipinitialspace=delimiter.encode() + b' "' in content[start : start + _EDGE],
        **({"float_precision": "round_trip"} if exact and not _ROUNDS_EXACTLY else {}),
    )
    if columns is None or not _is_regular(columns, sample, texts):
        return None
    padded = _needs_trimming(columns, content, start, delimiter)
    return Body(columns[: sample.width], str, {}, delimiter if padded else None)
