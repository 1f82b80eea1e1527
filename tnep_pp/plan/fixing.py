"""Write a plan to a network's columns, so that it is the only choice."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.devices import DEVICES, read_candidates
from tnep_pp.investments.candidates import schedule_columns
from tnep_pp.settings import Settings


def unpin_upgrades(n: pypsa.Network, investments: pd.DataFrame) -> None:
    """An upgrade may be written as an expansion of fixed size, so that `fix_optimal_capacities` keeps it."""
    upgrades = investments.query("kind == 'upgrade' and component == 'Line'")
    added = upgrades.groupby("name")["added_mw"].sum()
    lines = network.static(n, "Line").loc[added.index]
    if "upgrade_opt" not in lines:
        return
    is_pinned = lines.eval("upgrade_opt > 0 and s_nom_min == s_nom_opt and s_nom_max == s_nom_opt")
    before = (lines["s_nom_opt"] - added)[is_pinned]
    columns = {"s_nom": before, "s_nom_extendable": False, "s_nom_min": 0.0, "s_nom_max": np.inf}
    for column, values in columns.items():
        network.write_static(n, "Line", column, before.index, values)


def keep_loss_curves(n: pypsa.Network, settings: Settings) -> None:
    """Tangents spread up to the largest rating on offer, which fixing a plan would lower."""
    candidates = read_candidates(n, n.snapshots, settings)
    for component, at, names in candidates.branches.table.by_component():
        network.write_static(n, component, "loss_span_mw", names, candidates.largest_s_nom[at])


def fix_branches(n: pypsa.Network, component: str, built: pd.DataFrame) -> None:
    table = network.static(n, component)
    is_new = table["build_cost"].notna() if "build_cost" in table else pd.Series(False, table.index)
    built = built.assign(price=built["cost"].where(built["period"].isna(), built["yearly_cost"]))
    for kind in ("upgrade", "build", *(device.kind for device in DEVICES)):
        rows = built[built["kind"] == kind]
        totals = rows.groupby("name")[["units", "added_mw", "price"]].sum()
        units = totals["units"].reindex(table.index, fill_value=0).to_numpy(float)
        if kind == "upgrade":
            columns = {"upgrade_min_steps": units, "upgrade_max_steps": units}
            network.write_static(
                n, component, "upgrade_step_mw", totals.index, totals["added_mw"] / totals["units"]
            )
        else:
            units = np.where(is_new | (units > 0), units, np.nan) if kind == "build" else units
            columns = {f"{kind}_forced": units, f"{kind}_allowed": units}
        for column, values in columns.items():
            network.write_static(n, component, column, table.index, values)
        network.write_static(n, component, f"{kind}_cost", totals.index, totals["price"] / totals["units"])
        _fix_timing(n, component, kind, rows.dropna(subset="period"))


def _fix_timing(n: pypsa.Network, component: str, kind: str, rows: pd.DataFrame) -> None:
    table = n.c[component].static
    table.drop(columns=list(schedule_columns(table, kind).values()), inplace=True)
    for year in sorted(rows["period"].unique()) if n.has_periods else ():
        standing = rows[rows["period"] <= year].groupby("name")["units"].sum()
        network.write_static(n, component, f"{kind}_from_{year}", standing.index, standing.to_numpy(float))


def fix_capacities(n: pypsa.Network, component: str, rows: pd.DataFrame) -> None:
    rating, names = network.RATINGS[component], pd.Index(rows["name"])
    network.write_static(n, component, f"{rating}_set", names, np.nan)
    if component == "Transformer":
        # Its impedance is per unit of s_nom, so that must stay.
        network.write_static(n, component, "s_nom_min", names, rows["capacity"])
        network.write_static(n, component, "s_nom_max", names, rows["capacity"])
    else:
        network.write_static(n, component, rating, names, rows["capacity"])
        network.write_static(n, component, f"{rating}_extendable", names, False)
