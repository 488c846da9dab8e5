"""What all figures share."""

from typing import TYPE_CHECKING, Any

from .._base.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
"""Okabe and Ito's palette, which readers with colour blindness can tell apart."""
_MARKERS = "os^Dv<P"
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (8, 3)))


def axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    return ax


def line(i: int) -> dict[str, Any]:
    """The look of the i-th series. Colour is never the only difference."""
    return {"color": COLOURS[i % len(COLOURS)], "linestyle": _DASHES[(i + i // len(COLOURS)) % len(_DASHES)]}


def points(i: int) -> dict[str, Any]:
    return {"color": COLOURS[i % len(COLOURS)], "marker": _MARKERS[(i + i // len(COLOURS)) % len(_MARKERS)]}


def literal(label: object) -> str:
    """A user's label as text: Matplotlib reads $x$ as mathematics, and hides a leading underscore."""
    text = "".join(c if c.isprintable() else " " for c in str(label))
    text = text if len(text) <= 40 else text[:39] + "…"
    return " " * text.startswith("_") + text.replace("$", r"\$")


def finish(ax: "Axes", title: str, x: str, y: str, **legend: Any) -> "Axes":
    ax.set(title=title, xlabel=x, ylabel=y)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(fontsize="small", framealpha=0.9, **legend)
    return ax
