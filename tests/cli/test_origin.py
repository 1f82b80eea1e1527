"""Result folders that were moved or sent."""

import json
import shutil
from pathlib import Path

import pytest

from tests.cli.running import run, summary
from tnep_pp import InputError, load_study
from tnep_pp.cli.origin import recorded_study, study_record
from tnep_pp.plan.folder import writing
from tnep_pp.study import bundled_studies

RELEASED = Path(__file__).parents[1] / "released/project"


def places(results):
    study = recorded_study(results, None, {})
    return study.folder, Path(study.source)


@pytest.mark.quick
def test_a_copy_of_a_project_uses_its_own_files_and_so_do_its_evaluations(home, tmp_path):
    copy = shutil.copytree(home, tmp_path / "copy")
    assert run("evaluate", "copy/out", "-o", "copy/deep/year", "--workers", 1) == 0
    assert summary(copy / "deep/year")["total_cost"] == pytest.approx(summary(home / "out")["objective"])
    sent = copy.rename(tmp_path / "sent")
    (sent / "study.toml").unlink()
    assert places("sent/deep/year") == places("sent/out") == (sent, sent / "grid.nc")


def test_results_that_moved_alone_find_their_project(home, tmp_path):
    assert places(shutil.copytree(home / "out", tmp_path / "out")) == (home, home / "grid.nc")


def test_a_network_that_is_gone_is_named_and_can_be_given(home, tmp_path):
    shutil.copytree(RELEASED / "out", "out")
    stored = json.loads(Path("out/summary.json").read_text().replace("/tmp/planner", f"{tmp_path}/gone"))
    Path("out/summary.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=r"gone/project/grid\.m, is no longer there.*--data"):
        places("out")
    study = recorded_study("out", str(RELEASED / "grid.m"), {})
    assert study.source == str(RELEASED / "grid.m")


@pytest.mark.parametrize(
    ("option", "folder"),
    [("-o out", "out"), ("--output='a b/c'", "a b/c"), ("-oa/b/c", "a/b/c"), ("", "results/study")],
)
def test_a_moved_folder_with_absolute_paths_only_finds_its_study(tmp_path, option, folder):
    project = shutil.copytree(RELEASED, tmp_path / "project")
    stored = {**summary(project / "out"), "command": f"tnep-pp solve study.toml {option}"}
    (project / folder).mkdir(parents=True, exist_ok=True)
    (project / folder / "summary.json").write_text(json.dumps(stored))
    assert places(project / folder) == (project, project / "grid.m")


def test_a_project_sent_from_windows(tmp_path):
    project = shutil.copytree(RELEASED, tmp_path / "project")
    stored = summary(project / "out")
    stored["study"] |= {"file": r"C:\p\study.toml", "folder": r"C:\p", "source": r"C:\p\grid.m"}
    stored["study"]["relative"] = {"folder": "..", "source": "../grid.m"}
    (project / "out/summary.json").write_text(json.dumps(stored))
    study = recorded_study(project / "out", None, {})
    assert (study.path, Path(study.source)) == (project / "study.toml", project / "grid.m")


def test_a_bundled_study_is_found_in_another_installation(tmp_path):
    cases = bundled_studies()["garver"].parent
    record = study_record(load_study("garver"), tmp_path / "out")
    elsewhere = json.loads(json.dumps(record).replace(cases.parent.as_posix(), "/elsewhere"))
    with writing("out", "solve", {"study": {**elsewhere, "relative": {"folder": "../venv/cases"}}}):
        pass
    assert places("out") == (cases, cases / "garver.m")


def test_tables_given_beside_a_bare_network_move_with_it(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path / "old"))
    assert run("evaluate", "grid.m", "none", "--set", "tables.load_mw=loads.csv", "-o", "first") == 0
    monkeypatch.chdir(tmp_path)
    Path("old").rename("new")
    assert len(recorded_study("new/first", None, {}).full_network().snapshots) == 4
