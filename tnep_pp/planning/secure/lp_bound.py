"""A bound on secure plans with devices: the LP relaxation, with cuts for each contingency case's hull."""

from __future__ import annotations

import logging

import numpy as np

from tnep_pp.planning.secure.constraint_generation import ConstraintGeneration
from tnep_pp.planning.secure.model import extended, with_addition
from tnep_pp.security.cuts import find_cuts
from tnep_pp.security.limits import Limits
from tnep_pp.security.review import review
from tnep_pp.security.rows import relaxation
from tnep_pp.security.scope import Scope
from tnep_pp.solve.backends.call import MilpCall
from tnep_pp.solve.backends.highs import solve_milp

logger = logging.getLogger(__name__)

_VIOLATED_MW = 1e-2
#: On rows this dense, a basis costs more to find than the optimum, and is of little use to the next round.
_INTERIOR_POINT = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-5}


def cut_relaxation(generation: ConstraintGeneration, seconds: float) -> np.ndarray | None:
    """Raise the bound, and keep the cuts that it rests on. Returns the last fractional solution."""
    model, symbols, count = generation.model, generation.symbols, generation.count
    scope = Scope(symbols, model.problem.lower, model.problem.upper)
    state = generation.new_state(0.0, seconds)
    if scope.open.any():
        # A circuit that is partly built has no outage factors, and its relaxation is too weak to help.
        return None
    found: list[tuple[np.ndarray, Limits]] = []

    def cut() -> None:
        held, before = generation.limits, -np.inf
        while state.remaining:
            rows = relaxation(scope, held)
            if state.debug is not None:
                extended(state.debug, model.problem, rows)
            call = MilpCall(with_addition(model.problem.relaxed(), rows), 0.0, highs_options=_INTERIOR_POINT)
            result = solve_milp(call, state)
            if result.status != "optimal" or result.x is None:
                return
            x = result.x
            state.raise_bound(result.bound)
            slack = state.tuning.secure_lp_slack * symbols.operation(x).flow.std()
            held = held[rows.limit[rows.upper - rows.matrix @ x < slack]]
            found.append((x, held))
            logger.debug(
                "%.1f s: bound %.9g", generation.state.seconds, state.bound * model.matrix.objective_scale
            )
            if result.objective - before < generation.tuning.secure_lp_stalled * abs(result.objective):
                return
            before = result.objective
            screened = review(
                symbols.operation(x, with_devices=False), Limits.none(count), generation.keep_limit
            )
            rows = relaxation(scope, screened.limits)
            held += screened.limits[rows.limit[rows.matrix @ x > rows.upper + _VIOLATED_MW]]
            held += find_cuts(scope, x, screened)

    generation.attempt(state, True, lambda report: state.run(cut, lambda: report(0, 0, 0)))
    if not found:
        return None
    x, held = found[-1]
    is_sum = np.diff(held.weights.indptr) > 1
    single = held[~is_sum]
    generation.cuts = held[is_sum] + single[~np.isin(single.keys, generation.limits.keys)]
    return x
