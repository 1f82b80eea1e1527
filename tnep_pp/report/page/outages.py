"""What the report says of outages: whether the plan survives them, which drive it, and at what cost."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tnep_pp import devices
from tnep_pp.report import wording
from tnep_pp.report.page.dossier import Dossier
from tnep_pp.report.page.tables import NOTHING, Row, Table
from tnep_pp.report.scene import Scene
from tnep_pp.report.wording import counted, number, percent
from tnep_pp.security import verdict
from tnep_pp.security.check import ContingencyCheck
from tnep_pp.security.contingencies import read_groups
from tnep_pp.security.solved import count_rated
from tnep_pp.security.summary import Branch, Security

_MOST_ROWS = 15


@dataclass(frozen=True)
class Outages:
    """The report's section."""

    #: False if there was no outage to study, or no rating to hold it against.
    is_studied: bool
    is_secure: bool
    sentences: list[str]
    tables: list[Table]


def in_short(case: Dossier) -> list[str]:
    """For the first screen."""
    security, check, found = _security(case), case.contingency, []
    if security is not None:
        found += _survives(security)
        if names := [str(outage) for outage in _drivers(case, security)]:
            found.append(f"It is driven by the outage{'s' * (len(names) > 1)} of {wording.some(names, 3)}.")
        found += _price(case, security)
    if check is not None and (security is None or not check.secure):
        found += _checked(check)
    return list(dict.fromkeys(found)) or [
        "Outages were not studied, so the plan may fail when one line trips."
    ]


def _security(case: Dossier) -> Security | None:
    """The plan's record. Older ones do not count the branches without a rating."""
    security, scene = case.plan.security, case.scene
    if security is None or security.rated is not None:
        return security
    is_rated = _is_rated(scene)[scene.exists[: len(scene.table)]]
    return replace(security, rated=int(is_rated.sum()), unrated=int((~is_rated).sum()))


def _unprepared(case: Dossier) -> ContingencyCheck | None:
    """The check of the plan that ignores outages."""
    intact = None if case.comparison is None else case.comparison.no_outages
    return None if intact is None else intact.contingency


def drivers(case: Dossier, security: Security) -> list[Branch]:
    """For the map: the branches whose outages drive the plan."""
    return members(case.scene, _drivers(case, security))


def members(scene: Scene, outages: Iterable[Branch]) -> list[Branch]:
    """The branches that these outages take."""
    table = scene.table
    groups = {
        Branch(*key): [Branch(str(table.component[i]), table.names[i]) for i in own]
        for key, own in read_groups(table).items()
    }
    return [branch for outage in outages for branch in groups.get(outage, [outage])]


def _drivers(case: Dossier, security: Security) -> list[Branch]:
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
    security, check = _security(case), case.contingency
    if security is None and check is None:
        return None
    sentences, tables = [], []
    if security is not None:
        sentences += [*_survives(security), _rule(case), *_price(case, security)]
        if not _untested(security):
            sentences.append(
                f"The worst flow after an outage is {percent(security.worst_loading)} of a rating."
            )
        if (ignored := _unprepared(case)) is not None:
            tables.append(_failures(case.scene, ignored))
        tables += [_binding(case, security), _responses(case.scene, security)]
    if check is not None:
        sentences += _checked(check)
        if not _untested(check):
            tables.append(_worst(case.scene, check.outages, "The worst outages"))
    skipped = [] if security is None else [str(branch) for branch in security.splitting]
    if check is not None:
        skipped += [str(Branch(row["component"], row["name"])) for row in check.splitting.to_dict("records")]
    if skipped := list(dict.fromkeys(skipped)):
        sentences.append(
            f"Not covered: {counted(len(skipped), 'outage')} that would split the grid "
            f"({wording.some(skipped, 8)})."
        )
    is_secure = all(part.secure for part in (security, check) if part is not None)
    is_studied = any(not _untested(part) for part in (security, check) if part is not None)
    return Outages(is_studied, is_secure, list(dict.fromkeys(sentences)), [t for t in tables if t.rows])


def _untested(part: Security | ContingencyCheck) -> str:
    rated = part.rated if isinstance(part, Security) else count_rated(part.ratings)[0]
    return verdict.untested(part.secure, len(part.outages), rated)


def _survives(security: Security) -> list[str]:
    if reason := _untested(security):
        return [reason]
    studied = counted(len(security.outages), "single outage")
    if not security.secure:
        return [f"The plan is not secure: it fails after some of the {studied} studied."]
    beside = f"; {len(security.splitting):,} more would split the grid" if security.splitting else ""
    caveat = verdict.unwatched(security.rated, security.unrated)
    return [f"The plan is secure against the {studied} studied{beside}.", *filter(None, [caveat])]


def _checked(check: ContingencyCheck) -> list[str]:
    if reason := _untested(check):
        return [reason]
    checked, failed = counted(len(check.outages), "single outage"), check.outages.query("failing_after > 0")
    if check.secure:
        beside = f"; {len(check.splitting):,} more would split the grid" if len(check.splitting) else ""
        said = f"A check finds the plan secure against {checked}{beside}."
    else:
        worst = failed["after"].max()
        reach = f", up to {percent(worst)} of its rating" if math.isfinite(worst) else " or cut off power"
        said = f"The plan is not secure: {len(failed):,} of {checked} checked can overload a branch{reach}."
    return [said, *filter(None, [verdict.unwatched(*count_rated(check.ratings))])]


def _rule(case: Dossier) -> str:
    table, general = case.scene.table, percent(case.plan.settings.emergency_rating)
    apart = int(table.given("emergency_rating").sum())
    limit = f"{general} of its rating" + f", or its own emergency rating ({counted(apart, 'branch')})" * bool(
        apart
    )
    if not (case.scene.exists[: len(table)] & ~table.given("emergency_rating") & _is_rated(case.scene)).any():
        limit = "its own emergency rating" + ", if it has one" * (not _is_rated(case.scene).all())
    return (
        "After an outage, generation and load stay as they were, series devices may respond, and a branch "
        f"may carry {limit}."
    )


def _is_rated(scene: Scene) -> np.ndarray:
    """By line and transformer: it has a limit after an outage."""
    table = scene.table
    is_free = np.isinf(table.number("s_nom_opt")) | np.isinf(table.number("emergency_rating"))
    return ~(is_free | np.isinf(table.series("s_max_pu", scene.snapshots)).any(axis=(0, 1)))


def _price(case: Dossier, security: Security) -> list[str]:
    """What security costs, as far as the bounds prove it."""
    if _untested(security):
        return []
    solved = None if case.comparison is None else case.comparison.no_outages
    known = [(security.intact_cost, security.intact_bound)]
    if solved is not None and solved.plan is not None:
        known.append((solved.plan.objective, solved.plan.bound))
    cost = min((cost for cost, _ in known if cost is not None), default=None)
    bound = max((low for _, low in known if low is not None), default=None)
    secure = case.plan.objective, case.plan.bound
    return [verdict.cost_of_security(secure, (cost, bound), case.cash, case.a_year)]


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

    def named(row: dict, when: str, prefix: str) -> str:
        is_named = math.isfinite(row[when]) and row[f"{prefix}_component"]
        return str(Branch(row[f"{prefix}_component"], row[f"{prefix}_name"])) if is_named else NOTHING

    shown, rows = outages.head(_MOST_ROWS), []
    responds = not np.allclose(shown["before"], shown["after"])
    for row in shown.to_dict("records"):
        branch, before = named(row, "after", "limit"), named(row, "before", "before")
        held = loading(row["before"]) + f" on {before}" * (before not in (branch, NOTHING))
        cells = [branch, *[held] * responds, loading(row["after"])]
        cells.append(counted(int(row["failing_after"]), "snapshot") if row["failing_after"] else "none")
        cells.append(percent(row["emergency_rating"]) if 0 < row["emergency_rating"] < math.inf else NOTHING)
        rows.append(_row(scene, Branch(row["component"], row["name"]), cells))
    loadings = ["Loading, devices held", "Loading, devices moved"] if responds else ["Loading"]
    note = (
        "The fullest branch is the one nearest to its limit. Loading and limit are shares of its normal "
        "rating, with upgrades."
    )
    headers = ["Outage of", "Fullest branch", *loadings, "Fails in", "Limit"]
    return Table(title, headers, rows, [note, *_first_of(len(outages), "outages")])
