"""Unserved and overserved energy at electric buses, at a price."""

from __future__ import annotations

import numpy as np

from tnep_pp import network
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import ABSENT, Terms


def add_imbalance(grid: Grid, price: float) -> None:
    """supply + unserved - overserved = demand"""
    branches, m = grid.branches, grid.m
    electric = branches.buses["carrier"].isin(["AC", "DC"]).to_numpy(copy=True)
    electric[branches.bus0] = electric[branches.bus1] = True
    buses = branches.buses.index.rename("name")
    if not electric.any():
        return

    def slack(kind: str) -> Terms:
        labels = np.full((*grid.shape[:2], len(buses)), ABSENT)
        labels[..., electric] = m.add_variables(
            0, coords=[*grid.times, buses[electric]], name=f"Bus-{kind}"
        ).labels
        return Terms.of(labels)

    unserved, overserved = slack("unserved"), slack("overserved")
    # PyPSA gives busy buses balance constraints of their own.
    for name in [name for name in m.constraints if name.startswith("Bus") and name.endswith("nodal_balance")]:
        rows = buses.get_indexer(m.constraints[name].indexes["name"])
        grid.amend(name, "name", *(unserved - overserved).at(rows).stacked((*grid.shape[:2], len(rows))))
    grid.add_cost(price * network.weights(grid.n, grid.snapshots) * (unserved + overserved))
