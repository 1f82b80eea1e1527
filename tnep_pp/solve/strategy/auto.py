"""`method="auto"`: Benders decomposition, primal heuristics and branch-and-check."""

from __future__ import annotations

import numpy as np

from tnep_pp.solve.benders.decomposition import Decomposition, decomposed
from tnep_pp.solve.heuristics.start import add_no_investment, add_start
from tnep_pp.solve.master.formulation import MasterSpec
from tnep_pp.solve.presolve.partition import choose_partition
from tnep_pp.solve.problem import Annotations, Problem
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.strategy import bound_phase, lagrangian, special_cases
from tnep_pp.solve.strategy.branch_and_check import branch_and_check
from tnep_pp.solve.strategy.master_setup import MasterSetup
from tnep_pp.solve.strategy.root import solve_root


def solve(problem: Problem, annotations: Annotations, state: SolveState, start: np.ndarray | None) -> None:
    free = problem.integer & ~annotations.direction & (problem.lower < problem.upper)
    if not free.any():
        special_cases.dispatch_only(problem, annotations, state)
        return
    add_start(problem, annotations, state, start)
    if (free & ~annotations.first_stage).any():
        special_cases.with_commitment(problem, annotations, state)
        return
    with decomposed(problem, choose_partition(problem, annotations, state.tuning), state) as d:
        if problem.matrix.shape[0] > state.tuning.tiny_rows:
            _benders(d, annotations, state)
        else:
            add_no_investment(problem, annotations, state)
            branch_and_check(d, MasterSpec.full(d))


def _benders(d: Decomposition, annotations: Annotations, state: SolveState) -> None:
    # 1. The root: the LP relaxation, rounding and local search.
    if (root := solve_root(d, annotations)) is None:
        branch_and_check(d, MasterSpec.full(d))
        return
    if state.goal == "plan" and state.incumbent is not None:
        return
    # 2. Periods or islands, each solved alone by this same method.
    state.step("lagrangian_parts", lagrangian.solve_parts, root, annotations, solve)
    if state.done:
        return
    # 3. The blocks that the master retains.
    setup = MasterSetup(root)
    if setup.is_out_of_reach:
        # 4a. With no proof in reach, a best-bound tree beside iterated local search.
        state.step("bound_phase", bound_phase.raise_bound, root, setup.spec)
    else:
        # 4b. Otherwise the cuts, incumbents and rows that save restarts.
        setup.seed_cuts()
        setup.search_sub_mips()
        setup.add_missing_rows()
    # 5. The proof.
    branch_and_check(d, setup.spec, root)
