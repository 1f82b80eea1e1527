"""Recompute a solved network's cost from its prices, dispatch and investments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.investments.candidates import Candidates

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
    #: By kind of branch investment, then "capacity", "generation" and "imbalance".
    parts: dict[str, float]
    #: What PyPSA sized: component, name, capacity and the cost of what was added.
    capacities: pd.DataFrame


def recompute_costs(n: pypsa.Network, snapshots: pd.Index, candidates: Candidates) -> Costs:
    table = candidates.branches.table
    parts = {
        offer.kind: float(offer.cost @ table.number(f"{offer.kind}_opt", 0)) for offer in candidates.offers
    }
    capacities = _capacities(n)
    hours = network.weights(n, snapshots)
    imbalance = sum(network.series(n, "Bus", slack, snapshots) for slack in ("unserved", "overserved"))
    parts["capacity"] = float(capacities["cost"].sum())
    parts["generation"] = float(network.scenario_weights(n) @ operating_cost(n, snapshots).sum(axis=1))
    parts["imbalance"] = float((hours * imbalance).sum() * (candidates.settings.imbalance_cost or 0))
    return Costs(parts, capacities)


def operating_cost(n: pypsa.Network, snapshots: pd.Index) -> np.ndarray:
    """The cost of dispatch and commitment by scenario and snapshot, with the snapshot's weighting."""
    hours = n.snapshot_weightings["objective"].loc[snapshots].to_numpy(float)[:, None]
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
        total += cost[..., table["active"].to_numpy(bool)].sum(axis=-1)
    return total


def _capacities(n: pypsa.Network) -> pd.DataFrame:
    """As in PyPSA's objective, capacity that already stands is not paid for."""
    rows = []
    for component, (rating, _) in _PRICED.items():
        table = network.static(n, component)
        sized = table.index[table[f"{rating}_extendable"].to_numpy(bool) & table["active"].to_numpy(bool)]
        if sized.empty:
            continue
        c = n.c[component]
        cost = (c.periodized_cost * (c.da[f"{rating}_opt"] - c.da[rating])).sel(name=sized)
        cost = network.scenario_weights(n) @ cost.transpose(..., "name").to_numpy().reshape(-1, len(sized))
        rows += [
            (component, *row) for row in zip(sized, table.loc[sized, f"{rating}_opt"], cost, strict=True)
        ]
    return pd.DataFrame(rows, columns=["component", "name", "capacity", "cost"])
