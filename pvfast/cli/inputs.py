"""The files of a command that reads several kinds. Each option goes to the file that needs it."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import pvfast
from pvfast.cli.options import Reading
from pvfast.io.modules import select
from pvfast.io.tabular.files import Shared
from pvfast.io.tabular.reader import NoTitleError
from pvfast.io.tabular.schemas import MODULES, Schema


class Inputs:
    """Reads files of these kinds.

    Where modules and measurements share a column, a unit or a column's number is for the measurements.
    """

    def __init__(self, reading: Reading, *schemas: Schema) -> None:
        self.schemas, self.given, self.taken = schemas, reading.options(), set[str]()
        known = {name for schema in schemas for name in schema.roles}
        if unknown := {*self.given["columns"], *self.given["units"]} - known:
            raise ValueError(
                f"no input of this command has a column {min(unknown)!r}; "
                f"choose from {', '.join(sorted(known))}"
            )
        if len(schemas) > 1:
            self.given |= {
                name: self.given[name] and Shared(self.given[name])
                for name in ("decimal", "encoding", "sheet")
            }

    def options(self, schema: Schema) -> Any:
        """Return the options of one kind of file."""
        others = (
            {name for other in self.schemas if other is not MODULES for name in other.roles}
            if schema is MODULES
            else ()
        )
        return self.given | {
            "columns": {
                k: v
                for k, v in self.given["columns"].items()
                if k in schema.roles and not (k in others and v.isdecimal())
            },
            "units": {k: v for k, v in self.given["units"].items() if k in schema.roles and k not in others},
        }

    def read(self, schema: Schema, read: Callable[..., Any], *arguments: Any, **more: Any) -> Any:
        """Call a reader. If it lacks a column that the user named, leave that name to the other files."""
        options = self.options(schema)
        elsewhere = {name for other in self.schemas if other is not schema for name in other.roles}
        try:
            table = read(*arguments, **more, **options)
        except NoTitleError as error:
            if not set(error.names) <= elsewhere:
                raise
            options["columns"] = {k: v for k, v in options["columns"].items() if k not in error.names}
            table = read(*arguments, **more, **options)
        self.taken |= set(options["columns"])
        return table

    def modules(self, source: str, match: list[str] | None = None) -> Any:
        """Read the module table."""
        return self.read(MODULES, pvfast.read_modules, source, match=match)


@contextlib.contextmanager
def opened(reading: Reading, *schemas: Schema | None) -> Iterator[Inputs]:
    """Yield the inputs to be read, and then refuse an option that none of them took."""
    yield (inputs := Inputs(reading, *filter(None, schemas)))
    if unused := set(inputs.given["columns"]) - inputs.taken:
        raise ValueError(f"no input has a column titled {inputs.given['columns'][min(unused)]!r}")
    if isinstance(sheet := inputs.given["sheet"], Shared) and not sheet.used:
        raise ValueError(f"no input has a sheet {str(sheet)!r}")


def named_rows(table: Any, match: list[str] | None, required: bool) -> Any:
    """Return the measurements of the modules whose names contain `match`.

    Unless that is `required`, a table without any such module is returned whole.
    """
    if not match or ("module" not in table.columns and not required):
        return table
    if "module" not in table.columns:
        raise ValueError("--module needs a column of modules' names, and the measurements have none")
    try:
        names = select(table.drop_duplicates("module").set_index("module"), match).index
    except ValueError:
        if required:
            raise
        return table
    return table[table["module"].isin(names)]
