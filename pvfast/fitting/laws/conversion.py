"""Convert models from one law to another, by a fit to their own key points."""

from typing import Any

import numpy as np
import pandas as pd

from pvfast.fitting.datasheets.fit import with_models
from pvfast.fitting.laws import outcome, problems, search
from pvfast.fitting.laws.samples import Samples
from pvfast.fitting.report import APPROXIMATE, FAILED, NOT_CONVERGED, Report
from pvfast.fitting.results import at_stc, datasheet_errors, key_points_at, module_table
from pvfast.kernels.constants import BAND_GAP
from pvfast.kernels.laws.law import GAP
from pvfast.kernels.laws.registry import LAWS
from pvfast.runtime.arguments import choose
from pvfast.runtime.partitions import by_partition
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table, numbers
from pvfast.tables.models import DEFAULTS, kernel_table, rows_by_law, table_of_law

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
_POWER_WEIGHT = 6.0  # Of Pmp's relative error against those of Isc, Voc and Vmp.
_RIDGE = 1e-8  # The weight of the priors: just enough to fix an unknown that has no effect.
_CLOSE = 0.01  # The RMS error of Pmp above which a conversion is approximate: about that of a good fit.


def power_error(table: Floats, source: Floats) -> Floats:
    """Return the RMS relative difference in Pmp between two kernel tables, over IEC 61853-1's conditions."""
    return np.sqrt(
        np.mean((key_points_at(table, IEC_61853)[-1] / key_points_at(source, IEC_61853)[-1] - 1) ** 2, axis=1)
    )


def note_power_error(error: Floats, what: str, report: Report) -> None:
    """Flag the models that are too far from the ones that they were made from."""
    report.note(~np.isfinite(error), FAILED, f"no model in {what} was found")
    tenths = np.rint(1000 * error)
    report.note(
        error > _CLOSE,
        APPROXIMATE,
        lambda k: f"{what} misses this model's power by {tenths[k] / 10:.1f}% (RMS)",
        tenths,
    )


def _fit(modules: pd.DataFrame, source: Floats, law: str, report: Report) -> dict[str, Floats]:
    i_sc, v_oc, _, v_mp, p_mp = key_points_at(source, IEC_61853).reshape(5, -1)
    owner = np.repeat(np.arange(len(source)), len(IEC_61853))
    irradiance, temp_cell = np.tile(np.array(IEC_61853, float).T, len(source))
    samples = Samples(owner, owner, irradiance, temp_cell, i_sc, v_oc, p_mp, v_mp)
    packed = problems.of_key_points(samples, len(source), _POWER_WEIGHT)
    unknowns, spreads = search.begin("desoto" if law == "cec" else law, search.guess(modules, packed, report))
    unknowns.weights[:] = _RIDGE / spreads**2
    rows = ~report.failed
    if law == "cec":  # SAM has no parameter for the band gap.
        search.hold(unknowns, rows, GAP, np.full(len(rows), BAND_GAP))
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
def convert(modules: pd.DataFrame, law: str, refit: bool = False) -> pd.DataFrame:
    """Convert fitted modules. Unless it is to be `refit`, a model that the law can hold stays as it is."""
    report, source, by_law = Report(len(modules)), kernel_table(modules), rows_by_law(modules)
    own = at_stc(source)
    report.inherit(modules, ~(own["i_mp"] > 0))
    kept = by_law.get(law, False) | by_law.get(
        "pvsyst" if law == "extended" else law, np.zeros(len(modules), bool)
    )
    kept &= not refit
    fitting = report.copy()
    report.note(kept, FAILED, "kept")
    columns = _fit(modules, source, law, report)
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
    error = power_error(table, source)
    note_power_error(error, f"the {law} law", report)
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

    References
    ----------
    IEC 61853-1:2011, "Photovoltaic (PV) module performance testing and energy rating - Part 1:
    Irradiance and temperature performance measurements and power rating".

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> pvfast.convert_modules(module, "pvsyst")["p_mp_error"].item() < 0.01
    True
    """
    law = choose(law, TARGETS, "law")
    return convert(with_models(as_table(modules, "modules")), law)
