"""Curves from a Parquet file or from many files, in chunks that each hold whole curves."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pvfast.io.curves.reader import CurveReader
from pvfast.io.curves.reading import read_files
from pvfast.io.tabular.reader import note_faults, parquet_file, reading
from pvfast.tables.columns import READ_ERROR
from pvfast.tables.groups import CURVE_KEYS, run_starts

CHUNK_POINTS = 2**20
CHUNK_FILES = 2000
_BATCH = 2**18


class FileChunks:
    """A curve from each file."""

    def __init__(self, reader: CurveReader, named: dict[str, Path]) -> None:
        self.reader, self.named = reader, list(named.items())
        self.count = -(-len(named) // CHUNK_FILES)

    def read(self, skip: Collection[int]) -> Iterator[tuple[int, pd.DataFrame]]:
        """Yield the chunks that are not in `skip`."""
        for chunk in range(self.count):
            if chunk not in skip:
                table = read_files(self.reader, self.named[chunk * CHUNK_FILES : (chunk + 1) * CHUNK_FILES])
                # Every chunk must have the same columns, whichever files it holds.
                wanted = self.reader.schema.roles if self.count > 1 else ()
                yield (
                    chunk,
                    table.assign(
                        **{
                            name: None if name == "module" else np.nan
                            for name in wanted
                            if name not in table.columns
                        }
                    ),
                )


def _rows(table: pd.DataFrame, mask: np.ndarray) -> pd.DataFrame:
    """Return the rows of a mask, without a copy if they are together."""
    first, count = mask.argmax(), np.count_nonzero(mask)
    return table.iloc[first : first + count] if mask[first : first + count].all() else table[mask]


class ParquetChunks:
    """A Parquet file, read twice: once for where its curves are, and once for their points.

    A chunk is yielded when its last row has been read, so memory stays flat if each curve's rows
    are near one another. Scattered rows need more memory, but are read correctly.
    """

    def __init__(self, reader: CurveReader, path: Path) -> None:
        self.reader, self.path = reader, path
        hashes, lengths = [np.empty(0, np.uint64)], [np.empty(0, np.intp)]
        for _, table in self._batches(keys_only=True):
            starts = run_starts(table, list(table.columns))
            heads = table.iloc[starts].astype(str).assign(constant=0)
            hashes.append(pd.util.hash_pandas_object(heads, index=False).to_numpy())
            lengths.append(np.diff(starts, append=len(table)))
        # Curves whose hashes collide merely share a chunk.
        curve, self._lengths = pd.factorize(np.concatenate(hashes))[0], np.concatenate(lengths)
        points = np.bincount(curve, self._lengths)
        self._chunk = pd.factorize((np.cumsum(points) - points) // CHUNK_POINTS)[0][curve]
        self._ends = np.cumsum(self._lengths)
        self.count = int(self._chunk.max(initial=0)) + 1
        self._last_row = np.zeros(self.count, np.intp)
        self._last_row[self._chunk] = self._ends

    def _batches(self, keys_only: bool) -> Iterator[tuple[int, pd.DataFrame]]:
        with reading(self.path), parquet_file(self.path) as file:
            names = file.schema_arrow.names
            found = self.reader.layout_of(names).candidates
            keys = [names[match.position] for name in CURVE_KEYS for match in found.get(name, ())]
            used = [
                names[k] for k in sorted({match.position for matches in found.values() for match in matches})
            ]
            columns = keys if keys_only else names if self.reader.chosen or READ_ERROR in names else used
            row = 0
            for batch in file.iter_batches(_BATCH, columns=columns, use_threads=False):
                table = batch.replace_schema_metadata().to_pandas(split_blocks=True, use_threads=False)
                yield row, table.set_axis(pd.RangeIndex(row, row + batch.num_rows))
                row += batch.num_rows

    def read(self, skip: Collection[int]) -> Iterator[tuple[int, pd.DataFrame]]:
        """Yield the chunks that are not in `skip`."""
        waiting: dict[int, list[pd.DataFrame]] = {}
        for first, table in self._batches(keys_only=False):
            last = first + len(table)
            runs = slice(*np.searchsorted(self._ends, [first, last], side="right"))
            for chunk in set(self._chunk[runs].tolist()).difference(skip):
                waiting.setdefault(chunk, []).append(
                    _rows(table, np.repeat(self._chunk[runs] == chunk, self._lengths[runs]))
                )
            for chunk in sorted(chunk for chunk in waiting if self._last_row[chunk] <= last):
                rows = pd.concat(waiting.pop(chunk))
                with reading(self.path) as notes:
                    curves = self.reader.separated(self.reader.from_frame(rows, notes, rows.index), notes)
                    note_faults(curves, notes)
                yield chunk, curves
