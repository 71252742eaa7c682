"""Optional libraries, imported when first needed."""

import importlib
from typing import Any

# The name pvfast on the package index is another project's, so the advice names the library and not our
# extra.
_TO_INSTALL = {"dask": '"dask[array,dataframe]"'}


def missing(package: str, purpose: str) -> ImportError:
    """Return the error for an absent library, with the command that installs it."""
    command = f"pip install {_TO_INSTALL.get(package, package)}"
    return ImportError(f"{purpose} needs {package}, which is not installed. Run: {command}")


def require(module: str, purpose: str) -> Any:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise missing(module.partition(".")[0], purpose) from error
