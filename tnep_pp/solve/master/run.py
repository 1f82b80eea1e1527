"""One call of the integer solver on a master, with each of its plans audited."""

from __future__ import annotations

import logging
from dataclasses import replace

from tnep_pp.solve import tuning
from tnep_pp.solve.backends.call import Task
from tnep_pp.solve.backends.milp import solve_milp
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.master.formulation import Detail, Master
from tnep_pp.solve.master.incumbent_check import Audit
from tnep_pp.solve.problem import Outcome

logger = logging.getLogger(__name__)


def wake_best(d: Decomposition, detail: Detail) -> None:
    if d.search.best is not None:
        detail.awake |= d.search.best.x[d.parts.shared] > d.plans.lower


def prepare(
    d: Decomposition, detail: Detail, gap: float, proving: bool, heuristics: bool
) -> tuple[Audit, Task]:
    """With `heuristics`, or while there is no plan, the solver searches for plans in its own ways too."""
    master = Master(d, detail)
    audit = Audit(d, detail, master, proving)
    return audit, replace(task_for(master, gap, heuristics), on_solution=audit.examine)


def task_for(master: Master, gap: float, heuristics: bool) -> Task:
    best, problem = master.d.search.best, master.problem
    options = {} if heuristics or best is None else {**tuning.QUICK_BRANCHING, **tuning.NO_HEURISTICS}
    every_sign = master.binary.any() and (master.binary == master.d.roles.sign).all()
    threads = 1 if problem.matrix.nnz < tuning.PARALLEL_ENTRIES and not every_sign else None
    return Task(
        problem, gap, None if best is None else master.start(best.x), threads=threads, highs_options=options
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
