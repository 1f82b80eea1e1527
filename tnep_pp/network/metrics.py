"""Energy figures of a solved network."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.errors import name_some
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
    """Renewable power that was available but not used, by scenario, snapshot and generator.

    A unit with no upper limit, such as a grid's slack, has none to curtail.
    """
    share, capacity, output = (
        network.series(n, "Generator", a, snapshots) for a in ("p_max_pu", "p_nom_opt", "p")
    )
    counts = is_renewable(n) & network.in_service(n, "Generator", snapshots) & (capacity > 0)
    counts = counts & np.isfinite(capacity) & np.isfinite(share)
    available = np.multiply(share, capacity, out=np.zeros(share.shape), where=counts)
    return np.where(counts, np.maximum(available - output, 0.0), 0.0)


def rating_caution(n: pypsa.Network) -> str:
    """A sentence on the active lines and transformers that have no rating; empty if all have one."""
    table = BranchTable(n)
    unrated = np.isinf(table.number("s_nom")) & ~table.flag("s_nom_extendable")
    unrated |= np.isinf(table.series("s_max_pu", n.snapshots)).all(axis=(0, 1))
    if not unrated.any():
        return ""
    if unrated.all():
        return "No branch has a rating, so no overload can be found and no upgrade is offered."
    names = list(map(branch_title, table.component[unrated], table.names[unrated]))
    has, there = ("has", "it") if len(names) == 1 else ("have", "them")
    return (
        f"{len(names):,} of {len(table):,} branches {has} no rating ({name_some(names, 3)}), "
        f"so no overload can be found on {there} and no upgrade is offered there."
    )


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


def branch_title(component: str, name: object) -> str:
    """A reader calls a line that has no name "line 0", which says what it is already."""
    return str(name) if str(name).lower().startswith(f"{component.lower()} ") else f"{component} {name}"
