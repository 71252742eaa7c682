"""Parquet in chunks, without a second copy: small files are concatenated, and one footer lists them all.

pyarrow cannot append to a file, and a run must be resumable. Rewriting the chunks with its writer at the end
makes a large sweep take about 40% longer, and needs the disk space twice.
"""

import io
import itertools
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from pvfast.io.results import thrift
from pvfast.io.writing import as_arrow

# The numbers of fields in the footer, in a row group, in a column's chunk and in that one's description.
_SCHEMA, _ROWS, _GROUPS = 2, 3, 4
_COLUMNS, _GROUP_START, _ORDINAL = 1, 5, 7
_DESCRIPTION, _CHUNK_OFFSETS, _PAGE_OFFSETS = 3, (2, 4, 6), (9, 10, 11, 14)
_MARK = b"PAR1"


def coded(index: pd.Index, positions: np.ndarray) -> Any:
    """Return repeated labels as their codes, which Parquet stores without looking each one up."""
    codes, distinct = index.factorize(use_na_sentinel=False)
    labels = as_arrow(pd.DataFrame({"label": distinct})).column(0).combine_chunks()
    positions = positions if index.is_unique else codes[positions]
    return (
        labels.take(positions)
        if labels.null_count
        else pa.DictionaryArray.from_arrays(positions, labels, safe=False)
    )


def table_of(columns: dict[str, Any]) -> Any:
    """Return an Arrow table of arrays, in which a NaN is a missing value, as pandas writes it."""
    return pa.table(
        {
            name: pa.array(x, from_pandas=bool(np.isnan(x.sum()))) if isinstance(x, np.ndarray) else x
            for name, x in columns.items()
        }
    )


def encode(table: Any, repeated: Collection[str] = (), bulk: Collection[str] = ()) -> Any:
    """Return a table as a Parquet file.

    The `bulk` columns are computed floats, which are not worth compressing.
    """
    labels = [
        f.name
        for f in table.schema
        if f.name in repeated or f.name in ("irradiance", "temp_cell") or f.type != "double"
    ]
    plain = [name for name in bulk if name not in labels and _varies(table[name])]
    packed = [name for name in table.column_names if name not in plain]
    sink = pa.BufferOutputStream()
    parquet.write_table(
        table.replace_schema_metadata(),
        sink,
        use_dictionary=labels,
        compression=dict.fromkeys(packed, "snappy"),
        write_statistics=packed,
        store_schema=not bulk,
        write_batch_size=2**14,
    )
    return sink.getvalue()


def _varies(column: Any) -> bool:
    """Tell whether a sample of floats has too few repeats, such as zeros at night, to compress."""
    sample = column.slice(len(column) // 3, 4096).to_numpy()
    return len(np.unique(sample)) > 0.93 * len(sample)


def _footer(stream: BinaryIO, end: int) -> dict[int, Any]:
    stream.seek(end - 8)
    length = int.from_bytes(stream.read(4), "little")
    stream.seek(end - 8 - length)
    return thrift.read(io.BytesIO(stream.read(length)))


def _move(fields: dict[int, Any], offsets: Sequence[int], distance: int) -> None:
    for number in offsets:
        if number in fields and fields[number][1]:
            fields[number][1] += distance


def join_in_place(path: Path, ends: Sequence[int]) -> bool:
    """Add the footer for files that end at these places, unless their columns' types differ."""
    with open(path, "rb+") as stream:
        footers, groups = [_footer(stream, end) for end in ends], []
        if any(footer[_SCHEMA] != footers[0][_SCHEMA] for footer in footers):
            return False
        for start, footer in zip([0, *ends], footers, strict=False):
            for group in footer[_GROUPS][1][1]:
                _move(group, [_GROUP_START], start)
                group.pop(_ORDINAL, None)
                for chunk in group[_COLUMNS][1][1]:
                    _move(chunk, _CHUNK_OFFSETS, start)
                    _move(chunk[_DESCRIPTION][1], _PAGE_OFFSETS, start)
                groups.append(group)
        rows = sum(footer[_ROWS][1] for footer in footers)
        whole = thrift.write(
            footers[0] | {_ROWS: [thrift.I64, rows], _GROUPS: [thrift.LIST, (thrift.STRUCT, groups)]}
        )
        stream.seek(ends[-1])
        stream.write(whole + len(whole).to_bytes(4, "little") + _MARK)
        stream.truncate()
    return True


def rewrite(path: Path, ends: Sequence[int], target: Path) -> None:
    """Write those files as one, in types that hold them all."""
    with pa.memory_map(str(path)) as source:
        whole = source.read_buffer()
        parts = [
            parquet.ParquetFile(whole.slice(start, end - start))
            for start, end in itertools.pairwise([0, *ends])
        ]
        fields = zip(*(part.schema_arrow for part in parts), strict=True)
        schema = pa.schema(map(_widest, fields))
        with parquet.ParquetWriter(target, schema) as writer:
            for part in parts:
                writer.write_table(part.read().cast(schema))


def _widest(fields: Sequence[Any]) -> Any:
    try:
        return pa.unify_schemas([pa.schema([field]) for field in fields], promote_options="permissive")[0]
    except pa.ArrowException:  # Labels that are numbers in one chunk and text in another.
        return pa.field(fields[0].name, pa.large_string())
