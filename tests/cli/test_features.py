"""Losses, periods and outages, from the command line to the result folders."""

import pandas as pd
import pytest

from tests.analysis.networks import growing
from tests.cli.running import STUDY, run, summary
from tests.plans import triangle_over
from tnep_pp import Plan, read_folder


def study_of(n, folder, text=""):
    n.export_to_netcdf(folder / "grid.nc")
    (folder / "study.toml").write_text(STUDY + text)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def staged(tmp_path_factory):
    """The results of a plan with periods and losses."""
    n, folder = growing(), tmp_path_factory.mktemp("staged")
    n.lines["r"] = 0.5
    assert run("solve", study_of(n, folder), "--losses", 3, "-o", folder / "out") == 0
    return folder / "out"


def test_a_folder_says_what_is_built_when_and_what_is_lost(staged):
    stored, hours = summary(staged), pd.read_csv(staged / "snapshots.csv")
    assert pd.read_csv(staged / "investments.csv").query("kind == 'tcsc'")["period"].tolist() == [2040]
    by_period = pd.read_csv(staged / "period_costs.csv", index_col="period")
    assert by_period.sum().sum() == pytest.approx(stored["objective"])
    assert hours[["period", "weight"]].drop_duplicates().to_numpy().tolist() == [
        [2030, 3],
        [2040, 2],
        [2050, 1],
    ]
    made = pd.read_csv(staged / "generators.csv").groupby(["period", "snapshot"])["p"].sum()
    assert hours["lost_mw"].tolist() == pytest.approx((made.to_numpy() - hours["load_mw"]).tolist(), abs=1e-6)
    assert 0 < stored["lost_mwh"] == pytest.approx(hours["weight"] @ hours["lost_mw"])


def test_the_plans_losses_hold_unless_the_study_or_a_flag_says_otherwise(staged, tmp_path, capsys):
    study = staged.with_name("study.toml")
    assert run("evaluate", study, staged, "-o", "same") == 0
    assert summary(tmp_path / "same")["total_cost"] == pytest.approx(summary(staged)["objective"])
    assert pd.read_csv("same/period_costs.csv")["period"].tolist() == [2030, 2040, 2050]
    assert "Costs by period" in capsys.readouterr().out
    assert run("evaluate", study, staged, "--losses", 0, "-o", "lossless") == 0
    assert summary(tmp_path / "lossless")["lost_mwh"] == 0


def test_a_period_reaches_pandapower_with_its_grid_and_losses(staged, tmp_path):
    pp = pytest.importorskip("pandapower")
    n, plan, _ = read_folder(staged)
    for period in (2030, 2050):
        assert run("convert", staged, f"{period}.json", "--snapshot", f"{period},0") == 0
        net = pp.from_json(f"{period}.json")
        pp.rundcpp(net)
        planned = (n.lines_t.p0 - n.lines_t.p1).loc[(period, 0)] / 2
        assert net.res_line.p_from_mw.tolist() == pytest.approx(planned.tolist(), abs=1e-3)
        added = plan.upgrades.query(f"period <= {period}")["added_mw"].sum()
        assert net.line.max_i_ka[2] * 3**0.5 * 100 == pytest.approx(60 + added)
    assert added > 0
    assert run("ac-check", staged, "-o", "ac") == 0
    assert pd.read_csv("ac/snapshots.csv")["period"].tolist() == [2030, 2030, 2040, 2040, 2050, 2050]


@pytest.mark.quick
def test_the_outage_check_of_a_plan_that_ignored_outages(home, tmp_path, capsys):
    assert run("n-1", home / "out", "--emergency-rating", 2, "-o", "check") == 0
    n = read_folder(home / "out").network
    # After any outage one path is left, which carries all that a sends.
    sent, rating = n.generators_t.p["cheap"].max(), n.lines.s_nom_opt
    worst = pd.read_csv("check/outages.csv").set_index("name")["after"]
    assert worst.to_dict() == pytest.approx(
        {"ab": sent / rating["ac"], "bc": sent / rating["ac"], "ac": sent / 70}
    )
    assert summary(tmp_path / "check")["secure"] == (worst.max() <= 2)
    assert pd.read_csv("check/loading_after.csv")["Line ac"].max() == pytest.approx(sent / 70, abs=1e-6)
    assert "Worst outages" in capsys.readouterr().out


def test_a_secure_plan_is_stored_evaluated_and_checked_over_all_snapshots(tmp_path, monkeypatch, capsys):
    hours = '[snapshots]\nselect = "hours"\nhours = [1]\nweights = [5]\n'
    study = study_of(triangle_over([40, 150, 80, 60]), tmp_path, hours)
    assert run("solve", study, "--contingencies", "ab, ac", "--emergency-rating", 1.25, "-o", "out") == 0
    assert "Secure against 2 outages" in capsys.readouterr().out
    assert Plan.load("out").upgrades["added_mw"].tolist() == [20]
    assert pd.read_csv("out/binding_outages.csv")["name"].tolist() == ["ac"]
    assert list(pd.read_csv("out/outage_setpoints.csv"))[-2:] == ["before", "after"]
    assert summary(tmp_path / "out")["security"]["worst_loading"] == pytest.approx(1.25)

    # The study names no outages, but the plan does: a sends no more than 87.5 MW.
    assert run("evaluate", study, "out", "-o", "year") == 0
    assert summary(tmp_path / "year")["operating_cost"] == pytest.approx(267.5 * 10 + 62.5 * 50)

    monkeypatch.setattr("tnep_pp.analysis.evaluation.chunks.CHUNK_SIZE", 25)
    assert run("n-1", "out", "--snapshots", "all", "--emergency-rating", 1, "--workers", 1) == 0
    worst = pd.read_csv("results/out-n-1/outages.csv")[["name", "snapshot", "failing_after"]]
    assert worst.to_numpy().tolist() == [["ac", 1, 2], ["ab", 1, 1]]
    loadings = pd.read_csv("results/out-n-1/loading_after.csv")["Line ac"]
    assert loadings.tolist() == pytest.approx([40 / 70, 1.25, 80 / 70, 60 / 70], abs=1e-6)


def test_init_writes_a_study_that_solves_and_a_bare_network_is_warned_of(home, tmp_path, capsys):
    assert run("init", home / "grid.nc") == 0
    assert "tnep-pp solve study.toml" in capsys.readouterr().out
    assert run("init", home / "grid.nc") == 2
    assert run("solve", "study.toml", "-o", "out") == 0
    assert summary(tmp_path / "out")["hours"] == pytest.approx(8760)
    capsys.readouterr()
    assert run("solve", home / "grid.nc", "--set", "upgrade_cost_per_mw=9") == 0
    assert "tnep-pp init" in capsys.readouterr().err
