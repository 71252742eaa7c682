import os
import platform
import shutil
import sys
from pathlib import Path

import llvmlite.binding
import pytest

import pvfast
from tests.helpers import python

ANSWER = "import pvfast; print(round(pvfast.lambertw(1.0), 6))"
HAS_AVX2 = platform.machine() in ("x86_64", "AMD64") and llvmlite.binding.get_host_cpu_features().get("avx2")

COUNT_INSTRUCTIONS = """
import re
import numpy as np
from pvfast.kernels import module_rows as fleet
from pvfast.kernels.numerics import lambert
from pvfast.kernels.solvers import operating_points as points
from pvfast.runtime import batch
for kernel in (
    lambert.special_function("upper"), fleet.performance(False),
    *(points.solver("current", method, ()) for method in points.METHODS),
    points.solver("maximum", "newton", points.SWITCHES),
):
    batch.evaluate(kernel, [0.0] * kernel.inputs, table=np.ones((1, fleet.ROW_SIZE)))
    (code,) = kernel.run.inspect_asm().values()
    wide = len(re.findall(r"v(?:fn?m(?:add|sub)\\d+|mul|div)pd.*[yz]mm", code))
    narrow = len(re.findall(r"v(?:fn?m(?:add|sub)\\d+|mul|div)sd", code))
    print(wide, narrow, len(re.findall(r"\\$_?(?:exp|log|pow)\\b", code)))
"""


@pytest.mark.skipif(not HAS_AVX2 or "NUMBA_CPU_NAME" in os.environ, reason="needs x86-64 with AVX2")
def test_hot_loops_are_vector_code(tmp_path):
    lines = python(COUNT_INSTRUCTIONS, NUMBA_CACHE_DIR=str(tmp_path)).splitlines()
    assert len(lines) == 6
    for wide, narrow, library_calls in (map(int, line.split()) for line in lines):
        assert wide > 50
        assert narrow == library_calls == 0


@pytest.fixture
def installed(tmp_path):
    """A copy of the package, and a way to run code on it."""
    shutil.copytree(
        Path(pvfast.__file__).parent,
        tmp_path / "pvfast",
        ignore=shutil.ignore_patterns("__pycache__"),
        copy_function=shutil.copy,
    )
    prefix = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); sys.dont_write_bytecode = True\n"
    return tmp_path / "pvfast", lambda code, **variables: python(
        prefix + code, NUMBA_CACHE_DIR="", **variables
    )


def test_cache_is_used_and_follows_every_source(installed):
    package, run = installed
    hits = (
        ANSWER
        + "; from pvfast.kernels.numerics.lambert import *"
        + "; print(len(special_function('upper').run.stats.cache_hits))"
    )
    assert run(hits).split() == ["0.567143", "0"]
    assert run(hits).split() == ["0.567143", "1"]
    for cached in package.rglob("*.nbc"):
        content = cached.read_bytes()
        cached.write_bytes(content[:2000] + bytes(4096) + content[6096:])
    assert run(hits).split() == ["0.567143", "0"]
    with open(package / "simd" / "elementary.py", "a") as callee:
        callee.write("# changed\n")
    assert run(hits).split() == ["0.567143", "0"]


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache does not follow HOME")
def test_runs_where_no_cache_can_be_written(installed):
    package, run = installed
    blocked = package / "simd" / "__pycache__"
    blocked.touch()  # A file in a folder's place stops even root.
    assert run(ANSWER, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "0.567143"
    assert not list(package.parent.rglob("*.nbc"))


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache does not follow HOME")
def test_a_read_only_cache_is_read_and_only_the_rest_goes_elsewhere(installed, tmp_path):
    package, run = installed
    run(ANSWER)
    stored, home = (
        set(package.rglob("*.nbc")),
        {"HOME": str(tmp_path / "h"), "XDG_CACHE_HOME": str(tmp_path / "h")},
    )
    # Root may write anywhere, so refuse numba's trial of the folder.
    read_only = f"""
import tempfile
allowed = tempfile.TemporaryFile
def trial(dir=None, **options):
    if str(dir).startswith({str(package)!r}):
        raise PermissionError
    return allowed(dir=dir, **options)
tempfile.TemporaryFile = trial
{ANSWER}; pvfast.wright_omega(1.0)
from pvfast.kernels.numerics.lambert import special_function
print(*(len(special_function(name).run.stats.cache_hits) for name in ("upper", "omega")))"""
    assert [run(read_only, **home).split()[1:] for _ in range(2)] == [["1", "0"], ["1", "1"]]
    assert (set(package.rglob("*.nbc")), len(list((tmp_path / "h").rglob("*.nbc")))) == (stored, 1)


def test_a_kernel_can_be_recompiled(tmp_path):
    code = "from pvfast.jit import calcparams_desoto as f; x = (800., 25., .003, 1.4, 8.2, 4e-10, 160., .33)"
    assert (
        python(f"{code}; a = f(*x); f.recompile(); print(a == f(*x))", NUMBA_CACHE_DIR=str(tmp_path))
        == "True"
    )


def test_cache_follows_a_formula_in_jit(installed):
    package, run = installed
    power = "from pvfast import jit; print(jit.max_power_point(8.0, 1e-10, 0.3, 300.0, 1.8)[2])"
    before, source = float(run(power)), package / "jit.py"
    source.write_text(source.read_text("utf-8").replace("i_mp * v_mp", "2 * i_mp * v_mp"), "utf-8")
    assert float(run(power)) == 2 * before


def test_runs_with_numbas_compiler_disabled(tmp_path):
    code = "from pvfast import *; points = iv_curve(8, 1e-10, 0.3, 300, 1.8)._asdict()"
    code += "; print(fit_curves(points).nNsVth[0].round(6))"
    assert python(code, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path)) == "1.8"


RENAMED = """
import sys, warnings
from numba.core import caching
warnings.showwarning = lambda message, *rest: print(message)
start = caching.Cache.__init__
def renamed(self, function):
    start(self, function)
    delattr(self, sys.argv[1])
caching.Cache.__init__ = renamed
"""


@pytest.mark.parametrize("attribute", ["_impl", "_cache_path"])
def test_runs_uncached_if_numba_renames_an_attribute(attribute, tmp_path):
    warning, answer = python(RENAMED + ANSWER, attribute, NUMBA_CACHE_DIR=str(tmp_path)).splitlines()
    assert ("cannot use the cache" in warning, answer) == (True, "0.567143")
