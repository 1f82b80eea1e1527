"""What a secure plan records, and how a secure solve ends."""

from dataclasses import replace

import numpy as np
import pytest

from tests import grids
from tests.security import studies
from tests.security.studies import SECURE
from tnep_pp import InputError, Plan, SolveError, contingency_check, load_study, optimize
from tnep_pp.planning.secure.constraint_generation import ConstraintGeneration
from tnep_pp.security.summary import Branch


@pytest.fixture(scope="module")
def solved():
    n = studies.study(0)
    return n, optimize(n, SECURE, mip_gap=1e-6, threads=1)


def test_the_record_agrees_with_the_check_and_survives_a_file(solved, tmp_path):
    n, plan = solved
    security, check = plan.security, contingency_check(n, SECURE)
    assert (security.states, security.states_corrected) == (14, len(check.violations))
    assert security.worst_loading == pytest.approx(1.2, abs=1e-4)
    assert [row.after for row in security.setpoints] == check.setpoints["after"].tolist() != []
    for row in security.binding:
        assert check.after["Line", row.outage.name].max() == pytest.approx(1.2, abs=1e-4)
    plan.save(tmp_path / "plan.json")
    stored = Plan.load(tmp_path / "plan.json")
    assert (stored.security, stored.settings) == (security, SECURE)


def test_what_security_costs_is_measured_from_the_plan_that_ignores_outages(solved):
    intact = optimize(studies.study(0), grids.SETTINGS, mip_gap=1e-6, threads=1)
    security = solved[1].security
    assert security.intact_bound <= security.intact_cost == pytest.approx(intact.objective, rel=1e-5)
    assert intact.security is None and solved[1].objective > intact.objective


@pytest.mark.quick
def test_the_price_of_an_outage_is_what_one_more_mw_would_save():
    """Without ab or bc, all of a's output takes ac, which may carry 72 MW. Each MW saves 40 for 5 hours."""
    n = grids.triangle()
    n.lines[["tcsc_allowed", "upgrade_max_steps"]] = 0.0
    plan = optimize(n, replace(SECURE, contingencies=["ab"]), threads=1)
    assert plan.objective == pytest.approx(5 * 72 * 10 + (2 * 78 + 3 * 28) * 50)
    (binding,) = plan.security.binding
    assert (binding.outage, binding.limits) == (Branch("Line", "ab"), (Branch("Line", "ac"),))
    assert (binding.snapshots, binding.price_per_mw) == (2, pytest.approx(200))


def test_each_scenario_is_secure_at_its_own_ratings():
    n = grids.triangle()
    n.lines[["tcsc_allowed", "upgrade_max_steps"]] = 0.0
    n.set_scenarios({"cool": 0.25, "hot": 0.75})
    n.lines.loc[("hot", "ac"), "s_max_pu"] = 0.5
    plan = optimize(n, SECURE, threads=1)
    cheap = 0.25 * 72 + 0.75 * 36
    assert plan.objective == pytest.approx(5 * cheap * 10 + (600 - 5 * cheap) * 50)
    loading = contingency_check(n, SECURE).after["Line", "ac"]
    assert loading.loc[[(1, "cool"), (1, "hot")]].tolist() == pytest.approx([72 / 70, 36 / 70])


@pytest.mark.parametrize("how", ["interrupted", "time_limit"])
def test_a_solve_that_is_cut_short_returns_a_secure_plan(solved, monkeypatch, how):
    screen = ConstraintGeneration.screen

    def stop_at_an_insecure_solution(generation, *arguments):
        found = screen(generation, *arguments)
        if generation.incumbent is not None and not found.secure:
            if how == "interrupted":
                raise KeyboardInterrupt
            generation.state.time_limit = 0.0
        return found

    monkeypatch.setattr(ConstraintGeneration, "screen", stop_at_an_insecure_solution)
    n = studies.study(0)
    plan = optimize(n, SECURE, time_limit=1000, threads=1)
    assert plan.status == how and contingency_check(n, SECURE).secure
    assert plan.bound <= solved[1].objective < plan.objective


def test_with_no_secure_plan_in_time_the_network_is_left_alone():
    n = studies.study(0)
    before = grids.tables(n)
    with pytest.raises(SolveError, match="before any secure plan"):
        optimize(n, SECURE, time_limit=0)
    grids.assert_unchanged(n, before)


def test_a_start_plan_is_the_first_to_beat(solved):
    plan = optimize(studies.study(0), SECURE, start=solved[1], mip_gap=0.99, threads=1)
    assert plan.objective <= solved[1].objective * 1.002 < plan.baseline_cost


def test_what_cannot_be_exact_is_refused_by_name():
    with pytest.raises(InputError, match="contingencies cannot be combined with transmission_losses"):
        optimize(studies.study(0), SECURE, transmission_losses=2)
    with pytest.raises(InputError, match=r"'across'.*emergency_rating below 1"):
        optimize(studies.study(0, studies.with_circuits), replace(SECURE, emergency_rating=0.9))


def test_the_papers_upgrades_operated_securely(tx123bt_folder):
    study = load_study("tx123bt_secure", data=tx123bt_folder)
    n, steps = study.network(), {1: [151, 166, 183, 188, 194, 250, 251], 2: [133, 247], 3: [162, 252]}
    units = sum(count * np.isin(n.lines.index.astype(int), lines) for count, lines in steps.items())
    n.lines["upgrade_min_steps"] = n.lines["upgrade_max_steps"] = units
    plan = optimize(n, replace(study.settings, formulation="tnep"), threads=1)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(367_712_649, abs=2))
    assert (len(plan.security.outages), len(plan.security.splitting)) == (236, 19)
    assert plan.security.intact_cost == pytest.approx(296.1366e6, abs=100)
