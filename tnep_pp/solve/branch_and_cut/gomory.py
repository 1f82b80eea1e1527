"""Gomory's mixed-integer cuts, from single rows of a tableau and from whole multiples of several.

An upgrade's row of the tableau holds every unit that could be dispatched to relieve its line. Solvers refuse
such dense cuts, but they are the ones that price a whole step.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from tnep_pp.solve import tuning
from tnep_pp.solve.branch_and_cut.node_lp import Corner, Rows

#: HiGHS drops smaller entries.
_SMALLEST = 1e-9


def gomory_cuts(corner: Corner, room: float) -> Rows:
    """They hold for each whole solution that costs at most `room` more than the corner."""
    c = corner
    at_lower = np.abs(c.values - c.lower) <= np.abs(c.values - c.upper)
    resting = np.where(at_lower, c.lower, c.upper)
    moving = np.flatnonzero(~c.is_basic & (c.lower < c.upper) & np.isfinite(resting))
    way, span = np.where(at_lower, 1.0, -1.0)[moving], (c.upper - c.lower)[moving]
    price, integer = np.maximum(c.reduced_costs[moving] * way, 0), c.integer[moving]
    # Each is: x[column] + row @ distances = its value, for the moving variables' distances from their bounds.
    rows, values = _equations(c, moving)
    rows *= way
    typical = np.minimum(np.minimum(span, tuning.FAR_MOVE), tuning.TYPICAL_MOVE * room / (price + _SMALLEST))
    multiples = _with_shorter(rows * (typical * ~integer))
    fraction = (multiples @ values) % 1
    is_clear = np.abs(fraction - 0.5) < 0.5 - tuning.GOMORY_FRACTION
    weights = _rounded(multiples[is_clear] @ rows, fraction[is_clear, None], integer)
    weights = weights[
        np.argsort(np.linalg.norm(weights * typical, axis=1), kind="stable")[: tuning.GOMORY_CUTS]
    ]
    needed = 1 - tuning.GOMORY_MARGIN - _thin(weights, price / room, span)

    signed = sparse.csr_array(weights * way)
    signed = sparse.csr_array(
        (signed.data, moving[signed.indices], signed.indptr), (len(needed), len(resting))
    )
    width = c.matrix.shape[1]
    matrix = sparse.csr_array(signed[:, :width] + signed[:, width:] @ c.matrix)
    matrix.data[np.abs(matrix.data) <= _SMALLEST] = 0
    matrix.eliminate_zeros()
    is_sound = (needed > tuning.GOMORY_LEFT) & (weights.max(axis=1, initial=0) < tuning.GOMORY_STEEPEST)
    lower = needed + (weights * way) @ resting[moving]
    return Rows(matrix[np.flatnonzero(is_sound)], lower[is_sound])


def _equations(c: Corner, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tableau's rows over those variables. A row is left out if any other variable could upset it."""
    rows = np.hstack([c.multipliers @ c.matrix, -c.multipliers])
    own = np.arange(len(rows)), c.columns
    rows /= rows[own][:, None]
    others = c.lower < c.upper
    others[moving], rows[own] = False, 0
    is_exact = np.abs(rows[:, others]).max(axis=1, initial=0) < tuning.GOMORY_NOISE
    return rows[np.ix_(is_exact, moving)], c.values[c.columns[is_exact]]


def _with_shorter(rows: np.ndarray) -> np.ndarray:
    """Whole multiples of these rows: each alone, and the sums in which their entries partly cancel.

    Two investments that stand in for each other can each be whole at little cost, but their sum cannot.
    """
    products, multiples = rows @ rows.T, np.eye(len(rows))
    for i in np.tile(np.arange(len(rows)), tuning.GOMORY_SWEEPS):
        lengths = products.diagonal() + _SMALLEST
        times = np.clip(np.round(products[i] / lengths), -2, 2)
        times[i] = 0
        gains = times * (2 * products[i] - times * lengths)
        if gains[other := gains.argmax()] > tuning.GOMORY_SHORTER * products[i, i]:
            multiples[i] -= times[other] * multiples[other]
            products[i] -= times[other] * products[other]
            products[:, i] -= times[other] * products[:, other]
    alone = np.eye(len(rows))
    return np.vstack([alone, multiples[(multiples != alone).any(axis=1)]])


def _rounded(rows: np.ndarray, fraction: np.ndarray, integer: np.ndarray) -> np.ndarray:
    """The weights of the cuts `weights @ distances >= 1`."""
    weights, parts = np.maximum(rows / fraction, rows / (fraction - 1)), rows[:, integer] % 1
    weights[:, integer] = np.minimum(parts / fraction, (1 - parts) / (1 - fraction))
    return weights


def _thin(weights: np.ndarray, share: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Set small weights to 0, and return the most that they could have added to each cut.

    A unit of each variable uses up this `share` of the room, so together they add at most the best ratio.
    """
    ratio = weights / np.maximum(share, 1e-30)
    is_dear = ratio < tuning.GOMORY_LOSS
    lost = (ratio * is_dear).max(axis=1, initial=0)
    weights[is_dear] = 0
    bounded = np.isfinite(span)
    most = weights * np.where(bounded, span, 0)
    is_small = bounded & (most < tuning.GOMORY_LOSS / 1000)
    weights[is_small] = 0
    return lost + (most * is_small).sum(axis=1)
