"""Messages, progress and tables for people. Users' text is never read as markup or control codes."""

import contextlib
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from pvfast.runtime.text import printable

_LOG_INTERVAL = 5.0  # s between lines of progress, where there is no terminal for a bar

resumable = False
"""Whether an interrupted run could now be finished with --resume."""


raw = False
"""Whether the user asked for CSV on standard output, even if that is a terminal."""


def for_people() -> bool:
    """Tell whether a result on standard output is to be read by a person."""
    return sys.stdout.isatty() and not raw


def say(message: object) -> None:
    """Write one line to standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def interrupted() -> None:
    """Say that the run has stopped, and give back the cursor that a progress bar hid."""
    stream = sys.__stderr__ or sys.stderr
    stream.write(
        "\x1b[?25h\n" * stream.isatty()
        + "Interrupted."
        + " Add --resume to finish the run." * resumable
        + "\n"
    )
    stream.flush()


def show_warnings() -> None:
    """Show each distinct warning once, as a plain line."""
    seen = set()

    def show(message: Any, category: Any, *details: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say(f"warning: {message}")

    warnings.showwarning = show
    warnings.simplefilter("always", UserWarning)


@contextlib.contextmanager
def progress(label: str, total: int, done: int) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each step. It shows a bar, or in a log a line now and then."""
    if total > 1 and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total, completed=done)
            yield lambda: bar.advance(task)
        return
    start, first, last_line = time.monotonic(), done, -_LOG_INTERVAL

    def advance() -> None:
        nonlocal done, last_line
        done += 1
        elapsed = time.monotonic() - start
        if done < total and elapsed - last_line >= _LOG_INTERVAL:
            last_line = elapsed
            say(
                f"{label}: {done:,} of {total:,} ({done / total:.0%}), about "
                f"{elapsed / (done - first) * (total - done):,.0f} s remaining"
            )

    yield advance


def show_table(
    title: object,
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    footer: Sequence[str] = (),
    stderr: bool = False,
) -> None:
    """Print a small table."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(value: Any) -> Text:
        return Text(
            ("" if value != value else f"{value:.6g}") if isinstance(value, float) else printable(value)
        )

    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*map(cell, row))
    console = Console(stderr=stderr)
    console.width = console.width if console.is_terminal else 120
    for part in (*[cell(title)] * bool(title), table, *map(cell, filter(None, footer))):
        console.print(part)
