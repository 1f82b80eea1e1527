import csv
import json

import pandas as pd
import pytest

from tnep_pp import InputError
from tnep_pp.plan import folder


def write(path, kind="solve", overwrite=False, **summary):
    with folder.writing(path, kind, summary, overwrite=overwrite) as draft:
        (draft / "table.csv").write_text("a")


def test_the_summary_is_strict_json_with_a_version(tmp_path):
    write(
        tmp_path / "deep" / "run", bound=float("-inf"), rows=pd.DataFrame({"nodes": [1, None]}, dtype="Int64")
    )
    summary = json.loads((tmp_path / "deep/run/summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["format_version"], summary["bound"]) == (1, None)
    assert summary["rows"] == [{"nodes": 1}, {"nodes": None}]


def test_only_an_untouched_folder_of_the_same_kind_is_replaced_and_only_if_asked(tmp_path):
    run = tmp_path / "run"
    write(run, objective=1)
    with pytest.raises(InputError, match="holds another run"):
        write(run)
    with pytest.raises(InputError, match="holds results of `tnep-pp solve`"):
        write(run, "evaluate", overwrite=True)
    (run / "report.html").write_text("of the old plan")
    write(run, overwrite=True, objective=2)
    assert not (run / "report.html").exists()
    (run / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"holds 'notes\.txt'"):
        write(run, overwrite=True)
    with pytest.raises(InputError, match="not a result folder"):
        write(tmp_path, overwrite=True)
    assert folder.read_summary(run)["objective"] == 2


def test_a_failure_leaves_the_old_run_and_nothing_else(tmp_path):
    write(tmp_path / "run", objective=1)
    with (
        pytest.raises(InputError, match="No space"),
        folder.writing(tmp_path / "run", "solve", {}, overwrite=True),
    ):
        raise OSError(28, "No space left on device")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    assert folder.read_summary(tmp_path / "run")["objective"] == 1


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"format": folder.FORMAT, "format_version": 2}))
    with pytest.raises(InputError, match="format_version 2"):
        folder.read_folder(tmp_path)


def test_names_are_not_formulas_and_numbers_stay_numbers(tmp_path):
    folder.write_csv(pd.DataFrame({"=name": ["=1+1", " @x", "plain", ""], "mw": -1.5}), tmp_path / "t.csv")
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["'=name", "'=1+1", "' @x", "plain", ""]
    assert rows[1][1] == "-1.5"
