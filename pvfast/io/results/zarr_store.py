"""A sweep in Zarr, where each chunk goes straight to its place in one store."""

import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pvfast.io.results.partial import PartialResult
from pvfast.runtime import extras

FORMAT_VERSION = 1


class PartialZarr(PartialResult):
    """A sweep in progress.

    Each chunk is a Dataset like `sample`, and fills one of the `regions` of `coords`.
    """

    def __init__(
        self,
        path: Path,
        identity: str,
        earlier: Collection[str],
        sample: Any,
        coords: Mapping[str, Any],
        regions: list[Any],
    ) -> None:
        super().__init__(path, identity, earlier)
        self.zarr = extras.require("zarr", "writing Zarr")
        self.sample, self.coords, self.regions = sample, coords, regions
        self.axes = {name: variable.ndim for name, variable in sample.data_vars.items()}
        self._arrays: dict[str, Any] = {}  # Opening one takes as long as writing a chunk of it.
        self.lengths = [max(part.stop - part.start, 1) for part in regions[0]]
        is_store = (path / "zarr.json").exists() or (path / ".zgroup").exists()
        if path.exists() and not (path.is_dir() and (is_store or not any(path.iterdir()))):
            raise ValueError(f"{path} exists and is not a Zarr store, so it is not replaced")

    def _prepare(self) -> None:
        coords = {name: (name, values, self.sample[name].attrs) for name, values in self.coords.items()}
        with warnings.catch_warnings(action="ignore"):
            outline = type(self.sample)(coords=coords, attrs={"pvfast_format": FORMAT_VERSION})
            outline.to_zarr(self._file("store"), consolidated=False, zarr_format=3)
        group = self.zarr.open_group(self._file("store"))
        for name, variable in self.sample.data_vars.items():
            points = list(variable.shape[len(self.lengths) :])
            group.create_array(
                name,
                shape=[len(values) for values in self.coords.values()] + points,
                chunks=self.lengths + points,
                dtype="float64",
                fill_value=np.nan,
                compressors=None,  # Computed floats do not compress.
                dimension_names=variable.dims,
                attributes=variable.attrs,
            )

    def _files(self, chunk: int) -> dict[str, Path]:
        place = [part.start // length for part, length in zip(self.regions[chunk], self.lengths, strict=True)]
        return {
            name: self._file("store").joinpath(name, "c", *map(str, place + [0] * (axes - len(place))))
            for name, axes in self.axes.items()
        }

    def _done(self) -> dict[int, Any]:
        if not (self._file("store") / "zarr.json").exists():
            self._prepare()
        for leftover in self._file("store").rglob("*.partial"):
            leftover.unlink()
        empty = not all(map(len, self.coords.values()))
        markers = self._markers(".json").items()
        return {
            k: summary for k, summary in markers if empty or all(map(Path.exists, self._files(k).values()))
        }

    def _store(self, chunk: int, content: Any, summary: Any) -> None:
        files = self._files(chunk)
        for name, values in content.items():
            if name not in self._arrays:
                self._arrays[name] = self.zarr.open_array(self._file("store") / name, mode="r+")
            array = self._arrays[name]
            if array.compressors:
                with self.zarr.config.set({"array.write_empty_chunks": True}):  # So that a missing one shows.
                    self.zarr.open_array(self._file("store") / name, mode="r+")[self.regions[chunk]] = values
            elif values.size:  # A plain chunk's file is its floats, which the library would copy twice.
                short = [(0, full - part) for full, part in zip(array.chunks, values.shape, strict=True)]
                whole = (
                    values if values.shape == array.chunks else np.pad(values, short, constant_values=np.nan)
                )
                files[name].parent.mkdir(parents=True, exist_ok=True)
                whole.astype("<f8", copy=False).tofile(files[name])
        self._mark(chunk, ".json", summary)

    def _publish(self) -> None:
        with warnings.catch_warnings(action="ignore"):  # That it is not yet in Zarr's specification.
            self.zarr.consolidate_metadata(self._file("store"))
        if self.path.exists():
            self.path.rename(self.folder / "replaced")
        self._file("store").rename(self.path)
