"""Where no proof is in reach: a tree raises the bound, while the search for plans goes on."""

from __future__ import annotations

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.backends.milp import solve_milp
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.branch_and_cut.best_bound import BestFirst
from tnep_pp.solve.heuristics.iterated_local_search import Shaker
from tnep_pp.solve.master import run as rounds
from tnep_pp.solve.master.formulation import Detail, Master
from tnep_pp.solve.master.incumbent_check import Audit
from tnep_pp.solve.strategy.root import Top

logger = logging.getLogger(__name__)


def use_time_left(top: Top, detail: Detail, share: float = 1.0) -> None:
    """That share of it. It may return early, if the master is solved or the plan cannot be shaken."""
    d, search = top.relaxation.d, top.relaxation.d.search
    until = search.seconds + share * search.remaining
    if not top.relaxation.is_exact:
        fine_by = search.seconds + tuning.FINE_SHARE * share * search.remaining
        top.relaxation.raise_bound(
            top.fractional, np.ones(len(top.fractional), bool), tuning.FINE_GAP, fine_by
        )
    if search.over:
        return
    master = _master(d, detail)
    if search.threads == 1:
        top.shaker.run((search.seconds + until) / 2)
    # The master's plans are not examined, since the blocks are in use. It is a relaxation whatever they are.
    if search.solver_name == "highs":
        _with_own_tree(master, top.shaker, until)
    else:
        _with_solver(master, top.shaker, until)


def try_cuts(d: Decomposition, detail: Detail) -> None:
    """Cuts alone close half of the relaxation's gap or more, in seconds. That may prove a wide `mip_gap`."""
    search = d.search
    in_reach = search.mip_gap > tuning.CUTS_REACH * search.gap
    if in_reach and not search.over and search.best is not None and _rows(d) <= tuning.BRANCHING_ROWS:
        tree = BestFirst(_master(d, detail).problem, search, most_nodes=tuning.FIRST_NODES)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(tree.start).result()


def _with_own_tree(master: Master, shaker: Shaker, until: float) -> None:
    """If the tree is small enough to branch, shakes that no longer gain hand their threads to it."""
    search = master.d.search
    patience = tuning.SHAKE_PATIENCE * (until - search.seconds)
    tree = BestFirst(master.problem, search, until)
    with ThreadPoolExecutor(search.threads) as pool:
        try:
            running = [pool.submit(tree.start)]
            if search.threads > 1:
                shaker.run(
                    until,
                    lambda: tree.ended,
                    patience if _rows(master.d) <= tuning.BRANCHING_ROWS else np.inf,
                )
            running += [pool.submit(tree.grow) for _ in range(search.threads - 1)]
            for thread in running:
                thread.result()
        finally:
            tree.end()


def _with_solver(master: Master, shaker: Shaker, until: float) -> None:
    search, side = master.d.search, master.d.search.child(time_limit=until, reserved=0.0)

    def follow(bound: float, nodes: int) -> bool:
        search.raise_bound(bound)
        return search.over

    task = rounds.task_for(master, search.mip_gap, heuristics=False)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            solve_milp, replace(task, threads=max(1, search.threads - 1), on_bound=follow), side
        )
        try:
            if search.threads > 1:
                shaker.run(until, running.done)
        except BaseException:
            side.interrupted = True
            raise
        outcome = running.result()
    search.nodes += side.nodes
    if outcome.status in ("optimal", "stopped"):
        search.raise_bound(outcome.bound)


def _rows(d: Decomposition) -> int:
    return sum(recourse.binding.sum() for recourse in d.recourses)


def _master(d: Decomposition, detail: Detail) -> Master:
    """With every block, if they fit. A small one also gets what its linear relaxation shows it to lack."""
    search, rows = d.search, _rows(d)
    rounds.wake_best(d, detail)
    explicit = set(range(len(d.recourses)) if rows <= tuning.RESERVE_ROWS else ())
    detail = replace(detail, explicit=explicit, awake=detail.awake.copy())
    master = Master(d, detail)
    for _ in range(tuning.TIGHTENINGS if explicit and rows <= tuning.BRANCHING_ROWS else 0):
        outcome = LinearSolver(search).solve(master.problem)
        if outcome.x is None or outcome.objective > search.bound - tuning.FINE_GAP * abs(search.bound):
            break
        if not Audit(d, detail, master, proving=False).mend(outcome.x):
            break
        master = Master(d, detail)
    logger.debug("Reserve: a master of %d rows at %.1f s", master.problem.matrix.shape[0], search.seconds)
    return master
