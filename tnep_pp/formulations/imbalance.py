"""Unserved and overserved energy at electric buses, at a price."""

from __future__ import annotations

import numpy as np
import xarray as xr

from tnep_pp import network
from tnep_pp.formulations.grid import ABSENT, Grid


def add_imbalance(grid: Grid, price: float) -> None:
    """supply + unserved - overserved = demand"""
    branches, m = grid.branches, grid.m
    electric = branches.buses["carrier"].isin(["AC", "DC"]).to_numpy(copy=True)
    electric[branches.bus0] = electric[branches.bus1] = True
    buses = branches.buses.index[electric].rename("name")
    if buses.empty:
        return
    slack = [
        m.add_variables(0, coords=[*grid.times, buses], name=f"Bus-{kind}")
        for kind in ("unserved", "overserved")
    ]
    # PyPSA gives busy buses balance constraints of their own.
    for name in [name for name in m.constraints if name.startswith("Bus") and name.endswith("nodal_balance")]:
        rows = m.constraints[name].indexes["name"]
        unserved, overserved = (
            grid.expression(v.labels.reindex(name=rows, fill_value=ABSENT)) for v in slack
        )
        grid.amend(name, unserved - overserved)
    hours = np.reshape(network.weights(grid.n, grid.snapshots), [len(axis) for axis in grid.times])
    grid.add_cost((slack[0] + slack[1]) * xr.DataArray(price * hours, coords=grid.times))
