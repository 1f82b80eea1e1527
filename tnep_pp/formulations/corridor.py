"""`corridor`: a hull that includes the thermal limit, and gives parallel circuits one direction.

In each direction, a branch's phi is split into three parts that are at least 0: `plain` passes no device,
`boosted` passes it at its lowest reactance and `damped` at its highest.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from tnep_pp.formulations.compensation import Compensation
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import Terms
from tnep_pp.formulations.tnep import upgrade_mw

_FAR_ABOVE = 10.0


def add(c: Compensation) -> None:
    grid, branches = c.grid, c.grid.branches
    corridor = _leaders(grid, c.where)
    member = grid.in_corridor = corridor >= 0
    leads, leader = corridor == np.arange(len(corridor)), np.maximum(corridor, 0)

    def parts(name: str, where: np.ndarray) -> tuple[Terms, Terms]:
        return Terms.of(grid.add_helper(f"{name}_forward", where)), Terms.of(
            grid.add_helper(f"{name}_backward", where)
        )

    plain, boosted, damped = parts("plain", member), parts("boosted", c.where), parts("damped", c.where)
    forward, backward = (plain[way] + boosted[way] + damped[way] for way in (0, 1))

    # Forward is the way of the leader's phi. It flips for a circuit drawn in reverse, or of negative x.
    ratio = (
        np.where(branches.bus0 == branches.bus0[leader], 1, -1)
        * branches.x[leader]
        / np.where(member, branches.x, 1)
    )
    moved = c.b * (boosted[0] - boosted[1]) + c.a * (damped[0] - damped[1])
    grid.require("split", c.phi.equals(np.sign(ratio) * (forward - backward)), member)
    grid.require("df", c.df.equals(np.sign(ratio) * moved), c.where)
    # The voltage law already equates the difference of the two directions; this equates their sum.
    size = forward + backward
    grid.require("one-angle", size.equals(np.abs(ratio) * size.at(leader)), member & ~leads)

    reach = np.where(member, _shared_reach(grid, leader, member), 0.0)
    signs = grid.add_helper("sign", leads, binary=True)
    grid.note_signs(signs[..., leader], "tcsc", c.where, grid.labels("s")[..., leader])
    # Only the device's flow is tied to the sign, so a corridor with no device gives nothing to branch on.
    sigma = Terms.of(signs[..., leader])
    most = np.where(c.where, np.minimum(grid.candidates.top_rating, (1 + c.b) * reach), 0.0)
    passing = [(1 + c.b) * boosted[way] + (1 + c.a) * damped[way] for way in (0, 1)]
    grid.require("forward", passing[0] <= most * sigma, c.where)
    grid.require("backward", passing[1] <= most * (1 - sigma), c.where)

    w = _upgrades_with_device(c)
    plain_size, boosted_size, damped_size = (ways[0] + ways[1] for ways in (plain, boosted, damped))
    limits = _tamed_limits(c, member, reach)
    _add_limits(c, member, reach, limits, w, plain_size, boosted_size, damped_size)
    _add_neighbour_limits(c, corridor, limits, w, plain_size, boosted_size + damped_size)


def _tamed_limits(c: Compensation, member: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rating and what a step adds, lowered where they are far above any flow, and would be a big-M."""
    branches = c.grid.branches
    ceiling = np.where(member, _FAR_ABOVE * (1 + c.b) * reach.max(axis=(0, 1)), np.inf)
    rating = branches.rating(branches.s_nom_max)
    return np.where(np.isinf(rating), np.inf, np.minimum(rating, ceiling)), np.minimum(
        upgrade_mw(c.grid), ceiling
    )


def _add_limits(
    c: Compensation,
    member: np.ndarray,
    reach: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    w: Terms,
    plain: Terms,
    boosted: Terms,
    damped: Terms,
) -> None:
    """The parts that pass the device share psi of each limit; the plain part has the rest."""
    grid, (rating, step) = c.grid, limits
    g, absent = grid.built["upgrade"], grid.exists - c.psi
    rated = member & np.isfinite(rating)
    base = np.where(rated, rating, 0.0)
    passing = (1 + c.b) * boosted + (1 + c.a) * damped
    grid.require("device-rating", passing <= base * c.psi + step * w, rated & c.where)
    grid.require("plain-rating", plain <= base * absent + step * (g - w), rated)

    # Where the rating is the tighter limit, it implies these.
    top = grid.candidates.top_rating * (1 - 1e-9)
    grid.require("device-angle", boosted + damped <= reach * c.psi, c.where & (reach * (1 + c.a) < top))
    grid.require("plain-angle", plain <= reach * absent, c.where & (reach < top))


def _add_neighbour_limits(
    c: Compensation,
    corridor: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    w: Terms,
    plain: Terms,
    passing: Terms,
) -> None:
    """The circuit that fills first caps its corridor's angle, and so each share of its neighbours' phi.

    Without these rows, part of a device could act on the whole of a lightly loaded circuit.
    """
    grid, branches = c.grid, c.grid.branches
    rating, step = limits
    full_angle = branches.x_size * rating.max(axis=(0, 1))
    by_angle = np.argsort(full_angle, kind="stable")
    first = (
        pd.Series(by_angle, by_angle).groupby(corridor[by_angle]).transform("first").sort_index().to_numpy()
    )
    where = c.where & (full_angle[first] < full_angle * (1 - 1e-9))
    if not where.any():
        return
    rating = np.where(np.isinf(rating), 0.0, rating)
    added = step * grid.built["upgrade"] + c.sites.highest * (rating * c.psi + step * w)
    ratio = branches.x_size[first] / branches.x_size
    base, added = (ratio * rating[..., first]), ratio * added.at(first)
    grid.require("device-neighbour", passing <= base * c.psi + added, where)
    grid.require("plain-neighbour", plain <= base * (1 - c.psi) + added, where)


def _upgrades_with_device(c: Compensation) -> Terms:
    """w = g * psi, by McCormick's rows."""
    grid, offer = c.grid, c.grid.candidates.upgrades
    where = c.where & offer.possible
    g, psi, most = grid.planned("upgrade"), grid.planned("tcsc"), offer.most
    exists = grid.planned("build") + 1.0 * ~grid.candidates.is_new
    labels = grid.add_plan_helper("upgrades_with_device", where)
    w = Terms.of(labels if grid.periods.count > 1 else labels[0])
    grid.require("product-upgrades", w <= g, where)
    grid.require("product-device", w <= most * psi, where)
    grid.require("product-both", g - w <= most * (exists - psi), where)
    grid.upgrades_with_device = Terms.of(grid.over_snapshots(labels))
    return grid.upgrades_with_device


def _leaders(grid: Grid, devices: np.ndarray) -> np.ndarray:
    """For each branch, the first device site of its corridor, or -1 if that has none."""
    branches, positions = grid.branches, np.arange(len(devices))
    # A shifted or unbuilt branch does not share the angle of its neighbours.
    alone = (grid.bounds.offset > 0) | grid.candidates.is_new | (branches.x == 0)
    keys = [
        np.minimum(branches.bus0, branches.bus1),
        np.maximum(branches.bus0, branches.bus1),
        np.where(alone, positions, -1),
        *branches.in_period,
    ]
    first = pd.Series(np.where(devices, positions, np.nan)).groupby(keys).transform("min")
    return first.fillna(-1).to_numpy(int)


def _shared_reach(grid: Grid, leader: np.ndarray, member: np.ndarray) -> np.ndarray:
    """The bound on |phi| once each branch is held to the tightest angle bound of its corridor."""
    size = grid.branches.x_size
    angle = np.where(member, grid.bounds.natural_flow * size, np.inf)
    tightest = np.full_like(angle, np.inf)
    np.minimum.at(tightest.T, leader, angle.T)
    return tightest[..., leader] / size
