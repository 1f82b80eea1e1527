"""`method="direct"`: one exact integer programme, as the solver sees fit."""

from __future__ import annotations

import logging

import numpy as np

from tnep_pp.errors import InfeasibleError, SolveError
from tnep_pp.solve.highs import LinearSolver
from tnep_pp.solve.operation import operate
from tnep_pp.solve.problem import Outcome, Problem, Roles
from tnep_pp.solve.search import Search, Solution
from tnep_pp.solve.signs import round_signs
from tnep_pp.solve.solvers import solve_milp
from tnep_pp.solve.task import Task

logger = logging.getLogger(__name__)


def solve(problem: Problem, roles: Roles, search: Search, start: np.ndarray | None) -> None:
    def keep(x: np.ndarray) -> None:
        search.offer(Solution(x, problem.value(x)))

    offer_start(problem, roles, search, start)
    start = None if search.best is None else search.best.x.copy()
    if start is not None:
        start[roles.sign] = round_signs(problem, start, np.flatnonzero(roles.sign))[0]
    task = Task(problem, search.mip_gap, start, on_solution=keep, on_bound=lambda b, _: search.raise_bound(b))
    outcome = solve_milp(task, search)
    raise_if_unsolvable(outcome)
    if outcome.x is not None:
        keep(outcome.x)
    search.raise_bound(outcome.bound)


def offer_start(problem: Problem, roles: Roles, search: Search, start: np.ndarray | None) -> None:
    """Complete a user's plan, which is NaN but for its branch investments, into a solution."""
    if start is None:
        return
    given = ~np.isnan(start)
    fixed = problem.fixed(given, start[given])
    if (fixed.integer & ~roles.sign & ~given).any():
        # Commitment or modular capacity is still to be chosen.
        x = solve_milp(Task(fixed, 0.01), search).x
        solution = None if x is None else Solution(x, problem.value(x))
    else:
        solution, _ = operate(fixed, roles, start, search, exact=False)
    if solution is not None:
        search.offer(solution)
    elif not search.over:
        logger.warning("The start plan is infeasible in this study, so it is not used")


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
        raise SolveError("The problem is unbounded: some negative cost has no limit")
