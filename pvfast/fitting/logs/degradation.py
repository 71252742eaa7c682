"""Degradation rates of whole fleets."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pvfast.fitting.logs.daily import COUNTS, Daily, each_system, first_year, left_out
from pvfast.fitting.logs.filters import isolated_days
from pvfast.fitting.logs.steps import Step, factor_at, find_steps, split_off_faults
from pvfast.fitting.logs.year_on_year import Rate, usable_years, year_on_year
from pvfast.fitting.report import FAILED, OK, SUSPECT, Report
from pvfast.runtime.arguments import documented
from pvfast.runtime.partitions import by_partition
from pvfast.runtime.text import listed
from pvfast.tables.curves import STRING_COLUMNS
from pvfast.tables.logs import OUTPUTS, Logs

_MIN_YEARS = 1.96  # Two years, less two weeks for dull days at the ends of a log.
# %/year. Modules hardly gain power, and 99% lose under 4% (Jordan, Kurtz, VanSant and Newmiller, 2016).
_PLAUSIBLE = (-5.0, 0.5)
_WIDE = 1.0  # %/year on each side of the rate. Such an interval cannot tell a good system from a bad one.
NEAR_MODEL = (0.5, 1.3)  # Beyond these ratios to the model, a count of modules or a unit is wrong.
COUNT_ADVICE = f"check the units, {listed(STRING_COLUMNS)}"

log_tables = documented(
    tables="""
logs : pandas.DataFrame
    Indexed by time, at any step, as `read_logs` returns it: ``irradiance`` in the plane of the
    array [W/m²]; ``temp_cell``, ``temp_module`` or ``temp_air`` [°C]; and the DC ``p_mp`` [W], or
    ``i_mp`` [A] and ``v_mp`` [V], or all three. Optionally ``system``, ``module``,
    ``modules_in_series``, ``strings_in_parallel`` and ``wind_speed`` [m/s].
modules : pandas.DataFrame, optional
    A module table, matched by the column ``module``, or else by ``system``. A single row serves
    every system. Bare datasheets are fitted first. Without it, the reference is each log's own
    first year, with typical temperature coefficients."""
)


class Trend(NamedTuple):
    """What one system's log shows."""

    rates: list[Rate]  # Of Pmp, Imp and Vmp.
    years: float
    level: float  # The performance in the first year.
    counts: np.ndarray
    steps: str  # In words.
    faults: str


def _described(step: Step, daily: Daily) -> str:
    return f"by {step.factor - 1:+.1%} on {daily.date(step.day)}"


def trend_of(daily: Daily) -> Trend:
    """Find the steps in a system's power, and then the rates between them."""
    ratios = daily.ratios
    years = usable_years(ratios[0])
    ratios[:, isolated_days(ratios[0])] = np.nan
    steps, faults = split_off_faults(find_steps(ratios[0]))
    for start, end in faults:
        ratios[:, start.day : end.day] = np.nan
    rates = [year_on_year(ratios[0], steps)]
    for ratio in ratios[1:]:
        own = [step._replace(factor=factor_at(ratio, step.day)) for step in steps]
        rates.append(year_on_year(ratio, own) if usable_years(ratio) >= _MIN_YEARS else Rate())
    described = (
        listed([_described(step, daily) for step in steps]),
        listed(
            [f"{_described(start, daily)} and recovers on {daily.date(end.day)}" for start, end in faults]
        ),
    )
    return Trend(rates, years, first_year(ratios[0]), daily.counts.sum(axis=0), *described)


def _note_findings(trends: list[Trend], power: np.ndarray, report: Report) -> None:
    years, level = (np.array([getattr(trend, name) for trend in trends]) for name in ("years", "level"))
    stepped, (rate, low, high) = np.array([bool(trend.steps) for trend in trends], bool), power
    report.note(
        years < _MIN_YEARS,
        FAILED,
        lambda k: (
            f"a rate needs two years of usable data, and there are {years[k]:.1f}; "
            f"{left_out(trends[k].counts)}"
        ),
    )
    report.note(
        np.isnan(rate),
        FAILED,
        lambda k: (
            "too few usable days are a year apart"
            + f", without a step between them; the power changes {trends[k].steps}" * bool(stepped[k])
        ),
    )
    report.note(
        stepped,
        SUSPECT,
        lambda k: (
            f"the power changes suddenly, {trends[k].steps}, which the rates leave out; "
            "check for a lost string, a repair or a changed sensor"
        ),
    )
    report.note(
        [bool(trend.faults) for trend in trends],
        OK,
        lambda k: f"the power changes suddenly {trends[k].faults}; the days between are left out",
    )
    report.note(
        (low > _PLAUSIBLE[1]) | (high < _PLAUSIBLE[0]),
        SUSPECT,
        lambda k: (
            f"few modules change by {rate[k]:+.1f}% a year; "
            "check for soiling and a drifting irradiance sensor"
        ),
    )
    report.note(
        high - low > 2 * _WIDE,
        SUSPECT,
        "the data hardly determine the rate; see p_mp_rate_low and p_mp_rate_high",
    )
    report.note(
        (level < NEAR_MODEL[0]) | (level > NEAR_MODEL[1]),
        OK,
        lambda k: (
            f"the power is {level[k]:.3g} times the model's, which does not affect the rates; {COUNT_ADVICE}"
        ),
    )


@by_partition("system")
@log_tables
def degradation_rates(logs: pd.DataFrame, modules: pd.DataFrame | None = None) -> pd.DataFrame:
    """Measure how fast each system loses power, by the year-on-year method.

    1. Each row's output is divided by what its irradiance and temperature should give.
    2. Rows are left out if they are dim (under 200 W/m²), incomplete or outliers, or if they show
       a stuck sensor, an outage, snow, clipping or curtailment.
    3. The rest are averaged over each day, weighted by irradiance. A day that is over 3% from
       both the week before and the week after is left out.
    4. The rate is the median change between days that are a year apart. A sudden, lasting step is
       named in the message, and the pairs of days across it are left out.

    Parameters
    ----------
    {tables}

    Returns
    -------
    pandas.DataFrame
        Indexed by ``system``. ``p_mp_rate``, ``i_mp_rate`` and ``v_mp_rate`` are negative for a
        loss, and ``_low`` and ``_high`` of each give a 95% interval [% of the first year's value
        per year]. Then come the ``years`` of usable data, ``rows_used``, a count of the other rows
        by cause, ``status`` and ``message``. A Dask DataFrame gives one.

    Notes
    -----
    A drift of the irradiance sensor cannot be told from a loss of current, and the interval does
    not include it.

    References
    ----------
    D. C. Jordan, C. Deline, S. R. Kurtz, G. M. Kimball and M. Anderson, "Robust PV
    degradation methodology and application", IEEE Journal of Photovoltaics 8(2), 2018,
    pp. 525-531. :doi:`10.1109/JPHOTOV.2017.2779779`

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import pvfast
    >>> times = pd.date_range("2020-01-01 12:00", periods=3 * 365, freq="D")
    >>> logs = pd.DataFrame({"irradiance": 1000.0, "temp_cell": 25.0}, times)
    >>> logs["p_mp"] = np.linspace(5000, 4850, len(times))  # synthetic
    >>> pvfast.degradation_rates(logs)["p_mp_rate"].round(1).item()
    -1.0
    """
    systems = Logs(logs)
    trends, report = each_system(systems, modules, trend_of)
    rates = np.array([trend.rates for trend in trends], float).reshape(-1, len(OUTPUTS), len(Rate._fields))
    _note_findings(trends, rates[:, 0].T, report)
    rates[report.failed] = np.nan
    columns = {
        f"{name}_rate{end}": rates[:, j, k]
        for j, name in enumerate(OUTPUTS)
        for k, end in enumerate(("", "_low", "_high"))
    }
    columns["years"] = np.array([trend.years for trend in trends], float)
    counts = np.array([trend.counts for trend in trends], np.int64).reshape(-1, len(COUNTS))
    return pd.DataFrame(
        columns | dict(zip(COUNTS, counts.T, strict=True)) | report.columns(), systems.about.index
    )
