"""Solve one block with binary signs, branching only where the relaxed ones break physics."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tnep_pp.solve.problem import Outcome, Problem

_FEASIBLE = 1e-6


def round_signs(problem: Problem, x: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each sign: the better of 0 and 1 with all else unchanged, and by how much that breaks its rows."""
    if not signs.size:
        return np.empty(0), np.empty(0)
    matrix, slot = problem.matrix, np.full(len(x), -1)
    slot[signs] = np.arange(len(signs))
    entries = np.flatnonzero(slot[matrix.indices] >= 0)
    rows, columns = np.searchsorted(matrix.indptr, entries, side="right") - 1, matrix.indices[entries]
    activity = (matrix @ x)[rows]
    breach = np.zeros((2, len(signs)))
    for value in (0, 1):
        moved = activity + matrix.data[entries] * (value - x[columns])
        outside = np.maximum(problem.row_lower[rows] - moved, moved - problem.row_upper[rows])
        np.maximum.at(breach[value], slot[columns], outside)
    breach[0, problem.lower[signs] > 0.5] = breach[1, problem.upper[signs] < 0.5] = np.inf
    return breach.argmin(axis=0).astype(float), breach.min(axis=0)


def wrong_signs(problem: Problem, x: np.ndarray, signs: np.ndarray) -> np.ndarray:
    return signs[round_signs(problem, x, signs)[1] > _FEASIBLE]


def solve_signed(
    problem: Problem,
    relaxed: Outcome,
    signs: np.ndarray,
    solve: Callable[[Problem], Outcome],
    patience: int,
    cutoff: float = np.inf,
    slack: float = 0.0,
) -> Outcome:
    """Branch depth first from the relaxed solution, for the best below the cutoff, to within `slack`.

    It gives up after `patience` nodes, but not in its first dive. The status is then "stopped", and the
    bound shows how much was left open.
    """
    best, nodes, diving = Outcome("infeasible", objective=cutoff), 0, True
    pending: list[tuple[Problem, float]] = [(problem, -np.inf)]
    while pending and (diving or nodes < patience):
        node, floor = pending.pop()
        limit = cutoff if best.x is None else best.objective - max(slack, 1e-9 * abs(best.objective))
        if floor >= limit:
            continue
        nodes += 1
        outcome = relaxed if node is problem else solve(node)
        if outcome.status in ("stopped", "unbounded"):
            return outcome
        if outcome.x is None or outcome.objective >= limit:
            diving = diving and outcome.x is None and nodes <= 3 * len(signs)
            continue
        values, breach = round_signs(node, outcome.x, signs)
        # A fixed sign can only be off by the solver's tolerance, and branching on it would never end.
        breach[node.lower[signs] == node.upper[signs]] = 0
        if breach.max(initial=0) <= _FEASIBLE:
            outcome.x[signs] = values
            best, diving = outcome, False
            continue
        worst = breach.argmax()
        for value in (1 - values[worst], values[worst]):
            pending.append((node.fixed(signs[worst], value), outcome.objective))
    bound = min([best.objective - slack, *(floor for _, floor in pending)])
    return replace(best, status="stopped" if bound < best.objective - slack else best.status, bound=bound)
