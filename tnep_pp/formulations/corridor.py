"""`corridor`: a hull that includes the thermal limit, and gives parallel circuits one direction.

In each direction, a branch's phi is split into three parts that are at least 0: `plain` passes no device,
`boosted` passes it at its lowest reactance and `damped` at its highest.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression

from tnep_pp.formulations.compensation import Compensation
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.tnep import upgrade_mw

DIRECTION = xr.DataArray([1, -1], coords=[pd.Index(["forward", "backward"], name="direction")])


def add(c: Compensation) -> None:
    grid, branches = c.grid, c.grid.branches
    leader = _leaders(grid, c.where)
    member = grid.in_corridor = leader >= 0
    leads = leader == np.arange(len(leader))
    leader = np.where(member, leader, 0)

    def part(name: str, where: np.ndarray) -> LinearExpression:
        return grid.expression(grid.add_helper(name, grid.always(where) & (DIRECTION != 0)))

    plain, boosted, damped = part("plain", member), part("boosted", c.where), part("damped", c.where)
    whole = plain + boosted + damped
    a, b = grid.array(c.a), grid.array(c.b)

    # Forward is the way of the leader's phi. It flips for a circuit drawn in reverse, or with x of other sign.
    ratio = np.where(branches.bus0 == branches.bus0[leader], 1, -1) * branches.x[leader] / branches.x
    heading = grid.array(np.sign(ratio)) * DIRECTION
    grid.require("split", c.phi == (heading * whole).sum("direction"), member)
    grid.require("df", c.df == (heading * (b * boosted + a * damped)).sum("direction"), c.where)
    # The voltage law already equates the difference of the two directions; this equates their sum.
    size = whole.sum("direction")
    grid.require("one-angle", size == grid.array(np.abs(ratio)) * _of(size, leader), member & ~leads)

    reach = np.where(member, _shared_reach(grid, leader, member), 0.0)
    sigma = grid.add_helper("sign", grid.always(leads), binary=True)
    grid.note_signs(
        sigma.isel(branch=leader).assign_coords(branch=grid.index).where(grid.array(c.where), -1), "tcsc"
    )
    chosen = DIRECTION * grid.expression(sigma) + (1 - DIRECTION) / 2
    grid.require("direction", whole <= grid.array(reach) * chosen, leads)

    plain, boosted, damped = (each.sum("direction") for each in (plain, boosted, damped))
    w = _upgrades_with_device(c)
    _add_limits(c, member, reach, w, plain, boosted, damped)
    _add_neighbour_limits(c, np.where(member, leader, -1), w, plain, boosted + damped)


def _add_limits(
    c: Compensation,
    member: np.ndarray,
    reach: np.ndarray,
    w: LinearExpression,
    plain: LinearExpression,
    boosted: LinearExpression,
    damped: LinearExpression,
) -> None:
    """The parts that pass the device share psi of each limit; the plain part has the rest."""
    grid, branches = c.grid, c.grid.branches
    g, absent = grid.built["upgrade"], grid.exists - c.psi
    rating = branches.rating(branches.s_nom_max)
    rated = member & np.isfinite(rating)
    base, step = grid.array(np.where(rated, rating, 0.0)), grid.array(upgrade_mw(grid))
    passing = grid.array(1 + c.b) * boosted + grid.array(1 + c.a) * damped
    grid.require("device-rating", passing <= base * c.psi + step * w, rated & c.where)
    grid.require("plain-rating", plain <= base * absent + step * (g - w), rated)

    # Where the rating is the tighter limit, it implies these.
    top = grid.candidates.top_rating * (1 - 1e-9)
    grid.require(
        "device-angle", boosted + damped <= grid.array(reach) * c.psi, c.where & (reach * (1 + c.a) < top)
    )
    grid.require("plain-angle", plain <= grid.array(reach) * absent, c.where & (reach < top))


def _add_neighbour_limits(
    c: Compensation, corridor: np.ndarray, w: LinearExpression, plain: LinearExpression, passing: LinearExpression
) -> None:
    """The circuit that fills first caps its corridor's angle, and so each share of its neighbours' phi.

    Without these rows, part of a device could act on the whole of a lightly loaded circuit.
    """
    grid, branches = c.grid, c.grid.branches
    rating = branches.rating(branches.s_nom_max)
    full_angle = np.abs(branches.x) * rating.max(axis=(0, 1))
    by_angle = np.argsort(full_angle, kind="stable")
    first = pd.Series(by_angle, by_angle).groupby(corridor[by_angle]).transform("first").sort_index().to_numpy()
    where = c.where & (full_angle[first] < full_angle * (1 - 1e-9))
    if not where.any():
        return
    rating, step = np.where(np.isinf(rating), 0.0, rating), grid.array(upgrade_mw(grid))
    added = step * grid.built["upgrade"] + grid.array(c.sites.highest) * (grid.array(rating) * c.psi + step * w)
    ratio = np.abs(branches.x[first] / branches.x)
    base, added = grid.array(ratio * rating[..., first]), grid.array(ratio) * _of(added, first)
    grid.require("device-neighbour", passing <= base * c.psi + added, where)
    grid.require("plain-neighbour", plain <= base * (1 - c.psi) + added, where)


def _upgrades_with_device(c: Compensation) -> LinearExpression:
    """w = g * psi, by McCormick's rows."""
    grid, offer = c.grid, c.grid.candidates.upgrades
    where = c.where & offer.possible
    g, most = grid.built["upgrade"], grid.array(offer.most)
    w = grid.expression(grid.add_helper("upgrades_with_device", grid.array(where)))
    grid.require("product-upgrades", w <= g, where)
    grid.require("product-device", w <= most * c.psi, where)
    grid.require("product-both", g - w <= most * (grid.exists - c.psi), where)
    return w


def _leaders(grid: Grid, devices: np.ndarray) -> np.ndarray:
    """For each branch, the first device site of its corridor, or -1 if that has none."""
    branches, positions = grid.branches, np.arange(len(devices))
    # A shifted or unbuilt branch does not share the angle of its neighbours.
    alone = (grid.bounds.offset > 0) | grid.candidates.is_new
    keys = [
        np.minimum(branches.bus0, branches.bus1),
        np.maximum(branches.bus0, branches.bus1),
        np.where(alone, positions, -1),
    ]
    first = pd.Series(np.where(devices, positions, np.nan)).groupby(keys).transform("min")
    return first.fillna(-1).to_numpy(int)


def _shared_reach(grid: Grid, leader: np.ndarray, member: np.ndarray) -> np.ndarray:
    """The bound on |phi| once each branch is held to the tightest angle bound of its corridor."""
    size = np.abs(grid.branches.x)
    angle = np.where(member, grid.bounds.natural_flow * size, np.inf)
    tightest = np.full_like(angle, np.inf)
    np.minimum.at(tightest, (..., leader), angle)
    return tightest[..., leader] / size


def _of(expression: LinearExpression, branches: np.ndarray) -> LinearExpression:
    return expression.isel(branch=branches).assign_coords(branch=expression.indexes["branch"])
