"""One call of the MILP solver on a master, with each of its incumbents checked."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any

from tnep_pp.solve.backends.call import MilpCall
from tnep_pp.solve.backends.milp import solve_milp
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.master.formulation import Master, MasterSpec
from tnep_pp.solve.master.incumbent_check import IncumbentCheck
from tnep_pp.solve.problem import SolverResult

logger = logging.getLogger(__name__)
#: Strong branching costs more than the nodes that it saves.
QUICK_BRANCHING = {"mip_pscost_minreliable": 1}
#: With a good incumbent, HiGHS's time is best spent on the tree.
NO_HEURISTICS = {
    "mip_find_analytic_centre": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def activate_incumbent(d: Decomposition, spec: MasterSpec) -> None:
    if d.state.incumbent is not None:
        spec.active |= d.state.incumbent.x[d.structure.y_columns] > d.y_problem.lower


def prepare_master(
    d: Decomposition, spec: MasterSpec, gap: float, proving: bool, heuristics: bool
) -> tuple[IncumbentCheck, MilpCall]:
    """With `heuristics`, or while there is no incumbent, the solver runs its own heuristics too."""
    master = Master(d, spec)
    checker = IncumbentCheck(d, spec, master, proving)
    return checker, replace(call_for(master, gap, heuristics), on_solution=checker.check)


def call_for(master: Master, gap: float, heuristics: bool) -> MilpCall:
    best, problem = master.d.state.incumbent, master.problem
    options: dict[str, Any] = {}
    if master.d.tuning.master_solver_options and not heuristics and best is not None:
        master.d.state.statistics.add("master_solver_options")
        options = QUICK_BRANCHING | NO_HEURISTICS
    all_binary = master.binary.any() and (master.binary == master.d.annotations.direction).all()
    threads = 1 if problem.matrix.nnz < master.d.tuning.parallel_entries and not all_binary else None
    return MilpCall(
        problem, gap, None if best is None else master.start(best.x), threads=threads, highs_options=options
    )


def run_master(checker: IncumbentCheck, call: MilpCall) -> SolverResult:
    state, master = checker.d.state, checker.master
    result = solve_milp(call, state)
    if result.x is not None:
        checker.check(result.x)
    logger.debug(
        "%s of %d rows, retained %s, %d active columns, %d binary directions: %s after %d nodes at %.1f s; "
        "asked for a gap of %.2g; bound %.8g, master %.8g, incumbent %.8g",
        *("Sub-MIP" if call.node_limit else "Master", master.problem.matrix.shape[0], master.retained),
        *((~master.dualised).sum(), master.binary[master.columns].sum(), result.status, result.nodes),
        *(state.seconds, call.gap, result.bound, checker.master_objective, state.objective),
    )
    return result
