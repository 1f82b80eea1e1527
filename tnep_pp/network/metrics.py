"""Energy figures of a solved network."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.network.branches import BranchTable


def is_renewable(n: pypsa.Network) -> np.ndarray:
    """Per generator: wind or solar by its carrier, or free to run with an availability that varies."""
    table = network.static(n, "Generator")
    named = table["carrier"].astype(str).str.contains(r"wind|solar|\bpv\b", case=False).to_numpy(bool)
    varying, priced = (
        table.index.isin(n.c["Generator"].dynamic[name].columns.get_level_values(-1))
        for name in ("p_max_pu", "marginal_cost")
    )
    free = (table["marginal_cost"] <= 0) & (table["marginal_cost_quadratic"] == 0) & ~priced
    return table["active"].to_numpy(bool) & (named | (varying & free.to_numpy(bool)))


def curtailed_mw(n: pypsa.Network, snapshots: pd.Index) -> np.ndarray:
    """Renewable power that was available but not used, by scenario, snapshot and generator."""
    share, capacity, output = (
        network.series(n, "Generator", a, snapshots) for a in ("p_max_pu", "p_nom_opt", "p")
    )
    capacity = np.where(
        is_renewable(n) & np.isfinite(capacity) & network.in_service(n, "Generator", snapshots), capacity, 0.0
    )
    return np.maximum(share * capacity - output, 0.0) * (capacity > 0)


def lost_mw(n: pypsa.Network, snapshots: pd.Index) -> np.ndarray:
    """Power lost in the active lines and transformers, by scenario, snapshot and branch."""
    return BranchTable(n).series("loss", snapshots)


def no_load_cost(n: pypsa.Network, snapshots: pd.Index) -> float:
    """`stand_by_cost` of the units for which PyPSA's objective does not count it."""
    total = 0.0
    for component in ("Generator", "Link"):
        cost, committable = (
            network.series(n, component, a, snapshots) for a in ("stand_by_cost", "committable")
        )
        active = network.in_service(n, component, snapshots)
        total += (network.weights(n, snapshots) * cost * active * (1 - committable)).sum()
    return float(total)
