"""Strategies and made-up data that several test files use."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
from hypothesis import strategies as st

import pvfast
from pvfast.kernels.laws.registry import LAWS

FIVE = (8.0, 1e-10, 0.3, 300.0, 1.8)
METHODS = ("lambertw", "newton", "fixed_point")
THERMAL = 1.380649e-23 / 1.602176634e-19 * 298.15


def spread(low, high):
    """Floats whose logarithms are even."""
    return st.floats(np.log(low), np.log(high)).map(lambda x: float(np.exp(x)))


devices = st.tuples(
    spread(1e-6, 50),
    spread(1e-20, 1e-4),
    st.just(0.0) | spread(1e-4, 50),
    st.just(np.inf) | spread(1e-2, 1e5) | spread(1e5, 1e22),
    spread(0.02, 60),
)


def pvlib_five(row, irradiance, temp_cell):
    """The five parameters of a module table's row, by pvlib where it has the law."""
    if row["law"] == "extended":
        five = pvlib_five({**row, "law": "pvsyst"}, irradiance, temp_cell)
        series, shunt = (np.exp(row[name] * (temp_cell - 25)) for name in ("R_s_slope", "R_sh_slope"))
        g = (irradiance + 20) / 1020
        photocurrent, saturation = (
            x * g ** row.get(name, 0) for x, name in zip(five, ("I_L_exp", "I_o_exp"), strict=False)
        )
        return photocurrent, saturation, five[2] * series, five[3] * shunt, five[4]
    library = pvfast if row["law"] == "villalva" else pvlib.pvsystem
    given = {name: row[name] for name in LAWS[row["law"]].parameters if name in row}
    return getattr(library, f"calcparams_{row['law']}")(irradiance, temp_cell, **given)


def pvlib_points(table, irradiance, temp_cell):
    """Key points of a table of one law, by pvlib."""
    columns = {name: table[name].to_numpy() for name in table.columns} | {"law": table["law"].iloc[0]}
    five = pvlib_five(columns, np.full(len(table), float(irradiance)), np.full(len(table), float(temp_cell)))
    return pvlib.pvsystem.singlediode(*five, method="newton").set_axis(table.index)


def precise_curves(data, case):
    """The parameters of a reference case, and its curves as dictionaries of floats."""
    table = pd.read_csv(data / "precise" / f"{case}.csv", index_col=0)
    table["nNsVth"] = table.pop("n") * table.pop("cells_in_series") * THERMAL
    curves = json.loads((data / "precise" / f"{case}.json").read_text())["IV Curves"]
    return table, [
        {"v": np.array(c["Voltages"], float), "i": np.array(c["Currents"], float), "all": c} for c in curves
    ]


def family(modules, irradiance, temp_cell, points=20):
    """A curve table of the modules' own curves."""
    grid = pvfast.sweep(modules, irradiance, temp_cell, points)[["v", "i"]]
    table = grid.to_dataframe().reset_index().drop(columns="point")
    table["curve"] = np.arange(len(table)) // points
    return table.assign(cells_in_series=modules["cells_in_series"].loc[table["module"]].to_numpy())


def python(code, *arguments, **variables):
    """Run code in a new process, and return what it prints."""
    result = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout.strip()


TMY3 = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
