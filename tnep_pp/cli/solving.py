"""`tnep-pp solve`, and a plan as readable tables."""

from __future__ import annotations

import math
import shlex
from pathlib import Path

import pandas as pd
from typer import Exit

from tnep_pp import parallel
from tnep_pp.cli import console, interrupts
from tnep_pp.cli.console import number, percent
from tnep_pp.cli.job import Job
from tnep_pp.cli.progress import live_progress
from tnep_pp.devices import DEVICES
from tnep_pp.errors import InputError, name_some
from tnep_pp.network.metrics import rating_caution
from tnep_pp.plan import Plan
from tnep_pp.security import verdict
from tnep_pp.security.summary import Branch, Security
from tnep_pp.study.starter import basis_warning

TITLES = {
    "build": "New circuits",
    "upgrade": "Upgrades",
    **{device.kind: f"{device.title}s" for device in DEVICES},
    "capacity": "Capacity sized by PyPSA",
}
_MOST_OUTAGES = 10
_STATUSES = {
    "time_limit": "the best plan within the time limit",
    "interrupted": "the best plan before Ctrl-C",
    "unproven": "checked, but not proven best",
}


def solve(job: Job, start: Path | None) -> None:
    if len(job.machines) > 1:
        raise InputError("Give --scheduler or --workers, not both")
    job.results.check()
    previous = None if start is None else Plan.load(start)
    n = job.network(warns=False)
    if job.study.path is None and (warning := basis_warning(n, job.study.settings)):
        console.note(f"Warning: {warning}", "yellow")
    with parallel.connected(job.machines.get("client")) as client:
        with live_progress(keeps_plan=True) as progress:
            workers = job.machines.get("workers")
            plan = job.study.solve(n, start=previous, progress=progress, client=client, workers=workers)
        # Saved first: a closed pipe must not cost the result.
        path = job.save_plan(n, plan, {"horizon": job.study.horizon})
    show_plan(plan)
    if caution := rating_caution(n):
        console.say(caution, "yellow")
    if job.study.horizon is not None and job.study.horizon < len(n.snapshots):
        console.say(
            "In a rolling horizon the status is that of the windows, and no bound holds for the whole."
        )
    console.say(f"\nResults are in {path}. For maps and a report: tnep-pp report {shlex.quote(str(path))}")
    if plan.status == "interrupted":
        raise Exit(interrupts.EXIT_CODE)


def show_plan(plan: Plan) -> None:
    for kind, rows in plan.investments.groupby("kind", sort=False):
        _show_investments(str(kind), rows)
    sized = plan.capacities[plan.capacities["capacity"] > 1e-6]
    if len(sized):
        lines = [(f"{r.component} {r.name}", number(r.capacity), number(r.cost)) for r in sized.itertuples()]
        console.table(TITLES["capacity"], ["Asset", ">Capacity", ">Cost"], lines)
    if plan.investments.empty and sized.empty:
        console.say("\nThe plan builds nothing.")
    if plan.security is not None:
        _show_binding(plan.security)
    show_period_costs(plan.period_costs)
    costs = [(TITLES.get(part, part.capitalize()), number(cost)) for part, cost in plan.costs.items() if cost]
    span = f"over {number(plan.hours)} weighted h"
    console.table(f"Costs, {span}", ["Part", ">Cost"], [*costs, ("Total", number(plan.objective))])
    console.say(
        f"\nUnserved {number(plan.unserved_mwh)} MWh, overserved {number(plan.overserved_mwh)} MWh, "
        f"curtailed {number(plan.curtailed_mwh)} MWh"
        + f", lost {number(plan.lost_mwh)} MWh"
        * ("transmission_losses" in plan.model_options)
    )
    if round(plan.burnt_mwh, 2):
        console.say(
            f"Of the losses, {number(plan.burnt_mwh)} MWh are not physical: the linear model burns energy "
            "where that pays, as at negative prices"
        )
    if plan.security is not None:
        console.say(_security(plan.security, plan))
    if plan.no_load_cost:
        console.say(f"Constant no-load costs, not in the total: {number(plan.no_load_cost)}")
    if plan.quadratic_error:
        console.say(f"Error of the piecewise-linear quadratic costs: at most {plan.quadratic_error:,.2f}")
    console.say(f"Physics check passed: flows agree to {plan.check.flow_error_mw:.1e} MW")
    meaning = f" ({_STATUSES[plan.status]})" if plan.status in _STATUSES else ""
    console.say(
        f"Status {plan.status}{meaning}: cost {number(plan.objective)}, bound {number(plan.bound)}, "
        f"gap {percent(plan.gap)}, {plan.run.seconds:.1f} s",
        "bold green" if plan.status == "optimal" else "bold yellow",
    )
    if meaning := gap_in_money(plan):
        console.say(meaning)
    if plan.status == "unproven":
        console.say(
            "The search ended without proving the gap that was asked for. Most often the solver's "
            "tolerances are too coarse for a very large price or rating: lower it, or widen --mip-gap."
        )


def gap_in_money(plan: Plan) -> str:
    """Most of the cost is fuel that no plan saves, so a small gap can exceed the whole benefit."""
    saving, sentences = plan.saving, []
    if saving:
        outcome = f"saves {number(saving)}" if saving > 0 else f"costs {number(-saving)} more"
        sentences.append(f"Building nothing costs {number(plan.baseline_cost)}, so the plan {outcome}.")
    if math.isfinite(plan.gap_cost):
        share = f" ({percent(plan.gap_cost / saving)} of that saving)" if saving and saving > 0.005 else ""
        more = " more" * bool(saving and saving > 0)
        sentences.append(f"A better plan could save at most {number(plan.gap_cost)}{more}{share}.")
    if saving:
        price = plan.settings.imbalance_cost
        terms = "what the study forces in" + " and what PyPSA sizes" * bool(len(plan.capacities))
        sentences.append(
            f"Both costs are for {number(plan.hours)} weighted h, and include {terms}."
            + ("" if price is None else f" Unserved load counts at {number(price)} per MWh.")
        )
    return " ".join(sentences)


def show_period_costs(costs: pd.DataFrame) -> None:
    if len(costs):
        paid = costs.loc[:, (costs != 0).any()]
        lines = [(period, *map(number, (*row, row.sum(skipna=False)))) for period, row in paid.iterrows()]
        headings = [f">{TITLES.get(part, part.capitalize())}" for part in (*paid, "total")]
        console.table("Costs by period, weighted", ["Period", *headings], lines)


def _show_binding(security: Security) -> None:
    lines = [
        (binding.outage, binding.snapshots, ", ".join(map(str, binding.limits)), number(binding.price_per_mw))
        for binding in security.binding[:_MOST_OUTAGES]
    ]
    if lines:
        title = f"Outages that bind ({len(lines)} of {len(security.binding)})"
        console.table(title, ["Outage", ">Snapshots", "Fills", ">Worth of 1 MW"], lines)


def _security(security: Security, plan: Plan) -> str:
    said = [verdict.untested(security.secure, len(security.outages), security.rated)]
    if not said[0]:
        outages = console.counted(len(security.outages), "outage")
        said += [
            f"{'Secure' if security.secure else 'Not secure'} against {outages}: the worst loading after one "
            f"is {number(100 * security.worst_loading, 1)} % of the normal rating.",
            verdict.unwatched(security.rated, security.unrated),
        ]
        if security.states_corrected:
            said.append(f"Devices respond in {security.states_corrected:,} of {security.states:,} states.")
        intact = security.intact_cost, security.intact_bound
        said.append(verdict.cost_of_security((plan.objective, plan.bound), intact, number))
    if security.splitting:
        said.append(f"Skipped, as they split the grid: {name_some(security.splitting)}")
    return " ".join(filter(None, said))


def _show_investments(kind: str, rows: pd.DataFrame) -> None:
    figures = {">Steps": "units"} if kind == "upgrade" else {}
    figures |= {">Added MW": "added_mw"} if kind in ("upgrade", "build") else {}
    figures[">Cost"] = "cost"
    when = {"Period": "period"} if rows["period"].notna().any() else {}
    lines = [
        (
            str(Branch(row["component"], row["name"])),
            row["from_bus"],
            row["to_bus"],
            *map(row.get, when.values()),
            *("unlimited" if row[key] == math.inf else number(row[key]) for key in figures.values()),
        )
        for row in rows.to_dict("records")
    ]
    console.table(f"{TITLES[kind]} ({len(rows)})", ["Branch", "From", "To", *when, *figures], lines)
