"""What a network holds, and what it lacks for planning."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.network.branches import Branches
from tnep_pp.snapshots import system_series
from tnep_pp.snapshots.periods import timesteps
from tnep_pp.study import names
from tnep_pp.study.starter.draft import Draft, counted


def note_findings(draft: Draft, n: pypsa.Network, branches: Branches) -> None:
    table, units = branches.table, network.static(n, "Generator")
    units = units[names.parents(units) == units.index]
    parts = [counted(len(branches.buses), "bus", "buses"), counted(int(table.is_line.sum()), "line")]
    others = {
        "transformer": (~table.is_line).sum(),
        "link": network.static(n, "Link")["active"].sum(),
        "generator": units["active"].sum(),
        "storage unit": sum(network.static(n, c)["active"].sum() for c in ("StorageUnit", "Store")),
    }
    draft.found.append(
        ", ".join([*parts, *(counted(count, kind) for kind, count in others.items() if count)])
    )
    times = timesteps(n.snapshots)
    dates = (
        f", from {times.min():%Y-%m-%d} to {times.max():%Y-%m-%d}"
        if isinstance(times, pd.DatetimeIndex)
        else ""
    )
    peak = system_series(n)["load"].max()
    draft.found.append(f"{counted(len(times), 'snapshot')}{dates}, with a highest load of {peak:,.6g} MW")
    if len(rated := branches.s_nom[~branches.unlimited]):
        draft.found.append(f"Ratings from {rated.min():,.4g} to {rated.max():,.6g} MW")
    for count, kind, remark in (
        (len(n.periods), "investment period", ""),
        (len(n.scenarios), "scenario", ""),
        (table.given("build_cost").sum(), "candidate circuit", ""),
        (branches.extendable.sum(), "extendable line", ": sized by PyPSA, with no upgrade steps"),
        ((~units["active"]).sum(), "generator", " out of service"),
    ):
        if count:
            draft.found.append(counted(count, kind) + remark)


def note_gaps(draft: Draft, n: pypsa.Network, branches: Branches, *, takes_cost_option: bool) -> None:
    if unrated := int(branches.unlimited.sum()):
        draft.lack(
            f"The ratings of {unrated:,} of {counted(len(branches), 'branch', 'branches')}: those are never "
            "congested and get no investment. Give a table with the columns name and s_nom (MW).",
            "tables",
            branches="branches.csv",
        )
    prices = [
        network.series(n, "Generator", a, n.snapshots) for a in ("marginal_cost", "marginal_cost_quadratic")
    ]
    if "costs" in n.meta.get("assumed", ()) or not np.any(prices):
        remark = "Generation costs, so a plan can only avoid unserved energy. Give a table "
        if takes_cost_option:
            draft.lack(
                remark + "with the columns generator and marginal_cost.",
                "network",
                options={"costs": "costs.csv"},
            )
        else:
            draft.lack(
                remark + "with the columns name and marginal_cost.", "tables", generators="generators.csv"
            )
    if unplaced := int((branches.buses[["x", "y"]].fillna(0) == 0).all(axis=1).sum()):
        draft.lack(
            f"The coordinates of {counted(unplaced, 'bus', 'buses')}, for the map and for lengths. Give a "
            "table with the columns name, lon and lat.",
            "tables",
            buses="buses.csv",
        )
    if _minima_exceed_load(n):
        draft.assume(
            "The generators' minimum outputs add up to more than the load at times, so each may run down "
            "to 0.",
            "network",
            minimum_output=False,
        )


def _minima_exceed_load(n: pypsa.Network) -> bool:
    units = network.static(n, "Generator")
    if any(network.static(n, c)["active"].any() for c in ("StorageUnit", "Store")):
        return False
    share, capacity = (network.series(n, "Generator", a, n.snapshots) for a in ("p_min_pu", "p_nom"))
    bound = (units["active"] & ~units["committable"]).to_numpy(bool) & (share != 0)
    least = np.multiply(share, capacity, out=np.zeros_like(share), where=bound).sum(axis=2).mean(axis=0)
    return bool((least > system_series(n)["load"].to_numpy() * (1 + 1e-6) + 1e-6).any())
