"""One block as a function of the plan: its cost, and linear bounds on that cost from below."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tnep_pp.solve.blocks import Block
from tnep_pp.solve.highs import LinearSolver
from tnep_pp.solve.problem import Outcome, Problem
from tnep_pp.solve.search import Search

_VIOLATED = 1e-6
#: The price of breaking a row where a block is infeasible, in units of its dearest cost.
_PENALTY = 100.0


class Recourse:
    """Most inequalities never bind, so a row joins the linear programme only once it is broken."""

    def __init__(self, block: Block, first_rows: np.ndarray, signs: np.ndarray, search: Search) -> None:
        self.block = block
        own = block.own
        self.active = np.flatnonzero(first_rows | (own.row_lower == own.row_upper))
        self._matrix = own.matrix[self.active]
        #: The first rows, and those that ever had a price.
        self.binding = np.isin(np.arange(len(block.rows)), self.active)
        self._signs = signs
        self._sign_entries = own.matrix[:, signs].tocoo()
        self._solver = LinearSolver(search)
        self._elastic_solver = LinearSolver(search)
        priced = own.cost != 0
        #: No plan makes the block cheaper than this.
        self.floor = float(own.cost[priced] @ np.where(own.cost > 0, own.lower, own.upper)[priced])
        #: Benders cuts: cost >= constants + slopes @ y.
        self.slopes = np.empty((0, block.link.shape[1]))
        self.constants = np.empty(0)
        #: The largest price seen on each row, at plans near the best.
        self.peak_duals = np.zeros(len(block.rows))
        #: How far the cuts fell short of the cost, at each plan tried.
        self.shortfalls: list[float] = []

    def estimate(self, y: np.ndarray) -> float:
        return float((self.constants + self.slopes @ y).max(initial=self.floor))

    def solve(self, problem: Problem) -> Outcome:
        """Solve the block under these bounds."""
        while True:
            limits = problem.row_lower[self.active], problem.row_upper[self.active]
            outcome = self._solver.solve(
                replace(problem, matrix=self._matrix, row_lower=limits[0], row_upper=limits[1])
            )
            if outcome.x is None:
                if outcome.status == "unbounded" and self.activate(np.ones(len(problem.row_lower), bool)):
                    continue
                return outcome
            self._fit_idle_signs(problem, outcome.x)
            if not self.activate(problem.excess(outcome.x) > _VIOLATED):
                duals = np.zeros(len(problem.row_lower))
                duals[self.active] = outcome.duals
                self.binding |= np.abs(duals) > 1e-9
                return replace(outcome, duals=duals)

    def _fit_idle_signs(self, problem: Problem, x: np.ndarray) -> None:
        """A sign in no active row has an arbitrary value. Move it to where its rows hold, if they can."""
        entries, signs = self._sign_entries, self._signs
        rest = (problem.matrix @ x)[entries.row] - entries.data * x[signs][entries.col]
        ends = [
            (limit[entries.row] - rest) / entries.data for limit in (problem.row_lower, problem.row_upper)
        ]
        low, high = problem.lower[signs], problem.upper[signs]
        np.maximum.at(low, entries.col, np.minimum(*ends))
        np.minimum.at(high, entries.col, np.maximum(*ends))
        idle = np.bincount(self._matrix.indices, minlength=len(x))[signs] == 0
        x[signs[idle]] = np.clip((low + high) / 2, problem.lower[signs], problem.upper[signs])[idle]

    def activate(self, rows: np.ndarray) -> bool:
        rows[self.active] = False
        new = np.flatnonzero(rows)
        if new.size:
            self.active = np.concatenate([self.active, new])
            self._matrix = self.block.own.matrix[self.active]
        return bool(new.size)

    def learn(self, y: np.ndarray, nudged: np.ndarray | None, tolerance: float) -> Outcome:
        """Solve the block with its integers relaxed, and keep the cut if the others fall short here."""
        if nudged is not None:
            # Of the many prices that fit y, this leaves the basis at those that give the tightest cut.
            self.solve(self.block.given(nudged))
        problem = self.block.given(y)
        outcome = self.solve(problem)
        teacher = self._solve_elastic(problem) if outcome.status == "infeasible" else outcome
        if teacher.duals is not None:
            shortfall = teacher.objective - self.estimate(y)
            if shortfall > tolerance:
                slope = -(self.block.link.T @ teacher.duals)
                self.slopes = np.vstack([self.slopes, slope])
                self.constants = np.append(self.constants, teacher.objective - slope @ y)
            self.shortfalls.append(shortfall)
        return replace(outcome, bound=teacher.bound)

    def _solve_elastic(self, problem: Problem) -> Outcome:
        """Let the rows that depend on the plan break, at a price. That is a relaxation, so its cut holds."""
        identity = sparse.eye_array(len(problem.row_lower), format="csc")
        slack = identity[:, np.flatnonzero(np.diff(self.block.link.indptr))]
        count, price = 2 * slack.shape[1], _PENALTY * max(1.0, np.abs(problem.cost).max())
        columns = (
            (problem.lower, 0.0),
            (problem.upper, np.inf),
            (problem.cost, price),
            (problem.integer, False),
        )
        lower, upper, cost, integer = (np.append(old, np.full(count, new)) for old, new in columns)
        matrix = sparse.hstack([problem.matrix, slack, -slack], format="csr")
        return self._elastic_solver.solve(
            Problem(matrix, problem.row_lower, problem.row_upper, lower, upper, cost, integer)
        )
