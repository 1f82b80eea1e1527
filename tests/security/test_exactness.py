"""Secure plans against independent answers."""

import functools
from dataclasses import replace

import pytest

from tests import grids
from tests.security import oracle, studies
from tests.security.studies import (
    SECURE,
    with_a_shared_tower,
    with_a_star,
    with_circuits,
    with_own_ratings,
    with_parallel_circuits,
    with_periods,
    with_ssscs,
    with_storage,
    with_tertiaries,
)
from tnep_pp import InfeasibleError, contingency_check, facts_extension, finalize, optimize
from tnep_pp.solve.tuning import Tuning, using

CASES = [
    pytest.param(0, (), marks=pytest.mark.quick, id="tcscs"),
    pytest.param(1, (with_ssscs, with_own_ratings), id="ssscs"),
    pytest.param(2, (with_circuits,), id="circuits"),
    pytest.param(3, (with_storage,), id="storage"),
    pytest.param(4, (with_periods,), id="periods"),
    pytest.param(5, (with_circuits, with_ssscs, with_periods), id="mixed"),
    pytest.param(6, (with_ssscs, with_parallel_circuits, with_a_star), id="parallel circuits and a star"),
    pytest.param(
        7, (with_circuits, with_a_shared_tower, with_parallel_circuits), id="a candidate in a group"
    ),
    pytest.param(8, (with_periods, with_a_shared_tower, with_tertiaries), id="groups over periods"),
]


@functools.cache
def optimum(seed, features):
    return oracle.secure_cost(studies.study(seed, *features), SECURE)


def assert_optimal(plan, cost):
    assert (plan.status, plan.security.secure) == ("optimal", True)
    assert plan.objective == pytest.approx(cost, rel=2e-6)
    assert plan.history["bound"].max() <= cost * (1 + 1e-7)
    assert plan.history["objective"].min() >= cost * (1 - 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "features"), CASES)
def test_the_optimum_is_that_of_a_model_with_every_state(seed, features):
    n = studies.study(seed, *features)
    plan = optimize(n, SECURE, mip_gap=1e-6, method="direct" if seed % 2 else "auto", **studies.options(n))
    assert_optimal(plan, optimum(seed, features))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "features"), [*CASES[:3], CASES[6]])
def test_the_steps_for_large_studies_reach_it_too(seed, features):
    """Cuts, the search of sites, and devices whose response is relaxed until a solution needs it."""
    with using(Tuning(sites_at_once=1, secure_small_rows=0, few_responses=0)):
        plan = optimize(studies.study(seed, *features), SECURE, mip_gap=1e-6, threads=1)
    assert_optimal(plan, optimum(seed, features))


@pytest.mark.parametrize(("seed", "features"), [CASES[1], CASES[5], CASES[7]])
def test_the_bare_hook_reaches_it(seed, features):
    n = studies.study(seed, *features)
    n.optimize(
        extra_functionality=functools.partial(facts_extension, settings=SECURE, accelerate=False),
        multi_investment_periods=studies.options(n)["multi_investment_periods"],
        include_objective_constant=False,
        solver_options={"mip_rel_gap": 1e-7, "output_flag": False},
    )
    finalize(n)
    assert n.objective == pytest.approx(optimum(seed, features), rel=2e-6)
    assert contingency_check(n, SECURE).secure


def test_a_fixed_plan_is_operated_at_the_cost_at_which_it_was_planned():
    n = studies.study(6, with_circuits, tcscs=1)
    plan = optimize(n, SECURE, mip_gap=1e-6, threads=1)
    plan.fix(n)
    again = optimize(n, SECURE, mip_gap=1e-6, threads=1)
    assert_optimal(again, plan.objective)
    assert again.security.outages == plan.security.outages


def test_only_the_outages_named_count():
    settings, n = replace(SECURE, contingencies=["l0", "l5"], formulation="facets"), studies.study(0)
    plan = optimize(n, settings, mip_gap=1e-6, threads=1)
    assert_optimal(plan, oracle.secure_cost(studies.study(0), settings))
    assert plan.objective < optimum(0, ()) * 0.999
    assert [outage.name for outage in plan.security.outages] == ["l0", "l5"]


def test_no_secure_plan_is_an_error():
    settings, n = replace(SECURE, imbalance_cost=None), grids.triangle()
    n.generators.loc["dear", "p_nom"] = 60
    assert oracle.secure_cost(n, settings) == float("inf")
    with pytest.raises(InfeasibleError, match="after the outages"):
        optimize(n, settings, threads=1)


def test_with_nothing_on_offer_cost_and_prices_are_pypsas():
    def network():
        n = grids.without_candidates(grids.random_grid(7, buses=7))
        n.lines.loc[["l1", "l4"], ["s_nom_extendable", "capital_cost"]] = [True, 90.0]
        return n

    theirs, ours = network(), network()
    theirs.optimize.optimize_security_constrained(
        branch_outages=theirs.lines.index, solver_options={"output_flag": False}
    )
    plan = optimize(ours, replace(grids.NOTHING, contingencies="all"), threads=1)
    assert plan.objective == pytest.approx(theirs.objective, rel=1e-7)
    assert ours.buses_t.marginal_price.to_numpy() == pytest.approx(theirs.buses_t.marginal_price.to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "formulation", "outages", "nothing_built", "best"),
    [
        ("case5_pjm", "corridor", 6, 2_667_242_456, 944_982_528),
        ("case14_ieee", "corridor", 19, 449_793_019, 94_920_506),
        ("case24_ieee_rts", "tnep", 37, 1_159_770_375, 785_918_895),
    ],
)
def test_reference_optima(case, formulation, outages, nothing_built, best):
    settings = replace(
        grids.IEEE_SETTINGS, formulation=formulation, contingencies="all", emergency_rating=1.25
    )
    plan = optimize(grids.ieee_study(f"{case}__api"), settings, threads=1)
    assert (plan.status, len(plan.security.outages)) == ("optimal", outages)
    assert plan.bound <= best + 1 and best - 1 <= plan.objective <= best * 1.0001
    assert plan.baseline_cost == pytest.approx(nothing_built, abs=1)
    assert plan.security.states_modelled < plan.security.states
