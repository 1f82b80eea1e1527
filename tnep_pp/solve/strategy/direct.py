"""`method="direct"`: one exact integer programme, as the solver sees fit."""

from __future__ import annotations

import numpy as np

from tnep_pp.errors import InfeasibleError, UnboundedError
from tnep_pp.solve.backends.call import Task
from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.backends.milp import solve_milp
from tnep_pp.solve.heuristics import start as first_plans
from tnep_pp.solve.problem import Outcome, Problem, Roles
from tnep_pp.solve.state import Search, Solution
from tnep_pp.solve.subproblems.directions import round_signs


def solve(problem: Problem, roles: Roles, search: Search, start: np.ndarray | None) -> None:
    first_plans.offer_start(problem, roles, search, start)
    if (problem.integer & (problem.lower < problem.upper)).any():
        first_plans.offer_least(problem, roles, search)
    branch(problem, roles, search)


def branch(problem: Problem, roles: Roles, search: Search) -> None:
    """Hand the whole problem to the solver, with the best plan so far."""

    def keep(x: np.ndarray) -> None:
        search.offer(Solution(x, problem.value(x)))

    start = None if search.best is None else search.best.x.copy()
    if start is not None:
        start[roles.sign] = round_signs(problem, start, np.flatnonzero(roles.sign))[0]
    task = Task(problem, search.mip_gap, start, on_solution=keep, on_bound=lambda b, _: search.raise_bound(b))
    outcome = solve_milp(task, search)
    raise_if_unsolvable(outcome)
    if outcome.x is not None:
        keep(outcome.x)
    search.raise_bound(outcome.bound)


def relaxation_bound(problem: Problem, time_limit: float | None) -> float:
    """The cost with every integer relaxed, or -inf if time runs out."""
    search = Search(time_limit=time_limit)
    search.run(lambda: search.raise_bound(LinearSolver(search).solve(problem).bound))
    if search.interrupted:
        raise KeyboardInterrupt
    return search.bound


def raise_if_unsolvable(outcome: Outcome) -> None:
    if outcome.status == "infeasible":
        raise InfeasibleError("The problem is infeasible: no plan meets every limit")
    if outcome.status == "unbounded":
        raise UnboundedError("The problem is unbounded: some negative cost has no limit")
