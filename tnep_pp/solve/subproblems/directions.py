"""Solve one block with binary signs, branching only where the relaxed ones break physics."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.problem import Outcome, Problem


def _breaches(problem: Problem, x: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """By value and sign: how much that value breaks the sign's rows, with all else unchanged."""
    if not signs.size:
        return np.empty((2, 0))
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
    return breach


def round_signs(problem: Problem, x: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each sign: the better of 0 and 1 with all else unchanged, and by how much that breaks its rows."""
    breach = _breaches(problem, x, signs)
    breach[0, problem.lower[signs] > 0.5] = breach[1, problem.upper[signs] < 0.5] = np.inf
    return breach.argmin(axis=0).astype(float), breach.min(axis=0)


def wrong_signs(problem: Problem, x: np.ndarray, signs: np.ndarray) -> np.ndarray:
    return signs[round_signs(problem, x, signs)[1] > tuning.BROKEN_ROW]


def follow_signs(
    problem: Problem,
    signs: np.ndarray,
    solve: Callable[[Problem], Outcome],
    directions: np.ndarray | None = None,
    share: float | None = None,
) -> Outcome:
    """A good solution with whole signs, from directions for them that may be NaN.

    Those that are not given are fixed once any breaks physics: all at once, or this `share` of the broken
    ones. A direction that holds its flow at 0 is turned, which can only lower the cost.
    """
    directions = np.full(len(signs), np.nan) if directions is None else directions.copy()
    best, free = Outcome("stopped"), problem.lower[signs] < problem.upper[signs]
    directions[~free] = problem.lower[signs[~free]]
    while True:
        given = ~np.isnan(directions)
        outcome = solve(problem.fixed(signs[given], directions[given]))
        if outcome.x is None:
            return outcome if best.x is None else best
        breach = _breaches(problem, outcome.x, signs)
        values, least = np.where(given, directions, breach.argmin(axis=0)), breach.min(axis=0) * ~given
        if count := (least > tuning.BROKEN_ROW).sum():
            worst = np.argsort(-least, kind="stable")[
                : None if share is None else int(np.ceil(share * count))
            ]
            directions[worst] = values[worst]
            continue
        outcome.x[signs] = values
        if outcome.objective >= best.objective - tuning.TURN_GAIN * abs(outcome.objective):
            return min(best, outcome, key=lambda found: found.objective)
        best, is_priced = outcome, sign_prices(problem, outcome, signs) > tuning.BROKEN_ROW
        held = free & is_priced & (breach.max(axis=0) <= tuning.BROKEN_ROW)
        if not held.any():
            return best
        directions = np.where(held, 1 - values, values)


def ease_signs(
    problem: Problem, signs: np.ndarray, solve: Callable[[Problem], Outcome], helper: np.ndarray
) -> tuple[Outcome, float]:
    """A good solution with whole signs, and about the cost with them relaxed.

    Directions that are fixed at once can clash, and shed load. So the lesser one is first made ever dearer,
    which leaves each flow free to turn.
    """
    cost = problem.cost + tuning.IDLE_FLOW * (helper & ~problem.integer & (problem.lower == 0))
    outcome = solve(replace(problem, cost=cost))
    if outcome.x is None:
        return outcome, np.inf
    x, relaxed = outcome.x, problem.value(outcome.x)
    price = np.full(len(signs), tuning.FIRST_EASING * np.abs(cost * x).sum())
    for _ in range(tuning.EASING_ROUNDS):
        directions, breach = round_signs(problem, x, signs)
        if not (wrong := breach > tuning.BROKEN_ROW).any():
            break
        eased = cost.copy()
        eased[signs] += price * (1 - 2 * directions)
        if (found := solve(replace(problem, cost=eased)).x) is None:
            break
        x, price = found, price * np.where(wrong, tuning.EASING_FACTOR, 1)
    return follow_signs(problem, signs, solve, round_signs(problem, x, signs)[0]), relaxed


def search_signs(
    problem: Problem,
    signs: np.ndarray,
    solve: Callable[[Problem], Outcome],
    best: Outcome,
    enough: float,
    thorough: bool = True,
) -> Outcome:
    """Look for better signs than those of `best`, until the cost is low `enough`.

    Unless `thorough`, it also ends once a second way leads to the same cost.
    """
    for share in tuning.SIGN_SHARES:
        if best.objective > enough:
            other = follow_signs(problem, signs, solve, share=share)
            if not thorough and np.isclose(other.objective, best.objective, rtol=tuning.TURN_GAIN, atol=0):
                return best
            best = min(best, other, key=lambda found: found.objective)
    tried = problem.lower[signs] == problem.upper[signs]
    for _ in range(tuning.SIGN_FLIPS):
        if best.x is None or best.objective <= enough:
            break
        prices = sign_prices(problem, best, signs)
        dearest = (prices * ~tried).argmax()
        if tried[dearest] or prices[dearest] <= tuning.BROKEN_ROW:
            break
        # Turn the dearest, and let the others that cost anything find their way again.
        directions, tried[dearest] = np.where(prices > tuning.BROKEN_ROW, np.nan, best.x[signs]), True
        directions[dearest] = 1 - best.x[signs[dearest]]
        best = min(
            best, follow_signs(problem, signs, solve, directions, 1.0), key=lambda found: found.objective
        )
    return best


def sign_prices(problem: Problem, outcome: Outcome, signs: np.ndarray) -> np.ndarray:
    """What it costs at the margin that each is fixed."""
    return np.abs((np.asarray(outcome.duals) @ problem.matrix)[signs])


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
        if breach.max(initial=0) <= tuning.BROKEN_ROW:
            outcome.x[signs] = values
            best, diving = outcome, False
            continue
        worst = breach.argmax()
        for value in (1 - values[worst], values[worst]):
            pending.append((node.fixed(signs[worst], value), outcome.objective))
    bound = min([best.objective - slack, *(floor for _, floor in pending)])
    return replace(best, status="stopped" if bound < best.objective - slack else best.status, bound=bound)
