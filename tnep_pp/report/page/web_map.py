"""The map layers as SVG geometry for the page, and what it says of each bus and branch."""

from __future__ import annotations

from typing import Any

import numpy as np

from tnep_pp import devices
from tnep_pp.report import wording
from tnep_pp.report.figures import layers
from tnep_pp.report.figures.labels import place_labels
from tnep_pp.report.page import layers as page_layers
from tnep_pp.report.page import outages
from tnep_pp.report.page.dossier import Dossier
from tnep_pp.report.scene import Scene
from tnep_pp.report.wording import capital, money, number, percent

_UNITS = 1000
#: The drawing's units in a point of a label at most, as in report.js and report.css.
_LABEL_SCALE = 1.875


def describe_map(case: Dossier) -> dict[str, Any]:
    scene, currency = case.scene, case.currency
    corner, size = scene.layout.frame()

    def place(xy: np.ndarray) -> np.ndarray:
        """SVG's y axis points down."""
        return (((xy - corner) * [1, -1] + [0, size[1]]) * _UNITS).round(2)

    def spots(marks: layers.Marks) -> list[tuple]:
        branches = np.full(len(marks.xy), -1) if marks.branches is None else marks.branches
        return list(zip(*place(marks.xy).T, marks.radius.round(1), branches, strict=True))

    def labels(layer: layers.Layer) -> list[tuple]:
        return [(label, *place(label.xy)) for label in place_labels(scene, layer, _UNITS / _LABEL_SCALE)]

    return {
        "size": (size * _UNITS).round(),
        "paths": ["M{:g} {:g}Q{:g} {:g} {:g} {:g}".format(*c.ravel()) for c in place(scene.layout.curves)],
        "buses": place(scene.layout.buses),
        "dot": round(3.6 * layers.fineness(scene) ** 1.5, 1),
        "layers": _tabs(case),
        "spots": spots,
        "labels": labels,
        "is_schematic": scene.layout.km_per_unit is None,
        "facts": {"branch": _branch_facts(scene, currency), "bus": _bus_facts(scene)},
    }


def _tabs(case: Dossier) -> list[tuple[str, str, layers.Layer]]:
    """Key, title and layer of the maps that have something to show."""
    scene, plan = case.scene, case.plan
    tabs = [("investments", "Investments", layers.investments(scene))]
    if len(scene.basis.periods) > 1 and len(plan.investments):
        tabs.append(("timing", "When", page_layers.timing(scene, plan)))
    tabs.append(("loading", "Line loading", layers.loading(scene)))
    if plan.security is not None and (drivers := outages.drivers(case, plan.security)):
        tabs.append(("outages", "Outages", page_layers.outages(scene, plan.security, drivers)))
    for key, title in (
        ("unserved", "Unserved energy"),
        ("curtailment", "Curtailment"),
        ("grid", "Renewables"),
    ):
        layer = layers.MAPS[key](scene)
        if layer.marks:
            tabs.append((key, title, layer))
    return tabs


def _branch_facts(scene: Scene, currency: str) -> list[list[str]]:
    facts = [[scene.branch_name(branch), scene.route(branch)] for branch in range(len(scene.branches))]
    for branch, (lines, loading) in enumerate(zip(facts, scene.peak_loading, strict=True)):
        rating = scene.rating_text(branch)
        if not scene.exists[branch]:
            lines.append("Candidate, not built")
        elif rating == "unlimited":
            lines.append("Unlimited rating")
        else:
            lines.append(f"Rating {rating} MW, peak loading {percent(loading)}")
    if scene.plan is not None:
        built, titles = scene.plan.investments, wording.kind_titles()
        for branch, item in zip(scene.at_branches(built), built.to_dict("records"), strict=True):
            added = f" of {number(item['added_mw'])} MW" if item["kind"] == "upgrade" else ""
            price = f"{money(item['yearly_cost'], currency)}{scene.basis.a_year}"
            when = f", from {item['period']}" * scene.basis.has_periods
            facts[branch].append(f"{capital(titles[item['kind']])}{added} for {price}{when}")
    for branch, added in zip(scene.at_branches(scene.sized), scene.sized["added"], strict=True):
        if branch >= 0:
            facts[branch].append(f"Capacity {number(added, signed=True)} MW")
    for device in devices.DEVICES:
        unit, installed = wording.SETPOINTS[device.acts_on][1], scene.installed(device.kind)
        where, values = scene.setpoints(device)
        for i, branch in enumerate(where):
            low, high = (number(f(values[..., i]), 1, signed=True) + unit for f in (np.nanmin, np.nanmax))
            facts[branch].append(
                f"{'Installed ' * int(installed[branch])}{device.title} set from {low} to {high}"
            )
    return facts


def _bus_facts(scene: Scene) -> list[list[str]]:
    facts = [[scene.bus_name(bus)] for bus in range(len(scene.buses))]
    for lines, name, label in zip(facts, scene.buses.index, scene.bus_labels, strict=True):
        if name != label:
            lines.append(f"Bus {name}")
    amounts = [(capital(str(c)) or "Renewables", mw.to_numpy(), "MW") for c, mw in scene.renewable_mw.items()]
    energy = f"MWh {scene.basis.per}"
    amounts += [(capital(which), scene.imbalance_mwh(which), energy) for which in ("unserved", "overserved")]
    for title, values, unit in [*amounts, ("Curtailed", scene.curtailed_mwh, energy)]:
        for bus in np.flatnonzero(values):
            facts[bus].append(f"{title}: {number(values[bus])} {unit}")
    sized = scene.sized[scene.at_branches(scene.sized) < 0]
    for bus, item in zip(scene.at_buses(sized["bus"]), sized.to_dict("records"), strict=True):
        facts[bus].append(
            f"{item['component']} {item['name']}: {number(item['added'], signed=True)} {item['unit']}"
        )
    return facts
