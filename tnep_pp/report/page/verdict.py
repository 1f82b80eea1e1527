"""The top of the report: what to build, what it costs, what it saves, and how well that is proven."""

from __future__ import annotations

import math
from dataclasses import dataclass

from tnep_pp.plan import Plan
from tnep_pp.report import wording
from tnep_pp.report.comparison import Baseline
from tnep_pp.report.figures import layers
from tnep_pp.report.page import outages, prices
from tnep_pp.report.page.cautions import cautions
from tnep_pp.report.page.dossier import Dossier
from tnep_pp.report.wording import money, percent


@dataclass(frozen=True)
class Card:
    label: str
    value: str
    detail: str
    #: The span of time that the value covers, if it is an amount.
    per: str = ""


@dataclass(frozen=True)
class Verdict:
    headline: str
    cards: list[Card]
    sentences: list[str]
    on_outages: list[str]
    #: What a reader should know before acting on it.
    cautions: list[str]


def judge(case: Dossier) -> Verdict:
    plan = case.plan
    built = layers.what_to_build(case.scene)
    headline = f"Build {built}" if built else "Build nothing"
    if not built and plan.status != "optimal":
        headline = "The best plan found so far builds nothing"
    cards = [_investment(case), *_saving(case)] if case.builds else []
    parts = "investment and operation" if case.builds else "operation"
    if plan.no_load_cost:
        parts += f", without {case.cash(plan.no_load_cost)} of no-load costs"
    cards += [_gap(case), Card("Total cost", case.cash(plan.objective), parts, case.per)]
    sentences = []
    if plan.status == "optimal" and math.isfinite(plan.bound):
        sentences.append("This plan is the cheapest that the study allows, to within the gap.")
    if case.comparison is not None:
        sentences += _against(case, case.comparison.upgrades_only)
    sentences += _coverage(case)
    return Verdict(headline, cards, sentences, outages.in_short(case), cautions(case))


def _investment(case: Dossier) -> Card:
    plan, financing = case.plan, case.assumptions.financing
    details = ["on average"] * (len(case.scene.basis.periods) > 1)
    branches = "for branches and devices " * bool(plan.costs["capacity"])
    if financing and not plan.investments.empty:
        details.append(
            f"{money(prices.one_off_cost(plan, financing), case.currency)} {branches}if paid at once"
        )
    if plan.settings.budget is not None:
        spent, budget = (
            money(value, case.currency)
            for value in (plan.investments["yearly_cost"].sum(), plan.settings.budget)
        )
        details.append(f"{spent} of a budget of {budget}")
    detail = "; ".join(details) or "at the prices below"
    return Card("Investment", case.cash(plan.investment_cost), detail, case.a_year.strip())


def _proven_part(case: Dossier, other: Plan) -> str:
    least = other.bound - case.plan.objective
    return f"at least {case.cash(least)} is proven" if least > 0 else "no saving is proven"


def _saving(case: Dossier) -> list[Card]:
    saved = case.saving
    nothing = None if case.comparison is None else case.comparison.no_investment
    if nothing is not None and nothing.status == "infeasible":
        return [Card("Saving", "n/a", "the grid cannot operate with no investment")]
    if saved is None:
        return [Card("Saving", "Unknown", "the case with no investment was not solved")]
    other = None if nothing is None else nothing.plan
    # The solve's own baseline keeps what is forced in, and lets PyPSA size; the comparison's does neither.
    kept = ["is forced in"] * bool(case.scene.forced()) + ["PyPSA sizes"] * (not case.plan.capacities.empty)
    against = f"only what {' and what '.join(kept)}" if other is None and kept else "nothing"
    if saved < 0:
        return [Card("Extra cost", case.cash(-saved), f"against building {against}", case.per)]
    if saved > 0 and other is not None and nothing is not None and nothing.status != "optimal":
        return [Card("Saving, at most", case.cash(saved), _proven_part(case, other), case.per)]
    detail = f"against building {against}, after paying for the investment"
    return [Card("Net saving", case.cash(saved), detail, case.per)]


def _gap(case: Dossier) -> Card:
    plan, saved = case.plan, case.saving
    if not math.isfinite(plan.bound):
        return Card("Proven gap", "Unknown", "no lower bound was reached")
    if case.cash(plan.gap_cost) == case.cash(0):
        return Card("Proven gap", case.cash(0), "no plan is cheaper", case.per)
    shares = [f"{percent(plan.gap_cost / saved)} of the saving"] if saved and saved > 0 else []
    shares.append(f"{percent(plan.gap)} of the total")
    detail = f"the most that a better plan could save: {', '.join(shares)}"
    return Card("Proven gap", case.cash(plan.gap_cost), detail, case.per)


def _against(case: Dossier, wires: Baseline) -> list[str]:
    if wires.plan is case.plan:
        return []
    if wires.plan is None:
        return ["Without the new devices no plan is feasible."] if wires.status == "infeasible" else []
    saved = case.less_than(wires.plan.objective)
    amount = case.rate(abs(saved))
    if saved <= 0:
        return [f"A plan without new devices costs {f'{amount} less' if saved else 'the same'}."]
    if wires.status != "optimal":
        proven = _proven_part(case, wires.plan)
        return [f"It costs {amount} less than the best plan found without new devices; {proven}."]
    return [f"It costs {amount} less than the best plan without new devices."]


def _coverage(case: Dossier) -> list[str]:
    found = [f"The figures rest on {case.scene.span()}."]
    periods = case.scene.basis.periods
    if len(periods) > 1:
        years = wording.listed([str(period) for period in periods.index])
        found.append(f"They are averages over {years}, with the weightings under Costs by period.")
    if case.plan.costs.get("risk"):
        found.append(
            f"The total includes {case.rate(case.plan.costs['risk'])} for the risk of dear scenarios."
        )
    return found
