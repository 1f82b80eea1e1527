"""`tnep-pp evaluate`, `worth` and `refine`: a plan over all of a study's snapshots."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tnep_pp import network
from tnep_pp.analysis.evaluation.result import Evaluation, write_evaluation
from tnep_pp.analysis.evaluation.year import MODEL_OPTIONS, evaluate
from tnep_pp.analysis.refinement.rounds import Untested, refine
from tnep_pp.analysis.worth import investment_worth
from tnep_pp.cli import console, solving
from tnep_pp.cli.console import number, percent
from tnep_pp.cli.job import Job, is_result_folder
from tnep_pp.cli.options import OUTAGES
from tnep_pp.errors import InputError, name_some
from tnep_pp.plan import Plan
from tnep_pp.security import verdict
from tnep_pp.security.solved import count_rated
from tnep_pp.security.summary import Branch


def _saved_plan(job: Job, given: str | None) -> Plan | None:
    if given is None and not is_result_folder(job.given):
        raise InputError(
            f"Name the plan too: tnep-pp {job.verb} STUDY PLAN, where PLAN is a result folder or a plan.json"
            + ", or 'none' for no investment" * (job.verb == "evaluate")
        )
    return None if given == "none" else Plan.load(Path(given or job.given).expanduser())


def _operating_options(job: Job, plan: Plan | None) -> dict[str, Any]:
    """The study's. On outages, losses and commitment the plan has its way unless the study speaks."""
    study, solver = job.study, job.study.solver_options
    stated = study.record()["content"]
    outages = {
        name: getattr(plan.settings, name)
        for name in OUTAGES
        if plan is not None and name not in stated.get("settings", {})
    }
    return {
        "settings": replace(study.settings, **outages),
        **{name: solver.get(name, False) for name in MODEL_OPTIONS if name in stated.get("model", {})},
        "solver_name": solver["solver_name"],
        "mip_gap": solver["mip_gap"],
        "horizon": study.horizon,
        **job.machines,
    }


def run_evaluate(job: Job, given: str | None, snapshots: str, overlap: int) -> None:
    plan = _saved_plan(job, given)
    job.results.check()
    result = evaluate(job.network(snapshots), plan, overlap=overlap, **_operating_options(job, plan))
    path = job.results.save(
        lambda path: write_evaluation(
            result, path, overwrite=job.results.overwrite, worst=100, **job.details(path)
        )
    )
    _show_evaluation(result)
    _note_other_span(plan, result.hours)
    console.say(f"\nResults are in {path}")


def _note_other_span(plan: Plan | None, hours: float) -> None:
    if plan is not None and plan.investment_cost and not math.isclose(plan.hours, hours, rel_tol=0.01):
        console.say(
            f"The plan set its prices against {number(plan.hours)} h of operation; here they stand against "
            f"{number(hours)} h. Totals mean something only if the prices are for this span."
        )


def _show_evaluation(result: Evaluation) -> None:
    columns = ["unserved_mw", "overserved_mw", "curtailed_mw", "cost"]
    worst = result.worst_hours(5)
    lines = [
        (console.moment(row), *(number(row[column]) for column in columns))
        for row in worst.reset_index().to_dict("records")
    ]
    console.table(
        "Worst hours",
        ["Snapshot", ">Unserved MW", ">Overserved MW", ">Curtailed MW", ">Weighted cost"],
        lines,
    )
    if len(result.devices):
        lines = [
            (
                f"{row['kind'].upper()} on {Branch(row['component'], row['name'])}",
                *(number(row[column], 2) for column in ("lowest", "mean", "highest")),
                number(row["hours_active"]),
                number(row["hours_at_lower_limit"] + row["hours_at_upper_limit"]),
            )
            for row in result.devices.to_dict("records")
        ]
        console.table(
            "Set-points", ["Device", ">Lowest", ">Mean", ">Highest", ">Active h", ">At a limit h"], lines
        )
    solving.show_period_costs(result.period_costs)
    parts = {"investment": result.investment_cost, **result.costs}
    costs = [(part.capitalize(), number(cost)) for part, cost in parts.items() if cost]
    span = f"over {number(result.hours)} weighted h"
    console.table(f"Costs, {span}", ["Part", ">Cost"], [*costs, ("Total", number(result.total_cost))])
    console.say(
        f"\nUnserved {number(result.unserved_mwh)} MWh in {number(result.unserved_hours)} h, overserved "
        f"{number(result.overserved_mwh)} MWh, curtailed {number(result.curtailed_mwh)} MWh"
        + f", lost {number(result.lost_mwh)} MWh"
        * ("transmission_losses" in result.model_options)
    )
    if result.settings.contingencies:
        console.say(_outages_survived(result))


def _outages_survived(result: Evaluation) -> str:
    rated, unrated = count_rated(result.ratings)
    if not (said := verdict.untested(True, len(result.outages), rated)):
        factors = result.ratings["emergency_rating"].loc[np.isfinite]
        span = " to ".join(dict.fromkeys(f"{factor:.4g}" for factor in (factors.min(), factors.max())))
        outages, caveat = console.counted(len(result.outages), "outage"), verdict.unwatched(rated, unrated)
        said = f"Operated to survive {outages}, within {span} x the ratings. {caveat}".rstrip()
    if result.splitting:
        said += f" Skipped, as they split the grid: {name_some(result.splitting)}"
    return said


def run_worth(job: Job, given: str | None, snapshots: str) -> None:
    plan = _saved_plan(job, given)
    if plan is None:
        raise InputError("Without a plan there is no investment to value")
    job.results.check()
    n = job.network(snapshots)
    table = investment_worth(n, plan, **_operating_options(job, plan))
    path = job.results.save_tables(lambda path: {"investments": table, **job.details(path)}, worth=table)
    lines = [
        (
            *(
                row["kind"] + ("" if pd.isna(row["period"]) else f" in {row['period']}"),
                Branch(row["component"], row["name"]),
                row["from_bus"],
                row["to_bus"],
                number(row["cost"]),
            ),
            *("essential" if row[key] == math.inf else number(row[key]) for key in ("worth", "net_worth")),
        )
        for row in table.sort_values("net_worth", ascending=False).to_dict("records")
    ]
    headings = ["Kind", "On", "From", "To", ">Cost", ">Worth", ">Net worth"]
    console.table("The rise in operating cost if one investment is left out", headings, lines)
    _note_other_span(plan, network.weights(n, n.snapshots).sum())
    console.say(f"\nResults are in {path}")


def run_refine(job: Job, **options: Any) -> None:
    job.results.check()
    n, first = job.network("all"), job.study.network().snapshot_weightings["objective"]
    year = n.snapshot_weightings["objective"].sum()
    if not math.isclose(first.sum(), year, rel_tol=0.01):
        console.note(
            f"Warning: the study weighs its hours as {number(first.sum())} h, but refine plans for all "
            f"{number(year)} h. Its prices must be for that span",
            "yellow",
        )
    # A study that plans on every snapshot starts from clustered hours instead.
    options |= {"hours": first} if len(first) < len(n.snapshots) else {}
    try:
        result = refine(n, job.study.settings, **job.study.solver_options, **job.machines, **options)
    except Untested as stop:
        path = job.save_plan(stop.network, stop.plan, {})
        solving.show_plan(stop.plan)
        console.say(f"\nThis plan has not passed the test over all hours. It is in {path}")
        raise
    rounds = result.rounds.reset_index()
    details = {"evaluation": result.evaluation.summary(), "rounds": rounds}
    path = job.save_plan(result.network, result.plan, details, rounds=rounds)
    solving.show_plan(result.plan)
    lines = [
        (
            *(f"{r.round}{' (best)' if r.best else ''}", r.snapshots, percent(r.gap)),  # type: ignore[arg-type]
            *map(number, (r.planned_cost, r.total_cost, r.unserved_mwh)),
        )
        for r in rounds.itertuples()
    ]
    headings = ["Round", ">Hours", ">Gap", ">Cost as planned", ">Cost over all hours", ">Unserved MWh"]
    console.table("Rounds", headings, lines)
    console.say(f"\nThe best round's results are in {path}")
