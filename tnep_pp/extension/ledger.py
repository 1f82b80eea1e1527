"""List what a solved network builds, and enter it where `n.statistics` looks."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.investments.candidates import Candidates

#: The column that marks the entries on `n.processes`.
MARK = "tnep_pp_investment"


def investments(candidates: Candidates) -> pd.DataFrame:
    """One row for each branch and kind of investment."""
    branches, table = candidates.branches, candidates.branches.table
    buses = branches.buses.index.to_numpy(object)
    labels = (
        branches.buses["label"].fillna("").astype(str).to_numpy(object)
        if "label" in branches.buses
        else buses
    )
    labels = np.where(labels == "", buses, labels)
    mw_per_unit = {
        "upgrade": candidates.step_mw,
        "build": np.where(branches.unlimited, np.inf, branches.s_nom),
    }
    rows = []
    for offer in candidates.offers:
        units = np.where(offer.installed, 0, table.number(f"{offer.kind}_opt", 0))
        mw = mw_per_unit.get(offer.kind, np.zeros(len(table)))
        for i in np.flatnonzero(units):
            ends = branches.bus0[i], branches.bus1[i]
            where = (str(table.component[i]), table.names[i], *buses[list(ends)], *labels[list(ends)])
            rows.append((offer.kind, *where, int(units[i]), units[i] * mw[i], units[i] * offer.cost[i]))
    columns = ["kind", "component", "name", "bus0", "bus1", "from_bus", "to_bus", "units", "added_mw", "cost"]
    return pd.DataFrame(rows, columns=columns).astype({"units": int, "added_mw": float, "cost": float})


def record(n: pypsa.Network, built: pd.DataFrame) -> None:
    """Add one process of zero capacity for each investment, with the units built as its `p_nom_opt`.

    PyPSA's statistics see only capacity times price. A price on the branch itself would charge for the
    capacity that already stands, and could not show a device.
    """
    erase(n)
    if built.empty:
        return
    names = pd.Index(built["kind"] + " on " + built["component"] + " " + built["name"].astype(str))
    carriers = pd.Index(built["kind"].unique()).difference(network.static(n, "Carrier").index)
    n.add("Carrier", carriers)
    n.add(
        "Process",
        names,
        bus0=built["bus0"].to_numpy(),
        bus1=built["bus1"].to_numpy(),
        carrier=built["kind"].to_numpy(),
        capital_cost=(built["cost"] / built["units"]).to_numpy(),
    )
    network.write_static(n, "Process", "p_nom_opt", names, built["units"].to_numpy(float))
    network.write_static(n, "Process", MARK, names, 1.0)


def erase(n: pypsa.Network) -> None:
    # Not `n.remove`, which fails on a network with scenarios in PyPSA 1.2.
    c = n.c["Process"]
    if MARK in c.static:
        entries = c.static.index[c.static[MARK] == 1]
        c.static = c.static[~c.static.index.isin(entries)].copy()
        for name, frame in list(c.dynamic.items()):
            c.dynamic[name] = frame.loc[:, ~frame.columns.isin(entries)] if frame.shape[1] else frame
