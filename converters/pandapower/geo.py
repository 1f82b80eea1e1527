"""Bus coordinates from pandapower's GeoJSON, which does not say whether they are geographic."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
from pypsa.geo import haversine_pts

from converters.pandapower.source import Source, text_of

# A drawing's lines, read as degrees, are typically this many times longer than the lines themselves.
_DRAWING_SCALE = 5.0
_NEAR_ORIGIN = 15.0


def read_coordinates(source: Source, lines: pd.DataFrame) -> dict[str, np.ndarray]:
    """`x` and `y` for longitude and latitude, or `plot_x` and `plot_y` for any other coordinates."""
    cells = source.buses.rows.get("geo", [None] * len(source.buses))
    points = np.array([_point(cell) for cell in cells])
    is_known = np.isfinite(points).all(axis=1)
    is_given = np.array([text_of(cell) not in ("", "null") for cell in cells])
    source.note(source.buses, is_given & ~is_known, "geo is not a GeoJSON point and is left out")
    if not is_known.any():
        return {}
    if _is_geographic(points, points[is_known], lines):
        x, y = np.where(is_known, points.T, 0.0)
        return {"x": x, "y": y}
    return {"plot_x": points[:, 0], "plot_y": points[:, 1]}


def _point(cell: Any) -> tuple[float, float]:
    try:
        geometry = json.loads(cell) if isinstance(cell, str) else cell
        coordinates = np.array(geometry["coordinates"], dtype=float)
        # A busbar is drawn as a line.
        x, y = (coordinates if coordinates.ndim == 1 else coordinates.mean(axis=0))[:2]
        return float(x), float(y)
    except (TypeError, ValueError, LookupError):
        return np.nan, np.nan


def _is_geographic(points: np.ndarray, known: np.ndarray, lines: pd.DataFrame) -> bool:
    if (np.abs(known) > [180, 90]).any():
        return False
    # Drawings lie around the origin, which on the globe is open sea.
    reach = max(np.ptp(known, axis=0).max(), _NEAR_ORIGIN)
    if (np.abs(known.mean(axis=0)) > reach).any() or "length" not in lines:
        return True
    measured = lines[lines.length > 0]
    ratio = haversine_pts(points[measured.bus0], points[measured.bus1]) / measured.length.to_numpy()
    ratio = ratio[np.isfinite(ratio)]
    return not len(ratio) or bool(np.median(ratio) < _DRAWING_SCALE)
