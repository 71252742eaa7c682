"""Collect the benchmarks' rows, and write them into the manual between its markers."""

import collections
import platform
import timeit
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
from cpuinfo import get_cpu_info
from matplotlib.figure import Figure

import pvfast

DOCS = Path(__file__).parents[1] / "docs"
LIBRARIES = ["pvfast", "numba", "numpy", "pandas", "pyarrow"]
LIBRARIES += ["scipy", "pvlib", "nrel-pysam", "pvmismatch", "pv-circuit-model", "rdtools"]

rows = collections.defaultdict(list)
scaling = []


def least_time(call, rounds):
    """Return the result of a call, and the least of its times."""
    results = collections.deque(maxlen=1)
    seconds = min(timeit.repeat(lambda: results.append(call()), results.clear, number=1, repeat=rounds))
    return results[0], seconds


def in_turn(calls, rounds, repeats=1):
    """Return a column of times for each call. They take turns, so that a busy spell slows them alike."""
    times = [[timeit.repeat(call, number=1, repeat=repeats) for call in calls] for _ in range(rounds)]
    return np.transpose(times, (0, 2, 1)).reshape(-1, len(calls))


def aim_at(work, ratio, floor, aim, more_is_better=False):
    """Note a ratio beside our own targets, for the terminal only."""
    met = [
        target is None or (ratio >= target if more_is_better else ratio <= target) for target in (floor, aim)
    ]
    verdict = "UNDER THE FLOOR" if not met[0] else "" if met[1] else "short of the aim"
    targets = {name: figure(x) if x else "" for name, x in (("floor", floor), ("aim", aim))}
    rows["targets"].append({"work": work, "ratio": figure(ratio), **targets, "": verdict})


def compare(table, work, ours, beside, theirs, floor, aim, rounds=5):
    """Time a call beside another, and put both in a table. The targets are for the ratio of the first."""
    ours(), theirs()
    seconds, least = in_turn([ours, theirs], rounds).min(axis=0)
    aim_at(work, seconds / least, floor, aim)
    times = {"time": duration(seconds), "beside": beside, "its time": duration(least)}
    rows[table].append({"work": work, **times, "ratio": figure(seconds / least)})
    return seconds


def headline(work, seconds, peer="", ratio=None, errors=("", "")):
    """Add a row to the README's table."""
    row = {"work": work, "time": duration(seconds), "peer": peer}
    lead = {"times ahead": figure(ratio) if ratio else "", "our error": errors[0], "peer's": errors[1]}
    rows["headlines"].append(row | lead)


def duration(seconds):
    scale, unit = next(
        ((k, u) for k, u in ((1, "s"), (1e3, "ms"), (1e6, "µs")) if seconds * k >= 1), (1e9, "ns")
    )
    return f"{figure(seconds * scale)} {unit}"


def figure(value):
    """Round to three digits."""
    return f"{float(f'{value:.3g}'):,.10g}"


def _markdown(table):
    lines = [list(table[0]), ["---"] * len(table[0]), *(row.values() for row in table)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _scaling_rows():
    for work, part in pd.DataFrame(scaling).groupby("work", sort=False):
        for row in part.iloc[sorted({0, len(part) // 2, len(part) - 1})].itertuples():
            yield {
                "work": work,
                "batch": f"{row.size:,}",
                "one thread": duration(row.one),
                "two": duration(row.two),
                "peer": duration(row.peer),
                "times ahead": figure(row.peer / row.two),
            }


def tables():
    found = {name: _markdown(table) for name, table in rows.items()}
    return found | ({"scaling": _markdown(list(_scaling_rows()))} if scaling else {})


def _chart(path):
    groups = pd.DataFrame(scaling).groupby("work", sort=False)
    chart = Figure(figsize=(12, 2.7 * -(-len(groups) // 4)), layout="constrained")
    axes = list(chart.subplots(-(-len(groups) // 4), 4).flat)
    for ax, (work, part) in zip(axes, groups, strict=False):
        for column, label, style in (
            ("peer", "peer", "C3s-"),
            ("one", "one thread", "C0o--"),
            ("two", "two threads", "C0o-"),
        ):
            ax.loglog(part["size"], part[column] / part["size"], style, label=label, markersize=3)
        ax.set_title(work.replace("`", ""), fontsize="medium")
        ax.grid(alpha=0.3)
    for ax in axes[len(groups) :]:
        ax.remove()
    axes[0].legend(fontsize="small")
    chart.supxlabel("Batch size")
    chart.supylabel("Seconds for each element")
    chart.savefig(path, dpi=80)


def _machine():
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in LIBRARIES)
    cpu = get_cpu_info()
    vectors = (
        "AVX-512" if "avx512f" in cpu["flags"] else "AVX2" if "avx2" in cpu["flags"] else platform.machine()
    )
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{cpu['brand_raw']} ({vectors}), {pvfast.get_num_threads()} cores, {system}.\n{versions}."


def write_docs():
    """Replace each section of the manual that was measured in this run."""
    for page in (DOCS.parent / "README.md", *DOCS.glob("*.md")):
        text = page.read_text(encoding="utf-8")
        for name, content in (tables() | {"machine": _machine()}).items():
            before, marker, rest = text.partition(f"<!-- {name} -->\n")
            if marker:
                text = f"{before}{marker}{content}\n{rest[rest.index('<!-- end -->') :]}"
        page.write_text(text, encoding="utf-8")
    if scaling:
        _chart(DOCS / "images" / "scaling.png")
