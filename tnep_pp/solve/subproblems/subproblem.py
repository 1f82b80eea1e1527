"""One Benders subproblem. It keeps only the state that speeds up its next solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.presolve.blocks import Block
from tnep_pp.solve.problem import Problem, SolverResult
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.subproblems.cuts import Cut
from tnep_pp.solve.subproblems.directions import (
    branch_on_directions,
    cheaper,
    direction_duals,
    fix_directions,
    improve_directions,
    penalise_directions,
    searched,
    violated_directions,
)
from tnep_pp.solve.subproblems.lazy_lp import LazyLp
from tnep_pp.solve.tolerances import FEASIBILITY, ZERO_DUAL


@dataclass(frozen=True)
class SubproblemResult:
    """The value, duals and cut of a subproblem's LP at one point. The cost is infinite if infeasible."""

    cost: float = np.inf
    #: The cut's value at this point.
    bound: float = -np.inf
    cut: Cut | None = None
    #: The rows with a dual, and its size.
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    duals: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: The directions that cannot be rounded without violating a row.
    violated: np.ndarray = field(default_factory=lambda: np.empty(0, int))


@dataclass(frozen=True)
class IntegerResult:
    """A subproblem's solution with integer directions."""

    result: SolverResult
    lp: SubproblemResult
    #: Whether the cut is valid only for these directions, so that it gives no bound.
    is_local: bool = False


@dataclass(frozen=True)
class SubproblemData:
    """What a worker is sent once."""

    block: Block
    directions: np.ndarray
    #: By direction and first-stage column: the investments without which it may stay fractional.
    owners: sparse.csr_array
    is_aggregated: bool = False


class Subproblem:
    def __init__(self, data: SubproblemData, state: SolveState, solver: LazyLp) -> None:
        self._block, self._directions, self._owners = data.block, data.directions, data.owners
        self._coupled_columns = self._block.coupled_columns
        self._solver = solver
        self._state = state
        self._elastic: tuple[sparse.csr_array, LinearSolver] | None = None
        #: Of the directions that the last plan needed, and NaN elsewhere.
        self._last_directions = np.full(len(self._block.columns), np.nan)
        #: The investments that directions depend on, and their values in that plan.
        self._deciding = np.unique(self._owners.indices)
        self._last = np.zeros(len(self._deciding))

    def _solve(self, problem: Problem) -> SolverResult:
        return self._solver.solve(problem, id(self))

    def relax(self, y: np.ndarray) -> SubproblemResult:
        problem = self._block.given(y)
        result = self._solve(problem)
        if result.duals is not None:
            violated = violated_directions(problem, np.asarray(result.x), self._needed(y))
            return replace(self._lp_result(y, result), violated=violated)
        if result.status == "infeasible":
            result = self._solve_elastic(problem)
        return SubproblemResult(bound=result.bound, cut=self._cut(y, result))

    def evaluate_fast(self, y: np.ndarray, slack: float) -> IntegerResult:
        """Integer directions, starting from those of the last plan. If that is far, they are found anew."""
        problem, directions, state = self._block.given(y), self._needed(y), self._state
        result, given = self._as_before(y, problem, directions), (problem, directions, self._solve)
        if result is None:
            found = state.step(
                "direction_penalty", penalise_directions, *given, self._block.auxiliary, state.tuning
            )
            result, relaxed = found or (fix_directions(*given), self._solve(problem).objective)
            result = improve_directions(*given, result, relaxed + slack, state, thorough=False)
        return self._integer_result(y, problem, result)

    def evaluate(self, y: np.ndarray, hint: np.ndarray | None, room: float, slack: float) -> IntegerResult:
        """Search harder for directions that add less than `room` to the LP's cost, to within `slack`."""
        problem, directions, state = self._block.given(y), self._needed(y), self._state
        relaxed, given = self._solve(problem), (problem, directions, self._solve)
        best = self._as_before(y, problem, directions) or SolverResult("stopped")
        enough, nodes = relaxed.objective + slack, state.tuning.direction_nodes

        def after(name: str, search: Callable[..., SolverResult], *args: object) -> SolverResult:
            return (
                cheaper(best, searched(state, name, best, search, *args)) if best.objective > enough else best
            )

        if hint is not None and not np.isnan(hint[directions]).all():
            best = after("direction_hint", fix_directions, *given, np.round(hint[directions]))
        best = after(
            "direction_penalty", lambda: penalise_directions(*given, self._block.auxiliary, state.tuning)[0]
        )
        best = improve_directions(*given, best, enough, state)
        if len(directions) <= nodes:
            limits = nodes, min(best.objective - slack, relaxed.objective + room), slack
            best = after(
                "direction_tree", branch_on_directions, problem, relaxed, directions, self._solve, *limits
            )
        return self._integer_result(y, problem, best)

    def _as_before(self, y: np.ndarray, problem: Problem, directions: np.ndarray) -> SolverResult | None:
        """From the last plan's directions. None if that plan is far away, or they allow no solution."""
        if not directions.size:
            return fix_directions(problem, directions, self._solve)
        if np.abs(y[self._deciding] - self._last).sum() > self._state.tuning.new_directions:
            return None
        given = problem, directions, self._solve, self._last_directions[directions]
        result = self._state.step("direction_warm_start", fix_directions, *given)
        return None if result is None or result.status == "infeasible" else result

    def _needed(self, y: np.ndarray) -> np.ndarray:
        return self._directions[self._owners @ (y > 0.5) > 0]

    def _integer_result(self, y: np.ndarray, problem: Problem, result: SolverResult) -> IntegerResult:
        if result.x is None:
            return IntegerResult(result, SubproblemResult())
        directions = self._needed(y)
        self._last_directions[:] = np.nan
        self._last_directions[directions], self._last = result.x[directions], y[self._deciding]
        return IntegerResult(
            result,
            self._lp_result(y, result),
            bool((direction_duals(problem, result, directions) > FEASIBILITY).any()),
        )

    def _lp_result(self, y: np.ndarray, result: SolverResult) -> SubproblemResult:
        duals = np.abs(np.asarray(result.duals))
        rows = np.flatnonzero(duals > ZERO_DUAL)
        return SubproblemResult(result.objective, result.objective, self._cut(y, result), rows, duals[rows])

    def _cut(self, y: np.ndarray, result: SolverResult) -> Cut | None:
        if result.duals is None:
            return None
        slope = -(result.duals @ self._block.coupling)[self._coupled_columns]
        return Cut(result.objective - slope @ y[self._coupled_columns], slope)

    def _solve_elastic(self, problem: Problem) -> SolverResult:
        """Penalise violations of the coupled rows. That is a relaxation, so its cut is valid."""
        if self._elastic is None:
            identity = sparse.eye_array(len(problem.row_lower), format="csc")
            slack = identity[:, np.flatnonzero(np.diff(self._block.coupling.indptr))]
            matrix = sparse.hstack([problem.matrix, slack, -slack], format="csr")
            self._elastic = matrix, LinearSolver(self._state)
        matrix, solver = self._elastic
        penalty = self._state.tuning.elastic_penalty * max(1.0, np.abs(problem.cost).max())
        columns = (
            (problem.lower, 0.0),
            (problem.upper, np.inf),
            (problem.cost, penalty),
            (problem.integer, False),
        )
        count = matrix.shape[1] - len(problem.cost)
        lower, upper, cost, integer = (np.append(old, np.full(count, new)) for old, new in columns)
        return solver.solve(
            Problem(matrix, problem.row_lower, problem.row_upper, lower, upper, cost, integer)
        )
