"""Module tables: from libraries, files and folders, and back to files."""

import difflib
import importlib.util
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from pvfast.io.folders import list_files, read_each
from pvfast.io.formats import pan
from pvfast.io.tabular import files
from pvfast.io.tabular.reader import FilePath, Options, Reader, note_faults, reading, with_options
from pvfast.io.tabular.schemas import MODULES
from pvfast.io.writing import write_table
from pvfast.kernels.constants import LOW_IRRADIANCE, STC_IRRADIANCE
from pvfast.runtime import extras
from pvfast.tables.columns import READ_ERROR, as_table, numbers, with_whole_counts
from pvfast.tables.models import DATASHEET, stated_maximum, with_own_columns_renamed

# The modules of the papers that pvfast implements, which give no γ, area or NOCT.
# The KC200GT's γ, area and NOCT are the CEC library's. The Shell modules' areas and the ST40's γ follow
# from Sandia's module database. The rest are typical values.
_EXAMPLE_COLUMNS = ("name", "technology", "cells_in_series", *DATASHEET[:7], "area", "noct")
_EXAMPLES = (
    ("Kyocera KC200GT", "Multi-c-Si", 54, 8.21, 32.9, 7.61, 26.3, 0.00318, -0.123, -0.48, 1.357, 49.0),
    ("Shell SP70", "Mono-c-Si", 36, 4.7, 21.4, 4.25, 16.5, 0.002, -0.076, -0.45, 0.632, 45.0),
    ("Shell ST40", "CIS", 36, 2.68, 23.3, 2.41, 16.6, 0.00035, -0.1, -0.49, 0.424, 45.0),
    ("Kvazar KV-185/24M", "Mono-c-Si", 72, 5.53, 45.0, 5.14, 36.05, np.nan, np.nan, -0.45, 1.28, 45.0),
)
_MODEL_TITLES = (
    "modelnumber",
    "model",
    "modelname",
    "modelno",
    "moduletype",
    "product",
    "type",
    "id",
    "column1",
)


def cec_library() -> Path:
    """Return the path of the CEC module library that pvlib ships, without importing pvlib."""
    spec = importlib.util.find_spec("pvlib")
    found = (
        sorted(Path(spec.origin).parent.glob("data/sam-library-cec-modules-*.csv"))
        if spec and spec.origin
        else []
    )
    if not found:
        raise extras.missing("pvlib", "the 'cec' library")
    return found[-1]


def _names(table: pd.DataFrame) -> pd.Series:
    """Return the `name` column, or make one from the maker and model, or from the row's number."""
    if "name" in table.columns and not table["name"].hasnans:
        return table["name"]
    numbered = pd.Series([f"module {k + 1}" for k in range(len(table))], index=table.index)
    if "name" in table.columns:
        return table["name"].fillna(numbered)
    titles = {re.sub(r"[\W_]", "", title.lower()): title for title in table.columns[::-1]}
    model = next((titles[key] for key in _MODEL_TITLES if key in titles), None)
    parts = [
        table[title].astype(object).fillna("").astype(str)
        for title in (titles.get("manufacturer"), model)
        if title
    ]
    names = (parts[0] + " " + parts[1] if len(parts) == 2 else parts[0]).str.strip() if parts else numbered
    return names.where(names != "", numbered)


def _with_efficiency_200(table: pd.DataFrame) -> pd.DataFrame:
    """Find ``efficiency_200`` from the maximum at 200 W/m², where the table has that instead."""
    titles = {re.sub(r"[\W_]|at", "", title.lower().replace("²", "2")): title for title in table.columns}
    if "efficiency_200" in table.columns:
        return table
    if {"ipmaxlow", "vpmaxlow"} <= set(titles):  # The California Energy Commission's list
        power = np.multiply(*stated_maximum(table, "200"))
    elif found := [
        title for key, title in titles.items() if re.fullmatch("(p|pmax|pmpp?|power)200(wm2)?w?", key)
    ]:
        power = numbers(table, found[0])
    else:
        return table
    with np.errstate(all="ignore"):
        rated = numbers(table, "i_mp") * numbers(table, "v_mp")
        return table.assign(efficiency_200=power / rated * (STC_IRRADIANCE / LOW_IRRADIANCE))


def _from_file(path: Path, reader: Reader) -> pd.DataFrame:
    with reading(path) as notes:
        if path.suffix.lower() == ".pan" and path.is_file():
            files.check_size(path.stat().st_size, pan.MAX_PAN)
        content = files.read_bytes(path)
        if path.suffix.lower() == ".pan" or pan.is_pan(content):
            return pd.DataFrame([pan.parse_pan(content, path.stem, reader.options.get("encoding"), notes)])
        table = note_faults(reader.read(path, notes, content), notes)
    if "law" not in table.columns and {"a_ref", "Adjust"} <= set(table.columns):
        table["law"] = "cec"
    if "message" in table.columns:
        table["message"] = table["message"].fillna("")
    return _with_efficiency_200(with_own_columns_renamed(table))


def _from_folder(folder: Path, encoding: str | None) -> pd.DataFrame:
    def read(path: Path, notes: list[str]) -> dict[str, object]:
        files.check_size(path.stat().st_size, pan.MAX_PAN)
        return pan.parse_pan(files.read_bytes(path), path.stem, encoding, notes)

    paths = list_files(folder, (".pan",))
    results = list(read_each(paths, read))
    if not any(row for row, _ in results):
        raise files.ReadError(results[0][1])
    return pd.DataFrame(
        [
            row or {"name": path.stem, READ_ERROR: reason}
            for path, (row, reason) in zip(paths, results, strict=True)
        ]
    )


def _simplified(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold()) or name


def select(modules: pd.DataFrame, parts: Sequence[str]) -> pd.DataFrame:
    """Return the modules of these exact names, or else those whose names contain these parts."""
    names = [str(name) for name in modules.index]
    simple = [_simplified(name) for name in names]
    keep = np.zeros(len(names), bool)
    for part in parts:
        words = [_simplified(word) for word in part.split()]
        found = np.array([name == part for name in names], bool)
        if not found.any():
            found = np.array([all(word in name for word in words) for name in simple], bool)
        if not found.any():
            raise ValueError(f"no module's name contains {part!r}{_suggestions(part, names)}")
        keep |= found
    return modules[keep]


def _suggestions(part: str, names: list[str]) -> str:
    """Compare the part with each name's words, and with its last few, which are usually the model."""
    owners: dict[str, str] = {}
    for name in names:
        words = name.split()
        for piece in (name, *words, " ".join(words[-2:]), " ".join(words[-3:])):
            owners.setdefault(_simplified(piece), name)
    near = dict.fromkeys(owners[piece] for piece in difflib.get_close_matches(_simplified(part), owners, 5))
    return f"; did you mean {' or '.join(map(repr, list(near)[:3]))}?" if near else ""


@with_options
def read_modules(
    source: FilePath, *, match: str | Sequence[str] | None = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """Read a table of datasheets, or of fitted modules.

    Parameters
    ----------
    source : str or path
        A table in text, xlsx or Parquet; a PAN file, or a folder of them; "examples", the papers'
        four modules; or "cec", the library that comes with pvlib.
    match : str or list of str, optional
        Keep the modules whose names contain this, ignoring case and punctuation.
    {options}

    Returns
    -------
    pandas.DataFrame
        A module table indexed by ``name``, in A, V, A/K, V/K, %/K, m² and °C. If any row cannot be
        read, a ``read_error`` column says where and why, and that row fails any fit.

    Examples
    --------
    >>> import pvfast
    >>> pvfast.read_modules("cec", match="kyocera kc200gt")["v_oc"].tolist()
    [32.9]
    """
    reader = Reader(MODULES, options)
    if source == "examples":
        table = pd.DataFrame(_EXAMPLES, columns=_EXAMPLE_COLUMNS)
    elif (path := cec_library() if source == "cec" else Path(source)).is_dir():
        table = _from_folder(path, options.get("encoding"))
    else:
        table = _from_file(path, reader)
    names = pd.Index(_names(table), name="name")
    table = with_whole_counts(table.drop(columns="name", errors="ignore").set_axis(names))
    return table if match is None else select(table, [match] if isinstance(match, str) else match)


def with_names(modules: pd.DataFrame) -> pd.DataFrame:
    """Return a module table with its names as the first column."""
    if "name" in modules.columns:
        return modules
    return modules.set_axis(modules.index.to_flat_index().rename("name")).reset_index()


def write_modules(modules: pd.DataFrame, path: FilePath) -> None:
    """Write a module table that `read_modules` gives back, with its floats to the bit.

    Parameters
    ----------
    modules : pandas.DataFrame
        A module table, fitted or not.
    path : str or path
        CSV, unless it ends in ``.tsv``, ``.xlsx`` or ``.parquet``; text may end in ``.gz`` too.
        An existing file is replaced only when the new one is whole.

    Examples
    --------
    >>> import pvfast
    >>> pvfast.write_modules(pvfast.read_modules("examples"), "modules.xlsx")
    >>> len(pvfast.read_modules("modules.xlsx"))
    4
    """
    if Path(path).suffix.lower() == ".pan":
        warnings.warn(
            f"{Path(path).name} is written as CSV; for a PVsyst file, use export_modules(modules, "
            "path, 'pan')",
            stacklevel=2,
        )
    write_table(with_names(as_table(modules, "modules")), Path(path))
