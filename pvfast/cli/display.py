"""Show a result on a terminal: the main columns, rounded, and only some rows of a long table."""

import shutil
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pvfast.cli import terminal
from pvfast.runtime.text import printable

Rank = Callable[[pd.DataFrame], pd.Series] | None

_HEAD, _TAIL = 18, 6
_MESSAGES = 6
_LABELS = ("name", "curve", "system", "period", "module", "method", "time")
_AXES = (
    "string",
    "cell",
    "irradiance",
    "temp_cell",
)  # These label only the rows of results without a status.
# For each kind of result: a column that identifies it, and the columns to show, by priority.
_KINDS = {
    "p_mp_rate": "status p_mp_rate p_mp_rate_low p_mp_rate_high i_mp_rate v_mp_rate years rows_used",
    "i_mp_ratio": "status performance i_mp_ratio v_mp_ratio rows_used rows_outage rows_snow rows_clipped "
    "rows_curtailed",
    "performance": "status performance i_sc_ratio v_oc_ratio fill_factor_ratio p_mp p_mp_stc",
    "photocurrent": "status p_mp ideality resistance_series resistance_shunt rmse nNsVth photocurrent "
    "saturation_current",
    "seconds": "status ideality R_s R_sh_ref stc_error gamma_error p_mp_error rmse",
    "law": "status law p_mp_error ideality R_s R_sh_ref gamma_pmp rmse left_out I_L_ref I_o_ref",
    "cell_voltage": "cell_voltage",
    "v": "v i",
    "p_mp": "p_mp v_mp i_mp shade_loss mismatch_loss limit_loss v_oc i_sc efficiency fill_factor",
    "energy": "energy specific_yield array_energy limit_loss",
}
_UNITS = {
    "A": "i i_sc i_mp photocurrent saturation_current I_L_ref I_o_ref",
    "V": "v v_oc v_mp nNsVth cell_voltage",
    "W": "p_mp p_mp_stc",
    "ohm": "R_s R_sh_ref resistance_series resistance_shunt",
    "%/year": "p_mp_rate p_mp_rate_low p_mp_rate_high i_mp_rate v_mp_rate",
    "W/m²": "irradiance", "°C": "temp_cell", "%/K": "gamma_pmp", "kWh": "energy array_energy",
    "kWh/kW": "specific_yield",
}  # fmt: skip
_SHORT = {
    "p_mp_rate_low": "low",
    "p_mp_rate_high": "high",
    "resistance_series": "Rs",
    "resistance_shunt": "Rsh",
    "photocurrent": "IL",
    "saturation_current": "I0",
}


def shortened(table: pd.DataFrame, rank: Rank = None) -> pd.DataFrame:
    """Return the first and the last rows of a long table, or those that rank lowest."""
    if rank:
        return table.iloc[np.argsort(rank(table).to_numpy(float), kind="stable")[: _HEAD + _TAIL]]
    return table if len(table) <= _HEAD + _TAIL else pd.concat([table.head(_HEAD), table.tail(_TAIL)])


def _text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    text = printable(value).removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else printable(value)
    return text if len(text) <= 26 else f"{text[:12]}…{text[-13:]}"


def show(table: pd.DataFrame, rows: int, worst_first: bool = False) -> None:
    """Print a `shortened` table that had so many rows, with as many columns as fit, and then its messages."""
    wanted = next(
        (names.split() for mark, names in _KINDS.items() if mark in table.columns), list(table.columns)
    )
    labels = [name for name in _LABELS + _AXES * ("status" not in table.columns) if name in table.columns]
    room = shutil.get_terminal_size().columns
    columns: dict[str, Any] = {}
    for name in dict.fromkeys(name for name in (*labels, *wanted) if name in table.columns):
        unit = next((unit for unit, names in _UNITS.items() if name in names.split()), "")
        title, cells = f"{_SHORT.get(name, name)}\n{unit}", list(map(_text, table[name]))
        width = max(map(len, [*title.split(), *cells])) + 3
        if any(cells) and (width <= room or len(columns) <= len(labels)):
            columns[title], room = cells, room - width
    body = list(zip(*columns.values(), strict=True))
    if rows > len(table):
        body.insert(len(body) if worst_first else _HEAD, ("…",) * len(columns))
    notes = (
        table[table["message"].fillna("") != ""].drop_duplicates("message")
        if "message" in table.columns
        else table[:0]
    )
    lines = [f"{_text(row[labels[0]])}: {row['message']}" for _, row in notes.head(_MESSAGES).iterrows()]
    lines.append(
        f"{'The worst ' * worst_first}{len(table)} of {rows:,} rows. " * (rows > len(table))
        + "Every column and digit: -o FILE, or -o - for CSV here."
    )
    terminal.show_table("", list(columns), body, lines)
