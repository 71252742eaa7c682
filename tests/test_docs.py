"""The manual's examples run and print what it says, and its links lead somewhere.

With ``PVFAST_WRITE_DOCS`` set, the tutorials' outputs and pictures are written anew.
"""

import contextlib
import doctest
import io
import os
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pvfast

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/tutorials/*.md"))]
# A block of code, and any block of its output directly after it.
EXAMPLE = re.compile(r"```(python|sh)\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
NUMBER = re.compile(r"-?\d+\.?\d*")
WRITING = bool(os.environ.get("PVFAST_WRITE_DOCS"))


def text_of(page):
    return page.read_text(encoding="utf-8")


def assert_same_output(printed, shown):
    """The words must match, and each number to 1% or to one in its last digit."""
    assert NUMBER.sub("0", printed).split() == NUMBER.sub("0", shown).split()
    for new, old in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        last_digit = 1.01 * 10 ** -len(old.partition(".")[2]) if "." in old else 0
        assert float(new) == pytest.approx(float(old), rel=0.01, abs=last_digit)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(text_of(page))],
    ids=lambda page: f"{page.parent.name}/{page.name}",
)
def test_examples(page, command):
    names = {"__name__": __name__}

    def run(example):
        language, code, shown = example.groups()
        for line in code.splitlines() if language == "sh" else ():
            if not line.startswith("python3 -m venv"):
                program, *arguments = shlex.split(line)
                exit_code, _, messages = command(*arguments)
                assert (program, exit_code) == ("pvfast", 0), messages
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code if language == "python" else "", page.name, "exec"), names)
        if shown is None:
            return example[0]
        if not WRITING:
            assert_same_output(printed.getvalue(), shown)
        return f"```{language}\n{code}```\n\n```text\n{printed.getvalue()}```"

    updated = EXAMPLE.sub(run, text_of(page))
    plt.close("all")
    if WRITING:
        page.write_text(updated, encoding="utf-8")
        for picture in Path().glob("*.png"):
            if f"images/{picture.name}" in updated:
                shutil.copy(picture, ROOT / "docs" / "images")


@pytest.mark.parametrize("name", pvfast.__all__)
def test_each_functions_example(name, command):
    example = doctest.DocTestParser().get_doctest(getattr(pvfast, name).__doc__, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert (failed, attempted > 1) == (0, True)


def test_ci_runs_the_readmes_command():
    line = next(code for _, code, _ in EXAMPLE.findall(text_of(PAGES[0])) if code.endswith("nox\n"))
    assert line in text_of(ROOT / ".ci" / "run")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.is_file()
        if anchor:
            titles = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
