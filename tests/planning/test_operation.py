"""Installed TCSCs in daily operation, and storage planned with new ones."""

from dataclasses import replace
from functools import partial

import pandas as pd
import pytest

import tnep_pp
from tests import grids, oracle
from tests.grids import SETTINGS

NO_TCSC = replace(SETTINGS, formulation="tnep")


def with_installed_tcsc(snapshots):
    n = grids.random_grid(1, snapshots=snapshots, tcscs=1, upgrades=0)
    n.lines.rename(columns={"tcsc_allowed": "tcsc_installed"}, inplace=True)
    return n


def cost_without_the_device(n):
    bare = n.copy()
    bare.lines["tcsc_installed"] = 0.0
    return oracle.solve(bare, SETTINGS).objective


@pytest.mark.parametrize("committable", [False, True])
def test_dispatch_and_unit_commitment_use_an_installed_tcsc_for_free(committable):
    n = with_installed_tcsc(3)
    if committable:
        columns = ["committable", "p_min_pu", "start_up_cost", "stand_by_cost", "up_time_before"]
        n.generators.loc[["g1", "g2"], columns] = [True, 0.2, 400.0, 150.0, 0]
    best, without = oracle.solve(n, SETTINGS), cost_without_the_device(n)
    plan = tnep_pp.optimize(n, NO_TCSC, mip_gap=0)
    assert plan.objective == pytest.approx(best.objective)
    assert plan.objective < without - 1
    assert plan.investments.empty and plan.investment_cost == 0
    assert n.buses_t.marginal_price.abs().min(axis=None) > 0


def test_a_rolling_horizon_is_finalized_as_a_whole():
    n = with_installed_tcsc(4)
    best, without = oracle.solve(n, SETTINGS), cost_without_the_device(n)
    hook = partial(tnep_pp.facts_extension, settings=SETTINGS)
    n.optimize.optimize_with_rolling_horizon(horizon=2, extra_functionality=hook, mip_rel_gap=0)
    assert tnep_pp.finalize(n, n.snapshots).flow_error_mw < 1e-5
    hourly = n.generators_t.p @ n.generators.marginal_cost + 500 * n.buses_t.unserved.sum(axis=1)
    assert n.snapshot_weightings.objective @ hourly == pytest.approx(best.objective)
    assert best.objective < without - 1
    assert n.lines_t.tcsc_dx.loc[[0, 1]].any(axis=None) and n.lines_t.tcsc_dx.loc[[2, 3]].any(axis=None)


def test_storage_is_sized_together_with_tcscs():
    n = grids.triangle()
    n.loads_t.p_set["town"] = pd.Series([170.0, 70.0])
    n.lines["upgrade_max_steps"] = 0.0
    battery = {"max_hours": 4, "efficiency_store": 0.9, "cyclic_state_of_charge": True, "marginal_cost": 1}
    n.add("StorageUnit", "battery", bus="c", p_nom_extendable=True, capital_cost=20, **battery)
    best = oracle.solve(n, SETTINGS)
    plan = tnep_pp.optimize(n, SETTINGS, mip_gap=0)
    assert (plan.objective, grids.built(plan)) == (pytest.approx(best.objective), {("tcsc", "ab"): 1})
    # The TCSC lets 110 MW through, so 40 MW charge for 3 hours and return over 2.
    size = 40 * 3 * 0.9 / 2
    assert plan.capacities["capacity"].tolist() == pytest.approx([size])
    assert plan.investment_cost == pytest.approx(210 + 20 * size)

    plan.fix(n)
    assert oracle.solve(n, SETTINGS).objective == pytest.approx(plan.objective - 20 * size)
