"""What the commands and the report say of outages rests on the ratings that the grid has."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest

from tests.cli.running import run, summary

STUDY = """format_version = 1
[network]
source = "grid.nc"
[settings]
upgrade_max_steps = 0
tcsc_allowed = false
contingencies = "all"
"""


@pytest.fixture
def said(capsys):
    def words(command):
        assert run(*command.split()) == 0, capsys.readouterr().err
        return " ".join(capsys.readouterr().out.split())

    return words


def write_study(loads=(300.0,), **columns):
    """Like lines between two buses, named as a reader names them."""
    n = pypsa.Network()
    n.set_snapshots(range(len(loads)))
    n.add("Bus", ["a", "b"], v_nom=100)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=1000, marginal_cost=[10, 50])
    n.add("Load", "town", bus="b", p_set=pd.Series(loads))
    n.add("Line", [f"line {i}" for i in range(len(columns["s_nom"]))], bus0="a", bus1="b", x=10, **columns)
    n.export_to_netcdf("grid.nc")
    Path("study.toml").write_text(STUDY)


def section(name):
    page = Path("plan/report.html").read_text(encoding="utf-8")
    text = re.search(rf'<section id="{name}">(.*?)</section>', page, re.S)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", text)).split())


@pytest.mark.parametrize(
    ("ratings", "words", "is_secure"),
    [
        ([np.inf, np.inf], "no branch has a rating", False),
        ([np.inf, 400], "1 of 2 branches has no rating", True),
        ([400], "No outage could be studied", False),
    ],
)
def test_no_verdict_hides_what_was_not_checked(said, ratings, words, is_secure):
    write_study(s_nom=ratings)
    texts = [
        said(command) for command in ("solve study.toml -o plan", "n-1 plan", "evaluate plan --workers 1")
    ]
    # A plan of an earlier release does not count its ratings.
    stored = json.loads(Path("plan/plan.json").read_text())
    del stored["security"]["rated"], stored["security"]["unrated"]
    Path("plan/plan.json").write_text(json.dumps(stored))
    said("report plan --n-1 --no-compare --format svg")
    for text in (*texts, section("verdict"), section("outages")):
        assert words in text and "Line line" not in text
        assert bool(re.search(r"\b[Ss]ecure\b|to survive", text)) == is_secure


def test_each_loading_stands_beside_its_own_branch_and_limit(said):
    """The two that are left carry 150 MW each. Line 1 is the more loaded, but line 2 is nearer its limit."""
    write_study(s_nom=[400, 100, 150], emergency_rating=[1.05, 2, 1.1])
    said("solve study.toml -o plan")
    text = said("n-1 plan -o check")
    assert "line 0 100.0 100.0 line 2 110.0" in text and "line 2 150.0 150.0 line 1 200.0" in text
    table = pd.read_csv("check/outages.csv")
    assert table["limit_name"].tolist() == table["before_name"].tolist() == ["line 2", "line 2", "line 1"]
    assert table[["before", "after"]].to_numpy().T.tolist() == [pytest.approx([1, 1, 1.5])] * 2
    assert summary(Path("check"))["worst_loading_after"] == pytest.approx(1.5)
    assert "3 outages, within 1.05 to 2 x the ratings" in said("evaluate plan --workers 1")
    said("report plan --n-1 --no-compare --format svg")
    assert "line 2 100.0% none 110.0%" in section("outages")
    assert "may carry its own emergency rating." in section("outages")


@pytest.mark.slow
def test_the_pieces_of_a_year_keep_each_loading_with_its_branch(said, monkeypatch):
    write_study((200.0, 300.0, 100.0), s_nom=[400, 100, 150], emergency_rating=[1.05, 2, 0.9])
    said("solve study.toml -o plan --contingencies none")
    assert "Not secure against 3 outages" in said("n-1 plan -o whole")
    monkeypatch.setattr(
        "tnep_pp.analysis.evaluation.year.chunks", lambda *_: [slice(i, i + 1) for i in range(3)]
    )
    said("n-1 plan -o pieces --snapshots all --workers 1")
    whole, pieces = (
        pd.read_csv(f"{name}/outages.csv", index_col="name").sort_index() for name in ("whole", "pieces")
    )
    pd.testing.assert_frame_equal(whole, pieces)
    assert whole.loc["line 0", ["limit_name", "after", "failing_after"]].tolist() == [
        "line 2",
        pytest.approx(1),
        1,
    ]


@pytest.mark.slow
def test_a_group_is_one_outage_and_is_marked_on_the_map(said):
    write_study(s_nom=[200, 200, 200], outage_group=["tower", "tower", ""])
    text = said("solve study.toml -o plan")
    assert "Secure against 2 outages" in text and "Security costs 4,000," in text
    said("report plan --no-compare --format svg")
    assert "the outage of Group tower" in section("verdict")
    assert "Its outage drives the plan (2)" in section("map")
