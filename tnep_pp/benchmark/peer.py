"""The peer of `tnep`: the same upgrades as plain PyPSA's modular line expansion (`s_nom_mod`)."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from tnep_pp import network
from tnep_pp.devices import read_candidates
from tnep_pp.extension import ledger
from tnep_pp.investments.candidates import Candidates
from tnep_pp.network import support
from tnep_pp.network.branches import Branches
from tnep_pp.network.support import PYPSA_HAS_SHIFTS
from tnep_pp.settings import Settings
from tnep_pp.snapshots import days


class NotApplicableError(Exception):
    """Plain PyPSA cannot state this problem."""


def create_model(n: pypsa.Network, settings: Settings) -> None:
    """Change `n` into the peer's network, and build its model."""
    ledger.erase(n)
    support.check_network(n, n.snapshots)
    candidates = read_candidates(n, n.snapshots, settings)
    _require_plain(n, candidates)
    branches, upgrades = candidates.branches, candidates.upgrades
    for c, at, names in branches.table.by_component(upgrades.possible):
        s_nom, step = branches.s_nom[at], candidates.step_mw[at]
        columns = {
            "s_nom_extendable": True,
            "s_nom_mod": step,
            "s_nom_min": s_nom + upgrades.least[at] * step,
            "s_nom_max": s_nom + upgrades.most[at] * step,
            "capital_cost": upgrades.cost[at] / step,
            "overnight_cost": np.nan,
            "fom_cost": 0.0,
        }
        for column, values in columns.items():
            network.write_static(n, c, column, names, values)
    for c in network.BRANCH_COMPONENTS:
        n.c[c].static[["v_ang_min", "v_ang_max"]] = [-np.inf, np.inf]
    if settings.imbalance_cost is not None:
        _add_imbalance(n, branches, settings.imbalance_cost)
    n.optimize.create_model(consistency_check=False, include_objective_constant=True)
    _count_modules_from_the_rating(n, candidates)
    _add_angle_limits(n, branches)


def _require_plain(n: pypsa.Network, candidates: Candidates) -> None:
    branches = candidates.branches
    is_quadratic = any(
        network.series(n, c, "marginal_cost_quadratic", n.snapshots).any()
        for c in ("Generator", "Link", "StorageUnit", "Store")
    )
    beyond = {
        "candidate circuits": candidates.is_new.any(),
        "series devices": any(sites.offer.possible.any() for sites in candidates.devices),
        "a budget": candidates.settings.budget is not None,
        "separate days": days.MARK in n.meta,
        "quadratic costs beside integers": is_quadratic,
        "these phase shifts": branches.shift_is_optimised.any()
        or (branches.fixed_shift.any() and not PYPSA_HAS_SHIFTS),
        "modules under scenarios": n.has_scenarios,
    }
    for what, present in beyond.items():
        if present:
            raise NotApplicableError(f"The plain PyPSA model cannot hold {what}")


def _add_imbalance(n: pypsa.Network, branches: Branches, price: float) -> None:
    """Load shedding as PyPSA's users write it: a dear generator, and a dear sink, at each bus."""
    electric = branches.buses["carrier"].isin(["AC", "DC"]).to_numpy(copy=True)
    electric[branches.bus0] = electric[branches.bus1] = True
    buses = branches.buses.index[electric]
    for kind, sign in (("unserved", 1), ("overserved", -1)):
        names = pd.Index([f"{bus} {kind} (peer)" for bus in buses])
        n.add("Generator", names, bus=list(buses), sign=sign, p_nom_extendable=True, marginal_cost=price)


def _count_modules_from_the_rating(n: pypsa.Network, candidates: Candidates) -> None:
    """PyPSA makes all of `s_nom` whole modules. Here, s_nom - step * modules = the existing rating."""
    branches = candidates.branches
    for c, at, names in branches.table.by_component(candidates.upgrades.possible):
        old = n.model.constraints[f"{c}-s_nom_modularity"]
        ratings = pd.Series(branches.s_nom[at], names).reindex(old.indexes["name"], fill_value=0.0)
        n.model.remove_constraints(old.name)
        n.model.add_constraints(old.lhs, "=", xr.DataArray(ratings), name=old.name)


def _add_angle_limits(n: pypsa.Network, branches: Branches) -> None:
    """With fixed reactances, an angle limit is a limit on the flow."""
    for side, sign, limit in (("upper", 1, branches.angle_max), ("lower", -1, branches.angle_min)):
        for c, at, names in branches.table.by_component(np.isfinite(limit)):
            x = branches.x[at]
            room = sign * (limit[at] - branches.fixed_shift[0][:, at]) / np.abs(x)
            flow = n.model[f"{c}-s"].sel(name=names) * xr.DataArray(sign * np.sign(x), [names])
            n.model.add_constraints(flow <= xr.DataArray(room, [n.snapshots, names]), name=f"peer-{c}-{side}")
