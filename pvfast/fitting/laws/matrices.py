"""One model for each module, from its key points at many conditions (IEC 61853-1), or only its maxima."""

from typing import Any

import numpy as np
import pandas as pd

from pvfast.fitting.datasheets.validation import check_key_points
from pvfast.fitting.laws import outcome, problems, samples, search
from pvfast.fitting.laws.search import ModuleData
from pvfast.fitting.report import FAILED, SUSPECT, Report
from pvfast.fitting.results import power_at
from pvfast.kernels import module_rows
from pvfast.kernels.constants import STC_IRRADIANCE, STC_TEMP
from pvfast.kernels.laws.registry import FITTED_LAWS
from pvfast.runtime import batch
from pvfast.runtime.arguments import choose
from pvfast.runtime.partitions import by_partition
from pvfast.simd.aliases import Floats
from pvfast.tables.columns import as_table, numbers, require_columns
from pvfast.tables.curves import CONDITIONS, STRING_COLUMNS
from pvfast.tables.groups import Groups
from pvfast.tables.matrices import measured_power
from pvfast.tables.models import DATASHEET, table_of_law

_LEAST_CONDITIONS = 3  # With four values each, enough for the unknowns of any law.
# The RMS error of Pmp. On NREL's mPERT set, crystalline modules fit to 0.5% and thin films to 3%.
_MISFIT = 0.05
_NEAR_DATASHEET = (0.5, 1.3)  # Beyond these ratios to the datasheet's power, a count or a unit is wrong.
_MIN_FILL_FACTOR = 0.2  # A resistor's is 0.25, and a diode's is higher.


@np.errstate(all="ignore")
def _key_points(matrices: pd.DataFrame) -> tuple[list[Floats], np.ndarray]:
    """Return one module's Isc, Voc, Pmp and Vmp in each row, and any reason to leave it out."""
    i_sc, v_oc, i_mp, v_mp = (numbers(matrices, name) for name in DATASHEET[:4])
    in_series, in_parallel = (numbers(matrices, name, 1.0) for name in STRING_COLUMNS)
    p_mp = measured_power(matrices)
    v_mp = np.where(np.isnan(v_mp), p_mp / i_mp, v_mp)
    checks = Report(len(matrices))
    check_key_points({"i_sc": i_sc, "v_oc": v_oc, "i_mp": p_mp / v_mp, "v_mp": v_mp}, checks, measured=True)
    fill = p_mp / (i_sc * v_oc)
    wrong = (
        checks.failed
        | ~((p_mp > 0) & (p_mp < np.inf) & (in_series >= 1) & (in_parallel >= 1))
        | (fill >= 1)
        | (fill <= _MIN_FILL_FACTOR)
    )
    # A logger's rows at night and in an outage are no fault of the table.
    idle = ~(p_mp > 0) & np.isnan(i_sc) & np.isnan(v_oc)
    reasons = np.select([idle, wrong], [samples.UNUSABLE, samples.IMPOSSIBLE], samples.KEPT)
    return [i_sc / in_parallel, v_oc / in_series, p_mp / (in_series * in_parallel), v_mp / in_series], reasons


def _subjects(matrices: pd.DataFrame, datasheets: Any, irradiance_from: str) -> ModuleData:
    require_columns(matrices, CONDITIONS, "the matrix table")
    if "p_mp" not in matrices.columns:
        require_columns(matrices, ("i_mp", "v_mp"), "the matrix table", "It needs those two, or p_mp.")
    if datasheets is None:
        require_columns(matrices, ("i_sc", "v_oc"), "the matrix table", "Without them, give datasheets.")
    modules = Groups(matrices, ["module"])
    about, report = search.modules_of(matrices, modules, datasheets, share=True)
    report.note_unreadable(matrices, modules.of_row, fatal=False)
    values, reasons = _key_points(matrices)
    order = modules.gather(np.ones(len(matrices), bool))[0]
    conditions = (numbers(matrices, name) for name in CONDITIONS)
    every = samples.Samples(modules.of_row, np.arange(len(matrices)), *conditions, *values).some(order)
    screened = samples.screen(
        every,
        reasons[order],
        about,
        report,
        irradiance_from,
        "condition",
        lambda k: f"row {matrices.index[k]}",
    )
    packed = problems.of_key_points(screened.samples, modules.count)
    reason = f"too few usable conditions: the fit needs {_LEAST_CONDITIONS}"
    report.note(packed.runs.lengths < _LEAST_CONDITIONS, FAILED, reason)
    return ModuleData(about, report, screened, packed)


@by_partition("module")
def fit_matrices(
    matrices: pd.DataFrame,
    law: str = "pvsyst",
    datasheets: pd.DataFrame | None = None,
    irradiance_from: str = "auto",
) -> pd.DataFrame:
    """Fit one model to the measured key points of each module.

    The objective is the relative errors of Isc, Voc, Vmp and, with four times the weight, Pmp.

    Parameters
    ----------
    matrices : pandas.DataFrame
        A row for each condition: ``irradiance`` [W/m²], ``temp_cell`` [°C], ``i_sc`` [A], ``v_oc``
        [V], ``i_mp`` [A] and ``v_mp`` [V]; or, with `datasheets`, only the last two or ``p_mp`` [W].
        Optionally ``module``, ``cells_in_series``, ``modules_in_series`` and ``strings_in_parallel``.
        A Dask DataFrame gives one.
    law : {"pvsyst", "extended", "desoto", "villalva"}
        The law whose parameters are fitted.
    datasheets : pandas.DataFrame, optional
        A module table, matched by name; a single row whose name does not occur serves every module.
        Its values are used where the rows do not determine them.
    irradiance_from : {"auto", "sensor", "i_sc"}
        Whether each row's irradiance is the stated one, or is derived from its Isc. "auto" uses
        Isc where the two disagree beyond noise, as they do outdoors.

    Returns
    -------
    pandas.DataFrame
        A module table with the model's own values at STC; ``rmse``, the RMS error of Pmp [W], and
        ``p_mp_error``, that of its relative error; ``p_mp_stderr`` [W], ``gamma_pmp_stderr`` [%/K],
        and the number of rows ``left_out``.

    References
    ----------
    IEC 61853-1:2011, "Photovoltaic (PV) module performance testing and energy rating - Part 1:
    Irradiance and temperature performance measurements and power rating".

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> matrix = pvfast.sweep(module, [200, 600, 1000], [15, 35, 55]).to_dataframe().reset_index()
    >>> pvfast.fit_matrices(matrix, "extended")["gamma_pmp"].round(2).item()
    -0.48
    """
    law = choose(law, FITTED_LAWS, "law")
    irradiance_from = choose(irradiance_from, samples.IRRADIANCE_SOURCES, "irradiance_from")
    data_set = _subjects(as_table(matrices, "matrices"), datasheets, irradiance_from)
    result = search.fit_law(data_set, law)

    kept, runs, report = data_set.problems.samples, data_set.problems.runs, data_set.report
    table = table_of_law(law, outcome.parameters(result.search))
    power = batch.evaluate(
        module_rows.performance(False), [kept.owner, kept.irradiance, kept.temp_cell], 5, table
    )[4]
    with np.errstate(all="ignore"):
        errors = {
            name: np.sqrt(runs.sum(error**2) / runs.lengths)
            for name, error in (("rmse", power - kept.p_mp), ("p_mp_error", power / kept.p_mp - 1))
        }
        ratio = power_at(table, STC_IRRADIANCE, STC_TEMP) / measured_power(data_set.about)
    report.note(
        errors["p_mp_error"] > _MISFIT,
        SUSPECT,
        lambda k: (
            f"the model misses the power by {errors['p_mp_error'][k]:.0%} (RMS); "
            "check the conditions, or try another law"
        ),
    )
    report.note(
        (ratio < _NEAR_DATASHEET[0]) | (ratio > _NEAR_DATASHEET[1]),
        SUSPECT,
        lambda k: (
            f"the power is {ratio[k]:.3g} times the datasheet's; "
            f"check its unit, and {' and '.join(STRING_COLUMNS)}"
        ),
    )
    return outcome.as_modules(data_set, result, errors, own_values=True)
