"""`method="auto"`: bound the problem with small relaxations, and tighten them where they are wrong."""

from __future__ import annotations

import logging
import os

import numpy as np

from tnep_pp.solve import direct, neighbourhood
from tnep_pp.solve.decomposition import Decomposition
from tnep_pp.solve.highs import LinearSolver
from tnep_pp.solve.master import Detail
from tnep_pp.solve.operation import operate
from tnep_pp.solve.problem import Outcome, Problem, Roles
from tnep_pp.solve.root import solve_root
from tnep_pp.solve.search import Search
from tnep_pp.solve.tree import EXPLICIT_ROWS, close_gap, search_core

logger = logging.getLogger(__name__)

#: Up to this many rows, preparing costs more than it saves.
SMALL_ROWS = 1500
#: A block is hard if its cuts often fall short by this share of the total cost.
_MISS, _OFTEN = 1e-4, 0.35
_FIRST_TRIES = int(os.environ.get("TRIES", 150))


def solve(problem: Problem, roles: Roles, search: Search, start: np.ndarray | None) -> None:
    free = problem.integer & ~roles.sign & (problem.lower < problem.upper)
    if not free.any():
        _operate_only(problem, roles, search)
        return
    direct.offer_start(problem, roles, search, start)
    d = Decomposition(problem, roles, search)
    blocks = range(len(d.recourses))
    forced = roles.needed_signs(problem.lower)
    detail = Detail(set(blocks), forced, np.ones(len(d.parts.shared), bool), every_row=True)
    # Commitment makes a block's cost a step function of the plan, which cuts cannot follow.
    if not (free & ~roles.shared).any():
        least = _least_plan(d)
        large = problem.matrix.shape[0] > SMALL_ROWS and all(np.isfinite(r.floor) for r in d.recourses)
        if least is not None and large:
            detail = _prepare(d, least)
    close_gap(d, detail)


def _operate_only(problem: Problem, roles: Roles, search: Search) -> None:
    """With nothing to choose but signs, the blocks are solved one by one."""
    x = np.where(problem.integer & ~roles.sign, problem.lower, np.nan)
    hurried = search.time_limit is not None and roles.needed_signs(x).any()
    for exact in (False, True) if hurried else (True,):
        if search.over:
            return
        solution, bound = operate(problem, roles, x, search, exact)
        if solution is not None:
            search.offer(solution)
        elif bound == np.inf:
            direct.raise_if_unsolvable(Outcome("infeasible"))
        search.raise_bound(bound)
    if not search.over:
        direct.solve(problem, roles, search, None)


def _least_plan(d: Decomposition) -> np.ndarray | None:
    """Try the cheapest plan that the rules allow, and return it. It can be fractional."""
    least = LinearSolver(d.search).solve(d.plans).x
    if least is not None and (whole := d.completed(least)) is not None:
        d.try_plan(whole, remember=False)
    return least


def _prepare(d: Decomposition, least: np.ndarray) -> Detail:
    """Bound the cost, find a good plan, and learn from both what the master must hold."""
    search = d.search
    fractional = solve_root(d, least)
    logger.debug("Relaxation: bound %.8g at %.1f s", search.bound, search.seconds)
    neighbourhood.dive(d, fractional)
    tries = neighbourhood.improve(
        d, _FIRST_TRIES, reserve=0.8 * search.remaining if search.time_limit else 0.0
    )
    logger.debug("Local search: %.8g after %d tries at %.1f s", search.objective, tries, search.seconds)
    detail = Detail(_hard_blocks(d), np.zeros_like(d.roles.sign), fractional > d.plans.lower + 0.02)
    search_core(d, detail)
    return detail


def _hard_blocks(d: Decomposition) -> set[int]:
    """The blocks whose cost the cuts often failed to foresee, if the master has room for most of them."""
    scale = abs(d.estimate(d.visited[-1]))
    misses = np.array([np.mean(np.array(r.shortfalls or [0]) > _MISS * scale) for r in d.recourses])
    hard = np.argsort(-misses, kind="stable")[: (misses > _OFTEN).sum()]
    held = hard[np.cumsum([d.recourses[i].binding.sum() for i in hard]) <= EXPLICIT_ROWS]
    logger.debug("%s", misses.round(2))
    if "EX" in os.environ:
        return set(eval(os.environ["EX"]))
    return set(held.tolist()) if 2 * len(held) >= len(hard) else set()
