"""The package's shape: its layers, its public names, and what importing it costs."""

import ast
import inspect
import pkgutil
import sys
from pathlib import Path

import pytest

import pvfast
from tests.helpers import python

PACKAGE = Path(pvfast.__file__).parent

# Each layer's modules, and the libraries that it adds to those of the layers above.
LAYERS = [
    ({"simd"}, {"numba", "llvmlite", "numpy"}),
    ({"runtime"}, {"pandas", "xarray"}),
    ({"kernels", "jit"}, set()),
    ({"tables"}, set()),
    ({"prediction"}, set()),
    ({"fitting"}, set()),
    ({"io"}, set()),
    ({"integrations"}, set()),
    ({"cli", "__main__"}, {"typer", "rich"}),
]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_each_layer_imports_only_those_above_it():
    level = {name: k for k, (names, _) in enumerate(LAYERS) for name in names} | {"__version__": 0, "": 8}
    libraries = {name: k for k, (_, names) in enumerate(LAYERS) for name in names}
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = level[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for name in imports_of(path):
            top, inner = [*name.split("."), ""][:2]
            needed = (
                level[inner] if top == "pvfast" else 0 if top in sys.stdlib_module_names else libraries[top]
            )
            assert needed <= own, f"{path.name} imports {name}"


def test_public_names_are_documented_functions():
    assert sorted(pvfast._MODULE_OF) == sorted(pvfast.__all__)
    assert not {module.name for module in pkgutil.iter_modules(pvfast.__path__)} & set(pvfast.__all__)
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for name in pvfast.__all__:
        function = getattr(pvfast, name)
        assert f"`{name}" in reference
        assert not any(line.strip().startswith("{") for line in function.__doc__.splitlines())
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
    with pytest.raises(ImportError, match=r'pip install "pvfast\[plot\]"'):
        pvfast.plot_curves(fitted.iloc[0])
