"""Files that are read together give what each gives alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pvfast
from pvfast.io.curves import reading
from pvfast.io.curves.reader import CurveReader
from pvfast.io.tabular.columnar import Columns

# A file's head, each of its rows, and its tail.
KINDS = {
    "plain": ("v,i\n", "{v},{i}\n", ""),
    "no header": ("", "{v} {i}\n", ""),
    "aligned": ("  U [V]    I [mA]\n", "{v:9.3f} {ma:9.2f}\n", ""),
    "windows": ("V;I;P;\r\n", "{v};{i};{p};\r\n", "\r\n\r\n"),
    "conditions": (
        "module,curve,irradiance,temp_cell,cells_in_series,v,i\n",
        "Öko 1,{k},{g},{t},36,{v},{i}\n",
        "",
    ),
    "logged": ("time\tn\tG\tV\tI\n", "10:00:{n:02}\t{n}\t{wavering}\t{v}\t{load}\n", ""),
    "preamble": (
        "Date: 2020-01-{k}\nArea (cm2),0.1{k}\nTemperature: {t} °C\n\nVoltage,J\nV,mA/cm2\n",
        "{v},{i}\n",
        "\nVoc = {k}\n",
    ),
    "facts over their values": ("Run,Irradiance,Temp\n{k},{g},{t}\n\nV,I\n", "{v},{i}\n", ""),
}
FAULTS = (
    lambda lines: lines[:-6] + ["oops\n"] + lines[-6:],
    lambda lines: lines[:-6] + [lines[-6].replace(".", "..")] + lines[-5:],
    lambda lines: lines[:-6] + [lines[-6].replace(".", ",", 1)] + lines[-5:],
    lambda lines: lines[:-6] + ["\n", "\n"] + lines[-6:],
    lambda lines: lines[:-2] + lines[-14:],  # A second sweep.
    lambda lines: lines + lines,
    lambda lines: lines[:-1] + [lines[-1][:3]],
    lambda lines: lines[:1],
    lambda lines: [],
    lambda lines: [line.replace("v,i", "i,v").replace("mA", "A") for line in lines],
    lambda lines: [line.replace(",25.", ",298.").replace(",90", ",0.") for line in lines],
    lambda lines: [line.replace(",36,", ",036,") for line in lines],
)


def text_of(kind, k):
    head, row, tail = KINDS[kind]
    v = np.linspace(0, 20, 15).round(4)
    facts = {"k": k, "g": 900 + k % 10, "t": 25.25 + k % 2 / 2}
    rows = [
        row.format(v=x, i=y, ma=1000 * y, load=-y, p=round(x * y, 2), n=n, wavering=800 + n / 4, **facts)
        for n, (x, y) in enumerate(zip(v, (5 + k / 100 - 1e-7 * np.exp(v / 1.13)).round(4), strict=True))
    ]
    return (head.format(**facts) + "".join(rows) + tail.format(**facts)).splitlines(True)


def read_both_ways(folder, monkeypatch, **options):
    """Compare them, and return how many files the quick way still read alone."""
    alone, curves, results = [], CurveReader.curves, []
    monkeypatch.setattr(CurveReader, "curves", lambda *args: alone.append(1) or curves(*args))
    for _ in range(2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results.append(
                (pvfast.read_curves(folder, **options), [str(w.message) for w in caught], len(alone))
            )
        monkeypatch.setattr(reading, "read_alike", lambda *args: ())
    pd.testing.assert_frame_equal(results[0][0], results[1][0], check_exact=True)
    assert results[0][1] == results[1][1]
    return results[0][2]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["as it is", "commas", "utf-16", "faults"])
def test_files_of_one_instrument(tmp_path, monkeypatch, kind, form):
    for k in range(30):
        lines = text_of(kind, k)
        text = "".join(FAULTS[k // 2](lines) if form == "faults" and k % 2 and k < 2 * len(FAULTS) else lines)
        text = text.replace(",", ";").replace(".", ",") if form == "commas" else text
        (tmp_path / f"{k:02}.txt").write_bytes(text.encode("utf-16" if form == "utf-16" else "utf-8"))
    assert read_both_ways(tmp_path, monkeypatch) <= (2 + len(FAULTS) if form == "faults" else 1)


@pytest.mark.parametrize("options", [{}, {"cell_area": 2}, {"split_scans": True}, {"units": {"v": "mV"}}])
def test_files_of_several_instruments(tmp_path, monkeypatch, options):
    for k, kind in enumerate(6 * list(KINDS)):
        (tmp_path / f"{k:02}.csv").write_bytes("".join(text_of(kind, k)).encode())
    assert read_both_ways(tmp_path, monkeypatch, **options) < 3 * len(KINDS)


def test_a_file_whose_mark_may_be_of_thousands_is_still_refused(tmp_path, monkeypatch):
    for k in range(8):
        rows = (f"{n + 1},000;{9 - n},{'125' if k == 5 else '12'}\n" for n in range(8))
        (tmp_path / f"{k}.csv").write_text("v;i\n" + "".join(rows))
    assert read_both_ways(tmp_path, monkeypatch) == 2
    with pytest.warns(UserWarning, match="5.csv: not read: .* two ways"):
        pvfast.read_curves(tmp_path)


@settings(max_examples=20)
@given(st.lists(st.sampled_from(list(KINDS)), min_size=1, max_size=2), st.randoms(use_true_random=True))
def test_any_mixture_of_files_and_faults(tmp_path_factory, kinds, random):
    folder = tmp_path_factory.mktemp("curves")
    for k in range(14):
        lines = text_of(random.choice(kinds), k)
        lines = random.choice(FAULTS)(lines) if random.random() < 0.2 else lines
        (folder / f"{k:02}.txt").write_bytes("".join(lines).encode())
    with pytest.MonkeyPatch.context() as monkeypatch:
        read_both_ways(folder, monkeypatch)


def test_a_joint_reading_that_differs_from_the_plain_one_is_not_used(tmp_path, monkeypatch):
    for k in range(8):
        (tmp_path / f"{k}.csv").write_text("".join(text_of("plain", k)))
    numbers = Columns.numbers
    monkeypatch.setattr(Columns, "numbers", lambda *arguments: 2 * numbers(*arguments))
    assert read_both_ways(tmp_path, monkeypatch) > 8
