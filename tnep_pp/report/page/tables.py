"""The report's tables, as text. The template escapes it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tnep_pp import devices, network
from tnep_pp.network import metrics
from tnep_pp.plan import Plan
from tnep_pp.report import wording
from tnep_pp.report.comparison import Baseline
from tnep_pp.report.page.dossier import Dossier
from tnep_pp.report.scene import NOISE_MW, Scene
from tnep_pp.report.wording import capital, money, number, percent
from tnep_pp.verification.costs import operating_cost

NOTHING = "\N{EN DASH}"
#: The names of a plan's energies, without "_mwh".
ENERGIES = {
    "unserved": "Unserved",
    "overserved": "Overserved",
    "curtailed": "Curtailed",
    "lost": "Lost in branches",
    "burnt": "Of that, burnt by the loss model",
}
_OTHER_COSTS = {
    "capacity": "Storage and other capacity",
    "generation": "Generation",
    "imbalance": "Imbalance penalty",
    "risk": "Risk premium",
    "other": "Other costs",
}
_CHECKS = {
    "flow_error_mw": "Planned flow against recomputed flow",
    "balance_error_mw": "Power balance",
    "overload_mw": "Flow above a rating",
    "dispatch_error_mw": "Dispatch outside its limits",
    "angle_excess_deg": "Angle difference past its limit",
    "cost_error": "Solver's cost against recomputed cost",
}


@dataclass(frozen=True)
class Row:
    name: str
    cells: list[str]
    #: A second line under the name.
    detail: str = ""
    #: The branch that a click on the name shows on the map, or -1.
    branch: int = -1
    strong: bool = False
    #: A second line under the last cell.
    aside: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    #: Empty for a list of names and values.
    headers: list[str]
    rows: list[Row]
    notes: list[str] = field(default_factory=list)


def pairs(title: str, values: Mapping[str, Any]) -> Table:
    return Table(title, [], [Row(name, [_plain(value)]) for name, value in values.items()])


def _plain(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_plain, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def cost_titles() -> dict[str, str]:
    return {**{kind: f"{capital(title)}s" for kind, title in wording.kind_titles().items()}, **_OTHER_COSTS}


def comparison(case: Dossier) -> Table:
    plan, compared, basis = case.plan, case.comparison, case.scene.basis
    built = [f"{d.title}s" for d in devices.DEVICES if (plan.investments["kind"] == d.kind).any()]
    others = [] if compared is None else [compared.no_investment, compared.upgrades_only, compared.no_outages]
    # An alternative that is the plan itself would only repeat its column.
    cases = [other for other in others if other is not None and other.plan is not plan]
    title = f"This plan, with {wording.listed(built)}" if built else "This plan"
    cases.append(Baseline(title, plan.status, plan))
    plans = [column.plan for column in cases if column.plan is not None]

    def row(name: str, text: Callable[[Plan], str], strong: bool = False) -> Row:
        return Row(name, [NOTHING if c.plan is None else text(c.plan) for c in cases], strong=strong)

    def costs(name: str, read: Callable[[Plan], float], strong: bool = False) -> Row:
        scale = max(abs(read(p)) for p in plans)
        return row(name, lambda p: case.cash(read(p), scale) if read(p) else NOTHING, strong)

    def part(key: str) -> Callable[[Plan], float]:
        return lambda p: p.costs.get(key, 0.0)

    def energy(which: str) -> Callable[[Plan], str]:
        return lambda p: number(basis.share(getattr(p, f"{which}_mwh")))

    rows = [
        costs(name, part(key))
        for key, name in cost_titles().items()
        if any(abs(part(key)(p)) >= 0.005 for p in plans)
    ]
    rows.append(costs("Total cost", lambda p: p.objective, strong=True))
    first = None if compared is None else compared.no_investment.plan
    if first is not None and first is not plan:
        # A plan that ignores outages answers another question than the secure ones.
        rows.append(
            costs("Net saving", lambda p: (first.objective - p.objective) * (p.settings == plan.settings))
        )
    if basis.weight != 1:
        rows.append(row("Total over all periods, weighted", lambda p: money(p.objective, case.currency)))
    rows += [row(f"{ENERGIES[which]}, MWh", energy(which)) for which in energies_of(case.scene, plans)]
    rows.append(row("Proven gap", lambda p: percent(p.gap)))
    rows.append(Row("Status", [capital(column.status.replace("_", " ")) for column in cases]))
    notes = [f"{column.title}: {' '.join(column.notes)}" for column in cases if column.notes]
    if plan.no_load_cost:
        notes.append(
            f"Totals leave out {case.rate(plan.no_load_cost)} of no-load costs, which no plan changes."
        )
    average = ", on average" * (len(basis.periods) > 1)
    return Table("", [f"Amounts {case.per}{average}", *(column.title for column in cases)], rows, notes)


def energies_of(scene: Scene, outcomes: list[Any]) -> list[str]:
    """The energies that apply to some of these plans or evaluations."""
    always = {"unserved", *["curtailed"] * bool(scene.renewable_mw.size)}
    return [
        which
        for which in ENERGIES
        if which in always or any(getattr(o, f"{which}_mwh", 0) > NOISE_MW * o.hours for o in outcomes)
    ]


def scenarios(case: Dossier) -> list[Table]:
    """The one plan in each scenario."""
    scene, share = case.scene, case.scene.basis.share
    if not scene.n.has_scenarios:
        return []
    outcomes = _by_scenario(scene)
    scale = outcomes["cost"].abs().max()
    rows = [
        Row(str(name), [percent(odds), case.cash(cost, scale), *(number(share(e)) for e in energies)])
        for name, odds, cost, *energies in outcomes.itertuples()
    ]
    amounts = ("Generation cost", "Unserved, MWh", "Curtailed, MWh")
    headers = ["Scenario", "Probability", *(f"{name} {case.per}" for name in amounts)]
    notes = ["All scenarios share the investments. Elsewhere, costs and energies are expected values."]
    if "risk" in case.plan.costs:
        risk = scene.n.risk_preference
        weight, tail = (
            ("a share", "few") if not risk else (percent(risk["omega"]), percent(1 - risk["alpha"]))
        )
        notes.append(
            f"The risk premium is {weight} of the amount by which the mean operating cost of the dearest "
            f"{tail} of outcomes (CVaR) exceeds the expected one. It steers the plan, but nobody pays it."
        )
    return [Table("This plan in each scenario", headers, rows, notes)]


def _by_scenario(scene: Scene) -> pd.DataFrame:
    n, snapshots = scene.n, scene.snapshots
    hours = scene.weights.sum(axis=(0, 2))
    outcomes = {
        "odds": network.scenario_weights(n),
        "cost": operating_cost(n, snapshots).sum(axis=1),
        "unserved": network.series(n, "Bus", "unserved", snapshots).sum(axis=2) @ hours,
        "curtailed": metrics.curtailed_mw(n, snapshots).sum(axis=2) @ hours,
    }
    return pd.DataFrame(outcomes, n.scenarios)


def rules(scene: Scene, plan: Plan, currency: str) -> list[Table]:
    settings, found = plan.settings, {}
    if settings.budget is not None:
        spent = plan.investments["yearly_cost"].sum()
        found["Budget for branches and devices"] = (
            f"{money(spent, currency)} of {money(settings.budget, currency)}{scene.basis.a_year}"
        )
    if settings.max_devices is not None:
        count = plan.investments["kind"].isin([device.kind for device in devices.DEVICES]).sum()
        found["New devices"] = f"{count} of at most {settings.max_devices}"
    if scene.forced():
        found["Forced in"] = wording.listed(scene.forced())
    barred = {title: np.sum(scene.is_barred(kind)) for kind, title in wording.kind_titles().items()}
    if any(barred.values()):
        found["Ruled out"] = wording.listed(
            [wording.counted(int(k), title) for title, k in barred.items() if k]
        )
    return [pairs("Rules", found)] if found else []


def check(plan: Plan) -> Table:
    rows = []
    for name, value in asdict(plan.check).items():
        unit = {"mw": " MW", "deg": "°"}.get(name.rpartition("_")[2], " of the total")
        title = _CHECKS.get(name) or capital(name.removesuffix("_mw").replace("_", " "))
        rows.append(Row(title, [f"{value + 0.0:.1e}{unit}" if value else "none"]))
    return Table("", ["Test", "Largest deviation"], rows)
