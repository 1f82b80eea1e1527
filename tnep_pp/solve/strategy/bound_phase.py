"""The bound phase, for when no proof is in reach: a tree raises the bound, while heuristics go on."""

from __future__ import annotations

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.backends.milp import solve_milp
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.branch_and_cut.best_bound import BestBoundTree
from tnep_pp.solve.heuristics.iterated_local_search import IteratedLocalSearch
from tnep_pp.solve.master.formulation import Master, MasterSpec
from tnep_pp.solve.master.incumbent_check import IncumbentCheck
from tnep_pp.solve.master.run import activate_incumbent, call_for
from tnep_pp.solve.strategy.root import RootResult

logger = logging.getLogger(__name__)


def raise_bound(root: RootResult, spec: MasterSpec, share: float = 1.0) -> None:
    """For that share of the time left. It returns early if the master is solved or nothing is built."""
    tuning = root.relaxation.d.tuning
    d, state = root.relaxation.d, root.relaxation.d.state
    until = state.seconds + share * state.remaining
    if not root.relaxation.is_exact:
        fine_by = state.seconds + tuning.fine_share * share * state.remaining
        root.relaxation.raise_bound(
            root.fractional, np.ones(len(root.fractional), bool), tuning.fine_gap, fine_by
        )
    if state.done:
        return
    master = _master(d, spec)
    if state.threads == 1:
        root.ils.run((state.seconds + until) / 2)
    # The master's incumbents are not checked, as the heuristics use the subproblems. Its bound holds anyway.
    if state.solver_name == "highs" and tuning.best_bound_tree:
        state.step("best_bound_tree", _with_own_tree, master, root.ils, until)
    else:
        _with_solver(master, root.ils, until)


def early_gomory_cuts(d: Decomposition, spec: MasterSpec) -> None:
    """Cuts alone close half of the relaxation's gap or more, in seconds. That may prove a wide `mip_gap`."""
    tuning = d.tuning
    state = d.state
    in_reach = state.mip_gap > tuning.cuts_reach * state.gap
    if in_reach and not state.done and state.incumbent is not None and _rows(d) <= tuning.branching_rows:
        tree = BestBoundTree(_master(d, spec).problem, state, most_nodes=tuning.first_nodes)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(tree.start).result()


def _with_own_tree(master: Master, ils: IteratedLocalSearch, until: float) -> None:
    """If the tree is small enough to branch, a local search that no longer gains hands its threads to it."""
    state = master.d.state
    patience = state.tuning.ils_patience * (until - state.seconds)
    tree = BestBoundTree(master.problem, state, until)
    with ThreadPoolExecutor(state.threads) as pool:
        try:
            running = [pool.submit(tree.start)]
            if state.threads > 1:
                ils.run(
                    until,
                    lambda: tree.ended,
                    patience if _rows(master.d) <= state.tuning.branching_rows else np.inf,
                )
            running += [pool.submit(tree.grow) for _ in range(state.threads - 1)]
            for thread in running:
                thread.result()
        finally:
            tree.end()


def _with_solver(master: Master, ils: IteratedLocalSearch, until: float) -> None:
    state, side = master.d.state, master.d.state.child(time_limit=until, reserved=0.0)

    def follow(bound: float, nodes: int) -> bool:
        state.raise_bound(bound)
        return state.done

    call = call_for(master, state.mip_gap, heuristics=False)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            solve_milp, replace(call, threads=max(1, state.threads - 1), on_bound=follow), side
        )
        try:
            if state.threads > 1:
                ils.run(until, running.done)
        except BaseException:
            side.interrupted = True
            raise
        result = running.result()
    state.nodes += side.nodes
    if result.status in ("optimal", "stopped"):
        state.raise_bound(result.bound)


def _rows(d: Decomposition) -> int:
    return sum(recourse.binding.sum() for recourse in d.recourses)


def _master(d: Decomposition, spec: MasterSpec) -> Master:
    """With every block retained, if they fit. A small one also gets the rows that its LP violates."""
    state, rows = d.state, _rows(d)
    activate_incumbent(d, spec)
    retained = set(range(len(d.recourses)) if rows <= state.tuning.bound_phase_rows else ())
    spec = replace(spec, retained=retained, active=spec.active.copy())
    master = Master(d, spec)
    if retained and rows <= state.tuning.branching_rows:
        master = state.step("seed_by_master_lp", _tightened, master, spec) or master
    logger.debug("Bound phase: a master of %d rows at %.1f s", master.problem.matrix.shape[0], state.seconds)
    return master


def _tightened(master: Master, spec: MasterSpec) -> Master:
    d, state = master.d, master.d.state
    for _ in range(d.tuning.tightenings):
        result = LinearSolver(state).solve(master.problem)
        if result.x is None or result.objective > state.bound - d.tuning.fine_gap * abs(state.bound):
            break
        if not IncumbentCheck(d, spec, master, proving=False).repair(result.x):
            break
        master = Master(d, spec)
    return master
