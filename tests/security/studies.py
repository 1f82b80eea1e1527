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


def with_parallel_circuits(n, rng):
    """Rows of two and three circuits: one with a TCSC, one with upgrades, and a spur to a cheap unit."""
    n.add("Bus", "pit", v_nom=grids.V_NOM)
    n.add("Generator", "mine", bus="pit", p_nom=60, marginal_cost=3)
    n.add("Line", "double", bus0="pit", bus1="b3", x=10.0, s_nom=50.0, upgrade_max_steps=1.0)
    chosen = (rng.random(len(n.lines)) < 0.4) | (n.lines.index == "double")
    chosen[n.lines["tcsc_allowed"].argmax()] = True
    n.lines["circuits"] = np.where(chosen, rng.integers(2, 4, len(n.lines)), np.nan)


def _group(n, names, group):
    n.lines["outage_group"] = n.lines.get("outage_group", "")
    n.lines.loc[names, "outage_group"] = group


def _star(n, rng, name, ends):
    legs = [f"{name} {leg}" for leg in range(3)]
    n.add("Bus", name, v_nom=grids.V_NOM)
    n.add("Line", legs, bus0=ends, bus1=name, x=rng.uniform(5, 20, 3) * [1, 1, -0.1], s_nom=60.0)
    _group(n, legs, name)


def with_a_star(n, rng):
    """Like a three-winding transformer between three buses of the ring."""
    _star(n, rng, "star", [f"b{bus}" for bus in rng.permutation(5)[:3]])


def with_tertiaries(n, rng):
    """Two stars whose third legs are spurs: one to an empty bus, and one to a load."""
    n.add("Bus", ["empty", "works"], v_nom=grids.V_NOM)
    n.add("Load", "works", bus="works", p_set=5.0)
    for end in ("empty", "works"):
        _star(n, rng, f"star to {end}", [*(f"b{bus}" for bus in rng.permutation(5)[:2]), end])


def with_a_shared_tower(n, rng):
    """The last line so far trips with one of the ring."""
    _group(n, [f"l{rng.integers(5)}", n.lines.index[-1]], "tower")


def study(seed, *features, **options):
    n, rng = grids.random_grid(seed, **options), np.random.default_rng([seed, 1])
    for add in features:
        add(n, rng)
    return n


def options(n):
    return {"multi_investment_periods": isinstance(n.snapshots, pd.MultiIndex), "threads": 1}
