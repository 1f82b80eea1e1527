"""All that is done to one block for a given plan. It keeps only what speeds up its next solve."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from tnep_pp.solve import tuning
from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.presolve.blocks import Block
from tnep_pp.solve.problem import Outcome, Problem
from tnep_pp.solve.state import Search
from tnep_pp.solve.subproblems.cuts import Cut
from tnep_pp.solve.subproblems.directions import (
    ease_signs,
    follow_signs,
    search_signs,
    sign_prices,
    solve_signed,
    wrong_signs,
)
from tnep_pp.solve.subproblems.lazy_lp import CompactSolver


@dataclass(frozen=True)
class Lesson:
    """A block's linear relaxation at one plan. Its cost is infinite where that has no solution."""

    cost: float = np.inf
    #: The cut's value at this plan.
    bound: float = -np.inf
    cut: Cut | None = None
    #: The rows with a price, and its size.
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    prices: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: The signs that break physics.
    wrong: np.ndarray = field(default_factory=lambda: np.empty(0, int))


@dataclass(frozen=True)
class Settled:
    """A block with whole signs at one plan."""

    outcome: Outcome
    lesson: Lesson
    #: Whether the lesson holds only while flows keep these directions, so that its cut is no bound.
    directed: bool = False


@dataclass(frozen=True)
class Assignment:
    """What a worker is sent once."""

    block: Block
    signs: np.ndarray
    #: By sign and shared column: the investments without which the sign may stay fractional.
    owners: sparse.csr_array
    is_joined: bool = False


class Worker:
    def __init__(self, assignment: Assignment, search: Search, solver: CompactSolver) -> None:
        self._block, self._signs, self._owners = assignment.block, assignment.signs, assignment.owners
        self._linked = self._block.linked
        self._solver = solver
        self._search = search
        self._elastic: tuple[sparse.csr_array, LinearSolver] | None = None
        #: Of the signs that the last plan needed, and NaN elsewhere.
        self._directions = np.full(len(self._block.columns), np.nan)
        #: The investments that signs depend on, and their values in that plan.
        self._deciding = np.unique(self._owners.indices)
        self._last = np.zeros(len(self._deciding))

    def _solve(self, problem: Problem) -> Outcome:
        return self._solver.solve(problem, id(self))

    def relax(self, y: np.ndarray) -> Lesson:
        problem = self._block.given(y)
        outcome = self._solve(problem)
        if outcome.duals is not None:
            wrong = wrong_signs(problem, np.asarray(outcome.x), self._needed(y))
            return replace(self._lesson(y, outcome), wrong=wrong)
        if outcome.status == "infeasible":
            outcome = self._solve_elastic(problem)
        return Lesson(bound=outcome.bound, cut=self._cut(y, outcome))

    def steer(self, y: np.ndarray, slack: float) -> Settled:
        """Whole signs, as near as can be to those of the last plan. If that is far, they are found anew."""
        problem, signs = self._block.given(y), self._needed(y)
        outcome = self._as_before(y, problem, signs)
        if outcome is None:
            outcome, relaxed = ease_signs(problem, signs, self._solve, self._block.helper)
            outcome = search_signs(problem, signs, self._solve, outcome, relaxed + slack, thorough=False)
        return self._settled(y, problem, outcome)

    def settle(self, y: np.ndarray, hint: np.ndarray | None, room: float, slack: float) -> Settled:
        """Search harder for whole signs that add less than `room` to the relaxed cost, to within `slack`."""
        problem, signs, solve = self._block.given(y), self._needed(y), self._solve
        relaxed = solve(problem)
        best, enough = self._as_before(y, problem, signs) or Outcome("stopped"), relaxed.objective + slack
        if best.objective > enough and hint is not None and not np.isnan(hint[signs]).all():
            hinted = follow_signs(problem, signs, solve, np.round(hint[signs]))
            best = hinted if hinted.objective < best.objective else best
        if best.objective > enough:
            eased = ease_signs(problem, signs, solve, self._block.helper)[0]
            best = eased if eased.objective < best.objective else best
        best = search_signs(problem, signs, solve, best, enough)
        if best.objective > enough and len(signs) <= tuning.SIGN_NODES:
            cutoff = min(best.objective - slack, relaxed.objective + room)
            searched = solve_signed(problem, relaxed, signs, solve, tuning.SIGN_NODES, cutoff, slack)
            best = best if searched.x is None else searched
        return self._settled(y, problem, best)

    def _as_before(self, y: np.ndarray, problem: Problem, signs: np.ndarray) -> Outcome | None:
        """From the last plan's directions. None if that plan is far away, or they allow no solution."""
        if signs.size and np.abs(y[self._deciding] - self._last).sum() > tuning.NEW_SIGNS:
            return None
        outcome = follow_signs(problem, signs, self._solve, self._directions[signs])
        return None if outcome.status == "infeasible" and signs.size else outcome

    def _needed(self, y: np.ndarray) -> np.ndarray:
        return self._signs[self._owners @ (y > 0.5) > 0]

    def _settled(self, y: np.ndarray, problem: Problem, outcome: Outcome) -> Settled:
        if outcome.x is None:
            return Settled(outcome, Lesson())
        signs = self._needed(y)
        self._directions[:] = np.nan
        self._directions[signs], self._last = outcome.x[signs], y[self._deciding]
        return Settled(
            outcome,
            self._lesson(y, outcome),
            bool((sign_prices(problem, outcome, signs) > tuning.BROKEN_ROW).any()),
        )

    def _lesson(self, y: np.ndarray, outcome: Outcome) -> Lesson:
        prices = np.abs(np.asarray(outcome.duals))
        rows = np.flatnonzero(prices > tuning.NO_PRICE)
        return Lesson(outcome.objective, outcome.objective, self._cut(y, outcome), rows, prices[rows])

    def _cut(self, y: np.ndarray, outcome: Outcome) -> Cut | None:
        if outcome.duals is None:
            return None
        slope = -(outcome.duals @ self._block.link)[self._linked]
        return Cut(outcome.objective - slope @ y[self._linked], slope)

    def _solve_elastic(self, problem: Problem) -> Outcome:
        """Let the rows that depend on the plan break, at a price. That is a relaxation, so its cut holds."""
        if self._elastic is None:
            identity = sparse.eye_array(len(problem.row_lower), format="csc")
            slack = identity[:, np.flatnonzero(np.diff(self._block.link.indptr))]
            matrix = sparse.hstack([problem.matrix, slack, -slack], format="csr")
            self._elastic = matrix, LinearSolver(self._search)
        matrix, solver = self._elastic
        price = tuning.ELASTIC_PRICE * max(1.0, np.abs(problem.cost).max())
        columns = (
            (problem.lower, 0.0),
            (problem.upper, np.inf),
            (problem.cost, price),
            (problem.integer, False),
        )
        count = matrix.shape[1] - len(problem.cost)
        lower, upper, cost, integer = (np.append(old, np.full(count, new)) for old, new in columns)
        return solver.solve(
            Problem(matrix, problem.row_lower, problem.row_upper, lower, upper, cost, integer)
        )
