"""The report's tables, as text. The template escapes it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tnep_pp import devices, network
from tnep_pp.plan import Plan
from tnep_pp.report import wording
from tnep_pp.report.comparison import Baseline, Comparison
from tnep_pp.report.scene import NOISE_MW, Scene
from tnep_pp.report.wording import capital, money, number, percent

_OTHER_COSTS = {
    "capacity": "Storage and other capacity",
    "generation": "Generation",
    "imbalance": "Imbalance penalty",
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


@dataclass(frozen=True)
class Table:
    title: str
    #: Empty for a list of names and values.
    headers: list[str]
    rows: list[Row]
    notes: list[str] = field(default_factory=list)


def pairs(title: str, values: Mapping[str, Any]) -> Table:
    return Table(title, [], [Row(name, [str(value)]) for name, value in values.items()])


def cost_titles() -> dict[str, str]:
    return {**{kind: f"{capital(title)}s" for kind, title in wording.kind_titles().items()}, **_OTHER_COSTS}


def comparison(plan: Plan, compared: Comparison | None, currency: str) -> Table:
    built = [f"{d.title}s" for d in devices.DEVICES if (plan.investments["kind"] == d.kind).any()]
    cases = [] if compared is None else [compared.no_investment, compared.upgrades_only]
    title = f"This plan, with {wording.listed(built)}" if built else "This plan"
    cases.append(Baseline(title, plan.status, plan))
    plans = [case.plan for case in cases if case.plan is not None]

    def row(name: str, text: Callable[[Plan], str], strong: bool = False) -> Row:
        return Row(name, ["\N{EN DASH}" if c.plan is None else text(c.plan) for c in cases], strong=strong)

    def costs(name: str, read: Callable[[Plan], float], strong: bool = False) -> Row:
        scale = max(abs(read(p)) for p in plans)
        return row(name, lambda p: money(read(p), currency, scale) if read(p) else "\N{EN DASH}", strong)

    def part(key: str) -> Callable[[Plan], float]:
        return lambda p: p.costs.get(key, 0.0)

    def energy(which: str) -> Callable[[Plan], str]:
        return lambda p: number(getattr(p, f"{which}_mwh"))

    rows = [
        costs(name, part(key))
        for key, name in cost_titles().items()
        if any(abs(part(key)(p)) >= 0.005 for p in plans)
    ]
    rows.append(costs("Total cost", lambda p: p.objective, strong=True))
    first = cases[0].plan
    if compared is not None and first is not None:
        rows.append(costs("Net saving", lambda p: first.objective - p.objective))
    for which in ("unserved", "overserved", "curtailed"):
        if which != "overserved" or any(p.overserved_mwh > NOISE_MW for p in plans):
            rows.append(row(f"{capital(which)}, MWh", energy(which)))
    rows.append(row("Proven gap", lambda p: percent(p.gap)))
    rows.append(Row("Status", [capital(case.status.replace("_", " ")) for case in cases]))
    notes = [f"{case.title}: {' '.join(case.notes)}" for case in cases if case.notes]
    if plan.no_load_cost:
        notes.append(
            f"Totals leave out {money(plan.no_load_cost, currency)} of no-load costs, which no plan changes."
        )
    return Table("", ["", *(case.title for case in cases)], rows, notes)


def investments(scene: Scene, plan: Plan, worth: pd.DataFrame | None, currency: str) -> list[Table]:
    """One table for each kind that is built, the dearest investment first."""
    valued = {} if worth is None else {(r.kind, r.component, r.name): r for r in worth.itertuples()}
    extra = [] if worth is None else ["Worth", "Net worth"]
    scale = max(
        plan.investments["cost"].to_numpy().max(initial=0),
        scene.sized["cost"].abs().to_numpy().max(initial=0),
    )

    def cash(value: float) -> str:
        return "essential" if value == math.inf else money(value, currency, scale)

    def priced(cost: float, kind: str, component: str, name: str) -> list[str]:
        found: Any = valued.get((kind, component, name))
        return [
            cash(cost),
            *(["n/a"] * len(extra) if found is None else map(cash, (found.worth, found.net_worth))),
        ]

    def table(kind: str, headers: list[str], rows: list[Row], total: float) -> Table:
        if len(rows) > 1:
            rows.append(
                Row("Total", [*[""] * (len(headers) - 1), cash(total), *[""] * len(extra)], strong=True)
            )
        return Table(cost_titles()[kind], [*headers, "Cost", *extra], rows)

    tables = []
    for kind in wording.kind_titles():
        built = plan.investments[plan.investments["kind"] == kind].sort_values(
            "cost", ascending=False, kind="stable"
        )
        rows = []
        for branch, item in zip(scene.at_branches(built), built.to_dict("records"), strict=True):
            cells = [number(item["added_mw"], signed=True)] * (kind == "upgrade") + [
                scene.rating_text(branch)
            ]
            cells += priced(item["cost"], kind, item["component"], item["name"])
            name = scene.branch_name(branch) + " (forced)" * bool(scene.is_forced(kind)[branch])
            rows.append(Row(name, cells, scene.route(branch), branch))
        if rows:
            headers = ["Added, MW", "New rating, MW"] if kind == "upgrade" else ["Rating, MW"]
            tables.append(table(kind, ["Branch", *headers], rows, built["cost"].sum()))
    sized = scene.sized.sort_values("cost", ascending=False, kind="stable")
    rows = []
    for branch, item in zip(scene.at_branches(sized), sized.to_dict("records"), strict=True):
        cells = [
            f"{number(item['added'], signed=True)} {item['unit']}",
            f"{number(item['capacity'])} {item['unit']}",
        ]
        cells += priced(item["cost"], "capacity", item["component"], item["name"])
        rows.append(Row(f"{item['component']} {item['name']}", cells, _place(scene, item, branch), branch))
    if rows:
        tables.append(table("capacity", ["Asset", "Added", "New capacity"], rows, sized["cost"].sum()))
    return tables


def _place(scene: Scene, item: Mapping[Any, Any], branch: int) -> str:
    if branch >= 0:
        return scene.route(branch)
    place = f"at {scene.bus_name(scene.at_buses([item['bus']])[0])}"
    if item["component"] == "StorageUnit":
        hours = network.static(scene.n, "StorageUnit").at[item["name"], "max_hours"]
        place += f", {number(item['capacity'] * hours)} MWh in all"
    return place


def setpoints(scene: Scene, plan: Plan) -> list[Table]:
    tables = []
    for device in devices.DEVICES:
        where, values = scene.setpoints(device)
        if not where.size:
            continue
        meaning, unit, factor = wording.SETPOINTS[device.acts_on]
        lowest, highest = (factor * end for end in device.read_range(scene.table, plan.settings))
        mean = (scene.weights * values).sum(axis=(0, 1)) / (scene.weights.sum() or 1)
        installed, rows = scene.installed(device.kind), []
        for i, branch in enumerate(where):
            seen = (values[..., i].min(), mean[i], values[..., i].max())
            cells = [number(value, 1, signed=True) for value in seen]
            cells.append(" to ".join(number(end[branch], signed=True) for end in (lowest, highest)))
            name = scene.branch_name(branch) + " (installed)" * bool(installed[branch])
            rows.append(Row(name, cells, scene.route(branch), branch))
        headers = ["Branch", "Lowest", "Mean", "Highest", "Allowed"]
        tables.append(Table(f"{device.title}s: {meaning.lower()} ({unit})", headers, rows))
    return tables


def scenarios(scene: Scene, currency: str) -> list[Table]:
    """The one plan in each scenario."""
    if not scene.n.has_scenarios:
        return []
    outcomes = scene.by_scenario()
    rows = [
        Row(
            str(name),
            [percent(odds), money(cost, currency, outcomes["cost"].abs().max()), *map(number, energies)],
        )
        for name, odds, cost, *energies in outcomes.itertuples()
    ]
    headers = ["Scenario", "Probability", "Generation cost", "Unserved, MWh", "Curtailed, MWh"]
    note = "All scenarios share the investments. Elsewhere, costs and energies are expected values."
    return [Table("This plan in each scenario", headers, rows, [note])]


def rules(scene: Scene, plan: Plan, currency: str) -> list[Table]:
    settings, found = plan.settings, {}
    if settings.budget is not None:
        spent = plan.investments["cost"].sum()
        found["Budget for branches and devices"] = (
            f"{money(spent, currency)} of {money(settings.budget, currency)}"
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
        rows.append(Row(_CHECKS.get(name, name), [f"{value + 0.0:.1e}{unit}" if value else "none"]))
    return Table("", ["Test", "Largest deviation"], rows)
