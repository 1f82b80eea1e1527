"""The linear relaxation by Benders cuts, taken between the cut model's optimum and the best point so far."""

from __future__ import annotations

import logging

import numpy as np
from scipy import sparse

from tnep_pp.solve.decomposition import Decomposition
from tnep_pp.solve.highs import LinearSolver
from tnep_pp.solve.master import with_cuts

logger = logging.getLogger(__name__)

_STEP = 0.3
#: The first point lies this far inside, but adds at most this share to the cost.
_INWARDS, _INWARDS_PRICE = 0.04, 0.15
_GAP = 5e-4
#: From this gap on, points count as near the best.
_NEAR = 0.01
_MOST_ROUNDS = 80
#: With a time limit, this share of it is the most that the relaxation gets.
_SHARE_OF_TIME = 0.35


def solve_root(d: Decomposition, inner: np.ndarray) -> np.ndarray:
    """Raise the bound to about the relaxation's, from a feasible plan. Returns its best point."""
    search, size = d.search, len(inner)
    solver, used = LinearSolver(search), [0] * len(d.recourses)
    master = with_cuts(d.plans, [recourse.floor for recourse in d.recourses], [])
    reserve = (1 - _SHARE_OF_TIME) * search.remaining
    # Cuts taken where investments are exactly 0 are weak.
    price = d.plans.value(d.inwards(inner, 1)) - d.plans.value(inner)
    inner = d.inwards(inner, min(_INWARDS, _INWARDS_PRICE * abs(d.estimate(inner)) / max(price, 1e-9)))
    best, at_best = d.learn(inner)
    for _ in range(_MOST_ROUNDS):
        fresh = [
            (i, sparse.csr_array(r.slopes[used[i] :]), r.constants[used[i] :])
            for i, r in enumerate(d.recourses)
        ]
        used = [len(recourse.constants) for recourse in d.recourses]
        master = with_cuts(master, [], fresh, first_estimate=size)
        outcome = solver.solve(master)
        if outcome.x is None:
            break
        search.raise_bound(outcome.objective)
        gap = (best - outcome.objective) / max(abs(best), 1e-9)
        if gap < _GAP or search.over or search.remaining < reserve < np.inf:
            break
        y = _STEP * outcome.x[:size] + (1 - _STEP) * inner
        value, outcomes = d.learn(y)
        if not np.isfinite(value):
            break
        if value - outcome.objective < _NEAR * abs(value):
            d.visited.append(y)
            d.note_prices(outcomes)
        logger.debug("Cuts: bound %.8g, point %.8g at %.1f s", outcome.objective, value, search.seconds)
        if value < best:
            best, inner, at_best = value, y, outcomes
    d.visited.append(inner)
    if at_best:
        d.note_prices(at_best)
    return inner
