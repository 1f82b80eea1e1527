"""From building nothing to a good plan and the relaxation's bound. Each rung starts the next."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from tnep_pp.solve import first_plans, tuning
from tnep_pp.solve.cut_model import CutModel
from tnep_pp.solve.decomposition import Decomposition, Point
from tnep_pp.solve.extensive import Extensive
from tnep_pp.solve.highs import LinearSolver
from tnep_pp.solve.problem import Roles
from tnep_pp.solve.relaxation import Relaxation
from tnep_pp.solve.rounding import rounded_up
from tnep_pp.solve.shaking import Shaker

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Top:
    relaxation: Relaxation
    #: The relaxation's best point.
    fractional: np.ndarray
    shaker: Shaker


def ascend(d: Decomposition, roles: Roles) -> Top | None:
    """`roles` are the model's own. Returns None where the relaxation gives nothing to go on."""
    search, plans = d.search, d.plans
    least = LinearSolver(search).solve(plans).x
    if least is None:
        first_plans.offer_least(d.problem, roles, search)
        return None
    is_whole = len(d.recourses) <= tuning.FEW_BLOCKS
    relaxation = (Extensive if is_whole else CutModel)(d, least > plans.lower)
    y = _build_nothing(relaxation, roles, least)
    if not is_whole and not all(np.isfinite(recourse.floor) for recourse in d.recourses):
        return None

    everything, limits = np.ones(len(y), bool), (plans.lower, plans.upper)
    upgrades = plans.integer & ~d.space.switched & (plans.lower < plans.upper)
    if upgrades.any() and d.space.switched.any() and search.best is not None:
        until = search.deadline(tuning.UPGRADES_BY)
        point = relaxation.raise_bound(y, ~d.space.switched, tuning.UPGRADE_GAP, until)
        y = y if point is None else point.y
        if (plan := rounded_up(relaxation, point, limits, search.seconds)) is not None:
            relaxation.offer(plan)
    point = relaxation.raise_bound(y, everything, tuning.ROOT_GAP, search.deadline(tuning.ROOT_BY))
    if point is None or search.over:
        return None

    shaker, until, y = Shaker(relaxation), search.deadline(tuning.CLIMB_BY), point.y
    for deadline in (search.seconds, (search.seconds + until) / 2):
        if (plan := rounded_up(relaxation, point, limits, deadline)) is not None:
            relaxation.offer(plan)
    logger.debug("Rounding: best %.8g at %.1f s", search.objective, search.seconds)
    if plan is not None and not search.over:
        shaker.climb(Point(plan, d.steer(plan)), until, 0)
    if not relaxation.converged:
        point = relaxation.raise_bound(y, everything, tuning.ROOT_GAP, search.deadline(tuning.BOUND_BY))
        y = y if point is None else point.y
    if d.best_plan is not None and not search.over:
        d.steer(d.best_plan)
        shaker.climb(
            Point(d.best_plan, search.objective), max(until, search.deadline(tuning.BOUND_BY)), tuning.PAIRS
        )
    logger.debug("Local search: best %.8g at %.1f s", search.objective, search.seconds)
    return Top(relaxation, y, shaker)


def _build_nothing(relaxation: Relaxation, roles: Roles, least: np.ndarray) -> np.ndarray:
    """Offer that plan, by the way that leaves most for the steps to come. Returns a point to start from."""
    d, search = relaxation.d, relaxation.d.search
    nothing = d.space.completed(np.where(d.plans.integer, d.plans.lower, least))
    if d.space.free.any() or nothing is None or d.needed_signs(nothing).any() or search.best is not None:
        solution = first_plans.offer_least(d.problem, roles, search)
        if solution is None:
            return least
        if solution.duals is not None and not d.roles.needed_signs(solution.x).any():
            d.learn_from(solution)
        return solution.x[d.parts.shared]
    began = search.seconds
    relaxation.offer(nothing)
    first_plans.keep_time_for_prices(search, began)
    if search.best is not None:
        search.note_baseline(search.best)
    return nothing
