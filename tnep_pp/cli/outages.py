"""`tnep-pp n-1`: a result folder's plan against each single outage."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tnep_pp.analysis.outages import check_operation
from tnep_pp.cli import console
from tnep_pp.cli.job import Destination, announced, branch_names, command_details, machines
from tnep_pp.cli.origin import recorded_study
from tnep_pp.errors import InputError, name_some
from tnep_pp.plan import folder
from tnep_pp.security import verdict
from tnep_pp.security.check import ContingencyCheck, contingency_check
from tnep_pp.security.solved import count_rated
from tnep_pp.security.summary import Branch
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
        **{
            name: getattr(check, name)
            for name in ("outages", "violations", "setpoints", "splitting", "ratings")
        },
        loading_before=_wide(check.before),
        loading_after=_wide(check.after),
    )
    _show(check)
    if options["snapshots"] != "all" and round(plan.unserved_mwh, 2):
        console.say(
            f"The flows checked are those with {console.number(plan.unserved_mwh)} MWh of load unserved."
        )
    console.say(f"\nResults are in {written}")


def asked_outages(planned: Settings, options: dict[str, Any]) -> Settings:
    """The settings to check a plan by: its own, with the command line's changes."""
    outages: Any = branch_names(options["contingencies"]) or planned.contingencies or "all"
    if outages == "none":
        raise InputError("With --contingencies none there is nothing to check")
    rating = planned.emergency_rating if options["emergency_rating"] is None else options["emergency_rating"]
    return replace(planned, contingencies=outages, emergency_rating=rating)


def _figures(check: ContingencyCheck) -> dict[str, Any]:
    rated, unrated = count_rated(check.ratings)
    return {
        "secure": check.secure,
        "secure_without_response": check.secure_without_response,
        "outages": len(check.outages),
        "splitting": len(check.splitting),
        "states": int(check.before.count().sum()),
        "failing_before": len(check.violations),
        "failing_after": int((~check.violations["holds"]).sum()),
        "worst_loading_before": check.before.max().max(),
        "worst_loading_after": check.after.max().max(),
        "rated": rated,
        "unrated": unrated,
    }


def _wide(loadings: pd.DataFrame) -> pd.DataFrame:
    """With one row of headings, for a spreadsheet."""
    names = ["snapshot" if name == "timestep" else name for name in loadings.index.names]
    table = loadings.set_axis([f"{component} {name}" for component, name in loadings.columns], axis=1)
    return table.round(6).rename_axis(names).reset_index()


def _show(check: ContingencyCheck) -> None:
    shows_nothing = verdict.untested(check.secure, len(check.outages), count_rated(check.ratings)[0])
    if not shows_nothing:
        _show_worst(check.outages.head(_MOST_SHOWN))
        unrated = check.ratings[np.isinf(check.ratings["emergency_rating"])]
        if len(unrated):
            console.say(f"With no rating after an outage: {_some(unrated)}")
    if len(check.splitting):
        console.say(f"Outages that split the grid: {_some(check.splitting)}")
    console.say(repr(check), "bold green" if check.secure and not shows_nothing else "bold yellow")


def _show_worst(outages: pd.DataFrame) -> None:
    # Before the devices respond, another branch may be the fullest.
    differs = any(
        (outages[f"before_{key}"] != outages[f"limit_{key}"]).any() for key in ("component", "name")
    )
    lines = [
        (
            _branch(row),
            _loading(row["before"]),
            *[_branch(row, "before_")] * differs,
            _loading(row["after"]),
            _branch(row, "limit_"),
            "none" if np.isinf(row["emergency_rating"]) else _loading(row["emergency_rating"]),
            console.moment(row),
            *(console.number(row[count]) for count in ("failing_before", "failing_after")),
        )
        for row in outages.to_dict("records")
    ]
    headings = ["Outage", ">Before %", *["On"] * differs, ">After %", "On", ">Limit %", "Snapshot"]
    title = "Worst outages, before and after the devices respond"
    console.table(title, [*headings, ">Fail before", ">Fail after"], lines)
    console.say(
        "\nEach row names the branch nearest to its limit. Loadings and limits are of its normal rating."
    )


def _branch(row: Mapping[Any, Any], prefix: str = "") -> str:
    component = row[f"{prefix}component"]
    return str(Branch(component, row[f"{prefix}name"])) if component else "-"


def _some(table: pd.DataFrame) -> str:
    return name_some([_branch(row) for row in table.to_dict("records")], _MOST_SHOWN)


def _loading(share: float) -> str:
    return "cuts off" if share == float("inf") else console.number(100 * share, 1)
