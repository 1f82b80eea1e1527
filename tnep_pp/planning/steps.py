"""`optimize`: build, solve, write back, verify."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network, parallel
from tnep_pp.errors import InfeasibleError, InputError, VerificationError
from tnep_pp.extension import ledger, results
from tnep_pp.network import metrics
from tnep_pp.plan import Plan, Run, Status
from tnep_pp.planning import building, solving
from tnep_pp.planning.building import Built, Hook
from tnep_pp.settings import Settings
from tnep_pp.solve.search import Search, Solution
from tnep_pp.solve.solvers import require_solver
from tnep_pp.verification import recompute_costs

_COST_TOLERANCE = 1e-6


def optimize(
    n: pypsa.Network,
    settings: Settings | None = None,
    *,
    solver_name: str = "highs",
    method: Literal["auto", "direct"] = "auto",
    time_limit: float | None = None,
    mip_gap: float = 1e-4,
    extra_functionality: Hook | None = None,
    snapshots: Sequence | None = None,
    start: Plan | None = None,
    threads: int | None = None,
    seed: int = 0,
    solver_options: dict[str, Any] | None = None,
    progress: Callable[[float, float, float], None] | None = None,
) -> Plan:
    """Find the cheapest plan, write it to the network, and check it against physics.

    `time_limit` is in seconds from this call. It, and Ctrl-C, return the best plan so far with its gap.
    `extra_functionality` runs after the extension, so it can use `Line-upgrade` and `Line-tcsc`.
    `progress` is called with the seconds passed, the best cost and the bound, some ten times a second.
    On any error the network is left as it was.
    """
    settings = Settings() if settings is None else settings
    threads = parallel.local_workers(None) if threads is None else threads
    _check_arguments(n, settings, method, time_limit, mip_gap, threads, seed, start)
    require_solver(solver_name)
    search = Search(solver_name, mip_gap, time_limit, int(threads), int(seed), dict(solver_options or {}))
    chosen = network.select(n, snapshots)
    with network.restored_on_failure(n):
        built = building.build(n, chosen, settings, extra_functionality)
        matrix = built.matrix
        # Storing and checking take about as long as building did.
        search.reserved = min(search.seconds, 0.05 * (time_limit or 0))
        if built.quadratic_error:
            # Leave room for what the tangents understate.
            search.mip_gap = max(mip_gap / 2, mip_gap - settings.quadratic_tolerance)
        guess = None if start is None else _start_values(n, built, start)

        try:
            status, solution = solving.solve(matrix, search, method, guess, progress)
        except InfeasibleError as error:
            hint = (
                ""
                if settings.imbalance_cost is not None
                else ". Set imbalance_cost to see where supply falls short"
            )
            raise InfeasibleError(f"{error}{hint}") from None
        building.store(n, built, solution, status == "optimal")
        run = Run(
            solver_name,
            method,
            mip_gap,
            time_limit,
            search.threads,
            search.seed,
            0.0,
            search.nodes,
            n.model.nvars,
            n.model.ncons,
        )
        return _verified_plan(n, built, search, solution, status, run)


def _check_arguments(
    n: object,
    settings: object,
    method: str,
    time_limit: Any,
    mip_gap: Any,
    threads: Any,
    seed: Any,
    start: object,
) -> None:
    for name, value, holds, wanted in (
        ("n", type(n), isinstance(n, pypsa.Network), "a pypsa.Network (see tnep_pp.read_network)"),
        ("settings", type(settings), isinstance(settings, Settings), "a tnep_pp.Settings"),
        ("method", method, method in solving.METHODS, "'auto' or 'direct'"),
        (
            "time_limit",
            time_limit,
            time_limit is None or (isinstance(time_limit, Real) and float(time_limit) >= 0),
            "seconds, at least 0",
        ),
        ("mip_gap", mip_gap, isinstance(mip_gap, Real) and 0 <= float(mip_gap) < 1, "at least 0 and below 1"),
        (
            "threads",
            threads,
            isinstance(threads, Integral) and int(threads) >= 1,
            "a whole number, at least 1",
        ),
        (
            "seed",
            seed,
            isinstance(seed, Integral) and 0 <= int(seed) < 2**30,
            "a whole number from 0 to 2^30",
        ),
        ("start", type(start), start is None or isinstance(start, Plan), "a tnep_pp.Plan"),
    ):
        if not holds:
            raise InputError(f"{name} must be {wanted}, not {value!r}")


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
    n._objective = objective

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
