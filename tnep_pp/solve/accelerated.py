"""`method="auto"`: bound the problem with small relaxations, and tighten them where they are wrong."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tnep_pp.solve import core, direct, first_plans, ladder, reserve, tuning
from tnep_pp.solve.decomposition import Decomposition, decomposed
from tnep_pp.solve.layout import arranged
from tnep_pp.solve.master import Detail
from tnep_pp.solve.operation import operate
from tnep_pp.solve.probing import expose, probe
from tnep_pp.solve.problem import Outcome, Problem, Roles
from tnep_pp.solve.regions import Regions
from tnep_pp.solve.search import Search
from tnep_pp.solve.tree import close_gap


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
            close_gap(d, _prepare(d, top), top.shaker)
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
        guide = search.child(time_limit=limit, reserved=0.0)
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


def _prepare(d: Decomposition, top: ladder.Top) -> Detail:
    """Learn what the master must hold, and search on for plans while that makes the proof cheaper."""
    search, until = d.search, d.search.deadline(1 - tuning.LATE)
    detail = Detail(set(), np.zeros_like(d.roles.sign), top.fractional > d.plans.lower + tuning.UPGRADE_FROM)
    if search.over:
        return detail
    d.visited.append(top.fractional)
    d.note_prices(d.learn(top.fractional)[1])
    small = sum(recourse.binding.sum() for recourse in d.recourses) <= tuning.SMALL_ROWS
    whole = small or len(d.recourses) <= tuning.FEW_BLOCKS
    hard = np.arange(len(d.recourses)) if whole else _hard_blocks(d, top.fractional)
    held = hard[np.cumsum([d.recourses[i].binding.sum() for i in hard]) <= tuning.EXPLICIT_ROWS]
    fits = 2 * len(held) >= len(hard)
    detail.explicit = set((hard if whole else held if fits else held[:0]).tolist())
    if d.best_plan is not None:
        d.try_plan(d.best_plan)
        if not fits and search.time_limit is not None and search.gap > tuning.OUT_OF_REACH:
            reserve.use_time_left(top, detail)
            return detail
        if not small:
            expose(d, d.best_plan, until)
        implicit = [i for i in range(len(d.recourses)) if i not in detail.explicit]
        if implicit and detail.explicit:
            probe(d, d.best_plan, implicit, until)
    for point in top.shaker.elite:
        detail.awake |= point.y > d.plans.lower
    is_wide = search.gap > tuning.WIDE_GAP and d.space.switched.any()
    rows = sum(d.recourses[i].binding.sum() for i in detail.explicit)
    if rows <= tuning.CORE_ROWS or is_wide:
        top.shaker.regions = Regions(d, detail) if d.space.switched.any() and detail.explicit else None
        if whole or is_wide or not detail.explicit:
            core.search_core(d, detail, until)
    if is_wide and (d.space.switched & d.plans.integer).sum() > tuning.REGION_SIZE:
        top.shaker.search_regions(until)
    if core.signs_matter(d) and small and d.roles.sign.sum() <= tuning.FEW_SIGNS:
        # So small a problem costs less whole than the restarts that would find what it needs.
        return Detail(detail.explicit, d.roles.sign.copy(), np.ones_like(detail.awake), every_row=True)
    if (not small or core.signs_matter(d)) and rows <= tuning.CORE_ROWS:
        core.rehearse(d, detail, until)
    return detail


def _hard_blocks(d: Decomposition, fractional: np.ndarray) -> np.ndarray:
    """The blocks whose cost the cuts foresee badly, the worst first."""
    y = fractional if d.best_plan is None else d.best_plan
    excess = np.array([recourse.estimate(y) - recourse.floor for recourse in d.recourses])
    miss = tuning.MISS * abs(d.estimate(y))
    misses = np.array([np.mean(np.array(recourse.shortfalls or [0]) > miss) for recourse in d.recourses])
    is_dear = excess > tuning.DEAR_BLOCK * excess.sum()
    is_hard = (misses > tuning.OFTEN) | ((misses > tuning.OFTEN / 2) & is_dear)
    order = np.argsort(-misses, kind="stable")
    return order[is_hard[order]]
