"""Operate the grid under a given plan, block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.backends import highs
from tnep_pp.solve.backends.call import Task
from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.presolve.blocks import Block, Split, split
from tnep_pp.solve.problem import Outcome, Problem, Roles
from tnep_pp.solve.state import Search, Solution
from tnep_pp.solve.subproblems.directions import follow_signs, solve_signed
from tnep_pp.solve.subproblems.lazy_lp import CompactSolver

T = TypeVar("T")


def in_threads(work: Callable[[int], T], items: Iterable[int], threads: int) -> list[T]:
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def assemble(problem: Problem, parts: Split, y: np.ndarray, outcomes: list[Outcome]) -> Solution | None:
    x, duals = np.zeros(len(problem.cost)), np.zeros(len(problem.row_lower))
    x[parts.shared] = y
    for block, outcome in zip(parts.blocks, outcomes, strict=True):
        if outcome.x is None:
            return None
        x[block.columns], duals[block.rows] = outcome.x, outcome.duals
    return Solution(x, problem.value(x), duals)


def operate(
    problem: Problem, roles: Roles, x: np.ndarray, search: Search, exact: bool = True
) -> tuple[Solution | None, float]:
    """The cheapest solution with the integers of `x`, and a bound on its cost, infinite if there is none.

    Signs that are NaN in `x` are chosen: the best ones if `exact`, else the first that hold.
    """
    needed = roles.needed_signs(x)
    given = (problem.integer & ~roles.sign) | (needed & ~np.isnan(x))
    planned = problem.fixed(given, np.round(x[given]))
    problem = propagate(planned, roles.shared)
    if search.debug is not None:
        search.debug.check_fixing(planned, problem)
    parts = split(problem, (problem.lower == problem.upper) & (roles.shared | problem.integer), roles.helper)
    y = problem.lower[parts.shared]
    if problem.part(parts.shared_rows, parts.shared).excess(y).max(initial=0) > tuning.BROKEN_IN_MASTER:
        return None, np.inf
    # Each lane takes one run of blocks in order, so that results do not depend on timing.
    lanes = np.array_split(np.arange(len(parts.blocks)), search.threads)

    def run(lane: int) -> list[Outcome]:
        plain, outcomes = LinearSolver(search), []
        compact: tuple[Block, CompactSolver] | None = None
        for block in (parts.blocks[i] for i in lanes[lane]):
            solver: LinearSolver | CompactSolver = plain
            if block.helper.sum() > tuning.FOLDED_COLUMNS:
                if compact is None or not block.is_like(compact[0]):
                    compact = block, CompactSolver(block, search)
                solver = compact[1]
            own, signs = block.given(y), np.flatnonzero(needed[block.columns])
            if roles.preferred[block.columns].any():
                # The solve at true costs then stays at this solution, unless another is cheaper.
                solver.solve(replace(own, cost=own.cost - tuning.TIE_BREAK * roles.preferred[block.columns]))
            outcome = solver.solve(own)
            if exact:
                outcome = solve_signed(own, outcome, signs, solver.solve, tuning.EXACT_SIGN_NODES)
            elif outcome.x is not None and signs.size:
                followed = follow_signs(own, signs, solver.solve)
                outcome = replace(followed, status="stopped", bound=outcome.bound)
            if exact and outcome.status == "stopped" and search.remaining:
                outcome = _by_highs(own, outcome, signs, solver, search)
            outcomes.append(outcome)
        return outcomes

    outcomes = [o for lane in in_threads(run, range(len(lanes)), search.threads) for o in lane]
    bounds = [outcome.bound for outcome in outcomes]
    if any(outcome.status == "infeasible" for outcome in outcomes):
        return None, np.inf
    return assemble(problem, parts, y, outcomes), problem.cost[parts.shared] @ y + sum(bounds)


def _by_highs(
    problem: Problem, best: Outcome, signs: np.ndarray, solver: LinearSolver | CompactSolver, search: Search
) -> Outcome:
    integer = np.zeros_like(problem.integer)
    integer[signs] = True
    task = Task(replace(problem, integer=integer), min(search.mip_gap / 10, 1e-7), best.x, threads=1)
    outcome = highs.solve_milp(task, search)
    if outcome.status != "optimal" or outcome.x is None:
        return outcome if outcome.status == "infeasible" else best
    priced = solver.solve(problem.fixed(signs, np.round(outcome.x[signs])))
    return best if priced.x is None else replace(priced, bound=min(outcome.bound, priced.objective))


def propagate(problem: Problem, shared: np.ndarray) -> Problem:
    """Fix the shared columns that rows with no other free column pin, such as a product of two integers.

    Never a block's column: its bounds would take the duals from its rows, which are the prices and the cuts.
    """
    free = problem.lower < problem.upper
    inner = problem.matrix[:, np.flatnonzero(free)]
    rows = np.flatnonzero(np.diff(inner.indptr) == 1)
    columns, weights = np.flatnonzero(free)[inner.indices[inner.indptr[rows]]], inner.data[inner.indptr[rows]]
    used = problem.matrix[rows] @ np.where(free, 0.0, problem.lower)
    ends = (problem.row_lower[rows] - used) / weights, (problem.row_upper[rows] - used) / weights
    lower, upper = problem.lower.copy(), problem.upper.copy()
    np.maximum.at(lower, columns, np.minimum(*ends))
    np.minimum.at(upper, columns, np.maximum(*ends))
    pinned = free & shared & (lower == upper)
    return problem.fixed(pinned, lower[pinned])
