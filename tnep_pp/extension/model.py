"""Join the investments and their physics to PyPSA's model."""

from __future__ import annotations

import dataclasses
import json

import linopy
import numpy as np
import pandas as pd
import pypsa

from converters.pypsa import internals
from tnep_pp import network
from tnep_pp.devices import COLUMNS, DEVICES, read_candidates
from tnep_pp.errors import InputError
from tnep_pp.formulations import angles, days, imbalance, kirchhoff, losses, rules, tnep
from tnep_pp.formulations.grid import Grid
from tnep_pp.investments.candidates import Candidates
from tnep_pp.network import notices, support
from tnep_pp.network.branches import read_branches
from tnep_pp.network.options import Losses, model_options
from tnep_pp.settings import Settings

_SETTINGS_KEY = "tnep_pp_settings"
_LOSSES_KEY = "tnep_pp_losses"


def extend(
    n: pypsa.Network,
    settings: Settings,
    law_is_missing: bool = False,
    candidates: Candidates | None = None,
    losses_given: Losses = 0,
) -> Grid:
    """`candidates` come from a caller that has checked the network already."""
    m = n.model
    if is_extended(m):
        raise InputError("facts_extension is already part of this model; tnep_pp.optimize adds it by itself")
    # The hook's own argument can hold more snapshots than the model does.
    snapshots = network.model_snapshots(n)
    support.check_model(n)
    if candidates is None:
        support.check_period_option(n, internals.models_periods(n))
        candidates = checked_candidates(n, snapshots, settings, losses_given)
    days.separate_days(n)

    grid = Grid(n, snapshots, candidates)
    kirchhoff.find_cycles(grid, law_is_missing)
    for offer in candidates.offers:
        grid.add_investment(offer)
    device_angles = [
        device.add(grid, sites)
        for device, sites in zip(DEVICES, candidates.devices, strict=True)
        if sites.offer.possible.any()
    ]
    tnep.add_ratings(grid)
    tnep.close_idle_branches(grid)
    if candidates.losses is not None:
        losses.add_losses(grid, candidates.losses)
    gaps = [tnep.add_new_circuits(grid)] if candidates.is_new.any() else []
    grid.added_angle = sum([*device_angles, *gaps], start=tnep.add_service_gaps(grid))
    kirchhoff.add_voltage_law(grid)
    angles.add_angle_limits(grid, device_angles)
    rules.add_investment_costs(grid)
    if settings.imbalance_cost is not None:
        imbalance.add_imbalance(grid, settings.imbalance_cost)

    m.parameters.attrs[_SETTINGS_KEY] = json.dumps(dataclasses.asdict(settings))
    if candidates.losses is not None:
        m.parameters.attrs[_LOSSES_KEY] = json.dumps(dataclasses.asdict(candidates.losses))
    return grid


def checked_candidates(
    n: pypsa.Network, snapshots: pd.Index, settings: Settings, option: Losses
) -> Candidates:
    """Refuse or name what is wrong with the network, and read what it offers."""
    support.check_network(n, snapshots)
    candidates = read_candidates(n, snapshots, settings, option)
    notices.name_surprises(n, candidates.branches, COLUMNS)
    return candidates


def is_extended(m: linopy.Model) -> bool:
    return _SETTINGS_KEY in m.parameters.attrs


def loss_option(n: pypsa.Network, snapshots: pd.Index, settings: Settings) -> Losses:
    """The `transmission_losses` with which PyPSA built the model, which is not yet extended."""
    if not losses.has_losses(n.model):
        return 0
    given = internals.losses_argument(n) or losses.read_option(n.model, read_branches(n, snapshots, settings))
    return model_options(given)["transmission_losses"]


def losses_of(n: pypsa.Network) -> Losses:
    """The losses with which the network's current model was extended."""
    return json.loads(n.model.parameters.attrs.get(_LOSSES_KEY, "0"))


def settings_of(n: pypsa.Network) -> Settings:
    """The settings with which the network's current model was extended."""
    stored = n.model.parameters.attrs.get(_SETTINGS_KEY) if internals.has_model(n) else None
    if stored is None:
        raise InputError("This network was not last optimised with facts_extension")
    return Settings(**json.loads(stored))


def lend_impedance(grid: Grid) -> None:
    """PyPSA's own angles divide by a jumper's impedance. It derives these columns anew before each use."""
    branches = grid.branches
    for column, kind in (("x_pu_eff", branches.is_ac), ("r_pu_eff", ~branches.is_ac)):
        for c, at, names in branches.table.by_component(kind & (branches.x == 0)):
            network.write_static(grid.n, c, column, names, 1e-3 * branches.x_size[at])


def clear_results(grid: Grid) -> None:
    """PyPSA fills only columns that exist, and would leave an earlier plan where this one has no variable."""
    table = grid.branches.table
    for offer in grid.candidates.offers:
        table.write_static(f"{offer.kind}_opt", np.zeros(len(table)))
        # A rolling horizon leaves a period without writing its column. What is fixed stood there.
        for year, least in zip(grid.periods.years, grid.candidates.limits(offer)[0], strict=False):
            table.write_static(f"{offer.kind}_{year}_opt", least)
    zeros = np.zeros_like(grid.branches.s_max_pu)
    for sites in grid.candidates.devices:
        for attribute in {sites.device.setpoint, *sites.device.solved_series}:
            table.write_series(attribute, grid.snapshots, zeros)
    if any(len(grid.n.c[c].dynamic.get("loss", pd.DataFrame()).columns) for c in network.BRANCH_COMPONENTS):
        table.write_series("loss", grid.snapshots, zeros)
    for attribute in ("unserved", "overserved"):
        network.write_series(grid.n, "Bus", attribute, grid.snapshots, np.zeros(1))
