"""What every picture has: axes, a legend, and labels that are never read as markup."""

from typing import Any

from pvfast.runtime import extras
from pvfast.runtime.arguments import documented
from pvfast.runtime.text import printable

MAX_LINES = 12
_INSIDE = 5
LITERAL = {"parse_math": False, "usetex": False}
VOLTAGE, CURRENT, POWER = "Voltage (V)", "Current (A)", "Power (W)"
MARKER = {"marker": "o", "linestyle": "none", "markeredgecolor": "white", "zorder": 3}

STATUS_MARKS = {
    "ok": {"marker": ".", "color": "black", "linestyle": "none", "markersize": 5},
    "suspect": {"marker": "x", "color": "0.4", "linestyle": "none", "markersize": 5},
}

shared = documented(
    module="""
module : pandas.Series or pandas.DataFrame
    One row of a fitted module table.""",
    ax="""
ax : matplotlib.axes.Axes, optional
    Where to draw; by default, a new figure.""",
    result="matplotlib.axes.Axes",
)


def labelled_axes(ax: Any, x: str, y: str, title: object = "") -> Any:
    """Label an Axes, or a new one, and return it."""
    if ax is None:
        ax = extras.require("matplotlib.pyplot", "plotting").subplots(layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.set_title(printable(title)[:70], **LITERAL)
    ax.grid(alpha=0.3)
    return ax


def legend(ax: Any, handles: list[Any], labels: list[Any], **options: Any) -> None:
    """Add a legend. One too long to fit among the curves stands beside them."""
    if len(handles) > _INSIDE:
        options |= {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    # matplotlib would drop a label that starts with an underscore, and parse one with $ signs.
    box = ax.legend(handles, ["label"] * len(handles), fontsize="small", **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=printable(label)[:60], **LITERAL)


def style(number: int) -> dict[str, str]:
    """Return a line's colour and dashes, which differ for all ``MAX_LINES``."""
    return {"color": f"C{number % 10}", "linestyle": "-" if number < 10 else "--"}


def require_few(count: int, what: str) -> None:
    """Refuse more lines than can be told apart."""
    if not 0 < count <= MAX_LINES:
        raise ValueError(f"a plot shows 1 to {MAX_LINES} {what}, not {count:,}; choose some")


def make_room_below(ax: Any, share: float, linked: bool) -> Any:
    """Give the lowest share of an Axes' place to a new one, whose x is the same if `linked`."""
    gap = 0.03 if linked else 0.12
    if (place := ax.get_subplotspec()) is None:
        x, y, width, height = ax.get_position().bounds
        ax.set_position((x, y + (share + gap) * height, width, (1 - share - gap) * height))
        return ax.figure.add_axes((x, y, width, share * height), sharex=ax if linked else None)
    upper, lower = place.subgridspec(2, 1, height_ratios=(1 - share, share), hspace=gap)
    ax.set_subplotspec(upper)
    return ax.figure.add_subplot(lower, sharex=ax if linked else None)
