"""What all matplotlib pictures share."""

from __future__ import annotations

import io
import textwrap

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tnep_pp.report import wording
from tnep_pp.report.figures.layers import GRID, INK, MUTED

HEADING_INCHES = 0.9


class Picture(Figure):
    """A figure that pyplot does not track: it needs no display and no closing, and shows in a notebook."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=100)


def literal(text: object, longest: int | None = None) -> str:
    """Text that matplotlib will not read as mathematics."""
    return wording.printable(text, longest).replace("$", r"\$")


def titled(width: float, height: float, title: str, caption: str) -> Figure:
    """A figure with a heading above a drawing area of this size, in inches."""
    figure = Picture(figsize=(width, height + HEADING_INCHES), facecolor="white")
    left, total = 0.3 / width, height + HEADING_INCHES
    figure.text(left, 1 - 0.22 / total, literal(title), size=15, weight="bold", color=INK, va="top")
    lines = textwrap.wrap(caption, int(12 * width), max_lines=2, placeholder="…")
    figure.text(left, 1 - 0.54 / total, "\n".join(map(literal, lines)), size=10, color=MUTED, va="top")
    return figure


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GRID)
    ax.tick_params(which="both", color=GRID, labelcolor=INK, labelsize=9)
    ax.grid(axis="y", color="#e6eaee")
    ax.set_axisbelow(True)


def render(figure: Figure, format: str, dpi: int = 160) -> bytes:
    """The same figure always gives the same bytes."""
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    buffer = io.BytesIO()
    with mpl.rc_context({"svg.hashsalt": "tnep-pp", "pdf.fonttype": 42}):
        figure.savefig(buffer, format=format, dpi=dpi, metadata=undated.get(format))
    return buffer.getvalue()
