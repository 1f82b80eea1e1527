"""Place a map's labels so that none covers another, for the pictures and the page. Sizes are in points."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

from tnep_pp.report.figures.layers import INK, MUTED, Layer
from tnep_pp.report.scene import Scene
from tnep_pp.report.wording import printable

LABEL_POINTS = 8
_NAMED_BUSES = 30
_MOST_BOLD_LINES = 60


@dataclass(frozen=True)
class Label:
    text: str
    colour: str
    #: What it names, in the layout's units.
    xy: np.ndarray
    #: From there to the middle of the text, and to its nearest edge.
    offset: np.ndarray
    foot: np.ndarray


def place_labels(scene: Scene, layer: Layer, points_per_unit: float) -> Iterator[Label]:
    """Each label takes the nearest free place around its point, and is left out if there is none."""
    corner, size = scene.layout.frame()
    frame = Bbox.from_bounds(*corner * points_per_unit, *size * points_per_unit).padded(-3)
    labels = [(text, xy, INK) for text, xy in layer.labels]
    if len(scene.buses) <= _NAMED_BUSES:
        named = {tuple(xy) for _, xy in layer.labels}
        buses = enumerate(scene.layout.buses)
        labels += [(scene.bus_name(bus), xy, MUTED) for bus, xy in buses if tuple(xy) not in named]
    taken = _occupied(scene, layer, [xy for _, xy, _ in labels], points_per_unit)
    texts: list[Bbox] = []
    font = FontProperties(size=LABEL_POINTS)
    turns = np.radians([45, 135, -45, -135, 90, -90, 0, 180])
    directions = np.column_stack([np.cos(turns), np.sin(turns)]).round(9)
    for name, xy, colour in labels:
        text = printable(name, 48)
        width, _, _ = text_to_path.get_text_width_height_descent(text, font, ismath=False)
        half = np.array([width / 2 + 1.5, 0.65 * LABEL_POINTS])
        for distance, direction in ((d, way) for d in (7, 14, 24, 36, 52) for way in directions):
            offset = direction * distance + np.sign(direction) * half
            box = Bbox([xy * points_per_unit + offset - half, xy * points_per_unit + offset + half])
            is_clear = ((taken[:, 0] > box.max) | (taken[:, 1] < box.min)).any(axis=1).all()
            if is_clear and frame.contains(*box.min) and frame.contains(*box.max):
                # The line to the text must cross no other text, now or later.
                leader = xy * points_per_unit + np.linspace(0, 1, 12)[:, None] * offset
                if any(other.count_contains(leader) for other in texts):
                    continue
                texts.append(box)
                taken = np.vstack([taken, [box.get_points()], np.stack([leader - 1, leader + 1], axis=1)])
                yield Label(text, colour, xy, offset, direction * distance)
                break


def _occupied(scene: Scene, layer: Layer, labelled: list[np.ndarray], points_per_unit: float) -> np.ndarray:
    """Corners of the boxes that labels keep off: around their points, the marks and a few bold lines."""
    spots = [(xy, 4.0) for xy in labelled]
    for marks in layer.marks:
        spots += zip(marks.xy[:100], 0.8 * marks.radius, strict=False)
    bold = np.array([branch for s in layer.strokes if s.width > 2 for branch in s.branches], int)
    if len(bold) <= _MOST_BOLD_LINES:
        spots += [(xy, 2.0) for share in np.linspace(0, 1, 12) for xy in scene.layout.along(bold, share)]
    return np.reshape([(xy * points_per_unit - r, xy * points_per_unit + r) for xy, r in spots], (-1, 2, 2))
