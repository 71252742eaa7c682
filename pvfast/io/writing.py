"""Tables to files, which are replaced only when their new content is whole."""

import contextlib
import gzip
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from pvfast.io import csv_text
from pvfast.io.tabular import workbooks

FORMATS = {".xlsx": "xlsx", ".parquet": "parquet", ".pq": "parquet", ".zarr": "zarr", ".tsv": "tsv"}

unfinished: set[Path] = set()
"""The temporary files being written, for a program that must exit at once to remove."""


def format_of(path: Path) -> str:
    """Return the format that a name asks for: CSV, unless its ending says otherwise."""
    name = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    if name.suffix.lower() in (".xls", ".ods", ".json", ".nc") or (
        name != path and name.suffix.lower() in FORMATS.keys() - {".tsv"}
    ):
        raise ValueError(f"cannot write {path.name}; end the name in .csv, .tsv, .csv.gz, .xlsx or .parquet")
    return FORMATS.get(name.suffix.lower(), "csv")


def table_format_of(path: Path) -> str:
    """Return that format, which must be one that holds a table."""
    if (kind := format_of(path)) == "zarr":
        raise ValueError("only a sweep can be written to Zarr; end the name in .csv, .xlsx or .parquet")
    return kind


def is_stream(path: Path) -> bool:
    """Tell whether this is a device or a pipe, which can only be written in place."""
    return (
        path.exists()
        and not path.is_dir()
        and (not path.is_file() or (path.parts[:2] in (("/", "dev"), ("/", "proc")) and path.is_symlink()))
    )


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Make a system error name the file that the user asked for, not a temporary one."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise type(error)(error.errno, reason, str(path)) from error


def publish(whole: Path, path: Path) -> None:
    """Move a finished file over another, and give it that file's permissions."""
    target = path.resolve()
    if whole.stat().st_dev != target.parent.stat().st_dev:  # A link may lead to another disk.
        with replacing(target) as temporary:
            shutil.copyfile(whole, temporary)
        return
    with open(whole, "rb+") as stream:
        os.fsync(stream.fileno())
    if target.is_file():
        shutil.copymode(target, whole)
    whole.replace(target)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` if the block ends well."""
    if is_stream(path):
        yield path
        return
    target = path.resolve()
    temporary = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.tmp")
    unfinished.add(temporary)
    try:
        with naming(path):
            yield temporary
            publish(temporary, target)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
        unfinished.discard(temporary)


def as_text(table: pd.DataFrame, path: Path | None = None, header: bool = True, bulk: bool = False) -> bytes:
    """Return CSV or TSV, compressed if `path` ends in .gz. `bulk` chooses the fastest compression."""
    separator = "\t" if path and format_of(path) == "tsv" else ","
    content = (csv_text.header(table, separator) if header else b"") + csv_text.rows(table, separator)
    packed = path and path.suffix.lower() == ".gz"
    return gzip.compress(content, 1 if bulk else 6, mtime=0) if packed else content


def as_arrow(table: pd.DataFrame) -> Any:
    """Return an Arrow table, with any column of mixed types as text."""
    mixed = [name for name, column in table.items() if pd.api.types.infer_dtype(column).startswith("mixed")]
    return pa.Table.from_pandas(
        table.astype(dict.fromkeys(mixed, "string")).rename(columns=str), preserve_index=False
    )


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table's columns in the format that the name asks for."""
    kind = table_format_of(path)
    with replacing(path) as temporary:
        if kind == "xlsx":
            workbooks.write_workbook(table, temporary)
        elif kind == "parquet":
            from pyarrow import parquet

            parquet.write_table(as_arrow(table), temporary)
        else:
            temporary.write_bytes(as_text(table, path))
