"""Convert models from one law to another, by a fit to their own key points."""

from typing import Any

import numpy as np
import pandas as pd

from pvfast.fitting.datasheets.fit import with_models
from pvfast.fitting.datasheets.technologies import pvsyst_band_gap
from pvfast.fitting.laws import outcome, problems, search
from pvfast.fitting.laws.samples import Samples
from pvfast.fitting.report import APPROXIMATE, FAILED, NOT_CONVERGED, Report
from pvfast.fitting.results import at_stc, datasheet_errors, module_table
from pvfast.kernels import module_rows
from pvfast.kernels.constants import BAND_GAP, STC_IRRADIANCE, STC_TEMP
from pvfast.kernels.laws.law import GAP
from pvfast.kernels.laws.registry import LAWS
from pvfast.runtime.arguments import choose
from pvfast.runtime.partitions import by_partition
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table, numbers
from pvfast.tables.models import DEFAULTS, kernel_table, over_modules, rows_by_law, table_of_law

TARGETS = ("extended", "pvsyst", "cec", "desoto")
# The irradiances of IEC 61853-1 at each of its temperatures.
_MATRIX = {
    15: (100, 200, 400, 600, 800, 1000),
    25: (100, 200, 400, 600, 800, 1000, 1100),
    50: (400, 600, 800, 1000, 1100),
    75: (600, 800, 1000, 1100),
}
IEC_61853 = tuple(
    (irradiance, temp_cell) for temp_cell, irradiances in _MATRIX.items() for irradiance in irradiances
)
# The weight of the power's error at each condition. For a PAN file, three of them count most.
_WEIGHTS = dict.fromkeys(IEC_61853, 6.0)
_PAN_WEIGHTS = _WEIGHTS | dict.fromkeys(((1000, 25), (200, 25), (800, 60)), 60.0)
_RIDGE = 1e-8  # The weight of the priors: just enough to fix an unknown that has no effect.
_CLOSE = 0.01  # The RMS error of Pmp above which a conversion is approximate: about that of a good fit.


def _key_points(table: Floats, conditions: Any) -> Floats:
    return over_modules(module_rows.performance, table, list(np.array(list(conditions), float).T[:, None]), 5)


def _fit(
    modules: pd.DataFrame,
    source: Floats,
    law: str,
    gap: Floats | None,
    conditions: dict[Any, float],
    report: Report,
) -> dict[str, Floats]:
    i_sc, v_oc, _, v_mp, p_mp = _key_points(source, conditions).reshape(5, -1)
    owner = np.repeat(np.arange(len(source)), len(conditions))
    irradiance, temp_cell = np.tile(np.array(list(conditions), float).T, len(source))
    weights = np.tile(list(conditions.values()), len(source))
    packed = problems.of_key_points(
        Samples(owner, owner, irradiance, temp_cell, i_sc, v_oc, p_mp, v_mp), len(source), weights
    )
    unknowns, spreads = search.begin(law, search.guess(modules, packed, report))
    unknowns.weights[:] = _RIDGE / spreads**2
    rows = ~report.failed
    if gap is not None:
        search.hold(unknowns, rows, GAP, gap)
    converged = np.ones(len(rows), bool)
    unknowns.x[rows], _, converged[rows] = search.minimise(packed, unknowns, rows, retry_shunt=True)
    report.note(~converged, APPROXIMATE, NOT_CONVERGED)
    return outcome.parameters(unknowns)


def _with_adjust(columns: dict[str, Floats], stated: Floats) -> dict[str, Floats]:
    """Split De Soto's α into the datasheet's and the CEC's Adjust."""
    adjust = 100 * (1 - columns["alpha_sc"] / stated)
    known = np.isfinite(adjust)
    return columns | {
        "alpha_sc": np.where(known, stated, columns["alpha_sc"]),
        "Adjust": np.where(known, adjust, 0.0),
    }


@np.errstate(all="ignore")
def convert(modules: pd.DataFrame, law: str, for_pan: bool = False, refit: bool = False) -> pd.DataFrame:
    """Convert fitted modules; `for_pan`, to the band gap that PVsyst assumes.

    A model that the law can already hold stays as it is, with any recombination, unless it is to be `refit`.
    """
    report, source, by_law = Report(len(modules)), kernel_table(modules), rows_by_law(modules)
    own = at_stc(source)
    report.inherit(modules, ~(own["i_mp"] > 0))
    gap = pvsyst_band_gap(modules) if for_pan else np.full(len(modules), BAND_GAP) if law == "cec" else None
    kept = by_law.get(law, False) | by_law.get(
        "pvsyst" if law == "extended" else law, np.zeros(len(modules), bool)
    )
    kept &= not refit
    if for_pan and gap is not None:
        kept &= np.isclose(numbers(modules, "EgRef", BAND_GAP), gap, rtol=1e-6)
        kept &= (numbers(modules, "irrad_ref", STC_IRRADIANCE) == STC_IRRADIANCE) & (
            numbers(modules, "temp_ref", STC_TEMP) == STC_TEMP
        )
    conditions = _PAN_WEIGHTS if for_pan else _WEIGHTS
    fitting = report.copy()
    report.note(kept, FAILED, "kept")
    columns = _fit(modules, source, "desoto" if law == "cec" else law, gap, conditions, report)
    report.restore(fitting, kept)
    if law == "cec":
        columns = _with_adjust(columns, numbers(modules, "alpha_sc"))
    extra: dict[str, Any] = {"d2mutau": 0.0, "NsVbi": np.inf}
    extra |= {name: DEFAULTS[name] for name in ("irrad_ref", "temp_ref")}
    columns |= {name: usual for name, usual in extra.items() if name in modules.columns and kept.any()}
    for name in (*LAWS[law].parameters, *extra, "ideality"):
        if name in columns:
            columns[name] = np.where(
                kept, numbers(modules, name, DEFAULTS.get(name, extra.get(name, np.nan))), columns[name]
            )

    table = np.where(kept[:, None], source, table_of_law(law, columns))
    error = np.sqrt(
        np.mean((_key_points(table, IEC_61853)[4] / _key_points(source, IEC_61853)[4] - 1) ** 2, axis=1)
    )
    report.note(~np.isfinite(error), FAILED, f"no model in the {law} law was found")
    tenths = np.rint(1000 * error)
    report.note(
        error > _CLOSE,
        APPROXIMATE,
        lambda k: f"the {law} law misses this model's power by {tenths[k] / 10:.1f}% (RMS)",
        tenths,
    )
    sheets = {name: np.where(np.isnan(given := numbers(modules, name)), own[name], given) for name in own}
    return module_table(
        modules,
        law,
        sheets | columns | datasheet_errors(at_stc(table), sheets) | {"p_mp_error": error},
        report,
    )


@by_partition()
def convert_modules(modules: pd.DataFrame, law: str) -> pd.DataFrame:
    """Find the nearest model in another law, over the 22 conditions of IEC 61853-1.

    Parameters
    ----------
    modules : pandas.DataFrame
        A module table in any laws. Bare datasheets are fitted first, in the extended law. A Series
        is one module; a Dask DataFrame gives one.
    law : {"extended", "pvsyst", "cec", "desoto"}
        The law wanted. pvlib has the last three, and SAM takes "cec".

    Returns
    -------
    pandas.DataFrame
        A module table in that law, with ``p_mp_error``, the RMS relative error of Pmp that the
        conversion leaves. Over 1%, a row is ``approximate``.
    """
    law = choose(law, TARGETS, "law")
    return convert(with_models(as_table(modules, "modules")), law)
