"""Where no proof is in reach: the solver's own cuts raise the bound, while the search for plans goes on."""

from __future__ import annotations

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from tnep_pp.solve import rounds, tuning
from tnep_pp.solve.ladder import Top
from tnep_pp.solve.master import Detail, Master
from tnep_pp.solve.solvers import solve_milp

logger = logging.getLogger(__name__)


def use_time_left(top: Top, detail: Detail) -> None:
    """It may return early, if the master is solved or the plan cannot be shaken."""
    d, search = top.relaxation.d, top.relaxation.d.search
    until = search.seconds + tuning.FINE_SHARE * search.remaining
    top.relaxation.raise_bound(top.fractional, np.ones(len(top.fractional), bool), tuning.FINE_GAP, until)
    fits = sum(recourse.binding.sum() for recourse in d.recourses) <= tuning.RESERVE_ROWS
    rounds.wake_best(d, detail)
    master = Master(d, replace(detail, explicit=set(range(len(d.recourses)) if fits else ())))
    task = rounds.task_for(master, search.mip_gap, heuristics=False)
    # Its plans are not examined, since the blocks are in use. It is a relaxation whatever they are.
    options = {**task.highs_options, "mip_lp_solver": "ipm" if fits else "choose"}
    side = search.child()

    def follow(bound: float, nodes: int) -> bool:
        search.raise_bound(bound)
        return search.over

    task = replace(task, threads=max(1, search.threads - 1), on_bound=follow, highs_options=options)
    logger.debug("Reserve: a master of %d rows at %.1f s", master.problem.matrix.shape[0], search.seconds)
    if search.threads == 1:
        top.shaker.run(search.seconds + search.remaining / 2)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(solve_milp, task, side)
        try:
            if search.threads > 1:
                top.shaker.run(np.inf, stop=running.done)
        except BaseException:
            side.interrupted = True
            raise
        outcome = running.result()
    search.nodes += side.nodes
    if outcome.status in ("optimal", "stopped"):
        search.raise_bound(outcome.bound)
