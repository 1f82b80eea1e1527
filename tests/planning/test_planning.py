from dataclasses import replace

import numpy as np
import pypsa
import pytest

import tnep_pp
from tests import grids, oracle
from tests.grids import SETTINGS


def test_the_plan_matches_enumeration():
    plan = grids.solved()[1]
    best = oracle.solve(grids.random_grid(0), SETTINGS)
    assert (plan.status, grids.built(plan)) == ("optimal", best.built)
    assert plan.objective == pytest.approx(best.objective)
    assert plan.bound == pytest.approx(best.objective)


def test_a_saved_network_solves_to_the_same_answer(tmp_path):
    first, plan = grids.solved()
    first.export_to_netcdf(tmp_path / "solved.nc")
    n = pypsa.Network(tmp_path / "solved.nc")
    again = tnep_pp.optimize(n, SETTINGS, mip_gap=0)
    assert (again.objective, grids.built(again)) == (pytest.approx(plan.objective), grids.built(plan))
    assert n.statistics.capex().sum() == pytest.approx(plan.investment_cost)


def test_solving_again_with_other_settings_leaves_nothing_of_the_first_plan():
    original, first = grids.solved()
    before, n = grids.tables(original), original.copy()
    settings = replace(SETTINGS, formulation="tnep", upgrade_cost_per_mw=1e6)
    plan = tnep_pp.optimize(n, settings)
    assert plan.objective == pytest.approx(oracle.solve(n, settings).objective)
    assert plan.investments.empty and n.processes.empty
    assert not (n.lines.upgrade_opt.any() or n.lines.tcsc_opt.any() or n.lines_t.tcsc_dx.any(axis=None))
    assert n.lines.s_nom_opt.equals(n.lines.s_nom)

    again = tnep_pp.optimize(n, SETTINGS, mip_gap=0)
    assert (again.objective, grids.built(again)) == (pytest.approx(first.objective), grids.built(first))
    np.testing.assert_allclose(n.generators_t.p, original.generators_t.p, atol=1e-6)
    grids.assert_unchanged(original, before)


@pytest.mark.parametrize(("solver_name", "package"), [("gurobi", "gurobipy"), ("scip", "pyscipopt")])
def test_other_solvers_find_the_same_plan(solver_name, package):
    pytest.importorskip(package)
    n, (with_highs, wanted) = grids.random_grid(0), grids.solved()
    plan = tnep_pp.optimize(n, SETTINGS, solver_name=solver_name, mip_gap=1e-6, time_limit=600)
    assert (plan.status, grids.built(plan)) == ("optimal", grids.built(wanted))
    assert plan.objective == pytest.approx(wanted.objective)
    assert plan.gap <= 1e-6
    np.testing.assert_allclose(n.buses_t.marginal_price, with_highs.buses_t.marginal_price, atol=1e-4)


def test_a_users_hook_can_limit_investments_and_add_costs():
    def own_hook(n, snapshots):
        m = n.model
        m.add_constraints(m["Line-tcsc"].sum() <= 1, name="one-tcsc")
        m.add_objective(m.objective.expression + 50 * m["Line-upgrade"].sum(), overwrite=True)

    n = grids.random_grid(0)
    best = oracle.solve(n, replace(SETTINGS, max_devices=1, upgrade_cost_per_mw=30 + 50 / 20))
    plan = tnep_pp.optimize(n, SETTINGS, extra_functionality=own_hook, mip_gap=0)
    assert (plan.objective, grids.built(plan)) == (pytest.approx(best.objective), best.built)
    assert plan.costs["other"] == pytest.approx(50 * plan.upgrades["units"].sum())
    assert plan.costs["other"] > 0


def test_surplus_that_must_run_is_overserved():
    n = grids.triangle()
    n.generators.loc["cheap", "p_set"] = 120.0
    plan = tnep_pp.optimize(n, replace(SETTINGS, formulation="tnep"))
    assert (plan.overserved_mwh, plan.unserved_mwh) == pytest.approx((3 * 20, 0))
    assert plan.objective == pytest.approx(600 + 5 * 120 * 10 + 2 * 30 * 50 + 3 * 20 * 500)
