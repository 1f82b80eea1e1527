"""Take cuts at the plans that would mislead a master. A tree that is misled must start again."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Decomposition, Point
from tnep_pp.solve.heuristics.local_search import Climb
from tnep_pp.solve.heuristics.neighbourhood import Moves
from tnep_pp.solve.master.incumbent_check import Audit


def expose(d: Decomposition, centre: np.ndarray, until: float) -> None:
    """Try the plans near `centre` that look better than the best."""
    search, moves = d.search, Moves(d, centre, d.plans.integer, guided=False)
    singles = ((move,) for move in moves.singles(search.to_beat))
    pairs = moves.pairs(search.to_beat)
    tried = spoilt = 0
    for chosen in itertools.islice(itertools.chain(singles, pairs), tuning.PAIRS_SEEN * tuning.EXPOSED):
        if tried >= tuning.EXPOSED or spoilt >= tuning.SPOILT or search.over or search.seconds > until:
            return
        y = moves.plan(*chosen)
        if y is not None and d.estimate(y) < search.to_beat:
            d.try_plan(y)
            tried, spoilt = tried + 1, spoilt + (d.estimate(y) < search.to_beat)


def probe(d: Decomposition, best: np.ndarray, implicit: list[int], until: float) -> None:
    """Leave out each investment in turn. Mild hours may then shed load, which no plan near the best shows.

    The cuts from there promise too much of substitutes, so the most promising are tried too.
    """
    plans, search, recourses = d.plans, d.search, [d.recourses[i] for i in implicit]
    steps = sparse.eye_array(len(best), format="csr")
    leeway = tuning.MOST_LEEWAY * (search.objective - search.bound)
    enough = sum(recourse.estimate(best) for recourse in recourses) + leeway
    for missing in np.flatnonzero(plans.integer & (best > plans.lower))[: tuning.EXPOSED]:
        centre = best.copy()
        centre[missing] -= 1
        addable = plans.integer & (centre < plans.upper)
        addable[missing], y = False, d.space.completed(centre)
        for _ in range(tuning.SUBSTITUTES):
            if y is None or search.over or search.seconds > until:
                break
            d.take_cuts(y, implicit)
            d.visited.append(y)
            cost = sum(recourse.estimate(centre) for recourse in recourses)
            promised = sum(
                (r.cuts.values(centre) + r.cuts.changes(steps)).max(axis=1, initial=r.floor)
                for r in recourses
            )
            promised = np.where(addable, promised, np.inf)
            substitute = promised.argmin()
            if cost < enough or promised[substitute] > cost - leeway:
                break
            addable[substitute] = False
            y = d.space.completed(centre + (np.arange(len(best)) == substitute))


def search_nearby(audit: Audit, until: float) -> None:
    """Plans next to one that misled the master would do so too. Trying them now gives their cuts."""
    d = audit.d
    if audit.improved and d.best_plan is not None:
        Climb(d, Point(d.best_plan, d.search.objective), d.plans.integer, until).run(tuning.PAIRS)
    if audit.last_plan is not None and audit.misled:
        expose(d, audit.last_plan, until)
