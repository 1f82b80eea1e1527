"""A bound on secure plans with devices: the linear relaxation, cut until every state's hull holds."""

from __future__ import annotations

import logging

import numpy as np

from tnep_pp.planning.secure_model import with_addition
from tnep_pp.planning.secure_rounds import Rounds
from tnep_pp.security.cuts import find_cuts
from tnep_pp.security.limits import Limits
from tnep_pp.security.review import review
from tnep_pp.security.rows import relaxation
from tnep_pp.security.scope import Scope
from tnep_pp.solve.highs import LinearSolver

logger = logging.getLogger(__name__)

#: Cutting ends once a round gains less than this share of the cost.
_STALLED = 1e-4
_BROKEN_MW = 1e-3


def cut_relaxation(rounds: Rounds, seconds: float) -> np.ndarray | None:
    """Raise the bound, and keep the cuts that it rests on. Returns the last fractional solution."""
    model, symbols, count = rounds.model, rounds.symbols, rounds.count
    scope, search = Scope(symbols, model.problem.lower, model.problem.upper), rounds.new_search(0.0, seconds)
    if scope.open.any():
        # A circuit that is partly built has no outage factors, and its relaxation is too weak to help.
        return None
    found: list[tuple[np.ndarray, Limits]] = []

    def cut() -> None:
        solver, problem = LinearSolver(search), model.problem.relaxed()
        held, new, limit_of_row = Limits.none(count), rounds.limits, np.empty(0, int)
        while len(new) and search.remaining:
            rows = relaxation(scope, new)
            problem, limit_of_row = (
                with_addition(problem, rows),
                np.append(limit_of_row, len(held) + rows.limit),
            )
            held += new
            outcome = solver.solve(problem)
            if outcome.x is None or outcome.duals is None:
                return
            gain = outcome.objective - search.bound
            search.raise_bound(outcome.objective)
            priced = limit_of_row[outcome.duals[len(model.problem.row_lower) :] != 0]
            found.append((outcome.x, held[priced[priced >= len(rounds.limits)]]))
            logger.debug("%.1f s: bound %.9g", rounds.search.seconds, search.bound * model.matrix.unit)
            if gain < _STALLED * abs(outcome.objective):
                return
            screened = review(symbols.operation(outcome.x, with_devices=False), Limits.none(count))
            single = screened.limits
            rows = relaxation(scope, single)
            broken = rows.limit[rows.matrix @ outcome.x > rows.upper + _BROKEN_MW]
            new = single[broken] + find_cuts(scope, outcome.x, screened)

    rounds.attempt(search, True, lambda report: search.run(cut, lambda: report(0, 0, 0)))
    if not found:
        return None
    x, rounds.cuts = found[-1]
    return x
