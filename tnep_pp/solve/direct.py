"""`method="direct"`: one exact integer programme, as the solver sees fit."""

from __future__ import annotations

import numpy as np

from tnep_pp.errors import InfeasibleError, SolveError
from tnep_pp.solve.problem import Outcome, Problem, Roles
from tnep_pp.solve.search import Search, Solution
from tnep_pp.solve.solvers import solve_milp
from tnep_pp.solve.task import Task


def solve(problem: Problem, roles: Roles, search: Search, start: np.ndarray | None) -> None:
    def keep(x: np.ndarray) -> None:
        search.offer(Solution(x, problem.value(x)))

    outcome = solve_milp(
        Task(problem, search.mip_gap, start, on_solution=keep, on_bound=search.raise_bound), search
    )
    raise_if_unsolvable(outcome)
    if outcome.x is not None:
        keep(outcome.x)
    search.raise_bound(outcome.bound)


def raise_if_unsolvable(outcome: Outcome) -> None:
    if outcome.status == "infeasible":
        raise InfeasibleError("The problem is infeasible: no plan meets every limit")
    if outcome.status == "unbounded":
        raise SolveError("The problem is unbounded: some negative cost has no limit")
