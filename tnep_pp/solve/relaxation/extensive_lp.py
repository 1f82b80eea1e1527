"""The relaxation as one linear programme, for problems of few blocks."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Decomposition, Point
from tnep_pp.solve.problem import Outcome, Problem
from tnep_pp.solve.relaxation.base import Limits, Relaxation
from tnep_pp.solve.state import Solution
from tnep_pp.solve.subproblems.directions import follow_signs
from tnep_pp.solve.subproblems.lazy_lp import CompactSolver

logger = logging.getLogger(__name__)


class Extensive(Relaxation):
    is_exact = True

    def __init__(self, d: Decomposition, awake: np.ndarray) -> None:
        super().__init__(d, awake | ~d.space.switched)
        self._solver = CompactSolver.for_whole(d.problem, d.roles, d.search)

    def _within(self, limits: Limits) -> Problem:
        problem, shared = self.d.problem, self.d.parts.shared
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[shared], upper[shared] = limits[0], np.where(self.awake, limits[1], limits[0])
        return replace(problem, lower=lower, upper=upper)

    def _point(self, outcome: Outcome) -> Point | None:
        if outcome.x is None or outcome.duals is None:
            return None
        for block, recourse in zip(self.d.parts.blocks, self.d.recourses, strict=True):
            recourse.binding |= np.abs(outcome.duals[block.rows]) > tuning.NO_PRICE
        plans = self.d.plans
        return Point(np.clip(outcome.x[self.d.parts.shared], plans.lower, plans.upper), outcome.objective)

    def optimum(self, start: np.ndarray, limits: Limits, gap: float, until: float) -> Point | None:
        return self._point(self._solver.solve(self._within(limits)))

    def raise_bound(self, start: np.ndarray, may_wake: np.ndarray, gap: float, until: float) -> Point | None:
        d, point, duals, self.converged = self.d, None, None, False
        while not d.search.over:
            outcome = self._solver.solve(self._within((d.plans.lower, d.plans.upper)))
            if outcome.status == "infeasible" and (may_wake & ~self.awake).any():
                self.wake(may_wake)
                continue
            if outcome.x is None or outcome.duals is None:
                break
            point, duals = self._point(outcome), outcome.duals.copy()
            duals[d.parts.shared_rows] = 0
            cost = (d.problem.cost - duals @ d.problem.matrix)[d.parts.shared]
            y = outcome.x[d.parts.shared]
            gains = may_wake * self._price(cost, outcome.objective - cost @ y, y)
            logger.debug(
                "Relaxation: %.8g, bound %.8g at %.1f s", outcome.objective, d.search.bound, d.search.seconds
            )
            self.converged = gains.sum() <= gap * abs(outcome.objective) / 10
            if self.converged or d.search.seconds > until:
                break
            self._wake_best(gains)
        if duals is not None:
            # At the optimum a block's cost has a kink, and its own prices would be those of one side.
            for block, recourse in zip(d.parts.blocks, d.recourses, strict=True):
                np.maximum(recourse.peak_duals, np.abs(duals[block.rows]), out=recourse.peak_duals)
        return point

    def offer(self, y: np.ndarray) -> float:
        """Operate a whole plan from the last basis, which on a large block saves a solve from cold."""
        d, signs = self.d, np.flatnonzero(self.d.needed_signs(y))
        outcome = follow_signs(self._within((y, y)), signs, self._solver.solve)
        if outcome.x is not None:
            d.search.offer(Solution(outcome.x, outcome.objective))
        return outcome.objective
