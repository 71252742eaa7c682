"""Measure how many planted faults the tests notice: ``nox -s mutation -- --help``.

cosmic-ray lists the places that it can mutate. A seeded sample of places is drawn, with one mutation for
each, because otherwise the eleven replacements of each arithmetic operator would make up most of the sample.
Each mutant is run, in a copy of the project, against the tests that reach its line.
"""

import argparse
import ast
import collections
import multiprocessing
import os
import random
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import coverage
import pytest
from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code

ROOT = Path(__file__).parents[1]
FOLDERS = ("fitting", "prediction", "tables", "io")
# Coverage cannot see into compiled code, so a kernel's tests are chosen by its path. The first match holds.
KERNEL_TESTS = {
    "datasheets": ("fitting/datasheets",),
    "measurements/law": ("kernels", "fitting/laws"),
    "measurements/key_point": ("kernels", "fitting/laws"),
    "measurements/surfaces": ("fitting/laws",),
    "measurements/scans": ("io/test_curve_layouts.py", "fitting/curves"),
    "measurements": ("fitting/curves",),
    "least_squares": ("fitting/curves",),
    "linear": ("fitting/curves",),
    "roots": ("fitting/datasheets",),
    "mismatch": (
        "prediction/test_arrays.py",
        "prediction/test_built_arrays.py",
        "prediction/test_fast_paths.py",
    ),
    "avalanche": ("kernels", "prediction/test_arrays.py"),
    "laws": ("prediction/test_calcparams.py", "kernels", "fitting/laws"),
    "lambert": ("prediction/test_special.py", "prediction/test_solving.py"),
    "limits": ("prediction/test_limits.py",),
    "solvers": ("prediction/test_solving.py", "prediction/test_solving_terms.py"),
    "": ("prediction/test_sweeps.py", "prediction/test_yields.py", "prediction/test_limits.py"),
}
TEST_SECONDS = 40  # For each mutant. Slower tests are skipped, so the kill rate is a lower bound.
COMPILE_SECONDS = 400
MEMORY_LIMIT = 8 * 2**30
LIBRARIES = ["numba", "pandas", "xarray", "pvlib", "matplotlib.pyplot", "mpmath", "pyarrow.parquet", "typer"]


class Mutant(NamedTuple):
    path: Path
    line: int
    operator: str
    occurrence: int


def annotation_spans(source):
    """Return the start and end of each type annotation, where a mutation would change no behaviour."""
    nodes = (
        getattr(node, field, None)
        for node in ast.walk(ast.parse(source))
        for field in ("annotation", "returns")
    )
    return [((n.lineno, n.col_offset), (n.end_lineno, n.end_col_offset)) for n in nodes if n]


def mutants_by_place(path):
    source = (ROOT / path).read_text(encoding="utf-8")
    nodes, skipped, places = list(ast_nodes(get_ast(source))), annotation_spans(source), {}
    for name in sorted(plugins.operator_names()):
        if (operator := plugins.get_operator(name)).arguments():
            continue
        find = operator().mutation_positions
        for occurrence, span in enumerate(span for node in nodes for span in find(node)):
            if not any(start <= span[0] < end for start, end in skipped):
                places.setdefault(span, []).append(Mutant(path, span[0][0], name, occurrence))
    return [places[span] for span in sorted(places)]


def sample(folders, count, seed):
    paths = sorted(p.relative_to(ROOT) for name in folders for p in (ROOT / "pvfast" / name).rglob("*.py"))
    places, rng = [place for path in paths for place in mutants_by_place(path)], random.Random(seed)
    return [rng.choice(place) for place in rng.sample(places, min(count, len(places)))]


def _pytest(folder, arguments):
    import resource

    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT, MEMORY_LIMIT))
    os.chdir(folder)
    with open("pytest.log", "w") as log:
        for stream in (1, 2):
            os.dup2(log.fileno(), stream)
    sys.dont_write_bytecode = True  # A mutant can have the size and the time stamp of its original.
    os._exit(pytest.main(["-q", "-p", "no:cacheprovider", f"--basetemp={folder}/tmp", *arguments]))


def passes(folder, arguments, timeout=None):
    """Run pytest in a process that has the libraries loaded already."""
    process = multiprocessing.get_context("forkserver").Process(target=_pytest, args=(folder, arguments))
    process.start()
    process.join(timeout)
    process.kill()
    process.join()
    return process.exitcode == 0


class Baseline:
    """A run of the unchanged tests: how long each takes, and which lines it reaches."""

    def __init__(self, folder):
        options = ["-nauto", "--dist=load", "--cov=pvfast", "--cov-context=test", "--junitxml=times.xml"]
        if not passes(folder, options):
            sys.exit((folder / "pytest.log").read_text())
        self.folder, self.lines = folder, coverage.CoverageData(folder / ".coverage")
        self.lines.read()
        self.seconds = collections.Counter()
        for case in ElementTree.parse(folder / "times.xml").iter("testcase"):
            name = f"{case.get('classname').replace('.', '/')}.py::{case.get('name').partition('[')[0]}"
            self.seconds[name] += float(case.get("time"))

    def tests_of(self, mutant):
        """Return the tests that reach a mutant: those of its own folder first, then the quickest."""
        by_line = self.lines.contexts_by_lineno(str(self.folder / mutant.path))
        statements = [
            node
            for node in ast.walk(ast.parse((ROOT / mutant.path).read_text(encoding="utf-8")))
            if isinstance(node, ast.stmt) and node.lineno <= mutant.line <= node.end_lineno
        ]
        contexts = by_line.get(mutant.line) or by_line.get(statements[-1].lineno if statements else 0, [])
        cached = any("cache" in ast.unparse(d) for s in statements for d in getattr(s, "decorator_list", ()))
        if cached or "" in contexts:  # The line runs once, for all the tests that use its file.
            contexts = [context for line in by_line.values() for context in line if context] or self.seconds
        names = {context.partition("|")[0].partition("[")[0] for context in contexts} & set(self.seconds)
        own, chosen, total = f"tests/{mutant.path.parts[1]}/", [], 0
        for name in sorted(names, key=lambda name: (not name.startswith(own), self.seconds[name], name)):
            if total + self.seconds[name] <= TEST_SECONDS:
                chosen.append(name)
                total += self.seconds[name]
        return chosen


def kernel_tests(mutant):
    paths = next(paths for part, paths in KERNEL_TESTS.items() if part in mutant.path.as_posix())
    return [f"tests/{path}" for path in paths]


def is_killed(mutant, folder, baseline):
    compiled = mutant.path.parts[1] == "kernels"
    tests = kernel_tests(mutant) if compiled else baseline.tests_of(mutant)
    original = (folder / mutant.path).read_text(encoding="utf-8")
    changed = mutate_code(original, plugins.get_operator(mutant.operator)(), mutant.occurrence)
    (folder / mutant.path).write_text(changed, encoding="utf-8")
    try:
        timeout = COMPILE_SECONDS if compiled else 3 * TEST_SECONDS
        killed = bool(tests) and not passes(folder, ["-x", "--hypothesis-profile=mutation", *tests], timeout)
    finally:
        (folder / mutant.path).write_text(original, encoding="utf-8")
    before, after = (text.splitlines()[mutant.line - 1].strip() for text in (original, changed))
    detail = "" if killed else f"\n    - {before}\n    + {after}"
    print(f"{'killed' if killed else 'SURVIVED'} {mutant.path}:{mutant.line}{detail}", flush=True)
    return killed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", default=FOLDERS, help="of the package, such as io or kernels")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    multiprocessing.set_forkserver_preload(LIBRARIES)
    mutants = sample(options.folders, options.count, options.seed)
    with tempfile.TemporaryDirectory() as temporary:
        copies = [Path(temporary, str(job)) for job in range(options.jobs)]
        ignored = shutil.ignore_patterns(".git", ".nox", ".venv", ".*_cache", "*.pyc")
        shutil.copytree(ROOT, copies[0], ignore=ignored)
        baseline = Baseline(copies[0]) if set(options.folders) != {"kernels"} else None
        for copy in copies[1:]:  # With the kernels that the baseline compiled.
            shutil.copytree(copies[0], copy, ignore=shutil.ignore_patterns("tmp", "*.pyc"))
        queue = collections.deque(mutants)

        def work(folder):
            killed = 0
            while queue:
                killed += is_killed(queue.popleft(), folder, baseline)
            return killed

        with ThreadPoolExecutor(options.jobs) as pool:
            killed = sum(pool.map(work, copies))
    print(f"{killed} of {len(mutants)} mutants killed ({killed / len(mutants):.0%})")


if __name__ == "__main__":
    main()
