"""One call of the integer solver on a master, with each of its plans audited."""

from __future__ import annotations

import logging

from tnep_pp.solve import neighbourhood
from tnep_pp.solve.audit import Audit
from tnep_pp.solve.decomposition import Decomposition
from tnep_pp.solve.master import Detail, Master
from tnep_pp.solve.problem import Outcome
from tnep_pp.solve.solvers import solve_milp
from tnep_pp.solve.task import Task

logger = logging.getLogger(__name__)

_PATIENCE = 20
#: On a smaller matrix, HiGHS's parallel search is slower than one thread, unless every sign is binary.
_PARALLEL_ENTRIES = 12_000
_QUICK_BRANCHING = {"mip_pscost_minreliable": 1}
#: With a good plan in hand, HiGHS's time is best spent on the tree.
_NO_HEURISTICS = {
    "mip_find_analytic_centre": False,
    "mip_heuristic_effort": 0.0,
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
    },
}


def wake_best(d: Decomposition, detail: Detail) -> None:
    if d.search.best is not None:
        detail.awake |= d.search.best.x[d.parts.shared] > d.plans.lower


def prepare(
    d: Decomposition, detail: Detail, gap: float, proving: bool, heuristics: bool = False
) -> tuple[Audit, Task]:
    best, master = d.search.best, Master(d, detail)
    audit = Audit(d, detail, master, proving)
    options: dict[str, float] = {}
    if best is not None and detail.prepared:
        options = {**_QUICK_BRANCHING, **({} if heuristics else _NO_HEURISTICS)}
    start = None if best is None else master.start(best.x)
    small_tree = master.problem.matrix.nnz < _PARALLEL_ENTRIES and not (detail.every_row and detail.prepared)
    threads = 1 if small_tree else None
    return audit, Task(
        master.problem, gap, start, threads=threads, on_solution=audit.examine, highs_options=options
    )


def run(audit: Audit, task: Task) -> Outcome:
    search, master = audit.d.search, audit.master
    outcome = solve_milp(task, search)
    if outcome.x is not None:
        audit.examine(outcome.x)
    logger.debug(
        "%s of %d rows, blocks %s, %d columns awake, %d binary signs: %s after %d nodes at %.1f s; "
        "asked for a gap of %.2g; bound %.8g, claimed %.8g, best %.8g",
        *("Core" if task.node_limit else "Master", master.problem.matrix.shape[0], master.explicit),
        *((~master.asleep).sum(), master.binary[master.columns].sum(), outcome.status, outcome.nodes),
        *(search.seconds, task.gap, outcome.bound, audit.claimed, search.objective),
    )
    return outcome


def search_nearby(audit: Audit, reserve: float) -> None:
    """Plans next to one that misled the master would do so too. Trying them now gives their cuts."""
    neighbourhood.improve(audit.d, _PATIENCE, reserve=reserve)
    if audit.last_plan is not None and audit.misled:
        neighbourhood.improve(audit.d, _PATIENCE, audit.last_plan, reserve)
