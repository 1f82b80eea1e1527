"""The prices that a plan rests on, and where they came from."""

from __future__ import annotations

import numpy as np

from tnep_pp import network
from tnep_pp.investments.offers import Offer
from tnep_pp.plan import Plan
from tnep_pp.report import wording
from tnep_pp.report.page.assumptions import Financing
from tnep_pp.report.page.dossier import Dossier
from tnep_pp.report.page.tables import Row, Table
from tnep_pp.report.scene import Scene
from tnep_pp.report.wording import capital, counted, money, number, percent
from tnep_pp.settings import Settings


def assumed_prices(case: Dossier) -> Table:
    scene, plan, assumptions, currency = case.scene, case.plan, case.assumptions, case.currency
    rows = [
        _offer_row(scene, plan.settings, offer, assumptions.financing, currency)
        for offer in case.offers.values()
    ]
    generation = _generation_prices(scene, currency)
    if generation:
        rows.append(Row("Generation", [generation]))
    imbalance = plan.settings.imbalance_cost
    price = "not allowed" if imbalance is None else f"{money(imbalance, currency)} per MWh"
    rows.append(Row("Unserved load", [price]))
    notes = []
    if not plan.capacities.empty:
        notes.append("Other capacity is priced as the network states.")
    if (
        assumptions.default_length_km
        and "upgrade" in case.offers
        and plan.settings.upgrade_cost_per_mw is None
    ):
        notes.append(f"A line of unknown length counts as {number(assumptions.default_length_km)} km.")
    if case.offers:
        if assumptions.financing:
            rate = percent(assumptions.financing.discount_rate)
            notes.append(f"Investments are repaid in equal yearly amounts, at {rate} interest.")
        notes.append(
            f"On the prices: {assumptions.source}"
            if assumptions.source
            else "The study names no source for its prices."
        )
    return Table("Assumed prices", [], rows, [" ".join(notes)] if notes else [])


def _general_price(settings: Settings, kind: str) -> tuple[str, str]:
    """The setting that prices this kind, and its unit."""
    if kind != "upgrade":
        return f"{kind}_cost_per_mva", "per MVA"
    if settings.upgrade_cost_per_mw is not None:
        return "upgrade_cost_per_mw", "per MW"
    return "upgrade_cost_per_mw_km", "per MW and km"


def _priced_alone(scene: Scene, offer: Offer) -> np.ndarray:
    return scene.table.given(f"{offer.kind}_cost")[offer.possible & ~offer.installed]


def _offer_row(
    scene: Scene, settings: Settings, offer: Offer, financing: Financing | None, currency: str
) -> Row:
    own = _priced_alone(scene, offer)
    details = []
    if own.all():
        prices = offer.cost[offer.possible & ~offer.installed]
        unit = "a step" if offer.kind == "upgrade" else "each"
    else:
        setting, unit = _general_price(settings, offer.kind)
        prices = np.array([getattr(settings, setting)])
        if own.any():
            details.append(f"{counted(int(own.sum()), 'branch')} priced apart")
    if financing:
        once = _spread(np.array([financing.one_off(price, offer.kind) for price in prices]), currency)
        details.insert(0, f"{once} once, over {number(financing.years(offer.kind))} years")
    per = ", a year" * (bool(financing) or scene.basis.is_yearly)
    return Row(capital(offer.title), [f"{_spread(prices, currency)} {unit}{per}"], aside="; ".join(details))


def _spread(prices: np.ndarray, currency: str) -> str:
    return " to ".join(dict.fromkeys(money(end, currency) for end in (prices.min(), prices.max())))


def _generation_prices(scene: Scene, currency: str) -> str:
    units = network.static(scene.n, "Generator")
    runs = units["active"].to_numpy(bool) & (units["p_nom_opt"].to_numpy(float) > 0)
    if not runs.any():
        return ""
    prices = network.series(scene.n, "Generator", "marginal_cost", scene.snapshots)[..., runs]
    rises = (units["marginal_cost_quadratic"].to_numpy(float)[runs] > 0).any()
    return f"{_spread(prices, currency)} per MWh{', rising with output' * bool(rises)}"


def left_at_default(case: Dossier) -> list[str]:
    """The kinds of investment that are offered at the prices of `Settings()`."""
    scene, settings, defaults, found = case.scene, case.plan.settings, Settings(), []
    for kind, offer in case.offers.items():
        setting, _ = _general_price(settings, kind)
        if not _priced_alone(scene, offer).all() and getattr(settings, setting) == getattr(defaults, setting):
            found.append(f"{wording.kind_titles()[kind]}s")
    return found


def one_off_cost(plan: Plan, financing: Financing) -> float:
    """What the upgrades, devices and circuits cost when they are built."""
    yearly = plan.investments.groupby("kind")["yearly_cost"].sum()
    return sum(financing.one_off(cost, str(kind)) for kind, cost in yearly.items())
