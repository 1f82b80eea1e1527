"""`evaluate`: operate a fixed plan over any snapshots."""

from __future__ import annotations

import gc
import inspect
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pypsa

from converters.pypsa.internals import copy_network
from tnep_pp import parallel
from tnep_pp.analysis.evaluation.chunks import (
    chronological_ties,
    chunks,
    independent_blocks,
    overall_ties,
    period_spans,
    refuse_if_too_large,
)
from tnep_pp.analysis.evaluation.horizon import carry_over
from tnep_pp.analysis.evaluation.operation import Operated, Operator, no_investment
from tnep_pp.analysis.evaluation.result import Evaluation, join
from tnep_pp.errors import InputError
from tnep_pp.network import support
from tnep_pp.network.options import Losses, model_options
from tnep_pp.plan import Plan
from tnep_pp.planning.model.building import Hook
from tnep_pp.settings import Settings
from tnep_pp.solve.backends.milp import require_solver

MODEL_OPTIONS = tuple(inspect.signature(model_options).parameters)


def evaluate(
    n: pypsa.Network,
    plan: Plan | str | os.PathLike[str] | None,
    settings: Settings | None = None,
    *,
    horizon: int | None = None,
    overlap: int = 0,
    client: Any = None,
    workers: int | None = None,
    solver_name: str = "highs",
    mip_gap: float = 1e-4,
    extra_functionality: Hook | None = None,
    progress: parallel.Progress = True,
    transmission_losses: Losses | None = None,
    linearized_unit_commitment: bool | None = None,
    multi_investment_periods: bool | None = None,
) -> Evaluation:
    """Operate the grid at least cost in each of its snapshots, with the plan built. `n` stays as it is.

    `plan` is a `Plan`, its file or folder, or None for no investment. `settings`, with their outages,
    `transmission_losses` and `linearized_unit_commitment` default to the plan's; periods to the network's.
    Snapshots tied by storage, ramps, commitment, global limits or `extra_functionality` form one model,
    unless a `horizon` says how many to solve at a time; the last `overlap` of those only look ahead.
    `client` is a Dask client or a scheduler's address. Without one, up to `workers` local processes run.
    """
    plan, settings = read_arguments(n, plan, settings)
    given = {
        "transmission_losses": transmission_losses,
        "linearized_unit_commitment": linearized_unit_commitment,
        "multi_investment_periods": multi_investment_periods,
    }
    operator = Operator(modelled(plan, n, given), settings, solver_name, mip_gap, extra_functionality)
    parts, is_rolled = operate(n, operator, horizon, overlap, client, workers, progress)
    return join(n, parts, operator, *((horizon, overlap) if is_rolled else (None, 0)))


def modelled(plan: Plan, n: pypsa.Network, given: dict[str, Any]) -> Plan:
    """The plan with the model options by which it is operated on `n`. None stands for its own."""
    options = {**plan.model_options, "multi_investment_periods": n.has_periods}
    options |= {name: value for name, value in given.items() if value is not None}
    return replace(plan, model_options=model_options(**options))


def operate(
    n: pypsa.Network,
    operator: Operator,
    horizon: int | None = None,
    overlap: int = 0,
    client: Any = None,
    workers: int | None = None,
    progress: parallel.Progress = True,
) -> tuple[list[Operated], bool]:
    """The operation of `n` in pieces, in order, and whether they are the windows of a rolling horizon."""
    workers = parallel.local_workers(workers)
    require_solver(operator.solver_name)
    overall = overall_ties(n)
    chronological = chronological_ties(n)
    blocks = independent_blocks(n, bool(chronological))
    ties = overall + ["extra_functionality"] * (operator.hook is not None)
    operator = replace(operator, independent=not ties and not chronological)
    ties += [] if blocks.any() else chronological
    count = len(n.snapshots)
    _check_horizon(horizon, overlap, count, overall)

    with parallel.counter(progress, "Evaluating", count) as advance:
        if ties and horizon is not None and horizon < count:
            return _roll(n, operator, horizon, overlap, advance), True
        if ties and horizon is None:
            refuse_if_too_large(n, ties[0])
        spans = [slice(0, count)] if ties else chunks(n, blocks)
        with parallel.open_pool(client, min(workers, len(spans))) as pool:
            jobs = (partial(_operate, operator, copy_network(n, span)) for span in spans)
            return pool.map(jobs, lambda i: advance(spans[i].stop - spans[i].start)), False


def read_arguments(n: pypsa.Network, plan: object, settings: Settings | None) -> tuple[Plan, Settings]:
    if not isinstance(n, pypsa.Network):
        raise InputError(f"n must be a pypsa.Network (see tnep_pp.read_network), not {type(n).__name__}")
    if isinstance(plan, str | os.PathLike):
        plan = Plan.load(Path(plan))
    if plan is None:
        # The upgrades on offer set the span of the loss curves, as they do in planning.
        offer = settings if isinstance(settings, Settings) else Settings(upgrade_max_steps=0)
        plan, settings = (
            replace(no_investment(), settings=offer),
            Settings() if settings is None else settings,
        )
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a tnep_pp.Plan, the path of one, or None, not {type(plan).__name__}")
    settings = plan.settings if settings is None else settings
    if not isinstance(settings, Settings):
        raise InputError(f"settings must be a tnep_pp.Settings, not {type(settings).__name__}")
    support.check_network(n, n.snapshots)
    plan.require_components(n)
    return plan, settings


def _check_horizon(horizon: int | None, overlap: int, count: int, overall: list[str]) -> None:
    parallel.require_count("overlap", overlap, 0)
    if overlap >= (1 if horizon is None else parallel.require_count("horizon", horizon)):
        raise InputError(f"overlap must be smaller than horizon, but they are {overlap} and {horizon}")
    if overall and horizon is not None and horizon < count:
        raise InputError(
            f"A rolling horizon cannot keep {overall[0]}, which spans all snapshots. Remove it or the horizon"
        )


def _operate(operator: Operator, chunk: pypsa.Network) -> Operated:
    # A copy, because a worker may be handed the same job again.
    try:
        return operator(copy_network(chunk))
    finally:
        # A network and its model refer to each other, so they would pile up.
        gc.collect()


def _roll(
    n: pypsa.Network, operator: Operator, horizon: int, overlap: int, advance: Callable[[int], None]
) -> list[Operated]:
    parts, before = [], None
    for span, kept in _windows(n, horizon, overlap):
        window = copy_network(n, span)
        if before is not None:
            carry_over(*before, window)
        parts.append(operator(window, kept))
        advance(kept)
        before = window, kept
    return parts


def _windows(n: pypsa.Network, horizon: int, overlap: int) -> Iterator[tuple[slice, int]]:
    """Each window, and how many of its snapshots count. None looks into the next investment period."""
    for period in period_spans(n):
        start = period.start
        while start + horizon < period.stop:
            yield slice(start, start + horizon), horizon - overlap
            start += horizon - overlap
        yield slice(start, period.stop), period.stop - start
