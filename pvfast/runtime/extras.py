"""Optional libraries, imported when first needed."""

import importlib
from typing import Any

_EXTRA_OF = {
    "matplotlib": "plot",
    "openpyxl": "files",
    "dask": "cluster",
    "distributed": "cluster",
    "zarr": "cluster",
    "pvlib": "pvlib",
}


def missing(package: str, purpose: str) -> ImportError:
    """Return the error for an absent library, with the command that installs it."""
    command = f'pip install "pvfast[{_EXTRA_OF[package]}]"'
    return ImportError(f"{purpose} needs {package}, which is not installed. Run: {command}")


def require(module: str, purpose: str) -> Any:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise missing(module.partition(".")[0], purpose) from error
