"""A planning problem as a choice of shared columns, followed by independent blocks."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.first_stage import Plans
from tnep_pp.solve.benders.recourse import Recourse
from tnep_pp.solve.presolve.blocks import Split, split
from tnep_pp.solve.problem import Problem, Roles
from tnep_pp.solve.state import Search, Solution
from tnep_pp.solve.subproblems.cuts import Cut
from tnep_pp.solve.subproblems.fixed_plan import assemble
from tnep_pp.solve.subproblems.subproblem import Assignment, Lesson, Settled
from tnep_pp.solve.workers.pool import Crew, open_crew


@dataclass(frozen=True)
class Point:
    """A plan that may be fractional, and its cost."""

    y: np.ndarray
    cost: float


@contextmanager
def decomposed(problem: Problem, roles: Roles, search: Search, join: bool = True) -> Iterator[Decomposition]:
    parts = split(problem, roles.shared, roles.helper, join)
    owners, assignments = roles.sign_owners[:, parts.shared], []
    for block in parts.blocks:
        signs = np.flatnonzero(roles.sign[block.columns])
        assignments.append(Assignment(block, signs, owners[block.columns[signs]], parts.is_joined))
    with open_crew(assignments, search) as crew:
        yield Decomposition(problem, roles, search, parts, crew)


class Decomposition:
    """`y` stands for values of the shared columns throughout."""

    def __init__(self, problem: Problem, roles: Roles, search: Search, parts: Split, crew: Crew) -> None:
        self.problem, self.roles, self.search, self.parts, self._crew = problem, roles, search, parts, crew
        self.space = Plans(problem, roles, parts)
        self.plans = self.space.problem
        room = max(tuning.FEWEST_CUTS, tuning.CUT_ENTRIES // max(1, sum(len(b.linked) for b in parts.blocks)))
        self.recourses = [
            Recourse(block, self.space.first_switches(block), block.floor(self.plans), room)
            for block in parts.blocks
        ]
        for i, recourse in enumerate(self.recourses):
            self._check_cut("floor", i, Cut(recourse.floor, np.zeros(len(recourse.cuts.columns))))
        #: Plans, whole or fractional, that looked good. The master keeps the cuts that judge them.
        self.visited: list[np.ndarray] = []
        #: The same for the latest plans of the local search.
        self.passed: deque[np.ndarray] = deque(maxlen=tuning.REMEMBERED_PLANS)
        #: The most that whole signs have added to each block's cost, and the signs that were wrong then.
        self.sign_costs = np.zeros(len(self.recourses))
        self.suspects = np.zeros_like(roles.sign)
        #: Blocks that are solved before a plan is judged again. Here it does not depend on the threads.
        self._batch = max(
            tuning.BATCH, int(len(self.recourses) * tuning.BATCH_SHARE), crew.size * crew.is_remote
        )

    def _check_cut(self, name: str, i: int, cut: Cut | None) -> None:
        if (debug := self.search.debug) is not None and cut is not None:
            block = self.parts.blocks[i]
            value = cut.constant + cut.slope @ debug.x[self.parts.shared[block.linked]]
            debug.check_bound(name, value, block.own.value(debug.x[block.columns]))

    @property
    def best_plan(self) -> np.ndarray | None:
        return None if self.search.best is None else self.search.best.x[self.parts.shared]

    @property
    def gives_prices(self) -> bool:
        """Otherwise the best plan is solved once more at the end.

        That breaks ties, and prices from blocks alone would ignore storage and what PyPSA sizes.
        """
        return not (self.space.free.any() or self.roles.preferred.any())

    def tolerance(self, cost: float) -> float:
        """An error in one block's cost that is too small to matter."""
        return max(self.search.accuracy * tuning.CUT_ERROR, 1e-10) * abs(cost) / max(1, len(self.recourses))

    def estimate(self, y: np.ndarray) -> float:
        """A bound on the plan's cost."""
        return self.plans.value(y) + sum(recourse.estimate(y) for recourse in self.recourses)

    def learn(self, y: np.ndarray) -> tuple[float, list[Lesson]]:
        """Solve the blocks with signs relaxed, and collect their cuts. Returns the cost, and each lesson."""
        lessons = self.take_cuts(y, range(len(self.recourses)))
        return self.plans.value(y) + sum(lesson.bound for lesson in lessons), lessons

    def take_cuts(self, y: np.ndarray, blocks: Sequence[int]) -> list[Lesson]:
        lessons = self._crew.map("relax", dict.fromkeys(blocks, (y,)))
        tolerance = self.tolerance(self.estimate(y) if self.search.best is None else self.search.objective)
        for i, lesson in zip(blocks, lessons, strict=True):
            self._check_cut("Benders cut", i, lesson.cut)
            self.recourses[i].learn(y, lesson, tolerance)
        return lessons

    def learn_from(self, solution: Solution) -> None:
        """Take cuts from the prices of a linear programme that held several blocks at once."""
        y = solution.x[self.parts.shared]
        for i, block in enumerate(self.parts.blocks):
            duals = np.asarray(solution.duals)[block.rows]
            slope = -(duals @ block.link)[block.linked]
            # Not the block's cost: that programme may have fixed columns which are free in the block.
            bound = block.given(y).dual_bound(duals, solution.x[block.columns])
            if np.isfinite(bound):
                self._check_cut("Benders cut", i, cut := Cut(bound - slope @ y[block.linked], slope))
                self.recourses[i].cuts.add(cut)

    def note_prices(self, lessons: list[Lesson]) -> None:
        """Record the prices at a plan near the best."""
        for recourse, lesson in zip(self.recourses, lessons, strict=True):
            recourse.peak_duals[lesson.rows] = np.maximum(recourse.peak_duals[lesson.rows], lesson.prices)

    def steer(self, y: np.ndarray, target: float = np.inf, doubt: np.ndarray | None = None) -> float:
        """The cost of a plan with good whole signs. It is offered if it is whole.

        Blocks with most `doubt` go first. Once the plan looks dearer than `target`, the cost is infinite.
        """
        guesses = np.array([recourse.guess(y) for recourse in self.recourses])
        tolerance = self.tolerance(self.plans.value(y) + guesses.sum())
        order = np.arange(len(guesses)) if doubt is None else np.argsort(-doubt, kind="stable")
        size, found = len(order) if doubt is None else self._batch, {}
        call = y, self._sign_slack(self.plans.value(y) + guesses.sum())
        self.passed.append(y)
        for first in range(0, len(order), size):
            batch = order[first : first + size].tolist()
            for i, settled in zip(batch, self._crew.map("steer", dict.fromkeys(batch, call)), strict=True):
                self._check_cut("Benders cut", i, None if settled.directed else settled.lesson.cut)
                self.recourses[i].learn(y, settled.lesson, tolerance, settled.directed)
                found[i], guesses[i] = settled, settled.outcome.objective
            if self.plans.value(y) + guesses.sum() >= target:
                return np.inf
        blocks = [found[i] for i in range(len(order))]
        cost = self._offer(y, blocks)
        if self._is_near_best(cost):
            self.note_prices([settled.lesson for settled in blocks])
        return cost

    def _sign_slack(self, cost: float) -> float:
        """What signs may add to one block's cost before they are searched, in a plan that proves nothing."""
        cost = self.search.objective if self.search.best is not None else np.nan_to_num(cost, neginf=0.0)
        share = min(tuning.SIGN_SLACK * self.search.gap, tuning.MOST_SIGN_SLACK)
        return max(self.tolerance(cost), share * abs(cost) / len(self.recourses))

    def _is_near_best(self, cost: float) -> bool:
        search = self.search
        return np.isfinite(search.bound) and cost - search.objective < tuning.NEAR_BEST * (
            search.objective - search.bound
        )

    def try_plan(self, y: np.ndarray, hint: np.ndarray | None = None) -> list[Lesson]:
        """Learn from a whole plan, and search its signs if it may be the best. Returns the blocks' lessons.

        `hint` holds values for the signs, or NaN.
        """
        bound, lessons = self.learn(y)
        room = self.search.objective - bound
        self.visited.append(y)
        if self._is_near_best(bound):
            self.note_prices(lessons)
        if not (all(np.isfinite(lesson.cost) for lesson in lessons) and room > 0):
            return lessons
        found, slack = {}, self.tolerance(bound)
        # The blocks whose signs cost most go first: they may rule the plan out.
        for batch in np.split(np.argsort(-self.sign_costs, kind="stable"), [self._batch]):
            for i, settled in zip(batch, self._settle(y, batch, hint, room), strict=True):
                found[i], error = settled, settled.outcome.objective - lessons[i].cost
                self.sign_costs[i] = max(self.sign_costs[i], min(error, room))
                room -= error
                if error > tuning.SUSPECT * slack:
                    self.suspects[self.parts.blocks[i].columns[lessons[i].wrong]] = True
            if not room > 0:
                return lessons
        self._offer(y, [found[i] for i in range(len(lessons))])
        return lessons

    def _offer(self, y: np.ndarray, blocks: list[Settled]) -> float:
        cost = self.plans.value(y) + sum(settled.outcome.objective for settled in blocks)
        if cost < self.search.objective and not (y[self.plans.integer] % 1).any():
            solution = assemble(self.problem, self.parts, y, [settled.outcome for settled in blocks])
            if solution is not None:
                self.search.offer(solution if self.gives_prices else replace(solution, duals=None))
        return cost

    def _settle(
        self,
        y: np.ndarray,
        blocks: Iterable[int],
        hint: np.ndarray | None,
        room: float,
    ) -> list[Settled]:
        slack, calls = (self._sign_slack if self.parts.is_joined else self.tolerance)(self.estimate(y)), {}
        for i in map(int, blocks):
            own = None if hint is None else hint[self.parts.blocks[i].columns]
            calls[i] = (y, own, room, slack)
        return self._crew.map("settle", calls)

    def needed_signs(self, y: np.ndarray) -> np.ndarray:
        x = np.zeros(len(self.problem.cost))
        x[self.parts.shared] = y
        return self.roles.needed_signs(x)

    def sign_errors(self, y: np.ndarray, lessons: list[Lesson]) -> np.ndarray:
        """For each block, at most how much whole signs add to its relaxed cost."""
        pairs = zip(self._settle(y, range(len(lessons)), None, np.inf), lessons, strict=True)
        return np.array(
            [s.outcome.objective - low.cost if np.isfinite(low.cost) else np.inf for s, low in pairs]
        )
