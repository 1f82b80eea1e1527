"""Settings and branch columns, joined and validated into what may be built."""

from __future__ import annotations

import difflib
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from tnep_pp.errors import InputError
from tnep_pp.investments.offers import Offer
from tnep_pp.investments.sites import DeviceKind, Sites
from tnep_pp.network.branches import Branches, read_branches
from tnep_pp.network.losses import LossCurve
from tnep_pp.network.options import Losses
from tnep_pp.settings import Settings

_UPGRADE_COLUMNS = ("upgrade_step_mw", "upgrade_max_steps", "upgrade_min_steps", "upgrade_cost")
_BUILD_COLUMNS = ("build_cost", "build_allowed", "build_forced")


def input_columns(kinds: tuple[DeviceKind, ...]) -> tuple[str, ...]:
    of_devices = (column for kind in kinds for column in kind.columns())
    return (*_UPGRADE_COLUMNS, *_BUILD_COLUMNS, *of_devices, "emergency_rating", "loss_span_mw")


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
    #: For each kind, the units that columns fix by period and branch. NaN leaves them free.
    schedules: dict[str, np.ndarray]
    losses: LossCurve | None = None

    @property
    def offers(self) -> tuple[Offer, ...]:
        return (self.circuits, self.upgrades, *(sites.offer for sites in self.devices))

    @property
    def top_rating(self) -> np.ndarray:
        """MW that a branch can carry with every upgrade, by scenario and snapshot."""
        return self.branches.rating(self.branches.s_nom_max + self.upgrades.most * self.step_mw)

    @property
    def largest_s_nom(self) -> np.ndarray:
        """Up to which losses are modelled: the largest rating on offer, or `loss_span_mw` if that is more."""
        on_offer = self.branches.s_nom_max + self.upgrades.most * self.step_mw
        return np.maximum(on_offer, self.branches.table.number("loss_span_mw", 0.0))

    @property
    def loss_span(self) -> np.ndarray:
        return self.branches.rating(self.largest_s_nom)

    def limits(self, offer: Offer) -> tuple[np.ndarray, np.ndarray]:
        """The fewest and most units that may stand, by period and branch."""
        fixed, present = self.schedules[offer.kind], self.branches.in_period
        least, most = (present * np.where(np.isnan(fixed), end, fixed) for end in (offer.least, offer.most))
        return least, most

    def payments(self, offer: Offer) -> np.ndarray:
        """What a unit that stands adds to the objective, by period and branch."""
        return self.branches.periods.weights[:, None] * self.branches.in_period * offer.cost

    def solved_units(self, kind: str) -> np.ndarray:
        """The units that stand on a solved network, by period and branch."""
        branches = self.branches
        columns = [f"{kind}_{year}_opt" for year in branches.periods.years] or [f"{kind}_opt"]
        return np.array([branches.table.number(column, 0) for column in columns])

    def standing(self, kind: str) -> np.ndarray:
        """`solved_units` as a series."""
        return self.branches.periods.spread(self.solved_units(kind))

    def exists(self) -> np.ndarray:
        """As a series: whether each branch stands on a solved network."""
        return self.branches.in_service & (~self.is_new | (self.standing("build") == 1))

    def solved_rating(self) -> np.ndarray:
        """As a series: the MW that each branch may carry on a solved network."""
        branches = self.branches
        s_nom = np.where(branches.extendable, branches.table.number("s_nom_opt"), branches.s_nom)
        return np.where(self.exists(), branches.rating(s_nom + self.standing("upgrade") * self.step_mw), 0.0)


def read_offers(
    n: pypsa.Network,
    snapshots: pd.Index,
    settings: Settings,
    kinds: tuple[DeviceKind, ...],
    losses: Losses = 0,
) -> Candidates:
    if not isinstance(settings, Settings):
        raise InputError(f"settings must be a tnep_pp.Settings, not {type(settings).__name__}")
    branches = read_branches(n, snapshots, settings)
    _refuse_misspelt_columns(branches, input_columns(kinds))
    upgrades, step_mw = _read_upgrades(branches, settings)
    circuits, is_new = _read_circuits(branches)
    devices = tuple(kind.read(branches, settings) for kind in kinds)
    offers = (circuits, upgrades, *(sites.offer for sites in devices))
    schedules = {offer.kind: _read_schedule(branches, offer) for offer in offers}
    curve = LossCurve.of(losses)
    candidates = Candidates(
        settings, branches, upgrades, step_mw, circuits, is_new, devices, schedules, curve
    )
    if curve is not None:
        branches.table.refuse(
            ~(np.isfinite(branches.r) & (branches.r >= 0)), "losses need a resistance r of at least 0"
        )
        unlimited = (branches.r > 0) & np.isinf(candidates.loss_span).any(axis=(0, 1))
        branches.table.refuse(unlimited, "losses need a finite rating, or s_nom_max if it is extendable")
    _refuse_contradictions(candidates)
    return candidates


def _refuse_misspelt_columns(branches: Branches, known: tuple[str, ...]) -> None:
    for component, table in branches.table.tables.items():
        for column in map(str, table.columns):
            near = difflib.get_close_matches(column.lower(), known, 1, cutoff=0.88)
            if near and column not in known and not column.endswith("_opt"):
                raise InputError(f"{component} table: unknown column {column!r}. Did you mean {near[0]!r}?")


def schedule_columns(table: pd.DataFrame, kind: str) -> dict[int, str]:
    """The columns `<kind>_from_<year>`, by year."""
    found = (re.fullmatch(rf"{kind}_from_(-?\d+)", str(column)) for column in table.columns)
    return {int(match[1]): match[0] for match in found if match}


def _read_schedule(branches: Branches, offer: Offer) -> np.ndarray:
    """A value holds from its year on. Before a branch's first value, nothing new stands there."""
    table, years = branches.table, branches.periods.years.to_numpy()
    columns = {y: c for t in table.tables.values() for y, c in schedule_columns(t, offer.kind).items()}
    fixed, before = np.full(branches.in_period.shape, np.nan), 1.0 * offer.installed
    for year, column in sorted(columns.items()):
        units = table.amount(column)
        given = ~np.isnan(units)
        if not len(years):
            table.warn(given, f"{column} has no effect, since the network has no investment periods")
            continue
        table.refuse(given & (units % 1 != 0), f"{column} must be a whole number")
        table.refuse(units > offer.most, f"{column} is more than is on offer")
        table.refuse(units < before, f"{column} is less than stood before")
        fixed = np.where(given & np.isnan(fixed), before, fixed)
        before = np.where(given, units, before)
        fixed[years >= year] = np.where(given, units, fixed[years >= year])
    return fixed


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
    by_default = (most > 0) & ~table.given(*_UPGRADE_COLUMNS)
    unfit = by_default & (step == 0)
    table.warn(unfit, "no upgrade is offered: a share of its rating is 0 MW")
    if settings.upgrade_cost_per_mw is None:
        jumper = by_default & (branches.x == 0) & (branches.length_km() == 0)
        table.warn(jumper, "no upgrade is offered: it has no length to price one by")
        unfit |= jumper
    most, step = np.where(unfit, 0, most), np.where(unfit, 0.0, step)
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
    forced_cost = sum(candidates.limits(offer)[0].max(axis=0) @ offer.cost for offer in candidates.offers)
    if settings.budget is not None and forced_cost > settings.budget * (1 + 1e-12):
        raise InputError(
            f"The investments forced in cost {forced_cost:,.0f}, above the budget of {settings.budget:,.0f}"
        )
    forced = sum(
        int(candidates.limits(sites.offer)[0].max(axis=0)[~sites.offer.installed].sum())
        for sites in candidates.devices
    )
    if settings.max_devices is not None and forced > settings.max_devices:
        raise InputError(f"{forced} devices are forced in, above max_devices = {settings.max_devices}")
