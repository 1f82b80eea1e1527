"""Unserved and overserved energy at electric buses, at a price."""

from __future__ import annotations

import numpy as np

from tnep_pp import network
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.risk import add_operating_cost
from tnep_pp.formulations.terms import ABSENT, Terms
from tnep_pp.network.topology import electric_buses, stranded


def add_imbalance(grid: Grid, price: float) -> None:
    """supply + unserved - overserved = demand"""
    branches, m = grid.branches, grid.m
    electric = electric_buses(branches)
    buses = branches.buses.index.rename("name")
    if not electric.any():
        return

    def slack(kind: str) -> Terms:
        labels = np.full((*grid.shape[:2], len(buses)), ABSENT, np.int32)
        labels[..., electric] = grid.add_variables(f"Bus-{kind}", buses[electric], lower=0.0)
        return Terms.of(labels)

    unserved, overserved = slack("unserved"), slack("overserved")
    # PyPSA gives busy buses balance constraints of their own.
    for name in [name for name in m.constraints if name.startswith("Bus") and name.endswith("nodal_balance")]:
        rows = buses.get_indexer(m.constraints[name].indexes["name"])
        grid.amend(name, "name", *(unserved - overserved).at(rows).stacked((*grid.shape[:2], len(rows))))
    _balance_stranded(grid, unserved - overserved)
    add_operating_cost(grid, price * (unserved + overserved))


def _balance_stranded(grid: Grid, supply: Terms) -> None:
    """PyPSA writes no balance for a bus that nothing reaches."""
    n, buses = grid.n, grid.branches.buses.index.rename("name")
    alone = stranded(n, grid.snapshots)
    if not alone.any():
        return
    sign, p_set = (network.series(n, "Load", a, grid.snapshots) for a in ("sign", "p_set"))
    demand = np.zeros((*grid.shape[:2], len(buses)))
    at = buses.get_indexer(network.static(n, "Load")["bus"])
    np.add.at(demand.T, at, np.where(alone, -sign * p_set, 0.0).T)
    rows = np.flatnonzero(demand.any(axis=(0, 1)))
    if rows.size:
        terms, demand = supply.at(rows).stacked((*grid.shape[:2], len(rows))), demand[..., rows]
        grid.put_rows("Bus-stranded-nodal_balance", buses[rows], *terms, "=", demand, demand != 0)
