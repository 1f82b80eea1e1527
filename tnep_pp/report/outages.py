"""What the report says of outages: whether the plan survives them, which drive it, and at what cost."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tnep_pp import devices
from tnep_pp.report import wording
from tnep_pp.report.dossier import Dossier
from tnep_pp.report.scene import Scene
from tnep_pp.report.tables import NOTHING, Row, Table
from tnep_pp.report.wording import counted, number, percent
from tnep_pp.security.check import ContingencyCheck
from tnep_pp.security.summary import Branch, Security

_MOST_ROWS = 15


@dataclass(frozen=True)
class Outages:
    """The report's section."""

    #: False if there was no outage to study.
    is_studied: bool
    is_secure: bool
    sentences: list[str]
    tables: list[Table]


def in_short(case: Dossier) -> list[str]:
    """For the first screen."""
    security, check, found = case.plan.security, case.contingency, []
    if security is not None:
        found.append(_survives(security))
        if names := [str(outage) for outage in drivers(case, security)]:
            found.append(f"It is driven by the outage{'s' * (len(names) > 1)} of {wording.some(names, 3)}.")
        found += _price(case, security)[:1]
    if check is not None and (security is None or not check.secure):
        found.append(_checked(check))
    return found or ["Outages were not studied, so the plan may fail when one line trips."]


def _unprepared(case: Dossier) -> ContingencyCheck | None:
    """The check of the plan that ignores outages."""
    intact = None if case.comparison is None else case.comparison.no_outages
    return None if intact is None else intact.contingency


def drivers(case: Dossier, security: Security) -> list[Branch]:
    """The outages that a plan would fail if it ignored them, that bind, or that need the devices.

    Those that bind are not enough: investments come in whole steps, so the one that called for a step may
    end with room to spare.
    """
    check, found = _unprepared(case), []
    if check is not None:
        failed = check.outages[check.outages["failing_after"] > 0]
        found += [Branch(*key) for key in zip(failed["component"], failed["name"], strict=True)]
    found += [item.outage for items in (security.binding, security.setpoints) for item in items]
    return list(dict.fromkeys(found))


def describe(case: Dossier) -> Outages | None:
    security, check = case.plan.security, case.contingency
    if security is None and check is None:
        return None
    sentences, tables = [], []
    if security is not None:
        sentences += [_survives(security), _rule(case), *_price(case, security)]
        if security.outages:
            sentences.append(
                f"The worst flow after an outage is {percent(security.worst_loading)} of a rating."
            )
        if (ignored := _unprepared(case)) is not None:
            tables.append(_failures(case.scene, ignored))
        tables += [_binding(case, security), _responses(case.scene, security)]
    if check is not None:
        sentences.append(_checked(check))
        tables.append(_worst(case.scene, check.outages, "The worst outages"))
    skipped = [] if security is None else [str(branch) for branch in security.splitting]
    if check is not None:
        skipped += [f"{row.component} {row.name}" for row in check.splitting.itertuples()]
    if skipped := list(dict.fromkeys(skipped)):
        sentences.append(
            f"Not covered: {counted(len(skipped), 'outage')} that would split the grid "
            f"({wording.some(skipped, 8)})."
        )
    is_secure = all(part.secure for part in (security, check) if part is not None)
    is_studied = any(len(part.outages) for part in (security, check) if part is not None)
    return Outages(is_studied, is_secure, sentences, [table for table in tables if table.rows])


def _survives(security: Security) -> str:
    if not security.outages:
        return "No outage could be studied: each one asked for splits the grid, or is of a circuit not built."
    studied = counted(len(security.outages), "single outage")
    if not security.secure:
        return f"The plan is not secure: it fails after some of the {studied} studied."
    beside = f"; {len(security.splitting):,} more would split the grid" if security.splitting else ""
    return f"The plan is secure against the {studied} studied{beside}."


def _checked(check: ContingencyCheck) -> str:
    count, failing = len(check.outages), int((check.outages["failing_after"] > 0).sum())
    if not count:
        return "No outage could be checked: each one splits the grid."
    if check.secure:
        return f"A check finds the plan secure against {counted(count, 'single outage')}."
    worst = check.outages["after"].max()
    reach = f", up to {percent(worst)} of its rating" if math.isfinite(worst) else " or cut off power"
    return (
        f"The plan is not secure: {failing:,} of {counted(count, 'single outage')} checked can overload a "
        f"branch{reach}."
    )


def _rule(case: Dossier) -> str:
    apart = int(case.scene.table.given("emergency_rating").sum())
    own = f", or its own emergency rating ({counted(apart, 'branch')})" if apart else ""
    return (
        "After an outage, generation and load stay as they were, series devices may respond, and a branch "
        f"may carry {percent(case.plan.settings.emergency_rating)} of its rating{own}."
    )


def _price(case: Dossier, security: Security) -> list[str]:
    """What security costs, and then the range that the bounds prove if it is wide."""
    solved = None if case.comparison is None else case.comparison.no_outages
    known = [(security.intact_cost, security.intact_bound)]
    if solved is not None and solved.plan is not None:
        known.append((solved.plan.objective, solved.plan.bound))
    costs = [cost for cost, _ in known if cost is not None]
    bound = max((low for _, low in known if low is not None), default=-math.inf)
    plan = case.plan
    # A secure plan is also a plan for the intact grid.
    intact = min([*costs, plan.objective])
    extra = -case.less_than(intact)
    least, most = max(plan.bound - intact, 0.0), plan.objective - bound
    if most - least <= max(0.05 * extra, 2 * plan.run.mip_gap * abs(plan.objective)):
        amount = case.rate(extra) if extra else "nothing"
        return [f"Security costs {amount}, against the best plan that ignores outages."]
    if not extra:
        return [
            f"Security costs at most {case.rate(most)}."
            if math.isfinite(most)
            else "What security costs is not known."
        ]
    span = f"between {case.cash(least)} and {case.rate(most)}"
    return [
        f"Security costs about {case.rate(extra)}, against the best plan found that ignores outages.",
        f"The bounds prove that it is {span if math.isfinite(most) else f'at least {case.rate(least)}'}.",
    ]


def _row(scene: Scene, outage: Branch, cells: list[str]) -> Row:
    (branch,) = scene.at_branches(pd.DataFrame({"component": [outage.component], "name": [outage.name]}))
    return Row(str(outage), cells, scene.route(branch) if branch >= 0 else "", branch)


def _first_of(count: int, what: str) -> list[str]:
    return [f"The first {_MOST_ROWS} of {count:,} {what}."] if count > _MOST_ROWS else []


def _binding(case: Dossier, security: Security) -> Table:
    is_priced = any(binding.price_per_mw for binding in security.binding)
    rows = []
    for binding in security.binding[:_MOST_ROWS]:
        cells = [wording.some(list(map(str, binding.limits)), 2), counted(binding.snapshots, "snapshot")]
        price = "n/a" if binding.price_per_mw is None else case.cash(binding.price_per_mw)
        rows.append(_row(case.scene, binding.outage, cells + [price] * is_priced))
    headers = ["Outage of", "Fills", "In", *[f"One more MW would save{case.a_year}"] * is_priced]
    note = "After each of these, some branch is at its emergency rating, whatever the devices do."
    notes = [note, *_first_of(len(security.binding), "outages, the dearest first")]
    return Table("Outages that still bind", headers, rows, notes)


def _responses(scene: Scene, security: Security) -> Table:
    kinds, rows = {device.kind: device for device in devices.DEVICES}, []
    for move in security.setpoints[:_MOST_ROWS]:
        device = kinds[move.kind]
        _, unit, factor = wording.SETPOINTS[device.acts_on]
        before, after = (number(factor * value, 1, signed=True) + unit for value in (move.before, move.after))
        when = ", ".join(filter(None, (move.scenario, scene.moment_named(move.snapshot))))
        rows.append(_row(scene, move.outage, [when, f"{device.title} on {move.branch}", before, after]))
    note = (
        f"In {security.states_corrected:,} of {security.states:,} pairs of snapshot and outage, the grid "
        "holds only because devices move."
    )
    notes = [note, *_first_of(len(security.setpoints), "moves; plan.security.setpoints has all")]
    return Table(
        "How the devices respond", ["Outage of", "Snapshot", "Device", "Before", "After"], rows, notes
    )


def _failures(scene: Scene, check: ContingencyCheck) -> Table:
    failed = check.outages[check.outages["failing_after"] > 0]
    return _worst(scene, failed, "What would fail if outages were ignored")


def _worst(scene: Scene, outages: pd.DataFrame, title: str) -> Table:
    def loading(share: float) -> str:
        return "cuts off power" if share == math.inf else percent(share)

    shown, rows = outages.head(_MOST_ROWS), []
    responds = not np.allclose(shown["before"], shown["after"])
    for row in shown.to_dict("records"):
        limit = f"{row['limit_component']} {row['limit_name']}" if math.isfinite(row["after"]) else NOTHING
        cells = [limit, *[loading(row["before"])] * responds, loading(row["after"])]
        cells.append(counted(int(row["failing_after"]), "snapshot") if row["failing_after"] else "none")
        rows.append(_row(scene, Branch(row["component"], row["name"]), cells))
    loadings = ["Loading, devices held", "Loading, devices moved"] if responds else ["Loading"]
    notes = ["Loading is a share of the normal rating, with upgrades.", *_first_of(len(outages), "outages")]
    return Table(title, ["Outage of", "Fullest branch", *loadings, "Fails in"], rows, notes)
