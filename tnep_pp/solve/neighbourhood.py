"""Local search over plans. Cuts rule out most moves unseen, and each move that is tried adds cuts."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from tnep_pp.solve.decomposition import Decomposition
from tnep_pp.solve.ordering import ordering

_MOST_MOVES = 160
#: Cuts cannot see what whole signs cost. After this many plans that only those spoil, they are a poor guide.
_MOST_SPOILT = 6
#: A row of up to this many entries concerns one branch.
_LOCAL_ROW = 4


def dive(d: Decomposition, fractional: np.ndarray) -> None:
    """Try the fractional plan rounded at a few thresholds."""
    tried: list[np.ndarray] = []
    for threshold in (0.5, 0.25, 0.75, 0.02, 0.999):
        # Rounding down is for when a budget forbids all the others.
        if threshold == 0.999 and tried:
            return
        y = d.completed(np.where(d.plans.integer, np.floor(fractional + 1 - threshold), fractional))
        if y is not None and not d.search.over and not any(np.array_equal(y, other) for other in tried):
            tried.append(y)
            d.try_plan(y, remember=False)


def improve(d: Decomposition, patience: int, around: np.ndarray | None = None, reserve: float = 0.0) -> None:
    """Try changes of one or two units, until the cuts show that none pays or `patience` have failed in a row.

    It starts at the best plan, or at `around`, moves on with each better plan, and leaves `reserve` seconds.
    """
    search, spoilt = d.search, 0
    while (best := search.best) is not None:
        moves = _Moves(d, best.x[d.parts.shared] if around is None else around)
        around = None
        for _ in range(patience):
            y = None if search.over or search.remaining < reserve else moves.most_promising(search.to_beat)
            if y is None:
                return
            if d.screen(y):
                d.try_plan(y)
            if search.best is not best:
                break
            spoilt += d.estimate(y) < search.to_beat
            if spoilt >= _MOST_SPOILT:
                return
        else:
            return


class _Moves:
    """Every pair of single moves, with the cuts' estimate of the plan that it leads to."""

    def __init__(self, d: Decomposition, centre: np.ndarray) -> None:
        self.d, self.centre = d, centre
        plans = d.plans
        down = np.flatnonzero(plans.integer & (centre > plans.lower + 0.5))
        up = np.flatnonzero(plans.integer & (centre < plans.upper - 0.5))
        saving = -np.sum([r.slopes.min(axis=0, initial=0)[up] for r in d.recourses], axis=0)
        saving = saving / np.maximum(plans.cost[up], 1e-9)
        up = up[np.argsort(-saving)[: min(_MOST_MOVES, (saving > 0.5).sum())]]
        columns, signs = np.concatenate([down, up]), np.repeat([-1.0, 1.0], [len(down), len(up)])
        steps = [np.zeros(len(centre))]
        for column, sign in zip(columns, signs, strict=True):
            moved = centre.copy()
            moved[column] += sign
            # A move that a budget forbids may still be half of a pair.
            whole = d.completed(moved)
            steps.append((moved if whole is None else whole) - centre)
        self.steps = sparse.csr_array(np.array(steps))
        self.first, self.second = np.triu_indices(len(steps))
        cost = self.steps @ plans.cost
        self.cost = plans.value(centre) + cost[self.first] + cost[self.second]
        self.cost[self._breaks_rules()] = np.inf
        self.estimates = np.tile([[recourse.floor] for recourse in d.recourses], len(self.first))
        self.order = ordering(d.twins, plans, centre)
        self.seen = [0] * len(d.recourses)

    def _breaks_rules(self) -> np.ndarray:
        """Pairs that break a row over many investments, such as a budget. Testing each alone is slow."""
        plans = self.d.plans
        rules = plans.part(np.flatnonzero(np.diff(plans.matrix.indptr) > _LOCAL_ROW), slice(None))
        broken = np.zeros(len(self.first), bool)
        rows = (
            rules.matrix @ self.centre,
            (rules.matrix @ self.steps.T).toarray(),
            rules.row_lower,
            rules.row_upper,
        )
        for base, change, lowest, highest in zip(*rows, strict=True):
            activity = base + change[self.first] + change[self.second]
            broken |= (activity < lowest - 1e-6) | (activity > highest + 1e-6)
        return broken

    def most_promising(self, target: float) -> np.ndarray | None:
        for i, recourse in enumerate(self.d.recourses):
            slopes, constants = recourse.slopes[self.seen[i] :], recourse.constants[self.seen[i] :]
            self.seen[i] = len(recourse.constants)
            for base, change in zip(constants + slopes @ self.centre, (self.steps @ slopes.T).T, strict=True):
                np.maximum(
                    self.estimates[i], base + change[self.first] + change[self.second], out=self.estimates[i]
                )
        totals = self.cost + self.estimates.sum(axis=0)
        # Estimates only rise, so a pair that is ruled out stays so.
        left = np.argsort(totals)[: (totals < target).sum()]
        self.first, self.second, self.cost = self.first[left], self.second[left], self.cost[left]
        self.estimates = self.estimates[:, left]
        plans = self.d.plans
        for pair in range(len(left)):
            self.cost[pair] = np.inf
            y = self.centre + self.steps[[self.first[pair], self.second[pair]]].sum(axis=0)
            within = (y >= plans.lower - 1e-9) & (y <= plans.upper + 1e-9)
            allowed = within[plans.integer].all() and (self.order @ y >= 0).all()
            whole = self.d.completed(y) if allowed else None
            if whole is not None and self.d.estimate(whole) < target and not self._visited(whole):
                return whole
        return None

    def _visited(self, y: np.ndarray) -> bool:
        return any(np.array_equal(y, other) for other in self.d.visited)
