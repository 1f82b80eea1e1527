from dataclasses import replace

import pytest

import tnep_pp
from tests import grids, oracle
from tests.grids import SETTINGS


def assert_matches_enumeration(n, settings):
    best = oracle.solve(n, settings)
    plan = tnep_pp.optimize(n, settings, mip_gap=0)
    assert (plan.objective, grids.built(plan)) == (pytest.approx(best.objective), best.built)
    return plan


def test_a_budget_covers_every_kind_of_investment():
    n = grids.random_grid(0, upgrades=1)
    n.add("Line", "new", bus0="b1", bus1="b3", x=25, s_nom=40, build_cost=700.0)
    free = oracle.solve(n, SETTINGS)
    plan = assert_matches_enumeration(n, replace(SETTINGS, budget=900))
    assert 0 < plan.investment_cost <= 900
    assert plan.objective > free.objective + 1


def test_the_device_limit_counts_new_devices_of_both_kinds():
    n = grids.random_grid(1, upgrades=0)
    n.lines.loc["l0", "sssc_forced"] = n.lines.loc["l1", "sssc_installed"] = 1.0
    n.lines.loc["l0", "sssc_allowed"] = 1.0
    n.lines["sssc_max_deg"] = 0.001
    assert len(oracle.solve(n, SETTINGS).built) == 3
    assert len(assert_matches_enumeration(n, replace(SETTINGS, max_devices=2)).investments) == 2


def test_investments_are_forced_in_and_out():
    n = grids.random_grid(0)
    n.lines.loc["l2", "tcsc_allowed"] = n.lines.loc["l1", "upgrade_max_steps"] = 0.0
    n.lines.loc["l4", ["tcsc_allowed", "tcsc_forced", "upgrade_min_steps", "upgrade_max_steps"]] = [
        1,
        1,
        2,
        2,
    ]
    n.lines.loc["l0", ["sssc_forced", "sssc_cost"]] = [1, 1e5]
    ends = {"bus0": ["b1", "b0"], "bus1": "b3", "x": 25, "s_nom": 40}
    n.add("Line", ["in", "out"], **ends, build_cost=[1e5, 0], build_forced=[1, 0], build_allowed=[1, 0])
    found = grids.built(assert_matches_enumeration(n, SETTINGS))
    assert found.keys() >= {("tcsc", "l4"), ("upgrade", "l4"), ("sssc", "l0"), ("build", "in")}
    assert not found.keys() & {("tcsc", "l2"), ("upgrade", "l1"), ("build", "out")}
