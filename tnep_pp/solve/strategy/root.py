"""Root processing: the no-investment solution, the LP relaxation, rounding and local search."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.benders.decomposition import Decomposition, Point, decomposed
from tnep_pp.solve.heuristics.iterated_local_search import IteratedLocalSearch
from tnep_pp.solve.heuristics.rounding import dive, round_up
from tnep_pp.solve.heuristics.scenario_reduction import reduced_scenarios
from tnep_pp.solve.heuristics.start import add_no_investment, reserve_time_for_duals
from tnep_pp.solve.problem import Annotations
from tnep_pp.solve.relaxation.base import Relaxation
from tnep_pp.solve.relaxation.benders_lp import BendersLp
from tnep_pp.solve.relaxation.extensive_lp import ExtensiveLp

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RootResult:
    relaxation: Relaxation
    #: The relaxation's best point.
    fractional: np.ndarray
    ils: IteratedLocalSearch


def solve_root(d: Decomposition, annotations: Annotations) -> RootResult | None:
    """`annotations` are the model's own. Returns None where the relaxation has no usable solution."""
    tuning = d.tuning
    state = d.state
    gap = tuning.aggregated_gap if d.structure.is_aggregated else tuning.root_gap
    if (found := _solve_relaxation(d, annotations, gap)) is None:
        return None
    relaxation, point = found
    ils, until, y = IteratedLocalSearch(relaxation), state.deadline(tuning.local_search_by), point.y
    start = _best_rounding(relaxation, point, (state.seconds + until) / 2)
    logger.debug("Rounding: incumbent %.8g at %.1f s", state.objective, state.seconds)
    if start is not None and not state.done:
        if not d.structure.is_aggregated:
            d.evaluate(start.y)
            start = Point(start.y, d.evaluate_fast(start.y))
        ils.local_search(start, until, 0)
    until = state.deadline(tuning.bound_by)
    if (d.structure.is_aggregated or not relaxation.converged) and not state.done:
        further = relaxation.raise_bound(y, np.ones(len(y), bool), tuning.root_gap, until)
        y = y if further is None else further.y
    if d.incumbent_y is not None and not state.done and state.seconds < until:
        d.evaluate_fast(d.incumbent_y)
        ils.local_search(Point(d.incumbent_y, state.objective), until, tuning.pairs)
    logger.debug("Local search: incumbent %.8g at %.1f s", state.objective, state.seconds)
    return RootResult(relaxation, y, ils)


def _solve_relaxation(
    d: Decomposition, annotations: Annotations, gap: float
) -> tuple[Relaxation, Point] | None:
    """By way of smaller problems, which give warm starts and first incumbents."""
    state, y_problem = d.state, d.y_problem
    least = LinearSolver(state).solve(y_problem).x
    if least is None:
        add_no_investment(d.problem, annotations, state)
        return None
    is_full = len(d.recourses) <= state.tuning.few_blocks
    relaxation = (ExtensiveLp if is_full else BendersLp)(d, least > y_problem.lower)
    y = _no_investment(relaxation, annotations, least)
    if not is_full and not all(np.isfinite(recourse.lower_bound) for recourse in d.recourses):
        return None

    upgrades = y_problem.integer & ~d.first_stage.is_indicator & (y_problem.lower < y_problem.upper)
    has_own_partition = np.array_equal(d.annotations.first_stage, annotations.first_stage)
    start = None
    if d.structure.is_aggregated and state.incumbent is not None and has_own_partition:
        start = state.step("scenario_reduction", _solve_reduced_scenarios, relaxation)
    elif upgrades.any() and d.first_stage.is_indicator.any() and state.incumbent is not None:
        start = state.step("upgrades_only_relaxation", _solve_upgrades_only, relaxation, y)
    y = y if start is None else start
    with state.measure("root_lp"):
        point = relaxation.raise_bound(y, np.ones(len(y), bool), gap, state.deadline(state.tuning.root_by))
    return None if point is None or state.done else (relaxation, point)


def _solve_upgrades_only(relaxation: Relaxation, y: np.ndarray) -> np.ndarray | None:
    """Solve the LP without devices and circuits, and evaluate its rounding. Returns its solution."""
    d, state = relaxation.d, relaxation.d.state
    until = state.deadline(d.tuning.upgrades_by)
    point = relaxation.raise_bound(y, ~d.first_stage.is_indicator, d.tuning.upgrade_gap, until)
    if (plan := dive(relaxation, point, (d.y_problem.lower, d.y_problem.upper), state.seconds)) is not None:
        relaxation.evaluate(plan)
    return None if point is None else point.y


def _best_rounding(relaxation: Relaxation, point: Point, until: float) -> Point | None:
    """Evaluate each rounding. The full dive comes last, and only where it is cheap or the others are poor."""
    d, found = relaxation.d, list[Point]()
    limits = d.y_problem.lower, d.y_problem.upper

    def evaluate(plan: np.ndarray | None) -> None:
        if plan is not None and not d.state.done and not any(np.array_equal(plan, p.y) for p in found):
            found.append(Point(plan, relaxation.evaluate(plan)))

    def by_threshold() -> np.ndarray | None:
        if not d.structure.is_aggregated:
            return round_up(d, point.y)
        candidates = [round_up(d, point.y, share) for share in d.tuning.sites_from]
        return min((y for y in candidates if y is not None), key=lambda y: d.separate(y)[0], default=None)

    d.state.step("threshold_rounding", lambda: evaluate(by_threshold()))
    if not (d.structure.is_aggregated and found):
        d.state.step("quick_dive", lambda: evaluate(dive(relaxation, point, limits, d.state.seconds)))
    cheapest = min((other.cost for other in found), default=np.inf)
    if relaxation.is_exact or cheapest - point.cost > d.tuning.poor_rounding * abs(point.cost):
        d.state.step("full_dive", lambda: evaluate(dive(relaxation, point, limits, until)))
    return min(found, key=lambda other: other.cost, default=None)


def _solve_reduced_scenarios(relaxation: Relaxation) -> np.ndarray | None:
    """Evaluate the plan that the reduced scenarios call for, and return it.

    It is rounded up and not improved, since other hours may need what the reduced set can do without.
    """
    tuning = relaxation.d.tuning
    d, state = relaxation.d, relaxation.d.state
    if state.incumbent is None:
        return None
    problem, annotations = reduced_scenarios(
        d.problem, d.annotations, state.incumbent.x, tuning.reduced_blocks
    )
    limit = None if state.time_limit is None else state.seconds + tuning.reduced_share * state.remaining
    trial = state.child(time_limit=limit, reserved=0.0, mip_gap=tuning.upgrade_gap, client=None, workers=None)
    with decomposed(problem, annotations, trial, aggregate=False) as few:
        found = _solve_relaxation(few, annotations, tuning.upgrade_gap)
    plan = None if found is None else round_up(d, found[1].y)
    if (plan := few.incumbent_y if plan is None else plan) is None:
        return None
    began = state.seconds
    relaxation.evaluate(plan)
    if not d.gives_duals:
        reserve_time_for_duals(state, began)
    logger.debug("Scenario reduction: incumbent %.8g at %.1f s", state.objective, state.seconds)
    return plan


def _no_investment(relaxation: Relaxation, annotations: Annotations, least: np.ndarray) -> np.ndarray:
    """Submit that solution, by the way that gives most cuts and bases. Returns a point to start from."""
    d, state = relaxation.d, relaxation.d.state
    nothing = d.first_stage.completed(
        np.where(d.y_problem.integer & np.isfinite(d.y_problem.lower), d.y_problem.lower, least)
    )
    if (
        d.first_stage.free.any()
        or nothing is None
        or d.needed_directions(nothing).any()
        or state.incumbent is not None
    ):
        solution = add_no_investment(d.problem, annotations, state)
        if solution is None:
            return least
        if solution.duals is not None and not d.annotations.needed_directions(solution.x).any():
            d.separate_from(solution)
        return solution.x[d.structure.y_columns]
    began = state.seconds
    relaxation.evaluate(nothing)
    reserve_time_for_duals(state, began)
    if state.incumbent is not None:
        state.note_baseline(state.incumbent)
    return nothing
