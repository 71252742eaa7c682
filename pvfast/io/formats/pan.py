"""PVsyst's module files (PAN), in the text format that it has written since version 6.40."""

import contextlib
import json
import math
import re
from typing import Any

import pandas as pd

from pvfast.fitting.datasheets import pvsyst
from pvfast.io.tabular import cells, files
from pvfast.io.tabular.files import ReadError
from pvfast.kernels import constants
from pvfast.tables.technologies import band_gap, recognise

MAX_PAN = 2**20  # bytes


_GAMMA_TOLERANCE = 0.02  # %/K. A smaller difference can come from the rounding of muGamma.
SOURCE = "pan_file"  # The column that keeps a module's whole file, for `pan_export`.
_POINT = ("irradiance", "temp_cell", "relative efficiency", "v_oc", "i_sc", "i_mp", "v_mp", "p_mp")
DATASHEET_KEYS = {"i_sc": "Isc", "v_oc": "Voc", "i_mp": "Imp", "v_mp": "Vmp", "cells_in_series": "NCelS"}


def is_pan(content: bytes) -> bool:
    """Tell whether these bytes start a PAN file in text, in any encoding."""
    return bool(re.search(rb"(?im)^[^\w,;]*pvobject_", content[:400].replace(b"\x00", b"")))


def as_cell(content: bytes) -> str:
    """Return a file as one line of ASCII, which any table format keeps unchanged. Every byte survives."""
    return json.dumps(content.decode(errors="surrogateescape"))[1:-1]


def from_cell(cell: Any) -> bytes | None:
    """Undo `as_cell`. Return None if the cell does not hold a PAN file."""
    with contextlib.suppress(ValueError):
        if is_pan(content := json.loads(f'"{cell}"').encode(errors="surrogateescape")):
            return content
    return None


def _fields(content: bytes, encoding: str | None, notes: list[str]) -> dict[str, str]:
    files.check_size(len(content), MAX_PAN)
    if not is_pan(content):
        raise ReadError(
            "it is not a PAN file in text. If it is in the binary format of PVsyst before 6.40, open "
            "it in a later PVsyst and save it again"
        )
    fields: dict[str, str] = {}
    about_encoding: list[str] = []
    text = files.as_utf8(content, encoding, about_encoding).decode()
    for key, _, value in (line.partition("=") for line in re.split(r"[\r\n]+", text)):
        fields.setdefault(key.strip().lower(), value.strip())
    if fields.get("pvobject_", "").lower() != "pvmodule":
        raise ReadError("it is a PVsyst file, but not of a module")
    if not re.search(r"end of pvobject\s+pvmodule", text, re.IGNORECASE):
        raise ReadError("it is cut short: the line 'End of PVObject pvModule' is missing")
    if not (fields.get("manufacturer", "") + fields.get("model", "")).isascii():
        notes += about_encoding
    listed = re.search(r"operpoints,.*?\n(.*?)end of list", text, re.IGNORECASE | re.DOTALL)
    return fields | {"operpoints": listed[1] if listed else ""}


def _name(fields: dict[str, str], fallback: str) -> str:
    return f"{fields.get('manufacturer', '')} {fields.get('model') or fallback}".strip()


def measured_points(
    content: bytes, fallback_name: str, encoding: str | None, notes: list[str]
) -> pd.DataFrame:
    """Return a file's ``OperPoints`` as a matrix table.

    Points with only a relative efficiency are left out.
    """
    fields, rows = _fields(content, encoding, notes), []
    for number, listed in re.findall(r"Point_(\d+)\s*=\s*\w+,(.*)", fields["operpoints"], re.IGNORECASE):
        values, _, faults = cells.parse(listed.strip().split(","), ".", True)
        if faults or len(values) not in (len(_POINT) - 1, len(_POINT)):
            raise ReadError(f"Point_{number} of its OperPoints is not a list of {', '.join(_POINT)}")
        rows.append(dict(zip(_POINT, values, strict=False)))
    table = pd.DataFrame(rows, columns=list(_POINT)).drop(columns="relative efficiency")
    measured = table.columns.drop(["irradiance", "temp_cell"])
    table[measured] = table[measured].where(
        table[measured] != 0
    )  # Zero stands for a value that is not given.
    if not (known := table[measured].notna().any(axis=1)).any():
        raise ReadError("it has no OperPoints with a measured current, voltage or power; use read_modules")
    if not known.all():
        notes.append(f"{(~known).sum()} of its OperPoints have only a relative efficiency, and are left out")
    facts = {"cells_in_series": _number(fields, "NCelS"), "technology": fields.get("technol", "")}
    return table[known].reset_index(drop=True).assign(module=_name(fields, fallback_name), **facts)


def _number(fields: dict[str, str], key: str, default: float | None = math.nan) -> float:
    text = fields.get(key.lower(), "")
    if not text and default is not None:
        return default
    values, _, faults = cells.parse([text.replace(",", ".")], ".", True)
    if faults or not math.isfinite(values[0]):
        raise ReadError(f"{key} is {f'{text[:40]!r}, not a number' if text else 'missing'}")
    return float(values[0])


def _particulars(fields: dict[str, str]) -> dict[str, Any]:
    """Return the values that the model does not need. One that cannot be read is NaN."""

    def number(key: str) -> float:
        try:
            return _number(fields, key)
        except ReadError:
            return math.nan

    layout = fields.get("submodulelayout", "").lower()
    branches = (
        2
        if "twinhalf" in layout
        else 3
        if "third" in layout
        else number("NCelP")
        if "shingled" in layout
        else 1
    )
    return {
        "manufacturer": fields.get("manufacturer") or math.nan,
        "length": number("Height"),
        "width": number("Width"),
        "bypass_diodes": number("NDiode"),
        "branches": branches if layout else math.nan,
        "bifaciality": number("BifacialityFactor"),
        "efficiency_200": 1 + number("RelEffic200") / 100,
    }


def _check_gamma(row: dict[str, Any], notes: list[str]) -> None:
    gamma = pvsyst.power_coefficient(row)[0]
    if abs(gamma - row["gamma_pmp"]) > _GAMMA_TOLERANCE:
        notes.append(
            f"its model has a power coefficient of {gamma:.3f} %/K, "
            f"and its muPmpReq is {row['gamma_pmp']:g}; to meet that, fit it by method extended"
        )


def parse_pan(content: bytes, fallback_name: str, encoding: str | None, notes: list[str]) -> dict[str, Any]:
    """Return a module table's row: the datasheet, and PVsyst's own model if the file has one."""
    fields = _fields(content, encoding, notes)
    technology = fields.get("technol", "")
    row: dict[str, Any] = {
        "name": _name(fields, fallback_name),
        "technology": technology,
        **{name: _number(fields, key, None) for name, key in DATASHEET_KEYS.items()},
        "cells_in_parallel": _number(fields, "NCelP", 1),
        "alpha_sc": _number(fields, "muISC") / 1000,
        "beta_voc": _number(fields, "muVocSpec") / 1000 or math.nan,
        "gamma_pmp": _number(fields, "muPmpReq") or math.nan,
        "area": _number(fields, "Width") * _number(fields, "Height"),
        **_particulars(fields),
        SOURCE: as_cell(files.as_utf8(content, encoding, []) if encoding or b"\0" in content else content),
    }
    if math.isnan(row["alpha_sc"]) or not (fields.get("gamma") and fields.get("rshunt")):
        notes.append("it lacks Gamma, RShunt or muISC, so only its datasheet is read")
        return row
    resistance_shunt, junctions = _number(fields, "RShunt", None), recognise(technology).junctions
    row |= {
        "law": "pvsyst",
        "gamma_ref": _number(fields, "Gamma", None),
        "mu_gamma": _number(fields, "muGamma", 0),
        "R_s": _number(fields, "RSerie", 0),
        "R_sh_ref": resistance_shunt,
        "R_sh_0": _number(fields, "Rp_0", constants.DARK_SHUNT_RATIO * resistance_shunt),
        "R_sh_exp": _number(fields, "Rp_Exp", constants.SHUNT_DECAY),
        "EgRef": band_gap(technology),
        "irrad_ref": _number(fields, "GRef", constants.STC_IRRADIANCE),
        "temp_ref": _number(fields, "TRef", constants.STC_TEMP),
        "d2mutau": _number(fields, "D2MuTau", 0),
    }
    row["NsVbi"] = (
        pvsyst.BUILT_IN_VOLTAGE * junctions * row["cells_in_series"] if row["d2mutau"] else math.inf
    )
    row["I_L_ref"], row["I_o_ref"] = map(float, pvsyst.currents(row))
    if math.isnan(row["I_L_ref"]):
        raise ReadError("its Gamma, RSerie, RShunt and D2MuTau give no curve through its Isc and Voc")
    _check_gamma(row, notes)
    return row | {"ideality": row["gamma_ref"]}
