"""Draw a map layer with matplotlib.

PyPSA's own `n.plot` draws parallel circuits on top of each other, so the branches are drawn here.
"""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from tnep_pp.report.figures.canvas import HEADING_INCHES, literal, titled
from tnep_pp.report.figures.labels import LABEL_POINTS, place_labels
from tnep_pp.report.figures.layers import INK, MUTED, Layer, Marks, fineness
from tnep_pp.report.scene import Scene

_MAP_INCHES = 7.4
_LEGEND_INCHES = 2.6
_DASHES = (0, (3, 2.5))


def draw_map(scene: Scene, layer: Layer) -> Figure:
    layout = scene.layout
    corner, size = layout.frame()
    width, height = size * _MAP_INCHES / size.max()
    figure = titled(width + _LEGEND_INCHES, height, layer.title, layer.caption)
    ax = figure.add_axes((0, 0, width / (width + _LEGEND_INCHES), height / (height + HEADING_INCHES)))
    ax.set(xlim=(corner[0], corner[0] + size[0]), ylim=(corner[1], corner[1] + size[1]), aspect="equal")
    ax.set_axis_off()

    for stroke in layer.strokes:
        paths = [
            Path(curve, [Path.MOVETO, Path.CURVE3, Path.CURVE3]) for curve in layout.curves[stroke.branches]
        ]
        look = {"linestyles": [_DASHES]} if stroke.dashed else {"capstyle": "round"}
        lines = PathCollection(
            paths, facecolors="none", edgecolors=stroke.colour, linewidths=stroke.width, **look
        )
        lines.set(label=literal(stroke.label), zorder=2.5 if stroke.width > 2 else 1)
        ax.add_collection(lines, autolim=False)
    x, y = layout.buses.T
    ax.scatter(x, y, s=5 * fineness(scene) ** 3, color=MUTED, linewidths=0, zorder=2)
    for marks in layer.marks:
        face, edge = _colours(marks)
        reach = np.abs(marks.shape).max() if marks.shape else 1
        area = (2 * reach * marks.radius) ** 2
        x, y = marks.xy.T
        points = ax.scatter(x, y, s=area, marker=_marker(marks), facecolors=[face], edgecolors=edge)
        points.set(label=literal(marks.label), linewidth=1.4 if marks.hollow else 0.7, zorder=3)

    _add_labels(ax, scene, layer, 72 * _MAP_INCHES / size.max())
    _add_legend(ax, layer)
    _add_scale(ax, scene, corner)
    return figure


def _marker(marks: Marks) -> Path | str:
    return Path([*marks.shape, marks.shape[0]], closed=True) if marks.shape else "o"


def _colours(marks: Marks) -> tuple[tuple[float, float, float, float], str]:
    if marks.hollow:
        return to_rgba("white"), marks.colour
    return (to_rgba(marks.colour), "white") if marks.shape else (to_rgba(marks.colour, 0.5), marks.colour)


def _add_labels(ax: Axes, scene: Scene, layer: Layer, points_per_unit: float) -> None:
    for label in place_labels(scene, layer, points_per_unit):
        leader = {"arrowstyle": "-", "color": label.colour, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
        note = ax.annotate(
            literal(label.text),
            tuple(label.xy),
            tuple(label.offset),
            textcoords="offset points",
            arrowprops=leader,
        )
        note.set(size=LABEL_POINTS, color=label.colour, ha="center", va="center", zorder=4)
        # A box, because an outline would turn the text into curves in SVG and PDF.
        note.set_bbox({"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.75, "linewidth": 0})


def _add_legend(ax: Axes, layer: Layer) -> None:
    entries = [
        (s.label, Line2D([], [], color=s.colour, linewidth=s.width, linestyle=_DASHES if s.dashed else "-"))
        for s in layer.strokes
    ]
    for marks in layer.marks:
        face, edge = _colours(marks)
        entries.append((marks.label, Line2D([], [], ls="", marker=_marker(marks), ms=11, mfc=face, mec=edge)))
    for text, radius in layer.sizes:
        entries.append((text, Line2D([], [], ls="", marker="o", ms=2 * radius, mfc="none", mec=MUTED)))
    if entries:
        ax.legend(
            [handle for _, handle in entries],
            [literal(text) for text, _ in entries],
            loc="upper left",
            bbox_to_anchor=(0.99, 0.98),
            frameon=False,
            fontsize=9,
            labelcolor=INK,
            labelspacing=1.9 if layer.sizes else 1.0,
            handletextpad=1.8 if layer.sizes else 1.0,
        )


def _add_scale(ax: Axes, scene: Scene, corner: np.ndarray) -> None:
    x, y = corner + np.array([0.045, 0.025])
    km_per_unit = scene.layout.km_per_unit
    if km_per_unit is None:
        ax.text(x, y, "Schematic, not to scale", size=8, color=MUTED, va="center")
        return
    km = max(
        s for s in np.array([1, 2, 5]) * 10 ** np.floor(np.log10(km_per_unit / 5)) if s <= km_per_unit / 5
    )
    ax.plot([x, x + km / km_per_unit], [y, y], color=MUTED, linewidth=1, marker="|", markersize=5)
    ax.text(x + km / km_per_unit + 0.012, y, f"{km:,g} km", size=8, color=MUTED, va="center")
