"""Gomory mixed-integer cuts, from single rows of the tableau and from integer combinations of rows.

An upgrade's tableau row holds every unit that could be dispatched to relieve its line. Solvers reject such
dense cuts, but they are the ones that account for the cost of an integer step.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from tnep_pp.solve.branch_and_cut.node_lp import CutRows, TableauRows
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.tolerances import (
    GOMORY_FRACTION,
    GOMORY_LEFT,
    GOMORY_LOSS,
    GOMORY_MARGIN,
    GOMORY_NOISE,
    GOMORY_STEEPEST,
)
from tnep_pp.solve.tuning import Tuning

#: HiGHS drops smaller entries.
_SMALLEST = 1e-9


def gomory_cuts(tableau: TableauRows, room: float, state: SolveState) -> CutRows:
    """The cuts are valid for each integer solution that costs at most `room` more than the LP optimum."""
    tuning = state.tuning
    c = tableau
    at_lower = np.abs(c.values - c.lower) <= np.abs(c.values - c.upper)
    resting = np.where(at_lower, c.lower, c.upper)
    moving = np.flatnonzero(~c.is_basic & (c.lower < c.upper) & np.isfinite(resting))
    way, span = np.where(at_lower, 1.0, -1.0)[moving], (c.upper - c.lower)[moving]
    reduced_cost, integer = np.maximum(c.reduced_costs[moving] * way, 0), c.integer[moving]
    # Each row reads x[column] + row @ distances = value, for the nonbasic variables' distances from bounds.
    rows, values = _equations(c, moving)
    rows *= way
    typical = np.minimum(
        np.minimum(span, tuning.far_move), tuning.typical_move * room / (reduced_cost + _SMALLEST)
    )
    sums = state.step("gomory_row_reduction", _reduce_rows, rows * (typical * ~integer), state.tuning)
    multiples = np.eye(len(rows)) if sums is None else sums
    fraction = (multiples @ values) % 1
    is_clear = np.abs(fraction - 0.5) < 0.5 - GOMORY_FRACTION
    weights = _rounded(multiples[is_clear] @ rows, fraction[is_clear, None], integer)
    weights = weights[
        np.argsort(np.linalg.norm(weights * typical, axis=1), kind="stable")[: tuning.most_gomory_cuts]
    ]
    needed = 1 - GOMORY_MARGIN - _thin(weights, reduced_cost / room, span)

    oriented = sparse.csr_array(weights * way)
    oriented = sparse.csr_array(
        (oriented.data, moving[oriented.indices], oriented.indptr), (len(needed), len(resting))
    )
    width = c.matrix.shape[1]
    matrix = sparse.csr_array(oriented[:, :width] + oriented[:, width:] @ c.matrix)
    matrix.data[np.abs(matrix.data) <= _SMALLEST] = 0
    matrix.eliminate_zeros()
    is_sound = (needed > GOMORY_LEFT) & (weights.max(axis=1, initial=0) < GOMORY_STEEPEST)
    lower = needed + (weights * way) @ resting[moving]
    return CutRows(matrix[np.flatnonzero(is_sound)], lower[is_sound])


def _equations(c: TableauRows, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tableau's rows over those variables. A row with noise on any other variable is left out."""
    rows = np.hstack([c.multipliers @ c.matrix, -c.multipliers])
    own = np.arange(len(rows)), c.columns
    rows /= rows[own][:, None]
    others = c.lower < c.upper
    others[moving], rows[own] = False, 0
    is_exact = np.abs(rows[:, others]).max(axis=1, initial=0) < GOMORY_NOISE
    return rows[np.ix_(is_exact, moving)], c.values[c.columns[is_exact]]


def _reduce_rows(rows: np.ndarray, tuning: Tuning) -> np.ndarray:
    """Integer combinations of these rows, as in reduce-and-split cuts: each alone, and sums of smaller norm.

    Two investments that substitute for each other can each be integer at little cost, but their sum cannot.
    """
    products, multiples = rows @ rows.T, np.eye(len(rows))
    for i in np.tile(np.arange(len(rows)), tuning.gomory_sweeps):
        lengths = products.diagonal() + _SMALLEST
        times = np.clip(np.round(products[i] / lengths), -2, 2)
        times[i] = 0
        gains = times * (2 * products[i] - times * lengths)
        if gains[other := gains.argmax()] > tuning.gomory_shorter * products[i, i]:
            multiples[i] -= times[other] * multiples[other]
            products[i] -= times[other] * products[other]
            products[:, i] -= times[other] * products[:, other]
    alone = np.eye(len(rows))
    return np.vstack([alone, multiples[(multiples != alone).any(axis=1)]])


def _rounded(rows: np.ndarray, fraction: np.ndarray, integer: np.ndarray) -> np.ndarray:
    """The weights of the cuts `weights @ distances >= 1`."""
    weights, fractions = np.maximum(rows / fraction, rows / (fraction - 1)), rows[:, integer] % 1
    weights[:, integer] = np.minimum(fractions / fraction, (1 - fractions) / (1 - fraction))
    return weights


def _thin(weights: np.ndarray, share: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Set small coefficients to 0, and return the most that they could have added to each cut.

    A unit of each variable uses this `share` of the gap, so together they add at most the largest ratio.
    """
    ratio = weights / np.maximum(share, 1e-30)
    is_expensive = ratio < GOMORY_LOSS
    lost = (ratio * is_expensive).max(axis=1, initial=0)
    weights[is_expensive] = 0
    bounded = np.isfinite(span)
    most = weights * np.where(bounded, span, 0)
    is_small = bounded & (most < GOMORY_LOSS / 1000)
    weights[is_small] = 0
    return lost + (most * is_small).sum(axis=1)
