"""Seed the cut pool at plans that the master would underestimate, since each such plan forces a restart."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse

from tnep_pp.solve.benders.decomposition import Decomposition, Point
from tnep_pp.solve.heuristics.local_search import LocalSearch
from tnep_pp.solve.heuristics.neighbourhood import Neighbourhood
from tnep_pp.solve.master.incumbent_check import IncumbentCheck


def seed_neighbours(d: Decomposition, centre: np.ndarray, until: float) -> None:
    """Evaluate the neighbours of `centre` whose lower estimate is below the cutoff."""
    tuning = d.tuning
    state, moves = d.state, Neighbourhood(d, centre, d.y_problem.integer, use_heuristic_cuts=False)
    singles = ((move,) for move in moves.singles(state.cutoff))
    pairs = moves.pairs(state.cutoff)
    tried = failures = 0
    for chosen in itertools.islice(itertools.chain(singles, pairs), tuning.pairs_seen * tuning.seeded_plans):
        if (
            tried >= tuning.seeded_plans
            or failures >= tuning.seeding_failures
            or state.done
            or state.seconds > until
        ):
            return
        y = moves.plan(*chosen)
        if y is not None and d.lower_estimate(y) < state.cutoff:
            d.evaluate(y)
            tried, failures = tried + 1, failures + (d.lower_estimate(y) < state.cutoff)


def seed_leave_one_out(d: Decomposition, best: np.ndarray, projected: list[int], until: float) -> None:
    """Separate cuts with each investment left out in turn, since mild hours may then shed load.

    Those cuts overestimate what substitutes save, so the most promising substitutes are separated too.
    """
    tuning = d.tuning
    y_problem, state, recourses = d.y_problem, d.state, [d.recourses[i] for i in projected]
    steps = sparse.eye_array(len(best), format="csr")
    leeway = tuning.most_leeway * (state.objective - state.bound)
    enough = sum(recourse.lower_estimate(best) for recourse in recourses) + leeway
    for missing in np.flatnonzero(y_problem.integer & (best > y_problem.lower))[: tuning.seeded_plans]:
        centre = best.copy()
        centre[missing] -= 1
        addable = y_problem.integer & (centre < y_problem.upper)
        addable[missing], y = False, d.first_stage.completed(centre)
        for _ in range(tuning.substitutes):
            if y is None or state.done or state.seconds > until:
                break
            d.separate_blocks(y, projected)
            d.visited.append(y)
            cost = sum(recourse.lower_estimate(centre) for recourse in recourses)
            predicted = sum(
                (r.cuts.values(centre) + r.cuts.changes(steps)).max(axis=1, initial=r.lower_bound)
                for r in recourses
            )
            predicted = np.where(addable, predicted, np.inf)
            substitute = predicted.argmin()
            if cost < enough or predicted[substitute] > cost - leeway:
                break
            addable[substitute] = False
            y = d.first_stage.completed(centre + (np.arange(len(best)) == substitute))


def seed_after_master(checker: IncumbentCheck, until: float) -> None:
    """Improve the master's new incumbent, and seed cuts around a solution of it that was cut off."""
    d = checker.d
    if checker.improved and d.incumbent_y is not None:
        LocalSearch(d, Point(d.incumbent_y, d.state.objective), d.y_problem.integer, until).run(
            d.tuning.pairs
        )
    if checker.last_plan is not None and checker.is_cut_off:
        seed_neighbours(d, checker.last_plan, until)
