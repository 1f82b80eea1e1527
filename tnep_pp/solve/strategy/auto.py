"""`method="auto"`: bound the problem with small relaxations, and tighten them where they are wrong."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import decomposed
from tnep_pp.solve.heuristics import start as first_plans
from tnep_pp.solve.master.formulation import Detail
from tnep_pp.solve.presolve.partition import arranged
from tnep_pp.solve.problem import Outcome, Problem, Roles
from tnep_pp.solve.state import Search
from tnep_pp.solve.strategy import direct
from tnep_pp.solve.strategy import lagrangian as stages
from tnep_pp.solve.strategy import root as ladder
from tnep_pp.solve.strategy.branch_and_check import close_gap
from tnep_pp.solve.strategy.master_setup import prepare_proof
from tnep_pp.solve.subproblems.fixed_plan import operate


def solve(problem: Problem, roles: Roles, search: Search, start: np.ndarray | None) -> None:
    free = problem.integer & ~roles.sign & (problem.lower < problem.upper)
    if not free.any():
        _operate_only(problem, roles, search)
        return
    first_plans.offer_start(problem, roles, search, start)
    if (free & ~roles.shared).any():
        _with_commitment(problem, roles, search)
        return
    with decomposed(problem, arranged(problem, roles), search) as d:
        if problem.matrix.shape[0] <= tuning.TINY_ROWS:
            first_plans.offer_least(problem, roles, search)
        elif (top := ladder.ascend(d, roles)) is not None:
            if search.goal != "plan" or search.best is None:
                stages.plan_apart(top, roles, solve)
                close_gap(d, prepare_proof(top), top)
            return
        every_block, every_column = set(range(len(d.recourses))), np.ones(len(d.parts.shared), bool)
        close_gap(d, Detail(every_block, roles.needed_signs(problem.lower), every_column, every_row=True))


def _operate_only(problem: Problem, roles: Roles, search: Search) -> None:
    """With no integers to choose but signs, the blocks are solved one by one."""
    x = np.where(problem.integer & ~roles.sign, problem.lower, np.nan)
    hurried = search.time_limit is not None and roles.needed_signs(x).any()
    for exact in (False, True) if hurried else (True,):
        if search.over:
            break
        solution, bound = operate(problem, roles, x, search, exact)
        if solution is not None:
            search.offer(solution)
        elif bound == np.inf:
            direct.raise_if_unsolvable(Outcome("infeasible"))
        search.raise_bound(bound)
    if not search.over:
        direct.branch(problem, roles, search)
    if search.proven and search.best is not None:
        search.note_baseline(search.best)


def _with_commitment(problem: Problem, roles: Roles, search: Search) -> None:
    """Commitment makes a block's cost a step function of the plan, which cuts cannot follow.

    So it is relaxed for a bound and a plan, and then the solver gets the whole problem.
    """
    first_plans.offer_least(problem, roles, search)
    investments = problem.integer & roles.shared & (problem.lower < problem.upper)
    if investments.any() and problem.matrix.shape[0] > tuning.TINY_ROWS:
        relaxed = replace(problem, integer=problem.integer & (roles.shared | roles.sign))
        limit = None if search.time_limit is None else search.deadline(tuning.RELAXED_COMMITMENT)
        guide = search.child(time_limit=limit, reserved=0.0, debug=search.debug)
        with decomposed(relaxed, arranged(relaxed, roles), guide) as d:
            ladder.ascend(d, roles)
        search.raise_bound(guide.bound)
        if guide.best is not None:
            plan = np.where(investments, guide.best.x, np.nan)
            if (solution := first_plans.completed(problem, roles, search, plan, insist=False)[0]) is not None:
                search.offer(solution)
    if not search.over:
        direct.branch(problem, roles, search)
    if search.proven and search.best is not None and not investments.any():
        search.note_baseline(search.best)
