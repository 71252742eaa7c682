"""Sphinx's settings, and a directive that describes the commands from their own definitions."""

from typing import Any

import typer
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import pvfast
from pvfast import cli

project = "pvfast"
release = version = pvfast.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.extlinks",
]
exclude_patterns = ["_build"]
default_role = "py:obj"
autodoc_typehints = "none"
extlinks = {"doi": ("https://doi.org/%s", "doi:%s")}
myst_heading_anchors = 3
html_theme = "pydata_sphinx_theme"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_title = f"pvfast {version}"
html_show_copyright = html_show_sourcelink = False
html_sidebars = {"index": [], "glossary": [], "upgrading": []}


def _row(parameter: Any) -> str:
    is_option = parameter.param_type_name == "option"
    names = ", ".join(f"`{name}`" for name in (*parameter.opts, *parameter.secondary_opts))
    shown = getattr(parameter, "show_default", None)
    default = shown if isinstance(shown, str) else parameter.default
    note = f" By default {default}." if is_option and default is not None and default is not False else ""
    return f"| {names if is_option else f'`{parameter.name.upper()}`'} | {parameter.help or ''}{note} |"


class Commands(SphinxDirective):
    """A section for each command, with its examples and its flags."""

    def run(self) -> list[nodes.Node]:
        """Write the sections in Markdown, and parse them."""
        examples = {function.__name__.replace("_", "-"): lines for function, lines in cli.EXAMPLES.items()}
        lines = []
        for name, command in typer.main.get_command(cli.app).commands.items():
            lines += [f"## pvfast {name}", "", command.help, ""]
            if command.params:
                lines += ["```sh", *(f"pvfast {name} {line}" for line in examples[name]), "```", ""]
                lines += ["| argument or flag | meaning |", "| --- | --- |", *map(_row, command.params), ""]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def setup(app: Sphinx) -> None:
    """Add the directive."""
    app.add_directive("commands", Commands)
