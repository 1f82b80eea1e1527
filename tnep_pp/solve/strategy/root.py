"""From building nothing to a good plan and the relaxation's bound. Each rung starts the next."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.benders.decomposition import Decomposition, Point, decomposed
from tnep_pp.solve.heuristics import start as first_plans
from tnep_pp.solve.heuristics.iterated_local_search import Shaker
from tnep_pp.solve.heuristics.rounding import generous, rounded_up
from tnep_pp.solve.heuristics.scenario_reduction import sample
from tnep_pp.solve.problem import Roles
from tnep_pp.solve.relaxation.base import Relaxation
from tnep_pp.solve.relaxation.benders_lp import CutModel
from tnep_pp.solve.relaxation.extensive_lp import Extensive

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Top:
    relaxation: Relaxation
    #: The relaxation's best point.
    fractional: np.ndarray
    shaker: Shaker


def ascend(d: Decomposition, roles: Roles) -> Top | None:
    """`roles` are the model's own. Returns None where the relaxation gives nothing to go on."""
    search = d.search
    gap = tuning.JOINED_GAP if d.parts.is_joined else tuning.ROOT_GAP
    if (root := _solve_relaxation(d, roles, gap)) is None:
        return None
    relaxation, point = root
    shaker, until, y = Shaker(relaxation), search.deadline(tuning.CLIMB_BY), point.y
    start = _best_rounding(relaxation, point, (search.seconds + until) / 2)
    logger.debug("Rounding: best %.8g at %.1f s", search.objective, search.seconds)
    if start is not None and not search.over:
        if not d.parts.is_joined:
            d.try_plan(start.y)
            start = Point(start.y, d.steer(start.y))
        shaker.climb(start, until, 0)
    until = search.deadline(tuning.BOUND_BY)
    if (d.parts.is_joined or not relaxation.converged) and not search.over:
        further = relaxation.raise_bound(y, np.ones(len(y), bool), tuning.ROOT_GAP, until)
        y = y if further is None else further.y
    if d.best_plan is not None and not search.over and search.seconds < until:
        d.steer(d.best_plan)
        shaker.climb(Point(d.best_plan, search.objective), until, tuning.PAIRS)
    logger.debug("Local search: best %.8g at %.1f s", search.objective, search.seconds)
    return Top(relaxation, y, shaker)


def _solve_relaxation(d: Decomposition, roles: Roles, gap: float) -> tuple[Relaxation, Point] | None:
    """By way of the smaller problems that give first plans."""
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

    upgrades = plans.integer & ~d.space.switched & (plans.lower < plans.upper)
    if d.parts.is_joined and search.best is not None and np.array_equal(d.roles.shared, roles.shared):
        y = _plan_on_sample(relaxation, y)
    elif upgrades.any() and d.space.switched.any() and search.best is not None:
        until = search.deadline(tuning.UPGRADES_BY)
        point = relaxation.raise_bound(y, ~d.space.switched, tuning.UPGRADE_GAP, until)
        y = y if point is None else point.y
        if (plan := rounded_up(relaxation, point, (plans.lower, plans.upper), search.seconds)) is not None:
            relaxation.offer(plan)
    point = relaxation.raise_bound(y, np.ones(len(y), bool), gap, search.deadline(tuning.ROOT_BY))
    return None if point is None or search.over else (relaxation, point)


def _best_rounding(relaxation: Relaxation, point: Point, until: float) -> Point | None:
    """Offer each. Rounding step by step comes last, and only where it is cheap or the others are poor."""
    d, found = relaxation.d, list[Point]()
    limits = d.plans.lower, d.plans.upper

    def roundings() -> Iterator[np.ndarray | None]:
        if d.parts.is_joined:
            plans = [generous(d.space, point.y, share) for share in tuning.SITES_FROM]
            yield min((y for y in plans if y is not None), key=lambda y: d.learn(y)[0], default=None)
        else:
            yield generous(d.space, point.y)
        if not (d.parts.is_joined and found):
            yield rounded_up(relaxation, point, limits, d.search.seconds)
        cheapest = min((other.cost for other in found), default=np.inf)
        if relaxation.is_exact or cheapest - point.cost > tuning.POOR_ROUNDING * abs(point.cost):
            yield rounded_up(relaxation, point, limits, until)

    for plan in roundings():
        if (
            plan is not None
            and not d.search.over
            and not any(np.array_equal(plan, other.y) for other in found)
        ):
            found.append(Point(plan, relaxation.offer(plan)))
    return min(found, key=lambda other: other.cost, default=None)


def _plan_on_sample(relaxation: Relaxation, y: np.ndarray) -> np.ndarray:
    """Offer a plan that a sample of the hours calls for, and return it.

    It is rounded generously and not improved: whatever the sample can do without, other hours may need.
    """
    d, search = relaxation.d, relaxation.d.search
    if search.best is None:
        return y
    problem, roles = sample(d.problem, d.roles, search.best.x)
    limit = None if search.time_limit is None else search.seconds + tuning.SAMPLE_SHARE * search.remaining
    trial = search.child(
        time_limit=limit, reserved=0.0, mip_gap=tuning.UPGRADE_GAP, client=None, workers=None
    )
    with decomposed(problem, roles, trial, join=False) as few:
        root = _solve_relaxation(few, roles, tuning.UPGRADE_GAP)
    plan = None if root is None else generous(d.space, root[1].y)
    if (plan := few.best_plan if plan is None else plan) is None:
        return y
    began = search.seconds
    relaxation.offer(plan)
    if not d.gives_prices:
        first_plans.keep_time_for_prices(search, began)
    logger.debug("Sample: best %.8g at %.1f s", search.objective, search.seconds)
    return plan


def _build_nothing(relaxation: Relaxation, roles: Roles, least: np.ndarray) -> np.ndarray:
    """Offer that plan, by the way that leaves most for the steps to come. Returns a point to start from."""
    d, search = relaxation.d, relaxation.d.search
    nothing = d.space.completed(np.where(d.plans.integer & np.isfinite(d.plans.lower), d.plans.lower, least))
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
