"""The performance of systems, period by period."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvfast.fitting.logs.daily import COUNTS, Daily, each_system, left_out
from pvfast.fitting.logs.degradation import COUNT_ADVICE, NEAR_MODEL, log_tables
from pvfast.fitting.logs.filters import USED
from pvfast.fitting.report import FAILED, SUSPECT
from pvfast.runtime.partitions import by_partition
from pvfast.simd.aliases import Floats
from pvfast.tables.logs import Logs

_RATIOS = ("performance", "i_mp_ratio", "v_mp_ratio")
_MIN_ROWS = 3  # With fewer, one passing cloud decides the result.


class Periods(NamedTuple):
    """One system's periods."""

    labels: np.ndarray
    ratios: Floats
    counts: np.ndarray


@functools.lru_cache(64)
def _bins(period: str, start: np.datetime64, days: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the label and the first day of each period."""
    try:
        lengths = pd.Series(0, pd.date_range(start, periods=days)).resample(period).size()
    except (ValueError, TypeError):
        lengths = None
    if lengths is None or not lengths.all():
        raise ValueError(
            f"period must be a pandas frequency of a day or more, such as 'W' or 'MS', not {period!r}"
        )
    return lengths.index.to_numpy("datetime64[s]"), (lengths.cumsum() - lengths).to_numpy()


def _by_period(period: str, daily: Daily) -> Periods:
    labels, firsts = _bins(period, daily.date(0), len(daily.counts))
    measured, expected = (np.add.reduceat(sums, firsts, axis=1) for sums in (daily.measured, daily.expected))
    return Periods(labels, (measured / expected).T, np.add.reduceat(daily.counts, firsts))


@by_partition("system")
@log_tables
def assess_logs(logs: pd.DataFrame, modules: pd.DataFrame | None = None, period: str = "MS") -> pd.DataFrame:
    """Compare each system's output with the expected one, in each month or other period.

    Rows are filtered as for `degradation_rates`. So the performance shows the state of the
    modules, and not the energy that was lost to outages or clipping.

    Parameters
    ----------
    {tables}
    period : str
        A pandas frequency of a day or more, such as "D", "W", "MS" or "YS".

    Returns
    -------
    pandas.DataFrame
        Indexed by ``system`` and ``period``. ``performance`` is the measured power over the
        expected one, and ``i_mp_ratio`` and ``v_mp_ratio`` are the same for the current and the
        voltage. Then come ``rows_used``, a count of the other rows by cause, ``status`` and
        ``message``. A Dask DataFrame gives one.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import pvfast
    >>> times = pd.date_range("2020-01-01 12:00", periods=3 * 365, freq="D")
    >>> logs = pd.DataFrame({"irradiance": 1000.0, "temp_cell": 25.0}, times)
    >>> logs["p_mp"] = np.linspace(5000, 4850, len(times))  # synthetic
    >>> pvfast.assess_logs(logs, period="YS")["performance"].round(2).tolist()
    [1.0, 0.99, 0.98]
    """
    _bins(period, np.datetime64("2000-01-01"), 3)  # A wrong period fails here, before any work.
    systems = Logs(logs)
    found, report = each_system(systems, modules, functools.partial(_by_period, period))
    none = Periods(
        np.empty(0, "datetime64[s]"), np.empty((0, len(_RATIOS))), np.empty((0, len(COUNTS)), np.int64)
    )
    labels, ratios, counts = map(np.concatenate, zip(none, *found, strict=True))
    owner = np.repeat(np.arange(len(found)), [len(periods.labels) for periods in found])
    report, used, performance = report.repeated(owner), counts[:, USED], ratios[:, 0]
    report.note(used == 0, FAILED, lambda k: f"no row can be used; {left_out(counts[k])}")
    report.note(used < _MIN_ROWS, SUSPECT, f"under {_MIN_ROWS} rows can be used")
    far = (performance < NEAR_MODEL[0]) | (performance > NEAR_MODEL[1])
    report.note(far, SUSPECT, f"the power is far from the expected one; {COUNT_ADVICE}")
    columns = dict(zip((*_RATIOS, *COUNTS), (*ratios.T, *counts.T), strict=True))
    index = pd.MultiIndex.from_arrays([systems.about.index[owner], labels], names=["system", "period"])
    return pd.DataFrame(columns | report.columns(), index)
