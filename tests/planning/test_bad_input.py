"""Bad input gets one message that names the cause, and leaves the network as it was."""

from dataclasses import replace

import numpy as np
import pytest

import tnep_pp
from tests import grids
from tests.grids import SETTINGS
from tnep_pp import InfeasibleError, InputError, SolveError, VerificationError, planning
from tnep_pp.devices import read_candidates


def refused(n, message, settings=SETTINGS, error=InputError, **options):
    before = grids.tables(n)
    with pytest.raises(error, match=message):
        tnep_pp.optimize(n, settings, **options)
    grids.assert_unchanged(n, before)


@pytest.fixture(scope="module")
def shared():
    return grids.triangle()


@pytest.fixture
def n(shared):
    lines, generators, load = shared.lines.copy(), shared.generators.copy(), shared.loads_t.p_set.copy()
    yield shared
    shared.lines, shared.generators, shared.loads_t.p_set = lines, generators, load


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("x", np.nan, "reactance x is missing"),
        ("s_nom", np.nan, "s_nom is missing"),
        ("s_nom", -5, "s_nom is missing .* or negative"),
        ("s_max_pu", np.nan, "s_max_pu is missing"),
        ("bus1", "nowhere", "not in the network"),
        ("v_ang_min", 40, "leave no room"),
    ],
)
def test_bad_electrical_data(n, column, value, message):
    n.lines.loc["ab", column] = value
    refused(n, f"Line 'ab': .*{message}")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"tcsc_dx_min": -1}, "tcsc_dx_min must be above -1"),
        ({"tcsc_dx_min": 0.1}, "tcsc_dx_min must be above -1 and at most 0"),
        ({"tcsc_dx_max": -0.1}, "tcsc_dx_max must be finite and at least 0"),
        ({"tcsc_allowed": 2}, "must be true or false"),
        ({"tcsc_cost": "cheap"}, "tcsc_cost is not a number"),
        ({"tcsc_cost": -1}, "at least 0"),
        ({"tcsc_forced": 1, "tcsc_allowed": 0}, "rules it out"),
        ({"s_nom": np.inf, "tcsc_forced": 1}, "give a tcsc_cost"),
        ({"sssc_max_deg": 120}, "between 0 and 90"),
        ({"upgrade_max_steps": 1.5}, "whole numbers"),
        ({"upgrade_min_steps": 2}, "above the number of steps"),
        ({"upgrade_max_steps": 1, "upgrade_step_mw": 0}, "step is 0 MW"),
        ({"upgrade_max_steps": 1, "s_nom_extendable": True}, "both s_nom_extendable"),
        ({"build_forced": 1}, "without a build_cost"),
        ({"build_cost": 1, "build_forced": 1, "build_allowed": 0}, "build_allowed is false"),
        ({"build_cost": 1, "build_allowed": 0, "tcsc_forced": 1}, "may not be built"),
    ],
)
def test_bad_candidate_columns(n, columns, message):
    for column, value in columns.items():
        n.lines.loc["ab", column] = value
    with pytest.raises(InputError, match=f"Line 'ab': .*{message}"):
        read_candidates(n, n.snapshots, SETTINGS)


@pytest.mark.parametrize("column", ["tcsc_alowed", "TCSC_allowed", "upgrade_max_step"])
def test_a_misspelt_column(n, column):
    n.lines[column] = 1.0
    refused(n, f"unknown column '{column}'. Did you mean")


def test_an_upgrade_is_never_free_for_want_of_a_length(n):
    refused(n, "Line 'ac': length is 0", tnep_pp.Settings())


def test_ssscs_need_a_price(n):
    refused(n, "no price", replace(SETTINGS, sssc_allowed=True, sssc_cost_per_mva=None))


@pytest.mark.parametrize("rule", ["budget", "max_devices"])
def test_forced_investments_above_a_rule(n, rule):
    n.lines.loc["ab", "tcsc_forced"] = 1.0
    refused(n, f"forced in.*{rule}", replace(SETTINGS, **{rule: 0}))


def test_a_hole_in_a_load(n):
    n.loads_t.p_set.loc[1, "town"] = np.nan
    refused(n, "Load 'town': p_set is NaN.*snapshot 1")


@pytest.mark.parametrize("column", ["p_nom", "marginal_cost", "p_max_pu"])
def test_a_hole_in_a_generator(n, column):
    n.generators.loc["dear", column] = np.nan
    refused(n, f"Generator 'dear': {column} is NaN")


def test_a_generator_at_an_unknown_bus(n):
    n.generators.loc["dear", "bus"] = "nowhere"
    refused(n, "dear")


def test_a_negative_weighting():
    n = grids.triangle()
    n.snapshot_weightings.loc[1, "objective"] = -1
    refused(n, "Snapshot '?1'?: the weighting")


def test_a_load_that_nothing_reaches():
    n = grids.triangle()
    n.add("Bus", "far")
    n.add("Load", "farm", bus="far", p_set=5)
    n.add("Line", "down", bus0="a", bus1="far", x=1, s_nom=9, active=False)
    refused(n, "Bus 'far' has a load", replace(SETTINGS, imbalance_cost=None))


def test_a_concave_cost(n):
    n.lines["tcsc_allowed"] = 0.0
    n.generators.loc["dear", "marginal_cost_quadratic"] = -0.1
    refused(n, "Generator 'dear': .*not convex")


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("method", "fast", "method must be"),
        ("mip_gap", -1, "mip_gap must be"),
        ("mip_gap", np.nan, "mip_gap must be"),
        ("time_limit", "1h", "time_limit must be"),
        ("workers", 0, "workers must be"),
        ("client", "tcp://somewhere", "client must be"),
        ("transmission_losses", -1, "transmission_losses must be"),
        ("transmission_losses", {"mode": "tangents"}, "needs segments"),
        ("transmission_losses", {"segments": 2}, "secants take atol"),
        ("transmission_losses", {"atol": 0}, "atol must be"),
        ("linearized_unit_commitment", "yes", "true or false"),
        ("multi_investment_periods", True, "no investment periods"),
        ("threads", 0, "threads must be"),
        ("start", "plan.json", "start must be"),
        ("settings", {"budget": 1}, "settings must be"),
        ("snapshots", [0, 7], "Snapshot '?7'? is not in the network"),
        ("snapshots", [0, 0], "none twice"),
        ("snapshots", [], "at least one"),
        ("snapshots", 1, "snapshots must be a list"),
        ("solver_name", "no-such-solver", "no-such-solver"),
    ],
)
def test_a_bad_argument(n, option, value, message):
    refused(n, message, **{option: value})


def test_an_infeasible_problem_keeps_the_last_solution():
    n = grids.solved()[0].copy()
    n.loads_t.p_set *= 10
    refused(n, "infeasible", replace(SETTINGS, imbalance_cost=None, formulation="tnep"), InfeasibleError)


def test_a_time_limit_with_no_solution(n):
    refused(n, "time limit", replace(SETTINGS, formulation="tnep"), SolveError, time_limit=0)


def test_a_solution_whose_cost_does_not_add_up_is_not_returned(n, monkeypatch):
    recompute = planning.steps.recompute_costs

    def dearer(*arguments):
        costs = recompute(*arguments)
        costs.parts["generation"] *= 1.001
        return costs

    monkeypatch.setattr(planning.steps, "recompute_costs", dearer)
    refused(n, "not the recomputed", replace(SETTINGS, formulation="tnep"), VerificationError)
