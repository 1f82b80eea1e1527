"""`n.optimize(extra_functionality=facts_extension)` gives all that `tnep_pp.optimize` gives."""

import pickle
from dataclasses import replace
from functools import partial

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

import tnep_pp
from tests import grids, oracle
from tests.grids import NOTHING, SETTINGS
from tests.security.studies import SECURE
from tnep_pp import InputError, SolveError, VerificationError, facts_extension, plan_of
from tnep_pp.planning import solving

pytestmark = [pytest.mark.slow, pytest.mark.workflow]
EXACT = {"mip_rel_gap": 0, "log_to_console": False}


def hooked(n, settings=SETTINGS, **options):
    hook = partial(facts_extension, settings=settings)
    assert n.optimize(extra_functionality=hook, **EXACT | options) == ("ok", "optimal")
    return plan_of(n)


def quadratic():
    n = grids.random_grid(0)
    n.generators["marginal_cost_quadratic"] = [0.05, 0.1, 0.0]
    return n, replace(SETTINGS, quadratic_tolerance=1e-2), {}


def sized():
    n = grids.random_grid(1)
    n.add("Generator", "wind", bus="b3", p_nom=20, p_nom_min=20, p_nom_extendable=True, capital_cost=150)
    return n, SETTINGS, {}


STUDIES = {
    "plain": lambda: (grids.random_grid(0), SETTINGS, {}),
    "quadratic": quadratic,
    "sized": sized,
    "secure": lambda: (grids.random_grid(0, tcscs=1), SECURE, {}),
    "losses": lambda: (grids.lossy(grids.triangle()), SETTINGS, {"transmission_losses": 2}),
    "periods": lambda: (grids.over_periods(grids.triangle()), SETTINGS, {"multi_investment_periods": True}),
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.quick] * (name in ("sized", "periods"))) for name in STUDIES],
)
def test_both_ways_in_give_one_result(name):
    (n, settings, options), other = STUDIES[name](), STUDIES[name]()[0]
    plan = hooked(n, settings, include_objective_constant=False, mip_rel_gap=1e-7, **options)
    wanted = tnep_pp.optimize(other, settings, mip_gap=1e-7, **options)
    assert plan_of(other) is wanted and plan.status == "optimal" and plan.model_options == options
    assert plan.costs == approx(wanted.costs, rel=1e-3) and plan.objective == approx(wanted.objective)
    assert plan.baseline_cost == approx(wanted.baseline_cost, rel=1e-3)
    assert grids.built(plan) == grids.built(wanted) != {}
    assert (plan.security is None) == (name != "secure") and plan.check.flow_error_mw < 1e-5
    pd.testing.assert_series_equal(n.lines.s_nom_opt, other.lines.s_nom_opt)
    pd.testing.assert_frame_equal(*(pd.DataFrame(own.statistics.capex()) for own in (n, other)))
    # Without its constant, PyPSA's own objective charges for the wind farm that stands.
    assert n.objective == approx(plan.objective + 20 * 150 * (name == "sized"))
    if name in ("plain", "sized", "quadratic"):
        np.testing.assert_allclose(n.buses_t.marginal_price, other.buses_t.marginal_price, atol=0.05)


@pytest.mark.quick
def test_finalize_changes_nothing_and_copies_are_plain(tmp_path):
    n = grids.random_grid(0)
    plan, before = hooked(n), grids.tables(n)
    assert tnep_pp.finalize(n).flow_error_mw == approx(plan.check.flow_error_mw, abs=1e-9)
    for key, frame in grids.tables(n).items():
        if key != "SubNetwork":
            pd.testing.assert_frame_equal(frame, before[key], check_like=True)
    n.export_to_netcdf(tmp_path / "solved.nc")
    for copy in (n.copy(), pypsa.Network(tmp_path / "solved.nc")):
        assert grids.built(plan_of(copy)) == grids.built(plan) and plan_of(copy).objective == plan.objective
    assert list(copy.buses_t.marginal_price) == list(n.buses.index)
    assert type(n.copy().optimize) is type(pypsa.Network().optimize)
    assert type(n.model.copy()) is linopy.Model and b"tnep_pp.hook" not in pickle.dumps(n.model)


def test_a_later_solve_by_pypsa_alone_is_its_own_and_has_no_plan(tmp_path):
    n, plain = (grids.triangle() for _ in range(2))
    hooked(n)
    for network in (n, plain):
        network.optimize(log_to_console=False)
    assert n.objective == approx(plain.objective)
    np.testing.assert_allclose(n.buses_t.marginal_price, plain.buses_t.marginal_price)
    n.export_to_netcdf(tmp_path / "solved.nc")
    for network in (n, plain, pypsa.Network(tmp_path / "solved.nc")):
        with pytest.raises(InputError, match="not last optimised with facts_extension"):
            plan_of(network)


@pytest.mark.quick
def test_constraints_and_costs_count_before_and_after_the_hook_and_between_solves():
    n, same = grids.triangle(), grids.triangle()
    m = n.optimize.create_model()
    m.add_constraints(m["Generator-p"].sel(name="cheap") <= 105, name="fuel")
    m.objective = m.objective.expression + m["Generator-p"].sum()
    facts_extension(n, n.snapshots, SETTINGS)
    same.generators.loc["cheap", "p_nom"] = 105
    for settings in (SETTINGS, replace(SETTINGS, max_devices=0)):
        assert n.optimize.solve_model(**EXACT) == ("ok", "optimal")
        assert plan_of(n).costs["other"] == approx(250)
        assert n.objective == approx(oracle.solve(same, settings).objective + 250)
        m.add_constraints(m["Line-tcsc"].sum() == 0, name=f"no-tcsc-{settings.max_devices}")


@pytest.mark.quick
def test_refined_tangents_keep_a_later_hooks_scale_and_constraints():
    """10 p + 0.5 p^2 meets the local price of 50 at 40 MW. The line to b is then full."""
    n = grids.pair(80.0)
    n.lines["s_nom"] = 45.0
    n.generators["marginal_cost_quadratic"] = 0.5
    n.add("Generator", "local", bus="b", p_nom=200, marginal_cost=50)

    def hook(n, snapshots):
        facts_extension(n, snapshots, replace(SETTINGS, upgrade_max_steps=1, quadratic_tolerance=0.1))
        n.model.add_constraints(n.model.objective.expression <= 1e6, name="cap")
        n.model.objective = 3 * n.model.objective.expression

    assert n.optimize(extra_functionality=hook, mip_rel_gap=1e-6) == ("ok", "optimal")
    assert n.objective == approx(3 * 3200, rel=1e-5) and "cap" in n.model.constraints


@pytest.mark.quick
def test_a_rating_that_a_hook_lowers_on_one_of_two_equal_circuits():
    """Only an upgrade of the weaker circuit helps, whichever that is."""
    for weak in ("ab", "twin"):
        n = grids.pair(100.0)
        n.add("Line", "twin", bus0="a", bus1="b", x=10, s_nom=100, length=10)
        m = n.optimize.create_model()
        rows = m.constraints["Line-fix-s-upper"]
        rows.rhs = rows.rhs.where(rows.rhs["name"] != weak, 30.0)
        facts_extension(n, n.snapshots, replace(SETTINGS, upgrade_max_steps=1))
        n.optimize.solve_model(**EXACT)
        assert grids.built(plan_of(n)) == {("upgrade", weak): 1} and n.objective == approx(1000 + 600)


@pytest.mark.quick
def test_with_nothing_to_build_it_is_plain_pypsa():
    ours, plain = (grids.without_candidates(grids.random_grid(0)) for _ in range(2))
    for n in (ours, plain):
        n.add("Carrier", "coal", co2_emissions=1.0)
        n.generators.loc["g0", "carrier"] = "coal"
        n.add("GlobalConstraint", "co2", sense="<=", constant=100.0)
    plain.optimize(assign_all_duals=True)
    hooked(ours, NOTHING, assign_all_duals=True)
    assert (ours.model.nvars, ours.model.ncons) == (plain.model.nvars, plain.model.ncons)
    assert ours.objective == approx(plain.objective)
    assert ours.global_constraints.mu["co2"] == approx(plain.global_constraints.mu["co2"]) != 0
    for component, name in (("Bus", "marginal_price"), ("Bus", "p"), ("Line", "p0"), ("Line", "mu_upper")):
        wanted = plain.c[component].dynamic[name]
        np.testing.assert_allclose(ours.c[component].dynamic[name][wanted.columns], wanted, atol=1e-6)
    np.testing.assert_allclose(ours.buses_t.v_ang.diff(axis=1), plain.buses_t.v_ang.diff(axis=1), atol=1e-9)


@pytest.mark.quick
def test_a_rolling_horizon_leaves_every_window_complete(caplog):
    n, whole = (grids.lossy(grids.triangle()) for _ in range(2))
    for network in (n, whole):
        network.lines[["tcsc_installed", "upgrade_max_steps"]] = [[1.0, 0.0], [0.0, 0.0], [0.0, 0.0]]
        network.generators["p_nom"] = [200, 20]
    hook = partial(facts_extension, settings=SETTINGS)
    n.optimize.optimize_with_rolling_horizon(
        horizon=1, extra_functionality=hook, transmission_losses=2, **EXACT
    )
    hooked(whole, transmission_losses=2)
    assert "Each window" not in caplog.text and n.buses_t.unserved.to_numpy().sum() > 1
    for name in ("marginal_price", "p", "v_ang"):
        np.testing.assert_allclose(n.buses_t[name].iloc[0], whole.buses_t[name].iloc[0], atol=1e-6)
    assert n.lines_t.tcsc_dx.at[0, "ab"] < 0 and np.isfinite(n.lines_t.p0).all(axis=None)
    assert tnep_pp.finalize(n, n.snapshots).flow_error_mw < 1e-5


def test_the_solvers_own_options_set_the_limits_and_the_log(tmp_path, capfd):
    """The rest are what PyPSA-Eur passes for its linear programmes."""
    n, hook = grids.triangle(), partial(facts_extension, settings=SETTINGS)
    options = {"time_limit": 500, "mip_rel_gap": 1e-3, "threads": 1, "random_seed": 123, "solver": "ipm"}
    options |= {
        "run_crossover": "off",
        "primal_feasibility_tolerance": 1e-5,
        "ipm_optimality_tolerance": 1e-4,
    }
    n.optimize(extra_functionality=hook, solver_options=options, log_fn=tmp_path / "log", io_api=None)
    run, shown = plan_of(n).run, capfd.readouterr().out
    assert (run.method, run.time_limit, run.mip_gap, run.threads, run.seed) == ("auto", 500, 1e-3, 1, 123)
    assert n.objective == approx(oracle.solve(grids.triangle(), SETTINGS).objective)
    assert (
        shown == (tmp_path / "log").read_text()
        and f"{n.objective:,.2f}" in shown
        and "run_crossover" in shown
    )
    for quiet in ({"log_to_console": False}, {"solver_options": {"output_flag": False}}):
        n.optimize(extra_functionality=hook, **quiet)
        assert not capfd.readouterr().out
    with pytest.raises(InputError, match="time_limit must be a number"):
        n.optimize(extra_functionality=hook, time_limit="soon")


@pytest.mark.parametrize("accelerate", [True, False])
def test_a_time_limit_with_no_plan_is_not_ok(accelerate):
    n = grids.random_grid(0)
    hook = partial(facts_extension, settings=SETTINGS, accelerate=accelerate)
    assert n.optimize(extra_functionality=hook, time_limit=0.0, presolve="off") == ("warning", "time_limit")
    assert n.generators_t.p.empty and "tcsc_opt" not in n.lines
    for step in (plan_of, tnep_pp.finalize):
        with pytest.raises(SolveError, match="time_limit"):
            step(n)


@pytest.mark.parametrize(("status", "condition"), [("time_limit",) * 2, ("interrupted", "user_interrupt")])
def test_a_plan_that_is_not_proven_is_ok_and_says_why(status, condition, monkeypatch):
    solve = solving.solve
    monkeypatch.setattr(solving, "solve", lambda *arguments: (status, solve(*arguments)[1]))
    n, hook = grids.triangle(), partial(facts_extension, settings=SETTINGS)
    assert n.optimize(extra_functionality=hook, mip_rel_gap=0.5) == ("ok", condition)
    assert plan_of(n).status == status and n.buses_t.marginal_price.to_numpy().min() > 0
    if status == "interrupted":
        with pytest.raises(KeyboardInterrupt):
            n.optimize.optimize_with_rolling_horizon(horizon=1, extra_functionality=hook)


def test_infeasible_and_unbounded_models_are_told_as_pypsa_tells_them(caplog):
    hook = partial(facts_extension, settings=NOTHING)
    n = grids.pair(150.0)
    n.add("Generator", "local", bus="b", p_nom=10, marginal_cost=50)
    assert n.optimize(extra_functionality=hook) == ("warning", "infeasible")
    assert "the rating of Line 'ab'" in caplog.text
    n = grids.pair()
    n.add("Generator", "subsidised", bus="b", p_nom_extendable=True, capital_cost=-1)
    assert n.optimize(extra_functionality=hook) == ("warning", "unbounded")


def test_a_hook_that_changes_the_physics_gets_its_solution_but_no_plan(caplog):
    def transport(n, snapshots):
        facts_extension(n, snapshots, NOTHING)
        n.model.remove_constraints("Kirchhoff-Voltage-Law")

    n = grids.triangle()
    n.lines[["tcsc_allowed", "upgrade_max_steps"]] = 0.0
    assert n.optimize(extra_functionality=transport, **EXACT) == ("ok", "optimal")
    assert n.generators_t.p.at[0, "cheap"] == approx(130) and "fails the physics check" in caplog.text
    assert n.buses_t.marginal_price.at[0, "c"] == approx(50)
    for step in (plan_of, tnep_pp.finalize):
        with pytest.raises(VerificationError, match="flow error"):
            step(n)


def test_a_study_that_is_large_enough_for_a_master_problem():
    """Its solver options must be ones that this release of HiGHS knows."""
    n, other = (grids.random_grid(0, buses=7, snapshots=5, upgrades=4) for _ in range(2))
    plan = hooked(n, mip_rel_gap=1e-6)
    assert plan.run.nodes and plan.objective == approx(
        tnep_pp.optimize(other, SETTINGS, method="direct").objective, rel=1e-4
    )


def test_planning_again_replaces_the_last_plan(caplog):
    """The second model holds the entries of the first plan, which its results then remove."""
    n = grids.triangle()
    hooked(n)
    plan = hooked(n, replace(SETTINGS, max_devices=0), assign_all_duals=True)
    assert plan.objective == approx(
        oracle.solve(grids.triangle(), replace(SETTINGS, max_devices=0)).objective
    )
    assert n.optimize.solve_model(**EXACT) == ("ok", "optimal") and n.objective == approx(plan.objective)
    assert n.statistics.capex().sum() == approx(plan.investment_cost) and not n.lines.tcsc_opt.any()
    assert all(frame.columns.isin(n.processes.index).all() for frame in n.c["Process"].dynamic.values())
