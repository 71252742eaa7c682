"""A weather service's file: its horizontal irradiance, and the place and the clock in its header."""

import csv
import datetime
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.io.formats import epw, pvgis
from pvfast.io.tabular import files, workbooks
from pvfast.io.tabular.reader import Options, Reader, is_parquet, note_faults, reading
from pvfast.io.tabular.schemas import HORIZONTAL
from pvfast.io.weather.times import take_times

START, MIDDLE, END = 0.5, 0.0, -0.5  # What a time labels, as the steps from it to the middle of its interval.
_HEAD_BYTES, _HEAD_ROWS = 2**16, 40
_KEYS = {
    "latitude": r"lat(itude)?",
    "longitude": r"lon(g|gitude)?",
    "altitude": r"elev(ation)?|altitude",
    "utc_offset": r"time ?zone|tz",
    "sun_offset": r"irradiance time offset",
}
_NUMBER = r"[-+]?\d+(?:[.,]\d*)?"


class Header(NamedTuple):
    """What a file says of itself. Anything that it does not say is None."""

    latitude: float | None = None
    longitude: float | None = None
    altitude: float | None = None  # m
    utc_offset: float | None = None  # Of its clock, in hours.
    label: float | None = None  # `START`, `MIDDLE` or `END`.
    sun_offset: float = 0.0  # Further hours from a row's time to that of its irradiance.
    # Whether `read_weather` puts the times in that zone. In the formats that it read before, they stay naive.
    zoned: bool = False

    @property
    def zone(self) -> datetime.timezone | None:
        """The time zone of its clock."""
        return (
            None if self.utc_offset is None else datetime.timezone(datetime.timedelta(hours=self.utc_offset))
        )


def _number(text: Any) -> float | None:
    found = re.fullmatch(_NUMBER, str(text).strip())
    return float(found[0].replace(",", ".")) if found else None


def _head_rows(content: bytes) -> list[list[str]]:
    if files.is_container(content):
        rows = next(iter(workbooks.read_sheets(content).values()))[:_HEAD_ROWS]
        return [["" if cell is None else str(cell) for cell in row] for _, row in rows]
    lines = files.as_utf8(content, None, [])[:_HEAD_BYTES].decode(errors="replace").splitlines()
    lines = [line for line in lines[:_HEAD_ROWS] if line.strip()]
    delimiter = max(",;\t", key="".join(lines[-3:]).count)
    return list(csv.reader(lines, delimiter=delimiter))


def _stated(rows: list[list[str]]) -> dict[str, Any]:
    """Return the values that stand beside their names, or under them as in the NSRDB's and SAM's files."""
    pairs = []
    for row, below in zip(rows, [*rows[1:], []], strict=True):
        pairs += [cell.rpartition(":")[::2] for cell in row] + [tuple(row[:2])] * (len(row) > 1)
        pairs += zip(row, below, strict=False)
    found: dict[str, Any] = {}
    for key, value in pairs:
        words = re.sub(r"\(.*", "", key).strip(" #:").lower()
        for name, pattern in _KEYS.items():
            if re.fullmatch(pattern, words) and (number := _number(value)) is not None:
                found.setdefault(name, number)
    return found


def header_of(content: bytes) -> Header:
    """Read the header of a file in EPW or TMY3, or from SolarAnywhere, PVGIS, the NSRDB or SAM."""
    rows = _head_rows(content)
    stated, first, text = _stated(rows), rows[0] if rows else [], "\n".join(map(",".join, rows)).lower()
    if epw.is_epw(content) and len(first) > 9:
        latitude, longitude, utc_offset, altitude = map(_number, first[6:10])
        if (
            "sun_offset" in stated
        ):  # PVGIS writes UTC whatever the header says, and counts from the hour's end.
            return Header(latitude, longitude, altitude, 0.0, MIDDLE, 1 + stated["sun_offset"])
        return Header(latitude, longitude, altitude, utc_offset, START)  # As `epw.tidied` labels the rows.
    if len(first) > 6 and re.match(r"date \(mm/dd/yyyy\)|observationtime", text.partition("\n")[2]):
        utc_offset, latitude, longitude, altitude = map(_number, first[3:7])
        return Header(latitude, longitude, altitude, utc_offset, END, zoned="observationtime" in text)
    if "time(utc)" in text or ("g(i)" in text and "t2m" in text) or "gb(i)" in text:  # PVGIS
        return Header(**stated)._replace(utc_offset=0.0, label=MIDDLE)
    if re.search(r"^year,month,day,hour", text, re.MULTILINE) and "utc_offset" in stated:
        return Header(**stated, label=MIDDLE if "hour,minute" in text else START)  # The NSRDB and SAM.
    return Header(**stated)


def weather_table(path: Path, reader: Reader, notes: list[str]) -> tuple[pd.DataFrame, Header]:
    """Read a weather file of any format. The table still has its time among its columns."""
    if is_parquet(path):
        return reader.read(path, notes), Header()
    content = files.read_bytes(path)
    if pvgis.is_json(content):
        content = pvgis.as_csv(content)
        return reader.read(path, notes, content), header_of(content)._replace(zoned=True)
    if epw.is_epw(content):
        return epw.tidied(reader.read(path, notes, epw.with_titles(content))), header_of(content)
    return reader.read(path, notes, content), header_of(content)


def read_horizontal(path: Path, dayfirst: bool | None, options: Options) -> tuple[pd.DataFrame, Header]:
    """Return a file's horizontal irradiance, air temperature and wind by time, and its header."""
    with reading(path) as notes:
        table, header = weather_table(path, Reader(HORIZONTAL, options), notes)
        times = take_times(note_faults(table, notes), dayfirst, notes)
    if "albedo" in table.columns:  # Files mark a missing one by 0, 999 or -9900.
        table["albedo"] = table["albedo"].where(table["albedo"].between(0, 1, "neither"), np.nan)
    return table.set_axis(times), header
