"""Solve one block exactly, with binary signs only where the relaxed ones break physics."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tnep_pp.solve import highs
from tnep_pp.solve.highs import LinearSolver
from tnep_pp.solve.problem import Outcome, Problem
from tnep_pp.solve.search import Search
from tnep_pp.solve.task import Task

_FEASIBLE = 1e-6
#: Past this many linear programmes, HiGHS's own tree is the faster way.
_MOST_NODES = 200


def round_signs(problem: Problem, x: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each sign: the better of 0 and 1 with all else unchanged, and by how much that breaks its rows."""
    if not signs.size:
        return np.empty(0), np.empty(0)
    entries = problem.matrix[:, signs].tocoo()
    activity = (problem.matrix @ x)[entries.row]
    breach = np.zeros((2, len(signs)))
    for value in (0, 1):
        moved = activity + entries.data * (value - x[signs][entries.col])
        outside = np.maximum(problem.row_lower[entries.row] - moved, moved - problem.row_upper[entries.row])
        np.maximum.at(breach[value], entries.col, outside)
    breach[0, problem.lower[signs] > 0.5] = breach[1, problem.upper[signs] < 0.5] = np.inf
    return breach.argmin(axis=0).astype(float), breach.min(axis=0)


def solve_signed(
    problem: Problem,
    relaxed: Outcome,
    signs: np.ndarray,
    solver: LinearSolver,
    search: Search,
    exact: bool = True,
) -> Outcome:
    """Branch on the signs, depth first, from the block's relaxed solution.

    Without `exact`, the first solution that holds is returned.
    """
    best, nodes = Outcome("infeasible"), 0
    pending: list[tuple[Problem, float]] = [(problem, -np.inf)]
    while pending and (exact or best.x is None):
        node, floor = pending.pop()
        if floor >= _cutoff(best):
            continue
        nodes += 1
        if nodes > _MOST_NODES:
            return _by_highs(problem, best, signs, solver, search)
        outcome = relaxed if node is problem else solver.solve(node)
        if outcome.status == "stopped":
            return outcome
        if outcome.x is None or outcome.objective >= _cutoff(best):
            continue
        values, breach = round_signs(node, outcome.x, signs)
        if breach.max(initial=0) <= _FEASIBLE:
            outcome.x[signs] = values
            best = outcome
            continue
        worst = breach.argmax()
        pending += [
            (node.fixed(signs[worst], value), outcome.objective)
            for value in (1 - values[worst], values[worst])
        ]
    return best


def _cutoff(best: Outcome) -> float:
    return np.inf if best.x is None else best.objective - 1e-9 * abs(best.objective)


def _by_highs(
    problem: Problem, best: Outcome, signs: np.ndarray, solver: LinearSolver, search: Search
) -> Outcome:
    integer = np.zeros_like(problem.integer)
    integer[signs] = True
    outcome = highs.solve_milp(Task(replace(problem, integer=integer), 1e-9, best.x, threads=1), search)
    if outcome.status != "optimal" or outcome.x is None:
        return Outcome(outcome.status)
    return solver.solve(problem.fixed(signs, np.round(outcome.x[signs])))
