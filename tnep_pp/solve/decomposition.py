"""A planning problem as a choice of shared columns, followed by independent blocks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tnep_pp.solve.blocks import Block, split
from tnep_pp.solve.operation import assemble, in_threads, propagate
from tnep_pp.solve.problem import Outcome, Problem, Roles
from tnep_pp.solve.recourse import Recourse
from tnep_pp.solve.search import Search
from tnep_pp.solve.signs import solve_signed

#: Linear programmes spent on the signs of one block for one plan.
_PATIENCE = 16
#: A plan is near the best if it is dearer by at most this share of the gap.
_NEAR = 0.1


class Decomposition:
    """`y` stands for values of the shared columns throughout."""

    def __init__(self, problem: Problem, roles: Roles, search: Search) -> None:
        self.problem, self.roles, self.search = problem, roles, search
        self.parts = split(problem, roles.shared)
        #: The shared columns under their own rows.
        self.plans = problem.part(self.parts.shared_rows, self.parts.shared)
        self.charge = _charges(self.plans)
        self.recourses = [Recourse(block, self._first_rows(block), np.flatnonzero(roles.sign[block.columns]), search) for block in self.parts.blocks]
        #: Plans, whole or fractional, that looked good. The master keeps the cuts that judge them.
        self.visited: list[np.ndarray] = []

    def switches(self, block: Block) -> np.ndarray:
        """Rows that hold something at 0 until an investment is made."""
        link = block.link
        helps = link.minimum(0).count_nonzero(axis=1)
        return (block.own.row_upper == 0) & np.isinf(block.own.row_lower) & (helps > 0) & (helps == np.diff(link.indptr))

    def _first_rows(self, block: Block) -> np.ndarray:
        """The first switch of each investment: without one, the block would use it for free."""
        rows = np.flatnonzero(self.switches(block))
        payers = (abs(block.link[rows]) @ self.charge).tocsr()
        paid = np.diff(payers.indptr) > 0
        first = np.zeros(len(block.rows), bool)
        first[rows[paid][np.unique(payers.indices[payers.indptr[:-1][paid]], return_index=True)[1]]] = True
        return first

    def tolerance(self, cost: float) -> float:
        """An error in one block's cost that is too small to matter."""
        return max(self.search.mip_gap / 20, 1e-10) * abs(cost) / max(1, len(self.recourses))

    def estimate(self, y: np.ndarray) -> float:
        return self.plans.value(y) + sum(recourse.estimate(y) for recourse in self.recourses)

    def learn(self, y: np.ndarray) -> tuple[float, list[Outcome]]:
        """Solve the blocks with signs relaxed, and collect their cuts. Returns the cost, and each outcome."""
        tolerance = self.tolerance(self.estimate(y))
        outcomes = in_threads(lambda i: self.recourses[i].learn(y, tolerance), range(len(self.recourses)), self.search.threads)
        return self.plans.value(y) + sum(outcome.bound for outcome in outcomes), outcomes

    def note_prices(self, outcomes: list[Outcome]) -> None:
        """Record the prices at a plan near the best."""
        for recourse, outcome in zip(self.recourses, outcomes, strict=True):
            if outcome.duals is not None:
                recourse.peak_duals = np.maximum(recourse.peak_duals, np.abs(outcome.duals))

    def completed(self, y: np.ndarray) -> np.ndarray | None:
        """The plan with whole integers and the columns that follow from them, if its own rows allow it."""
        integer = self.plans.integer
        pinned = propagate(self.plans.fixed(integer, np.round(y[integer])))
        y = np.clip(y, pinned.lower, pinned.upper)
        return y if self.plans.excess(y).max(initial=0) <= 1e-6 else None

    def try_plan(self, y: np.ndarray, hint: np.ndarray | None = None, remember: bool = True) -> list[Outcome]:
        """Learn from a whole plan, and offer it if it is the best. Returns the blocks' relaxed outcomes.

        `hint` holds values for integers inside the blocks, and NaN elsewhere.
        """
        bound, relaxed = self.learn(y)
        room = self.search.objective - bound
        if remember:
            self.visited.append(y)
            if -room < _NEAR * (self.search.objective - self.search.bound):
                self.note_prices(relaxed)
        if any(outcome.x is None for outcome in relaxed) or room <= 0:
            return relaxed
        needed = self._needed_signs(y)

        def settle(i: int) -> Outcome:
            columns = self.parts.blocks[i].columns
            given = np.full(len(columns), np.nan) if hint is None else hint[columns]
            return self._settle(i, y, relaxed[i], needed[columns], given, relaxed[i].objective + room)

        solution = assemble(self.problem, self.parts, y, in_threads(settle, range(len(relaxed)), self.search.threads))
        if solution is not None:
            # Prices from blocks alone would ignore the capacities that PyPSA sizes.
            sized = (~self.plans.integer & (self.plans.cost != 0) & (self.plans.lower < self.plans.upper)).any()
            self.search.offer(replace(solution, duals=None) if sized else solution)
        return relaxed

    def _needed_signs(self, y: np.ndarray) -> np.ndarray:
        x = np.zeros(len(self.problem.cost))
        x[self.parts.shared] = y
        return self.roles.needed_signs(x)

    def sign_error(self, i: int, y: np.ndarray, relaxed: Outcome) -> float:
        """At most how much whole integers add to a block's relaxed cost."""
        if relaxed.x is None:
            return np.inf
        needed = self._needed_signs(y)[self.parts.blocks[i].columns]
        return self._settle(i, y, relaxed, needed, np.full(len(needed), np.nan), np.inf).objective - relaxed.objective

    def _settle(self, i: int, y: np.ndarray, relaxed: Outcome, needed: np.ndarray, given: np.ndarray, cutoff: float) -> Outcome:
        """A solution of one block with every integer whole."""
        recourse, problem = self.recourses[i], self.parts.blocks[i].given(y)
        signs, others = np.flatnonzero(needed), problem.integer & ~self.roles.sign[recourse.block.columns]
        best = Outcome("stopped", objective=cutoff)
        if not others.any():
            best = solve_signed(problem, replace(relaxed, x=np.array(relaxed.x)), signs, recourse.solve, _PATIENCE, cutoff)
        known = (needed | others) & ~np.isnan(given)
        if best.status == "stopped" and known.any():
            problem = problem.fixed(known, np.round(given[known]))
            hinted = solve_signed(problem, recourse.solve(problem), signs, recourse.solve, _PATIENCE, best.objective)
            best = best if hinted.x is None else hinted
        return best


def _charges(plans: Problem) -> sparse.csr_array:
    """For each shared column j, at most one entry (j, payer) = u, with 0 <= y[j] <= u * y[payer].

    A payer is a priced integer column. It pays for itself, and for a free column that one row ties to it.
    """
    pays = plans.integer & (plans.cost > 0) & (plans.lower == 0) & (plans.upper > 0) & np.isfinite(plans.upper)
    payer, factor = np.where(pays, np.arange(len(pays)), -1), np.ones(len(pays))
    matrix = plans.matrix
    for start in matrix.indptr[:-1][(np.diff(matrix.indptr) == 2) & (plans.row_upper == 0)]:
        order = np.argsort(matrix.data[start : start + 2]) + start
        (owner, tied), (below, above) = matrix.indices[order], matrix.data[order]
        if below < 0 < above and pays[owner] and not pays[tied] and plans.lower[tied] == 0 and plans.upper[owner] == 1:
            payer[tied], factor[tied] = owner, -below / above
    charged = np.flatnonzero(payer >= 0)
    return sparse.csr_array((factor[charged], (charged, payer[charged])), (len(pays), len(pays)))
