"""Matrix tables and weather tables."""

import re
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from pvfast.io.finder.columns import MATRICES, WEATHER
from pvfast.io.finder.files import ReadError
from pvfast.io.finder.reader import FilePath, Options, Reader, note_faults, reading, with_options

_NUMERIC_DATE = r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})\b"
_ZONED = r":\d\d(?:\.\d+)? ?(Z|UTC|[-+]\d\d(?::?\d\d)?)$"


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


def _year_first(text: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Rewrite dates such as 31/01/2024, settling from the whole column which number is the day."""
    parts = text.str.extract(_NUMERIC_DATE).astype(float)
    if parts[0].isna().all():
        return text
    if dayfirst is None:
        dayfirst = bool((parts[0] > 12).any())
        if not dayfirst and not (parts[1] > 12).any() and (parts[0] - parts[1]).any():
            example = text[(parts[0] - parts[1]).abs() > 0].iloc[0]
            raise ReadError(
                f"in {example!r} either number could be the day; say which with dayfirst= (--day-first or "
                "--month-first)"
            )

    def rewrite(match: re.Match[str]) -> str:
        day, month = match.group(1, 2) if dayfirst else match.group(2, 1)
        century = "" if len(match[3]) == 4 else "19" if match[3] > "68" else "20"
        return f"{century}{match[3]}-{month:0>2}-{day:0>2}"

    return text.str.replace(_NUMERIC_DATE, rewrite, regex=True)


def _times(stamps: pd.Series, dayfirst: bool | None) -> pd.DatetimeIndex:
    if stamps.dtype.kind == "M":
        return pd.DatetimeIndex(stamps)
    text = stamps.astype(object).fillna("").astype(str)
    try:
        if (text.iloc[:1].str.len() >= 8).all() and text.iloc[:1].str.match(r"\d{4}-").all():
            return pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601"))
    except ValueError:
        pass
    text = _year_first(text, dayfirst).str.replace(r"^(\d{8}):(\d\d)(\d\d)$", r"\1 \2:\3", regex=True)
    midnight = text.str.contains(r"[ T]24:00")  # The end of a day, in typical-year files.
    zones = text.str.extract(_ZONED)[0]
    if 0 < zones.count() < len(zones):
        raise ReadError("some times have a zone and some do not")
    # Without a year and a day, pandas would take today's.
    dated = text.where(text.str.contains(r"\d{4}\D+\d|\d\D+\d{4}|^\d{8}"), "")
    times = pd.to_datetime(
        dated.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True),
        format="mixed",
        errors="coerce",
        utc=zones.nunique() > 1,
    )
    if times.hasnans:
        row = int(times.isna().argmax())
        raise ReadError(f"{str(stamps.iloc[row])!r}, in data row {row + 1}, is not a date and time")
    return pd.DatetimeIndex(times + pd.to_timedelta(midnight.astype(int), unit="D"))


def _stamps(table: pd.DataFrame) -> pd.Series:
    """Take the time out of the table: one column, a date and a time, or a column for each part."""
    present = [name for name in ("date", "time") if name in table.columns]
    lower = {str(name).lower(): name for name in table.columns}
    if len(present) == 2:
        date, time = (table.pop(name).astype(str) for name in present)
        return time if time.str.len().min() > 14 else date.str.removesuffix(" 00:00:00") + " " + time
    if present or "column_1" in table.columns:
        return table.pop(present[0] if present else "column_1")
    if {"year", "month", "day", "hour"} <= set(lower):
        parts: Any = {
            part: table.pop(lower[part])
            for part in ("year", "month", "day", "hour", "minute")
            if part in lower
        }
        return pd.to_datetime(pd.DataFrame(parts), errors="coerce")
    raise ReadError(
        "no column was found for the time; name it with columns={'time': ...} (--column time=...)"
    )


@with_options
def read_weather(
    source: FilePath, *, dayfirst: bool | None = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """Read irradiance and temperature through time.

    Parameters
    ----------
    source : str or path
        A table in text, xlsx or Parquet. Its irradiance must be in the modules' plane, so a column
        of horizontal irradiance is used only if `columns` names it.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only where no date in the file shows it.
    {options}

    Returns
    -------
    pandas.DataFrame
        A weather table for `simulate` and `energy`, indexed by ``time``, in W/m² and °C.
    """
    with reading(Path(source)) as notes:
        table = note_faults(Reader(WEATHER, options).read(Path(source), notes), notes)
        times = _times(_stamps(table), dayfirst)
        if times.hasnans:
            raise ReadError(f"data row {times.isna().argmax() + 1} has no time")
        return table.set_axis(times.rename("time"))
