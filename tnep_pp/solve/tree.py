"""Close the gap: solve the master, test its plans on the whole problem, and add what it lacked."""

from __future__ import annotations

import itertools
import logging
from dataclasses import replace

import numpy as np

from tnep_pp.solve import direct, neighbourhood
from tnep_pp.solve.audit import Audit
from tnep_pp.solve.decomposition import Decomposition
from tnep_pp.solve.master import Detail, Master
from tnep_pp.solve.pace import Pace
from tnep_pp.solve.problem import Outcome
from tnep_pp.solve.solvers import solve_milp
from tnep_pp.solve.task import Task

logger = logging.getLogger(__name__)

#: The share of the accuracy that is taken off the solver's gap, as room for the master's own error.
_ROOM = 0.3
#: In this last share of a time limit, a misled tree runs on, since a new one starts from a weaker bound.
_LATE = 0.65
#: A tree is given up when the gap that it has left is this many times its error. It falls with each one.
_HASTE = 20.0
#: Signs matter once they have added this share to the cost of a plan.
_SIGNS_MATTER = 2e-3
_PATIENCE = 20
#: On a smaller matrix, HiGHS's parallel search is slower than one thread.
_PARALLEL_ENTRIES = 12_000
_CORE_ROUNDS, _CORE_NODES, _CORE_GAP = 4, 400, 5e-4
#: With a good plan in hand, HiGHS's time is best spent on the tree.
_WITH_A_START = {
    "mip_pscost_minreliable": 1,
    "mip_find_analytic_centre": False,
    "mip_heuristic_effort": 0.0,
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
    },
}


def search_core(d: Decomposition, detail: Detail) -> None:
    """Look for plans with no devices but those used so far. This heuristic supplies no bound."""
    search = d.search
    reserve = _LATE * (search.time_limit or 0)
    switched = sum(abs(b.link[np.flatnonzero(d.switches(b))]).sum(axis=0) for b in d.parts.blocks) > 0
    for _ in range(_CORE_ROUNDS if np.any(switched) else 0):
        if search.over or search.remaining < reserve:
            return
        before = search.objective
        _wake_best(d, detail)
        # With their signs fixed as in the best plan, the core's plans obey physics.
        trial = replace(detail, binary=d.needed_signs(detail.awake)) if _signs_matter(d) else detail
        audit = Audit(d, trial, Master(d, trial), proving=False)
        task, master = _task(audit, max(search.mip_gap, _CORE_GAP)), audit.master
        idle = np.flatnonzero((master.asleep | (switched & ~detail.awake)) & d.plans.integer)
        core = master.problem.fixed(idle, d.plans.lower[idle])
        if task.start is not None:
            signs = np.flatnonzero(master.binary[master.columns])
            core = core.fixed(signs, task.start[signs])
        task = replace(task, problem=core, node_limit=_CORE_NODES)
        _run(audit, replace(task, on_bound=lambda *_: search.remaining < reserve))
        _search_nearby(audit, reserve)
        if not audit.misled and search.objective > before - _CORE_GAP * abs(before):
            return


def close_gap(d: Decomposition, detail: Detail) -> None:
    search, pace, seen = d.search, Pace(d.search), set()
    gap, narrowed = search.mip_gap - _ROOM * search.accuracy, False
    for number in itertools.count():
        if search.over:
            return
        _wake_best(d, detail)
        if _signs_matter(d):
            detail.binary |= d.suspects
        audit = Audit(d, detail, Master(d, detail), proving=True)
        haste = max(1.0, _HASTE / (1 + number / 2)) if detail.explicit else 1.0

        def may_stop(bound: float, nodes: int, audit: Audit = audit, haste: float = haste) -> bool:
            search.raise_bound(bound)
            early = search.remaining >= _LATE * (search.time_limit or 0) or not detail.explicit
            return search.proven or (early and audit.hopeless(bound, haste)) or pace.too_slow(bound, nodes)

        pace.start_tree()
        outcome = _run(audit, replace(_task(audit, pace.aim or gap), on_bound=may_stop))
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
        meant_to_prove = not (pace.aim or pace.gave_up)
        pace.end_tree(audit.misled and not stuck)
        if stuck and meant_to_prove:
            if outcome.status in ("infeasible", "unbounded") or narrowed:
                break
            gap, narrowed = gap / 10, True
        elif not stuck and len(detail.explicit) < len(d.recourses):
            _search_nearby(audit, 0.0)
    # Only tolerances or an unbounded relaxation lead here.
    logger.debug("Falling back on the direct solve")
    direct.solve(d.problem, d.roles, search, None)


def _signs_matter(d: Decomposition) -> bool:
    return d.sign_costs.max(initial=0) > _SIGNS_MATTER * abs(d.search.objective)


def _wake_best(d: Decomposition, detail: Detail) -> None:
    if d.search.best is not None:
        detail.awake |= d.search.best.x[d.parts.shared] > d.plans.lower


def _task(audit: Audit, gap: float) -> Task:
    best, master = audit.d.search.best, audit.master
    options = {} if audit.detail.every_row or best is None else _WITH_A_START
    start = None if best is None else master.start(best.x)
    threads = 1 if master.problem.matrix.nnz < _PARALLEL_ENTRIES else None
    return Task(master.problem, gap, start, threads=threads, on_solution=audit.examine, highs_options=options)


def _run(audit: Audit, task: Task) -> Outcome:
    search, master = audit.d.search, audit.master
    outcome = solve_milp(task, search)
    if outcome.x is not None:
        audit.examine(outcome.x)
    logger.debug(
        "%s of %d rows, blocks %s, %d columns awake, %d binary signs: %s after %d nodes at %.1f s; "
        "asked for a gap of %.2g; bound %.8g, claimed %.8g, best %.8g",
        *("Master" if audit.proving else "Core", master.problem.matrix.shape[0], master.explicit),
        *((~master.asleep).sum(), master.binary[master.columns].sum(), outcome.status, outcome.nodes),
        *(search.seconds, task.gap, outcome.bound, audit.claimed, search.objective),
    )
    return outcome


def _search_nearby(audit: Audit, reserve: float) -> None:
    """Plans next to one that misled the master would do so too. Trying them now gives their cuts."""
    neighbourhood.improve(audit.d, _PATIENCE, reserve=reserve)
    if audit.last_plan is not None and audit.misled:
        neighbourhood.improve(audit.d, _PATIENCE, audit.last_plan, reserve)
