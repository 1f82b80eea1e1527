"""Settings and branch columns, joined and validated into what may be built."""

from __future__ import annotations

import difflib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from tnep_pp.errors import InputError
from tnep_pp.investments.offers import Offer
from tnep_pp.investments.sites import DeviceKind, Sites
from tnep_pp.network.branches import Branches, read_branches
from tnep_pp.settings import Settings

_UPGRADE_COLUMNS = ("upgrade_step_mw", "upgrade_max_steps", "upgrade_min_steps", "upgrade_cost")
_BUILD_COLUMNS = ("build_cost", "build_allowed", "build_forced")


def input_columns(kinds: tuple[DeviceKind, ...]) -> tuple[str, ...]:
    return (*_UPGRADE_COLUMNS, *_BUILD_COLUMNS, *(column for kind in kinds for column in kind.columns()))


@dataclass(frozen=True)
class Candidates:
    settings: Settings
    branches: Branches
    upgrades: Offer
    step_mw: np.ndarray
    circuits: Offer
    #: Branches that exist only if built.
    is_new: np.ndarray
    devices: tuple[Sites, ...]

    @property
    def offers(self) -> tuple[Offer, ...]:
        return (self.circuits, self.upgrades, *(sites.offer for sites in self.devices))

    @property
    def top_rating(self) -> np.ndarray:
        """MW that a branch can carry with every upgrade, by scenario and snapshot."""
        return self.branches.rating(self.branches.s_nom_max + self.upgrades.most * self.step_mw)


def read_offers(
    n: pypsa.Network, snapshots: pd.Index, settings: Settings, kinds: tuple[DeviceKind, ...]
) -> Candidates:
    if not isinstance(settings, Settings):
        raise InputError(f"settings must be a tnep_pp.Settings, not {type(settings).__name__}")
    branches = read_branches(n, snapshots, settings)
    _refuse_misspelt_columns(branches, input_columns(kinds))
    upgrades, step_mw = _read_upgrades(branches, settings)
    circuits, is_new = _read_circuits(branches)
    devices = tuple(kind.read(branches, settings) for kind in kinds)
    candidates = Candidates(settings, branches, upgrades, step_mw, circuits, is_new, devices)
    _refuse_contradictions(candidates)
    return candidates


def _refuse_misspelt_columns(branches: Branches, known: tuple[str, ...]) -> None:
    for component, table in branches.table.tables.items():
        for column in map(str, table.columns):
            near = difflib.get_close_matches(column.lower(), known, 1, cutoff=0.88)
            if near and column not in known and not column.endswith("_opt"):
                raise InputError(f"{component} table: unknown column {column!r}. Did you mean {near[0]!r}?")


def _read_upgrades(branches: Branches, settings: Settings) -> tuple[Offer, np.ndarray]:
    table = branches.table
    # PyPSA already sizes extendable branches, and an unlimited one has nothing to gain.
    suitable = ~branches.extendable & ~branches.unlimited
    offered = suitable & (table.is_line | settings.transformer_candidates | table.given(*_UPGRADE_COLUMNS))
    least = table.amount("upgrade_min_steps", 0)
    most = table.amount("upgrade_max_steps", np.where(offered, settings.upgrade_max_steps, 0))
    table.refuse((least % 1 != 0) | (most % 1 != 0), "upgrade steps must be whole numbers")
    table.refuse(branches.extendable & (most > 0), "it has both s_nom_extendable and upgrade_max_steps")
    table.refuse(branches.unlimited & (least > 0), "an unlimited rating cannot be upgraded")
    table.refuse(least > most, "upgrade_min_steps is above the number of steps allowed")
    most = np.where(suitable, most, 0)

    share = settings.upgrade_step_pu
    step = table.amount("upgrade_step_mw", share * branches.s_nom if share else settings.upgrade_step_mw)
    step = np.where(most > 0, step, 0.0)
    table.refuse((most > 0) & (step == 0), "the upgrade step is 0 MW; set upgrade_max_steps to 0 instead")

    cost = table.amount("upgrade_cost")
    if settings.upgrade_cost_per_mw is not None:
        default = settings.upgrade_cost_per_mw * step
    else:
        length = branches.length_km()
        table.refuse(
            (most > 0) & np.isnan(cost) & (length == 0),
            "length is 0 and bus coordinates give none, so an upgrade priced per km would be free. Give a "
            "length, coordinates, an upgrade_cost, the setting upgrade_cost_per_mw, or upgrade_max_steps = 0",
        )
        default = settings.upgrade_cost_per_mw_km * step * length
    cost = np.where(np.isnan(cost), default, cost)
    return Offer("upgrade", "upgrade", least, most, cost, np.zeros(len(table), bool)), step


def _read_circuits(branches: Branches) -> tuple[Offer, np.ndarray]:
    table = branches.table
    is_new = table.given("build_cost")
    forced, allowed = table.flag("build_forced"), table.flag("build_allowed", True)
    table.refuse(~is_new & (forced | ~allowed), "build_forced or build_allowed is set without a build_cost")
    table.refuse(forced & ~allowed, "build_forced is set, but build_allowed is false")
    table.refuse(is_new & branches.extendable, "a candidate circuit cannot be s_nom_extendable")
    table.refuse(is_new & branches.shift_is_optimised, "a candidate circuit cannot have an optimised shift")
    cost = table.amount("build_cost", 0.0)
    offer = Offer("build", "new circuit", 1.0 * forced, 1.0 * (is_new & allowed), cost, np.zeros_like(is_new))
    return offer, is_new


def _refuse_contradictions(candidates: Candidates) -> None:
    settings = candidates.settings
    ruled_out = candidates.is_new & ~candidates.circuits.possible
    for offer in candidates.offers:
        candidates.branches.table.refuse(
            ruled_out & (offer.least > 0), f"its {offer.title} is forced in, but the circuit may not be built"
        )
    forced_cost = sum(offer.least @ offer.cost for offer in candidates.offers)
    if settings.budget is not None and forced_cost > settings.budget * (1 + 1e-12):
        raise InputError(
            f"The investments forced in cost {forced_cost:,.0f}, above the budget of {settings.budget:,.0f}"
        )
    forced = sum(int(sites.offer.least[~sites.offer.installed].sum()) for sites in candidates.devices)
    if settings.max_devices is not None and forced > settings.max_devices:
        raise InputError(f"{forced} devices are forced in, above max_devices = {settings.max_devices}")
