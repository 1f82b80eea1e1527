"""The solutions that come before any search: the user's start, and the one with no investment."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from tnep_pp.solve.backends.call import MilpCall
from tnep_pp.solve.backends.milp import solve_milp
from tnep_pp.solve.problem import Annotations, Problem
from tnep_pp.solve.state import Solution, SolveState
from tnep_pp.solve.subproblems.directions import fix_directions
from tnep_pp.solve.subproblems.fixed_plan import solve_fixed
from tnep_pp.solve.subproblems.lazy_lp import LazyLp
from tnep_pp.solve.tolerances import FEASIBILITY

logger = logging.getLogger(__name__)


def add_start(
    problem: Problem, annotations: Annotations, state: SolveState, start: np.ndarray | None
) -> None:
    """Complete a user's plan, which is NaN but for its branch investments, into a solution."""
    if start is None:
        return
    solution = completed(problem, annotations, state, start)[0]
    if solution is not None:
        state.add_solution(solution)
    elif not state.done:
        logger.warning("The start plan is infeasible in this study, so it is not used")


def add_no_investment(problem: Problem, annotations: Annotations, state: SolveState) -> Solution | None:
    """Build only what is forced, if that is feasible."""
    began = state.seconds
    least = np.where(
        problem.integer & annotations.first_stage & np.isfinite(problem.lower), problem.lower, np.nan
    )
    solution, bound = completed(problem, annotations, state, least, insist=False)
    reserve_time_for_duals(state, began)
    if solution is not None:
        state.add_solution(solution)
        if solution.objective - bound <= state.accuracy * abs(bound) + 1e-9:
            state.note_baseline(solution)
    return solution


def reserve_time_for_duals(state: SolveState, began: float) -> None:
    """The incumbent is solved once more at the end, which takes a little longer than the first plan did."""
    state.reserved += min(
        1.5 * (state.seconds - began), state.tuning.final_lp_share * (state.time_limit or 0)
    )


def completed(
    problem: Problem, annotations: Annotations, state: SolveState, plan: np.ndarray, insist: bool = True
) -> tuple[Solution | None, float]:
    """A solution with the values that `plan` gives, and a bound on the best such solution.

    With `insist`, the integer solver is asked where rounding finds none.
    """
    given = ~np.isnan(plan)
    fixed = problem.fixed(given, plan[given])
    plan = np.where(fixed.lower == fixed.upper, fixed.lower, plan)
    if not (fixed.integer & ~annotations.direction & np.isnan(plan)).any():
        return solve_fixed(fixed, annotations, plan, state, exact=False)
    # Commitment or modular capacity is still to be chosen.
    x, bound = _dive(fixed, annotations, state)
    if x is None and insist and np.isfinite(bound):
        x = solve_milp(MilpCall(fixed, 0.01), state).x
    return None if x is None else Solution(x, problem.value(x)), bound


def _dive(problem: Problem, annotations: Annotations, state: SolveState) -> tuple[np.ndarray | None, float]:
    """Fractional diving: round a share of the largest fractions at a time, and re-solve."""
    solve = LazyLp.for_full(problem, annotations, state).solve
    integers = np.flatnonzero(problem.integer & ~annotations.direction)
    result = solve(problem)
    bound = result.bound
    while result.x is not None:
        values = result.x[integers]
        fraction = values - np.floor(values + FEASIBILITY)
        count = (fraction > FEASIBILITY).sum()
        if not count:
            directions = np.flatnonzero(annotations.needed_directions(result.x))
            problem = problem.fixed(integers, np.round(values))
            return fix_directions(problem, directions, solve).x, bound
        chosen = np.argsort(-fraction, kind="stable")[: int(np.ceil(state.tuning.commitment_share * count))]
        # Both ways are compared for the chosen columns together, since comparing each would cost too much.
        up, down = problem.lower.copy(), problem.upper.copy()
        up[integers[chosen]], down[integers[chosen]] = np.ceil(values[chosen]), np.floor(values[chosen])
        ways = [replace(problem, upper=down), replace(problem, lower=up)]
        problem, result = min(((way, solve(way)) for way in ways), key=lambda pair: pair[1].objective)
    return None, bound
