"""Thermal limits with whole upgrades, and circuits that may not exist. Every formulation has these."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import Terms


def add_ratings(grid: Grid) -> None:
    """|flow| <= s_max_pu * (s_nom + step * upgrades), in PyPSA's own rows."""
    table, added = grid.branches.table, upgrade_mw(grid) * grid.built["upgrade"]
    for c, _, _ in table.by_component(grid.candidates.upgrades.possible):
        positions = np.flatnonzero(table.component == c)
        for side, sign in (("upper", -1), ("lower", 1)):
            name = f"{c}-fix-s-{side}"
            rows = positions[
                pd.Index(table.names[positions]).get_indexer(grid.m.constraints[name].indexes["name"])
            ]
            weights, labels = (sign * added).at(rows).stacked((*grid.shape[:2], len(rows)))
            grid.amend(name, "name", weights, labels, keep=~grid.in_corridor[rows])


def upgrade_mw(grid: Grid) -> np.ndarray:
    """What one step adds to the limit. It is 0 where the limit is infinite, to keep rows finite."""
    added = grid.branches.rating(grid.candidates.step_mw)
    return np.where(np.isinf(added), 0.0, added)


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
            needs_circuit = grid.built[offer.kind] <= offer.most * built
            grid.require(f"circuit-{offer.kind}", needs_circuit, new & offer.possible)

    where = grid.boundable(new, bounds.open_angle, "candidate circuit") & grid.in_cycle
    # In MW, like the flows beside it in the voltage law.
    gap = Terms.of(grid.add_helper("circuit_gap", where, lower=-np.inf))
    reach = np.where(where, (bounds.open_angle + branches.shift_reach) / np.abs(branches.x), 0.0)
    room = reach * (1 - built)
    grid.require("circuit-gap-upper", gap <= room, where)
    grid.require("circuit-gap-lower", gap >= -room, where)
    return branches.x * gap
