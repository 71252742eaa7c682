"""Results written chunk by chunk, which can be resumed and never pass for whole until they are.

The finished chunks of ``NAME`` are kept in a folder ``NAME.partial``. Its ``run.json`` holds a
fingerprint of the inputs and options, and a chunk counts as done once its own ``.json`` is there.
"""

import contextlib
import hashlib
import json
import shutil
import uuid
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvfast.io.writing import as_arrow, as_text, format_of, naming, replacing
from pvfast.runtime import extras
from pvfast.runtime.version import VERSION

FORMAT_VERSION = 1
_BULK_ROWS = 10_000


def fingerprint(*inputs: Any) -> str:
    """Hash tables, the contents of files, lists of either, and anything else by its JSON."""
    digest = hashlib.sha256(VERSION.encode())
    for item in inputs:
        if isinstance(item, pd.DataFrame):
            digest.update(
                repr(list(item.columns)).encode() + pd.util.hash_pandas_object(item).to_numpy().tobytes()
            )
        elif isinstance(item, Path):
            with contextlib.suppress(OSError), open(item, "rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
        else:
            digest.update(json.dumps(item, default=lambda array: array.tolist()).encode())
    return digest.hexdigest()


def long_table(result: pd.DataFrame | xr.Dataset) -> pd.DataFrame:
    """Return a row for each element of a Dataset's largest variable, with its coordinates."""
    if isinstance(result, pd.DataFrame):
        return result
    largest = max(result.data_vars.values(), key=lambda variable: variable.ndim)
    sizes, columns = dict(largest.sizes), {}
    for name, size in sizes.items():
        positions = xr.Variable(name, np.arange(size)).set_dims(sizes).values.ravel()
        columns[str(name)] = (
            result.indexes[name].array.take(positions) if name in result.indexes else positions
        )
    for name, variable in result.data_vars.items():
        columns[str(name)] = variable.variable.set_dims(sizes).values.ravel()
    return pd.DataFrame(columns, copy=False)


def _parquet_options(schema: Any) -> dict[str, Any]:
    labels = ("module", "irradiance", "temp_cell", "point")
    return {
        "use_dictionary": [field.name for field in schema if field.name in labels or field.type != "double"]
    }


def encode(result: pd.DataFrame | xr.Dataset, path: Path | None, first: bool) -> Any:
    """Turn a chunk into what is stored of it. This is most of the writing, so workers do it."""
    kind = format_of(path) if path else "csv"
    if kind == "zarr":
        return {name: variable.values for name, variable in result.data_vars.items()}
    table = long_table(result)
    if kind != "parquet":
        return as_text(
            table, path, header=first, bulk=isinstance(result, xr.Dataset) and len(table) > _BULK_ROWS
        )
    parquet, content = extras.require("pyarrow.parquet", "writing Parquet"), as_arrow(table)
    buffer = extras.require("pyarrow", "writing Parquet").BufferOutputStream()
    parquet.write_table(content, buffer, **_parquet_options(content.schema))
    return buffer.getvalue().to_pybytes()


class PartialResult:
    """The folder of a result in progress, whose chunks are files to be joined."""

    def __init__(self, path: Path, identity: str) -> None:
        self.path, self.identity = path, identity
        self.folder = path.with_name(path.name + ".partial")

    def _file(self, name: int | str, suffix: str) -> Path:
        # Named by the run, so that two runs into one folder can never mix their chunks.
        return self.folder / f"{self.identity[:12]}-{name}{suffix}"

    def _stored_run(self) -> Any:
        try:
            return json.loads((self.folder / "run.json").read_text())
        except (FileNotFoundError, NotADirectoryError, ValueError):
            if self.folder.exists() and (
                self.folder.is_file() or any(not p.name.startswith(".") for p in self.folder.iterdir())
            ):
                raise ValueError(
                    f"{self.folder} is in the way, and is not an unfinished run; move it"
                ) from None
            return None

    def open(self, resume: bool) -> dict[int, Any]:
        """Start or resume the run, and return the summaries of the chunks that are done."""
        run, stored = {"format": FORMAT_VERSION, "fingerprint": self.identity}, self._stored_run()
        if resume and stored == run:
            markers = self.folder.glob(f"{self.identity[:12]}-*.json")
            return {int(marker.stem.split("-")[1]): json.loads(marker.read_text()) for marker in markers}
        if resume and stored:
            raise ValueError(
                f"cannot resume: the inputs, the options or pvfast's version changed since {self.folder} "
                "was written. Run without --resume to start again."
            )
        if stored or resume:
            warnings.warn(
                f"{'discarding an' if stored else 'there is no'} unfinished run; starting from the beginning",
                stacklevel=2,
            )
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir()
        self._prepare()
        with replacing(self.folder / "run.json") as temporary:
            temporary.write_text(json.dumps(run))
        return {}

    def _prepare(self) -> None:
        pass

    def _store(self, chunk: int, content: Any) -> None:
        with replacing(self._file(chunk, ".part")) as temporary:
            temporary.write_bytes(content)

    def add(self, chunk: int, content: Any, summary: Any) -> None:
        """Store an encoded chunk, and then mark it as done."""
        with naming(self.path):
            self._store(chunk, content)
        with replacing(self._file(chunk, ".json")) as temporary:
            temporary.write_text(json.dumps(summary))

    def _assemble(self, chunks: int) -> None:
        parts = [self._file(chunk, ".part") for chunk in range(chunks)]
        with replacing(self.path) as temporary:
            (_join_parquet if format_of(self.path) == "parquet" else _join_text)(parts, temporary)

    def finish(self, chunks: int) -> None:
        """Put the whole result in its place, and remove the folder."""
        self._assemble(chunks)
        discarded = self.folder.rename(self.folder.with_name(f".{self.folder.name}.{uuid.uuid4().hex[:8]}"))
        shutil.rmtree(discarded)


def _join_text(parts: Iterable[Path], target: Path) -> None:
    with open(target, "wb") as whole:
        for part in parts:
            whole.write(part.read_bytes())


def _join_parquet(parts: list[Path], target: Path) -> None:
    arrow, parquet = (extras.require(name, "writing Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    schema = arrow.unify_schemas(
        [parquet.read_schema(part).remove_metadata() for part in parts], promote_options="permissive"
    )
    with parquet.ParquetWriter(target, schema, **_parquet_options(schema)) as writer:
        for part in parts:
            with parquet.ParquetFile(part) as file:
                writer.write_table(file.read().cast(schema))


class PartialZarr(PartialResult):
    """The same for Zarr, where each chunk goes straight to its place in one store."""

    def __init__(
        self, path: Path, identity: str, sample: xr.Dataset, coords: Mapping[str, Any], regions: list[Any]
    ) -> None:
        super().__init__(path, identity)
        self.zarr = extras.require("zarr", "writing Zarr")
        self.sample, self.coords, self.regions = sample, coords, regions
        self.store = self._file("store", "")
        if path.exists() and not (
            path.is_dir()
            and (not any(path.iterdir()) or (path / "zarr.json").exists() or (path / ".zgroup").exists())
        ):
            raise ValueError(f"{path} exists and is not a Zarr store, so it is not replaced")

    def _prepare(self) -> None:
        with replacing(self.folder / "run.json") as temporary:  # The folder is ours, though not yet ready.
            temporary.write_text(json.dumps({"format": FORMAT_VERSION}))
        coords = {name: (name, values, self.sample[name].attrs) for name, values in self.coords.items()}
        with warnings.catch_warnings(action="ignore"):
            xr.Dataset(coords=coords, attrs={"pvfast_format": FORMAT_VERSION}).to_zarr(
                self.store, consolidated=False, zarr_format=3
            )
        group = self.zarr.open_group(self.store)
        lengths = [max(part.stop - part.start, 1) for part in self.regions[0]]
        for name, variable in self.sample.data_vars.items():
            points = list(variable.shape[len(lengths) :])
            group.create_array(
                name,
                shape=[len(values) for values in self.coords.values()] + points,
                chunks=lengths + points,
                dtype="float64",
                fill_value=np.nan,
                dimension_names=variable.dims,
                attributes=variable.attrs,
            )

    def _store(self, chunk: int, content: Any) -> None:
        group = self.zarr.open_group(self.store)
        for name, values in content.items():
            group[name][self.regions[chunk]] = values

    def _assemble(self, chunks: int) -> None:
        if not self.store.exists():  # An earlier run was stopped just after this step.
            return
        with warnings.catch_warnings(action="ignore"):  # That it is not yet in Zarr's specification.
            self.zarr.consolidate_metadata(self.store)
        if self.path.exists():
            self.path.rename(self.folder / "replaced")
        self.store.rename(self.path)
