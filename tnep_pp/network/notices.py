"""Name the inputs that would do nothing, or not what they seem to."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.errors import name_some
from tnep_pp.network.branches import Branches
from tnep_pp.network.consistency import name_inconsistencies

logger = logging.getLogger(__name__)


def _say(component: str, names: pd.Index, what: str) -> None:
    if len(names):
        logger.warning("%s %s: %s", component, name_some(names), what)


def name_surprises(n: pypsa.Network, branches: Branches, columns: tuple[str, ...]) -> None:
    """`columns` are those that the extension reads from the branches."""
    name_inconsistencies(n, branches.snapshots)
    _name_branches(branches, columns)
    _name_gaining_links(n, branches.snapshots)
    for component in ("Generator", "Link", "Process", "StorageUnit", "Store"):
        table = network.static(n, component)
        if "p_set" in table and len(table):
            pinned = ~np.isnan(network.series(n, component, "p_set", branches.snapshots)).all(axis=(0, 1))
            _say(
                component,
                table.index[pinned & table["active"].to_numpy(bool)],
                "p_set pins its dispatch, so it is not optimised. Set p_set to NaN to free it",
            )
    shunts = network.static(n, "ShuntImpedance")
    drawing = shunts.index[(shunts["g"] != 0) & shunts["active"].astype(bool)]
    _say("ShuntImpedance", drawing, "its conductance g is left out, as in PyPSA. Give it as a load")
    for component in ("Load", *network.RATINGS):
        _name_idle_series(n, component, columns)


def _name_branches(branches: Branches, columns: tuple[str, ...]) -> None:
    table = branches.table
    carriers = branches.buses["carrier"].to_numpy(object)[branches.bus0]
    parallel = table.number("num_parallel", 1)
    untyped = (table.raw("type") == "") & (parallel != 1) & (parallel != table.number("circuits", 1))
    for where, what in (
        *(
            (
                carriers == carrier,
                f"its buses have the carrier {carrier!r}, so PyPSA takes it for DC: flow follows r, not x, "
                "and it takes no device or angle limit. Give AC buses the carrier 'AC'",
            )
            for carrier in set(carriers) - {"AC", "DC"}
        ),
        (branches.x == 0, "it has no impedance, so it ties its buses together and takes no device"),
        (
            untyped,
            "num_parallel has no effect without a type. Give the impedance of all circuits together, and "
            "their number in the column circuits",
        ),
    ):
        table.warn(where, what)
    for component, idle in table.idle.items():
        what = "it has no circuits, or both ends at one bus, so it carries nothing and takes no investment"
        _say(component, table.tables[component].index[idle], what)
    wishes = [c for c in columns if c.endswith(("_forced", "_min_steps", "build_cost"))]
    for component, rows in table.tables.items():
        given = rows.filter(wishes).apply(pd.to_numeric, errors="coerce").astype(float)
        wished = (given > 0).any(axis=1) & ~rows["active"].astype(bool)
        _say(
            component,
            rows.index[wished],
            "it is inactive, so nothing is built there. A candidate must be active",
        )


def _name_gaining_links(n: pypsa.Network, snapshots: pd.Index) -> None:
    """Between two carriers this is a way to write a heat pump, so only links within one are named."""
    links, carriers = network.static(n, "Link"), network.static(n, "Bus")["carrier"].replace("DC", "AC")
    lowest, efficiency = (network.series(n, "Link", name, snapshots) for name in ("p_min_pu", "efficiency"))
    gains = ((lowest < 0) & (efficiency > 0) & (efficiency < 1)).any(axis=(0, 1))
    gains &= (links["active"] & (links["bus0"].map(carriers) == links["bus1"].map(carriers))).to_numpy(bool)
    _say(
        "Link",
        links.index[gains],
        "backwards, its efficiency below 1 is a gain of power. Give each direction a link of its own",
    )


def _name_idle_series(n: pypsa.Network, component: str, columns: tuple[str, ...]) -> None:
    c = n.c[component]
    for attribute, frame in c.dynamic.items():
        known = attribute in c.defaults.index
        if frame.empty or (known and c.defaults.loc[attribute, "status"] == "Output"):
            continue
        names = frame.columns.get_level_values(-1).unique()
        if attribute in columns or (known and not c.defaults.loc[attribute, "varying"]):
            _say(component, names, f"{attribute} cannot vary over time, so its series has no effect")
        elif known:
            strangers = names.difference(c.static.index.get_level_values(-1))
            _say(component, strangers, f"it has a series of {attribute}, but is not in the network")
