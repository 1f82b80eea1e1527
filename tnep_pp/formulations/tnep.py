"""Thermal limits with whole upgrades, and circuits that may not exist. Every formulation has these."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import ABSENT, Terms
from tnep_pp.investments.bounds import NO_BOUND


def add_ratings(grid: Grid) -> None:
    """|flow| <= s_max_pu * (s_nom + step * upgrades), in PyPSA's own rows."""
    table, added = grid.branches.table, upgrade_mw(grid) * grid.built["upgrade"]
    # The corridor's rows hold the flow alone, without its loss.
    held = grid.in_corridor & (grid.candidates.losses is None)
    for c, _, _ in table.by_component(grid.candidates.upgrades.possible):
        positions = np.flatnonzero(table.component == c)
        for side, sign in (("upper", -1), ("lower", 1)):
            name = f"{c}-fix-s-{side}"
            found = pd.Index(table.names[positions]).get_indexer(grid.m.constraints[name].indexes["name"])
            rows = positions[found]
            weights, labels = (sign * (found >= 0) * added.at(rows)).stacked((*grid.shape[:2], len(rows)))
            grid.amend(name, "name", weights, labels, keep=~held[rows] & (found >= 0))


def close_idle_branches(grid: Grid) -> None:
    """PyPSA gives a flow to a line with no circuits. It carries and loses nothing."""
    for c, idle in grid.branches.table.idle.items():
        for name in (f"{c}-s", f"{c}-loss"):
            if idle.any() and name in grid.m.variables:
                labels = grid.m[name].labels
                names = labels.indexes["name"].intersection(grid.branches.table.tables[c].index[idle])
                if len(names):
                    flows = grid.series(labels.sel(name=names), "name")[..., None]
                    rows = names.rename("name"), np.ones(flows.shape), flows
                    grid.put_rows(f"facts-idle-{name}", *rows, "=", 0.0, flows[..., 0] != ABSENT)


def upgrade_mw(grid: Grid) -> np.ndarray:
    """What one step adds to the limit. It is 0 where the limit is infinite, to keep rows finite."""
    added = grid.branches.rating(grid.candidates.step_mw)
    return np.where(np.isinf(added), 0.0, np.minimum(added, grid.bounds.flow_cap))


def add_new_circuits(grid: Grid) -> Terms:
    """An unbuilt circuit carries no flow and no investment, and a free gap takes up its angle.

    |flow| <= rating * built + step * upgrades,  |gap| <= M * (1 - built)
    """
    candidates, branches, bounds = grid.candidates, grid.branches, grid.bounds
    new, built = candidates.is_new, grid.built["build"]
    gain = np.prod([1 + s.lowest for s in candidates.devices if s.device.acts_on == "reactance"], axis=0)
    rating = np.minimum(branches.rating(branches.s_nom), bounds.natural_flow / gain)
    branches.table.refuse(
        new & np.isinf(rating).any(axis=(0, 1)), "a candidate circuit needs a rating or an angle limit"
    )
    limit = np.where(new, rating, 0.0) * built + upgrade_mw(grid) * grid.built["upgrade"]
    grid.require("circuit-upper", grid.flow <= limit, new)
    grid.require("circuit-lower", grid.flow >= -limit, new)
    for offer in candidates.offers:
        if offer is not candidates.circuits:
            needs_circuit = grid.planned(offer.kind) <= offer.most * grid.planned("build")
            grid.require(f"circuit-{offer.kind}", needs_circuit, new & offer.possible)

    # Off every cycle the angle affects nothing.
    where = new & grid.in_cycle
    branches.table.refuse(grid.unbounded(where, bounds.open_angle), f"a candidate circuit {NO_BOUND}")
    # In MW, like the flows beside it in the voltage law.
    gap = Terms.of(grid.add_helper("circuit_gap", where, lower=-np.inf))
    reach = np.where(where, (bounds.open_angle + branches.shift_reach) / branches.x_size, 0.0)
    room = reach * (1 - built)
    grid.require("circuit-gap-upper", gap <= room, where)
    grid.require("circuit-gap-lower", gap >= -room, where)
    return np.where(branches.x == 0, branches.x_size, branches.x) * gap


def add_service_gaps(grid: Grid) -> Terms:
    """Before its build year and after its lifetime, a free gap takes a branch out of the voltage law."""
    where = ~grid.branches.in_period.all(axis=0) & grid.in_cycle
    if not where.any():
        return Terms()
    return grid.branches.x_size * Terms.of(grid.add_helper("service_gap", where, lower=-np.inf, idle=True))
