"""Proofs hold whatever the size of the costs, and are not claimed where they cannot."""

from dataclasses import replace

import numpy as np
import pytest

from tests.grids import SETTINGS, random_grid
from tests.marks import thorough
from tnep_pp import SolveError, optimize
from tnep_pp.planning import solving
from tnep_pp.planning.model import building, linopy_internals
from tnep_pp.solve.strategy import direct


def supplied(seed):
    """A grid that needs no imbalance, with one hour that weighs little."""
    n = random_grid(seed, buses=7, snapshots=3, tcscs=6, upgrades=5)
    n.snapshot_weightings["objective"] = [8000.0, 759.0, 1.0]
    n.add("Generator", n.buses.index, suffix=" local", bus=n.buses.index, p_nom=500, marginal_cost=140)
    return n


YEARLY = replace(SETTINGS, upgrade_cost_per_mw=20_000, tcsc_cost_per_mva=3000, imbalance_cost=None)


def assert_proven(plan, optimum):
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert plan.gap <= 1e-4
    assert plan.bound <= optimum * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed, path", [(2, "mixed"), *thorough((0, "full"), (1, "retained"), (3, "cuts"))])
def test_a_cost_that_is_never_incurred(seed, path, take):
    optimum = optimize(supplied(seed), YEARLY, method="direct", mip_gap=1e-8).objective
    take(path)
    for cost, method in ((1e7, "auto"), (1e9, "auto"), (1e9, "direct")):
        assert_proven(optimize(supplied(seed), replace(YEARLY, imbalance_cost=cost), method=method), optimum)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_huge_cost_that_only_building_nothing_incurs(method):
    def tight():
        n = random_grid(3, buses=7, snapshots=3, tcscs=6, upgrades=5)
        n.generators["p_nom"] *= 3
        n.lines["upgrade_max_steps"] = 3.0
        return n

    settings = replace(SETTINGS, upgrade_step_mw=80)
    optimum = optimize(tight(), replace(settings, imbalance_cost=None), mip_gap=1e-8).objective
    plan = optimize(tight(), replace(settings, imbalance_cost=1e9), method=method)
    assert_proven(plan, optimum)
    assert plan.baseline_cost > 1e9


def test_a_huge_cost_that_is_incurred_leaves_the_rest_of_the_dispatch_cheapest():
    def plan(cost):
        n = supplied(0)
        n.loads_t.p_set.iloc[2] *= 100
        n.lines["upgrade_max_steps"] = 0.0
        return optimize(n, replace(YEARLY, upgrade_max_steps=0, formulation="tnep", imbalance_cost=cost))

    high, moderate = plan(1e9), plan(1e5)
    assert high.unserved_mwh == pytest.approx(moderate.unserved_mwh)
    assert high.costs["generation"] == pytest.approx(moderate.costs["generation"], rel=1e-6)


def test_linopys_own_scaling_changes_nothing():
    def solve(factor):
        def hook(n, snapshots):
            m = n.model
            m.objective.scaling = factor
            reserve = m.add_variables(0, 50, name="reserve", scaling=1 / factor)
            output = m["Generator-p"].sel(name="g0").sum()
            m.add_constraints(output - reserve <= 60, name="fuel", scaling=factor)
            m.objective.expression = m.objective.expression + 3 * reserve

        n = random_grid(0)
        plan = optimize(n, SETTINGS, extra_functionality=hook, mip_gap=1e-8)
        m = n.model
        found = plan.objective, m.objective.value, m["reserve"].solution, m.constraints["fuel"].dual
        return [*map(float, found), n.buses_t.marginal_price.to_numpy().max()]

    expected = solve(1.0)
    assert solve(1e-6) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method, solver", [("auto", "highs"), ("direct", "highs"), ("direct", "scip")])
def test_unbounded_is_not_called_infeasible(method, solver):
    n = random_grid(0)
    n.add("Generator", "wind", bus="b1", p_nom_extendable=True, capital_cost=1)
    n.add("Generator", "export", bus="b1", p_nom_extendable=True, p_min_pu=-1, p_max_pu=0, marginal_cost=20)
    with pytest.raises(SolveError, match="unbounded"):
        optimize(n, SETTINGS, method=method, solver_name=solver)


@pytest.mark.quick
def test_a_bound_that_passes_the_plan_is_never_clipped(monkeypatch):
    def overstate(problem, annotations, state, start=None):
        branch(problem, annotations, state)
        state.raise_bound(state.objective * 1.01)

    branch, expected = direct.branch, optimize(random_grid(0), SETTINGS)
    monkeypatch.setitem(solving.METHODS, "auto", overstate)
    assert_proven(optimize(random_grid(0), SETTINGS), expected.objective)
    monkeypatch.setattr(direct, "branch", overstate)
    plan = optimize(random_grid(0), SETTINGS)
    assert (plan.status, plan.bound) == ("unproven", -np.inf)


def test_the_private_counters_of_linopy_are_still_there():
    n = random_grid(0)
    building.build(n, n.snapshots, SETTINGS)
    assert linopy_internals.variable_count(n.model) > n.model.variables.label_index.vlabels.max()
    assert linopy_internals.constraint_count(n.model) > n.model.constraints.label_index.clabels.max()
