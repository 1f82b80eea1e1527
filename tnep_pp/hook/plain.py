"""After the solver's own solve of the plain model: its bound, and prices for an integer problem."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from typing import Any

import linopy
import numpy as np

from tnep_pp.plan import Status
from tnep_pp.planning.claim import Claim
from tnep_pp.planning.model import linopy_internals
from tnep_pp.planning.model.building import Draft, standing_cost
from tnep_pp.solve.state import SolveState

logger = logging.getLogger(__name__)


def claim(draft: Draft, state: SolveState, solve_again: Callable[[linopy.Model], Any]) -> Claim:
    m, constant = draft.grid.m, standing_cost(draft.grid)
    statuses: dict[str, Status] = {"optimal": "optimal", "time_limit": "time_limit"}
    status, bound = statuses.get(m.termination_condition, "unproven"), _bound(m, state.mip_gap)
    if not _is_continuous(m):
        # linopy takes over whatever a solver lists as duals, and for an integer problem those are zeros.
        m.constraints.reset_dual()
        _price(m, solve_again)
    values = np.full(linopy_internals.variable_count(m), np.nan)
    for _, variable in m.variables.items():
        labels = variable.labels.to_numpy()
        values[labels[labels >= 0]] = variable.solution.to_numpy()[labels >= 0]
    cost = m.objective.value - constant
    return Claim(status, cost, draft.tangents.shortfall(values), bound - constant, constant=constant)


def _whole(m: linopy.Model) -> list[str]:
    return [*m.integers, *m.binaries]


def _has_other_choices(m: linopy.Model) -> bool:
    return bool(len(m.variables.sos) or len(m.semi_continuous) or len(m.constraints.indicator))


def _is_continuous(m: linopy.Model) -> bool:
    return not (_whole(m) or _has_other_choices(m))


def _bound(m: linopy.Model, gap: float) -> float:
    is_optimal, cost = m.termination_condition == "optimal", m.objective.value
    if m.objective.sense != "min":
        return -math.inf
    if _is_continuous(m):
        return cost if is_optimal else -math.inf
    bound = getattr(getattr(m.solver, "report", None), "dual_bound", None)
    if m.solver_name == "scip":
        bound = m.solver_model.getDualbound()
    if bound is not None:
        return bound / linopy_internals.objective_scaling(m) if abs(bound) < 1e19 else -math.inf
    return cost - gap * abs(cost) * (1 - 1e-9) if is_optimal else -math.inf


def _price(m: linopy.Model, solve: Callable[[linopy.Model], Any]) -> None:
    """Solve a copy with its integers fixed, and take that solution with its duals."""
    if _has_other_choices(m):
        return
    fixed = linopy.Model.copy(m)
    for name in _whole(m):
        fixed[name].fix(m[name].solution.round().fillna(m[name].lower.clip(min=0)))
        fixed[name].relax()
    solve(fixed)
    if fixed.termination_condition != "optimal":
        logger.warning(
            "There are no prices: with its integers fixed, the solve ended %r", fixed.termination_condition
        )
        return
    for name, variable in m.variables.items():
        variable.solution = fixed[name].solution
    for name, rows in m.constraints.items():
        if linopy_internals.has_duals(fixed.constraints[name]):
            rows.dual = fixed.constraints[name].dual
    m.objective.set_value(float(fixed.objective.value))
