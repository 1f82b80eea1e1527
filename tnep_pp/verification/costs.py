"""Recompute a solved network's cost from its prices, dispatch and investments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.investments.candidates import Candidates
from tnep_pp.network.branches import idle_branches
from tnep_pp.network.years import Periods

#: Per component: its rating, and the series that each price applies to.
_PRICED = {
    "Generator": ("p_nom", {"marginal_cost": "p"}),
    "Link": ("p_nom", {"marginal_cost": "p"}),
    "Process": ("p_nom", {"marginal_cost": "p"}),
    "StorageUnit": (
        "p_nom",
        {"marginal_cost": "p_dispatch", "marginal_cost_storage": "state_of_charge", "spill_cost": "spill"},
    ),
    "Store": ("e_nom", {"marginal_cost": "p", "marginal_cost_storage": "e"}),
    "Line": ("s_nom", {}),
    "Transformer": ("s_nom", {}),
}


@dataclass(frozen=True)
class Costs:
    #: By kind of branch investment, then "capacity", "generation", "imbalance" and, with CVaR, "risk".
    parts: dict[str, float]
    #: What PyPSA sized: component, name, capacity and the cost of what was added.
    capacities: pd.DataFrame
    #: Periods by `parts`. Empty without periods.
    by_period: pd.DataFrame


def recompute_costs(n: pypsa.Network, snapshots: pd.Index, candidates: Candidates) -> Costs:
    periods = candidates.branches.periods
    parts = {
        offer.kind: (candidates.payments(offer) * candidates.solved_units(offer.kind)).sum(axis=1)
        for offer in candidates.offers
    }
    capacities, parts["capacity"] = _capacities(n, periods)
    power = sum(network.series(n, "Bus", slack, snapshots) for slack in ("unserved", "overserved"))
    imbalance = (
        network.hours(n, snapshots) * np.sum(power, axis=-1) * (candidates.settings.imbalance_cost or 0)
    )
    generation, odds = operating_cost(n, snapshots), network.scenario_weights(n)
    by_snapshot = {"generation": odds @ generation, "imbalance": odds @ imbalance}
    if n.has_risk_preference:
        both = generation + imbalance
        by_snapshot["risk"] = n.risk_preference["omega"] * (tail_weights(n, both.sum(axis=1)) - odds) @ both
    parts |= {name: np.bincount(periods.of_snapshot, cost) for name, cost in by_snapshot.items()}
    by_period = pd.DataFrame(parts, periods.years) if len(periods.years) else pd.DataFrame()
    return Costs({name: float(cost.sum()) for name, cost in parts.items()}, capacities, by_period)


def tail_weights(n: pypsa.Network, costs: np.ndarray) -> np.ndarray:
    """Scenario weights under which the mean of these costs is their CVaR: the dearest fill the tail."""
    order, tail = np.argsort(-costs, kind="stable"), 1 - n.risk_preference["alpha"]
    weights = np.empty(len(costs))
    weights[order] = np.diff(np.minimum(network.scenario_weights(n)[order].cumsum(), tail), prepend=0) / tail
    return weights


def operating_cost(n: pypsa.Network, snapshots: pd.Index) -> np.ndarray:
    """The cost of dispatch and commitment by scenario and snapshot, with the objective's weightings."""
    hours = network.hours(n, snapshots)[:, None]
    total = np.zeros((len(network.scenario_weights(n)), len(snapshots)))
    for component, (_, prices) in _PRICED.items():
        table = network.static(n, component)
        if not prices or table.empty:
            continue

        def read(attribute: str, component: str = component) -> np.ndarray:
            return np.nan_to_num(network.series(n, component, attribute, snapshots))

        cost = hours * sum(read(price) * read(quantity) for price, quantity in prices.items())
        cost += hours * read("marginal_cost_quadratic") * read(prices["marginal_cost"]) ** 2
        if "committable" in table and table["committable"].any():
            switching = sum(read(f"{event}_cost") * read(event) for event in ("start_up", "shut_down"))
            cost += read("committable") * (hours * read("stand_by_cost") * read("status") + switching)
        total += np.where(network.in_service(n, component, snapshots), cost, 0.0).sum(axis=-1)
    return total


def _capacities(n: pypsa.Network, periods: Periods) -> tuple[pd.DataFrame, np.ndarray]:
    """What PyPSA sized, and its cost by period. As in PyPSA, what already stands is not paid for."""
    # With periods, PyPSA 1.2 charges for that too, and then has no constant in its objective.
    credited = periods.years.empty or bool(n.objective_constant)
    rows, by_period = [], np.zeros(periods.count)
    for component, (rating, _) in _PRICED.items():
        table = network.static(n, component)
        is_sized = table[f"{rating}_extendable"].to_numpy(bool) & table["active"].to_numpy(bool)
        if component in network.BRANCH_COMPONENTS:
            is_sized &= ~idle_branches(table)
        sized = table.index[is_sized]
        if sized.empty:
            continue
        c = n.c[component]
        cost = (c.periodized_cost * (c.da[f"{rating}_opt"] - credited * c.da[rating])).sel(name=sized)
        cost = network.scenario_weights(n) @ cost.transpose(..., "name").to_numpy().reshape(-1, len(sized))
        cost = periods.weights[:, None] * periods.in_service(table)[:, is_sized] * cost
        by_period += cost.sum(axis=1)
        columns = sized, table.loc[sized, f"{rating}_opt"], cost.sum(axis=0)
        rows += [(component, *row) for row in zip(*columns, strict=True)]
    return pd.DataFrame(rows, columns=["component", "name", "capacity", "cost"]), by_period
