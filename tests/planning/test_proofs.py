"""`optimal` holds for the true cost, on numbers that stand for no limit."""

from dataclasses import replace

import numpy as np
import pytest

import tnep_pp
from tests import grids, oracle
from tests.grids import NOTHING, SETTINGS
from tnep_pp import Settings
from tnep_pp.planning import solving


@pytest.mark.slow
@pytest.mark.parametrize(
    "unit",
    [
        pytest.param({"p_nom": 99_999.0}, marks=pytest.mark.quick),
        {"p_nom": np.inf},
        {"p_nom_extendable": True},
    ],
)
def test_a_quadratic_cost_under_a_generous_limit(unit):
    """10 p + 0.5 p^2 meets the local price of 50 at 40 MW, which the line carries already."""
    n = grids.pair(80.0)
    n.lines["s_nom"] = 40.0
    n.generators[[*unit, "marginal_cost_quadratic"]] = *unit.values(), 0.5
    n.add("Generator", "local", bus="b", p_nom=200, marginal_cost=50)
    settings = Settings(upgrade_step_mw=40, upgrade_cost_per_mw=20, quadratic_tolerance=0.01)
    grids.assert_proven(tnep_pp.optimize(n, settings, mip_gap=1e-6), 3200)


def test_quadratic_costs_far_beyond_the_load_and_on_a_store():
    """A market buys at 50, so the unit gives 2,000 MW and the store 25 MW."""
    n = grids.pair(1.0)
    n.generators[["p_nom", "marginal_cost_quadratic"]] = 1e9, 0.01
    n.add("Generator", "market", bus="a", p_nom=1e9, p_min_pu=-1, p_max_pu=0, marginal_cost=50)
    n.add("Store", "tank", bus="a", e_nom=100, e_initial=100, marginal_cost_quadratic=1.0)
    grids.assert_proven(tnep_pp.optimize(n, NOTHING), 50 - 40_000 - 625)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formulation", "columns"),
    [
        ("corridor", {"s_nom": 1e8}),
        ("facets", {"s_nom": 1e9}),
        ("fbsm", {"s_nom": np.inf}),
        ("corridor", {"s_nom": 1e9, "upgrade_step_mw": 1e9, "upgrade_max_steps": 1.0}),
        ("corridor", {"s_nom_extendable": True, "s_nom_max": 1e9}),
    ],
)
def test_a_rating_that_stands_for_no_limit(formulation, columns):
    """All 600 MWh come from the cheap unit, with two TCSCs at 210."""
    n = grids.triangle()
    n.generators["p_nom"] = 1e9
    n.lines[["tcsc_allowed", "tcsc_cost"]] = 1.0, 210.0
    for column, value in columns.items():
        n.lines.loc[["ab", "bc"], column] = value
    settings = replace(SETTINGS, formulation=formulation, max_angle_deg=None)
    grids.assert_proven(tnep_pp.optimize(n, settings), 6420)
    assert max(abs(rows.coeffs).max() for name, rows in n.model.constraints.items() if "facts" in name) < 1e6


@pytest.mark.parametrize("seed", [0, 1])
def test_random_grids_where_most_ratings_stand_for_no_limit(seed):
    def network(no_limit):
        n = grids.random_grid(seed, upgrades=0)
        n.lines["tcsc_cost"] = 150.0
        n.lines.loc[n.lines.s_nom.nlargest(5).index, "s_nom"] = no_limit
        return n

    settings = replace(SETTINGS, max_angle_deg=None)
    grids.assert_proven(
        tnep_pp.optimize(network(1e9), settings), oracle.solve(network(1e4), settings).objective
    )


@pytest.mark.parametrize(("wrong", "status"), [(["auto"], "optimal"), (["auto", "direct"], "unproven")])
def test_a_bound_above_a_checked_plan_is_never_clipped(wrong, status, monkeypatch):
    solve = solving.solve

    def overstating(matrix, search, method, *rest):
        _, solution = solve(matrix, search, method, *rest)
        search.bound *= 1.01 if method in wrong else 1
        return "optimal", solution

    monkeypatch.setattr(solving, "solve", overstating)
    plan = tnep_pp.optimize(grids.triangle(), SETTINGS)
    assert (plan.status, np.isfinite(plan.bound)) == (status, status == "optimal")


def test_a_round_that_finds_nothing_keeps_the_earlier_plan_and_bound(monkeypatch):
    solve, calls = solving.solve, []

    def once(*arguments):
        calls.append(1)
        if len(calls) > 1:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(solving, "solve", once)
    n = grids.pair()
    n.generators["marginal_cost_quadratic"] = 0.5
    n.add("Generator", "local", bus="b", p_nom=200, marginal_cost=50)
    plan = tnep_pp.optimize(n, replace(NOTHING, quadratic_tolerance=0.1))
    assert plan.status == "interrupted" and plan.bound < 1700 < plan.objective


def test_a_dear_option_does_not_loosen_the_budget():
    n = grids.triangle()
    n.add("Line", "gilded", bus0="a", bus1="c", x=5.0, s_nom=100, build_cost=1e13)
    plan = tnep_pp.optimize(n, replace(SETTINGS, budget=809))
    grids.assert_proven(plan, oracle.solve(grids.triangle(), replace(SETTINGS, budget=809)).objective)
