"""Matrix tables."""

from pathlib import Path
from typing import Unpack

import pandas as pd

from pvfast.io.formats import pan
from pvfast.io.tabular import files
from pvfast.io.tabular.reader import FilePath, Options, Reader, is_parquet, note_faults, reading, with_options
from pvfast.io.tabular.schemas import MATRICES


@with_options
def read_matrices(source: FilePath, **options: Unpack[Options]) -> pd.DataFrame:
    """Read key points that were measured at several irradiances and temperatures.

    Parameters
    ----------
    source : str or path
        A table in text, xlsx or Parquet, with a row for each condition: its irradiance and
        temperature, and Isc, Voc, Imp and Vmp; or only the last two, or only the power.
        Or a PAN file, whose measured ``OperPoints`` are read.
    {options}

    Returns
    -------
    pandas.DataFrame
        A matrix table for `fit_matrices`, in W/m², °C, A, V and W.
    """
    reader, content = Reader(MATRICES, options), None
    with reading(Path(source)) as notes:
        if not is_parquet(path := Path(source)):
            content = files.read_bytes(path)
            if pan.is_pan(content):
                return pan.measured_points(content, path.stem, reader.options.get("encoding"), notes)
        return note_faults(reader.read(path, notes, content), notes)
