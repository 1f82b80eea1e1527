"""`method="auto"`: bound the problem with small relaxations, and tighten them where they are wrong."""

from __future__ import annotations

import logging

import numpy as np

from tnep_pp.solve import core, direct, neighbourhood
from tnep_pp.solve.decomposition import Decomposition
from tnep_pp.solve.highs import LinearSolver
from tnep_pp.solve.master import Detail
from tnep_pp.solve.operation import operate
from tnep_pp.solve.problem import Outcome, Problem, Roles
from tnep_pp.solve.root import solve_root
from tnep_pp.solve.search import Search
from tnep_pp.solve.tree import LATE, close_gap

logger = logging.getLogger(__name__)

#: Up to this many rows, preparing costs more than it saves.
TINY_ROWS = 300
#: Up to this many binding rows, every block is explicit.
SMALL_ROWS = 1500
#: The most rows of blocks that are made explicit for the sake of speed.
EXPLICIT_ROWS = 8000
#: A block is hard if its cuts often fall short by this share of the total cost,
_MISS, _OFTEN = 1e-4, 0.35
#: or half as often, if it has this share of what all blocks cost above their floors.
_DEAR = 0.01
_PATIENCE = 30
_FEW_SIGNS = 250


def solve(problem: Problem, roles: Roles, search: Search, start: np.ndarray | None) -> None:
    free = problem.integer & ~roles.sign & (problem.lower < problem.upper)
    if not free.any():
        _operate_only(problem, roles, search)
        return
    direct.offer_start(problem, roles, search, start)
    d = Decomposition(problem, roles, search)
    every_block, every_column = set(range(len(d.recourses))), np.ones(len(d.parts.shared), bool)
    detail = Detail(
        every_block, roles.needed_signs(problem.lower), every_column, every_row=True, prepared=False
    )
    # Commitment makes a block's cost a step function of the plan, which cuts cannot follow.
    if not (free & ~roles.shared).any():
        least = _least_plan(d)
        bounded = all(np.isfinite(recourse.floor) for recourse in d.recourses)
        if least is not None and bounded and problem.matrix.shape[0] > TINY_ROWS:
            detail = _prepare(d, least)
    close_gap(d, detail)


def _operate_only(problem: Problem, roles: Roles, search: Search) -> None:
    """With no integers to choose but signs, the blocks are solved one by one."""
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
    small = sum(recourse.binding.sum() for recourse in d.recourses) <= SMALL_ROWS
    reserve = 0.5 * search.remaining if search.time_limit else 0.0
    neighbourhood.improve(d, _PATIENCE // (5 if small else 1), reserve=reserve)
    logger.debug("Local search: best %.8g at %.1f s", search.objective, search.seconds)
    explicit = set(range(len(d.recourses))) if small else _hard_blocks(d, fractional)
    detail = Detail(explicit, np.zeros_like(d.roles.sign), fractional > d.plans.lower + 0.02)
    reserve = LATE * (search.time_limit or 0)
    core.search_core(d, detail, reserve)
    if core.signs_matter(d) and small and d.roles.sign.sum() <= _FEW_SIGNS:
        # So small a problem costs less whole than the restarts that would find what it needs.
        return Detail(explicit, d.roles.sign.copy(), np.ones_like(detail.awake), every_row=True)
    if not small or core.signs_matter(d):
        core.rehearse(d, detail, reserve)
    return detail


def _hard_blocks(d: Decomposition, fractional: np.ndarray) -> set[int]:
    """The blocks whose cost the cuts foresee worst, if most of them fit in the master."""
    y = fractional if d.search.best is None else d.search.best.x[d.parts.shared]
    excess = np.array([recourse.estimate(y) - recourse.floor for recourse in d.recourses])
    miss = _MISS * abs(d.estimate(y))
    misses = np.array([np.mean(np.array(recourse.shortfalls or [0]) > miss) for recourse in d.recourses])
    is_hard = (misses > _OFTEN) | ((misses > _OFTEN / 2) & (excess > _DEAR * excess.sum()))
    order = np.argsort(-misses, kind="stable")
    hard = order[is_hard[order]]
    held = hard[np.cumsum([d.recourses[i].binding.sum() for i in hard]) <= EXPLICIT_ROWS]
    return set(held.tolist()) if 2 * len(held) >= len(hard) else set()
