"""Islands without a slack: inactive as in pandapower, until a new circuit reaches them."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from converters.pandapower.source import connected_parts

#: Is 1 on the components that are inactive only because their island has no slack.
UNSUPPLIED = "unsupplied"


def supply_reached_islands(n: pypsa.Network) -> pd.Index:
    """Switch on what branches added since the conversion join to a slack. Return the buses where it is."""
    tables = [c.static for c in n.components.values() if UNSUPPLIED in c.static]
    buses = n.c["Bus"].static.index
    if not tables or n.has_scenarios:
        return buses[:0]
    wired = []
    for branches in (n.c["Line"].static, n.c["Transformer"].static):
        conducts = branches["active"] | (branches.get(UNSUPPLIED, 0) == 1)
        wired.append(branches.loc[conducts & (branches.get("build_allowed", 1) != 0), ["bus0", "bus1"]])
    island = pd.Series(connected_parts(len(buses), *map(buses.get_indexer, np.vstack(wired).T)), buses)
    slacks = n.c["Generator"].static.query("active and control == 'Slack'")
    supplied = buses[island.isin(island[slacks["bus"]])]
    reached: set[str] = set()
    for table in tables:
        ends = table.filter(["bus", "bus0", "bus1"])
        is_reached = (table[UNSUPPLIED] == 1) & ends.isin(supplied.tolist()).all(axis=1)
        table.loc[is_reached, "active"], table.loc[is_reached, UNSUPPLIED] = True, 0.0
        reached.update(ends[is_reached].to_numpy().ravel())
    return buses[buses.isin(reached)]
