"""A module library in the layout of SAM, the System Advisor Model."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pvfast.io.writing import as_text
from pvfast.kernels.laws.registry import LAWS
from pvfast.runtime.version import VERSION
from pvfast.tables.columns import numbers, require_columns
from pvfast.tables.models import DEFAULTS, module_names, rows_by_law
from pvfast.tables.technologies import recognise

# SAM's title: our column, its unit, and SAM's variable.
_COLUMNS = {
    "Name": ("name", "Units", "[0]"),
    "Manufacturer": ("manufacturer", "", "lib_manufacturer"),
    "Technology": ("technology", "", "cec_material"),
    "Bifacial": ("Bifacial", "", "lib_is_bifacial"),
    "STC": ("STC", "", ""),
    "PTC": ("PTC", "", ""),
    "A_c": ("area", "m2", "cec_area"),
    "Length": ("length", "m", "lib_length"),
    "Width": ("width", "m", "lib_width"),
    "N_s": ("cells_in_series", "", "cec_n_s"),
    "I_sc_ref": ("i_sc", "A", "cec_i_sc_ref"),
    "V_oc_ref": ("v_oc", "V", "cec_v_oc_ref"),
    "I_mp_ref": ("i_mp", "A", "cec_i_mp_ref"),
    "V_mp_ref": ("v_mp", "V", "cec_v_mp_ref"),
    "alpha_sc": ("alpha_sc", "A/K", "cec_alpha_sc"),
    "beta_oc": ("beta_voc", "V/K", "cec_beta_oc"),
    "T_NOCT": ("noct", "C", "cec_t_noct"),
    "a_ref": ("a_ref", "V", "cec_a_ref"),
    "I_L_ref": ("I_L_ref", "A", "cec_i_l_ref"),
    "I_o_ref": ("I_o_ref", "A", "cec_i_o_ref"),
    "R_s": ("R_s", "Ohm", "cec_r_s"),
    "R_sh_ref": ("R_sh_ref", "Ohm", "cec_r_sh_ref"),
    "Adjust": ("Adjust", "%", "cec_adjust"),
    "gamma_pmp": ("gamma_pmp", "%/K", "cec_gamma_pmp"),
    "BIPV": ("BIPV", "", ""),
    "Version": ("Version", "", ""),
    "Date": ("Date", "", ""),
    "gamma_r": ("gamma_pmp", "%/K", ""),  # pvlib's name. SAM has dropped its variable cec_gamma_r.
    **{name: (name, "", "") for name in ("bypass_diodes", "branches", "bifaciality")},
}
SAM_NAMES = {title: ours for title, (ours, *_) in _COLUMNS.items()}
_TECHNOLOGIES = ("Thin Film", "CIS", "1-a-Si", "HIT-Si", "mc-Si", "c-Si", "Si-Film", "EFG mc-Si")
_REFIT = (
    "refit them with: pvfast fit SOURCE --method cec -o cec.csv, "
    "or convert them with: pvfast convert SOURCE --law cec"
)


def sam_technology(name: Any) -> str:
    """Return a technology in a spelling that SAM and pvlib know."""
    return name if name in _TECHNOLOGIES else recognise(name).sam


def sam_library(modules: pd.DataFrame) -> bytes:
    """Return the CSV of a library of modules that all have a model in the ``cec`` law."""
    if others := sorted(set(rows_by_law(modules)) - {"cec"}):
        raise ValueError(
            f"SAM takes only the cec law, and these modules are in the {' and '.join(others)} law; {_REFIT}"
        )
    for name, usual in (DEFAULTS | {"d2mutau": 0.0}).items():
        if name in (*LAWS["cec"].parameters, "d2mutau") and (numbers(modules, name, usual) != usual).any():
            raise ValueError(f"SAM assumes that {name} is {usual:g}, and here it is not; {_REFIT}")
    require_columns(modules, ("i_sc", "v_oc", "i_mp", "v_mp"), "a table for SAM")
    defaults = {
        "Bifacial": (numbers(modules, "bifaciality") > 0).astype(int),
        "BIPV": "N",
        "STC": numbers(modules, "i_mp") * numbers(modules, "v_mp"),
        **{
            name.lower(): modules[name]
            for name in ("Manufacturer", "Length", "Width")
            if name in modules.columns
        },
    }
    table = modules.assign(**{name: value for name, value in defaults.items() if name not in modules.columns})
    table = table.assign(name=np.asarray(module_names(modules)), Version=f"pvfast {VERSION}")
    if "technology" in table.columns:
        table["technology"] = table["technology"].map(
            lambda name: sam_technology(name) if re.match("mt[A-Zu]", str(name)) else name
        )
    ours, units, variables = zip(*_COLUMNS.values(), strict=True)
    header = "".join(",".join(row) + "\n" for row in (_COLUMNS, units, variables))
    return header.encode() + as_text(table.reindex(columns=list(ours)), header=False)
