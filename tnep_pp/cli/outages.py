"""`tnep-pp n-1`: a result folder's plan against each single outage."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from tnep_pp.analysis.outages import check_operation
from tnep_pp.cli import console
from tnep_pp.cli.job import Destination, announced, branch_names, command_details, machines
from tnep_pp.cli.origin import recorded_study
from tnep_pp.errors import InputError, name_some
from tnep_pp.plan import folder
from tnep_pp.security.check import ContingencyCheck, contingency_check
from tnep_pp.settings import Settings

_MOST_SHOWN = 10
_ONLY_FOR_ALL_SNAPSHOTS = ("data", "solver", "horizon", "scheduler", "workers")


def check_outages(path: Path, options: dict[str, Any], arguments: list[str]) -> None:
    n, plan, summary = folder.read_folder(path)
    settings = asked_outages(plan.settings, options)
    results = Destination.given("n-1", f"{path.resolve().name}-n-1", options)
    results.check()
    if options["snapshots"] == "all":
        check = check_operation(
            announced(recorded_study(path, options["data"], {}), "all"),
            plan,
            settings,
            solver_name=options["solver"] or plan.run.solver_name,
            horizon=summary.get("horizon") if options["horizon"] is None else options["horizon"],
            **machines(options),
        )
    elif unused := [name for name in _ONLY_FOR_ALL_SNAPSHOTS if options[name] is not None]:
        raise InputError(
            f"--{unused[0]} goes with --snapshots all. The planned snapshots are checked as solved"
        )
    else:
        check = contingency_check(n, settings)
    figures = {**_figures(check), "settings": settings, **command_details(arguments)}
    written = results.save_tables(
        lambda _: figures,
        **{name: getattr(check, name) for name in ("outages", "violations", "setpoints", "splitting")},
        loading_before=_wide(check.before),
        loading_after=_wide(check.after),
    )
    _show(check, settings)
    console.say(f"\nResults are in {written}")


def asked_outages(planned: Settings, options: dict[str, Any]) -> Settings:
    """The settings to check a plan by: its own, with the command line's changes."""
    outages: Any = branch_names(options["contingencies"]) or planned.contingencies or "all"
    if outages == "none":
        raise InputError("With --contingencies none there is nothing to check")
    rating = planned.emergency_rating if options["emergency_rating"] is None else options["emergency_rating"]
    return replace(planned, contingencies=outages, emergency_rating=rating)


def _figures(check: ContingencyCheck) -> dict[str, Any]:
    return {
        "secure": check.secure,
        "secure_without_response": check.secure_without_response,
        "outages": len(check.outages),
        "splitting": len(check.splitting),
        "states": int(check.before.count().sum()),
        "failing_before": len(check.violations),
        "failing_after": int((~check.violations["holds"]).sum()),
        "worst_loading_before": check.outages["before"].max(),
        "worst_loading_after": check.outages["after"].max(),
    }


def _wide(loadings: pd.DataFrame) -> pd.DataFrame:
    """With one row of headings, for a spreadsheet."""
    names = ["snapshot" if name == "timestep" else name for name in loadings.index.names]
    table = loadings.set_axis([f"{component} {name}" for component, name in loadings.columns], axis=1)
    return table.round(6).rename_axis(names).reset_index()


def _show(check: ContingencyCheck, settings: Settings) -> None:
    lines = [
        (
            f"{row['component']} {row['name']}",
            *(_loading(row[when]) for when in ("before", "after")),
            f"{row['limit_component']} {row['limit_name']}",
            console.moment(row),
            *(console.number(row[count]) for count in ("failing_before", "failing_after")),
        )
        for row in check.outages.head(_MOST_SHOWN).to_dict("records")
    ]
    headings = [">Before %", ">After %", "On", "Snapshot", ">Fail before", ">Fail after"]
    if lines:
        console.table("Worst outages, before and after the devices respond", ["Outage", *headings], lines)
    console.say(
        f"\nLoadings are of the normal rating, and the limit is {_loading(settings.emergency_rating)} %."
    )
    if len(check.splitting):
        console.say(f"Outages that split the grid: {name_some(check.splitting['name'], _MOST_SHOWN)}")
    console.say(repr(check), "bold green" if check.secure else "bold yellow")


def _loading(share: float) -> str:
    return "cuts off" if share == float("inf") else console.number(100 * share, 1)
