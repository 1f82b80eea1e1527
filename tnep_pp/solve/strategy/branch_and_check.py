"""Close the gap: solve the master, test its plans on the whole problem, and add what it lacked."""

from __future__ import annotations

import itertools
import logging
from dataclasses import replace

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.heuristics.cut_seeding import search_nearby
from tnep_pp.solve.master import run as rounds
from tnep_pp.solve.master.formulation import Detail
from tnep_pp.solve.master.incumbent_check import Audit
from tnep_pp.solve.strategy import bound_phase as reserve
from tnep_pp.solve.strategy import direct
from tnep_pp.solve.strategy.gap_schedule import Pace
from tnep_pp.solve.strategy.root import Top

logger = logging.getLogger(__name__)


def close_gap(d: Decomposition, detail: Detail, top: Top | None = None) -> None:
    """Without `top`, no search for plans came first, and the solver needs its own."""
    search, pace, seen = d.search, Pace(d.search), set()
    gap, narrowed = search.mip_gap - tuning.MASTER_ROOM * search.accuracy, False
    for number in itertools.count():
        if search.over:
            return
        rounds.wake_best(d, detail)
        detail.binary |= d.suspects
        audit, task = rounds.prepare(d, detail, pace.aim or gap, proving=True, heuristics=top is None)
        haste = max(1.0, tuning.HASTE / (1 + number / 2)) if detail.explicit else 1.0

        def may_stop(bound: float, nodes: int, audit: Audit = audit, haste: float = haste) -> bool:
            search.raise_bound(bound)
            early = search.remaining >= tuning.LATE * (search.time_limit or 0) or not detail.explicit
            return search.proven or (early and audit.hopeless(bound, haste)) or pace.too_slow(bound, nodes)

        pace.start_tree()
        outcome = rounds.run(audit, replace(task, on_bound=may_stop))
        if outcome.status in ("optimal", "stopped"):
            search.raise_bound(outcome.bound)
        elif outcome.status == "infeasible" and search.best is None:
            direct.raise_if_unsolvable(outcome)
        if search.over:
            return
        matrix = audit.master.problem.matrix
        state = (matrix.shape, matrix.nnz, audit.claimed, pace.aim)
        stuck = state in seen or not audit.tightened
        seen.add(state)
        if pace.gave_up and not pace.aim and top is not None:
            reserve.use_time_left(top, detail, 1.0 if search.gap > tuning.WIDE_GAP else tuning.POLISH)
        meant_to_prove = not (pace.aim or pace.gave_up)
        pace.end_tree(audit.misled and not stuck)
        if stuck and meant_to_prove:
            if outcome.status in ("infeasible", "unbounded") or narrowed:
                break
            gap, narrowed = gap / 10, True
        elif not stuck and len(detail.explicit) < len(d.recourses):
            search_nearby(audit, np.inf)
    # Only tolerances or an unbounded relaxation lead here.
    logger.debug("Falling back on the direct solve")
    direct.branch(d.problem, d.roles, search)
