"""Operate the grid under a given plan, block by block."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from tnep_pp.solve import signs
from tnep_pp.solve.blocks import Block, Split, split
from tnep_pp.solve.highs import LinearSolver
from tnep_pp.solve.problem import Outcome, Problem, Roles
from tnep_pp.solve.search import Search, Solution

T = TypeVar("T")


def in_lanes(work: Callable[[int], T], items: Sequence[int], lanes: int) -> list[T]:
    """Map over threads. Each lane takes one run of items in order, so results do not depend on timing."""
    runs = [run for run in np.array_split(np.asarray(items, int), lanes) if run.size]
    with ThreadPoolExecutor(max(1, len(runs))) as pool:
        return [
            result for results in pool.map(lambda run: [work(i) for i in run], runs) for result in results
        ]


def assemble(problem: Problem, parts: Split, y: np.ndarray, outcomes: list[Outcome]) -> Solution | None:
    x, duals = np.zeros(len(problem.cost)), np.zeros(len(problem.row_lower))
    x[parts.shared] = y
    for block, outcome in zip(parts.blocks, outcomes, strict=True):
        if outcome.status != "optimal":
            return None
        x[block.columns], duals[block.rows] = outcome.x, outcome.duals
    return Solution(x, problem.value(x), duals)


def operate(problem: Problem, roles: Roles, x: np.ndarray, search: Search) -> Solution | None:
    """The cheapest solution with the integers of `x`, and its prices. Signs that are NaN there are chosen."""
    needed = roles.needed_signs(x)
    given = (problem.integer & ~roles.sign) | (needed & ~np.isnan(x))
    problem = _propagate(problem.fixed(given, np.round(x[given])))
    parts = split(problem, (problem.lower == problem.upper) & (roles.shared | problem.integer))
    y = problem.lower[parts.shared]
    if problem.part(parts.shared_rows, parts.shared).excess(y).max(initial=0) > 1e-5:
        return None
    lanes = min(search.threads, max(1, len(parts.blocks)))
    solvers = [LinearSolver(search) for _ in range(lanes)]
    lane_of = np.concatenate(
        [[i] * len(run) for i, run in enumerate(np.array_split(range(len(parts.blocks)), lanes))]
    )

    def solve(i: int) -> Outcome:
        block: Block = parts.blocks[i]
        own, solver = block.given(y), solvers[int(lane_of[i])]
        return signs.solve_signed(
            own, solver.solve(own), np.flatnonzero(needed[block.columns]), solver, search
        )

    return assemble(problem, parts, y, in_lanes(solve, range(len(parts.blocks)), lanes))


def _propagate(problem: Problem) -> Problem:
    """Fix the columns that rows with no other free column pin, such as a product of two fixed integers."""
    free = problem.lower < problem.upper
    inner = problem.matrix[:, np.flatnonzero(free)]
    rows = np.flatnonzero(np.diff(inner.indptr) == 1)
    columns, weights = np.flatnonzero(free)[inner.indices[inner.indptr[rows]]], inner.data[inner.indptr[rows]]
    used = problem.matrix[rows] @ np.where(free, 0.0, problem.lower)
    ends = (problem.row_lower[rows] - used) / weights, (problem.row_upper[rows] - used) / weights
    lower, upper = problem.lower.copy(), problem.upper.copy()
    np.maximum.at(lower, columns, np.minimum(*ends))
    np.minimum.at(upper, columns, np.maximum(*ends))
    pinned = free & (lower == upper)
    return problem.fixed(pinned, lower[pinned])
