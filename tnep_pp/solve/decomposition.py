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
from tnep_pp.solve.signs import solve_signed, wrong_signs

#: Linear programmes spent on the signs of one block for one plan.
_PATIENCE = 12
#: A plan is near the best if it is dearer by at most this share of the gap.
_NEAR = 0.1
#: How far inside a whole plan is moved for a first solve, which sharpens its cuts.
_NUDGE = 1e-5
#: Blocks solved before a plan is judged again. It is fixed so that results do not depend on threads.
_BATCH = 2


class Decomposition:
    """`y` stands for values of the shared columns throughout."""

    def __init__(self, problem: Problem, roles: Roles, search: Search) -> None:
        self.problem, self.roles, self.search = problem, roles, search
        self.parts = split(problem, roles.shared)
        #: The shared columns under their own rows.
        self.plans = problem.part(self.parts.shared_rows, self.parts.shared)
        #: As in the roles, but as positions in y.
        self.twins = [np.searchsorted(self.parts.shared, columns) for columns in roles.twins]
        self.charge = _charges(self.plans)
        self.recourses = [
            Recourse(block, self._first_rows(block), np.flatnonzero(roles.sign[block.columns]), search)
            for block in self.parts.blocks
        ]
        #: Plans, whole or fractional, that looked good. The master keeps the cuts that judge them.
        self.visited: list[np.ndarray] = []
        #: The most that whole signs have added to each block's cost, and the signs that were wrong then.
        self.sign_costs = np.zeros(len(self.recourses))
        self.suspects = np.zeros_like(roles.sign)

    def switches(self, block: Block) -> np.ndarray:
        """Rows that hold something at 0 until an investment is made."""
        link, own = block.link, block.own
        one_payer = np.diff((abs(link) @ self.charge).tocsr().indptr) == 1
        all_charged = abs(link) @ (np.diff(self.charge.indptr) == 0) == 0
        only_helps = link.maximum(0).sum(axis=1) == 0
        return (own.row_upper == 0) & np.isinf(own.row_lower) & one_payer & all_charged & only_helps

    def _first_rows(self, block: Block) -> np.ndarray:
        """The first switch of each investment: without one, the block would use it for free."""
        rows = np.flatnonzero(self.switches(block))
        payers = (abs(block.link[rows]) @ self.charge).tocsr().indices
        return np.isin(np.arange(len(block.rows)), rows[np.unique(payers, return_index=True)[1]])

    def tolerance(self, cost: float) -> float:
        """An error in one block's cost that is too small to matter."""
        return max(self.search.accuracy / 20, 1e-10) * abs(cost) / max(1, len(self.recourses))

    def estimate(self, y: np.ndarray) -> float:
        return self.plans.value(y) + sum(recourse.estimate(y) for recourse in self.recourses)

    def inwards(self, y: np.ndarray, share: float) -> np.ndarray:
        """The point that lies this share of the way from y to the middle of the investments' ranges."""
        middle = np.where(self.plans.integer, self.plans.lower + self.plans.upper, 2 * y) / 2
        middle = np.where(np.isfinite(middle), middle, y)
        tied = ~self.plans.integer & (np.diff(self.charge.indptr) > 0)
        middle[tied] = (self.charge @ middle)[tied] / 2
        return y + share * (middle - y)

    def learn(self, y: np.ndarray, nudge: float = 0.0) -> tuple[float, list[Outcome]]:
        """Solve the blocks with signs relaxed, and collect their cuts. Returns the cost, and each outcome."""
        tolerance, nudged = self.tolerance(self.estimate(y)), self.inwards(y, nudge) if nudge else None
        outcomes = in_threads(
            lambda i: self.recourses[i].learn(y, nudged, tolerance),
            range(len(self.recourses)),
            self.search.threads,
        )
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

    def screen(self, y: np.ndarray) -> bool:
        """Whether the plan could still be the best, once the blocks that cuts foresee worst are solved."""
        tolerance, nudged = self.tolerance(self.estimate(y)), self.inwards(y, _NUDGE)
        doubt = np.array([np.mean(recourse.shortfalls[-10:] or [np.inf]) for recourse in self.recourses])
        order = np.argsort(-doubt, kind="stable")[: (doubt > 20 * tolerance).sum()]
        for first in range(0, len(order), _BATCH):
            batch = order[first : first + _BATCH]
            in_threads(lambda i: self.recourses[i].learn(y, nudged, tolerance), batch, self.search.threads)
            if self.estimate(y) >= self.search.objective:
                self.visited.append(y)
                return False
        return True

    def try_plan(self, y: np.ndarray, hint: np.ndarray | None = None, remember: bool = True) -> list[Outcome]:
        """Learn from a whole plan, and offer it if it is the best. Returns the blocks' relaxed outcomes.

        `hint` holds values for integers inside the blocks, and NaN elsewhere.
        """
        bound, relaxed = self.learn(y, _NUDGE)
        room = self.search.objective - bound
        if remember:
            self.visited.append(y)
            if -room < _NEAR * (self.search.objective - self.search.bound):
                self.note_prices(relaxed)
        if any(outcome.x is None for outcome in relaxed) or room <= 0:
            return relaxed
        needed, slack = self.needed_signs(y), self.tolerance(bound)
        hint = np.full(len(needed), np.nan) if hint is None else hint
        settled = list(relaxed)
        # The blocks whose signs cost most go first: they may rule the plan out.
        order = np.argsort(-self.sign_costs, kind="stable")
        for batch in np.split(order, [_BATCH]):

            def settle(i: int, room: float = room) -> Outcome:
                return self._settle(i, y, relaxed[i], needed, hint, room, slack)

            for i, outcome in zip(batch, in_threads(settle, batch, self.search.threads), strict=True):
                settled[i], error = outcome, outcome.objective - relaxed[i].objective
                self.sign_costs[i] = max(self.sign_costs[i], min(error, room))
                room -= error
                if error > 10 * slack:
                    self._suspect_signs(i, y, relaxed[i], needed)
            if not room > 0:
                return relaxed
        solution = assemble(self.problem, self.parts, y, settled)
        if solution is not None:
            # Without duals it is solved once more at the end: to break ties, and because prices from
            # blocks alone would ignore the capacities that PyPSA sizes.
            plans = self.plans
            sized = (~plans.integer & (plans.cost != 0) & (plans.lower < plans.upper)).any()
            self.search.offer(
                replace(solution, duals=None) if sized or self.roles.preferred.any() else solution
            )
        return relaxed

    def needed_signs(self, y: np.ndarray) -> np.ndarray:
        x = np.zeros(len(self.problem.cost))
        x[self.parts.shared] = y
        return self.roles.needed_signs(x)

    def _suspect_signs(self, i: int, y: np.ndarray, relaxed: Outcome, needed: np.ndarray) -> None:
        block = self.parts.blocks[i]
        wrong = wrong_signs(block.given(y), np.asarray(relaxed.x), np.flatnonzero(needed[block.columns]))
        self.suspects[block.columns[wrong]] = True

    def sign_errors(self, y: np.ndarray, relaxed: list[Outcome]) -> np.ndarray:
        """For each block, at most how much whole integers add to its relaxed cost."""
        needed, slack = self.needed_signs(y), self.tolerance(self.estimate(y))
        nothing = np.full(len(needed), np.nan)

        def error(i: int) -> float:
            if relaxed[i].x is None:
                return np.inf
            return (
                self._settle(i, y, relaxed[i], needed, nothing, np.inf, slack).objective
                - relaxed[i].objective
            )

        return np.array(in_threads(error, range(len(relaxed)), self.search.threads))

    def _settle(
        self,
        i: int,
        y: np.ndarray,
        relaxed: Outcome,
        needed: np.ndarray,
        hint: np.ndarray,
        room: float,
        slack: float,
    ) -> Outcome:
        """A solution of one block with every integer whole, at most `room` above the relaxed one."""
        recourse, block = self.recourses[i], self.parts.blocks[i]
        problem, needed, given = _without_idle(block.given(y)), needed[block.columns], hint[block.columns]
        signs = np.flatnonzero(needed)
        others = problem.integer & ~self.roles.sign[block.columns] & (problem.lower < problem.upper)
        best = Outcome("stopped", objective=relaxed.objective + room)
        if not others.any():
            root = replace(relaxed, x=np.array(relaxed.x))
            best = solve_signed(problem, root, signs, recourse.solve, _PATIENCE, best.objective, slack)
        known = (needed | others) & ~np.isnan(given)
        if best.status == "stopped" and known.any():
            problem = problem.fixed(known, np.round(given[known]))
            root = recourse.solve(problem)
            hinted = solve_signed(problem, root, signs, recourse.solve, _PATIENCE, best.objective, slack)
            best = best if hinted.x is None else hinted
        return best


def _without_idle(problem: Problem) -> Problem:
    """Fix the columns that one row holds at 0, as those of an absent device. They only cause idle pivots."""
    matrix = problem.matrix
    may_be_negative = matrix.minimum(0).sum(axis=1) - abs(matrix) @ (problem.lower != 0) < 0
    holding = (problem.row_upper == 0) & ~may_be_negative
    return problem.fixed(np.flatnonzero(holding @ matrix), 0.0)


def _charges(plans: Problem) -> sparse.csr_array:
    """For each shared column j, at most one entry (j, payer) = u, with 0 <= y[j] <= u * y[payer].

    A payer is a priced integer column. It pays for itself, and for a free column that one row ties to it.
    """
    pays = (
        plans.integer & (plans.cost > 0) & (plans.lower == 0) & (plans.upper > 0) & np.isfinite(plans.upper)
    )
    payer, factor = np.where(pays, np.arange(len(pays)), -1), np.ones(len(pays))
    matrix = plans.matrix
    for start in matrix.indptr[:-1][(np.diff(matrix.indptr) == 2) & (plans.row_upper == 0)]:
        order = np.argsort(matrix.data[start : start + 2]) + start
        (owner, tied), (below, above) = matrix.indices[order], matrix.data[order]
        if (
            below < 0 < above
            and pays[owner]
            and not pays[tied]
            and plans.lower[tied] == 0
            and plans.upper[owner] == 1
        ):
            payer[tied], factor[tied] = owner, -below / above
    charged = np.flatnonzero(payer >= 0)
    return sparse.csr_array((factor[charged], (charged, payer[charged])), (len(pays), len(pays)))
