"""Solve the second stage for a fixed first stage, block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tnep_pp.solve.backends import highs
from tnep_pp.solve.backends.call import MilpCall
from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.presolve.blocks import Block, BlockStructure, split
from tnep_pp.solve.presolve.singletons import SingletonRows
from tnep_pp.solve.problem import Annotations, Problem, SolverResult
from tnep_pp.solve.state import Solution, SolveState
from tnep_pp.solve.subproblems.directions import branch_on_directions, fix_directions
from tnep_pp.solve.subproblems.lazy_lp import LazyLp
from tnep_pp.solve.tolerances import MIP_FEASIBILITY, TIE_BREAK

T = TypeVar("T")


def in_threads(work: Callable[[int], T], items: Iterable[int], threads: int) -> list[T]:
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def assemble(
    problem: Problem, structure: BlockStructure, y: np.ndarray, results: list[SolverResult]
) -> Solution | None:
    x, duals = np.zeros(len(problem.cost)), np.zeros(len(problem.row_lower))
    x[structure.y_columns] = y
    for block, result in zip(structure.blocks, results, strict=True):
        if result.x is None:
            return None
        x[block.columns], duals[block.rows] = result.x, result.duals
    return Solution(x, problem.value(x), duals)


def solve_fixed(
    problem: Problem, annotations: Annotations, x: np.ndarray, state: SolveState, exact: bool = True
) -> tuple[Solution | None, float]:
    """The cheapest solution with the integers of `x`, and a bound on its cost, infinite if there is none.

    Directions that are NaN in `x` are chosen: the best ones if `exact`, else the first feasible ones.
    """
    needed = annotations.needed_directions(x)
    given = (problem.integer & ~annotations.direction) | (needed & ~np.isnan(x))
    planned = problem.fixed(given, np.round(x[given]))
    problem = propagate(planned, annotations.first_stage)
    if state.debug is not None:
        state.debug.check_fixing(planned, problem)
    structure = split(
        problem,
        (problem.lower == problem.upper) & (annotations.first_stage | problem.integer),
        annotations.auxiliary,
    )
    y = problem.lower[structure.y_columns]
    if problem.part(structure.y_rows, structure.y_columns).excess(y).max(initial=0) > MIP_FEASIBILITY:
        return None, np.inf
    # Each thread takes one run of blocks in order, so that results do not depend on timing.
    chunks = np.array_split(np.arange(len(structure.blocks)), state.threads)

    def run(chunk: int) -> list[SolverResult]:
        plain, results = LinearSolver(state), []
        lazy: tuple[Block, LazyLp] | None = None
        for block in (structure.blocks[i] for i in chunks[chunk]):
            solver: LinearSolver | LazyLp = plain
            if block.auxiliary.sum() > state.tuning.projection_columns:
                if lazy is None or not block.is_like(lazy[0]):
                    lazy = block, LazyLp(block, state)
                solver = lazy[1]
            own, directions = block.given(y), np.flatnonzero(needed[block.columns])
            if annotations.preferred[block.columns].any():
                # The solve at true costs then stays at this solution, unless another is cheaper.
                solver.solve(replace(own, cost=own.cost - TIE_BREAK * annotations.preferred[block.columns]))
            result = solver.solve(own)
            if exact:
                result = branch_on_directions(
                    own, result, directions, solver.solve, state.tuning.exact_direction_nodes
                )
            elif result.x is not None and directions.size:
                fixed = fix_directions(own, directions, solver.solve)
                result = replace(fixed, status="stopped", bound=result.bound)
            if exact and result.status == "stopped" and state.remaining:
                result = (
                    state.step("direction_mip", _by_highs, own, result, directions, solver, state) or result
                )
            results.append(result)
        return results

    results = [o for chunk in in_threads(run, range(len(chunks)), state.threads) for o in chunk]
    bounds = [result.bound for result in results]
    if any(result.status == "infeasible" for result in results):
        return None, np.inf
    return assemble(problem, structure, y, results), problem.cost[structure.y_columns] @ y + sum(bounds)


def _by_highs(
    problem: Problem,
    best: SolverResult,
    directions: np.ndarray,
    solver: LinearSolver | LazyLp,
    state: SolveState,
) -> SolverResult:
    integer = np.zeros_like(problem.integer)
    integer[directions] = True
    call = MilpCall(replace(problem, integer=integer), min(state.mip_gap / 10, 1e-7), best.x, threads=1)
    result = highs.solve_milp(call, state)
    if result.status != "optimal" or result.x is None:
        return result if result.status == "infeasible" else best
    final = solver.solve(problem.fixed(directions, np.round(result.x[directions])))
    return best if final.x is None else replace(final, bound=min(result.bound, final.objective))


def propagate(problem: Problem, first_stage: np.ndarray) -> Problem:
    """Fix the first-stage columns that singleton rows determine, such as a product of two integers.

    Never a block's column: its bounds would take the duals from its rows, which give nodal prices and cuts.
    """
    free = problem.lower < problem.upper
    singletons = SingletonRows(problem.matrix, free)
    used = problem.matrix[singletons.rows] @ np.where(free, 0.0, problem.lower)
    lower, upper, *_ = singletons.bounds(problem, used)
    pinned = free & first_stage & (lower == upper)
    return problem.fixed(pinned, lower[pinned])
