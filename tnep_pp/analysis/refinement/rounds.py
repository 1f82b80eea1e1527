"""`refine`: plan on a few hours, test on all, add the hours that were misjudged, and plan again."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import parallel
from tnep_pp.analysis.evaluation.chunks import chronological_ties, overall_ties, period_spans
from tnep_pp.analysis.evaluation.year import MODEL_OPTIONS, Evaluation, evaluate, read_arguments
from tnep_pp.analysis.refinement.hours import revised_weights
from tnep_pp.errors import InfeasibleError, InputError
from tnep_pp.plan import Plan
from tnep_pp.planning import optimize
from tnep_pp.settings import Settings
from tnep_pp.snapshots import rescaled, subset
from tnep_pp.snapshots.clustering import features, representative_hours

#: Where imbalance is forbidden, this price per MWh finds the hours that a plan cannot serve.
_PROBING_PRICE = 1e6


@dataclass(frozen=True, eq=False)
class Refinement:
    """The round whose plan costs least over all snapshots."""

    plan: Plan
    evaluation: Evaluation
    #: The hours that it was planned on, and the network solved on them.
    weights: pd.Series = field(repr=False)
    network: pypsa.Network = field(repr=False)
    #: By round: snapshots, status, gap, planned_cost, total_cost, investment_cost, unserved_mwh, best
    rounds: pd.DataFrame = field(repr=False)


class Untested(KeyboardInterrupt):
    """Ctrl-C came when there was a plan, but none that is known to serve all hours."""

    def __init__(self, plan: Plan, network: pypsa.Network) -> None:
        self.plan, self.network = plan, network


def refine(
    n: pypsa.Network,
    settings: Settings | None = None,
    *,
    hours: int | pd.Series = 10,
    rounds: int = 4,
    add: int = 4,
    horizon: int | None = None,
    client: Any = None,
    workers: int | None = None,
    progress: parallel.Progress = True,
    **options: Any,
) -> Refinement:
    """Find a plan that is cheap over all of `n`'s snapshots, while planning on few. `n` stays as it is.

    `hours` is a count of representative hours to begin with, or weights by snapshot, which are scaled to
    `n`'s total. Each later round has up to `add` more, all of this in each investment period. The loop
    ends after `rounds`, when a plan comes back, or at Ctrl-C.
    Other options go to `optimize`, in each round; `horizon` goes to `evaluate`.
    """
    _, settings = read_arguments(n, None, settings)
    _check(n, rounds, add, options)
    year = n.snapshot_weightings["objective"]
    chosen = hours if isinstance(hours, pd.Series) else representative_hours(n, hours)
    weights = _scaled_to(year, subset(n, chosen).snapshot_weightings["objective"], period_spans(n))
    shared = {
        name: options[name]
        for name in ("solver_name", "extra_functionality", *MODEL_OPTIONS)
        if name in options
    }
    test = partial(evaluate, n, horizon=horizon, client=client, workers=workers, progress=progress, **shared)
    points = features(n)
    tried: list[_Round] = []
    costs: list[np.ndarray] = []
    latest = None
    try:
        while len(tried) < rounds:
            if tried:
                costs = costs or [_cost_rates(_try(test, None, settings)[0], year)]
                costs.append(_cost_rates(tried[-1].evaluation, year))
                needed = [] if tried[-1].feasible else [_worst_snapshot(tried[-1].evaluation)]
                known = np.column_stack(costs)
                weights = pd.concat(
                    revised_weights(year.iloc[span], points[span], known[span], weights.index, needed, add)
                    for span in period_spans(n)
                )
                options["start"] = min(tried, key=lambda past: past.total_cost).plan
            part = subset(n, weights)
            plan = optimize(part, settings, **options)
            latest = Untested(plan, part)
            if plan.status == "interrupted":
                raise KeyboardInterrupt
            same = next((past for past in tried if _same_investments(past.plan, plan)), None)
            outcome = _try(test, plan, settings) if same is None else (same.evaluation, same.feasible)
            tried.append(_Round(plan, weights, part, *outcome))
            if same is not None and same.feasible:
                break
    except KeyboardInterrupt as interruption:
        if not any(past.feasible for past in tried):
            raise latest or interruption from None
    return _best(tried)


@dataclass(frozen=True)
class _Round:
    plan: Plan
    weights: pd.Series
    network: pypsa.Network
    evaluation: Evaluation
    feasible: bool

    @property
    def total_cost(self) -> float:
        return self.evaluation.total_cost if self.feasible else math.inf


def _check(n: pypsa.Network, rounds: int, add: int, options: dict[str, Any]) -> None:
    parallel.require_count("rounds", rounds)
    parallel.require_count("add", add)
    if "snapshots" in options:
        raise InputError("refine chooses the snapshots itself; give the first ones as hours")
    if ties := overall_ties(n) + chronological_ties(n):
        raise InputError(
            f"refine plans on single hours, but these are tied together by {ties[0]}. "
            "Plan on whole days, and test the plan with evaluate"
        )


def _scaled_to(year: pd.Series, weights: pd.Series, periods: list[slice]) -> pd.Series:
    parts = []
    for own in (year.iloc[span] for span in periods):
        chosen = weights[weights.index.isin(own.index)]
        if chosen.empty:
            raise InputError(f"hours names no snapshot of the period {own.index[0][0]}")
        parts.append(rescaled(chosen, own.sum()))
    return pd.concat(parts).rename("weight")


def _try(test: Callable[..., Evaluation], plan: Plan | None, settings: Settings) -> tuple[Evaluation, bool]:
    """The evaluation, and whether the plan can serve every hour under these settings."""
    try:
        return test(plan, settings), True
    except InfeasibleError:
        if settings.imbalance_cost is not None:
            raise
        return test(plan, replace(settings, imbalance_cost=_PROBING_PRICE)), False


def _cost_rates(evaluation: Evaluation, year: pd.Series) -> np.ndarray:
    """The expected cost of an hour, by snapshot."""
    cost = evaluation.snapshots["cost"].to_numpy().reshape(len(year), -1).sum(axis=1)
    return np.divide(cost, year.to_numpy(float), out=np.zeros(len(year)), where=year.to_numpy() > 0)


def _worst_snapshot(evaluation: Evaluation) -> object:
    worst = evaluation.worst_hours(1).index
    return (worst.droplevel("scenario") if "scenario" in worst.names else worst)[0]


def _same_investments(one: Plan, other: Plan) -> bool:
    first, second = (plan.capacities["capacity"].to_numpy(float) for plan in (one, other))
    return one.investments.equals(other.investments) and np.allclose(first, second, rtol=1e-9, atol=1e-6)


def _best(tried: list[_Round]) -> Refinement:
    # Of equal plans the last, whose hours estimate the year best.
    best = min(reversed(tried), key=lambda past: past.total_cost)
    if not best.feasible:
        raise InfeasibleError(
            f"After {len(tried)} rounds no plan serves snapshot {_worst_snapshot(best.evaluation)}. "
            "Allow more rounds, or set imbalance_cost"
        )
    rows = [
        {
            "snapshots": len(past.weights),
            "status": past.plan.status,
            "gap": past.plan.gap,
            "planned_cost": past.plan.objective,
            "total_cost": past.total_cost,
            "investment_cost": past.plan.investment_cost,
            "unserved_mwh": past.evaluation.unserved_mwh,
            "best": past is best,
        }
        for past in tried
    ]
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="round"))
    return Refinement(best.plan, best.evaluation, best.weights, best.network, table)
