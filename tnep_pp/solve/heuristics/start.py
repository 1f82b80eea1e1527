"""The plans that come before any search: the user's start, and building nothing."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.backends.call import Task
from tnep_pp.solve.backends.milp import solve_milp
from tnep_pp.solve.problem import Problem, Roles
from tnep_pp.solve.state import Search, Solution
from tnep_pp.solve.subproblems.directions import follow_signs
from tnep_pp.solve.subproblems.fixed_plan import operate
from tnep_pp.solve.subproblems.lazy_lp import CompactSolver

logger = logging.getLogger(__name__)


def offer_start(problem: Problem, roles: Roles, search: Search, start: np.ndarray | None) -> None:
    """Complete a user's plan, which is NaN but for its branch investments, into a solution."""
    if start is None:
        return
    solution = completed(problem, roles, search, start)[0]
    if solution is not None:
        search.offer(solution)
    elif not search.over:
        logger.warning("The start plan is infeasible in this study, so it is not used")


def offer_least(problem: Problem, roles: Roles, search: Search) -> Solution | None:
    """Build only what is forced, if that is feasible."""
    began = search.seconds
    least = np.where(problem.integer & roles.shared & np.isfinite(problem.lower), problem.lower, np.nan)
    solution, bound = completed(problem, roles, search, least, insist=False)
    keep_time_for_prices(search, began)
    if solution is not None:
        search.offer(solution)
        if solution.objective - bound <= search.accuracy * abs(bound) + 1e-9:
            search.note_baseline(solution)
    return solution


def keep_time_for_prices(search: Search, began: float) -> None:
    """The best plan is operated once more at the end, which takes a little longer than the first did."""
    search.reserved += min(1.5 * (search.seconds - began), tuning.PRICING_SHARE * (search.time_limit or 0))


def completed(
    problem: Problem, roles: Roles, search: Search, plan: np.ndarray, insist: bool = True
) -> tuple[Solution | None, float]:
    """A solution with the values that `plan` gives, and a bound on the best such solution.

    With `insist`, the integer solver is asked where rounding finds none.
    """
    given = ~np.isnan(plan)
    fixed = problem.fixed(given, plan[given])
    plan = np.where(fixed.lower == fixed.upper, fixed.lower, plan)
    if not (fixed.integer & ~roles.sign & np.isnan(plan)).any():
        return operate(fixed, roles, plan, search, exact=False)
    # Commitment or modular capacity is still to be chosen.
    x, bound = _dive(fixed, roles, search)
    if x is None and insist and np.isfinite(bound):
        x = solve_milp(Task(fixed, 0.01), search).x
    return None if x is None else Solution(x, problem.value(x)), bound


def _dive(problem: Problem, roles: Roles, search: Search) -> tuple[np.ndarray | None, float]:
    """Round the largest fractions up, a share at a time, and let the rest follow."""
    solve = CompactSolver.for_whole(problem, roles, search).solve
    whole = np.flatnonzero(problem.integer & ~roles.sign)
    outcome = solve(problem)
    bound = outcome.bound
    while outcome.x is not None:
        values = outcome.x[whole]
        fraction = values - np.floor(values + tuning.BROKEN_ROW)
        count = (fraction > tuning.BROKEN_ROW).sum()
        if not count:
            signs = np.flatnonzero(roles.needed_signs(outcome.x))
            problem = problem.fixed(whole, np.round(values))
            return follow_signs(problem, signs, solve).x, bound
        chosen = np.argsort(-fraction, kind="stable")[: int(np.ceil(tuning.COMMITMENT_SHARE * count))]
        # The one choice that can be afforded between both ways is that of the whole share.
        up, down = problem.lower.copy(), problem.upper.copy()
        up[whole[chosen]], down[whole[chosen]] = np.ceil(values[chosen]), np.floor(values[chosen])
        ways = [replace(problem, upper=down), replace(problem, lower=up)]
        problem, outcome = min(((way, solve(way)) for way in ways), key=lambda pair: pair[1].objective)
    return None, bound
