"""A table of logs, split into its systems."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.curves import STRING_COLUMNS
from pvfast.tables.groups import run_starts
from pvfast.tables.runs import Runs, members
from pvfast.tables.weather import IRRADIANCE_COLUMNS, first_column

TEMPERATURES = ("temp_cell", "temp_module", "temp_air")
OUTPUTS = ("p_mp", "i_mp", "v_mp")
SECONDS_PER_DAY = 86400
_NO_TIME = np.iinfo(np.int64).min


class Log(NamedTuple):
    """One system's rows, in order of time."""

    seconds: np.ndarray  # Since 1970, on the log's own clock.
    columns: dict[str, Floats]  # Only those in which this system has a value.
    untimed: int  # The number of further rows, which have no time.


def _times(table: pd.DataFrame) -> pd.DatetimeIndex:
    times = table.index
    if not isinstance(times, pd.DatetimeIndex):
        if "time" in times.names:
            times = times.get_level_values("time")
        elif "time" in table.columns:
            times = pd.Index(table["time"])
    if not isinstance(times, pd.DatetimeIndex):
        raise ValueError("logs must be indexed by time (a DatetimeIndex); read_logs reads times from text")
    return times


class Logs:
    """The logs of any number of systems. `about` has a row for each, indexed by its name."""

    def __init__(self, logs: Any) -> None:
        table = as_table(logs, "logs")
        if "system" in table.index.names and "system" not in table.columns:
            table = table.reset_index("system")
        self.table, times = table, _times(table)
        self._zone, self._ticks = times.tz, times.asi8
        self._ticks_per_second = int(np.timedelta64(1, "s") / np.timedelta64(1, times.unit))
        first_column(table, TEMPERATURES, "logs")
        if "p_mp" not in table.columns:
            require_columns(table, OUTPUTS[1:], "the table of logs", "It needs those two, or p_mp.")
        self._columns = {"irradiance": numbers(table, first_column(table, IRRADIANCE_COLUMNS, "logs"))}
        names = (*TEMPERATURES, *OUTPUTS, *STRING_COLUMNS, "wind_speed")
        self._columns |= {name: numbers(table, name) for name in names if name in table.columns}

        # Rows usually come in long runs of one system, so only the first of each run is looked up.
        heads = run_starts(table, ["system"])
        labels = table["system"].iloc[heads] if "system" in table.columns else pd.Series(heads)
        codes, systems = labels.factorize(use_na_sentinel=False)
        order = np.argsort(codes.astype(np.min_scalar_type(len(systems))), kind="stable")
        self._spans = np.column_stack([heads, np.append(heads, len(table))[1:]])[order]
        self._runs = Runs(codes[order], len(systems))
        self.about = pd.DataFrame(index=pd.Index(systems, name="system"))

    def rows(self, system: int) -> Any:
        """Return the positions of one system's rows, as a slice if possible."""
        spans = self._spans[self._runs.edges[system] : self._runs.edges[system + 1]]
        return slice(*spans[0]) if len(spans) == 1 else members(spans)[1]

    def first_values(self, name: str) -> pd.Series:
        """Return each system's first value in a column, or None if it has none."""
        column = self.table[name]
        parts = (column.iloc[self.rows(k)] for k in range(len(self.about)))
        firsts = [part.iloc[0 if pd.notna(part.iloc[0]) else part.notna().argmax()] for part in parts]
        return pd.Series([None if pd.isna(value) else value for value in firsts], dtype=object)

    def __getitem__(self, system: int) -> Log:
        rows = self.rows(system)
        ticks, untimed = self._ticks[rows], 0
        if ticks[0] == _NO_TIME or (ticks[1:] < ticks[:-1]).any():
            order, untimed = np.argsort(ticks, kind="stable"), int((ticks == _NO_TIME).sum())
            rows, ticks = np.r_[rows][order[untimed:]], ticks[order[untimed:]]
        seconds = ticks // self._ticks_per_second
        if self._zone is not None and len(seconds):  # One UTC offset for the whole log.
            seconds += int(pd.Timestamp(seconds[0], unit="s", tz=self._zone).utcoffset().total_seconds())
        columns = {name: values[rows] for name, values in self._columns.items()}
        known = {
            name: values
            for name, values in columns.items()
            if not (np.isnan(values[len(values) // 2 :][:1]).all() and np.isnan(values).all())
        }
        return Log(seconds, known, int(untimed))
