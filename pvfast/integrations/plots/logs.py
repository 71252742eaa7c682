"""A picture of a fleet's degradation."""

from typing import Any

import numpy as np
import pandas as pd

from pvfast.fitting.logs.daily import Daily, each_system, first_year
from pvfast.fitting.logs.degradation import degradation_rates, log_tables
from pvfast.fitting.logs.filters import weekly_medians
from pvfast.fitting.logs.steps import find_steps
from pvfast.integrations.plots.canvas import (
    LITERAL,
    STATUS_MARKS,
    labelled_axes,
    legend,
    make_room_below,
    shared,
    style,
)
from pvfast.runtime.text import printable
from pvfast.tables.logs import Logs

WORST = 3
_NAMED = 12  # With more systems than this, the axis shows their ranks.


def _weeks(daily: Daily) -> tuple[np.ndarray, np.ndarray, list[Any]]:
    """Return the middle of each week, its performance relative to the first year, and the dates of steps."""
    ratio = daily.ratios[0]
    weekly = weekly_medians(ratio) / first_year(ratio)
    return daily.date(7 * np.arange(len(weekly)) + 3), weekly, [daily.date(s.day) for s in find_steps(ratio)]


def _draw_rates(ax: Any, ranked: pd.DataFrame) -> None:
    rank = np.arange(1, len(ranked) + 1)
    ax.axhline(0, color="0.4", linewidth=0.8)
    ax.vlines(rank, ranked["p_mp_rate_low"], ranked["p_mp_rate_high"], color="0.7", linewidth=1)
    kinds = {name: rows for name in STATUS_MARKS if (rows := (ranked["status"] == name).to_numpy()).any()}
    marks = [
        ax.plot(rank[rows], ranked["p_mp_rate"][rows], **STATUS_MARKS[name])[0]
        for name, rows in kinds.items()
    ]
    legend(ax, marks, list(kinds), loc="lower right")
    if len(ranked) <= _NAMED:
        ax.set_xticks(rank, [printable(name)[:14] for name in ranked.index], fontsize="small", **LITERAL)
        ax.set_xlim(0.5, len(ranked) + 0.5)


def draw(rates: pd.DataFrame, logs: pd.DataFrame, modules: Any, ax: Any) -> Any:
    """Draw all the rates, and beneath them the systems that are in `logs`."""
    ranked = rates.dropna(subset="p_mp_rate").sort_values("p_mp_rate")
    title = f"{len(ranked):,} of {len(rates):,} systems have a rate; the bars are 95% intervals"
    ax = labelled_axes(ax, "Systems, from the worst", "Rate (% per year)", title)
    if len(ranked):
        _draw_rates(ax, ranked)
    below = labelled_axes(make_room_below(ax, 0.55, False), "", "Relative performance")
    systems, lines, labels = Logs(logs), [], []
    rate_of = rates["p_mp_rate"].rename(str)[systems.about.index.map(str)].to_numpy()
    series = each_system(systems, modules, _weeks)[0]
    for k, system in enumerate(np.argsort(rate_of)):
        (dates, weekly, steps), look = series[system], style(k)
        lines += below.plot(dates, weekly, marker=".", markersize=3, linewidth=0.7, **look)
        for date in steps:
            below.axvline(date, color=look["color"], linestyle=":")
        rate = "no rate" if np.isnan(rate_of[system]) else f"{rate_of[system]:+.2f}% per year"
        labels.append(f"{str(systems.about.index[system])[:24]}: {rate}" + ", with a step" * bool(steps))
    legend(below, lines, labels, loc="lower left")
    return ax


@shared
@log_tables
def plot_degradation(logs: pd.DataFrame, modules: pd.DataFrame | None = None, *, ax: Any = None) -> Any:
    """Draw each system's rate in rising order, and beneath it the three worst systems week by week.

    Parameters
    ----------
    {tables}
    {ax}

    Returns
    -------
    {result}

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import pvfast
    >>> times = pd.date_range("2020-01-01 12:00", periods=3 * 365, freq="D")
    >>> logs = pd.DataFrame({"irradiance": 1000.0, "temp_cell": 25.0}, times)
    >>> logs["p_mp"] = np.linspace(5000, 4850, len(times))  # synthetic
    >>> ax = pvfast.plot_degradation(logs)
    """
    rates, systems = degradation_rates(logs, modules), Logs(logs)
    if rates.empty:
        raise ValueError("the logs have no rows")
    worst = np.argsort(rates["p_mp_rate"].to_numpy())[:WORST]
    return draw(rates, pd.concat(systems.table.iloc[systems.rows(k)] for k in worst), modules, ax)
