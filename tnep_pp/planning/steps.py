"""The steps of planning: build, solve, then store and verify."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from converters.pypsa import internals
from tnep_pp import network
from tnep_pp.errors import InfeasibleError, VerificationError
from tnep_pp.extension import ledger, results
from tnep_pp.network import metrics
from tnep_pp.plan import Plan, Run, Status
from tnep_pp.planning import building, solving
from tnep_pp.planning.building import AddRows, Built
from tnep_pp.planning.job import Job
from tnep_pp.planning.job import check_arguments as _check_arguments  # noqa: F401
from tnep_pp.solve.search import Search, Solution
from tnep_pp.verification import recompute_costs

_COST_TOLERANCE = 1e-6


def run(
    job: Job, add_rows: AddRows | None = None, search: Search | None = None, start: Plan | None = None
) -> Plan:
    """All the steps. `search` and `start` take the place of the job's own."""
    search = job.new_search() if search is None else search
    built = build(job, add_rows)
    status, solution = solve(job, built, search, start)
    return conclude(job, built, search, status, solution)


def build(job: Job, add_rows: AddRows | None = None) -> Built:
    """A new model on the job's network. `add_rows` gets its `Grid` before the user's hook runs."""
    return building.build(job.n, job.snapshots, job.settings, job.hook, add_rows, job.model_options)


def solve(job: Job, built: Built, search: Search, start: Plan | None = None) -> tuple[Status, Solution]:
    # Storing and checking take about as long as building did.
    search.reserved = max(search.reserved, min(built.seconds, 0.05 * (search.time_limit or 0)))
    if built.quadratic_error:
        # Leave room for what the tangents understate.
        search.mip_gap = max(search.mip_gap / 2, search.mip_gap - job.settings.quadratic_tolerance)
    start = job.start if start is None else start
    guess = None if start is None else _start_values(job.n, built, start)
    try:
        return solving.solve(built.matrix, search, job.method, guess, job.progress)
    except InfeasibleError as error:
        if job.settings.imbalance_cost is not None:
            raise
        raise InfeasibleError(f"{error}. Set imbalance_cost to see where supply falls short") from None


def conclude(job: Job, built: Built, search: Search, status: Status, solution: Solution) -> Plan:
    """Write the solution to the network, and check its physics and its cost."""
    building.store(job.n, built, solution, status == "optimal")
    m = job.n.model
    options = (job.mip_gap, job.search.time_limit, search.threads, search.seed)
    run = Run(search.solver_name, job.method, *options, 0.0, search.nodes, m.nvars, m.ncons)
    plan = _verified_plan(job.n, built, search, solution, status, run)
    baseline = None if search.baseline is None else float(search.baseline * built.matrix.unit)
    return replace(plan, model_options=job.model_options, baseline_cost=baseline)


def _start_values(n: pypsa.Network, built: Built, start: Plan) -> np.ndarray:
    """The plan's branch investments as a solution that is NaN everywhere else."""
    start.require_components(n)
    grid, table = built.grid, built.grid.branches.table
    x = np.full(len(built.matrix.labels), np.nan)
    branches = pd.MultiIndex.from_arrays([table.component, table.names])
    for offer in grid.candidates.offers:
        rows = start.investments[start.investments["kind"] == offer.kind].set_index(["component", "name"])
        units = np.maximum(rows["units"].reindex(branches, fill_value=0).to_numpy(float), offer.least)
        table.refuse(units > offer.most, f"the start plan's {offer.title} is not allowed in this study")
        x[built.matrix.columns(grid.labels(offer.kind, over_time=False)[offer.possible])] = units[
            offer.possible
        ]
    return x


def _verified_plan(
    n: pypsa.Network, built: Built, search: Search, solution: Solution, status: Status, run: Run
) -> Plan:
    candidates, snapshots, matrix = built.grid.candidates, built.grid.snapshots, built.matrix
    check = results.complete(n, snapshots, candidates)
    costs = recompute_costs(n, snapshots, candidates)
    claimed = matrix.problem.value(solution.x) * matrix.unit
    labels, prices = built.own_objective
    other = claimed - float(prices @ matrix.by_label(solution.x)[labels])
    scale = max(1.0, sum(map(abs, costs.parts.values())))
    parts = {**costs.parts, "other": other if abs(other) > 1e-10 * scale else 0.0}
    objective = sum(parts.values())
    cost_error = max(0.0, claimed - objective, objective - claimed - built.quadratic_error) / scale
    if not cost_error <= _COST_TOLERANCE:
        raise VerificationError(f"The solver's cost, {claimed:,.2f}, is not the recomputed {objective:,.2f}")
    bound = float(search.bound * matrix.unit)
    if bound > objective + 10 * _COST_TOLERANCE * scale and math.isfinite(bound):
        raise VerificationError(
            f"The solver's bound, {bound:,.2f}, is above a verified plan's cost, {objective:,.2f}"
        )
    bound = min(bound, objective)
    internals.set_objective(n, objective)

    hours = network.weights(n, snapshots)
    history = [
        (seconds, best * matrix.unit, low * matrix.unit) for seconds, best, low in list(search.history)
    ]
    return Plan(
        status=status,
        objective=objective,
        bound=bound,
        costs=parts,
        unserved_mwh=float((hours * network.series(n, "Bus", "unserved", snapshots)).sum()),
        overserved_mwh=float((hours * network.series(n, "Bus", "overserved", snapshots)).sum()),
        curtailed_mwh=float((hours * metrics.curtailed_mw(n, snapshots)).sum()),
        hours=float(hours.sum()),
        no_load_cost=metrics.no_load_cost(n, snapshots),
        quadratic_error=built.quadratic_error,
        settings=candidates.settings,
        check=replace(check, cost_error=cost_error),
        run=replace(run, seconds=search.seconds),
        investments=ledger.investments(candidates),
        capacities=costs.capacities,
        history=pd.DataFrame(
            [*history, (search.seconds, objective, bound)], columns=["seconds", "objective", "bound"]
        ),
    )
