"""Show a result on a terminal: the main columns, rounded, and only some rows of a long table."""

import shutil
from typing import Any

import pandas as pd

from pvfast.cli import terminal
from pvfast.runtime.text import printable

_HEAD, _TAIL = 18, 6
_MESSAGES = 6
_LABELS = ("name", "curve", "module", "method", "time", "string", "cell", "irradiance", "temp_cell")
# For each kind of result: a column that identifies it, and the columns to show, by priority.
_KINDS = {
    "performance": "status performance i_sc_ratio v_oc_ratio fill_factor_ratio p_mp p_mp_stc",
    "photocurrent": "status p_mp ideality resistance_series resistance_shunt rmse nNsVth photocurrent "
    "saturation_current",
    "seconds": "status ideality R_s R_sh_ref stc_error gamma_error p_mp_error rmse",
    "law": "status law p_mp_error ideality R_s R_sh_ref gamma_pmp rmse left_out I_L_ref I_o_ref",
    "cell_voltage": "cell_voltage",
    "v": "v i",
    "p_mp": "p_mp v_mp i_mp mismatch_loss limit_loss v_oc i_sc efficiency fill_factor",
    "energy": "energy limit_loss",
}
_UNITS = {
    "A": "i i_sc i_mp photocurrent saturation_current I_L_ref I_o_ref",
    "V": "v v_oc v_mp nNsVth cell_voltage",
    "W": "p_mp p_mp_stc",
    "ohm": "R_s R_sh_ref resistance_series resistance_shunt",
    "W/m²": "irradiance", "°C": "temp_cell", "%/K": "gamma_pmp", "kWh": "energy",
}  # fmt: skip
_SHORT = {
    "resistance_series": "Rs",
    "resistance_shunt": "Rsh",
    "photocurrent": "IL",
    "saturation_current": "I0",
}


def shortened(table: pd.DataFrame) -> pd.DataFrame:
    """Return the first and the last rows of a long table."""
    return table if len(table) <= _HEAD + _TAIL else pd.concat([table.head(_HEAD), table.tail(_TAIL)])


def _text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    text = printable(value)
    return text if len(text) <= 26 else f"{text[:12]}…{text[-13:]}"


def show(table: pd.DataFrame, rows: int) -> None:
    """Print a `shortened` table that had so many rows, with as many columns as fit, and then its messages."""
    wanted = next(
        (names.split() for mark, names in _KINDS.items() if mark in table.columns), list(table.columns)
    )
    labels = [name for name in _LABELS[: 5 if "status" in table.columns else None] if name in table.columns]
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
        body.insert(_HEAD, ("…",) * len(columns))
    notes = (
        table[table["message"].fillna("") != ""].drop_duplicates("message")
        if "message" in table.columns
        else table[:0]
    )
    lines = [f"{_text(row[labels[0]])}: {row['message']}" for _, row in notes.head(_MESSAGES).iterrows()]
    lines.append(
        f"{len(table)} of {rows:,} rows. " * (rows > len(table))
        + "Every column and digit: -o FILE, or -o - for CSV here."
    )
    terminal.show_table("", list(columns), body, lines)
