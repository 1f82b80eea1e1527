"""The problems that Benders decomposition does not suit: those with no choice, and unit commitment."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tnep_pp.solve.benders.decomposition import decomposed
from tnep_pp.solve.heuristics.start import add_no_investment, completed
from tnep_pp.solve.presolve.partition import choose_partition
from tnep_pp.solve.problem import Annotations, Problem, SolverResult
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.strategy import direct
from tnep_pp.solve.strategy.root import solve_root
from tnep_pp.solve.subproblems.fixed_plan import solve_fixed


def dispatch_only(problem: Problem, annotations: Annotations, state: SolveState) -> None:
    """With no integers to choose but directions, the blocks are solved one by one."""
    x = np.where(problem.integer & ~annotations.direction, problem.lower, np.nan)
    hurried = state.time_limit is not None and annotations.needed_directions(x).any()
    for exact in (False, True) if hurried else (True,):
        if state.done:
            break
        solution, bound = solve_fixed(problem, annotations, x, state, exact)
        if solution is not None:
            state.add_solution(solution)
        elif bound == np.inf:
            direct.raise_if_unsolvable(SolverResult("infeasible"))
        state.raise_bound(bound)
    if not state.done:
        direct.branch(problem, annotations, state)
    if state.proven and state.incumbent is not None:
        state.note_baseline(state.incumbent)


def with_commitment(problem: Problem, annotations: Annotations, state: SolveState) -> None:
    """Commitment makes the recourse function discontinuous, which Benders cuts cannot follow.

    So it is relaxed for a bound and a plan, and then the solver gets the full problem.
    """
    add_no_investment(problem, annotations, state)
    investments = problem.integer & annotations.first_stage & (problem.lower < problem.upper)
    if investments.any() and problem.matrix.shape[0] > state.tuning.tiny_rows:
        state.step("commitment_relaxation", _relax_commitment, problem, annotations, state, investments)
    if not state.done:
        direct.branch(problem, annotations, state)
    if state.proven and state.incumbent is not None and not investments.any():
        state.note_baseline(state.incumbent)


def _relax_commitment(
    problem: Problem, annotations: Annotations, state: SolveState, investments: np.ndarray
) -> None:
    relaxed = replace(problem, integer=problem.integer & (annotations.first_stage | annotations.direction))
    limit = None if state.time_limit is None else state.deadline(state.tuning.relaxed_commitment)
    child = state.child(time_limit=limit, reserved=0.0, debug=state.debug)
    with decomposed(relaxed, choose_partition(relaxed, annotations, state.tuning), child) as d:
        solve_root(d, annotations)
    state.raise_bound(child.bound)
    if child.incumbent is not None:
        plan = np.where(investments, child.incumbent.x, np.nan)
        if (solution := completed(problem, annotations, state, plan, insist=False)[0]) is not None:
            state.add_solution(solution)
