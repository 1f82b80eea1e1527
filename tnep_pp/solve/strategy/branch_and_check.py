"""Branch-and-check with restarts: solve the master, check its incumbents, and add what it lacked."""

from __future__ import annotations

import itertools
import logging
from dataclasses import replace

import numpy as np

from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.heuristics.cut_seeding import seed_after_master
from tnep_pp.solve.master.formulation import MasterSpec
from tnep_pp.solve.master.incumbent_check import IncumbentCheck
from tnep_pp.solve.master.run import activate_incumbent, prepare_master, run_master
from tnep_pp.solve.strategy import bound_phase, direct
from tnep_pp.solve.strategy.gap_schedule import GapSchedule
from tnep_pp.solve.strategy.root import RootResult
from tnep_pp.solve.tolerances import MASTER_MARGIN

logger = logging.getLogger(__name__)


def branch_and_check(d: Decomposition, spec: MasterSpec, root: RootResult | None = None) -> None:
    """Without `root`, no heuristics came first, and the solver needs its own."""
    tuning = d.tuning
    state, schedule, seen = d.state, GapSchedule(d.state), set()
    gap, narrowed = state.mip_gap - MASTER_MARGIN * state.accuracy, False
    for number in itertools.count():
        if state.done:
            return
        activate_incumbent(d, spec)
        spec.binary |= d.costly_directions
        checker, call = prepare_master(
            d, spec, schedule.target_gap or gap, proving=True, heuristics=root is None
        )
        ratio = max(1.0, tuning.restart_ratio / (1 + number / 2)) if spec.retained else 1.0

        def may_stop(
            bound: float, nodes: int, checker: IncumbentCheck = checker, ratio: float = ratio
        ) -> bool:
            state.raise_bound(bound)
            early = state.remaining >= tuning.late * (state.time_limit or 0) or not spec.retained
            return (
                state.proven
                or (early and checker.should_restart(bound, ratio))
                or schedule.too_slow(bound, nodes)
            )

        schedule.start_tree()
        with state.measure("gap_schedule" if schedule.target_gap else "master"):
            result = run_master(checker, replace(call, on_bound=may_stop))
        if result.status in ("optimal", "stopped"):
            state.raise_bound(result.bound)
        elif result.status == "infeasible" and state.incumbent is None:
            direct.raise_if_unsolvable(result)
        if state.done:
            return
        matrix = checker.master.problem.matrix
        signature = (matrix.shape, matrix.nnz, checker.master_objective, schedule.target_gap)
        stuck = signature in seen or not checker.tightened
        seen.add(signature)
        if schedule.gave_up and not schedule.target_gap and root is not None:
            share = 1.0 if state.gap > tuning.wide_gap else tuning.bound_phase_share
            state.step("bound_phase", bound_phase.raise_bound, root, spec, share)
        meant_to_prove = not (schedule.target_gap or schedule.gave_up)
        schedule.end_tree(checker.is_cut_off and not stuck)
        if stuck and meant_to_prove:
            if result.status in ("infeasible", "unbounded") or narrowed:
                break
            gap, narrowed = gap / 10, True
        elif not stuck and len(spec.retained) < len(d.recourses):
            state.step("seed_after_master", seed_after_master, checker, np.inf)
    # Only tolerances or an unbounded relaxation lead here.
    logger.debug("Falling back on the direct solve")
    direct.branch(d.problem, d.annotations, state)
