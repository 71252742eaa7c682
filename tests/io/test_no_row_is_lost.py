"""A bad row has the same effect wherever it stands, and the user's own columns keep their values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pvfast
from tests.test_released import FORMATS

pytestmark = [pytest.mark.usefixtures("command"), pytest.mark.filterwarnings("ignore::UserWarning")]

# For each reader: its header, a good row with a place for its label, and the labels' column.
TABLES = {
    "modules": ("name,Isc,Voc,Imp,Vmp", "{},8.21,32.9,7.61,26.3", 1),
    "matrices": ("module,irradiance,temp_cell,i_sc,v_oc,i_mp,v_mp", "{},800,25,8.21,32.9,7.61,26.3", 1),
    "curves": ("curve,v,i", "{},1.5,8.2", 1),
    "weather": ("time,poa_global,temp_air", "2024-06-01 1{}:00,800,25", 1),
    "logs": ("system,time,irradiance,temp_module,p_dc", "{},2024-06-01 10:00,800,25,4000", 2),
}


@pytest.mark.parametrize("kind", TABLES)
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(["", "TBD", "n/a", "-", "#VALUE!"]), st.booleans(), st.sampled_from(",;\t"))
def test_a_bad_row_has_the_same_effect_anywhere(kind, marker, whole, delimiter):
    (header, good, labels), found = TABLES[kind], []
    for place in range(5):
        rows = [good.format(k if kind == "weather" else "AVCKW"[k]).split(",") for k in range(5)]
        rows[place][labels : None if whole else labels + 1] = [marker] * (
            len(rows[0]) - labels if whole else 1
        )
        Path("t.csv").write_text("\n".join(delimiter.join(row) for row in [header.split(","), *rows]))
        table = getattr(pvfast, f"read_{kind}")("t.csv", decimal=".")
        blanks = table.select_dtypes(float).isna().sum(axis=1).to_numpy()
        assert (len(table), blanks.argmax(), np.count_nonzero(blanks)) == (5, place, 1)
        found.append((blanks.max(), "read_error" in table.columns))
    assert len(set(found)) == 1


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("marker", ["", "TBD"])
@pytest.mark.parametrize(
    "header", ["module,irradiance", "string,module,irradiance,temp_cell", "module,c1,c2"]
)
def test_no_module_drops_out_of_a_shading_table(header, marker, place):
    cells = {"module": "ABC", "string": "111", "temp_cell": ["45.5"] * 3}
    lit = [marker if k == place else "400.5" for k in range(3)]
    rows = zip(*(cells.get(title, lit) for title in header.split(",")), strict=True)
    Path("s.csv").write_text("\n".join([header, *map(",".join, rows)]))
    with pytest.raises(ValueError, match=f"line {place + 2}|data row {place + 1}"):
        pvfast.read_shading("s.csv")


@pytest.mark.parametrize("header", ["string,module,irradiance", "time,M1,M2", "c1,c2,c3"])
def test_a_shading_table_without_rows(header):
    Path("s.csv").write_text(header + "\n")
    with pytest.raises(ValueError, match="no rows"):
        pvfast.read_shading("s.csv")


@pytest.mark.parametrize(
    "footer", ["Measured by the roof team,,", "Note: all in volts,,", "# end,,", "End of data"]
)
def test_a_footer_is_still_no_row(footer):
    Path("c.csv").write_text(f"curve,v,i\nA,0,8\nA,1,7\nA,2,0\n{footer}")
    assert len(pvfast.read_curves("c.csv")) == 3


OWN = {
    "bifaciality": ["no", "70"],
    "bypass_diodes": ["3 Schottky", "3"],
    "length": [1425, 990],
    "efficiency_200": [96.5, 97.25],
    "cell_columns": ["six", "6"],
    "pan_file": ["a.PAN", "b.PAN"],
}


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_an_old_tables_own_columns_survive_a_refit(command, suffix):
    saved = pd.read_csv(FORMATS / "modules-1.csv", index_col="name").head(2)
    own = pd.DataFrame(OWN | {"I_L_exp": [8.3, 4.8]}, saved.index)
    pvfast.write_modules(own.join(saved), path := f"m.{suffix}")
    assert pvfast.sweep(pvfast.read_modules(path), 300, 40).equals(pvfast.sweep(saved, 300, 40))
    assert command("fit", path, "--method", "extended", "-o", "m.csv")[0] == 0
    refitted = pvfast.read_modules("m.csv")
    assert {name: refitted[name].tolist() for name in OWN} == OWN
    assert (refitted["I_L_exp_own"].tolist(), refitted["I_L_exp"].abs().max() < 0.1) == ([8.3, 4.8], True)


def test_text_in_an_optional_column_of_a_datasheet(command):
    Path("m.csv").write_text(
        "name,Isc,Voc,Imp,Vmp,bifaciality,I_o_exp\nA,8.2,33,7.6,26,no,low\nB,8.2,33,7.6,26,70%,high"
    )
    assert command("fit", "m.csv", "--method", "extended", "--strict", "-o", "m.csv")[0] == 0
    table = pd.read_csv("m.csv", dtype=str)
    assert table[["bifaciality", "I_o_exp_own"]].to_numpy().tolist() == [["no", "low"], ["0.7", "high"]]
