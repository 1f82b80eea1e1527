"""Add the hours that a choice of snapshots misjudged, and share the year out among them again."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear
from scipy.spatial.distance import cdist

#: How much an hour's inputs, and its costs under earlier plans, count beside its cost under the last.
_INPUTS, _EARLIER_PLANS = 0.3, 0.5
_MOST_CANDIDATES = 400
#: How much more the known costs and the total count than each weight's staying as it is.
_KNOWN_COSTS, _TOTAL = 100.0, 1e4


def revised_weights(
    year: pd.Series, points: np.ndarray, costs: np.ndarray, chosen: pd.Index, needed: list, add: int
) -> pd.Series:
    """Weights for those of `year` that are `chosen` and up to `add` more, among them those `needed`.

    `year` weighs every snapshot, `points` describes its inputs, and `costs` has its cost per hour under each
    plan so far, the latest last.
    """
    hours = year.to_numpy(float)
    spread = costs.std(axis=0)
    scaled = costs / np.where(spread > 1e-9 * np.abs(costs).max(axis=0), spread, np.inf)
    space = np.hstack([_INPUTS * points, _EARLIER_PLANS * scaled[:, :-1], scaled[:, -1:]])
    is_chosen = year.index.isin(chosen)
    picks = np.flatnonzero(is_chosen | year.index.isin(needed)).tolist()
    while len(picks) < is_chosen.sum() + add and (pick := _most_misjudged(space, hours, picks)) is not None:
        picks.append(pick)
    picks.sort()
    nearest = cdist(space, space[picks]).argmin(axis=1)
    nearest[picks] = np.arange(len(picks))
    shares = np.bincount(nearest, hours)
    return pd.Series(_calibrated(shares, hours, costs, picks), year.index[picks], name="weight")


def _most_misjudged(space: np.ndarray, hours: np.ndarray, picks: list[int]) -> int | None:
    """The hour that best stands for those that are far from every pick."""
    distance = cdist(space, space[picks], "sqeuclidean").min(axis=1)
    error = hours * distance
    if error.max() <= 1e-12 * hours.max():
        return None
    # Evenly spread over the error, so that many mild hours compete with a few severe ones.
    order = np.argsort(-error, kind="stable")
    marks = np.linspace(0, error.sum(), _MOST_CANDIDATES, endpoint=False)
    candidates = np.unique(order[np.searchsorted(error[order].cumsum(), marks)])
    gains = hours @ np.maximum(distance[:, None] - cdist(space, space[candidates], "sqeuclidean"), 0)
    return int(candidates[gains.argmax()])


def _calibrated(shares: np.ndarray, hours: np.ndarray, costs: np.ndarray, picks: list[int]) -> np.ndarray:
    """Move the weights as little as will make them give each known plan its true cost for the year.

    Each hour keeps at least its own weight, and the sum stays.
    """
    total, own = hours.sum(), hours[picks]
    spare = shares - own
    movable = spare > 1e-12 * total
    if movable.sum() < 2:
        return shares
    known = np.column_stack([costs, np.ones(len(hours))])
    firmness = np.append(np.full(costs.shape[1], _KNOWN_COSTS), _TOTAL)
    known = known * firmness / np.maximum(hours @ np.abs(known), 1e-12)
    nearness = np.sqrt(spare[movable] / total)
    factors = lsq_linear(
        np.vstack([(known[picks] * spare[:, None])[movable].T, np.diag(nearness)]),
        np.concatenate([hours @ known - own @ known[picks], nearness]),
        bounds=(0, np.inf),
        method="bvls",
    ).x
    spare[movable] *= np.maximum(factors, 0)
    return own + spare * (total - own.sum()) / spare.sum()
