"""Modules as PVsyst's module files, in text."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pvfast.fitting.datasheets.technologies import recognise
from pvfast.fitting.laws.conversion import convert
from pvfast.fitting.results import power_at, probed
from pvfast.kernels.constants import STC_IRRADIANCE, STC_TEMP
from pvfast.runtime.text import printable
from pvfast.runtime.version import VERSION
from pvfast.tables.models import kernel_table, module_names

# PVsyst's key, and the column that it is this many times.
_KEYS = {
    "NCelS": ("cells_in_series", 1), "NCelP": ("cells_in_parallel", 1), "NDiode": ("bypass_diodes", 1),
    "GRef": ("irrad_ref", 1), "TRef": ("temp_ref", 1), "PNom": ("p_mp", 1),
    "BifacialityFactor": ("bifaciality", 1),
    "Isc": ("i_sc", 1), "Voc": ("v_oc", 1), "Imp": ("i_mp", 1), "Vmp": ("v_mp", 1),
    "muISC": ("alpha_sc", 1000), "muVocSpec": ("beta_voc", 1000), "muPmpReq": ("gamma_pmp", 1),
    "RShunt": ("R_sh_ref", 1), "Rp_0": ("R_sh_0", 1), "Rp_Exp": ("R_sh_exp", 1), "RSerie": ("R_s", 1),
    "Gamma": ("gamma_ref", 1), "muGamma": ("mu_gamma", 1), "D2MuTau": ("d2mutau", 1),
    "RelEffic200": ("change_200", 100),
}  # fmt: skip
_LAYOUTS: dict[float, Any] = {2: "slTwinHalfCells", 3: "slTwinThirdCells"}
_LARGEST_SHUNT = 1e9  # Ω
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # Names that Windows refuses.


def in_pvsyst(modules: pd.DataFrame) -> pd.DataFrame:
    """Return modules as a PAN file holds them: with PVsyst's band gap, and the model's own Isc and Voc."""
    table = convert(modules, "pvsyst", for_pan=True)
    rows = kernel_table(table)
    own, _, efficiency = probed(rows)
    rated = own["i_mp"] * own["v_mp"]
    with np.errstate(all="ignore"):
        gamma = 100 * (power_at(rows, STC_IRRADIANCE, STC_TEMP + 20) / rated - 1) / 20
    shunts = {name: table[name].clip(upper=_LARGEST_SHUNT) for name in ("R_sh_ref", "R_sh_0")}
    return table.assign(**own | shunts | {"p_mp": rated, "gamma_pmp": gamma, "change_200": efficiency - 1})


def file_names(names: pd.Index) -> list[str]:
    """Return a name for each module's file that any system takes, unique whatever the case."""
    taken: dict[str, str] = {}
    for name in names:
        stem = unique = re.sub(r"[^\w+-]+", "_", str(name)).strip("_-")[:60] or "module"
        count = 1
        while unique.casefold() in taken or _RESERVED.fullmatch(unique):
            count += 1
            unique = f"{stem}_{count}"
        taken[unique.casefold()] = unique + ".PAN"
    return list(taken.values())


def _text(value: Any) -> str:
    # pvlib's reader splits a line at every equals sign, and takes commas for a list.
    return re.sub("[=,]", "_", printable(" ".join(str(value).split())))


def _digits(value: float) -> str:
    return np.format_float_positional(value, 9, fractional=False, trim="-")


def _lines(values: dict[str, Any], indent: int) -> list[str]:
    return [
        f"{' ' * indent}{key}={_text(value) if isinstance(value, str) else _digits(value)}"
        for key, value in values.items()
        if isinstance(value, str) or value == value
    ]


def _pan_file(name: str, row: dict[str, Any]) -> bytes:
    def number(column: str) -> float:
        return float(pd.to_numeric(row.get(column, np.nan), errors="coerce"))

    maker = row["manufacturer"] if isinstance(row.get("manufacturer"), str) else ""
    length, width = number("length"), number("width")
    if not length * width > 0:  # The file has no area but theirs.
        length = width = np.sqrt(number("area")) if number("area") > 0 else np.nan
    commercial = {
        "Manufacturer": maker,
        "Model": name.removeprefix(f"{maker} ") if maker else name,
        "DataSource": f"pvfast {VERSION}",
        "Width": width,
        "Height": length,
    }
    row = {
        "cells_in_parallel": row.get("branches", 1),
        "irrad_ref": STC_IRRADIANCE,
        "temp_ref": STC_TEMP,
    } | row
    model = {
        "Technol": recognise(row.get("technology")).pan,
        "SubModuleLayout": _LAYOUTS.get(number("branches"), np.nan),
    }
    model |= {key: scale * number(column) for key, (column, scale) in _KEYS.items()}
    lines = [
        "PVObject_=pvModule", "  Version=7.2", "",
        "  PVObject_Commercial=pvCommercial", *_lines(commercial, 4),
        "  End of PVObject pvCommercial", "", *_lines(model, 2), "End of PVObject pvModule", "",
    ]  # fmt: skip
    return "\r\n".join(lines).encode()


def pan_files(table: pd.DataFrame) -> dict[str, bytes]:
    """Return the files of rows of `in_pvsyst` that all have a model, by name."""
    names = module_names(table)
    contents = map(_pan_file, map(str, names), table.to_dict("records"))
    return dict(zip(file_names(names), contents, strict=True))
