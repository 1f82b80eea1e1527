"""The LP relaxation in extensive form, for problems of few blocks."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from tnep_pp.solve.benders.decomposition import Decomposition, Point
from tnep_pp.solve.problem import Problem, SolverResult
from tnep_pp.solve.relaxation.base import Bounds, Relaxation
from tnep_pp.solve.state import Solution
from tnep_pp.solve.subproblems.directions import fix_directions
from tnep_pp.solve.subproblems.lazy_lp import LazyLp
from tnep_pp.solve.tolerances import ZERO_DUAL

logger = logging.getLogger(__name__)


class ExtensiveLp(Relaxation):
    is_exact = True

    def __init__(self, d: Decomposition, active: np.ndarray) -> None:
        super().__init__(d, active | ~d.first_stage.is_indicator)
        self._solver = LazyLp.for_full(d.problem, d.annotations, d.state)

    def _within(self, limits: Bounds) -> Problem:
        problem, first_stage = self.d.problem, self.d.structure.y_columns
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[first_stage], upper[first_stage] = limits[0], np.where(self.active, limits[1], limits[0])
        return replace(problem, lower=lower, upper=upper)

    def _point(self, result: SolverResult) -> Point | None:
        if result.x is None or result.duals is None:
            return None
        for block, recourse in zip(self.d.structure.blocks, self.d.recourses, strict=True):
            recourse.binding |= np.abs(result.duals[block.rows]) > ZERO_DUAL
        y_problem = self.d.y_problem
        return Point(
            np.clip(result.x[self.d.structure.y_columns], y_problem.lower, y_problem.upper), result.objective
        )

    def optimum(self, start: np.ndarray, limits: Bounds, gap: float, until: float) -> Point | None:
        return self._point(self._solver.solve(self._within(limits)))

    def raise_bound(self, start: np.ndarray, eligible: np.ndarray, gap: float, until: float) -> Point | None:
        d, point, duals, self.converged = self.d, None, None, False
        while not d.state.done:
            result = self._solver.solve(self._within((d.y_problem.lower, d.y_problem.upper)))
            if result.status == "infeasible" and (eligible & ~self.active).any():
                self.price_in(eligible)
                continue
            if result.x is None or result.duals is None:
                break
            point, duals = self._point(result), result.duals.copy()
            duals[d.structure.y_rows] = 0
            cost = (d.problem.cost - duals @ d.problem.matrix)[d.structure.y_columns]
            y = result.x[d.structure.y_columns]
            gains = eligible * self._price(cost, result.objective - cost @ y, y)
            logger.debug(
                "Relaxation: %.8g, bound %.8g at %.1f s", result.objective, d.state.bound, d.state.seconds
            )
            self.converged = gains.sum() <= gap * abs(result.objective) / 10
            if self.converged or d.state.seconds > until:
                break
            self._price_in_best(gains)
        if duals is not None:
            # At the optimum the recourse function has a kink, so a subproblem's duals would show one side.
            for block, recourse in zip(d.structure.blocks, d.recourses, strict=True):
                np.maximum(recourse.peak_duals, np.abs(duals[block.rows]), out=recourse.peak_duals)
        return point

    def evaluate(self, y: np.ndarray) -> float:
        """Evaluate a plan from the last basis, which on a large block saves a cold start."""
        d, directions = self.d, np.flatnonzero(self.d.needed_directions(y))
        result = fix_directions(self._within((y, y)), directions, self._solver.solve)
        if result.x is not None:
            d.state.add_solution(Solution(result.x, result.objective))
        return result.objective
