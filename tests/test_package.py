"""The package's shape: its layers, its public names, and what importing it costs."""

import inspect
import pkgutil
import re
import sys
from pathlib import Path

import pytest

import pvfast
from tests.helpers import python

PACKAGE = Path(pvfast.__file__).parent


def test_the_layers():
    pytest.importorskip("importlinter")
    contracts = Path(__file__).parents[1] / "pyproject.toml"
    python("import sys; from importlinter import cli; sys.exit(cli.lint_imports(sys.argv[1]))", contracts)


def test_only_the_commands_use_the_public_names():
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("cli/**/*.py")):
        assert not re.search(r"^(import pvfast|from pvfast import)", path.read_text("utf-8"), re.MULTILINE), (
            path
        )


def test_public_names_are_documented_functions():
    assert not {module.name for module in pkgutil.iter_modules(pvfast.__path__)} & set(pvfast.__all__)
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for name in pvfast.__all__:
        function = getattr(pvfast, name)
        assert f"   {name}\n" in reference
        assert not re.search(r"^ *\{\w+\}$", function.__doc__, re.MULTILINE)
        assert all(parameter in function.__doc__ for parameter in inspect.signature(function).parameters), (
            name
        )


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from pvfast import cli; cli.run(['--help']); cli.run(['fit', '--help'])", "numba numpy pandas"),
        ("import pvfast; pvfast.i_from_v([1.0], 8, 1e-10, 0.3, 300, 1.8)", "pandas xarray"),
        ("import pvfast; pvfast.fit_datasheets(pvfast.read_modules('cec'))", "pvlib xarray matplotlib dask"),
    ],
)
def test_heavy_imports_wait(code, unwanted):
    loaded = python(f"{code}; import sys; print(*sys.modules)").splitlines()[-1].split()
    assert not set(unwanted.split()) & set(loaded)


def test_a_missing_extra_gives_the_install_command(monkeypatch, fitted):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib$"):
        pvfast.plot_curves(fitted.iloc[0])
