"""The graph of a solved grid. The physics check builds its own, to stay independent."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp import network
from tnep_pp.network.branches import Branches, idle_branches
from tnep_pp.network.years import Periods


def incidence_matrix(branches: Branches, exists: np.ndarray) -> sparse.csr_array:
    """By existing branch and bus: 1 at its start and -1 at its end."""
    identity = sparse.eye_array(len(branches.buses), format="csr")
    return identity[branches.bus0[exists]] - identity[branches.bus1[exists]]


def free_buses(incidence: sparse.csr_array, order: np.ndarray) -> np.ndarray:
    """Every bus but the one of each island that comes first in `order`, whose angle is 0."""
    _, island = csgraph.connected_components(incidence.T @ incidence)
    return np.setdiff1d(order, order[np.unique(island[order], return_index=True)[1]])


def stranded(n: pypsa.Network, snapshots: pd.Index) -> np.ndarray:
    """As a series over the loads: in service at a bus where nothing else is."""
    buses = network.static(n, "Bus").index
    periods = Periods.of(n, snapshots)
    reached = np.zeros((periods.count, len(buses) + 1), bool)
    for component in network.RATINGS:
        table = network.static(n, component)
        present = periods.in_service(table)
        if component in network.BRANCH_COMPONENTS:
            present &= ~idle_branches(table)
        when, which = np.nonzero(present)
        for port in table.filter(regex=r"^bus\d*$"):
            reached[when, buses.get_indexer(table[port])[which]] = True
    # PyPSA's own check names a load at an unknown bus.
    reached[:, -1] = True
    loads = network.static(n, "Load")
    return periods.spread(periods.in_service(loads) & ~reached[:, buses.get_indexer(loads["bus"])])


def electric_buses(branches: Branches) -> np.ndarray:
    """Where imbalance is priced: buses of the carriers AC and DC, and any with a branch."""
    electric = branches.buses["carrier"].isin(["AC", "DC"]).to_numpy(copy=True)
    electric[branches.bus0] = electric[branches.bus1] = True
    return electric
