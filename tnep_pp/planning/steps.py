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
from tnep_pp.network import metrics
from tnep_pp.plan import Plan, Run, Status
from tnep_pp.planning import building
from tnep_pp.planning.job import Job
from tnep_pp.planning.proof import ROUNDING, Found, Proof
from tnep_pp.verification import burnt_mw, recompute_costs

logger = logging.getLogger(__name__)


def run(job: Job) -> Plan:
    n, snapshots, proof = job.n, job.snapshots, Proof(job)
    found = proof.run()
    built, candidates = found.built, found.built.grid.candidates
    building.store(n, built, found.solution, proof.status == "optimal")
    check = results.complete(n, snapshots, candidates)
    security = None if found.secured is None else found.secured.summary(n)

    costs = recompute_costs(n, snapshots, candidates)
    scale = max(min(1.0, built.matrix.unit), sum(map(abs, costs.parts.values())))
    labels, prices = built.own_objective
    other = found.claimed - float(prices @ found.values[labels])
    parts = {**costs.parts, "other": other if abs(other) > 1e-10 * scale else 0.0}
    objective = sum(parts.values())
    cost_error = max(0.0, found.claimed - objective, objective - found.cost) / scale
    if not cost_error <= ROUNDING:
        raise VerificationError(
            f"The solver's cost, {found.cost:,.2f}, is not the recomputed {objective:,.2f}"
        )
    status, bound = _verdict(proof, found, objective, max(scale, abs(other)))
    internals.set_objective(n, objective)

    hours, search = network.weights(n, snapshots), job.search

    def mwh(power: np.ndarray) -> float:
        return float((hours * power).sum())

    if len(costs.by_period):
        # A hook's costs name no period.
        costs.by_period["other"] = parts["other"] * (np.arange(len(costs.by_period)) == 0)
    options = (search.solver_name, job.method, job.mip_gap, search.time_limit, search.threads, search.seed)
    history = [*proof.history, (search.seconds, objective, bound)]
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
        quadratic_error=max(built.tangents.error, found.shortfall),
        settings=candidates.settings,
        check=replace(check, cost_error=cost_error),
        run=Run(*options, search.seconds, proof.nodes, n.model.nvars, n.model.ncons),
        investments=ledger.investments(candidates),
        capacities=costs.capacities,
        history=pd.DataFrame(history, columns=["seconds", "objective", "bound"]),
        model_options=job.model_options,
        period_costs=costs.by_period,
        lost_mwh=mwh(metrics.lost_mw(n, snapshots)),
        burnt_mwh=mwh(burnt_mw(candidates)),
        baseline_cost=_baseline(proof, found, objective),
        security=security,
    )


def _baseline(proof: Proof, found: Found, objective: float) -> float | None:
    """Two solves of one plan differ within their tolerances, which is no saving and no loss."""
    if proof.baseline is None:
        return None
    problem, shared = found.built.matrix.problem, found.built.matrix.roles.shared
    builds = (found.solution.x > problem.lower + 0.5)[problem.integer & shared].any()
    return max(proof.baseline, objective) if builds else objective


def _verdict(proof: Proof, found: Found, objective: float, scale: float) -> tuple[Status, float]:
    """The status and the bound that the checked cost supports."""
    grid, status, bound = found.built.grid, proof.status, proof.bound
    largest_flow = np.abs(grid.branches.table.flow(grid.snapshots)).max(initial=0)
    if bound > objective + ROUNDING * scale:
        doubt, bound = f"the solver's bound, {bound:,.2f}, is above the cost of a checked plan", -math.inf
    elif largest_flow >= 0.99 * grid.bounds.flow_cap and any(
        o.possible.any() for o in grid.candidates.offers
    ):
        doubt, bound = "a flow reaches the bound that stands in for a rating with no real limit", -math.inf
    elif (
        status == "optimal" and objective - bound > proof.job.mip_gap * abs(objective) + ROUNDING * scale / 10
    ):
        doubt = "the solver's tolerances cannot close the gap for the checked cost"
    else:
        return status, min(bound, objective)
    logger.warning("The plan is checked, but not proven: %s", doubt)
    return "unproven" if status == "optimal" else status, bound
