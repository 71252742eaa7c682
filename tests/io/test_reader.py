import gzip
import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pvfast
from pvfast.io.tabular import files, reader
from pvfast.io.tabular.files import ReadError

TABLES = {
    pvfast.read_modules: "name,i_sc,v_oc,i_mp,v_mp,beta_voc,cells_in_series\n"
    "Alpha-1,8.21,32.9,7.61,26.3,-0.123,54\nBeta_2,4.7,21.4,4.25,16.5,-0.076,36\n",
    pvfast.read_curves: "curve,v,i\na,0.0,8.21\na,26.3,7.61\na,32.9,0.0\nb,0.0,4.7\nb,21.4,0.25\n",
    pvfast.read_matrices: "module,irradiance,temp_cell,i_sc,v_oc,i_mp,v_mp\n"
    "m,200,15.5,1.6,31.5,1.5,26.1\nm,1000,25,8.21,32.9,7.61,26.3\n",
    pvfast.read_weather: "time,irradiance,temp_air\n"
    "2024-06-01T10:00,612.5,21.5\n2024-06-01T11:00,701.25,23.25\n",
}


def workbook(text):
    book = openpyxl.Workbook()
    book.active.append(["Some notes"])
    sheet = book.create_sheet("data")
    for row in [
        ["Title"],
        [],
        *pd.read_csv(io.StringIO(text), header=None).head(1).values.tolist(),
        *pd.read_csv(io.StringIO(text)).values.tolist(),
    ]:
        sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def upper_header(text):
    header, _, rest = text.partition("\n")
    return f"{header.upper()}\n{rest}"


WAYS = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "code page": lambda t: f"at 25 °C\n{t}".encode("cp1252"),
    "crlf": lambda t: t.replace("\n", "\r\n").encode(),
    "cr": lambda t: t.replace("\n", "\r").encode(),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ",").encode(),
    "spaces": lambda t: t.replace(",", "   ").encode(),
    "one space": lambda t: t.replace(",", " ").replace(".", ",").encode(),
    "padded": lambda t: t.replace(",", " , ").encode(),
    "quoted": lambda t: "\n".join('"' + line.replace(",", '","') + '"' for line in t.splitlines()).encode(),
    "titles": lambda t: f"sep=,\nExport, of 2024\n\n{t}".encode(),
    "empty rows": lambda t: t.replace("\n", "\n\n,,\n").encode(),
    "trailing separators": lambda t: t.replace("\n", ",,\n").encode(),
    "comments": lambda t: ("# made by a tracer\n" + t.replace("\n", "\n# a remark\n")).encode(),
    "dashes for units": lambda t: t.replace("\n", "\n,-,-\n", 1).encode(),
    "code fence": lambda t: f"```csv\n{t}```\n".encode(),
    "upper case": lambda t: upper_header(t).encode(),
    "gzip": lambda t: gzip.compress(t.encode()),
    "xlsx": workbook,
    "parquet": lambda t: pd.read_csv(io.StringIO(t)).to_parquet(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, function=pvfast.read_curves, **options):
        (tmp_path / "table.dat").write_bytes(content.encode() if isinstance(content, str) else content)
        return function(tmp_path / "table.dat", **options)

    return read


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("function", TABLES)
def test_any_way_of_saving_reads_as_the_clean_file(read, function, way):
    pd.testing.assert_frame_equal(
        read(WAYS[way](TABLES[function]), function), read(TABLES[function], function), check_exact=True
    )


@pytest.mark.parametrize("way", [way for way in WAYS if way not in ("xlsx", "parquet")])
@pytest.mark.parametrize("function", TABLES)
def test_a_large_file_reads_as_a_small_one(read, function, way, monkeypatch):
    header, _, rows = TABLES[function].partition("\n")
    text = f"{header},SERIAL\n" + rows.replace("\n", ",007\n") * 150
    expected = read(text, function)
    monkeypatch.setattr(reader, "HEAD", 1000)
    pd.testing.assert_frame_equal(read(WAYS[way](text), function), expected, check_exact=True)
    assert set(expected["SERIAL"]) == {"007"}


@pytest.mark.parametrize(
    "text",
    [
        "Voltage (mV),Current [mA]\n500,20\n600,2.5\n",
        "U / mV;I / mA\n500;20\n600;2,5\n",
        "V_mV,I_mA\n500,20\n600,2.5\n",
        "U,I\nmV,µA\n500,20000\n600,2500\n",
        "Voltage (mV) Current (mA)\n500 20\n600 2.5\n",
        "v,i\n500 mV,20mA\n0.6 V,0.0025\n",
        "cell 3 (V),cell 3 (A)\n0.5,2E-2\n0.6,2.5e-3\nEnd of data\n",
        "0.5\t−0.02\n0.6\t−0.0025\n",
        "-0.5,0.02\n-0.6,0.0025\n",
    ],
)
def test_units_and_signs_of_curves(read, text):
    assert read(text)[["v", "i"]].values.tolist() == [[0.5, 0.02], [0.6, 0.0025]]


def test_current_density(read):
    text = "V (V),J (mA/cm²)\n0.5,20\n0.6,2.5\n"
    assert_allclose(read(text, cell_area=4)["i"], [0.08, 0.01])
    with pytest.warns(UserWarning, match="1 cm²"):
        assert_allclose(read(text)["i"], [0.02, 0.0025])


def test_each_curve_has_its_own_sign(read):
    table = read("curve,v,i\na,0,5\na,1,4\na,2,-30\nb,2,30\nb,1,-4\nb,0,-5\n")
    assert table["i"].tolist() == [5, 4, -30, -30, 4, 5]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "Module,Isc,Uoc,Impp,Vmpp,TC Isc (%/°C),Temp. coeff. Voc [mV/K],NOCT (K)",
            "m,8,40,7.5,32,0.05,-120,318.15",
        ),
        (
            "Model,Short-circuit current (Isc),Voc [V],Ipmax,Vpmax,alpha,beta,T_NOCT",
            "m,8 A,40,7500 mA,32,4 mA/K,-0.3 %/°C,45",
        ),
        (
            "Model Number,Nameplate Isc,Nameplate Voc,Nameplate Ipmax,Nameplate "
            "Vpmax,alphaIsc,betaVoc,Average NOCT",
            "m,8,40,7.5,32,0.05,-0.3,45",
        ),
        (",I_sc_ref,V_oc_ref,I_mp_ref,V_mp_ref,alpha_sc,beta_oc,noct (°F)", "m,8,40,7.5,32,0.004,-0.12,113"),
    ],
)
def test_usual_names_of_a_datasheet(read, header, row):
    table = read(f"{header}\n{row}\n{row}\n", pvfast.read_modules)
    assert table.index.tolist() == ["m", "m"]
    assert_allclose(
        table[["i_sc", "v_oc", "i_mp", "v_mp", "alpha_sc", "beta_voc", "noct"]],
        [[8, 40, 7.5, 32, 0.004, -0.12, 45]] * 2,
    )


@pytest.mark.parametrize(
    ("text", "cause", "option", "first"),
    [
        ("v;i\n1,234;5\n2,345;1\n", "decimal=", {"decimal": ","}, 1.234),
        ("v;i\n1.234;5\n2.345;1\n", "decimal=", {"decimal": ","}, 1234),
        ("U,Voltage,I\n1,2,5\n3,4,1\n", "columns=", {"columns": {"v": "Voltage"}}, 2),
        ("0,1.5,5\n1,2.5,1\n", "columns=", {"columns": {"v": 2, "i": 3}}, 1.5),
        ("V,J\n1,5\n2,1\n", "units=", {"units": {"i": "mA"}}, 1),
        ("V,I,T\n1,5,298\n2,1,299\n", "kelvin", {"units": {"temp_cell": "K"}}, 1),
        ("V (A),I\n1,5\n2,1\n", "not a unit", {"units": {"v": "mV"}}, 0.001),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_option(read, text, cause, option, first):
    with pytest.raises(ReadError, match=cause):
        read(text)
    assert read(text, **option)["v"][0] == first


def test_a_coefficient_without_a_unit_is_refused(read):
    with pytest.raises(ReadError, match="--unit alpha_sc"):
        read("Isc,Voc,Imp,Vmp,alpha\n8,40,7.5,32,0.05\n", pvfast.read_modules)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b;8,2;33;7,6;26;O,004", "line 4, column alpha_sc: 'O,004'"),
        ("b;8.210;33;7,6;26;", "two ways"),
        ("b;8;2;33;7,6;26;0,004", "line 4 has 7 cells"),
    ],
)
def test_a_bad_cell_fails_its_row_alone(read, row, cause):
    good = "a;8,2;33;7,6;26;0,004"
    with pytest.warns(UserWarning, match=cause):
        table = read(f"name;Isc;Voc;Imp;Vmp;alpha_sc\n{good}\n\n{row}\n{good}\n", pvfast.read_modules)
    fits = pvfast.fit_datasheets(table)
    assert fits["status"].tolist() == ["ok", "failed", "ok"]
    assert cause in fits["message"].iloc[1]


def test_a_bad_cell_deep_in_a_large_file(read):
    with pytest.warns(UserWarning, match="line 20002, column i"):
        table = read("v,i\n" + "1.5,2.5\n" * 20_000 + "2,#REF!\n" + "1.5,2.5\n")
    assert table["i"].count() == 20_001


@pytest.mark.parametrize("rows", [2, 20_000])
def test_a_row_of_totals_is_left_out(read, rows):
    with pytest.warns(UserWarning, match="total"):
        assert len(read("curve,v,i\n" + "a,1.5,2.5\n" * rows + "Total,3,5\n")) == rows


def test_a_stray_byte_in_utf8(read):
    with pytest.warns(UserWarning, match="not UTF-8"):
        table = read("curve,v,i\nSüd-Ø".encode() + b"\xe9" + ",１．５,2\n".encode())
    assert table.iloc[0].tolist() == ["Süd-Øé", 1.5, 2]


def test_code_pages(read):
    content = TABLES[pvfast.read_modules].replace("Alpha", "Квазар").encode("cp1251")
    with pytest.warns(UserWarning, match="encoding="):
        read(content, pvfast.read_modules)
    assert read(content, pvfast.read_modules, encoding="cp1251").index[0] == "Квазар-1"


def test_workbooks(read):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("other")):
        sheet.append(["name", "Isc", "Voc", "Imp", "Vmp", "beta"])
        sheet.append([2024, 8, 40, 7.5, 32, -0.003])
        sheet["F2"].number_format = "0.00%"
    book.save(content := io.BytesIO())
    with pytest.raises(ReadError, match="sheet="):
        read(content.getvalue(), pvfast.read_modules)
    assert read(content.getvalue(), pvfast.read_modules, sheet="other")["beta_voc"]["2024"] == pytest.approx(
        -0.12
    )


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (("Date,Time", "31.01.2024,23:00", "01.02.2024,00:00"), {}),
        (("Date (MM/DD/YYYY),Time (HH:MM)", "01/31/2024,23:00", "01/31/2024,24:00"), {}),
        (("Timestamp", "1/31/24 11:00 PM", "2/1/24 12:00 AM"), {}),
        (("time", "20240131:2300", "20240201:0000"), {}),
        (("Year,Month,Day,Hour", "2024,1,31,23", "2024,2,1,0"), {}),
        (("time", "2024-02-01 00:00+01:00", "2024-02-01 02:00+02:00"), {}),
    ],
)
def test_times(read, times, options):
    table = read("{},POA (kW/m2),Tamb\n{},0.5,3\n{},0.25,2\n".format(*times), pvfast.read_weather, **options)
    assert table.index.tz_localize(None).tolist() == [
        pd.Timestamp("2024-01-31 23:00"),
        pd.Timestamp("2024-02-01"),
    ]
    assert table["irradiance"].tolist() == [500, 250]


def test_ambiguous_dates(read):
    text = "time,G,Tcell\n01/02/2024 10:00,5,3\n01/02/2024 11:00,5,3\n"
    with pytest.raises(ReadError, match="dayfirst="):
        read(text, pvfast.read_weather)
    assert read(text, pvfast.read_weather, dayfirst=True).index[0].month == 2
    with pytest.raises(ReadError, match="not a date"):
        read(text.replace("01/02/2024 ", ""), pvfast.read_weather)


def packed_workbook():
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * (files.PACKING_FROM + 1))
    return content.getvalue()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"", "empty"),
        (lambda: b"v,i\n" + b"1" * (files.MAX_LINE + 9), "line is longer"),
        (lambda: b"v,i" + b",x" * files.MAX_COLUMNS + b"\n1,2\n", "columns"),
        (lambda: gzip.compress(b"1,2\n" * (files.PACKING_FROM // 3), 1), "unpacks to"),
        (lambda: gzip.compress(b"v,i\n1,2\n")[:-9], "damaged"),
        (packed_workbook, "unpacks to"),
        (lambda: b"PK\x03\x04 and so on", "damaged"),
        (lambda: b"PAR1 and so on", "damaged"),
        (lambda: b"\xd0\xcf\x11\xe0 and so on", "save it as"),
        (lambda: b"\x89PNG\x00\x00\x01 and so on, for a while", "binary"),
        (lambda: b'v,i,note\n0,2,"x\n1,1,y\n2,1,y\n3,0,z\n', "quote"),
    ],
)
def test_unusable_files(read, make, cause):
    with pytest.raises(ReadError, match=rf"table\.dat: .*{cause}"):
        read(make())


def test_a_file_past_the_size_limit_is_not_read(tmp_path):
    with open(tmp_path / "large.csv", "wb") as stream:
        stream.truncate(files.MAX_FILE + 1)
    with pytest.raises(ReadError, match="2,048 MiB"):
        pvfast.read_curves(tmp_path / "large.csv")


@st.composite
def mangled(draw, text):
    content = bytearray(text.encode())
    pieces = st.sampled_from(
        [b"", b",", b";", b'"', b"\n", b"\t", b" ", b".", b"-", b"e999", b"%", b"(K)", b"=", b"nan"]
    ) | st.binary(max_size=4)
    for _ in range(draw(st.integers(1, 5))):
        at = draw(st.integers(0, len(content)))
        content[at : at + draw(st.integers(0, 12))] = draw(pieces)
    return bytes(content)


@pytest.mark.parametrize("function", TABLES)
@given(st.data())
def test_mangled_text_gives_a_table_or_our_own_error(read, function, choices):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            table = read(choices.draw(mangled(TABLES[function])), function)
        except ReadError as error:
            table = str(error)
    assert isinstance(table, pd.DataFrame) or table.startswith("table.dat: ")


def test_a_folder_with_an_unreadable_file(tmp_path):
    v, i = pvfast.iv_curve(8.0, 1e-10, 0.3, 300, 1.8, 30)
    np.savetxt(tmp_path / "a.txt", np.column_stack([v, -i])[::-1])
    np.savetxt(tmp_path / "a.csv", np.column_stack([v, i]), delimiter=",", header="V,I", comments="")
    (tmp_path / "b.csv").write_text("nothing here")
    (tmp_path / ".hidden.csv").write_text("nor here")
    with pytest.warns(UserWarning, match=r"b\.csv: not read"):
        fits = pvfast.fit_curves(pvfast.read_curves(tmp_path))
    assert fits["status"].to_dict() == {"a.csv": "ok", "a.txt": "ok", "b": "failed"}
    assert fits["message"]["b"].startswith("b.csv: no column")
    assert_allclose(fits["photocurrent"][:2], 8)


@pytest.mark.reference
def test_real_tracer_files(data):
    def fit(name, **options):
        curves = pvfast.read_curves(data / "tracers" / name, **options)
        return len(curves), pvfast.fit_curves(curves).iloc[0]

    points, sweep = fit("field_load_sweep.txt")
    assert (points, sweep["status"], round(sweep["p_mp"], 1)) == (51, "ok", 500.3)
    for name, status in {
        "field_load_unsteady.txt": "suspect",
        "bypass_step.csv": "suspect",
        "unshaded.csv": "ok",
        "trailing_commas.csv": "ok",
        "digitised_no_header.dat": "ok",
    }.items():
        assert fit(name)[1]["status"] == status
    with pytest.raises(ReadError, match="units="):
        fit("lab_cell_load_sign.txt")
    for options in ({"units": {"i": "mA"}}, {"units": {"i": "mA/cm2"}, "cell_area": 0.32}):
        points, cell = fit("lab_cell_load_sign.txt", **options)
        assert_allclose([points, cell["i_sc"], cell["v_oc"]], [81, 0.0331 * 0.32, 0.6213], rtol=2e-3)
    with pytest.warns(UserWarning, match="1 cm²"):
        points, cell = fit("lab_cell_millivolts.csv")
    assert_allclose([points, cell["i_sc"], cell["v_oc"]], [171, 0.00581, 1.037], rtol=1e-3)
