"""Compare a solved network's losses with r * flow^2."""

from __future__ import annotations

import itertools

import numpy as np

from tnep_pp.investments.candidates import Candidates

#: Less than this is rounding.
_NO_LOSS_MW = 1e-4


def least_loss(candidates: Candidates, flow: np.ndarray) -> np.ndarray:
    """The linear model's loss at these flows: the curve, less the tangents' error or plus the secants'."""
    curve, r, size = candidates.losses, candidates.branches.r, np.abs(flow)
    if curve is None:
        return np.zeros_like(flow)
    points = curve.points(r, candidates.loss_span)
    if curve.mode == "tangents":
        return r * (size**2 - np.min([(size - point) ** 2 for point in points], axis=0))
    return r * (size**2 + np.max([(size - a) * (b - size) for a, b in itertools.pairwise(points)], axis=0))


def burnt_mw(candidates: Candidates) -> np.ndarray:
    """As a series: the loss that neither the true curve nor its linear form explains."""
    branches = candidates.branches
    if candidates.losses is None:
        return np.zeros((1, 1, len(branches)))
    flow, loss = branches.table.flow(branches.snapshots), branches.table.series("loss", branches.snapshots)
    extra = loss - np.maximum(branches.r * flow**2, least_loss(candidates, flow))
    return np.where(extra > _NO_LOSS_MW, extra, 0.0)
