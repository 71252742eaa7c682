"""Modules in the formats of SAM, PVsyst and SPICE."""

import warnings
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pvfast.fitting.datasheets.fit import with_models
from pvfast.fitting.laws.pan_models import for_pan_files
from pvfast.fitting.report import Report
from pvfast.io.formats import pan_export, sam, spice
from pvfast.io.tabular.reader import FilePath
from pvfast.io.writing import replacing
from pvfast.runtime.arguments import choose
from pvfast.tables.columns import as_table, numbers
from pvfast.tables.models import has_model, module_names, with_our_names

METHOD_FOR = {"sam": "cec", "pan": "extended", "spice": "extended"}
"""The method by which bare datasheets are fitted for each format."""


class Export(NamedTuple):
    """Modules in another program's format."""

    files: dict[str, bytes]  # By file name. A library of all the modules has the name "".
    report: pd.DataFrame  # Each module's status and message.

    def contents_for(self, path: Path | None) -> dict[Path | None, bytes]:
        """Return what to write where, for the path that the user gave. A folder for PAN files is created."""
        is_folder = path is not None and (path.is_dir() or not path.suffix)
        if "" in self.files or (len(self.files) == 1 and not is_folder):
            return {path: next(iter(self.files.values()))}
        if path is None or path.suffix.lower() == ".pan" or path.is_file():
            raise ValueError(
                "a PAN file holds one module, so name a folder (-o), or choose one module (--module)"
            )
        path.mkdir(exist_ok=True)
        return {path / name: content for name, content in self.files.items()}


def exported(modules: pd.DataFrame, format: str) -> Export:
    """Put fitted modules into a format. Those without a model are left out, and reported as failed."""
    if format == "pan":
        modules = for_pan_files(modules)
    usable, report = has_model(modules), Report(len(modules))
    report.inherit(modules, ~usable, notes=True)
    files = pan_export.pan_files(modules, report) if format == "pan" else {}
    outcome = pd.DataFrame(report.columns(), module_names(modules).rename("name"))
    if not usable.any():
        cause = f"{outcome.index[0]}: {outcome['message'].iloc[0]}" if len(outcome) else "the table is empty"
        raise ValueError(f"no module has a model to export; {cause}")
    if format == "pan":
        return Export(files, outcome.assign(p_mp_error=modules["p_mp_error"].array))
    library = (sam.sam_library if format == "sam" else spice.spice_library)(modules[usable])
    if format == "sam" and not (numbers(modules, "area") * numbers(modules, "noct") > 0)[usable].all():
        warnings.warn(
            "some modules have no area or noct, which SAM needs; fill in A_c and T_NOCT", stacklevel=3
        )
    return Export({"": library}, outcome)


def export_modules(modules: pd.DataFrame | pd.Series, path: FilePath, format: str) -> pd.DataFrame:
    """Write modules for SAM, PVsyst or a circuit simulator.

    Parameters
    ----------
    modules : pandas.DataFrame or pandas.Series
        A module table, or one row of it. Bare datasheets are fitted first. For SAM, fitted modules
        must be in the ``cec`` law.
    path : str or path
        The file to write. A PAN file holds one module, so several need a folder.
    format : {"sam", "pan", "spice"}
        A library in CSV for SAM, module files for PVsyst, or a netlist of subcircuits.

    Returns
    -------
    pandas.DataFrame
        Each module's ``status`` and ``message``, by name. One that has ``failed`` is not written.
        For PAN files also ``p_mp_error``, the RMS relative error of Pmp against the given model.

    Examples
    --------
    >>> import pvfast
    >>> module = pvfast.fit_datasheets(pvfast.read_modules("examples", match="KC200GT"), "extended")
    >>> pvfast.export_modules(module, "kc200gt.PAN", "pan")["status"].item()
    'ok'
    """
    format = choose(format, METHOD_FOR, "format")
    export = exported(with_models(with_our_names(as_table(modules, "modules")), METHOD_FOR[format]), format)
    for target, content in export.contents_for(Path(path)).items():
        with replacing(target or Path(path)) as temporary:
            temporary.write_bytes(content)
    return export.report
