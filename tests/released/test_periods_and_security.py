"""Files of release 6b5cb97 still open, solve, evaluate, report and resume, whichever PyPSA wrote them.

`6b5cb97/` holds two studies, and what that release wrote from them in /tmp/planner/later. With STUDY for
`periods` and `secure`, and likewise on PyPSA 1.4 for the first two commands:

    tnep-pp solve STUDY.toml -o pypsa-1.2/STUDY
    tnep-pp sweep STUDY.toml --vary tcsc_cost_per_mva=3,300 -o pypsa-1.2/STUDY-sweep
    tnep-pp evaluate pypsa-1.2/STUDY -o STUDY-year --workers 1
    tnep-pp n-1 pypsa-1.2/secure -o secure-n-1
    tnep-pp worth pypsa-1.2/secure -o secure-worth --workers 1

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

OBJECTIVE = {"periods": 26_730, "secure": 8110}
WITHOUT_TCSC = {"periods": 35_700, "secure": 10_900}
INVESTMENTS = {
    "periods": [["upgrade", "3", 1, 1800], ["tcsc", "1", 1, 630]],
    "secure": [["build", "3b", 1, 900], ["tcsc", "1", 1, 210]],
}
each_study = pytest.mark.parametrize("study", OBJECTIVE)
each_stack = pytest.mark.parametrize("stack", ["pypsa-1.2", "pypsa-1.4"])


@pytest.fixture(autouse=True)
def moved(tmp_path, monkeypatch):
    copy = shutil.copytree(Path(__file__).with_name("6b5cb97"), tmp_path / "project")
    monkeypatch.chdir(copy)
    return copy


@pytest.fixture
def in_place(moved):
    settle(moved, "/tmp/planner/later")


def assert_is_the_plan(plan, study):
    assert plan.status == "optimal"
    assert plan.objective == approx(OBJECTIVE[study])
    built = plan.investments[["kind", "name", "units", "cost"]].round().to_numpy().tolist()
    assert built == INVESTMENTS[study]
    if study == "periods":
        assert plan.investments["period"].tolist() == [2032, 2032]
        assert plan.period_costs["generation"].tolist() == approx([6600, 17_700])
    else:
        assert plan.security.secure
        assert plan.security.intact_cost == approx(6400)


@pytest.mark.quick
@each_study
@each_stack
def test_the_result_folder_opens_whole(stack, study):
    n, plan, summary = tnep_pp.read_folder(f"{stack}/{study}")
    assert_is_the_plan(plan, study)
    assert plan.settings == tnep_pp.load_study(f"{study}.toml").settings
    assert summary["objective"] == approx(OBJECTIVE[study])
    stored = pd.read_csv(f"{stack}/{study}/generators.csv")["p"]
    assert sorted(n.c["Generator"].dynamic["p"].to_numpy().ravel()) == approx(sorted(stored))
    if study == "secure":
        assert tnep_pp.contingency_check(n, plan.settings).secure


@pytest.mark.quick
def test_every_plan_is_saved_again_without_loss():
    files = list(Path().glob("pypsa-*/**/plan.json"))
    assert len(files) == 12
    for file in files:
        tnep_pp.Plan.load(file).save("again.json", overwrite=True)
        before = read_json(file)
        del before["format_version"]
        assert_holds(read_json("again.json"), before)


@each_study
def test_the_stored_network_solves_again(study):
    n, plan, _ = tnep_pp.read_folder(f"pypsa-1.4/{study}")
    assert_is_the_plan(tnep_pp.optimize(n, plan.settings, threads=1, **plan.model_options), study)


@each_study
def test_the_result_folder_solves_again_from_its_plan_and_is_replaced(study, in_place):
    out = f"pypsa-1.2/{study}"
    shutil.copytree(out, "before")
    run(f"solve {out} --start {out}/plan.json -o {out} --overwrite")
    assert_is_the_plan(tnep_pp.Plan.load(out), study)
    # How many states the search came to hold is part of how it ran.
    assert_repeats(out, "before", varying=["security"])


@each_study
def test_the_result_folder_is_reported(study):
    run(f"report pypsa-1.2/{study} --no-compare --format svg")
    page = Path(f"pypsa-1.2/{study}/report.html").read_text(encoding="utf-8")
    assert "Three towns" in page
    assert f"{OBJECTIVE[study]:,}" in page


@pytest.mark.parametrize(
    ("command", "folder"),
    [
        ("evaluate pypsa-1.2/periods --workers 1", "periods-year"),
        ("evaluate pypsa-1.2/secure --workers 1", "secure-year"),
        ("worth pypsa-1.2/secure --workers 1", "secure-worth"),
        ("n-1 pypsa-1.2/secure", "secure-n-1"),
    ],
)
@pytest.mark.slow
def test_an_analysis_is_repeated_and_replaced(command, folder, in_place):
    shutil.copytree(folder, "before")
    run(f"{command} -o {folder} --overwrite")
    assert_repeats(folder, "before")


@pytest.mark.quick
@each_study
@each_stack
def test_the_sweep_resumes_without_a_solver(stack, study, monkeypatch):
    forbid_solving(monkeypatch)
    folder = f"{stack}/{study}-sweep"
    run(f"sweep {study}.toml --vary tcsc_cost_per_mva=3,300 -o {folder}")
    table = pd.read_csv(f"{folder}/sweep.csv")
    assert table["objective"].tolist() == approx([OBJECTIVE[study], WITHOUT_TCSC[study]])
    assert_is_the_plan(tnep_pp.Plan.load(Path(folder, table["plan"][0])), study)


@pytest.mark.parametrize(
    ("study", "change", "part"),
    [("periods", "periods.last_years=4", "network"), ("secure", "emergency_rating=1.3", "settings")],
)
def test_the_sweep_still_refuses_another_study(study, change, part, capsys):
    command = f"sweep {study}.toml --vary tcsc_cost_per_mva=3,300 --set {change} -o pypsa-1.2/{study}-sweep"
    assert main(command.split()) == 2
    assert f"differs in its {part}" in " ".join(capsys.readouterr().err.split())
