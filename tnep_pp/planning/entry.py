"""`optimize`: the way in."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal

import pypsa

from tnep_pp import network, parallel, versions
from tnep_pp.network.options import Losses, model_options
from tnep_pp.plan import Plan
from tnep_pp.planning import last_plan, steps
from tnep_pp.planning.job import Job, check_arguments
from tnep_pp.planning.model import building
from tnep_pp.planning.model.building import Hook
from tnep_pp.settings import Settings
from tnep_pp.solve.backends.milp import require_solver
from tnep_pp.solve.state import SolveState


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
    transmission_losses: Losses = 0,
    linearized_unit_commitment: bool = False,
    multi_investment_periods: bool = False,
    client: Any = None,
    workers: int | None = None,
) -> Plan:
    """Find the cheapest plan, write it to the network, and check it against physics.

    `time_limit` is in seconds from this call. It, and Ctrl-C, return the best plan so far with its gap.
    `extra_functionality` runs after the extension, so it can use `Line-upgrade` and `Line-tcsc`.
    `progress` is called with the seconds passed, the best cost and the bound, some ten times a second.
    `transmission_losses`, `linearized_unit_commitment` and `multi_investment_periods` are PyPSA's own.
    `client` (Dask's) or `workers` (local processes) solve the snapshots' operation side by side.
    On any error the network is left as it was.
    """
    settings = Settings() if settings is None else settings
    threads = parallel.local_workers(None) if threads is None else threads
    check_arguments(n, settings, method, time_limit, mip_gap, threads, seed, start, client, workers)
    options = model_options(transmission_losses, linearized_unit_commitment, multi_investment_periods)
    require_solver(solver_name)
    state = SolveState(solver_name, mip_gap, time_limit, int(threads), int(seed), dict(solver_options or {}))
    state.client, state.workers = client, None if workers is None else int(workers)
    chosen = network.select(n, snapshots)
    job = Job(n, settings, chosen, method, state, start, progress, options)
    return _run(job, extra_functionality)


def operate(
    n: pypsa.Network,
    settings: Settings,
    solver_name: str,
    mip_gap: float,
    hook: Hook | None,
    options: dict[str, Any],
) -> Plan:
    """`optimize` on one thread, for one of the many parts in which a fixed plan is evaluated."""
    check_arguments(n, settings, "auto", None, mip_gap, 1, 0, None)
    require_solver(solver_name)
    state = SolveState(solver_name, mip_gap)
    return _run(Job(n, settings, n.snapshots, "auto", state, model_options=options, is_patient=False), hook)


def _run(job: Job, hook: Hook | None) -> Plan:
    versions.require_supported()
    with network.restored_on_failure(job.n):
        draft = building.make_draft(job.n, job.snapshots, job.settings, hook, job.model_options)
        plan = steps.finish(job, draft, steps.solve(job, draft))
    last_plan.remember(job.n, plan)
    return plan
