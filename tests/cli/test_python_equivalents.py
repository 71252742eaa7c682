"""Whatever a command does, a function does too."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from numpy.testing import assert_allclose

import pvfast


@pytest.mark.parametrize(("kind", "name"), [("sam", "a.csv"), ("spice", "a.lib"), ("pan", "a")])
def test_export_modules(command, examples, kind, name):
    sheets = examples.assign(i_mp=examples["i_mp"] * [1, 2, 1, 1])
    pvfast.write_modules(sheets, "sheets.csv")
    assert command("export", "sheets.csv", "--format", kind, "-o", name, "--strict")[0] == 1
    report = pvfast.export_modules(sheets, f"b{name}", kind)
    assert list(report["status"] == "failed") == [False, True, False, False]
    assert "i_mp must be below i_sc" in report["message"].iloc[1]
    written = [sorted(path.iterdir()) if path.is_dir() else [path] for path in (Path(name), Path(f"b{name}"))]
    assert len(written[0]) == (3 if kind == "pan" else 1)
    assert [path.read_bytes() for path in written[0]] == [path.read_bytes() for path in written[1]]


def test_a_table_named_as_a_pan_file_gets_a_warning(fitted, tmp_path):
    with pytest.warns(UserWarning, match="export_modules"):
        pvfast.write_modules(fitted, tmp_path / "module.PAN")


def test_compare_methods(command, examples):
    assert command("compare", "examples", "-o", "out.csv")[0] == 0
    table = pvfast.compare_methods(examples)
    assert_allclose(
        pd.read_csv("out.csv", index_col=["name", "method"]).loc[table.index, "R_s"], table["R_s"]
    )
    assert_allclose(
        table.xs("desoto", level="method")["R_s"], pvfast.fit_datasheets(examples, "desoto")["R_s"]
    )


def test_read_shading(command, fitted, rng):
    pvfast.write_modules(fitted.head(1), "m.csv")
    np.savetxt("cells.csv", rng.uniform(200, 1000, (6, 54)), delimiter=",")
    Path("list.csv").write_text("string,module,irradiance,temp_cell\n1,1,900,40\n1,2,500,30\n2,1,800,35\n")
    Path("log.csv").write_text(
        "time,M1,M2,temp_cell\n2024-06-01 10:00,900,400,40\n2024-06-01 11:00,950,0,45\n"
    )
    for name, strings, shape in (("cells", 2, (2, 3, 54)), ("list", 1, (2, 2, 1)), ("log", 1, (2, 1, 2, 1))):
        assert (
            command("shade", "m.csv", f"{name}.csv", "--strings", strings, "--points", 0, "-o", "o.csv")[0]
            == 0
        )
        table = pvfast.read_shading(f"{name}.csv", strings=strings)
        assert table["irradiance"].shape == shape
        result = pvfast.solve_array(
            fitted.head(1), table["irradiance"], table.get("temp_cell", 25), placement=table["placement"]
        )
        assert_allclose(pd.read_csv("o.csv")["p_mp"], result["p_mp"])


def test_pvlibs_own_library_can_be_fitted(cec):
    fits = pvfast.fit_datasheets(pvlib.pvsystem.retrieve_sam("CECMod").iloc[:, ::200].T, "extended")
    expected = pvfast.fit_datasheets(cec.iloc[::200], "extended")
    columns = ["R_s", "R_s_slope", "EgRef", "area", "noct", "status"]
    pd.testing.assert_frame_equal(fits[columns].set_axis(expected.index), expected[columns])
