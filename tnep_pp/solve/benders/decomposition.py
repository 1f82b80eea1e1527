"""The Benders decomposition: first-stage columns, and the independent subproblems that they leave."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from tnep_pp.solve.benders.first_stage import FirstStage
from tnep_pp.solve.benders.recourse import RecourseModel
from tnep_pp.solve.presolve.blocks import BlockStructure, split
from tnep_pp.solve.problem import Annotations, Problem
from tnep_pp.solve.state import Solution, SolveState
from tnep_pp.solve.subproblems.cuts import Cut
from tnep_pp.solve.subproblems.fixed_plan import assemble
from tnep_pp.solve.subproblems.subproblem import IntegerResult, SubproblemData, SubproblemResult
from tnep_pp.solve.tolerances import CUT_ERROR
from tnep_pp.solve.workers.pool import SubproblemPool, open_pool


@dataclass(frozen=True)
class Point:
    """A first-stage solution, which may be fractional, and its cost."""

    y: np.ndarray
    cost: float


@contextmanager
def decomposed(
    problem: Problem, annotations: Annotations, state: SolveState, aggregate: bool = True
) -> Iterator[Decomposition]:
    if not state.tuning.symmetry_rows:
        annotations = replace(annotations, orbits=[])
    structure = split(
        problem, annotations.first_stage, annotations.auxiliary, state.tuning if aggregate else None
    )
    owners, data = annotations.direction_owners[:, structure.y_columns], []
    for block in structure.blocks:
        directions = np.flatnonzero(annotations.direction[block.columns])
        data.append(
            SubproblemData(block, directions, owners[block.columns[directions]], structure.is_aggregated)
        )
    with open_pool(data, state) as pool:
        yield Decomposition(problem, annotations, state, structure, pool)


class Decomposition:
    """`y` stands for the values of the first-stage columns throughout. An integer `y` is a plan."""

    def __init__(
        self,
        problem: Problem,
        annotations: Annotations,
        state: SolveState,
        structure: BlockStructure,
        pool: SubproblemPool,
    ) -> None:
        tuning = state.tuning
        self.problem, self.annotations, self.structure = problem, annotations, structure
        self.state, self.tuning, self._pool = state, state.tuning, pool
        self.first_stage = FirstStage(problem, annotations, structure)
        self.y_problem = self.first_stage.problem
        capacity = max(
            tuning.fewest_cuts,
            tuning.cut_entries // max(1, sum(len(b.coupled_columns) for b in structure.blocks)),
        )
        self.recourses = [
            RecourseModel(
                block, self.first_stage.first_vub_rows(block), block.lower_bound(self.y_problem), capacity
            )
            for block in structure.blocks
        ]
        for i, recourse in enumerate(self.recourses):
            self._check_cut(
                "subproblem bound", i, Cut(recourse.lower_bound, np.zeros(len(recourse.cuts.columns)))
            )
        #: Promising points, integer or fractional. The master keeps the cuts that are tight at them.
        self.visited: list[np.ndarray] = []
        #: The same for the latest plans of the local search.
        self.passed: deque[np.ndarray] = deque(maxlen=tuning.remembered_plans)
        #: The most that integer directions have added to each block's cost, and the directions violated then.
        self.direction_costs = np.zeros(len(self.recourses))
        self.costly_directions = np.zeros_like(annotations.direction)
        #: Subproblems solved between two tests for an early stop. Locally it does not depend on the threads.
        self._batch = max(
            tuning.batch, int(len(self.recourses) * tuning.batch_share), pool.size * pool.is_remote
        )

    def _check_cut(self, name: str, i: int, cut: Cut | None) -> None:
        if (debug := self.state.debug) is not None and cut is not None:
            block = self.structure.blocks[i]
            value = cut.constant + cut.slope @ debug.x[self.structure.y_columns[block.coupled_columns]]
            debug.check_bound(name, value, block.own.value(debug.x[block.columns]))

    @property
    def incumbent_y(self) -> np.ndarray | None:
        return None if self.state.incumbent is None else self.state.incumbent.x[self.structure.y_columns]

    @property
    def gives_duals(self) -> bool:
        """Whether the subproblems' duals are final. Otherwise the incumbent is solved once more at the end.

        That breaks ties, and the subproblems' duals would ignore storage and continuous capacities.
        """
        return not (self.first_stage.free.any() or self.annotations.preferred.any())

    def tolerance(self, cost: float) -> float:
        """An error in one block's cost that is too small to matter."""
        return max(self.state.accuracy * CUT_ERROR, 1e-10) * abs(cost) / max(1, len(self.recourses))

    def lower_estimate(self, y: np.ndarray) -> float:
        """The value of the cutting-plane model, which is a lower bound on the cost of `y`."""
        return self.y_problem.value(y) + sum(recourse.lower_estimate(y) for recourse in self.recourses)

    def separate(self, y: np.ndarray) -> tuple[float, list[SubproblemResult]]:
        """Solve every subproblem's LP and separate Benders cuts. Returns the cost and each LP's result."""
        lps = self.separate_blocks(y, range(len(self.recourses)))
        return self.y_problem.value(y) + sum(lp.bound for lp in lps), lps

    def separate_blocks(self, y: np.ndarray, blocks: Sequence[int]) -> list[SubproblemResult]:
        lps = self._pool.map("relax", dict.fromkeys(blocks, (y,)))
        tolerance = self.tolerance(
            self.lower_estimate(y) if self.state.incumbent is None else self.state.objective
        )
        for i, lp in zip(blocks, lps, strict=True):
            self._check_cut("Benders cut", i, lp.cut)
            self.recourses[i].add(y, lp, tolerance)
        return lps

    def separate_from(self, solution: Solution) -> None:
        """Derive Benders cuts from the duals of a linear programme that held several blocks at once."""
        y = solution.x[self.structure.y_columns]
        for i, block in enumerate(self.structure.blocks):
            duals = np.asarray(solution.duals)[block.rows]
            slope = -(duals @ block.coupling)[block.coupled_columns]
            # Not the block's cost: that programme may have fixed columns which are free in the block.
            bound = block.given(y).dual_bound(duals, solution.x[block.columns])
            if np.isfinite(bound):
                self._check_cut("Benders cut", i, cut := Cut(bound - slope @ y[block.coupled_columns], slope))
                self.recourses[i].cuts.add(cut)

    def record_duals(self, lps: list[SubproblemResult]) -> None:
        """Record the duals at a point near the incumbent. They decide what the master may dualise."""
        for recourse, lp in zip(self.recourses, lps, strict=True):
            recourse.peak_duals[lp.rows] = np.maximum(recourse.peak_duals[lp.rows], lp.duals)

    def evaluate_fast(
        self, y: np.ndarray, target: float = np.inf, uncertainty: np.ndarray | None = None
    ) -> float:
        """The cost of `y` with heuristic integer directions. An integer `y` is submitted as a solution.

        The most uncertain blocks go first. Once the estimated cost passes `target`, it returns infinity.
        """
        estimates = np.array([recourse.heuristic_estimate(y) for recourse in self.recourses])
        tolerance = self.tolerance(self.y_problem.value(y) + estimates.sum())
        order = np.arange(len(estimates)) if uncertainty is None else np.argsort(-uncertainty, kind="stable")
        size, found = len(order) if uncertainty is None else self._batch, {}
        call = y, self._direction_slack(self.y_problem.value(y) + estimates.sum())
        self.passed.append(y)
        for first in range(0, len(order), size):
            batch = order[first : first + size].tolist()
            for i, solved in zip(
                batch, self._pool.map("evaluate_fast", dict.fromkeys(batch, call)), strict=True
            ):
                self._check_cut("Benders cut", i, None if solved.is_local else solved.lp.cut)
                if solved.is_local:
                    self.state.step("heuristic_cuts", self.recourses[i].add, y, solved.lp, tolerance, True)
                else:
                    self.recourses[i].add(y, solved.lp, tolerance)
                found[i], estimates[i] = solved, solved.result.objective
            if self.y_problem.value(y) + estimates.sum() >= target:
                return np.inf
        blocks = [found[i] for i in range(len(order))]
        cost = self._submit(y, blocks)
        if self._is_near_best(cost):
            self.record_duals([solved.lp for solved in blocks])
        return cost

    def _direction_slack(self, cost: float) -> float:
        """A heuristic evaluation does not improve directions that add less than this to a block."""
        cost = self.state.objective if self.state.incumbent is not None else np.nan_to_num(cost, neginf=0.0)
        share = min(self.tuning.direction_slack * self.state.gap, self.tuning.most_direction_slack)
        return max(self.tolerance(cost), share * abs(cost) / len(self.recourses))

    def _is_near_best(self, cost: float) -> bool:
        state = self.state
        return np.isfinite(state.bound) and cost - state.objective < state.tuning.near_best * (
            state.objective - state.bound
        )

    def evaluate(self, y: np.ndarray, hint: np.ndarray | None = None) -> list[SubproblemResult]:
        """Separate cuts at a plan, and search its directions if it may beat the incumbent.

        `hint` holds values for the directions, or NaN. Returns the results of the subproblems' LPs.
        """
        bound, lps = self.separate(y)
        room = self.state.objective - bound
        self.visited.append(y)
        if self._is_near_best(bound):
            self.record_duals(lps)
        if not (all(np.isfinite(lp.cost) for lp in lps) and room > 0):
            return lps
        found, slack = {}, self.tolerance(bound)
        # The blocks whose directions cost most go first, since they may rule the plan out.
        for batch in np.split(np.argsort(-self.direction_costs, kind="stable"), [self._batch]):
            for i, solved in zip(batch, self._evaluate_blocks(y, batch, hint, room), strict=True):
                found[i], error = solved, solved.result.objective - lps[i].cost
                self.direction_costs[i] = max(self.direction_costs[i], min(error, room))
                room -= error
                if error > self.tuning.costly_direction * slack:
                    self.costly_directions[self.structure.blocks[i].columns[lps[i].violated]] = True
            if not room > 0:
                return lps
        self._submit(y, [found[i] for i in range(len(lps))])
        return lps

    def _submit(self, y: np.ndarray, blocks: list[IntegerResult]) -> float:
        cost = self.y_problem.value(y) + sum(solved.result.objective for solved in blocks)
        if cost < self.state.objective and not (y[self.y_problem.integer] % 1).any():
            solution = assemble(self.problem, self.structure, y, [solved.result for solved in blocks])
            if solution is not None:
                self.state.add_solution(solution if self.gives_duals else replace(solution, duals=None))
        return cost

    def _evaluate_blocks(
        self, y: np.ndarray, blocks: Iterable[int], hint: np.ndarray | None, room: float
    ) -> list[IntegerResult]:
        slack_at = self._direction_slack if self.structure.is_aggregated else self.tolerance
        slack, calls = slack_at(self.lower_estimate(y)), {}
        for i in map(int, blocks):
            own = None if hint is None else hint[self.structure.blocks[i].columns]
            calls[i] = (y, own, room, slack)
        return self._pool.map("evaluate", calls)

    def needed_directions(self, y: np.ndarray) -> np.ndarray:
        x = np.zeros(len(self.problem.cost))
        x[self.structure.y_columns] = y
        return self.annotations.needed_directions(x)

    def direction_errors(self, y: np.ndarray, lps: list[SubproblemResult]) -> np.ndarray:
        """For each block, an upper bound on what integer directions add to its LP cost."""
        pairs = zip(self._evaluate_blocks(y, range(len(lps)), None, np.inf), lps, strict=True)
        return np.array(
            [s.result.objective - low.cost if np.isfinite(low.cost) else np.inf for s, low in pairs]
        )
