import pytest

from tnep_pp.benchmark import __main__ as command
from tnep_pp.benchmark.suite import SUITE, Entry, measure
from tnep_pp.study import bundled_studies


def test_every_entry_names_a_study_and_data_that_exist(grids_folder):
    for name, entry in SUITE.items():
        assert entry.study is None or entry.study in bundled_studies(), name
        assert entry.data is None or (grids_folder.parent / entry.data).exists(), name


@pytest.mark.quick
def test_a_run_records_its_plan_and_when_it_came(tmp_path):
    run = measure(Entry("garver", None, 60, 0.5), tmp_path, stop_early=False, threads=1)
    assert (run["status"], run["objective"]) == ("optimal", pytest.approx(110))
    assert run["first_plan"] <= run["milestone"] <= run["seconds"]


def test_the_command_prints_a_table(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(SUITE, "small", Entry("garver", None, 60, 0.5))
    command.main([str(tmp_path), "--studies", "small", "--methods", "direct", "--threads", "1"])
    head, _, row = (line.split(" | ") for line in capsys.readouterr().out.splitlines())
    assert (row[head.index("Status")], row[head.index("Cost")]) == ("optimal", "110.0")
