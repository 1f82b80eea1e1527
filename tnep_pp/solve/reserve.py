"""Where no proof is in reach: the solver raises the bound, while the search for plans goes on."""

from __future__ import annotations

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from tnep_pp.solve import rounds, tuning
from tnep_pp.solve.audit import Audit
from tnep_pp.solve.decomposition import Decomposition
from tnep_pp.solve.highs import LinearSolver
from tnep_pp.solve.ladder import Top
from tnep_pp.solve.master import Detail, Master
from tnep_pp.solve.pace import Pace
from tnep_pp.solve.search import Search
from tnep_pp.solve.solvers import solve_milp
from tnep_pp.solve.task import Task

logger = logging.getLogger(__name__)


def use_time_left(top: Top, detail: Detail) -> None:
    """It may return early, if the master is solved or the plan cannot be shaken."""
    d, search = top.relaxation.d, top.relaxation.d.search
    until = search.seconds + tuning.FINE_SHARE * search.remaining
    top.relaxation.raise_bound(top.fractional, np.ones(len(top.fractional), bool), tuning.FINE_GAP, until)
    rows = sum(recourse.binding.sum() for recourse in d.recourses)
    fits, branches = rows <= tuning.RESERVE_ROWS, rows <= tuning.BRANCHING_ROWS
    rounds.wake_best(d, detail)
    detail = replace(detail, explicit=set(range(len(d.recourses)) if fits else ()))
    master = _tight_master(d, detail) if branches else Master(d, detail)
    task = rounds.task_for(master, search.mip_gap, heuristics=False)
    options = {**task.highs_options, "mip_lp_solver": "ipm" if fits and not branches else "choose"}
    threads = search.threads if branches else max(1, search.threads - 1)
    task, side = replace(task, threads=threads, highs_options=options), search.child()
    logger.debug("Reserve: a master of %d rows at %.1f s", master.problem.matrix.shape[0], search.seconds)
    if search.threads == 1:
        top.shaker.run(search.seconds + search.remaining / 2)
    # A tree that branches can use the threads of shakes that no longer pay.
    patience = tuning.SHAKE_PATIENCE * search.remaining if branches else np.inf
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(_raise_bound, task, search, side)
        try:
            if search.threads > 1:
                top.shaker.run(np.inf, running.done, patience)
            running.result()
        except BaseException:
            side.interrupted = True
            raise
    search.nodes += side.nodes


def _tight_master(d: Decomposition, detail: Detail) -> Master:
    """One that holds what its own linear relaxation lacks, so that this is as strong as the problem's."""
    search = d.search
    for _ in range(tuning.TIGHTENINGS):
        master = Master(d, detail)
        outcome = LinearSolver(search).solve(master.problem)
        if outcome.x is None or outcome.objective > search.bound - tuning.FINE_GAP * abs(search.bound):
            return master
        Audit(d, detail, master, proving=False).mend(outcome.x)
    return Master(d, detail)


def _raise_bound(task: Task, search: Search, side: Search) -> None:
    """Trees for ever narrower gaps. Their plans are not examined, since the blocks are in use."""

    def follow(bound: float, nodes: int) -> bool:
        search.raise_bound(bound)
        return search.over

    pace = Pace(search)
    pace.retreat(tuning.FIRST_AIM)
    while not search.over and side.remaining:
        pace.start_tree()
        # The solver measures its gap from the plan that it starts with, which the shakes may have beaten.
        start = task.problem.value(np.asarray(task.start))
        wanted = search.objective - pace.aim * abs(search.objective)
        gap = (start - wanted) / max(abs(start), 1e-9) if pace.aim else task.gap
        outcome = solve_milp(replace(task, gap=gap, on_bound=follow), side)
        logger.debug("Reserve: bound %.8g for a gap of %.2g at %.1f s", outcome.bound, gap, search.seconds)
        if outcome.status in ("optimal", "stopped"):
            search.raise_bound(outcome.bound)
        if not pace.aim or outcome.status != "optimal":
            return
        pace.end_tree(misled=False)
