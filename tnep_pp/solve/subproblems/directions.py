"""Heuristics and a small tree for one block's flow-direction binaries."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tnep_pp.solve.problem import Problem, SolverResult
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.statistics import relative_gain
from tnep_pp.solve.tolerances import FEASIBILITY, FLIP_GAIN
from tnep_pp.solve.tuning import Tuning


def cheaper(best: SolverResult, other: SolverResult) -> SolverResult:
    return other if other.x is not None and other.objective < best.objective else best


def searched(
    state: SolveState, name: str, best: SolverResult, search: Callable[..., SolverResult], *args: object
) -> SolverResult:
    """As `state.step`, for a search whose gain is that over `best` in one block."""
    if not getattr(state.tuning, name):
        return SolverResult("stopped")
    started, found = state.seconds, search(*args)
    better = cheaper(best, found)
    gain = relative_gain(better.objective, best.objective)
    state.statistics.add(name, state.seconds - started, better is not best, gain)
    return found


def _violations(problem: Problem, x: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """By value and direction: how much that value violates the direction's rows, with all else fixed."""
    if not directions.size:
        return np.empty((2, 0))
    matrix, slot = problem.matrix, np.full(len(x), -1)
    slot[directions] = np.arange(len(directions))
    entries = np.flatnonzero(slot[matrix.indices] >= 0)
    rows, columns = np.searchsorted(matrix.indptr, entries, side="right") - 1, matrix.indices[entries]
    activity = (matrix @ x)[rows]
    violation = np.zeros((2, len(directions)))
    for value in (0, 1):
        moved = activity + matrix.data[entries] * (value - x[columns])
        outside = np.maximum(problem.row_lower[rows] - moved, moved - problem.row_upper[rows])
        np.maximum.at(violation[value], slot[columns], outside)
    return violation


def round_directions(
    problem: Problem, x: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each direction: the better of 0 and 1 with all else fixed, and its violation."""
    violation = _violations(problem, x, directions)
    violation[0, problem.lower[directions] > 0.5] = violation[1, problem.upper[directions] < 0.5] = np.inf
    return violation.argmin(axis=0).astype(float), violation.min(axis=0)


def violated_directions(problem: Problem, x: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return directions[round_directions(problem, x, directions)[1] > FEASIBILITY]


def fix_directions(
    problem: Problem,
    directions: np.ndarray,
    solve: Callable[[Problem], SolverResult],
    assigned: np.ndarray | None = None,
    share: float | None = None,
) -> SolverResult:
    """Fix and re-solve, from `assigned` values that may be NaN, until the directions are integer.

    The others are fixed once any is violated: all at once, or this `share` of the violated ones. A direction
    that holds its flow at 0 is flipped, which can only lower the cost.
    """
    assigned = np.full(len(directions), np.nan) if assigned is None else assigned.copy()
    best, free = SolverResult("stopped"), problem.lower[directions] < problem.upper[directions]
    assigned[~free] = problem.lower[directions[~free]]
    while True:
        given = ~np.isnan(assigned)
        result = solve(problem.fixed(directions[given], assigned[given]))
        if result.x is None:
            return result if best.x is None else best
        violation = _violations(problem, result.x, directions)
        values, least = np.where(given, assigned, violation.argmin(axis=0)), violation.min(axis=0) * ~given
        if count := (least > FEASIBILITY).sum():
            worst = np.argsort(-least, kind="stable")[
                : None if share is None else int(np.ceil(share * count))
            ]
            assigned[worst] = values[worst]
            continue
        result.x[directions] = values
        if result.objective >= best.objective - FLIP_GAIN * abs(result.objective):
            return cheaper(best, result)
        best, has_dual = result, direction_duals(problem, result, directions) > FEASIBILITY
        held = free & has_dual & (violation.max(axis=0) <= FEASIBILITY)
        if not held.any():
            return best
        assigned = np.where(held, 1 - values, values)


def penalise_directions(
    problem: Problem,
    directions: np.ndarray,
    solve: Callable[[Problem], SolverResult],
    auxiliary: np.ndarray,
    tuning: Tuning,
) -> tuple[SolverResult, float]:
    """A penalty method like a feasibility pump. Returns an integer solution, and about the LP's cost.

    Directions that are fixed at once can conflict, and shed load. So the lesser direction first gets a
    growing penalty, which leaves each flow free to reverse.
    """
    cost = problem.cost + tuning.idle_flow * (auxiliary & ~problem.integer & (problem.lower == 0))
    result = solve(replace(problem, cost=cost))
    if result.x is None:
        return result, np.inf
    x, relaxed = result.x, problem.value(result.x)
    penalty = np.full(len(directions), tuning.first_penalty * np.abs(cost * x).sum())
    for _ in range(tuning.penalty_rounds):
        assigned, violation = round_directions(problem, x, directions)
        if not (violated := violation > FEASIBILITY).any():
            break
        penalised = cost.copy()
        penalised[directions] += penalty * (1 - 2 * assigned)
        if (found := solve(replace(problem, cost=penalised)).x) is None:
            break
        x, penalty = found, penalty * np.where(violated, tuning.penalty_factor, 1)
    return fix_directions(problem, directions, solve, round_directions(problem, x, directions)[0]), relaxed


def improve_directions(
    problem: Problem,
    directions: np.ndarray,
    solve: Callable[[Problem], SolverResult],
    best: SolverResult,
    enough: float,
    state: SolveState,
    thorough: bool = True,
) -> SolverResult:
    """Dive again and flip directions, to improve on `best` until the cost is low `enough`.

    Unless `thorough`, it also ends once a dive leads to the same cost.
    """
    for share in state.tuning.fixing_shares:
        if best.objective > enough:
            other = searched(
                state, "direction_dives", best, fix_directions, problem, directions, solve, None, share
            )
            if not thorough and np.isclose(other.objective, best.objective, rtol=FLIP_GAIN, atol=0):
                return best
            best = cheaper(best, other)
    tried = problem.lower[directions] == problem.upper[directions]
    for _ in range(state.tuning.most_flips):
        if best.x is None or best.objective <= enough:
            break
        duals = direction_duals(problem, best, directions)
        costliest = (duals * ~tried).argmax()
        if tried[costliest] or duals[costliest] <= FEASIBILITY:
            break
        # Flip the one with the largest dual, and free the others that have a dual.
        assigned, tried[costliest] = np.where(duals > FEASIBILITY, np.nan, best.x[directions]), True
        assigned[costliest] = 1 - best.x[directions[costliest]]
        other = searched(
            state, "direction_flips", best, fix_directions, problem, directions, solve, assigned, 1.0
        )
        best = cheaper(best, other)
    return best


def direction_duals(problem: Problem, result: SolverResult, directions: np.ndarray) -> np.ndarray:
    """The size of each fixed direction's dual."""
    return np.abs((np.asarray(result.duals) @ problem.matrix)[directions])


def branch_on_directions(
    problem: Problem,
    relaxed: SolverResult,
    directions: np.ndarray,
    solve: Callable[[Problem], SolverResult],
    patience: int,
    cutoff: float = np.inf,
    slack: float = 0.0,
) -> SolverResult:
    """Branch depth first from the LP solution, for the best below the cutoff, to within `slack`.

    It gives up after `patience` nodes, but not in its first dive. The status is then "stopped", and the bound
    shows how much was left open.
    """
    best, nodes, diving = SolverResult("infeasible", objective=cutoff), 0, True
    pending: list[tuple[Problem, float]] = [(problem, -np.inf)]
    while pending and (diving or nodes < patience):
        node, parent_bound = pending.pop()
        limit = cutoff if best.x is None else best.objective - max(slack, 1e-9 * abs(best.objective))
        if parent_bound >= limit:
            continue
        nodes += 1
        result = relaxed if node is problem else solve(node)
        if result.status in ("stopped", "unbounded"):
            return result
        if result.x is None or result.objective >= limit:
            diving = diving and result.x is None and nodes <= 3 * len(directions)
            continue
        values, violation = round_directions(node, result.x, directions)
        # A fixed direction is only off by the solver's tolerance, and branching on it would never end.
        violation[node.lower[directions] == node.upper[directions]] = 0
        if violation.max(initial=0) <= FEASIBILITY:
            result.x[directions] = values
            best, diving = result, False
            continue
        worst = violation.argmax()
        for value in (1 - values[worst], values[worst]):
            pending.append((node.fixed(directions[worst], value), result.objective))
    bound = min([best.objective - slack, *(parent_bound for _, parent_bound in pending)])
    return replace(best, status="stopped" if bound < best.objective - slack else best.status, bound=bound)
