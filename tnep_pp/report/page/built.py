"""The report's tables on what is built, and how the devices are set."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tnep_pp import devices, network
from tnep_pp.report import wording
from tnep_pp.report.page import periods
from tnep_pp.report.page.dossier import Dossier
from tnep_pp.report.page.tables import Row, Table, cost_titles
from tnep_pp.report.scene import Scene
from tnep_pp.report.wording import capital, money, number
from tnep_pp.security.summary import Branch

_MOST_IN_SHORT = 5
_STEERING = {"reactance": "changing a line's reactance", "angle": "injecting a voltage"}


def in_short(case: Dossier) -> Table:
    """For the first screen: the dearest investments, or with periods what is built in each."""
    scene, table = case.scene, case.plan.investments
    if len(scene.basis.periods) > 1 and len(table):
        schedule = periods.schedule(case)
        return replace(schedule, notes=schedule.notes + _glossary(table))
    found = []
    for branch, item in zip(scene.at_branches(table), table.to_dict("records"), strict=True):
        what = capital(wording.kind_titles()[item["kind"]])
        if item["kind"] == "upgrade":
            what = f"{number(item['added_mw'], signed=True)} MW"
        on = " as " if item["kind"] == "build" else " on "
        found.append((item["cost"], what + on + scene.branch_name(branch), scene.route(branch), branch))
    for branch, item in zip(scene.at_branches(scene.sized), scene.sized.to_dict("records"), strict=True):
        what = f"{number(item['added'], signed=True)} {item['unit']} of {item['component']} {item['name']}"
        found.append((item["cost"], what, _place(scene, item, branch), branch))
    found.sort(key=lambda entry: -abs(entry[0]))
    shown = found if len(found) <= _MOST_IN_SHORT else found[: _MOST_IN_SHORT - 1]
    scale = max((abs(cost) for cost, *_ in found), default=0.0)
    rows = [
        Row(name, [f"{case.cash(cost, scale)}{case.a_year}"], place, branch)
        for cost, name, place, branch in shown
    ]
    if rest := found[len(shown) :]:
        rows.append(Row(f"and {len(rest):,} more", [case.rate(sum(cost for cost, *_ in rest))]))
    return Table("What to build", [], rows, _glossary(table))


def _glossary(built: pd.DataFrame) -> list[str]:
    meanings = [
        f"{device.title}s steer power between parallel paths, by {_STEERING[device.acts_on]}."
        for device in devices.DEVICES
        if (built["kind"] == device.kind).any()
    ]
    return [" ".join(meanings)] if meanings else []


def investments(case: Dossier, worth: pd.DataFrame | None) -> list[Table]:
    """One table for each kind that is built: the earliest investment first, and then the dearest."""
    scene, plan = case.scene, case.plan
    by_period = len(scene.basis.periods) > 1 or scene.basis.weight != 1
    valued = {} if worth is None else {_key(row): row for row in worth.to_dict("records")}
    span = ", all periods" if by_period else case.a_year
    closing = [f"Cost{span}", *([] if worth is None else [f"Worth{span}", f"Net worth{span}"])]
    scale = max(
        np.abs(rows["cost"].to_numpy(float)).max(initial=0) for rows in (plan.investments, scene.sized)
    )

    def cash(value: float) -> str:
        return "essential" if value == math.inf else money(value, case.currency, scale)

    def priced(item: Mapping[Any, Any]) -> list[str]:
        found = valued.get(_key(item), {})
        return [cash(item["cost"]), *(cash(found.get(k, math.nan)) for k in ("worth", "net_worth"))][
            : len(closing)
        ]

    def table(kind: str, headers: list[str], rows: list[Row], total: float) -> Table:
        if len(rows) > 1:
            cells = [*[""] * (len(headers) - 1), cash(total), *[""] * (len(closing) - 1)]
            rows.append(Row("Total", cells, strong=True))
        return Table(cost_titles()[kind], [*headers, *closing], rows)

    tables = []
    for kind in wording.kind_titles():
        built = plan.investments[plan.investments["kind"] == kind]
        built = built.sort_values(["period", "cost"], ascending=[True, False], kind="stable")
        rows = []
        for branch, item in zip(scene.at_branches(built), built.to_dict("records"), strict=True):
            cells = [str(item["period"])] * by_period
            cells += [number(item["added_mw"], signed=True)] * (kind == "upgrade")
            cells.append(scene.rating_text(branch, item["period"] if by_period else None))
            cells += [cash(item["yearly_cost"])] * by_period
            name = scene.branch_name(branch) + " (forced)" * bool(scene.is_forced(kind)[branch])
            rows.append(Row(name, cells + priced(item), scene.route(branch), branch))
        if rows:
            ratings = ["Added, MW", "New rating, MW"] if kind == "upgrade" else ["Rating, MW"]
            headers = ["Branch", *["From"] * by_period, *ratings, *[f"Cost{case.a_year}"] * by_period]
            tables.append(table(kind, headers, rows, built["cost"].sum()))
    sized = scene.sized.sort_values("cost", ascending=False, kind="stable").assign(kind="capacity")
    rows = []
    for branch, item in zip(scene.at_branches(sized), sized.to_dict("records"), strict=True):
        cells = [
            f"{number(item['added'], signed=True)} {item['unit']}",
            f"{number(item['capacity'])} {item['unit']}",
            *priced(item),
        ]
        rows.append(
            Row(str(Branch(item["component"], item["name"])), cells, _place(scene, item, branch), branch)
        )
    if rows:
        tables.append(table("capacity", ["Asset", "Added", "New capacity"], rows, sized["cost"].sum()))
    return tables


def _key(item: Mapping[Any, Any]) -> tuple:
    period = item.get("period")
    return item["kind"], item["component"], item["name"], None if pd.isna(period) else int(period)  # type: ignore[arg-type]


def _place(scene: Scene, item: Mapping[Any, Any], branch: int) -> str:
    if branch >= 0:
        return scene.route(branch)
    place = f"at {scene.bus_name(scene.at_buses([item['bus']])[0])}"
    if item["component"] == "StorageUnit":
        hours = network.static(scene.n, "StorageUnit").at[item["name"], "max_hours"]
        place += f", {number(item['capacity'] * hours)} MWh in all"
    return place


def setpoints(case: Dossier) -> list[Table]:
    scene, tables = case.scene, []
    for device in devices.DEVICES:
        where, values = scene.setpoints(device)
        if not where.size:
            continue
        meaning, unit, factor = wording.SETPOINTS[device.acts_on]
        lowest, highest = (factor * end for end in device.read_range(scene.table, case.plan.settings))
        weights = scene.weights * ~np.isnan(values)
        mean = np.nansum(weights * values, axis=(0, 1)) / np.maximum(weights.sum(axis=(0, 1)), 1e-300)
        installed, rows = scene.installed(device.kind), []
        for i, branch in enumerate(where):
            seen = (np.fmin.reduce(values[..., i], None), mean[i], np.fmax.reduce(values[..., i], None))
            cells = [number(value, 1, signed=True) + unit for value in seen]
            cells.append(" to ".join(number(end[branch], signed=True) + unit for end in (lowest, highest)))
            name = scene.branch_name(branch) + " (installed)" * bool(installed[branch])
            rows.append(Row(name, cells, scene.route(branch), branch))
        headers = ["Branch", "Lowest", "Mean", "Highest", "Allowed"]
        tables.append(Table(f"{device.title}s: {meaning.lower()}", headers, rows))
    return tables
