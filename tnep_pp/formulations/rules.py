"""The cost of the investments, and the planner's caps on them."""

from __future__ import annotations

import numpy as np

from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import ABSENT, Terms


def add_investment_costs(grid: Grid) -> None:
    """sum of price * units <= budget,  new devices <= max_devices"""
    candidates, settings = grid.candidates, grid.candidates.settings
    offers = [offer for offer in candidates.offers if (grid.units[offer.kind] != ABSENT).any()]
    if not offers:
        return
    grid.add_cost(sum((candidates.payments(o) * Terms.of(grid.units[o.kind]) for o in offers), Terms()))
    # The rules count all that is ever built, at its yearly price.
    ever = {offer.kind: Terms.of(grid.labels(offer.kind, over_time=False)) for offer in candidates.offers}
    dearest = max(offer.cost.max() for offer in offers)
    if settings.budget is not None and dearest > 0:
        # Prices in the millions would make a badly scaled row. One far above the budget need only pass it.
        unit = (
            min(dearest, settings.budget) or min(o.cost[o.cost > 0].min(initial=dearest) for o in offers)
        ) / 1000
        most = 2 * max(settings.budget / unit, 1000)
        cost = sum((np.minimum(o.cost / unit, most) * ever[o.kind] for o in offers), Terms())
        grid.m.add_constraints(grid.total(cost) <= settings.budget / unit, name="facts-budget")
    new = {s.offer.kind: s.offer.possible & ~s.offer.installed for s in candidates.devices}
    if settings.max_devices is not None and any(where.any() for where in new.values()):
        count = grid.total(sum((1.0 * where * ever[kind] for kind, where in new.items()), Terms()))
        grid.m.add_constraints(count <= settings.max_devices, name="facts-max_devices")
