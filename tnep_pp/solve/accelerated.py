"""`method="auto"`."""

from __future__ import annotations

import numpy as np

from tnep_pp.solve import direct
from tnep_pp.solve.operation import operate
from tnep_pp.solve.problem import Outcome, Problem, Roles
from tnep_pp.solve.search import Search


def solve(problem: Problem, roles: Roles, search: Search, start: np.ndarray | None) -> None:
    if (problem.integer & ~roles.sign & (problem.lower < problem.upper)).any():
        direct.solve(problem, roles, search, start)
        return
    solution = operate(problem, roles, np.where(problem.integer & ~roles.sign, problem.lower, np.nan), search)
    if solution is not None:
        search.offer(solution)
        search.raise_bound(solution.objective)
    elif not search.over:
        direct.raise_if_unsolvable(Outcome("infeasible"))
