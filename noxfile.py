"""Checks, benchmarks and installation tests.

Plain `nox` runs ruff, mypy and pytest, and builds the manual.
"""

import tempfile
import tomllib
from pathlib import Path

import nox

ROOT = Path(__file__).parent
PYTEST = ("pytest", "--numprocesses=auto", "--maxprocesses=4")

nox.options.sessions = ["check", "docs"]
nox.options.reuse_venv = "yes"


@nox.session
def check(session: nox.Session) -> None:
    """Run ruff on all code, mypy on the source, and the tests."""
    session.install("-e", ".[dev]")
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("mypy")
    session.run(*PYTEST, *session.posargs)


@nox.session
def generic(session: nox.Session) -> None:
    """Run the tests as on a processor without AVX2 or fused multiply-adds."""
    session.install("-e", ".[dev]")
    session.run(*PYTEST, *session.posargs, env={"NUMBA_CPU_NAME": "generic"})


@nox.session
def lowest(session: nox.Session) -> None:
    """Run the tests with the lowest version of each library that pyproject.toml allows."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = [
        *project["dependencies"],
        *(item for name in extras if name not in ("bench", "docs") for item in extras[name]),
    ]
    session.install("-e", ".", *(item.replace(">=", "==") for item in wanted if ">=" in item))
    session.run(*PYTEST, *session.posargs, env={"NUMBA_CACHE_DIR": str(Path(session.create_tmp()).resolve())})


@nox.session
def mutation(session: nox.Session) -> None:
    """Plant a seeded sample of faults, and list those that the tests do not notice."""
    session.install("-e", ".[dev]", "cosmic-ray>=8.4", "pytest-cov>=6")
    session.run("python", "tests/mutation.py", *session.posargs)


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual as a site. Any warning is an error."""
    session.install("-e", ".[docs]")
    session.run("sphinx-build", "--fail-on-warning", "--fresh-env", "--quiet", "docs", "docs/_build")


@nox.session
def bench(session: nox.Session) -> None:
    """Measure beside the peers, print each ratio, and after a whole run rewrite the manual's figures."""
    session.install("-e", ".[bench]")
    session.run(
        "pytest", "benchmarks", "--benchmark-quiet", "--dist=no", *(session.posargs or ["--write-docs"])
    )


@nox.session(reuse_venv=False)
@nox.parametrize("source", ["wheel", "git"])
def install(session: nox.Session, source: str) -> None:
    """Install as a user would, and run outside the checkout: with no extras, then with all."""
    with tempfile.TemporaryDirectory() as folder, session.chdir(folder):
        address = f"git+{ROOT.as_uri()}"
        if source == "wheel":
            session.run("python", "-m", "pip", "wheel", "--quiet", "--no-deps", str(ROOT))
            address = next(Path(folder).glob("*.whl")).as_uri()
        session.install(f"pvfast @ {address}")
        typed = "import importlib.resources as r; assert (r.files('pvfast') / 'py.typed').is_file()"
        session.run("python", "-c", typed)
        session.run("pvfast", "fit", "examples", "--strict", "-o", "examples.csv")
        session.run("pvfast", "sweep", "examples.csv", "--strict", "-o", "sweep.csv")
        session.install(f"pvfast[all] @ {address}")
        session.run("pvfast", "fit", "cec", "--strict", "-o", "fitted.csv")
        session.run("pvfast", "sweep", "fitted.csv", "--strict", "-o", "sweep.parquet")
