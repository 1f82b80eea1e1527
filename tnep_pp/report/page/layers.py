"""The maps that only the page has, and only for some plans."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tnep_pp.plan import Plan
from tnep_pp.report.figures import layers
from tnep_pp.report.figures.layers import AMBER, BLUE, GREEN, MUTED, PURPLE, RED, Layer
from tnep_pp.report.page.outages import members
from tnep_pp.report.scene import Scene
from tnep_pp.security.summary import Branch, Security

_PERIOD_COLOURS = (RED, AMBER, GREEN, BLUE, PURPLE, MUTED)


def timing(scene: Scene, plan: Plan) -> Layer:
    layer = layers.base(scene, "When", "The period of each branch's first investment", scene.exists)
    first = np.full(len(scene.branches), np.inf)
    np.minimum.at(first, scene.at_branches(plan.investments), plan.investments["period"].to_numpy(float))
    periods = np.unique(first[np.isfinite(first)])
    groups = np.array_split(periods, min(len(periods), len(_PERIOD_COLOURS)))
    for group, colour in zip(groups, _PERIOD_COLOURS, strict=False):
        where = np.isin(first, group)
        years = " to ".join(dict.fromkeys(f"{year:.0f}" for year in group[[0, -1]]))
        layer.stroke(f"{years} ({where.sum()})", where, colour, 3.2)
    layers.label_branches(layer, scene, np.flatnonzero(np.isfinite(first)))
    return layer


def outages(scene: Scene, security: Security, drivers: list[Branch]) -> Layer:
    def mask(branches: list[Branch]) -> np.ndarray:
        rows = pd.DataFrame([(b.component, b.name) for b in branches], columns=["component", "name"])
        return np.isin(np.arange(len(scene.branches)), scene.at_branches(rows))

    trips = mask(drivers)
    fills = mask([limit for binding in security.binding for limit in binding.limits])
    skipped = mask(members(scene, security.splitting))
    caption = "The outages that drive the plan, and the branches that are full after one"
    layer = layers.base(scene, "Outages", caption, scene.exists & ~skipped)
    layer.stroke(f"Its outage splits the grid ({skipped.sum()})", skipped, MUTED, 1.2, dashed=True)
    layer.stroke(f"Full after an outage ({fills.sum()})", fills, AMBER, 5.0)
    layer.stroke(f"Its outage drives the plan ({trips.sum()})", trips, RED, 2.2)
    layers.label_branches(layer, scene, np.flatnonzero(trips | fills))
    return layer
