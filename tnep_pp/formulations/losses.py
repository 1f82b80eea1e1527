"""PyPSA's loss model, spread over the flows that upgrades allow."""

from __future__ import annotations

import itertools

import linopy
import numpy as np

from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import Terms
from tnep_pp.network import BRANCH_COMPONENTS
from tnep_pp.network.branches import Branches
from tnep_pp.network.losses import LossCurve
from tnep_pp.network.options import Losses


def has_losses(m: linopy.Model) -> bool:
    return any(f"{c}-loss" in m.variables for c in BRANCH_COMPONENTS)


def _pypsa_rows(m: linopy.Model) -> list[str]:
    prefixes = tuple(f"{c}-loss_" for c in BRANCH_COMPONENTS)
    return [name for name in m.constraints if name.startswith(prefixes)]


def read_option(m: linopy.Model, branches: Branches) -> Losses:
    """`transmission_losses` as far as PyPSA's rows show it. `rtol` shows only once it has spaced a secant."""
    names = _pypsa_rows(m)
    tangents = [int(name.split("-")[2]) for name in names if "-loss_tangents-" in name]
    if tangents:
        return max(tangents)
    option: dict[str, float] = {}
    r = branches.table.number("r_pu_eff")
    for c, at, branch_names in branches.table.by_component(r > 0):
        rows = m.constraints[f"{c}-loss_secants-pos"]
        # The terms of a row are the loss, and its slope times the flow.
        slopes = rows.coeffs.sel(name=branch_names[0]).isel(_term=-1)
        slopes = slopes.max([dim for dim in slopes.dims if dim != "secant"]).to_numpy()
        option["atol"] = float(slopes[0] ** 2 / (4 * r[at[0]]))
        factors = list(itertools.accumulate(slopes / slopes[0], lambda before, both: both - before))
        count = len(factors)
        if count > 1:
            growth = factors[-1] / factors[-2]
            rtol = float((growth - 1) ** 2 / (4 * growth))
            shown = growth > count / (count - 1) * (1 + 1e-9)
            option["rtol"] = rtol if shown else min(rtol, option.get("rtol", LossCurve.rtol))
    return option or True


def add_losses(grid: Grid, curve: LossCurve) -> None:
    """loss >= r * ((a + b) * |flow| - a * b * exists),  loss <= r * span^2 * exists

    A secant meets the curve at the flows a and b, and a tangent has a = b. PyPSA's balance draws half of
    the loss at each end, and its rating rows hold |flow| + loss.
    """
    grid.m.remove_constraints(_pypsa_rows(grid.m))
    r, span, loss = grid.branches.r, grid.candidates.loss_span, Terms.of(grid.labels("loss"))
    grid.branches.table.warn(
        grid.branches.table.number("r_pu_eff") < 0,
        "its resistance is negative, as a leg of a star can be, and counts towards the other legs. The loss "
        "is right for power through this leg, and too low for power that passes between two others",
    )
    span = np.where(r > 0, span, 0.0)
    # A loss leaves through the branch's ends, so what bounds flows bounds it too.
    most = np.minimum(r * span**2, np.where(grid.candidates.is_new, grid.bounds.flow_cap, np.inf))
    grid.require("loss-upper", loss <= most * grid.exists, np.ones(len(r), bool))
    points = curve.points(r, span)
    reach = np.minimum(span, grid.bounds.flow_cap)
    for k, (before, b) in enumerate(itertools.pairwise(points), 1):
        # Each is the highest line from a certain flow on.
        a, highest_from = (b, (before + b) / 2) if curve.mode == "tangents" else (before, before)
        needed = (r > 0) & (highest_from < reach).any(axis=(0, 1))
        for side, sign in (("forward", 1), ("backward", -1)):
            line = sign * r * (a + b) * grid.flow - r * a * b * grid.exists
            grid.require(f"loss-{side}-{k}", loss >= line, needed)


def keep_flows(grid: Grid) -> None:
    """Have PyPSA write the series `flow` too: adding losses to `p0` wipes snapshots outside its model."""
    lines = grid.branches.table.is_line
    grid.require("flow", grid.add_branch_series("flow", lines).equals(grid.flow), lines)
