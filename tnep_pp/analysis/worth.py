"""What each investment of a plan is worth."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.pypsa.internals import copy_network
from tnep_pp import network, parallel
from tnep_pp.analysis.evaluation.year import evaluate, read_arguments
from tnep_pp.errors import InfeasibleError
from tnep_pp.network import RATINGS
from tnep_pp.plan import Plan
from tnep_pp.settings import Settings

#: Fewer evaluations than this do not repay the start of a process.
_EVALUATIONS_PER_WORKER = 4


def investment_worth(
    n: pypsa.Network,
    plan: Plan | str | os.PathLike[str],
    settings: Settings | None = None,
    *,
    client: Any = None,
    workers: int | None = None,
    progress: parallel.Progress = True,
    **options: Any,
) -> pd.DataFrame:
    """The plan's investments, with the rise in cost over `n`'s snapshots if each alone is left out.

    `worth` is the rise in operating cost, before the investment's price, and inf if the grid cannot run
    without it. `net_worth` is the rise in total cost: `worth` less the prices no longer paid.
    A new circuit takes its upgrades and devices with it, and steps added in different periods count apart.
    Other options go to `evaluate`.
    """
    plan, settings = read_arguments(n, plan, settings)
    added = _added_capacities(n, plan)
    variants = [plan, *(_without(plan, position) for position in range(len(plan.investments)))]
    variants += [replace(plan, capacities=plan.capacities.drop(label)) for label in added.index]
    if workers is None:
        workers = min(parallel.local_workers(None), max(1, len(variants) // _EVALUATIONS_PER_WORKER))
    grid = copy_network(n)
    with (
        parallel.counter(progress, "Valuing investments", len(variants)) as advance,
        parallel.open_pool(client, parallel.local_workers(workers)) as pool,
    ):
        jobs = (partial(_outcome, grid, v, settings, options, v is plan) for v in variants)
        outcomes = pd.DataFrame(pool.map(jobs, lambda _: advance(1)), columns=["cost", "unserved"])
    rise = (outcomes - outcomes.iloc[0]).iloc[1:].reset_index(drop=True)
    saved = [_price(plan) - _price(variant) for variant in variants[1:]]
    table = plan.investments if added.empty else pd.concat([plan.investments, added])
    return table.reset_index(drop=True).assign(
        worth=rise["cost"], net_worth=rise["cost"] - saved, unserved_mwh_avoided=rise["unserved"]
    )


def _price(plan: Plan) -> float:
    return float(plan.investments["cost"].sum() + plan.capacities["cost"].sum())


def _added_capacities(n: pypsa.Network, plan: Plan) -> pd.DataFrame:
    """What PyPSA sized above the capacity that stands, in the columns of `plan.investments`."""
    rows = {}
    for label, component, name, capacity, cost in plan.capacities.itertuples():
        asset = network.static(n, component).loc[name]
        added = capacity - asset[RATINGS[component]]
        if added > 1e-6:
            ends = asset.get("bus0", asset.get("bus")), asset.get("bus1", "")
            labels = network.static(n, "Bus").get("label", pd.Series()).dropna()
            shown = [labels.get(bus) or bus for bus in ends]
            rows[label] = ("capacity", component, name, *ends, *shown, 1, added, cost)
    columns = plan.investments.columns[: plan.investments.columns.get_loc("cost") + 1]  # type: ignore[operator]
    return pd.DataFrame(list(rows.values()), list(rows), columns)


def _without(plan: Plan, position: int) -> Plan:
    table, row = plan.investments, plan.investments.iloc[position]
    gone = (table["component"] == row["component"]) & (table["name"] == row["name"])
    if row["kind"] != "build":
        gone &= np.arange(len(table)) == position
    return replace(plan, investments=table[~gone])


def _outcome(
    n: pypsa.Network, plan: Plan, settings: Settings, options: dict[str, Any], must_run: bool
) -> tuple[float, float]:
    try:
        result = evaluate(n, plan, settings, workers=1, progress=False, **options)
    except InfeasibleError:
        if must_run:
            raise
        return math.inf, math.nan
    return result.operating_cost, result.unserved_mwh
