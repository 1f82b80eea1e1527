"""Seeded changes that must change nothing."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import tnep_pp
from tests import grids
from tests.grids import SETTINGS


def network(seed):
    return grids.with_candidate(grids.random_grid(seed, tcscs=3, upgrades=3))


@cache
def original(seed):
    return tnep_pp.optimize(network(seed), SETTINGS, mip_gap=0)


def _money(n, factor):
    n.generators["marginal_cost"] *= factor
    n.lines["build_cost"] *= factor
    prices = ("upgrade_cost_per_mw", "tcsc_cost_per_mva", "imbalance_cost")
    return replace(SETTINGS, **{name: factor * getattr(SETTINGS, name) for name in prices}), factor


def in_millions(n, rng):
    return _money(n, 1e-6)


def in_a_weak_currency(n, rng):
    return _money(n, 2e4)


def in_kilowatts(n, rng):
    n.generators["p_nom"] *= 1000
    n.loads_t.p_set *= 1000
    n.lines[["s_nom", "build_cost", "x"]] *= [1000, 1000, 1e-3]
    return replace(SETTINGS, upgrade_step_mw=1000 * SETTINGS.upgrade_step_mw), 1000


def renamed(n, rng):
    """Lines get names that look like numbers, and that buses have too."""
    names = {bus: f"{i:04d}" for bus, i in zip(n.buses.index, rng.permutation(len(n.buses)), strict=True)}
    n.buses.rename(index=names, inplace=True)
    n.lines.index = pd.Index([f"{i:04d}" for i in rng.permutation(len(n.lines))], name="name")
    for table in (n.lines, n.generators, n.loads):
        for column in table.filter(regex=r"^bus\d*$"):
            table[column] = table[column].map(names)


def reordered(n, rng):
    for component in ("Bus", "Line", "Generator", "Load"):
        n.c[component].static = n.c[component].static.sample(frac=1, random_state=rng)


def reversed_branches(n, rng):
    turned = rng.random(len(n.lines)) < 0.6
    n.lines.loc[turned, ["bus0", "bus1"]] = n.lines.loc[turned, ["bus1", "bus0"]].to_numpy()


def with_unused_dear_options(n, rng):
    n.add("Generator", "gold", bus="b0", p_nom=1e9, marginal_cost=1e7)
    n.add("Line", "gilded", bus0="b0", bus1="b3", x=5.0, s_nom=1e8, build_cost=1e12)


def with_inactive_components(n, rng):
    n.add("Line", "off", bus0="b0", bus1="b3", x=1.0, s_nom=500, active=False)
    n.add("Transformer", "off", bus0="b0", bus1="b4", x=0.1, s_nom=500, active=False)
    unit = {"p_nom": 50, "marginal_cost_quadratic": 0.1, "active": False}
    n.add("Generator", ["off", "idle"], bus="b1", committable=[True, False], ramp_limit_up=0.1, **unit)
    n.add("Link", "off", bus0="b0", bus1="b2", committable=True, **unit)
    n.add("StorageUnit", "off", bus="b2", inflow=5, p_nom_extendable=True, capital_cost=1, **unit)
    n.add("Store", "off", bus="b2", e_nom=50, e_initial=50, active=False)
    n.add("Load", "off", bus="b2", p_set=50, active=False)


CHANGES = [
    in_millions,
    in_a_weak_currency,
    in_kilowatts,
    renamed,
    reordered,
    reversed_branches,
    with_unused_dear_options,
    with_inactive_components,
]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "change"), [(5 + i % 2, change) for i, change in enumerate(CHANGES)])
def test_the_optimum_stays(seed, change):
    n = network(seed)
    settings, factor = change(n, np.random.default_rng(seed)) or (SETTINGS, 1)
    plan = tnep_pp.optimize(n, settings, mip_gap=1e-6)
    assert (plan.status, plan.objective / factor) == ("optimal", approx(original(seed).objective, rel=2e-6))
    assert plan.bound / factor <= original(seed).objective * (1 + 1e-7)


@pytest.mark.parametrize("seed", [5, 6])
def test_evaluating_the_planned_snapshots_gives_the_plans_operating_cost(seed):
    plan = original(seed)
    year = tnep_pp.evaluate(network(seed), plan, workers=1, progress=False)
    assert year.operating_cost == approx(plan.objective - plan.investment_cost, rel=1e-4)
