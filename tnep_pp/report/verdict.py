"""The top of the report: what to build, what it costs, what it saves, and how well that is proven."""

from __future__ import annotations

import math
from dataclasses import dataclass

from tnep_pp.plan import Plan
from tnep_pp.report import layers, wording
from tnep_pp.report.comparison import Baseline, Comparison
from tnep_pp.report.scene import NOISE_MW, Scene
from tnep_pp.report.wording import money, number, percent

_STOPS = {"time_limit": "The time limit ended the search", "interrupted": "The search was interrupted"}
_HOURS_IN_A_MONTH = 730


@dataclass(frozen=True)
class Card:
    label: str
    value: str
    detail: str


@dataclass(frozen=True)
class Verdict:
    headline: str
    cards: list[Card]
    sentences: list[str]
    #: What a reader should know before acting on it.
    cautions: list[str]


def judge(scene: Scene, plan: Plan, comparison: Comparison | None, currency: str) -> Verdict:
    def cash(value: float) -> str:
        return money(value, currency)

    built = layers.what_to_build(scene)
    cards = [
        Card("Investment", cash(plan.investment_cost), _budget(plan, currency)),
        Card("Total cost", cash(plan.objective), "investment and operation"),
    ]
    sentences = [f"Costs and energies cover {scene.span()}."]
    if comparison is not None:
        cards.append(_saving(plan, comparison.no_investment, currency))
        sentences[:0] = _against(plan, comparison.upgrades_only, currency)
    if math.isfinite(plan.bound):
        cards.append(Card("Proven gap", percent(plan.gap), f"no plan costs less than {cash(plan.bound)}"))
    else:
        cards.append(Card("Proven gap", "None", "no lower bound was reached"))
    if plan.status == "optimal":
        sentences.insert(0, "This plan is the cheapest that the study allows, to within the gap.")
    headline = f"Build {built}" if built else "Build nothing"
    if not built and plan.status != "optimal":
        headline = "The best plan found so far builds nothing"
    return Verdict(headline, cards, sentences, _cautions(scene, plan, currency))


def _budget(plan: Plan, currency: str) -> str:
    if plan.settings.budget is None:
        return "what the plan builds"
    spent, budget = (money(v, currency) for v in (plan.investments["cost"].sum(), plan.settings.budget))
    return (
        f"{spent} of it counts towards the budget of {budget}"
        if plan.costs["capacity"]
        else f"of a budget of {budget}"
    )


def _difference(plan: Plan, other: Plan) -> float:
    saved = other.objective - plan.objective
    return saved if abs(saved) > 1e-9 * abs(plan.objective) else 0.0


def _proven_part(plan: Plan, other: Plan, currency: str) -> str:
    least = other.bound - plan.objective
    return f"at least {money(least, currency)} is proven" if least > 0 else "no saving is proven"


def _saving(plan: Plan, nothing: Baseline, currency: str) -> Card:
    if nothing.plan is None:
        if nothing.status == "infeasible":
            return Card("Saving", "n/a", "the grid cannot operate with no investment")
        return Card("Saving", "Unknown", "the case with no investment was not solved")
    saved, base = _difference(plan, nothing.plan), abs(nothing.plan.objective)
    detail = (
        f"{percent(abs(saved) / base)} of the cost with no investment" if base else "against no investment"
    )
    if saved < 0:
        return Card("Extra cost", money(-saved, currency), detail)
    if saved > 0 and nothing.status != "optimal":
        return Card("Saving, at most", money(saved, currency), _proven_part(plan, nothing.plan, currency))
    return Card("Net saving", money(saved, currency), detail)


def _against(plan: Plan, wires: Baseline, currency: str) -> list[str]:
    if wires.plan is plan:
        return []
    if wires.plan is None:
        return ["Without the new devices no plan is feasible."] if wires.status == "infeasible" else []
    saved = _difference(plan, wires.plan)
    amount = money(abs(saved), currency)
    if saved <= 0:
        return [f"A plan without new devices costs {f'{amount} less' if saved else 'the same'}."]
    if wires.status != "optimal":
        proven = _proven_part(plan, wires.plan, currency)
        return [f"It costs {amount} less than the best plan found without new devices; {proven}."]
    return [f"It costs {amount} less than the best plan without new devices, under the same rules."]


def _cautions(scene: Scene, plan: Plan, currency: str) -> list[str]:
    found = []
    if plan.status != "optimal":
        room = (
            f"up to {money(plan.objective - plan.bound, currency)} less"
            if math.isfinite(plan.bound)
            else "less"
        )
        found.append(f"{_STOPS[plan.status]}. This plan is feasible, but another may cost {room}.")
    for energy, what in (
        (plan.unserved_mwh, "of load stays unserved"),
        (plan.overserved_mwh, "is overserved"),
    ):
        if energy > NOISE_MW * plan.hours:
            price = money(plan.settings.imbalance_cost or 0, currency)
            found.append(f"{number(energy)} MWh {what}. The total cost counts it at {price} per MWh.")
    forced = scene.forced()
    if forced:
        found.append(f"The study forces in {wording.listed(forced)}, whatever they are worth.")
    if plan.hours < _HOURS_IN_A_MONTH and plan.investment_cost > 0:
        found.append(
            f"Investment is weighed against only {wording.hours(plan.hours)} of operation. For a yearly "
            "comparison, annualise the prices and weight the snapshots to 8,760 hours."
        )
    return found
