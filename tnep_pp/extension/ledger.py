"""List what a solved network builds, and enter it where `n.statistics` looks."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from pypsa.costs import annuity
from scipy.optimize import brentq

from tnep_pp import network
from tnep_pp.extension import tools
from tnep_pp.investments.candidates import Candidates
from tnep_pp.network.entries import MARK

#: The network's attribute that holds a plan. PyPSA copies and exports those that are text.
PLAN_ATTRIBUTE = "tnep_pp_plan"
#: As on the report's maps.
_COLOURS = {"upgrade": "#c9372c", "build": "#12805c", "tcsc": "#1565b3", "sssc": "#7b4fb5"}
_OTHER_COLOUR = "#0e8a9c"

tools.teach_maps(MARK)
tools.teach_clustering()


def investments(candidates: Candidates) -> pd.DataFrame:
    """One row for each branch, kind of investment and period in which units are added."""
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
    rows, years = [], list(branches.periods.years) or [None]
    for offer in candidates.offers:
        standing = np.where(offer.installed, 0, candidates.solved_units(offer.kind))
        added = np.diff(np.maximum.accumulate(standing), axis=0, prepend=0)
        from_then_on = candidates.payments(offer)[::-1].cumsum(axis=0)[::-1]
        mw = mw_per_unit.get(offer.kind, np.zeros(len(table)))
        for p, i in zip(*np.nonzero(added), strict=True):
            units, ends = int(added[p, i]), [branches.bus0[i], branches.bus1[i]]
            where = (str(table.component[i]), table.names[i], *buses[ends], *labels[ends])
            amounts = units, units * mw[i], units * from_then_on[p, i], years[p], units * offer.cost[i]
            rows.append((offer.kind, *where, *amounts))
    numbers = {"units": int, "added_mw": float, "cost": float, "period": "Int64", "yearly_cost": float}
    columns = ["kind", "component", "name", "bus0", "bus1", "from_bus", "to_bus", *numbers]
    return pd.DataFrame(rows, columns=columns).astype(numbers)


def record(n: pypsa.Network, built: pd.DataFrame) -> None:
    """Add one process of zero capacity for each investment, with the units built as its `p_nom_opt`.

    PyPSA's statistics see only capacity times price. A price on the branch itself would charge for the
    capacity that already stands, and could not show a device.
    """
    erase(n)
    tools.teach_clustering(n.periods)
    if built.empty:
        return
    names = pd.Index(built["kind"] + " on " + built["component"] + " " + built["name"].astype(str))
    timing = {}
    if built["period"].notna().all():
        years = built["period"].to_numpy(int)
        names += " from " + pd.Index(years).astype(str)
        lives = {c: network.static(n, c).eval("build_year + lifetime") for c in network.BRANCH_COMPONENTS}
        ends = [lives[c][name] for c, name in zip(built["component"], built["name"], strict=True)]
        timing = {"build_year": years, "lifetime": np.array(ends) - years}
    _add_carriers(n, pd.Index(built["kind"].unique()))
    n.add(
        "Process",
        names,
        bus0=built["bus0"].to_numpy(),
        bus1=built["bus1"].to_numpy(),
        carrier=built["kind"].to_numpy(),
        capital_cost=((built["yearly_cost"] - _on_branches(n, built)) / built["units"]).to_numpy(),
        discount_rate=_neutral_rate(n, timing.get("lifetime", np.full(len(built), np.inf))),
        **timing,
    )
    network.write_static(n, "Process", "p_nom_opt", names, built["units"].to_numpy(float))
    network.write_static(n, "Process", MARK, names, 1.0)


def _on_branches(n: pypsa.Network, built: pd.DataFrame) -> np.ndarray:
    """What statistics charge already: a branch's own `capital_cost` on the MW added to its `s_nom_opt`."""
    prices = {c: n.c[c].capital_cost.groupby(level=-1).first() for c in built["component"].unique()}
    price = np.array([prices[c][name] for c, name in zip(built["component"], built["name"], strict=True)])
    return np.nan_to_num(price) * np.nan_to_num(built["added_mw"].to_numpy(), posinf=0.0)


def _add_carriers(n: pypsa.Network, kinds: pd.Index) -> None:
    """PyPSA draws no chart while a carrier lacks a colour. Another nice name would rename its statistics."""
    n.add("Carrier", kinds.difference(network.static(n, "Carrier").index))
    table = n.c["Carrier"].static
    names = table.index.get_level_values(-1)
    for kind in kinds:
        for column, value in (("color", _COLOURS.get(kind, _OTHER_COLOUR)), ("nice_name", kind)):
            table.loc[(names == kind) & (table[column].fillna("") == ""), column] = value


def _neutral_rate(n: pypsa.Network, lifetime: np.ndarray) -> np.ndarray:
    """The discount rate at which PyPSA works an overnight cost out as the price itself.

    `n.statistics.overnight_cost` fails without a rate, and a plan does not know how its prices came about.
    """
    wanted = 1 / (np.mean(n.nyears) or 1.0)
    lives, which = np.unique(lifetime.astype(float), return_inverse=True)
    # An annuity rises with the rate, from 0 at a rate of -1, and is never below the rate.
    rates = [
        brentq(lambda rate, life=life: annuity(rate, life) - wanted, -0.999, 2 * wanted) for life in lives
    ]
    return np.array(rates)[which]


def erase(n: pypsa.Network) -> None:
    # Not `n.remove`, which fails on a network with scenarios in PyPSA 1.2.
    c = n.c["Process"]
    if MARK in c.static:
        entries = c.static.index[c.static[MARK] == 1]
        c.static = c.static[~c.static.index.isin(entries)].copy()
        for name, frame in list(c.dynamic.items()):
            c.dynamic[name] = frame.loc[:, ~frame.columns.isin(entries)] if frame.shape[1] else frame
