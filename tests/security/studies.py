"""Seeded small studies with outages."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tests import grids

SECURE = replace(grids.SETTINGS, contingencies="all", emergency_rating=1.2)


def with_ssscs(n, rng):
    n.lines["sssc_allowed"] = 1.0 * np.isin(range(len(n.lines)), rng.permutation(len(n.lines))[:2])


def with_circuits(n, rng):
    """A candidate across the ring, and a spur to a unit that is secure only with the candidate beside it."""
    n.add("Bus", "far", v_nom=grids.V_NOM)
    n.add("Generator", "remote", bus="far", p_nom=40, marginal_cost=2)
    n.add("Line", "spur", bus0="far", bus1="b1", x=15.0, s_nom=45.0)
    n.add(
        "Line",
        ["across", "second spur"],
        bus0=["b1", "b3"],
        bus1=["b4", "far"],
        x=rng.uniform(10, 30, 2),
        s_nom=50.0,
        build_cost=rng.uniform(500, 30_000, 2),
        upgrade_max_steps=[1.0, 0.0],
    )


def with_storage(n, rng):
    n.add("StorageUnit", "battery", bus=f"b{rng.integers(5)}", p_nom=25, max_hours=4)


def with_own_ratings(n, rng):
    n.lines["emergency_rating"] = np.where(
        rng.random(len(n.lines)) < 0.5, rng.uniform(0.8, 1.6, len(n.lines)), np.nan
    )


def with_periods(n, rng):
    """Each snapshot becomes a period, and one more line comes into service in the second."""
    load, available = n.loads_t.p_set.to_numpy() * [[0.6], [1.0]], n.generators_t.p_max_pu.to_numpy()
    n.set_snapshots([0])
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [1.5, 1.0]
    n.loads_t.p_set = pd.DataFrame(load, n.snapshots, n.loads.index)
    n.generators_t.p_max_pu = pd.DataFrame(available, n.snapshots, n.generators.index[:3])
    n.add("Line", "later", bus0="b1", bus1="b3", x=25.0, s_nom=30.0, build_year=2040)


def study(seed, *features, **options):
    n, rng = grids.random_grid(seed, **options), np.random.default_rng([seed, 1])
    for add in features:
        add(n, rng)
    return n


def options(n):
    return {"multi_investment_periods": isinstance(n.snapshots, pd.MultiIndex), "threads": 1}
