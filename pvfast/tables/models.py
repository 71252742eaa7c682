"""The fitted models in a module table: which law each row follows, and its row for the kernels."""

import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvfast.kernels import constants, module_rows
from pvfast.kernels.laws.registry import LAWS
from pvfast.runtime import batch
from pvfast.runtime.arguments import choose
from pvfast.simd.aliases import Floats
from pvfast.simd.blocks import Elementwise
from pvfast.tables.columns import READ_ERROR, categories, numbers, require_columns, unreadable

DEFAULTS = {name: value for law in LAWS.values() for name, value in law.defaults.items()}
DATASHEET = ("i_sc", "v_oc", "i_mp", "v_mp", "alpha_sc", "beta_voc", "gamma_pmp", "cells_in_series")
# Every law's parameters that a datasheet does not have. Those named here keep their order in tables.
_ORDERED = (
    "a_ref", "gamma_ref", "mu_gamma", "I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "R_sh_0", "R_sh_exp",
    "Adjust", "EgRef", "dEgdT", "irrad_ref", "temp_ref", "d2mutau", "NsVbi",
)  # fmt: skip
_FURTHER = {name for law in LAWS.values() for name in law.parameters} - {*_ORDERED, *DATASHEET}
PARAMETERS = (*_ORDERED, *sorted(_FURTHER))
# An earlier release had no such parameters, so a table may have a user's own columns of these names.
LATER_PARAMETERS = ("I_L_exp", "I_o_exp")
ERRORS = (
    "stc_error",
    "beta_error",
    "gamma_error",
    "rmse",
    "are",
    "p_mp_error",
    "p_mp_stderr",
    "gamma_pmp_stderr",
    "left_out",
)
# The columns that a new fit replaces.
FITTED = ("law", *PARAMETERS, "ideality", *ERRORS, READ_ERROR, "status", "message")

# Without a `law`, it is inferred from the parameters that a row has, as in pvlib. The first match holds.
_TELLTALES = {
    "Adjust": "cec",
    "a_ref": "desoto",
    "R_s_slope": "extended",
    "R_sh_slope": "extended",
    "I_L_exp": "extended",
    "I_o_exp": "extended",
    "gamma_ref": "pvsyst",
}

_GRAIN = 4096  # Rows.

_PVLIB_NAMES = {
    "I_sc_ref": "i_sc", "V_oc_ref": "v_oc", "I_mp_ref": "i_mp", "V_mp_ref": "v_mp", "beta_oc": "beta_voc",
    "gamma_r": "gamma_pmp", "N_s": "cells_in_series", "A_c": "area", "T_NOCT": "noct",
    "Technology": "technology",
}  # fmt: skip


def rows_by_law(modules: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return a mask of the rows of each law that occurs. Rows without a model are in none."""
    if not is_fitted(modules):
        raise ValueError("these modules have no fitted parameters; fit them with fit_datasheets")
    codes, names = categories(modules, "law")
    masks: dict[str, np.ndarray] = {}
    faults, texts = categories(modules, READ_ERROR)
    whole = np.array([not text for text in texts])[faults] if len(texts) > 1 else True

    def add(law: str, rows: np.ndarray) -> None:
        if (rows := rows & whole).any():
            masks[law] = masks.get(law, False) | rows

    unnamed = np.zeros(len(modules), bool)
    for code, name in enumerate(names):
        if text := str(name or "").strip():
            add(choose(text, LAWS, "law"), codes == code)
        else:
            unnamed |= codes == code
    for column, law in _TELLTALES.items() if unnamed.any() else ():
        found = unnamed & ~np.isnan(numbers(modules, column))
        add(law, found)
        unnamed &= ~found
    return masks


def law_values(law: str, columns: Mapping[str, Any]) -> list[Any]:
    """Return a law's parameters in order, with the defaults of those that are absent."""
    return [columns.get(name, DEFAULTS.get(name)) for name in LAWS[law].parameters]


def _fill(table: Floats, rows: Any, law: str, columns: Mapping[str, Any], further: Sequence[Any]) -> None:
    values = [*further, *law_values(law, columns)]
    operands = [x[rows] if np.ndim(x) else x for x in (np.arange(len(table), dtype=float), *values)]
    batch.evaluate(module_rows.preparation(law), operands, table=table, grain=_GRAIN)


def table_of_law(law: str, columns: Mapping[str, Any]) -> Floats:
    """Return the table that `pvfast.kernels.module_rows` reads, for arrays of one law's parameters."""
    table = np.empty((len(columns["R_s"]), module_rows.ROW_SIZE))
    _fill(table, slice(None), law, columns, (np.nan, 0.0, np.nan))
    return table


def kernel_table(modules: pd.DataFrame) -> Floats:
    """Return that table for a module table. A row without a model is NaN."""

    def column(name: str, default: float) -> Any:
        return numbers(modules, name, default) if name in modules.columns else default

    table, unfilled = np.empty((len(modules), module_rows.ROW_SIZE)), np.ones(len(modules), bool)
    further = column("area", np.nan), column("d2mutau", 0.0), column("NsVbi", np.nan)
    for law, rows in rows_by_law(modules).items():
        names = LAWS[law].parameters
        require_columns(modules, [n for n in names if n not in DEFAULTS], f"a table of {law} modules")
        columns = {name: column(name, DEFAULTS.get(name, np.nan)) for name in names}
        _fill(table, slice(None) if rows.all() else rows, law, columns, further)
        unfilled &= ~rows
    if unfilled.any():
        table[unfilled] = np.nan
        table[unfilled, module_rows.D2MUTAU] = 0.0
    if np.any(further[1]):
        require_columns(modules, ["NsVbi"], "a table with d2mutau", "It is about 0.9 V a junction.")
    return table


def by_recombination(table: Floats) -> list[tuple[bool, Any]]:
    """Split the rows into those with a recombination term and those without, as (flag, rows)."""
    thin_film = table[:, module_rows.D2MUTAU] != 0
    if thin_film.all() or not thin_film.any():
        return [(bool(thin_film.any()), slice(None))]
    return [(False, np.flatnonzero(~thin_film)), (True, np.flatnonzero(thin_film))]


def over_modules(
    kernel: Callable[[bool], Elementwise], table: Floats, operands: Sequence[Any], outputs: int
) -> Floats:
    """Run a kernel of `module_rows`. The first axis of each operand is for modules, and may have length 1."""
    index = np.arange(len(table), dtype=float).reshape(-1, *[1] * (np.ndim(operands[0]) - 1))
    groups = by_recombination(table)
    if len(groups) == 1:
        return batch.evaluate(kernel(groups[0][0]), [index, *operands], outputs, table)
    shape = batch.broadcast_shape([index, *operands])
    out = np.empty((outputs, *shape))
    slab = max(1, 2**18 // max(1, int(np.prod(shape[1:]))))  # Modules in each temporary result.
    for recombination, rows in groups:
        for start in range(0, len(rows), slab):
            some = rows[start : start + slab]
            picked = [x[some] if len(x) > 1 else x for x in (index, *operands)]
            out[:, some] = batch.evaluate(kernel(recombination), picked, outputs, table)
    return out


def module_names(modules: pd.DataFrame) -> pd.Index:
    """Return the names, which are the index unless there is a column of them."""
    names = pd.Index(modules["name"]) if "name" in modules.columns else modules.index
    return names.to_flat_index().rename("module")


def has_model(modules: pd.DataFrame) -> np.ndarray:
    """Return a mask of the rows whose model gives power at STC."""
    stc = [np.array([value]) for value in (constants.STC_IRRADIANCE, constants.STC_TEMP)]
    return over_modules(module_rows.performance, kernel_table(modules), stc, 5)[4] > 0


def with_our_names(modules: pd.DataFrame) -> pd.DataFrame:
    """Rename the columns of ``pvlib.pvsystem.retrieve_sam("CECMod").T``. Return any other table as it is."""
    if "i_sc" in modules.columns or "I_sc_ref" not in modules.columns:
        return modules
    names = {theirs: ours for theirs, ours in _PVLIB_NAMES.items() if ours not in modules.columns}
    return modules.rename(columns=names).infer_objects()


def stated_maximum(modules: pd.DataFrame, point: str) -> tuple[Floats, Floats]:
    """Return Imp and Vmp at "200" W/m² or at "noct", under our titles or those of the CEC's list; or NaN."""
    titles = {re.sub(r"[\W_]", "", str(title).lower()): title for title in modules.columns}
    endings = (f"mp{point}", f"pmax{'low' if point == '200' else point}")
    current, voltage = (
        numbers(modules, next((titles[x + end] for end in endings if x + end in titles), f"{x}_mp_{point}"))
        for x in "iv"
    )
    return current, voltage


def is_fitted(modules: pd.DataFrame) -> bool:
    """Tell whether a table has the columns of any model."""
    return any(name in modules.columns for name in ("law", *_TELLTALES) if name not in LATER_PARAMETERS)


def is_saved(titles: Collection[Any]) -> bool:
    """Tell whether these are the columns of a table that a fit returned."""
    return {"law", "ideality", "status", "message"} <= set(titles)


def with_own_columns_renamed(modules: pd.DataFrame) -> pd.DataFrame:
    """Rename a column that has the name of one of the `LATER_PARAMETERS`, but is the user's own.

    It is if it holds text, if no row is in a law like PVsyst's, or if it stands before a fit's own columns.
    """
    if not any(name in modules.columns for name in LATER_PARAMETERS):
        return modules
    titles, renamed = list(modules.columns), {}
    for name in (name for name in LATER_PARAMETERS if name in titles):
        before_fit = (
            is_saved(titles)
            and "R_s" in titles
            and titles.index(name) < titles.index("law") < titles.index("R_s")
        )
        if before_fit or "gamma_ref" not in titles or unreadable(modules, name).any():
            renamed[name] = f"{name}_own"
            warnings.warn(
                f"{name} is now a parameter of the extended law, so your column is renamed {name}_own",
                stacklevel=3,
            )
    return modules.rename(columns=renamed) if renamed else modules


def solver_arguments(
    table: Floats, rows: Any, irradiance: Any, temp_cell: Any
) -> tuple[Floats, dict[str, Any]]:
    """Return the five parameters of some rows of a kernel table, and any further terms."""
    five = batch.evaluate(module_rows.PARAMETERS, [rows, irradiance, temp_cell], table=table)
    if not table[:, module_rows.D2MUTAU].any():
        return five, {}
    return five, {"d2mutau": table[rows, module_rows.D2MUTAU], "NsVbi": table[rows, module_rows.BUILT_IN]}
