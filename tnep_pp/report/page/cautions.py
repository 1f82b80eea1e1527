"""What a reader should know before acting on a plan."""

from __future__ import annotations

import math

from tnep_pp import network
from tnep_pp.network.metrics import rating_caution
from tnep_pp.report import wording
from tnep_pp.report.page import prices
from tnep_pp.report.page.dossier import Dossier
from tnep_pp.report.scene import NOISE_MW
from tnep_pp.report.wording import money, percent

_STOPS = {
    "time_limit": "The time limit ended the search",
    "interrupted": "The search was interrupted",
    "unproven": "The search ended, but the solver's precision cannot prove the gap that was asked for",
}


def cautions(case: Dossier) -> list[str]:
    unrated = filter(None, [rating_caution(case.scene.n)])
    return [*unrated, *_on_the_basis(case), *_on_the_search(case), *_on_energy(case), *_on_rules(case)]


def _on_the_basis(case: Dossier) -> list[str]:
    scene, found = case.scene, []
    if not scene.basis.is_yearly:
        text = f"These figures are not yearly: the snapshots weigh {scene.basis.hours_text()}."
        if case.offers or not case.plan.capacities.empty:
            paid = (
                "A year's payment for an investment"
                if case.assumptions.financing
                else "An investment's price"
            )
            text += (
                f" {paid} is set against that much operation. For a yearly comparison, use yearly prices "
                "and weight the snapshots to 8,760 hours."
            )
        found.append(text)
    elif len(scene.snapshots) == len(scene.basis.hours):
        found.append(
            "One snapshot stands for the whole year. If it is the peak, costs and savings are overstated."
        )
    if defaults := prices.left_at_default(case):
        found.append(
            f"{wording.capital(wording.listed(defaults))} have the default prices: one-off prices from a "
            "research paper, neither yearly nor this grid's."
        )
    # A study's table may have given them since.
    is_flat = network.static(scene.n, "Generator")["marginal_cost"].nunique() <= 1
    if is_flat and "costs" in scene.n.meta.get("assumed", ()):
        found.append(
            "The grid's file has no generation costs, so they were assumed. The plan shows where load cannot "
            "be served, but not what congestion costs in fuel."
        )
    return found


def _on_the_search(case: Dossier) -> list[str]:
    plan, saved = case.plan, case.saving
    is_bounded = math.isfinite(plan.bound)
    exceeds = is_bounded and case.builds and saved is not None and 0 <= saved < plan.gap_cost
    if plan.status == "optimal":
        return ["The gap is larger than the saving. Solve to a smaller gap before deciding."] * exceeds
    room = f"up to {case.rate(plan.gap_cost)} less" if is_bounded else "less"
    beyond = ", which is more than this one saves" * exceeds
    return [f"{_STOPS[plan.status]}. This plan is feasible, but another may cost {room}{beyond}."]


def _on_energy(case: Dossier) -> list[str]:
    plan, basis, found = case.plan, case.scene.basis, []
    price = f"{money(plan.settings.imbalance_cost or 0, case.currency)} per MWh"
    noise = NOISE_MW * plan.hours
    for energy, what in (
        (plan.unserved_mwh, "of load stays unserved"),
        (plan.overserved_mwh, "is generated that the grid cannot take"),
    ):
        if energy > noise:
            found.append(f"{basis.energy(energy)} {what}. The total cost counts it at {price}.")
    nothing = None if case.comparison is None else case.comparison.no_investment.plan
    if nothing is not None and case.saving and case.saving > 0:
        avoided = nothing.costs["imbalance"] - plan.costs["imbalance"]
        if avoided > case.saving / 2:
            why = (
                "The plan pays only because it avoids"
                if avoided > case.saving
                else "Most of the saving is avoided"
            )
            found.append(f"{why} unserved or overserved load, valued at {price}.")
    if plan.burnt_mwh > max(noise, 1e-3 * plan.lost_mwh):
        found.append(
            f"The linear loss model burns {basis.energy(plan.burnt_mwh)} that real lines would not lose "
            f"({percent(plan.burnt_mwh / plan.lost_mwh)} of the losses shown). It does so where power has no "
            "value or a negative one. Losses are overstated there, and curtailment or cost understated."
        )
    return found


def _on_rules(case: Dossier) -> list[str]:
    forced = case.scene.forced()
    found = [f"The study forces in {wording.listed(forced)}, whatever they are worth."] if forced else []
    removed = case.scene.sized[case.scene.sized["added"] < 0]
    if len(removed):
        found.append(
            f"The plan shrinks {wording.counted(len(removed), 'extendable asset')} below today's capacity, "
            f"and its investment is net of the {case.rate(-removed['cost'].sum())} that PyPSA credits for "
            "that. Give a minimum capacity to what must stay."
        )
    if case.refusal:
        found.append(f"This version would refuse the study, so check the plan: {case.refusal}.")
    return found
