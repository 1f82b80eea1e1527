"""Operate a grid window by window, each starting from the state in which the last one ended."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.pypsa.internals import set_objective
from tnep_pp.analysis.evaluation.chunks import overall_ties
from tnep_pp.analysis.evaluation.horizon import carry_over
from tnep_pp.devices import read_candidates
from tnep_pp.errors import InputError, SolveError
from tnep_pp.plan import Plan
from tnep_pp.planning import optimize
from tnep_pp.settings import Settings
from tnep_pp.snapshots import copy_on, days
from tnep_pp.verification import Check

_SUMMED = (
    *("objective", "unserved_mwh", "overserved_mwh", "curtailed_mwh"),
    *("hours", "no_load_cost", "quadratic_error", "lost_mwh", "burnt_mwh"),
)


def solve_rolling(n: pypsa.Network, settings: Settings, horizon: int, **options: Any) -> Plan:
    """Like `optimize`, in windows of `horizon` snapshots. The status is the windows', and there is no bound.

    The time limit is for all windows together.
    """
    _require_nothing_to_build(n, settings)
    started, limit = time.monotonic(), options.pop("time_limit", None)
    starts = range(0, len(n.snapshots), horizon)
    windows: list[pypsa.Network] = []
    plans: list[Plan] = []
    for done, start in enumerate(starts):
        window = copy_on(n, n.snapshots[start : start + horizon])
        if windows:
            carry_over(windows[-1], horizon, window)
        share = None if limit is None else max(0.0, limit - time.monotonic() + started) / (len(starts) - done)
        try:
            plans.append(optimize(window, settings, time_limit=share, **options))
        except SolveError as error:
            raise type(error)(f"In the window from {window.snapshots[0]}: {error}") from None
        if plans[-1].status == "interrupted" and done + 1 < len(starts):
            raise KeyboardInterrupt
        windows.append(copy_on(window, window.snapshots))
    plan = _joined(plans, time.monotonic() - started, limit)
    _gather(n, windows)
    set_objective(n, plan.objective)
    return plan


def _require_nothing_to_build(n: pypsa.Network, settings: Settings) -> None:
    unfit = {
        "investment periods": n.has_periods,
        "a risk preference": n.has_risk_preference,
        "contingencies": settings.contingencies,
    }
    for name in filter(unfit.get, unfit):
        raise InputError(f"A rolling horizon cannot be solved with {name}. Remove the horizon")
    offers = read_candidates(n, n.snapshots, settings).offers
    choices = [f"{offer.title}s" for offer in offers if (offer.possible & ~offer.installed).any()]
    if any(c.static.filter(like="_nom_extendable").any(axis=None) for c in n.components.values()):
        choices.append("extendable capacity")
    if choices:
        raise InputError(
            f"A rolling horizon cannot invest, but the study offers {', '.join(choices)}. Set "
            "upgrade_max_steps = 0 and tcsc_allowed = false, or remove the horizon"
        )
    if ties := overall_ties(n) + ["separate days"] * (days.MARK in n.meta):
        raise InputError(f"A rolling horizon cannot keep {ties[0]}. Remove the horizon")


def _gather(n: pypsa.Network, windows: list[pypsa.Network]) -> None:
    """Copy the windows' results, and none of their starting states."""
    for c in n.components.values():
        solved = [window.c[c.name] for window in windows]
        inputs = c.defaults.index[c.defaults["status"].str.startswith("Input")]
        for name in {name for part in solved for name in part.dynamic}.difference(inputs):
            frames = [part.dynamic[name] for part in solved if name in part.dynamic]
            c.dynamic[name] = pd.concat(frames).reindex(n.snapshots).fillna(0.0)
        for column in solved[-1].static.filter(regex="_opt$") if len(c.static) else ():
            c.static[column] = solved[-1].static[column]


def _joined(plans: list[Plan], seconds: float, limit: float | None) -> Plan:
    last = plans[-1]
    sums: dict[str, Any] = {name: sum(getattr(plan, name) for plan in plans) for name in _SUMMED}
    counts: dict[str, Any] = {
        name: sum(getattr(p.run, name) for p in plans) for name in ("nodes", "variables", "constraints")
    }
    return dataclasses.replace(
        last,
        **sums,
        status=next((plan.status for plan in reversed(plans) if plan.status != "optimal"), "optimal"),
        bound=-math.inf,
        baseline_cost=None,
        costs={part: sum(plan.costs[part] for plan in plans) for part in last.costs},
        check=Check(*np.max([dataclasses.astuple(plan.check) for plan in plans], axis=0).tolist()),
        run=dataclasses.replace(last.run, seconds=seconds, time_limit=limit, **counts),
        history=pd.DataFrame([(seconds, sums["objective"], -math.inf)], columns=last.history.columns),
    )
