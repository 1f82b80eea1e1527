import math
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import tnep_pp
from converters.pypsa.internals import copy_network
from tests.report.studies import TRIANGLE, compared, solved, triangle, two_futures
from tnep_pp import InputError, report
from tnep_pp.report import Baseline, wording


@pytest.mark.quick
def test_the_verdict_comes_first_and_the_figures_are_those_worked_out_on_paper(read):
    provenance = {"study": {"file": "triangle.toml"}, "versions": {"pypsa": "9.9"}, "objective": 123456}
    page = read(*solved(triangle, TRIANGLE), comparison=compared(triangle, TRIANGLE), provenance=provenance)
    assert " ".join(page) == "verdict map comparison investments setpoints convergence check repeat"
    for words in (
        "Build 2 TCSCs Investment, a year $60,000",
        "Net saving, a year $49.94M",
        "Proven gap, a year $0",
        "$40,000 a year less",
        "Outages were not studied",
        "pays only because it avoids unserved",
        "TCSC on Line ac a \N{EN DASH} c $30,000 a year",
        "Upgrade $1,000 per MW, a year TCSC $100 per MVA, a year Generation $0 per MWh Unserved load $1,000",
    ):
        assert words in page["verdict"]
    for words in ("No investment Upgrades only This plan, with TCSCs", "Total cost $50.00M $100,000 $60,000"):
        assert words in page["comparison"]
    assert "Unserved, MWh 50,000 0 0 Curtailed, MWh 100,000 50,000 50,000" in page["comparison"]
    assert "Line ac a \N{EN DASH} c 300 $30,000" in page["investments"]
    for words in ("study.file triangle.toml", "pypsa 9.9", "tcsc_dx_min -0.5", "seed 0", "night 7,760 h"):
        assert words in page["repeat"]
    assert "123456" not in page["repeat"]


def test_without_a_comparison_the_saving_is_what_the_solve_knew(read):
    n, plan = solved(triangle, TRIANGLE)
    verdict = read(n, replace(plan, baseline_cost=None), currency="€")["verdict"]
    assert "Saving Unknown" in verdict and "Net saving" not in verdict and "€60,000" in verdict
    assert "Net saving, a year $40,000" in read(n, replace(plan, baseline_cost=100_000))["verdict"]


@pytest.mark.parametrize(
    ("status", "costs", "words"),
    [
        ("infeasible", None, ["cannot operate with no investment", "no plan is feasible"]),
        ("unsolved", None, ["Saving Unknown"]),
        (
            "time_limit",
            (90_000, 70_000),
            ["at most, a year $30,000 at least $10,000 is proven", "plan found without"],
        ),
        ("time_limit", (90_000, -math.inf), ["no saving is proven"]),
        (
            "optimal",
            (50_000, 50_000),
            ["Extra cost, a year $10,000", "without new devices costs $10,000 a year less"],
        ),
    ],
)
def test_the_verdict_claims_only_what_the_baselines_prove(read, status, costs, words):
    n, plan = solved(triangle, TRIANGLE)
    plan = replace(plan, baseline_cost=None)
    baseline = Baseline("Other", status, costs and replace(plan, objective=costs[0], bound=costs[1]))
    verdict = read(n, plan, comparison=report.Comparison(baseline, baseline, plan))["verdict"]
    assert [part for part in words if part not in verdict] == []


@pytest.mark.parametrize(
    ("status", "words"),
    [("time_limit", "time limit"), ("interrupted", "interrupted"), ("unproven", "cannot prove")],
)
def test_an_unfinished_search_is_not_called_optimal(read, status, words):
    n, plan = solved(triangle, TRIANGLE)
    verdict = read(n, replace(plan, status=status, bound=45_000, baseline_cost=90_000))["verdict"]
    assert "Proven gap, a year $15,000" in verdict and "50.0% of the saving, 25.0% of the total" in verdict
    assert words in verdict and "up to $15,000 a year less" in verdict and "cheapest" not in verdict


def test_a_gap_above_the_saving_is_a_warning_even_if_it_was_asked_for(read):
    n, plan = solved(triangle, TRIANGLE)
    assert "larger than the saving" in read(n, replace(plan, bound=45_000, baseline_cost=70_000))["verdict"]


def test_a_day_is_not_called_a_year(read):
    n, plan = solved(triangle, TRIANGLE)
    n = copy_network(n)
    n.snapshot_weightings["objective"] = [4.0, 20.0]
    page = read(n, replace(plan, hours=24.0))
    assert "not yearly: the snapshots weigh 24 hours" in page["verdict"]
    assert "Total cost, over 24 hours" in page["verdict"]
    assert [name for name, text in page.items() if re.search(r"\ba year\b", text)] == []


def test_prices_are_traced_to_their_source_and_to_what_is_paid_once(read):
    n, plan = solved(triangle, TRIANGLE)
    # Without interest, a price is the yearly payment times the lifetime.
    terms = {"discount_rate": 0, "lifetime_years": 40, "lifetimes": {"tcsc": 25}}
    content = {"price_source": "A <b>quote", "annualise": terms}
    verdict = read(n, plan, provenance={"study": {"content": content}})["verdict"]
    for words in ("$1.50M if paid at once", "$40,000 once, over 40 years", "On the prices: A <b>quote"):
        assert words in verdict


def test_prices_that_nobody_chose_are_a_warning(read):
    n, plan = solved(triangle, TRIANGLE)
    assert "default prices" not in read(n, plan)["verdict"]
    n = copy_network(n)
    n.meta = {"assumed": ["costs"]}
    n.lines["upgrade_cost"] = [5.0, 6.0, 7.0]
    verdict = read(n, replace(plan, settings=tnep_pp.Settings()))["verdict"]
    assert "TCSCs have the default prices" in verdict and "Upgrades and" not in verdict
    assert "Upgrade $5 to $7 a step" in verdict and "no generation costs" in verdict


def test_a_study_that_would_now_be_refused_is_reported_with_the_reason(read):
    n, plan = solved(triangle, TRIANGLE)
    n = copy_network(n)
    n.lines["upgrade_cots"] = 1.0
    assert "upgrade_cots" in read(n, plan)["verdict"]


def test_a_credit_for_removed_capacity_is_not_passed_off_as_investment(read):
    n, plan = solved(triangle, TRIANGLE)
    n = copy_network(n)
    n.generators.loc["wind", ["p_nom_extendable", "p_nom_opt"]] = True, 200.0
    shrunk = pd.DataFrame([("Generator", "wind", 200.0, -5000.0)], columns=plan.capacities.columns)
    verdict = read(n, replace(plan, capacities=shrunk))["verdict"]
    assert "shrinks 1 extendable asset" in verdict and "$5,000 a year that PyPSA credits" in verdict


def test_what_does_not_apply_is_left_out(read):
    def fossil():
        n = triangle()
        n.generators[["carrier", "marginal_cost"]] = ["gas", 10.0]
        n.lines[["s_nom", "tcsc_allowed"]] = [300.0, 1.0]
        return n

    page = read(*solved(fossil, TRIANGLE))
    assert " ".join(page) == "verdict map comparison convergence check repeat"
    for absent in ("Curtail", "Renewables", "Unserved energy", "Lost", "Net saving", "Investment,"):
        assert absent not in " ".join(page.values())


def test_an_empty_plan_shows_its_rule_and_its_unserved_load(read):
    page = read(*solved(triangle, replace(TRIANGLE, budget=0)))
    assert (
        "Build nothing" in page["verdict"] and "50,000 MWh a year of load stays unserved" in page["verdict"]
    )
    assert "Budget" in page["investments"]


def test_each_scenario_has_its_row(read):
    assert "<b>hot 25.0% $0 50,000 0" in read(*solved(two_futures, TRIANGLE))["comparison"]


@pytest.mark.slow
def test_evaluation_and_worth(read):
    n, plan = solved(triangle, TRIANGLE)
    options = {"workers": 1, "progress": False}
    worth = tnep_pp.investment_worth(n, plan, **options)
    page = read(n, plan, evaluation=tnep_pp.evaluate(n, plan, **options), worth=worth)
    # With one TCSC, a third of 100 MW goes unserved for 1,000 hours.
    assert "$30,000 $33.33M $33.30M" in page["investments"]
    assert "Total cost $60,000 $60,000" in page["evaluation"] and "TCSC on Line cb" in page["evaluation"]


def test_a_failure_leaves_the_earlier_report(tmp_path, monkeypatch):
    n, plan = solved(triangle, TRIANGLE)
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(InputError, match="another plan"):
        report.write_report(n, replace(plan, objective=1.0), path, comparison=compared(triangle, TRIANGLE))
    with pytest.raises(InputError, match="worth must be"):
        report.write_report(n, plan, path, worth=[1])

    def full_disk(self, content):
        self.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(InputError, match="No space left"):
        report.write_report(n, plan, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("value", "currency", "text"),
    [
        (288_848_806, "$", "$288.85M"),
        (-1234.5, "EUR", "\N{MINUS SIGN}EUR\N{NO-BREAK SPACE}1,234"),
        (2.5, "", "2.50"),
        (-1e-9, "$", "$0"),
    ],
)
def test_money(value, currency, text):
    assert wording.money(value, currency) == text
