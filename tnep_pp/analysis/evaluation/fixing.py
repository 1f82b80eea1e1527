"""Leave a network nothing to invest in but a given plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.analysis.evaluation.chunks import EXPANSION_LIMITS
from tnep_pp.plan import Plan
from tnep_pp.plan.fixing import unpin_upgrades
from tnep_pp.settings import Settings


def unrestricted(settings: Settings) -> Settings:
    """Every formulation with TCSCs operates them alike, and `tnep` would refuse the plan's."""
    return replace(settings, formulation="corridor", budget=None, max_devices=None)


def fix_plan(n: pypsa.Network, plan: Plan, *, keep_variables: bool) -> None:
    """Prices become 0, so that a solver's gap is a share of operating cost.

    `keep_variables` leaves every extendable asset so, held at its size, since a hook may name its capacity.
    """
    unpin_upgrades(n, plan.investments)
    extendable = {
        c: n.c[c].static[f"{r}_extendable"].to_numpy(bool).copy() for c, r in network.RATINGS.items()
    }
    free = replace(unrestricted(plan.settings), upgrade_cost_per_mw=0.0, sssc_cost_per_mva=0.0)
    replace(plan, settings=free, investments=plan.investments.assign(cost=0.0, yearly_cost=0.0)).fix(n)
    transformers = plan.capacities.loc[plan.capacities["component"] == "Transformer", "name"]
    for component, rating in network.RATINGS.items():
        table = n.c[component].static
        # `Plan.fix` sizes these by their bounds.
        bounded = table.index.get_level_values(-1).isin(transformers) & (component == "Transformer")
        # PyPSA commits an extendable unit by other equations than a fixed one.
        committed = table["committable"].to_numpy(bool) if "committable" in table else np.zeros_like(bounded)
        held = extendable[component] & (keep_variables | committed) & ~bounded
        table[f"{rating}_extendable"] = bounded | held
        _hold(table, rating, held, committed)
    limits = n.c["GlobalConstraint"]
    limits.static = limits.static[~limits.static["type"].isin(EXPANSION_LIMITS)].copy()


def _hold(table: pd.DataFrame, rating: str, held: np.ndarray, committed: np.ndarray) -> None:
    """A committed unit keeps its upper limit, which is the big M of its equations."""
    size, most = table[rating], table[f"{rating}_max"]
    table[f"{rating}_set"] = size.where(held & committed)
    table[f"{rating}_min"] = table[f"{rating}_min"].mask(held, size)
    table[f"{rating}_max"] = most.mask(held & (~committed | (most < size)), size)
