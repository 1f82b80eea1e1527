import html
import math
import re
from dataclasses import replace
from pathlib import Path

import pytest

import tnep_pp
from tests.report.studies import TRIANGLE, compared, solved, triangle, two_futures
from tnep_pp import InputError, report
from tnep_pp.report import Baseline, wording


@pytest.fixture
def read(tmp_path):
    """The text of each section of the report."""

    def sections(n, plan, **options):
        page = report.write_report(n, plan, tmp_path / "report.html", **options).read_text(encoding="utf-8")
        found = re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.DOTALL)
        return {name: " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split()) for name, body in found}

    return sections


def test_the_verdict_comes_first_and_the_figures_are_those_worked_out_on_paper(read):
    provenance = {"study": {"file": "triangle.toml"}, "versions": {"pypsa": "9.9"}, "objective": 123456}
    page = read(*solved(triangle, TRIANGLE), comparison=compared(triangle, TRIANGLE), provenance=provenance)
    assert " ".join(page) == "verdict map comparison investments setpoints convergence check repeat"
    for words in ("Build 2 TCSCs", "Investment $60,000", "Net saving $49.94M", "$40,000 less", "Proven gap"):
        assert words in page["verdict"]
    for words in ("No investment Upgrades only This plan, with TCSCs", "Total cost $50.00M $100,000 $60,000"):
        assert words in page["comparison"]
    assert "Unserved, MWh 50,000 0 0 Curtailed, MWh 100,000 50,000 50,000" in page["comparison"]
    assert "Line ac a \N{EN DASH} c 300 $30,000" in page["investments"]
    for words in ("study.file triangle.toml", "pypsa 9.9", "tcsc_dx_min -0.5", "seed 0", "night 7760"):
        assert words in page["repeat"]
    assert "123456" not in page["repeat"]


def test_no_saving_is_claimed_without_a_comparison(read):
    page = read(*solved(triangle, TRIANGLE), currency="€")
    assert "saving" not in page["verdict"].lower() and "€60,000" in page["verdict"]


@pytest.mark.parametrize(
    ("status", "costs", "words"),
    [
        ("infeasible", None, ["cannot operate with no investment", "no plan is feasible"]),
        ("unsolved", None, ["Saving Unknown"]),
        (
            "time_limit",
            (90_000, 70_000),
            ["at most $30,000 at least $10,000 is proven", "plan found without"],
        ),
        ("time_limit", (90_000, -math.inf), ["no saving is proven"]),
        ("optimal", (50_000, 50_000), ["Extra cost $10,000", "without new devices costs $10,000 less"]),
    ],
)
def test_the_verdict_claims_only_what_the_baselines_prove(read, status, costs, words):
    n, plan = solved(triangle, TRIANGLE)
    baseline = Baseline("Other", status, costs and replace(plan, objective=costs[0], bound=costs[1]))
    verdict = read(n, plan, comparison=report.Comparison(baseline, baseline, plan))["verdict"]
    assert [part for part in words if part not in verdict] == []


def test_an_unfinished_search_is_not_called_optimal(read):
    n, plan = solved(triangle, TRIANGLE)
    verdict = read(n, replace(plan, status="time_limit", bound=45_000))["verdict"]
    assert "Proven gap 25.0%" in verdict and "up to $15,000 less" in verdict and "cheapest" not in verdict


def test_an_empty_plan_shows_its_rule_and_its_unserved_load(read):
    page = read(*solved(triangle, replace(TRIANGLE, budget=0)))
    assert "Build nothing" in page["verdict"] and "50,000 MWh of load stays unserved" in page["verdict"]
    assert "Budget" in page["investments"]


def test_each_scenario_has_its_row(read):
    assert "<b>hot 25.0% $0 50,000 0" in read(*solved(two_futures, TRIANGLE))["comparison"]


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
