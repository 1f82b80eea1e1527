"""Where the solver gets the plain model, and PyPSA's other ways to solve."""

from dataclasses import replace
from functools import partial

import linopy
import numpy as np
import pytest
from pytest import approx

import tnep_pp
from tests import grids, oracle
from tests.grids import NOTHING, SETTINGS
from tests.security.studies import SECURE
from tnep_pp import InputError, facts_extension, plan_of
from tnep_pp.planning import solving

pytestmark = [pytest.mark.slow, pytest.mark.workflow]
PLAIN = "leaves the plain model to the solver"


@pytest.fixture(scope="module")
def reference():
    n = grids.triangle()
    return n, tnep_pp.optimize(n, SETTINGS, mip_gap=0)


@pytest.mark.parametrize(
    ("accelerate", "options", "reason"),
    [
        pytest.param(False, {}, "accelerate is False", marks=pytest.mark.quick),
        (False, {"solver_options": {"solver": "ipm", "run_crossover": "off"}}, "accelerate is False"),
        (True, {"mip_max_nodes": 1000}, "mip_max_nodes"),
        (True, {"solver_name": "scip"}, "scip"),
        (True, {"solver_name": "gurobi", "solver_options": {"TimeLimit": 100, "MIPGap": 0}}, "gurobi"),
    ],
)
def test_the_plain_model_is_finalised_and_priced(accelerate, options, reason, reference, caplog):
    n, (solved, wanted) = grids.triangle(), reference
    hook = partial(facts_extension, settings=SETTINGS, accelerate=accelerate)
    for _ in range(1 if options else 2):
        assert n.optimize(extra_functionality=hook, **options) == ("ok", "optimal")
    plan = plan_of(n)
    assert caplog.text.count(PLAIN) == 1 and reason in caplog.text and n.model.solver_model is not None
    assert (plan.status, plan.run.method) == ("optimal", "direct") and plan.costs == approx(
        wanted.costs, abs=1e-4
    )
    assert plan.bound == approx(wanted.objective, rel=1e-4)
    assert n.lines.s_nom_opt.equals(solved.lines.s_nom_opt) and n.lines_t.tcsc_dx.at[0, "ab"] < 0
    np.testing.assert_allclose(
        n.buses_t.marginal_price.iloc[0], solved.buses_t.marginal_price.iloc[0], atol=1e-4
    )


def test_quadratic_costs_with_no_integers_keep_their_exact_prices():
    n = grids.pair()
    n.generators["marginal_cost_quadratic"] = 0.37
    n.optimize(extra_functionality=partial(facts_extension, settings=NOTHING))
    assert n.buses_t.marginal_price.iloc[0].tolist() == approx([10 + 2 * 0.37 * 50] * 2)
    assert (plan_of(n).status, plan_of(n).objective) == ("optimal", approx(500 + 0.37 * 2500))


def test_an_sos_constraint_goes_to_a_solver_that_has_them(caplog):
    def one_unit_at_a_time(n, snapshots):
        facts_extension(n, snapshots, SETTINGS)
        output = n.model.add_variables(0, 500, coords=[("unit", [0, 1])], name="output")
        n.model.add_sos_constraints(output, 1, "unit")
        for unit, name in enumerate(n.generators.index):
            n.model.add_constraints(
                n.model["Generator-p"].sel(name=name).sum() <= output.at[unit].to_linexpr()
            )

    n = grids.triangle()
    assert n.optimize(extra_functionality=one_unit_at_a_time, reformulate_sos=True) == ("ok", "optimal")
    assert "SOS" in caplog.text and (n.generators_t.p.sum() < 1e-6).sum() == 1
    assert plan_of(n).check.flow_error_mw < 1e-5 and n.buses_t.marginal_price.isna().all(axis=None)


def test_outages_hold_whichever_way_the_model_reaches_a_solver(caplog):
    def extended(accelerate=True):
        n = grids.triangle()
        n.optimize.create_model()
        facts_extension(n, n.snapshots, SECURE, accelerate)
        return n

    optimum = tnep_pp.optimize(grids.triangle(), SECURE, mip_gap=0).objective
    assert optimum > 1.01 * oracle.solve(grids.triangle(), SETTINGS).objective
    copy, exported = extended().model.copy(), extended().model.to_highspy()
    copy.solve("highs", mip_rel_gap=0)
    exported.run()
    assert [copy.objective.value, exported.getObjectiveValue()] == approx([optimum] * 2, rel=1e-4)
    for n, options, method in (
        (extended(False), {}, "direct"),
        (extended(), {"solver_name": "gurobi"}, "auto"),
    ):
        n.optimize.solve_model(**options)
        plan = plan_of(n)
        assert plan.security.secure and (plan.objective, plan.run.method) == (
            approx(optimum, rel=1e-4),
            method,
        )


def test_a_model_of_another_class_is_left_to_pypsa_with_a_warning(reference, caplog):
    n = grids.triangle()
    n.optimize.create_model().__class__ = type("Other", (linopy.Model,), {"__slots__": ()})
    facts_extension(n, n.snapshots, SETTINGS)
    n.optimize.solve_model()
    tnep_pp.finalize(n)
    assert "cannot take over the solve" in caplog.text and n.objective == approx(reference[1].objective)


def test_an_old_library_is_named(monkeypatch):
    monkeypatch.setattr(linopy, "__version__", "0.7.12")
    with pytest.raises(InputError, match=r"needs linopy 0\.8 or later, and linopy 0\.7\.12 is installed"):
        grids.triangle().optimize(extra_functionality=facts_extension)


@pytest.mark.quick
def test_mga_is_refused_with_investments_and_right_without():
    n = grids.triangle()
    n.add("Generator", "wind", bus="a", p_nom_extendable=True, capital_cost=25, p_nom_max=500)
    n.lines[["tcsc_installed", "upgrade_max_steps"]] = [[1.0, 0.0], [0.0, 0.0], [0.0, 0.0]]
    optimum = tnep_pp.optimize(n, NOTHING).objective
    with pytest.raises(InputError, match="MGA"):
        n.optimize.optimize_mga(extra_functionality=partial(facts_extension, settings=SETTINGS))
    n.optimize.optimize_mga(slack=0.05, extra_functionality=partial(facts_extension, settings=NOTHING))
    assert n.statistics.capex().sum() + n.statistics.opex().sum() == approx(1.05 * optimum)


def test_iterative_expansion_takes_devices_but_no_upgrades():
    n = grids.triangle()
    n.lines["s_nom_min"] = n.lines["s_nom_opt"] = n.lines["s_nom"]
    n.lines[["s_nom_extendable", "s_nom_max", "capital_cost"]] = True, 300.0, 500.0
    iterate = partial(n.optimize.optimize_transmission_expansion_iteratively, max_iterations=1)
    with pytest.raises(InputError, match="Line 'ac': the last of PyPSA's iterations"):
        iterate(extra_functionality=partial(facts_extension, settings=SETTINGS))
    n.lines["upgrade_max_steps"] = 0.0
    iterate(extra_functionality=partial(facts_extension, settings=SETTINGS), include_objective_constant=True)
    assert n.lines.tcsc_opt["ab"] == 1 and tnep_pp.finalize(n).flow_error_mw < 1e-5


def test_a_rolling_horizon_that_would_plan_in_each_window_is_warned_of(caplog):
    hook = partial(facts_extension, settings=replace(SETTINGS, formulation="tnep"))
    grids.triangle().optimize.optimize_with_rolling_horizon(horizon=1, extra_functionality=hook)
    assert caplog.text.count("Each window") == 1


def test_a_numerical_failure_leaves_the_model_to_the_solver(reference, monkeypatch, caplog):
    def failing(*arguments):
        raise tnep_pp.SolveError("HiGHS failed: Unknown")

    monkeypatch.setattr(solving, "solve", failing)
    n = grids.triangle()
    assert n.optimize(extra_functionality=partial(facts_extension, settings=SETTINGS)) == ("ok", "optimal")
    assert "HiGHS failed" in caplog.text and plan_of(n).objective == approx(reference[1].objective)


@pytest.mark.quick
def test_linopy_can_still_list_the_constraints_that_conflict():
    """It has that for HiGHS from release 0.10, and for Gurobi before."""
    solver = "highs" if hasattr(linopy.Model, "_compute_infeasibilities_highs") else "gurobi"
    n = grids.pair(150.0)
    n.add("Line", "second", bus0="a", bus1="b", x=10, s_nom=100)
    n.add("Generator", "local", bus="b", p_nom=10, marginal_cost=50)
    hook = partial(facts_extension, settings=replace(NOTHING, contingencies="all"))
    assert n.optimize(extra_functionality=hook, solver_name=solver) == ("warning", "infeasible")
    assert "facts-outage" in n.model.format_infeasibilities()
