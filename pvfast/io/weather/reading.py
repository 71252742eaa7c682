"""Irradiance and temperature through time."""

import re
from pathlib import Path
from typing import Unpack

import pandas as pd

from pvfast.io.tabular.files import ReadError
from pvfast.io.tabular.reader import FilePath, Options, Reader, note_faults, reading, with_options
from pvfast.io.tabular.schemas import COMPONENTS, WEATHER
from pvfast.io.weather.sites import weather_table
from pvfast.io.weather.times import take_times
from pvfast.tables.weather import IRRADIANCE_COLUMNS, KILOWATTS


def _with_total_irradiance(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Add up the components of the plane-of-array irradiance, if only they are given."""
    if set(IRRADIANCE_COLUMNS) & set(table.columns):
        return table
    parts = (
        ["poa_direct", "poa_diffuse"]
        if "poa_diffuse" in table.columns
        else [name for name in COMPONENTS if name in table.columns]
    )
    if "poa_diffuse" not in parts and "poa_ground_diffuse" not in parts:
        notes.append("its irradiance is the sum of direct and sky diffuse, without ground reflection")
    return table.assign(irradiance=table[parts].sum(axis=1, skipna=False))


@with_options
def read_weather(
    source: FilePath, *, dayfirst: bool | None = None, **options: Unpack[Options]
) -> pd.DataFrame:
    r"""Read irradiance and temperature through time.

    Parameters
    ----------
    source : str or path
        A table in text, xlsx or Parquet, or a file from PVGIS, NSRDB, PVWatts or SolarAnywhere,
        or in EPW or TMY3.
        Its irradiance must be in the modules' plane, so use `site_weather` for horizontal
        irradiance, or ask for it as it is by ``columns={"irradiance": "GHI"}``.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only where no date in the file shows it.
    {options}

    Returns
    -------
    pandas.DataFrame
        A weather table for `simulate` and `energy`, indexed by ``time``, in W/m² and °C. If the
        header gives a time zone, ``attrs["utc_offset"]`` has it in hours.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pvfast
    >>> _ = Path("weather.csv").write_text("time,POA,Tamb\n2024-06-01 12:00,900,21")
    >>> list(pvfast.read_weather("weather.csv"))
    ['irradiance', 'temp_air']
    """
    with reading(path := Path(source)) as notes:
        table, header = weather_table(path, Reader(WEATHER, options), notes)
        if faint := [note for note in notes if KILOWATTS in note]:
            raise ReadError(f"{faint[0]}, or else W/m2")
        table = _with_total_irradiance(note_faults(table, notes), notes)
        if "temp_cell" not in table.columns and any(
            re.search("wind|wspd|^ws", str(title), re.IGNORECASE) for title in table
        ):
            notes.append("its wind is not used, because the cell temperature follows from each module's noct")
        times = take_times(table, dayfirst, notes)
    table = table.set_axis(times.tz_localize(header.zone) if header.zoned and times.tz is None else times)
    if header.utc_offset is not None:
        table.attrs["utc_offset"] = header.utc_offset
    return table
