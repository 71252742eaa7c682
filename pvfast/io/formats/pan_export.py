"""Modules as PVsyst's module files. A module that was read from one keeps all the lines that still hold."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pvfast.fitting.report import OK, Report
from pvfast.io.formats import pan
from pvfast.runtime.text import listed, printable
from pvfast.runtime.version import VERSION
from pvfast.tables.columns import LEAST_PERCENT, LONGEST_MODULE
from pvfast.tables.models import module_names
from pvfast.tables.technologies import recognise

# Each of PVsyst's keys: our column, and the factor from our unit to theirs. They are in the order of its
# files.
_SIZE = {"Width": ("width", 1), "Height": ("length", 1)}
_DATASHEET = {
    "NCelS": ("cells_in_series", 1), "NCelP": ("cells_in_parallel", 1), "NDiode": ("bypass_diodes", 1),
    "GRef": ("irrad_ref", 1), "TRef": ("temp_ref", 1), "PNom": ("p_mp", 1),
    "BifacialityFactor": ("bifaciality", 1),
    "Isc": ("i_sc", 1), "Voc": ("v_oc", 1), "Imp": ("i_mp", 1), "Vmp": ("v_mp", 1),
    "muISC": ("alpha_sc", 1000), "muVocSpec": ("beta_voc", 1000), "muPmpReq": ("gamma_pmp", 1),
}  # fmt: skip
_MODEL = {
    "RShunt": ("R_sh_ref", 1), "Rp_0": ("R_sh_0", 1), "Rp_Exp": ("R_sh_exp", 1), "RSerie": ("R_s", 1),
    "Gamma": ("gamma_ref", 1), "muGamma": ("mu_gamma", 1), "D2MuTau": ("d2mutau", 1),
}  # fmt: skip
# What every manufacturer's file has and no datasheet gives, at the usual values. VMaxIEC is the lower of the
# two common ratings, which is the safe one for sizing strings.
_USUAL = {
    "VMaxIEC": 1000, "Absorb": 0.9, "ARev": 3.2, "BRev": math.nan, "RDiode": 0.01, "VRevDiode": -0.7,
    "AirMassRef": 1.5, "SandiaAMCorr": 50,
}  # fmt: skip
_FLAGS, _BIFACIAL_FLAG = 0x43, 0x00800000  # The first has the bits that all manufacturers' files set.
_REVERSE_CURRENT = 1.2  # BRev over Isc, as in most of those files.
# For a module that does not state them: length over width, W/m², m, kg/m², and a typical bifaciality.
_ASPECT, _POWER_DENSITY, _DEPTH, _AREAL_WEIGHT, _BIFACIALITY = 1.7, 200.0, 0.035, 11.5, 0.7
_DIODES = {True: 3, False: 1}  # By whether the cells are crystalline.
_LAYOUTS: dict[float, Any] = {2: "slTwinHalfCells", 3: "slTwinThirdCells"}
_LARGEST_SHUNT = 1e9  # Ω
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # Names that Windows refuses.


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


def _line(key: str, value: str | float) -> str:
    return f"{key}={_text(value) if isinstance(value, str) else _digits(value)}"


def _lines(values: Mapping[str, Any], indent: int) -> list[str]:
    return [" " * indent + _line(key, value) for key, value in values.items() if value == value]


def _number(row: Mapping[str, Any], column: str) -> float:
    try:
        return float(row.get(column, math.nan))
    except (TypeError, ValueError):
        return math.nan


def _values(row: Mapping[str, Any], keys: Mapping[str, tuple[str, int]]) -> dict[str, float]:
    return {key: min(scale * _number(row, column), _LARGEST_SHUNT) for key, (column, scale) in keys.items()}


def _names(name: str, row: Mapping[str, Any]) -> dict[str, str]:
    maker = row["manufacturer"] if isinstance(row.get("manufacturer"), str) else ""
    return {"Manufacturer": maker, "Model": name.removeprefix(f"{maker} ") if maker else name}


def _assumptions(row: Mapping[str, Any]) -> tuple[dict[str, float], list[str]]:
    """Return the columns that a file needs and the row lacks, and words for those that are only guesses."""
    area, power = _number(row, "area"), row["i_mp"] * row["v_mp"]
    added, guessed = {"p_mp": power if math.isnan(rated := _number(row, "STC")) else rated}, []
    if not all(0 < _number(row, side) <= LONGEST_MODULE for side in ("length", "width")):
        guessed.append("length and width" if area > 0 else "area")
        width = math.sqrt((area if area > 0 else power / _POWER_DENSITY) / _ASPECT)
        added |= {"width": width, "length": _ASPECT * width}
    usual = {
        "cells_in_parallel": np.fmax(_number(row, "branches"), 1),
        "bypass_diodes": min(_DIODES[recognise(row["technology"]).crystalline], row["cells_in_series"]),
    }
    if _number(row, "Bifacial") == 1:  # The CEC library says only that much.
        usual["bifaciality"] = _BIFACIALITY
    if _number(row, "bifaciality") > LEAST_PERCENT:
        added["bifaciality"] = _number(row, "bifaciality") / 100
    absent = {name: value for name, value in usual.items() if math.isnan(_number(row, name))}
    return added | absent, [*guessed, *(name for name in absent if name != "cells_in_parallel")]


def _new_file(name: str, row: Mapping[str, Any]) -> tuple[bytes, str]:
    """Return a file, and a message that says what is assumed in it."""
    added, guessed = _assumptions(row)
    row = {**row, **added}
    size, bifacial = _values(row, _SIZE), _number(row, "bifaciality") > 0
    assumed = listed(
        [*guessed, "depth", "weight", "reverse characteristics", f"a VMaxIEC of {_USUAL['VMaxIEC']} V"]
    )
    commercial = {
        "Flags": "$0041",
        **_names(name, row),
        "DataSource": f"pvfast {VERSION}",
        **size,
        "Depth": _DEPTH,
        "Weight": round(_AREAL_WEIGHT * size["Width"] * size["Height"], 1),
        "NPieces": 100,
        "PriceDate": "01/01/00 00:00",
    }
    values: dict[str, Any] = {"Technol": row["technology"], **_values(row, _DATASHEET | _MODEL), **_USUAL}
    values |= {"BRev": _REVERSE_CURRENT * row["i_sc"], "D2MuTau": values["D2MuTau"] or math.nan}
    values |= {"BifacialityFactor": values["BifacialityFactor"] if bifacial else math.nan}
    values |= {"SubModuleLayout": _LAYOUTS.get(_number(row, "branches"), math.nan)}
    remarks = [
        "Remarks, Count=1",
        f"  {_line('Str_1', 'Assumed: ' + assumed.replace(',', ';'))}",
        "End of Remarks",
    ]
    lines = [
        "PVObject_=pvModule", "  Version=7.2", f"  Flags=${_FLAGS | _BIFACIAL_FLAG * bifacial:08X}", "",
        "  PVObject_Commercial=pvCommercial", *_lines(commercial, 4), *(f"    {line}" for line in remarks),
        "  End of PVObject pvCommercial", "", *_lines(values, 2), "End of PVObject pvModule", "",
    ]  # fmt: skip
    return "\r\n".join(lines).encode(), f"the file assumes {assumed}"


def _changes(name: str, row: Mapping[str, Any], original: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys whose values differ from the original file's."""
    keys = _SIZE | _DATASHEET | _MODEL
    new, old = _values(row, keys), _values(original, keys)
    # What the file left out stays out, unless a new model needs it.
    needed = {*_MODEL, "muISC"} - {"D2MuTau"} if row["refitted"] else set()
    changes: dict[str, Any] = {
        key: value
        for key, value in new.items()
        if value == value and (key in needed if math.isnan(old[key]) else not math.isclose(value, old[key]))
    }
    if row["technology"] != (recognise(original["technology"]).pan or row["technology"]):
        changes["Technol"] = row["technology"]
    return changes | (_names(name, row) if name != original["name"] else {})


def _amended_file(name: str, row: Mapping[str, Any], content: bytes) -> bytes:
    """Return a file with new lines for only the values that have changed."""
    text = content.decode(errors="surrogateescape")
    newline = "\r\n" if "\r\n" in text else "\n"
    for key, value in _changes(name, row, pan.parse_pan(content, name, None, [])).items():
        line = _line(key, value)
        if found := re.search(rf"(?im)^[ \t]*({key}[ \t]*=[^\r\n]*)", text):
            text = text[: found.start(1)] + line + text[found.end(1) :]
        elif found := re.search(r"(?im)^[ \t]*Vmp[ \t]*=[^\r\n]*", text):
            text = f"{text[: found.end()]}{newline}  {line}{text[found.end() :]}"
    return text.encode(errors="surrogateescape")


def pan_files(table: pd.DataFrame, report: Report) -> dict[str, bytes]:
    """Return the files of the rows of `for_pan_files` that have not failed, and report what they assume."""
    rows, messages, contents = np.flatnonzero(~report.failed), np.full(len(table), "", object), []
    names = module_names(table)[rows]
    for k, name, row in zip(rows, map(str, names), table.iloc[rows].to_dict("records"), strict=True):
        if original := pan.from_cell(row.get(pan.SOURCE)):
            contents.append(_amended_file(name, row, original))
        else:
            content, messages[k] = _new_file(name, row)
            contents.append(content)
    report.note(messages != "", OK, lambda k: messages[k], messages)
    return dict(zip(file_names(names), contents, strict=True))
