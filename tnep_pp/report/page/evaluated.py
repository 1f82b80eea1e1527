"""The report's tables on a plan's evaluation over other snapshots."""

from __future__ import annotations

from collections.abc import Callable

from tnep_pp import devices
from tnep_pp.analysis.evaluation.year import Evaluation
from tnep_pp.report import wording
from tnep_pp.report.page.dossier import Dossier
from tnep_pp.report.page.tables import ENERGIES, Row, Table, cost_titles, energies_of
from tnep_pp.report.scene import NOISE_MW
from tnep_pp.report.wording import money, number, percent
from tnep_pp.security.summary import Branch


def evaluation_tables(case: Dossier, evaluation: Evaluation) -> list[Table]:
    tables = [_totals(case, evaluation), _worst(evaluation, case.currency), _use(case, evaluation)]
    return [table for table in tables if table.rows]


def _totals(case: Dossier, evaluation: Evaluation) -> Table:
    plan, share = case.plan, case.scene.basis.share

    def row(
        name: str, planned: float, evaluated: float, text: Callable[[float], str], strong: bool = False
    ) -> Row:
        return Row(name, [text(planned), text(evaluated)], strong=strong)

    def amount(total: float) -> str:
        return number(share(total))

    rows = [row("Hours", plan.hours, evaluation.hours, amount)]
    if case.builds:
        rows.append(row("Investment", plan.investment_cost, evaluation.investment_cost, case.cash))
    for key, cost in evaluation.costs.items():
        if max(abs(cost), abs(plan.costs.get(key, 0.0))) >= 0.005:
            rows.append(row(cost_titles().get(key, key), plan.costs.get(key, 0.0), cost, case.cash))
    rows.append(row("Total cost", plan.objective, evaluation.total_cost, case.cash, strong=True))
    for which in energies_of(case.scene, [plan, evaluation]):
        if hasattr(evaluation, f"{which}_mwh"):
            planned, evaluated = (getattr(side, f"{which}_mwh") for side in (plan, evaluation))
            rows.append(row(f"{ENERGIES[which]}, MWh", planned, evaluated, amount))
    hours = wording.hours(share(evaluation.hours))
    short = f"Load goes unserved in {amount(evaluation.unserved_hours)} of {hours}."
    notes = [short if evaluation.unserved_hours else f"All load is served in all {hours}."]
    if len(case.scene.basis.periods) > 1:
        notes.append("The figures are averages over the periods, with their weightings.")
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
    worst, rows = evaluation.worst_hours(5), []
    shown = [
        which for which in ("unserved", "overserved", "curtailed") if worst[f"{which}_mw"].max() > NOISE_MW
    ]
    for when, hour in worst.iterrows():
        rate = hour["cost"] / hour["weight"] if hour["weight"] else float("nan")
        cells = [*(number(hour[f"{which}_mw"]) for which in shown), money(rate, currency)]
        rows.append(Row(wording.moment(when), cells))
    return Table("Worst hours", ["Snapshot", *(f"{ENERGIES[w]}, MW" for w in shown), "Cost per hour"], rows)


def _use(case: Dossier, evaluation: Evaluation) -> Table:
    scene = case.scene
    notes = ["In the intact grid. A device may also be needed after an outage."] * bool(case.plan.security)
    kinds, rows = {device.kind: device for device in devices.DEVICES}, []
    for branch, use in zip(
        scene.at_branches(evaluation.devices), evaluation.devices.to_dict("records"), strict=True
    ):
        device = kinds[use["kind"]]
        _, unit, factor = wording.SETPOINTS[device.acts_on]
        spans = (use["hours_active"], use["hours_at_lower_limit"] + use["hours_at_upper_limit"])
        cells = [percent(hours / (evaluation.hours or 1)) for hours in spans]
        cells.append(number(factor * use["mean"], 1, signed=True) + unit)
        name = f"{device.title} on {Branch(use['component'], use['name'])}"
        rows.append(Row(name, cells, scene.route(branch) if branch >= 0 else "", branch))
    return Table(
        "Use of the devices", ["Device", "Time in use", "Time at a limit", "Mean set-point"], rows, notes
    )
