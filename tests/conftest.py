import os
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import HealthCheck, Phase, settings

import pvfast
from pvfast import cli

os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=100,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("quick"), derandomize=False, max_examples=5000)
settings.register_profile("mutation", settings.get_profile("quick"), phases=[Phase.explicit, Phase.generate])
settings.load_profile("quick")

ROOT = Path(__file__).parents[1]
REFERENCE = Path(os.environ.get("PVFAST_REFERENCE_DATA") or ROOT / "no reference data")


def pytest_runtest_setup(item):
    if item.get_closest_marker("reference") and not REFERENCE.is_dir():
        pytest.skip("no reference data; PVFAST_REFERENCE_DATA names its folder")


@pytest.fixture(scope="session")
def data():
    return REFERENCE


@pytest.fixture(scope="session")
def cec():
    return pvfast.read_modules("cec")


@pytest.fixture(scope="session")
def examples():
    return pvfast.read_modules("examples")


@pytest.fixture(scope="session")
def fitted(examples):
    return pvfast.fit_datasheets(examples.assign(area=[1.4, 0.63, 0.42, 1.3], noct=46.0))


@pytest.fixture(scope="session")
def mixed(examples):
    """A row of each law, and one with thin-film recombination."""
    sheet = examples.head(1).assign(gamma_pmp=-0.45, area=1.4, noct=46.0)
    rows = {method: pvfast.fit_datasheets(sheet, method) for method in ("auto", "desoto", "cec", "villalva")}
    rows["extended"] = pvfast.fit_datasheets(sheet, "extended").assign(R_sh_slope=-0.006)
    rows["thin film"] = rows["auto"].assign(d2mutau=0.8, NsVbi=48.6)
    return pd.concat(rows.values()).set_axis(pd.Index(list(rows), name="name"))


@pytest.fixture(scope="session")
def year():
    """The typical year that pvlib ships, with horizontal irradiance standing for the modules'."""
    table = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV", coerce_year=1990)[
        0
    ]
    return pd.DataFrame({"irradiance": table["ghi"].astype(float), "temp_air": table["temp_air"]})


@pytest.fixture
def rng():
    return np.random.default_rng(2016)


@pytest.fixture
def threads():
    yield pvfast.set_num_threads
    pvfast.set_num_threads(None)


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Run the command line in a fresh folder; return the exit code, the output and the messages."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = cli.run([str(argument) for argument in arguments])
        return code, *capfd.readouterr()

    yield run
    pvfast.set_num_threads(None)
