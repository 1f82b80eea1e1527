"""Thermal limits with whole upgrades, and circuits that may not exist. Every formulation has these."""

from __future__ import annotations

import numpy as np
from linopy import LinearExpression

from tnep_pp.formulations.grid import Grid


def add_ratings(grid: Grid) -> None:
    """|flow| <= s_max_pu * (s_nom + step * upgrades), in PyPSA's own rows."""
    upgradable = grid.candidates.upgrades.possible
    added = grid.array(upgrade_mw(grid)) * grid.built["upgrade"]
    for c, _, _ in grid.branches.table.by_component(upgradable):
        for side, sign in (("upper", -1), ("lower", 1)):
            name = f"{c}-fix-s-{side}"
            positions = np.flatnonzero(grid.branches.table.component == c)
            by_name = added.isel(branch=positions).assign_coords(branch=grid.branches.table.names[positions])
            rows = grid.m.constraints[name].indexes["name"]
            implied = rows.isin(grid.branches.table.names[positions][grid.in_corridor[positions]])
            keep = grid.array(~implied, rows)
            grid.amend(name, sign * by_name.rename(branch="name").sel(name=rows), keep)


def upgrade_mw(grid: Grid) -> np.ndarray:
    """What one step adds to the limit. It is 0 where the limit is infinite, to keep rows finite."""
    added = grid.branches.rating(grid.candidates.step_mw)
    return np.where(np.isinf(added), 0.0, added)


def add_new_circuits(grid: Grid) -> LinearExpression:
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
    limit = (
        grid.array(np.where(new, rating, 0.0)) * built + grid.array(upgrade_mw(grid)) * grid.built["upgrade"]
    )
    grid.require("circuit-upper", grid.flow <= limit, new)
    grid.require("circuit-lower", grid.flow >= -limit, new)
    for offer in candidates.offers:
        if offer is not candidates.circuits:
            needs_circuit = grid.built[offer.kind] <= grid.array(offer.most) * built
            grid.require(f"circuit-{offer.kind}", needs_circuit, new & offer.possible)

    where = grid.boundable(new, bounds.open_angle, "candidate circuit") & grid.in_cycle
    # In MW, like the flows beside it in the voltage law.
    gap = grid.expression(grid.add_helper("circuit_gap", grid.always(where), lower=-np.inf))
    reach = np.where(where, (bounds.open_angle + branches.shift_reach) / np.abs(branches.x), 0.0)
    room = grid.array(reach) * (1 - built)
    grid.require("circuit-gap-upper", gap <= room, where)
    grid.require("circuit-gap-lower", gap >= -room, where)
    return grid.array(branches.x) * gap
