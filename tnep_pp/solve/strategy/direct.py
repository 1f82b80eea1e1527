"""`method="direct"`: one exact integer programme, as the solver sees fit."""

from __future__ import annotations

import numpy as np

from tnep_pp.errors import InfeasibleError, UnboundedError
from tnep_pp.solve.backends.call import MilpCall
from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.backends.milp import solve_milp
from tnep_pp.solve.heuristics.start import add_no_investment, add_start
from tnep_pp.solve.problem import Annotations, Problem, SolverResult
from tnep_pp.solve.state import Solution, SolveState
from tnep_pp.solve.subproblems.directions import round_directions


def solve(problem: Problem, annotations: Annotations, state: SolveState, start: np.ndarray | None) -> None:
    add_start(problem, annotations, state, start)
    if (problem.integer & (problem.lower < problem.upper)).any():
        add_no_investment(problem, annotations, state)
    branch(problem, annotations, state)


def branch(problem: Problem, annotations: Annotations, state: SolveState) -> None:
    """Hand the full problem to the solver, with the incumbent as its start."""

    def keep(x: np.ndarray) -> None:
        state.add_solution(Solution(x, problem.value(x)))

    start = None if state.incumbent is None else state.incumbent.x.copy()
    if start is not None:
        start[annotations.direction] = round_directions(
            problem, start, np.flatnonzero(annotations.direction)
        )[0]
    call = MilpCall(
        problem, state.mip_gap, start, on_solution=keep, on_bound=lambda b, _: state.raise_bound(b)
    )
    result = solve_milp(call, state)
    raise_if_unsolvable(result)
    if result.x is not None:
        keep(result.x)
    state.raise_bound(result.bound)


def relaxation_bound(problem: Problem, time_limit: float | None) -> float:
    """The cost with every integer relaxed, or -inf if time runs out."""
    state = SolveState(time_limit=time_limit)
    state.run(lambda: state.raise_bound(LinearSolver(state).solve(problem).bound))
    if state.interrupted:
        raise KeyboardInterrupt
    return state.bound


def raise_if_unsolvable(result: SolverResult) -> None:
    if result.status == "infeasible":
        raise InfeasibleError("The problem is infeasible: no plan meets every limit")
    if result.status == "unbounded":
        raise UnboundedError("The problem is unbounded: some negative cost has no limit")
