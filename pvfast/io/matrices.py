"""Matrix tables."""

from pathlib import Path
from typing import Unpack

import pandas as pd

from pvfast.io.tabular.reader import FilePath, Options, Reader, note_faults, reading, with_options
from pvfast.io.tabular.schemas import MATRICES


@with_options
def read_matrices(source: FilePath, **options: Unpack[Options]) -> pd.DataFrame:
    """Read key points that were measured at several irradiances and temperatures.

    Parameters
    ----------
    source : str or path
        A table in text, xlsx or Parquet, with a row for each condition: its irradiance and
        temperature, and Isc, Voc, Imp and Vmp; or only the last two, or only the power.
    {options}

    Returns
    -------
    pandas.DataFrame
        A matrix table for `fit_matrices`, in W/m², °C, A, V and W.
    """
    with reading(Path(source)) as notes:
        return note_faults(Reader(MATRICES, options).read(Path(source), notes), notes)
