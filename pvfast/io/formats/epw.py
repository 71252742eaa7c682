"""EnergyPlus weather (EPW), whose columns have no titles."""

import numpy as np
import pandas as pd

from pvfast.io.tabular.files import ReadError

_TITLES = [
    "year",
    "month",
    "day",
    "hour",
    "minute",
    "source",
    "temp_air",
    "temp_dew",
    "relative_humidity",
    "pressure",
    "extraterrestrial_horizontal",
    "extraterrestrial_normal",
    "infrared",
    "GHI",
    "DNI",
    "DHI",
    "global_illuminance",
    "direct_illuminance",
    "diffuse_illuminance",
    "zenith_luminance",
    "wind_direction",
    "wind_speed",
    *(f"field_{k}" for k in range(23, 33)),
    "albedo",
]
_HEADER_LINES = 8
_NO_TEMPERATURE, _NO_IRRADIANCE = 99.9, 9999.0


def is_epw(content: bytes) -> bool:
    """Tell whether these bytes are the start of an EPW file."""
    return (
        content.lstrip(b"\xef\xbb\xbf").upper().startswith(b"LOCATION,")
        and b"DATA PERIODS" in content[: 2**16].upper()
    )


def with_titles(content: bytes) -> bytes:
    """Replace the header by a row of titles, with blank lines above so that line numbers stay the same."""
    lines = content.splitlines()
    if len(lines) <= _HEADER_LINES:
        raise ReadError("it has no rows under its header")
    width = max(line.count(b",") for line in lines[_HEADER_LINES:]) + 1
    titles = [*_TITLES, *(f"field_{k + 1}" for k in range(len(_TITLES), width))][:width]
    return b"\n".join([*[b""] * (_HEADER_LINES - 1), ",".join(titles).encode(), *lines[_HEADER_LINES:]])


def tidied(table: pd.DataFrame) -> pd.DataFrame:
    """Replace the markers of missing values by NaN, and label each row with the time that it starts."""
    per_hour = table.groupby(["year", "month", "day", "hour"])["hour"]
    marks = {"temp_air": _NO_TEMPERATURE, "irradiance": _NO_IRRADIANCE}
    blanked = {
        name: table[name].where(table[name] != mark, np.nan)
        for name, mark in marks.items()
        if name in table.columns
    }
    return table.assign(
        hour=table["hour"] - 1, minute=60 * per_hour.cumcount() / per_hour.transform("size"), **blanked
    )
