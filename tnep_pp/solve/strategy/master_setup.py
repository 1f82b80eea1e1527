"""Learn what the master must hold, and search on for plans while that makes the proof cheaper."""

from __future__ import annotations

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.heuristics import kernel_search as core
from tnep_pp.solve.heuristics.cut_seeding import expose, probe
from tnep_pp.solve.heuristics.region_lns import Regions
from tnep_pp.solve.master.formulation import Detail
from tnep_pp.solve.strategy import bound_phase as reserve
from tnep_pp.solve.strategy.root import Top


def prepare_proof(top: Top) -> Detail:
    d, search = top.relaxation.d, top.relaxation.d.search
    detail = Detail(set(), np.zeros_like(d.roles.sign), top.fractional > d.plans.lower + tuning.UPGRADE_FROM)
    if search.over:
        return detail
    d.visited.append(top.fractional)
    d.note_prices(d.learn(top.fractional)[1])
    until = search.deadline(1 - tuning.LATE)
    small = sum(recourse.binding.sum() for recourse in d.recourses) <= tuning.SMALL_ROWS
    whole = small or len(d.recourses) <= tuning.FEW_BLOCKS
    hard = np.arange(len(d.recourses)) if whole else _hard_blocks(d, top.fractional)
    held = hard[np.cumsum([d.recourses[i].binding.sum() for i in hard]) <= tuning.EXPLICIT_ROWS]
    fits = 2 * len(held) >= len(hard) and not (whole and len(held) < len(hard))
    detail.explicit = set((hard if whole else held if fits else held[:0]).tolist())
    if d.best_plan is not None:
        out_of_reach = search.goal == "bound" or (not fits and search.gap > tuning.OUT_OF_REACH)
        out_of_reach &= search.time_limit is not None
        if not (out_of_reach and d.parts.is_joined):
            d.try_plan(d.best_plan)
        if out_of_reach:
            reserve.use_time_left(top, detail)
            return detail
        if not small:
            reserve.try_cuts(d, detail)
        _take_cuts_near_best(d, detail, small, until)
    for point in top.shaker.elite:
        detail.awake |= point.y > d.plans.lower
    rows = sum(d.recourses[i].binding.sum() for i in detail.explicit)
    _search_with_solver(top, detail, whole, rows, until)
    if core.signs_matter(d) and small and d.roles.sign.sum() <= tuning.FEW_SIGNS:
        # So small a problem costs less whole than the restarts that would find what it needs.
        return Detail(detail.explicit, d.roles.sign.copy(), np.ones_like(detail.awake), every_row=True)
    if whole and _is_wide(d) and d.problem.matrix.shape[0] <= tuning.CORE_ROWS:
        # Its tree goes far from the plans seen so far, so their prices do not tell which rows matter.
        detail.every_row = True
    if (not small or core.signs_matter(d)) and rows <= tuning.CORE_ROWS:
        core.rehearse(d, detail, until)
    return detail


def _is_wide(d: Decomposition) -> bool:
    return bool(d.search.gap > tuning.WIDE_GAP and d.space.switched.any())


def _take_cuts_near_best(d: Decomposition, detail: Detail, small: bool, until: float) -> None:
    if not small and d.best_plan is not None:
        expose(d, d.best_plan, until)
    implicit = [i for i in range(len(d.recourses)) if i not in detail.explicit]
    if implicit and detail.explicit and d.best_plan is not None:
        probe(d, d.best_plan, implicit, until)


def _search_with_solver(top: Top, detail: Detail, whole: bool, rows: int, until: float) -> None:
    """Among the devices seen so far, and then by region, where the master is small or nothing else helps."""
    d = top.relaxation.d
    is_wide = _is_wide(d)
    if rows <= tuning.CORE_ROWS or is_wide:
        top.shaker.regions = Regions(d, detail) if d.space.switched.any() and detail.explicit else None
        if whole or is_wide or not detail.explicit:
            core.search_core(d, detail, until)
    if is_wide and (d.space.switched & d.plans.integer).sum() > tuning.REGION_SIZE:
        top.shaker.search_regions(until)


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
