"""The LP relaxation by multi-cut Benders decomposition, with in-out stabilisation."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tnep_pp.errors import SolveError
from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.benders.decomposition import Decomposition, Point
from tnep_pp.solve.master.formulation import with_cuts
from tnep_pp.solve.problem import Problem
from tnep_pp.solve.relaxation.base import Bounds, Relaxation
from tnep_pp.solve.subproblems.cuts import Cut
from tnep_pp.solve.tolerances import SMALL_SLOPE

logger = logging.getLogger(__name__)


@dataclass
class _Row:
    block: int
    cut: Cut
    #: Solves since it last had a dual.
    age: int = 0


class BendersLp(Relaxation):
    """The first-stage rows, and the cuts that lately had a dual, over the active columns."""

    def __init__(self, d: Decomposition, active: np.ndarray) -> None:
        super().__init__(d, active)
        self._rows: list[_Row] = []
        self._seen = [0] * len(d.recourses)
        self._solver = LinearSolver(d.state)
        self._empty = with_cuts(d.y_problem, [recourse.lower_bound for recourse in d.recourses], [])
        self._problem = self._empty
        self._multipliers = np.zeros(0)

    def raise_bound(self, start: np.ndarray, eligible: np.ndarray, gap: float, until: float) -> Point | None:
        limits = self.d.y_problem.lower, self.d.y_problem.upper
        return self._in_out(start, limits, gap, until, self.d.tuning.root_rounds, eligible)

    def optimum(self, start: np.ndarray, limits: Bounds, gap: float, until: float) -> Point | None:
        start = self.d.first_stage.with_products(np.clip(start, *limits))
        return self._in_out(start, limits, gap, until, self.d.tuning.change_rounds)

    def _in_out(
        self,
        start: np.ndarray,
        limits: Bounds,
        gap: float,
        until: float,
        rounds: int,
        eligible: np.ndarray | None = None,
    ) -> Point | None:
        tuning = self.d.tuning
        d, state, step = self.d, self.d.state, tuning.step
        self.price_in(start > d.y_problem.lower)
        cost = d.separate(start)[0]
        # An infeasible start still gives cuts, but it cannot be the stability centre.
        best = Point(start, cost) if d.first_stage.allows(start) and np.isfinite(cost) else None
        for number in range(rounds):
            if (outer := self._solve(*limits)) is None:
                break
            left, close = (np.inf, 0.0) if best is None else (best.cost - outer.cost, gap * abs(best.cost))
            if eligible is not None:
                gains = eligible * self._price(*self._mixed_cut(), outer.y)
                is_due = number % tuning.price_in_every == 0 or left <= close
                if is_due and gains.sum() > tuning.price_in_at * max(left, close):
                    self._price_in_best(gains)
                    outer, left = self._solve(*limits), np.inf
                self.converged = left <= close
            if outer is None or left <= close or state.done or state.seconds > until:
                break
            y = outer.y if best is None else step * outer.y + (1 - step) * best.y
            cost, lps = d.separate(y)
            if not np.isfinite(cost):
                break
            if eligible is not None and cost - state.bound < tuning.near_bound * abs(cost):
                d.visited.append(y)
                d.record_duals(lps)
            if best is None or cost < best.cost:
                best, step = Point(y, cost), min(tuning.longest_step, step * tuning.step_growth)
            else:
                step = max(tuning.shortest_step, step * tuning.step_decay)
        if eligible is not None and best is not None:
            logger.debug("Relaxation: %.8g, bound %.8g at %.1f s", best.cost, state.bound, state.seconds)
        return best

    def _solve(self, lower: np.ndarray, upper: np.ndarray) -> Point | None:
        """The LP master's optimum within these bounds."""
        tuning = self.d.tuning
        fresh = []
        for i, recourse in enumerate(self.d.recourses):
            cuts = recourse.cuts
            newer = max(self._seen[i], cuts.count - tuning.fresh_cuts)
            fresh += [_Row(i, cuts.cut(slot)) for slot in np.flatnonzero(cuts.numbers >= newer).tolist()]
            self._seen[i] = cuts.count
        stale = np.array([row.age > tuning.cut_age for row in self._rows], bool)
        if stale.sum() > tuning.stale_share * len(stale):
            self._rebuild(~stale)
        self._rows += fresh
        self._problem = self._with_rows(self._problem, fresh)
        size, problem = len(lower), self._problem
        upper = np.where(self.active, upper, lower)
        limits = np.append(lower, problem.lower[size:]), np.append(upper, problem.upper[size:])
        try:
            result = self._solver.solve(replace(problem, lower=limits[0], upper=limits[1]))
        except SolveError:
            # Cuts from far-off plans can be too steep for the solver. The steps that follow need no optimum.
            return None
        if result.x is None or result.duals is None:
            return None
        self._multipliers = np.maximum(result.duals[len(self._empty.row_lower) :], 0)
        for row, multiplier in zip(self._rows, self._multipliers, strict=True):
            row.age = 0 if multiplier > 0 else row.age + 1
        return Point(np.clip(result.x[:size], lower, upper), result.objective)

    def _with_rows(self, problem: Problem, rows: list[_Row]) -> Problem:
        if not rows:
            return problem
        columns, entries = [], []
        for row in rows:
            coupled_columns = self.d.recourses[row.block].cuts.columns
            kept = np.flatnonzero(self.active[coupled_columns] & (np.abs(row.cut.slope) > SMALL_SLOPE))
            columns.append(np.append(coupled_columns[kept], len(self.active) + row.block))
            entries.append(np.append(-row.cut.slope[kept], 1.0))
        ends = np.cumsum([0, *map(len, columns)])
        shape = len(rows), len(problem.cost)
        matrix = sparse.csr_array((np.concatenate(entries), np.concatenate(columns), ends), shape)
        return problem.with_rows(matrix, np.array([row.cut.constant for row in rows]))

    def _rebuild(self, kept: np.ndarray) -> None:
        self._rows = [row for row, keep in zip(self._rows, kept, strict=True) if keep]
        self._problem = self._with_rows(self._empty, self._rows)
        self._solver.carry_over(self._problem, np.append(np.ones(len(self._empty.row_lower), bool), kept))

    def _mixed_cut(self) -> tuple[np.ndarray, float]:
        """The cuts over all columns, combined by the last duals. A convex combination of cuts is valid."""
        d, cost, constant = self.d, self.d.y_problem.cost.copy(), 0.0
        blocks = [row.block for row in self._rows]
        totals = np.bincount(np.array(blocks, int), self._multipliers, len(d.recourses))
        for row, multiplier in zip(self._rows, self._multipliers, strict=True):
            if multiplier:
                share = multiplier / max(1.0, totals[row.block])
                cost[d.recourses[row.block].cuts.columns] += share * row.cut.slope
                constant += share * row.cut.constant
        constant += np.maximum(1 - totals, 0) @ [recourse.lower_bound for recourse in d.recourses]
        return cost, constant

    def price_in(self, columns: np.ndarray) -> None:
        before = self.active.sum()
        super().price_in(columns)
        if self.active.sum() > before:
            self._rebuild(np.array([row.age <= self.d.tuning.cut_age for row in self._rows], bool))
