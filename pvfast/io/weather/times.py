"""Times, however they are spelled: as text, as numbers, or as a column for each part."""

import contextlib
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from pvfast.io.tabular.columns import readings
from pvfast.io.tabular.files import ReadError

_NUMERIC_DATE = r"^(\d{1,2})([./-])(\d{1,2})[./-](\d{4}|\d{2})\b"
_ZONED = r":\d\d(?:\.\d+)? ?(Z|UTC|[-+]\d\d(?::?\d\d)?)$"
_DATED = r"\d{4}[-/. ]\d\d?[-/. ]\d|^\d{8}|[A-Za-z]{3}.*\d.*\d{4}|\d[-/. ]*[A-Za-z]{3,9}[-/., ]+\d{4}"
_REWRITES = (
    (r"^(\d{8}):(\d\d)(\d\d)$", r"\1 \2:\3"),  # PVGIS
    (r"([ T]\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3"),
    (r"([ T]\d\d?)[.h](\d\d)$", r"\1:\2"),
    (r"^(\d\d?[-/ ][A-Za-z]{3,9}[-/ ])(69|[7-9]\d)\b(?!:)", r"\g<1>19\2"),
    (r"^(\d\d?[-/ ][A-Za-z]{3,9}[-/ ])(\d\d)\b(?!:)", r"\g<1>20\2"),
)
_ORDERS = {
    "day": (2, 1, 0),
    "month": (2, 0, 1),
    "year": (0, 1, 2),
}  # Where year, month and day are, by what is first.
# The ranges of numbers that are times from 1973 or so to 2100: their origin, and their unit in seconds.
_COUNTS = (((2e4, 8e4), "1899-12-30", 86400.0), ((1e8, 4.2e9), "1970", 1.0), ((1e11, 4.2e12), "1970", 1e-3))
_PARTS = {
    "year": "year|yr|yyyy|jahr", "month": "month|mo|mon|monat", "day": "day|dy|dom|tag", "doy": "doy|dayyear",
    "hour": "(solar|local)?(hour|hr|stunde)(solar|local|day|utc)?",
    "minute": "minute|min", "second": "second|sec",
}  # fmt: skip
ACCEPTED = (
    "Accepted are a date and time in one column or two, Unix time, a spreadsheet's serial number, "
    "or columns of month, day and hour"
)


def _day_order(parts: pd.DataFrame, example: str, dayfirst: bool | None, notes: list[str]) -> pd.Series:
    """Read dates such as 24-06-11 in the one order that gives valid, consecutive dates."""
    numbers, short = parts[[0, 2, 3]].astype(int).to_numpy().T, (parts[3].str.len() == 2).all()
    allowed = {None: _ORDERS, True: ("day",), False: ("month", "year")}[dayfirst]
    options: dict[str, pd.Series] = {}
    for first in (first for first in allowed if short or first != "year"):
        year, month, day = numbers[list(_ORDERS[first])]
        year = year + np.select([year > 99, year > 68], [0, 1900], 2000)
        dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
        if not dates.hasnans and not any(dates.equals(other) for other in options.values()):
            options[first] = dates
    if not options:
        raise ReadError(f"dates such as {example!r} make no sense in the order given, or in any")
    leaps = {first: (dates.diff().abs() > pd.Timedelta(days=20)).sum() for first, dates in options.items()}
    # With one row a day, or a month, either may be right.
    timed = parts.duplicated().any() or "year" in options
    best = [first for first in options if leaps[first] == min(leaps.values()) or not timed]
    if len(best) > 1 and "year" in best and (dayfirst is False or parts[1].iloc[0] != "-"):
        best.remove("year")
    if len(best) > 1:
        raise ReadError(
            f"in {example!r} more than one number could be the day; "
            "say which with dayfirst= (--day-first, or --month-first for a month or a year before it)"
        )
    if (
        len(options) > 1
        and dayfirst is None
        and (best[0] == "year" or len(options) > 1 + ("year" in options) or not any(leaps.values()))
    ):
        notes.append(f"dates such as {example!r} are read with the {best[0]} first")
    return options[best[0]]


def _from_text(stamps: pd.Series, dayfirst: bool | None, notes: list[str]) -> pd.Series:
    text = stamps.astype(object).fillna("").astype(str).str.strip()
    if (text.iloc[:1].str.len() >= 8).all() and text.iloc[:1].str.match(r"\d{4}-").all():
        # Of mixed zones, pandas 2 only warns.
        with contextlib.suppress(ValueError, FutureWarning), warnings.catch_warnings():
            warnings.simplefilter("error", FutureWarning)
            return pd.to_datetime(text, format="ISO8601")
    if len(parts := text.str.extract(_NUMERIC_DATE).dropna()):
        dates = (
            _day_order(parts, text[parts.index[0]], dayfirst, notes)
            .dt.strftime("%Y-%m-%d")
            .set_axis(parts.index)
        )
        text[parts.index] = dates + text[parts.index].str.replace(_NUMERIC_DATE, "", regex=True)
    for pattern, replacement in _REWRITES:
        text = text.str.replace(pattern, replacement, regex=True)
    midnight = text.str.contains(r"[ T]24:00")  # The end of a day, in typical-year files.
    zones = text.str.extract(_ZONED)[0]
    if 0 < zones.count() < len(zones):
        raise ReadError("some times have a zone and some do not")
    dated = text.where(text.str.contains(_DATED), "")  # Without a year and a day, pandas would take today's.
    dated = dated.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    times = pd.to_datetime(dated, format="mixed", errors="coerce", utc=zones.nunique() > 1)
    return times + pd.to_timedelta(midnight.astype(int), unit="D")


def _from_counts(stamps: pd.Series) -> pd.Series | None:
    """Read Unix times, a spreadsheet's serial numbers, or digits that spell a date, such as 2024061100."""
    values = (
        pd.to_numeric(stamps, errors="coerce")
        if pd.to_numeric(stamps.head(1), errors="coerce").notna().all()
        else None
    )
    if values is None or values.empty or values.isna().any():
        return None
    digits = values.astype("int64").astype(str)
    if (width := len(digits.iloc[0])) in (8, 10, 12, 14) and digits.str.match("19[5-9]|20[0-6]").all():
        spelled = pd.to_datetime(digits, format="%Y%m%d%H%M%S"[: width - 2], errors="coerce")
        if not spelled.hasnans:
            return spelled
    for (low, high), origin, seconds in _COUNTS:
        if values.between(low, high).all():
            step = 1.0 if seconds > 1 else 1e-3
            times = pd.Timestamp(origin) + pd.to_timedelta(
                np.rint(values * seconds / step) * step * 1000, unit="ms"
            )
            return times if seconds > 1 else times.dt.tz_localize("UTC")
    return pd.Series(pd.NaT, stamps.index)


def _from_parts(table: pd.DataFrame, parts: dict[str, Any], notes: list[str]) -> pd.Series:
    values = {name: pd.to_numeric(table.pop(title), errors="coerce") for name, title in parts.items()}
    if "year" not in values:
        leap = (values["doy"] == 366) if "doy" in values else (values["month"] == 2) & (values["day"] == 29)
        values["year"] = pd.Series(1992 if leap.any() else 1990, table.index)
        notes.append(f"it gives no year, so {values['year'].max()} is taken")
    dates = pd.DataFrame(
        {"year": values["year"], "month": values.get("month", 1), "day": values.get("day", 1)}
    )
    days = 0 if "month" in values and "day" in values else values["doy"] - 1
    seconds = ((days * 24 + values["hour"]) * 60 + values.get("minute", 0)) * 60 + values.get("second", 0)
    return pd.to_datetime(dates, errors="coerce") + pd.to_timedelta(seconds.round(), unit="s")


def _stamps(table: pd.DataFrame, hour: Any) -> pd.Series | None:
    """Take out the one column of the time, or join a date to its time of day."""
    if "date" in table.columns and ("time" in table.columns or hour):
        date, time = table.pop("date"), table.pop("time" if "time" in table.columns else hour)
        if time.dtype.kind in "fiu":  # Hours
            time = (
                (pd.Timestamp(0) + pd.to_timedelta((time * 3600).round(), unit="s"))
                .dt.strftime("%H:%M:%S")
                .where(time != 24, "24:00")
            )
        date, time = date.astype(str), time.astype(str)
        whole = time.str.contains(r"\d[-/]\w+[-/]\d|\d\.\d+\.\d+ \d") & ~time.str.startswith(
            ("1899-", "1900-")
        )
        return (
            time
            if whole.all()
            else date.str.removesuffix(" 00:00:00")
            + " "
            + time.str.replace(r"^(1899|1900)-\S+ ", "", regex=True)
        )
    return next((table.pop(name) for name in ("time", "date") if name in table.columns), None)


def take_times(
    table: pd.DataFrame, dayfirst: bool | None, notes: list[str], allow_gaps: bool = False
) -> pd.DatetimeIndex:
    """Take the time out of a table. With `allow_gaps`, a few rows may lack it."""
    parts = {
        name: title
        for title in table.columns[::-1]
        for name, pattern in _PARTS.items()
        if re.fullmatch(pattern, readings(title)[0][0])
    }
    stamps = _stamps(table, parts.get("hour"))
    if stamps is None and "hour" in parts and ({"month", "day"} <= set(parts) or "doy" in parts):
        times = stamps = _from_parts(table, parts, notes)
    elif stamps is None and "column_1" not in table.columns:
        raise ReadError(
            "no column was found for the time; "
            f"name it with columns={{'time': ...}} (--column time=...). {ACCEPTED}"
        )
    elif (stamps := table.pop("column_1") if stamps is None else stamps).dtype.kind == "M":
        times = stamps
    elif (times := _from_counts(stamps)) is None:
        times = _from_text(stamps, dayfirst, notes)
    if times.hasnans:
        row = int(times.isna().argmax())
        fault = f"{str(stamps.iloc[row])!r}, in data row {row + 1}, is not a date and time"
        if not allow_gaps or times.isna().mean() > 0.5:
            raise ReadError(f"{fault}. {ACCEPTED}")
        notes.append(f"{times.isna().sum():,} rows have no time, and count as missing; {fault}")
    return pd.DatetimeIndex(times, name="time")


def is_part(title: str) -> bool:
    """Tell whether a title is that of a year, a month, an hour or the like."""
    return any(re.fullmatch(pattern, readings(title)[0][0]) for pattern in _PARTS.values())
