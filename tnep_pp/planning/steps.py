"""The steps of planning: solve, store, verify."""

from __future__ import annotations

import logging
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from converters.pypsa import internals
from tnep_pp import network
from tnep_pp.errors import VerificationError
from tnep_pp.extension import ledger, results
from tnep_pp.formulations.grid import Grid
from tnep_pp.network import metrics
from tnep_pp.plan import Plan, Run, Status
from tnep_pp.planning.claim import Claim
from tnep_pp.planning.job import Job
from tnep_pp.planning.model import building
from tnep_pp.planning.model.building import Draft
from tnep_pp.planning.outer_approximation import ROUNDING, OuterApproximation
from tnep_pp.planning.secure.strategy import security_summary
from tnep_pp.verification import burnt_mw, recompute_costs

logger = logging.getLogger(__name__)


def solve(job: Job, draft: Draft) -> Claim:
    """Leave the best solution in the model, as if linopy had solved it."""
    approximation = OuterApproximation(job, draft)
    found = approximation.run()
    job.state.statistics.log()
    matrix, x = found.built.matrix, found.solution.x
    with building.quietly():
        matrix.assign(x, found.solution.duals, approximation.status == "optimal")
    builds = (x > matrix.problem.lower + 0.5)[matrix.problem.integer & matrix.annotations.first_stage].any()
    return Claim(
        status=approximation.status,
        claimed=found.claimed,
        shortfall=found.shortfall,
        bound=approximation.bound,
        other=found.other,
        constant=matrix.constant,
        objective_scale=matrix.objective_scale,
        baseline=approximation.baseline,
        builds_nothing=not builds,
        nodes=approximation.nodes,
        history=approximation.history,
        secured=found.secured,
    )


def finish(job: Job, draft: Draft, claim: Claim) -> Plan:
    """Write the model's solution to the network, and check its physics and its cost."""
    n, snapshots, candidates = job.n, job.snapshots, draft.grid.candidates
    building.store(draft.grid)
    check = results.complete(n, snapshots, candidates)
    security = security_summary(draft.grid, claim.secured) if job.settings.contingencies else None

    costs = recompute_costs(n, snapshots, candidates)
    scale = max(min(1.0, claim.objective_scale), sum(map(abs, costs.parts.values())))
    other, noise = claim.other, 1e-10
    if other is None:
        other, noise = claim.cost - sum(costs.parts.values()), ROUNDING
    parts = {**costs.parts, "other": other if abs(other) > noise * scale else 0.0}
    objective = sum(parts.values())
    cost_error = max(0.0, claim.claimed - objective, objective - claim.cost) / scale
    if not cost_error <= ROUNDING:
        raise VerificationError(
            f"The solver's cost, {claim.cost:,.2f}, is not the recomputed {objective:,.2f}"
        )
    status, bound = _verdict(claim, draft.grid, job.mip_gap, objective, max(scale, abs(other)))
    internals.set_objective(n, objective + claim.constant)

    hours, state = network.weights(n, snapshots), job.state

    def mwh(power: np.ndarray) -> float:
        return float((hours * power).sum())

    if len(costs.by_period):
        # A hook's costs name no period.
        costs.by_period["other"] = parts["other"] * (np.arange(len(costs.by_period)) == 0)
    options = (state.solver_name, job.method, job.mip_gap, state.time_limit, state.threads, state.seed)
    history = [*claim.history, (state.seconds, objective, bound)]
    return Plan(
        status=status,
        objective=objective,
        bound=bound,
        costs=parts,
        unserved_mwh=mwh(network.series(n, "Bus", "unserved", snapshots)),
        overserved_mwh=mwh(network.series(n, "Bus", "overserved", snapshots)),
        curtailed_mwh=mwh(metrics.curtailed_mw(n, snapshots)),
        hours=float(hours.sum()),
        no_load_cost=metrics.no_load_cost(n, snapshots),
        quadratic_error=max(draft.tangents.error, claim.shortfall),
        settings=candidates.settings,
        check=replace(check, cost_error=cost_error),
        run=Run(*options, state.seconds, claim.nodes, n.model.nvars, n.model.ncons),
        investments=ledger.investments(candidates),
        capacities=costs.capacities,
        history=pd.DataFrame(history, columns=["seconds", "objective", "bound"]),
        model_options=job.model_options,
        period_costs=costs.by_period,
        lost_mwh=mwh(metrics.lost_mw(n, snapshots)),
        burnt_mwh=mwh(burnt_mw(candidates)),
        baseline_cost=_baseline(claim, objective),
        security=security,
    )


def _baseline(claim: Claim, objective: float) -> float | None:
    """Two solves of one plan differ within their tolerances, which is no saving and no loss."""
    if claim.baseline is None:
        return None
    return objective if claim.builds_nothing else max(claim.baseline, objective)


def _verdict(claim: Claim, grid: Grid, gap: float, objective: float, scale: float) -> tuple[Status, float]:
    """The status and the bound that the checked cost supports."""
    status, bound = claim.status, claim.bound
    largest_flow = np.abs(grid.branches.table.flow(grid.snapshots)).max(initial=0)
    if bound > objective + ROUNDING * scale:
        doubt, bound = f"the solver's bound, {bound:,.2f}, is above the cost of a checked plan", -math.inf
    elif largest_flow >= 0.99 * grid.bounds.flow_cap and any(
        o.possible.any() for o in grid.candidates.offers
    ):
        doubt, bound = "a flow reaches the bound that stands in for a rating with no real limit", -math.inf
    elif status == "optimal" and objective - bound > gap * abs(objective) + ROUNDING * scale / 10:
        doubt = "the solver's tolerances cannot close the gap for the checked cost"
    else:
        return status, min(bound, objective)
    logger.warning("The plan is checked, but not proven: %s", doubt)
    return "unproven" if status == "optimal" else status, bound
