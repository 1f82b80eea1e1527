"""The report's tables on a plan's evaluation over other snapshots."""

from __future__ import annotations

from collections.abc import Callable

from tnep_pp import devices
from tnep_pp.analysis.evaluation.year import Evaluation
from tnep_pp.plan import Plan
from tnep_pp.report import wording
from tnep_pp.report.scene import Scene
from tnep_pp.report.tables import Row, Table, cost_titles
from tnep_pp.report.wording import capital, money, number, percent


def evaluation_tables(scene: Scene, plan: Plan, evaluation: Evaluation, currency: str) -> list[Table]:
    tables = [_totals(plan, evaluation, currency), _worst(evaluation, currency), _use(scene, evaluation)]
    return [table for table in tables if table.rows]


def _totals(plan: Plan, evaluation: Evaluation, currency: str) -> Table:
    def row(
        name: str,
        planned: float,
        evaluated: float,
        text: Callable[[float], str] = number,
        strong: bool = False,
    ) -> Row:
        return Row(name, [text(planned), text(evaluated)], strong=strong)

    def cash(value: float) -> str:
        return money(value, currency)

    rows = [row("Hours", plan.hours, evaluation.hours)]
    rows.append(row("Investment", plan.investment_cost, evaluation.investment_cost, cash))
    for key, cost in evaluation.costs.items():
        if cost or plan.costs.get(key):
            rows.append(row(cost_titles().get(key, key), plan.costs.get(key, 0.0), cost, cash))
    rows.append(row("Total cost", plan.objective, evaluation.total_cost, cash, strong=True))
    for which in ("unserved", "overserved", "curtailed"):
        rows.append(
            row(f"{capital(which)}, MWh", *(getattr(side, f"{which}_mwh") for side in (plan, evaluation)))
        )
    notes = [
        f"Load goes unserved in {number(evaluation.unserved_hours)} of {wording.hours(evaluation.hours)}."
    ]
    if abs(plan.hours - evaluation.hours) > 0.01 * evaluation.hours:
        notes.append(
            "The columns cover different spans of time, so their totals cannot be compared directly."
        )
    if evaluation.horizon is not None:
        notes.append(
            f"It was operated in a rolling horizon of {wording.counted(evaluation.horizon, 'snapshot')}."
        )
    return Table("", ["", "As planned", "As evaluated"], rows, notes)


def _worst(evaluation: Evaluation, currency: str) -> Table:
    rows = []
    for when, hour in evaluation.worst_hours(5).iterrows():
        cells = [number(hour[f"{which}_mw"]) for which in ("unserved", "overserved", "curtailed")]
        rate = hour["cost"] / hour["weight"] if hour["weight"] else float("nan")
        name = ", ".join(map(str, when)) if isinstance(when, tuple) else str(when)
        rows.append(Row(name, [*cells, money(rate, currency)]))
    headers = ["Snapshot", "Unserved, MW", "Overserved, MW", "Curtailed, MW", "Cost per hour"]
    return Table("Worst hours", headers, rows)


def _use(scene: Scene, evaluation: Evaluation) -> Table:
    kinds, rows = {device.kind: device for device in devices.DEVICES}, []
    for branch, use in zip(
        scene.at_branches(evaluation.devices), evaluation.devices.to_dict("records"), strict=True
    ):
        device = kinds[use["kind"]]
        _, unit, factor = wording.SETPOINTS[device.acts_on]
        spans = (use["hours_active"], use["hours_at_lower_limit"] + use["hours_at_upper_limit"])
        cells = [percent(hours / (evaluation.hours or 1)) for hours in spans]
        cells.append(number(factor * use["mean"], 1, signed=True) + unit)
        name = f"{device.title} on {use['component']} {use['name']}"
        rows.append(Row(name, cells, scene.route(branch) if branch >= 0 else "", branch))
    return Table("Use of the devices", ["Device", "Time in use", "Time at a limit", "Mean set-point"], rows)
