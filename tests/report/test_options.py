"""Reports on plans with periods, losses, risk and outages, against figures worked out on paper."""

from dataclasses import replace

import numpy as np
import pytest

import tnep_pp
from converters.pypsa.internals import copy_network, drop_risk_preference
from tests.report.studies import SECURE, TRIANGLE, compared, growing, lossy, solved, triangle, wary_futures
from tnep_pp import InputError, report

PERIODS = {"multi_investment_periods": True}
LOSSES = {"transmission_losses": 2}
DASH = "\N{EN DASH}"


def missing(text, *expected):
    return [words for words in expected if words not in text]


@pytest.mark.quick
def test_periods_show_what_is_built_when_and_an_average_year(read):
    page = read(*solved(growing, TRIANGLE, **PERIODS), comparison=compared(growing, TRIANGLE, **PERIODS))
    # 2040 is a third of the weight.
    assert not missing(
        page["verdict"],
        "Investment, a year $20,000",
        "Net saving, a year $16.65M",
        "2030 Nothing 2040 2 TCSCs adds $60,000 a year",
        "4 snapshots over 2 periods, weighted to 8,760 hours a period",
    )
    assert not missing(page["comparison"], "weighted $250.00M $500,000 $300,000", "Unserved, MWh 16,667 0 0")
    assert f"Total cost {DASH} $60,000 $300,000" in page["periods"]
    assert f"Line ac a {DASH} c 2040 300 $30,000 $150,000" in page["investments"]
    assert "2040 (2)" in page["map"]


def test_an_investment_counts_in_the_pictures_only_once_it_stands():
    n, plan = solved(growing, TRIANGLE, **PERIODS)
    values = report.plot(n, "setpoints", plan).axes[0].images[0].get_array().filled(np.nan)
    assert np.isnan(values[:, :2]).all() and values[:, 2] == pytest.approx([-50, -50])
    upgraded = solved(growing, replace(TRIANGLE, formulation="tnep"), **PERIODS)
    # ab is full in 2030, before its step, and two thirds full in 2040.
    legend = report.plot(upgraded[0], "loading", upgraded[1]).axes[0].get_legend()
    assert "At its limit (1)" in [text.get_text() for text in legend.get_texts()]


def test_losses_are_reported_and_burnt_energy_is_a_warning(read):
    n, plan = solved(lossy, TRIANGLE, **LOSSES)
    comparison = compared(lossy, TRIANGLE, **LOSSES)
    page = read(n, plan, comparison=comparison)
    lost = (n.generators_t.p.sum(axis=1) - n.loads_t.p.sum(axis=1)) @ n.snapshot_weightings["objective"]
    assert f"{lost:,.0f} Of that, burnt" in page["comparison"]
    assert "that real lines would not lose" in page["verdict"] and "losses and" not in page["check"]
    assert "burn" not in read(n, replace(plan, burnt_mwh=0.0))["verdict"]
    # A budget of 0 builds nothing under the same loss curve.
    unbuilt = solved(lossy, replace(TRIANGLE, budget=0), **LOSSES)[1]
    assert comparison.no_investment.plan.objective == pytest.approx(unbuilt.objective)
    assert comparison.no_investment.plan.model_options == LOSSES


def test_the_risk_premium_has_its_row_and_holds_in_the_alternatives(read):
    n, plan = solved(wary_futures, TRIANGLE)
    comparison = report.compare(n, plan)
    page = read(n, plan, comparison=comparison)
    # A hot year lacks 50 MW, for $50M. With nothing built it lacks 150 MW, and a mild one 50.
    assert "Risk premium $15.00M $7.50M" in page["comparison"]
    assert "20.0% of the amount" in page["comparison"] and "$7.50M a year for the risk" in page["verdict"]
    neutral = copy_network(n)
    drop_risk_preference(neutral)
    with pytest.raises(InputError, match="risk preference"):
        report.compare(neutral, plan)


@pytest.mark.quick
def test_a_secure_plan_names_its_outages_and_what_security_costs(read):
    n, plan = solved(triangle, SECURE)
    comparison = compared(triangle, SECURE)
    assert comparison.no_investment.plan.objective == pytest.approx(100 * 1000 * 1000)
    assert comparison.no_outages.plan.objective == pytest.approx(60_000)
    page = read(n, plan, comparison=comparison)
    assert not missing(
        page["verdict"],
        "secure against the 3 single outages",
        "outages of Line ac and Line cb",
        "Security costs $40,000 a year",
    )
    assert not missing(page["outages"], "Secure", f"Line ac a {DASH} c Line ab 200.0% 1 snapshot")
    assert "Outages ignored" in page["comparison"] and "Its outage drives the plan (2)" in page["map"]


@pytest.mark.parametrize(
    ("cost", "bound", "words"),
    [
        (60_000, 60_000, "Security costs $40,000 a year, against the best plan that ignores"),
        (90_000, 50_000, "between $10,000 and $50,000 a year"),
        (None, 50_000, "Security costs at most $50,000 a year"),
        (120_000, None, "What security costs is not known"),
    ],
)
def test_the_cost_of_security_is_claimed_only_as_far_as_it_is_proven(read, cost, bound, words):
    n, plan = solved(triangle, SECURE)
    security = replace(plan.security, intact_cost=cost, intact_bound=bound)
    assert words in read(n, replace(plan, security=security))["outages"]


def test_a_check_shows_that_a_plan_is_not_secure(read):
    n, plan = solved(triangle, TRIANGLE)
    page = read(n, plan, contingency=tnep_pp.contingency_check(copy_network(n), plan.settings))
    assert (
        "not secure: 2 of 3 single outages" in page["verdict"] and "200.0% of its rating" in page["verdict"]
    )
    assert f"Line ac a {DASH} c Line ab 200.0% 1 snapshot" in page["outages"]
