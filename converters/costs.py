"""Dispatch limits and piecewise-linear costs in the terms of PyPSA generators."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from converters.errors import InputError

# Published curves are rounded, so slopes that should be equal can fall by this share of the steepest.
CONVEXITY_TOLERANCE = 1e-4


def dispatch_limits(p_min: ArrayLike, p_max: ArrayLike) -> dict[str, Any]:
    """Return `p_nom`, `p_min_pu` and `p_max_pu` for limits in MW, which may be negative or infinite.

    `p_nom` stays finite, since PyPSA multiplies it by limits that may be 0.
    """
    limits = np.array(np.broadcast_arrays(p_min, p_max), dtype=float)
    finite = np.isfinite(limits)
    p_nom = np.where(finite, np.abs(limits), 0.0).max(axis=0)
    p_nom = np.where((p_nom == 0) & ~finite.all(axis=0), 1.0, p_nom)
    base = np.where(p_nom > 0, p_nom, 1.0)
    return {"p_nom": p_nom, "p_min_pu": limits[0] / base, "p_max_pu": limits[1] / base}


def piecewise_segments(
    name: str, points: ArrayLike, p_min: float, p_max: float, *, where: str
) -> list[dict[str, Any]]:
    """Split a unit with a convex cost curve into generators of constant marginal cost.

    `points` are (MW, $/h) pairs in rising order of MW; the end segments extend to the limits, as in
    MATPOWER. `where` names the unit in messages. Each row has `name`, `segment_of`, `p_nom`, `p_min_pu`,
    `p_max_pu`, `marginal_cost` and `stand_by_cost`. The first keeps `name`, the constant term and the
    output that is nearest to 0. The others are "<name> segment 2" and so on, and run from 0 to their width,
    downwards if they consume. So the rows' marginal costs alone give the cost above that of no output.
    """
    power, cost, slopes = _convex_curve(points, where)
    if not p_min <= p_max:
        raise InputError(f"{where}: the minimum output {p_min:g} MW is above the maximum {p_max:g} MW.")
    kinks = power[1:-1]
    first = int(np.searchsorted(kinks, p_min, side="right"))
    edges = np.r_[p_min, kinks[(kinks > p_min) & (kinks < p_max)], p_max]
    count = len(edges) - 1
    main = int(np.searchsorted(edges[1:-1], 0.0, side="right"))
    order = np.r_[main, np.delete(np.arange(count), main)]
    low, high = edges[order], edges[order + 1]
    anchor = np.select([order < main, order > main], [high, low], 0.0)
    limits, piece = dispatch_limits(low - anchor, high - anchor), first + order
    return [
        {
            "name": f"{name} segment {k + 1}" if k else name,
            "segment_of": name if k else "",
            **{key: float(values[k]) for key, values in limits.items()},
            "marginal_cost": float(slopes[piece[k]]),
            "stand_by_cost": 0.0 if k else float(cost[piece[0]] - slopes[piece[0]] * power[piece[0]]),
        }
        for k in range(count)
    ]


def _convex_curve(points: ArrayLike, where: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    curve = np.asarray(points, dtype=float).reshape(-1, 2)
    if len(curve) < 2 or not np.isfinite(curve).all():
        raise InputError(f"{where}: a piecewise-linear cost needs at least two points, all finite.")
    power, cost = curve.T
    if (np.diff(power) <= 0).any():
        raise InputError(f"{where}: the points of a piecewise-linear cost must rise in MW.")
    slopes = np.diff(cost) / np.diff(power)
    falls = np.flatnonzero(np.diff(slopes) < -CONVEXITY_TOLERANCE * np.abs(slopes).max())
    if len(falls):
        k = falls[0]
        raise InputError(
            f"{where}: the piecewise-linear cost is not convex: its slope falls from {slopes[k]:g} to "
            f"{slopes[k + 1]:g} $/MWh at {power[k + 1]:g} MW."
        )
    return power, cost, slopes
