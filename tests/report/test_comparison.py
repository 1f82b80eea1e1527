from dataclasses import replace

import pandas as pd
import pytest

import tnep_pp
from tests.report.studies import EVERYTHING, TRIANGLE, compared, everything, solved, triangle
from tnep_pp import InputError, planning, report


def test_baselines_are_those_worked_out_on_paper_and_the_network_stays():
    n = triangle()
    plan = tnep_pp.optimize(n, TRIANGLE, threads=1)
    lines, flows, model = n.lines.copy(), n.lines_t.p0.copy(), n.model
    comparison = report.compare(n, plan)
    assert plan.objective == pytest.approx(2 * 30_000)
    assert comparison.no_investment.plan.objective == pytest.approx(50 * 1000 * 1000)
    assert comparison.upgrades_only.plan.objective == pytest.approx(100_000)
    assert (comparison.upgrades_only.title, comparison.upgrades_only.notes) == ("Upgrades only", ())
    pd.testing.assert_frame_equal(n.lines, lines)
    pd.testing.assert_frame_equal(n.lines_t.p0, flows)
    assert n.model is model


def test_forced_investments_are_left_out_and_named():
    comparison = compared(everything, EVERYTHING)
    nothing, wires = comparison.no_investment, comparison.upgrades_only
    assert nothing.plan.investment_cost == 0 and nothing.plan.capacities.empty
    assert "2 upgrades, 1 TCSC and 2 SSSCs" in nothing.notes[0]
    assert wires.title == "No new devices"
    assert set(wires.plan.investments["kind"]) == {"build", "upgrade"}
    assert wires.plan.costs["capacity"] > 0
    assert "leaves out" in wires.notes[0] and "keeps" in wires.notes[1]


def test_installed_devices_operate_with_no_investment():
    n = triangle()
    n.lines["tcsc_installed"] = [0.0, 1.0, 0.0]
    plan = tnep_pp.optimize(n, replace(TRIANGLE, formulation="tnep"), method="direct")
    comparison = report.compare(n, plan)
    # The way round now has 1.5 times the reactance of ab, so 100 + 100 / 1.5 MW arrive.
    assert comparison.no_investment.plan.unserved_mwh == pytest.approx(1000 * (100 - 100 / 1.5))
    assert comparison.upgrades_only.plan is plan


def test_a_hook_applies_to_the_baselines_and_an_infeasible_one_is_said_to_be():
    def no_upgrades(n, snapshots):
        if "Line-upgrade" in n.model.variables:
            n.model.add_constraints(n.model["Line-upgrade"].sum() <= 0, name="no upgrades")

    n, plan = solved(triangle, TRIANGLE)
    strict = replace(plan, settings=replace(TRIANGLE, imbalance_cost=None))
    comparison = report.compare(n, strict, extra_functionality=no_upgrades)
    for baseline in (comparison.no_investment, comparison.upgrades_only):
        assert (baseline.status, baseline.plan) == ("infeasible", None)


def test_a_time_limit_is_not_mistaken_for_infeasibility():
    baseline = report.compare(*solved(triangle, TRIANGLE), time_limit=0).upgrades_only
    assert (baseline.status, baseline.plan) == ("unsolved", None)
    assert "time limit" in baseline.notes[0]


def test_a_baseline_cut_short_states_its_gap_and_an_interrupt_stops_all(monkeypatch):
    n, plan = solved(triangle, TRIANGLE)
    found = replace(plan, status="time_limit", objective=100.0, bound=75.0)
    monkeypatch.setattr(planning, "optimize", lambda *_, **__: found)
    assert "gap of 25.0%" in report.compare(n, plan).upgrades_only.notes[0]
    found = replace(found, status="interrupted")
    with pytest.raises(KeyboardInterrupt):
        report.compare(n, plan)


def test_costs_from_a_hook_need_that_hook():
    n, plan = solved(triangle, TRIANGLE)
    with pytest.raises(InputError, match="extra_functionality"):
        report.compare(n, replace(plan, costs={**plan.costs, "other": 5.0}))
    with pytest.raises(InputError, match=r"Line-tcsc.*No investment"):
        report.compare(n, plan, extra_functionality=lambda n, _: n.model.variables["Line-tcsc"])
