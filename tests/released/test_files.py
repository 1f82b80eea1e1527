"""Files of release a25fe3a still open, solve, evaluate, report and resume.

`project/` holds a study's three inputs, and what that release wrote from them in /tmp/planner/project:

    tnep-pp solve study.toml -o out
    tnep-pp evaluate out -o year --workers 1
    tnep-pp sweep study.toml --vary tcsc_cost_per_mva=3,300 -o sweep-pypsa-1.2  # and likewise on PyPSA 1.4

Never edit them, or write them again with later code.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import tnep_pp
from tests.released.stored import assert_holds, assert_repeats, forbid_solving, read_json, run, settle
from tnep_pp.cli import main

PROJECT = Path(__file__).with_name("project")
WRITTEN_IN = "/tmp/planner/project"
OBJECTIVE = 6710
INVESTMENTS = [["upgrade", "3", 1, 600], ["tcsc", "1", 1, 210]]
#: With the plan, 146.67 MW of cheap power at 10 reach the load. The rest costs 50.
HOURLY_COSTS = [1000, 4900 / 3, 1300, 7900 / 3]


@pytest.fixture
def moved(tmp_path, monkeypatch):
    """An exact copy, as the working folder. Its summaries still name the study where it used to be."""
    copy = shutil.copytree(PROJECT, tmp_path / "project")
    monkeypatch.chdir(copy)
    return copy


@pytest.fixture
def in_place(moved):
    settle(moved, WRITTEN_IN)


@pytest.fixture(params=["sweep-pypsa-1.2", "sweep-pypsa-1.4"])
def sweep_folder(request, moved):
    """Their fingerprints cover PyPSA's own columns, and each resumes under either PyPSA."""
    return Path(request.param)


def assert_is_the_plan(plan):
    assert plan.status == "optimal"
    assert plan.objective == approx(OBJECTIVE)
    assert plan.investments[["kind", "name", "units", "cost"]].round().to_numpy().tolist() == INVESTMENTS


def test_the_study_file_solves(moved):
    study = tnep_pp.load_study("study.toml")
    assert (study.title, study.path.name, Path(study.source).name) == ("Three towns", "study.toml", "grid.m")
    assert_is_the_plan(study.solve(study.network()))


def test_the_plan_opens_and_evaluates(moved):
    plan, study = tnep_pp.Plan.load("out/plan.json"), tnep_pp.load_study("study.toml")
    assert_is_the_plan(plan)
    assert plan.settings == study.settings
    year = tnep_pp.evaluate(study.full_network(), plan, workers=1, progress=False)
    assert year.snapshots["cost"].tolist() == approx(HOURLY_COSTS)
    assert year.total_cost == approx(810 + sum(HOURLY_COSTS))


def test_the_plan_is_saved_again_without_loss(moved):
    tnep_pp.Plan.load("out/plan.json").save("again.json")
    before = read_json("out/plan.json")
    del before["format_version"]
    assert_holds(read_json("again.json"), before)


@pytest.mark.quick
def test_the_result_folder_opens_and_its_network_solves(moved):
    n, plan, summary = tnep_pp.read_folder("out")
    assert_is_the_plan(plan)
    assert summary["objective"] == approx(OBJECTIVE)
    assert n.c["Generator"].dynamic["p"].to_numpy().ravel() == approx([100, 0, 440 / 3, 10 / 3])
    assert_is_the_plan(tnep_pp.optimize(n, plan.settings, threads=1))


def test_the_result_folder_solves_again_from_its_plan_and_is_replaced(in_place):
    shutil.copytree("out", "before")
    run("solve out --start out/plan.json -o out --overwrite")
    assert_is_the_plan(tnep_pp.Plan.load("out"))
    assert_repeats("out", "before")


def test_the_result_folder_is_reported(in_place):
    run("report out --year --no-compare --format svg")
    page = Path("out/report.html").read_text(encoding="utf-8")
    for text in ("Three towns", "6,710", "7,377"):
        assert text in page
    assert Path("out/figures/investments.svg").is_file()


def test_a_moved_result_folder_evaluates_with_its_study_named(moved):
    run("evaluate study.toml out -o again --workers 1")
    assert pd.read_csv("again/snapshots.csv")["cost"].tolist() == approx(HOURLY_COSTS)


def test_the_evaluation_is_repeated_from_its_folder_and_replaced(in_place):
    shutil.copytree("year", "before")
    run("evaluate year out -o year --overwrite --workers 1")
    assert_repeats("year", "before")
    assert pd.read_csv("year/snapshots.csv")["cost"].tolist() == approx(HOURLY_COSTS)


@pytest.mark.quick
def test_the_sweep_resumes_without_a_solver(sweep_folder, monkeypatch):
    forbid_solving(monkeypatch)
    study = tnep_pp.load_study("study.toml")
    prices = {"tcsc_cost_per_mva": [3, 300, 5]}
    table = tnep_pp.sweep(
        study.network(), study.settings, prices, folder=sweep_folder, progress=False, **study.solver_options
    )
    # The new point fails, which shows that a stored one could not have been solved again.
    assert table["status"].tolist() == ["optimal", "optimal", "failed"]
    assert "the solver was called" in table["error"][2]
    assert table["objective"][:2].tolist() == approx([OBJECTIVE, 9700])
    assert_is_the_plan(table["plan"][0])


@pytest.mark.quick
def test_the_sweep_solves_only_an_added_point(sweep_folder):
    stored = {file: file.read_bytes() for file in sweep_folder.glob("point-*/*")}
    before = pd.read_csv(sweep_folder / "sweep.csv")
    run(f"sweep study.toml --vary tcsc_cost_per_mva=3,300,5 -o {sweep_folder}")
    after = pd.read_csv(sweep_folder / "sweep.csv")
    assert after["objective"].tolist() == approx([OBJECTIVE, 9700, OBJECTIVE + 2 * 70])
    assert after["plan"][:2].tolist() == before["plan"].tolist()
    assert len(list(sweep_folder.glob("point-*"))) == 3
    assert {file: file.read_bytes() for file in stored} == stored


@pytest.mark.quick
def test_the_sweep_still_refuses_other_settings(sweep_folder, capsys):
    command = f"sweep study.toml --vary tcsc_cost_per_mva=3,300 --set budget=700 -o {sweep_folder}"
    assert main(command.split()) == 2
    assert "differs in its settings" in " ".join(capsys.readouterr().err.split())
