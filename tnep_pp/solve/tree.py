"""Close the gap: solve the master, test its plans on the whole problem, and add what it lacked."""

from __future__ import annotations

import itertools
import logging
from dataclasses import replace

from tnep_pp.solve import core, direct, rounds
from tnep_pp.solve.audit import Audit
from tnep_pp.solve.decomposition import Decomposition
from tnep_pp.solve.master import Detail
from tnep_pp.solve.pace import Pace

logger = logging.getLogger(__name__)

#: The share of the accuracy that is taken off the solver's gap, as room for the master's own error.
_ROOM = 0.3
#: The last share of a time limit is for the proof. A misled tree then runs on, as a new one starts weaker.
LATE = 0.65
#: A tree is given up when the gap that it has left is this many times its error. It falls with each one.
_HASTE = 20.0
#: Once a proof is out of reach, this share of the time left goes to finding a better plan.
_POLISH = 0.2


def close_gap(d: Decomposition, detail: Detail) -> None:
    search, pace, seen = d.search, Pace(d.search), set()
    gap, narrowed = search.mip_gap - _ROOM * search.accuracy, False
    for number in itertools.count():
        if search.over:
            return
        rounds.wake_best(d, detail)
        detail.binary |= d.suspects
        audit, task = rounds.prepare(d, detail, pace.aim or gap, proving=True)
        haste = max(1.0, _HASTE / (1 + number / 2)) if detail.explicit else 1.0

        def may_stop(bound: float, nodes: int, audit: Audit = audit, haste: float = haste) -> bool:
            search.raise_bound(bound)
            early = search.remaining >= LATE * (search.time_limit or 0) or not detail.explicit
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
        if pace.gave_up and not pace.aim and detail.explicit and detail.prepared:
            core.search_core(d, detail, (1 - _POLISH) * search.remaining, heuristics=True)
        meant_to_prove = not (pace.aim or pace.gave_up)
        pace.end_tree(audit.misled and not stuck)
        if stuck and meant_to_prove:
            if outcome.status in ("infeasible", "unbounded") or narrowed:
                break
            gap, narrowed = gap / 10, True
        elif not stuck and len(detail.explicit) < len(d.recourses):
            rounds.search_nearby(audit, 0.0)
    # Only tolerances or an unbounded relaxation lead here.
    logger.debug("Falling back on the direct solve")
    direct.solve(d.problem, d.roles, search, None)
