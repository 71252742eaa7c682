"""The rows under a header, laid out as columns: by pandas if they are clean, or else one by one."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvfast.io.tabular import cells, layouts
from pvfast.io.tabular.conversion import Body
from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.layouts import Layout, Row
from pvfast.io.tabular.schemas import MODULES, WEATHER, Schema
from pvfast.io.tabular.sections import needed_places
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


def _is_footer(schema: Schema, row: list[Any], needed: list[int]) -> bool:
    """Tell whether a last row is a remark. A module or a time without values is a row to report."""
    dated = schema is WEATHER and any(str(cell)[:1].isdigit() for cell in row)
    return not (schema is MODULES or dated or layouts.holds_numbers(row, needed))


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
        elif not _is_footer(schema, kept[-1][1], needed):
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


def by_pandas(
    content: bytes,
    path: Path | None,
    delimiter: str,
    sample: list[Row],
    width: int,
    kinds: Mapping[int, str],
    mark: str | None,
    exact: bool,
) -> Body | None:
    """Read text that is like its `sample` of first rows. Return None at any sign that it is not.

    `path` is a file with the same content, if there is one; `kinds` are those of our columns.
    """
    heads = list(zip(*(row for _, row in sample), strict=False))
    if len(sample) < 2 or len(heads) < width or delimiter == layouts.WIDE_SPACES:
        return None
    numeric = [k for k, kind in kinds.items() if kind in UNITS]
    with contextlib.suppress(ReadError):
        mark = cells.mark_to_use(mark, (cell for k in numeric for cell in heads[k]), delimiter)
    last_line = content[-_EDGE:].rstrip().splitlines()[-1:]
    if mark in (None, delimiter) or any(
        layouts.is_total(line.decode(errors="ignore").split(delimiter)) for line in last_line
    ):
        return None
    others = {k: "\n".join(heads[k]) for k in range(width) if k not in numeric}
    texts = [k for k, text in others.items() if kinds.get(k) in ("text", "time") or _CODE.search(text)]
    # pandas is faster at text that it finds for itself, which it will where there are words.
    forced = [k for k in texts if not _WORD.search(others[k])]
    source, start = _source(content, path, sample[0][0])
    count = max(width, len(sample[0][1]))
    columns = _read_csv(
        **source,
        sep=r"\s+" if delimiter == layouts.SPACES else delimiter,
        names=range(count),
        decimal=mark,
        dtype=dict.fromkeys(forced, str) | dict.fromkeys(numeric, np.float64),
        na_values={k: ["", "nan", "NaN", "NA"] if k in numeric else [""] for k in range(count)},
        skipinitialspace=delimiter.encode() + b' "' in content[start : start + _EDGE],
        **({"float_precision": "round_trip"} if exact and not _ROUNDS_EXACTLY else {}),
    )
    if columns is None:
        return None
    numeric = numeric or [width - 1] * (columns[width - 1].dtype.kind == "f")
    if not numeric:
        return None
    blank = np.flatnonzero(np.isnan(columns[numeric[0]].to_numpy()))
    if (
        np.all([np.isnan(columns[k].to_numpy()[blank]) for k in numeric], axis=0).any()
        or any(column.count() for column in columns[width:])
        or (delimiter == layouts.SPACES and columns[width - 1].hasnans)
        or any(pd.api.types.infer_dtype(columns[k]) not in ("string", "empty") for k in texts)
        or any(kind == "label" and columns[k].dtype.kind == "f" for k, kind in kinds.items())
    ):
        return None
    # Without any of these characters, no text needs trimming or restoring.
    edges = {b"'", b" ", b"\t", b'"', b"\xa0"} - {delimiter.encode()}
    has_text = any(column.dtype.kind not in "fiub" for column in columns)
    padded = has_text and any(content.find(edge, start) >= 0 for edge in edges)
    return Body(columns[:width], str, {}, delimiter if padded else None)
