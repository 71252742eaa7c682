"""Several curves in one file, in the layouts of instruments and loggers."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pvfast
from pvfast.io.tabular.files import ReadError
from tests.helpers import FIVE

PHOTOCURRENT = (400, 700, 1000)
V, I = (x.round(5) for x in pvfast.iv_curve(np.array(PHOTOCURRENT) * 0.008, *FIVE[1:], 12))  # noqa: E741


def joined(values, mark=","):
    return mark.join(map(str, values))


def lines(rows):
    return "".join(joined(row) + "\n" for row in rows)


CURVES = list(zip(PHOTOCURRENT, V, I, strict=True))
PAIRS = np.stack([V, I], axis=1).reshape(6, -1).T
LAYOUTS = {
    "stacked by conditions": "G,T,I,V\n"
    + lines((g, 25, *p) for g, v, i in CURVES for p in zip(i, v, strict=True)),
    "stacked bare": "V,I\n" + lines(p for _, v, i in CURVES for p in zip(v, i, strict=True)),
    "stacked to and fro": "G,V,I\n"
    + lines(
        (g, *p) for k, (g, v, i) in enumerate(CURVES) for p in list(zip(v, i, strict=True))[:: (-1) ** k]
    ),
    "interleaved": "G,V,I\n" + lines((g, v[k], i[k]) for k in range(12) for g, v, i in CURVES),
    "a header for each": "".join(
        f"Irradiance (W/m2),{g}\nV,I\n{lines(zip(v, i, strict=True))}\n" for g, v, i in CURVES
    ),
    "pairs": "V1,I1,V2,I2,V3,I3\n" + lines(PAIRS),
    "pairs of one title": "a,,b,,c,\n" + "Voltage (V),Current (A)," * 3 + "\n" + lines(PAIRS),
    "pairs from pandas": "V,I,V.1,I.1,V.2,I.2\n" + lines(PAIRS),
    "pairs, current first": "I_a (A),U_a (V),I_b (A),U_b (V),I_c (A),U_c (V)\n"
    + lines(PAIRS[:, [1, 0, 3, 2, 5, 4]]),
    "pairs over units": "x,p1,x,p2,x,p3\nV,A,V,A,V,A\n" + lines(PAIRS),
    "rows": "".join(lines([("Voltage", *v), ("Current", *i), ("Power", *(v * i))]) for _, v, i in CURVES),
    "rows with units": "".join(
        lines([("I", "(mA)", *(1000 * i).round(2)), ("U", "(V)", *v)]) for _, v, i in CURVES
    ),
    "lists": "G,v,i\n" + "".join(f'{g},"{v.tolist()}","{i.tolist()}"\n' for g, v, i in CURVES),
    "lists as numpy prints": "voltage,current\n" + "".join(f'"{v}","{i}"\n' for _, v, i in CURVES),
    "lists beside another": "Voltage Trace,Current Trace,Spectrum\n"
    + lines((joined(v, ";"), joined(i, ";"), "1;2;3;4;5") for _, v, i in CURVES),
    "lists with commas": "U;I\n"
    + "".join(f"{joined(v, ' ')};{joined(i, ' ')}\n".replace(".", ",") for _, v, i in CURVES),
    "points": "when,points\n"
    + lines(("noon", "I*V#" + joined(map("{}*{}".format, i, v), "#")) for _, v, i in CURVES),
    "points in JSON": "n,iv\n" + "".join(f'1,"{np.column_stack([v, i]).tolist()}"\n' for _, v, i in CURVES),
}


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "c.txt").write_text(text, encoding="utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return pvfast.read_curves(tmp_path / "c.txt", **options), " ".join(str(w.message) for w in caught)

    return read_text


def assert_the_three(table):
    curves = [rows.sort_values("v") for _, rows in table.groupby("curve", sort=False)]
    assert_allclose([[rows[name] for rows in curves] for name in "vi"], [V, I], atol=1e-9)
    assert "read_error" not in table.columns


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "saved", [str, lambda text: "\ufeffTracer 9\n\n" + text.replace("\n", "\r\n")], ids=["plain", "titled"]
)
def test_each_layout(read, layout, saved):
    assert_the_three(read(saved(LAYOUTS[layout]))[0])


def test_sheets_and_lists_in_parquet(tmp_path):
    with pd.ExcelWriter(tmp_path / "c.xlsx") as book:
        for g, v, i in CURVES:
            pd.DataFrame({"V": v, "I": i}).to_excel(book, sheet_name=f"at {g}", index=False)
    assert_the_three(table := pvfast.read_curves(tmp_path / "c.xlsx"))
    assert table["curve"].unique().tolist() == ["at 400", "at 700", "at 1000"]
    assert len(pvfast.read_curves(tmp_path / "c.xlsx", sheet="at 700")) == 12
    pd.DataFrame({"v": list(V), "i": list(I)}).to_parquet(tmp_path / "c.parquet")
    assert_the_three(pvfast.read_curves(tmp_path / "c.parquet"))


def test_one_voltage_for_currents_named_by_their_irradiance(read):
    table, _ = read(
        "V,400 W/m²,700 W/m²,1000 W/m²\n" + lines(zip(V[0], *I[:2], [*I[2][:-3], "", "", ""], strict=True))
    )
    assert table.groupby("irradiance").size().to_dict() == {400: 12, 700: 12, 1000: 9}


def test_a_curve_that_logs_its_irradiance_stays_one(read, rng):
    v, i = pvfast.iv_curve(*FIVE, 200)
    for irradiance in (
        rng.normal(800, 3, 200),
        rng.integers(799, 802, 200),
        np.repeat([790, 800, 810, 805], 50),
    ):
        table, said = read("G,V,I\n" + lines(zip(irradiance, v, i, strict=True)))
        assert (len(pvfast.fit_curves(table)), said) == (1, "")


@pytest.mark.parametrize("name", ["s.csv", "s.parquet"])
def test_our_own_sweep_fits(command, fitted, name):
    pvfast.write_modules(fitted, "m.csv")
    assert (
        command("sweep", "m.csv", "-g", "0,200,210,1000", "-t", "25,26", "--points", 20, "-o", name)[0] == 0
    )
    assert command("fit-curves", name, "-o", "f.csv")[0] == 0
    fits = pd.read_csv("f.csv").query("irradiance > 0")
    assert fits["status"].tolist() == ["ok"] * 24
    assert fits["rmse"].max() < 1e-9
    assert len(pvfast.fit_curves(pvfast.sweep(fitted, [200, 1000], 25, 20).to_dataframe().reset_index())) == 8


def test_scans_are_split_on_request(read):
    text = "V,I\n" + lines([*zip(V[0], -I[0], strict=True), *zip(V[1][::-1], -I[1][::-1], strict=True)])
    assert "curve" not in read(text)[0].columns
    table, _ = read(text, split_scans=True)
    assert table.groupby("curve")["i"].max().to_dict() == {"forward": I[0, 0], "reverse": I[1, 0]}


def test_facts_above_the_table(read, command, tmp_path):
    head = "Pixel area [mm2]:\t16\nLight intensity = 100 mW/cm2\n"
    head += "# Cell temperature: 300 K\nAmbient temperature: 20\n"
    text = f"{head}V\tJ (mA/cm2)\n" + lines(zip(V[0], I[0], strict=True)).replace(",", "\t")
    table, said = read(text)
    assert_allclose(
        table.loc[0, ["i", "irradiance", "temp_cell"]].astype(float), [0.16e-3 * I[0, 0], 1000, 26.85]
    )
    assert "0.16 cm², 1000 W/m², 26.85 °C" in said
    assert read(text, cell_area=1)[0]["i"][0] == pytest.approx(1e-3 * I[0, 0])
    assert re.search(r"\b800(\.0)?,", command("fit-curves", tmp_path / "c.txt", "--irradiance", 800)[1])
    table, said = read(text.replace(" [mm2]", "").replace(" mW/cm2", ""))
    assert ("irradiance" in table.columns, said.count("unclear")) == (False, 2)


@pytest.mark.parametrize(
    ("header", "scale"), [("V,µA", 1e-6), ("mV,mA", 1e-3), ("Ewe/V,<I>/mA", 1e-3), ("Vraw,Iraw", 1)]
)
def test_titles(read, header, scale):
    table, said = read(f"Run:,demo\n{header}\n" + lines(zip(V[0], I[0], strict=True)))
    assert (table["i"][0], said) == (pytest.approx(scale * I[0, 0]), "")


def test_column_numbers_count_in_the_data(read):
    text = (
        "<SETUP>,\na,1.0\nb,2.0\nc,3.0\nd,4.0\n<DATA>\nx,y,z\n"
        + lines(zip(V[0], I[0], V[1], strict=True))
        + "</DATA>\n"
    )
    assert_allclose(read(text, columns={"v": 1, "i": 2})[0][["v", "i"]].T, [V[0], I[0]])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("v,i\nlow,high\nnone,some\n", {}, "no row"),
        ("a,b\n1,2\n3,1\n", {"columns": {"v": "a", "i": "a"}}, "both"),
    ],
)
def test_refusals(read, text, options, cause):
    with pytest.raises(ReadError, match=cause):
        read(text, **options)


def test_a_second_table_under_the_first(tmp_path):
    first = "Part,One\nModule,Temperature [deg-C],G,Isc,Voc,Imp,Vmp\nM,25,1000,8,40,7.5,32\n\n"
    second = "Part,Two\nModule,G,Measured Temperature [°C],Isc,Voc,Imp,Vmp\nM,500,50,4,35,3.7,28\n\n"
    (tmp_path / "m.csv").write_text(
        first + second + "Module,alpha,beta,gamma\nM,0.05,-0.3,-0.4\n", encoding="utf-8"
    )
    with pytest.warns(UserWarning, match="another kind of table"):
        table = pvfast.read_matrices(tmp_path / "m.csv")
    assert table[["module", "irradiance", "temp_cell"]].to_numpy().tolist() == [
        ["M", 1000, 25],
        ["M", 500, 50],
    ]


@pytest.mark.reference
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_look_alikes(data):
    expected = pd.read_csv(data / "awkward" / "expected.csv", dtype={"curve": str})
    for name, rows in expected[expected["file"].str.match("0[1-8]|10a")].groupby("file"):
        area = 0.16 if name.startswith("06b") else None
        fits = pvfast.fit_curves(
            pvfast.read_curves(data / "awkward" / name, cell_area=area, split_scans=name.startswith("03"))
        )
        assert_allclose(fits[["photocurrent", "nNsVth"]], rows[["IL", "nNsVth"]], rtol=0.01, err_msg=name)
        assert (fits["status"] == "ok").all(), name
        assert len(rows) == 1 or fits.index.astype(str).tolist() == rows["curve"].tolist(), name
    assert [len(pvfast.read_matrices(path)) for path in sorted((data / "awkward").glob("10[bc]*"))] == [9, 11]


def test_a_bad_voltage_beside_others_is_reported_and_a_remark_is_not(tmp_path):
    rows = [
        "V1 （V）,I1 （A）,V2 （V）,I2 （A）",
        "0,8,0,4",
        "ca. 10,7.9,10,3.9",
        "30,5,30,2",
        "33,0,32,0",
        "Mean,5,,",
    ]
    (tmp_path / "c.csv").write_text("\n".join(rows), encoding="utf-8")
    with pytest.warns(UserWarning, match="line 3, column v"):
        curves = pvfast.read_curves(tmp_path / "c.csv")
    assert (len(curves), curves["read_error"].count()) == (8, 1)
    assert curves["curve"].astype(str).str[-1].unique().tolist() == ["1", "2"]
