"""Comparisons of stored files with what today's code makes of them."""

import json
from pathlib import Path

import highspy
import pandas as pd
from pytest import approx

from tnep_pp.cli import main


def run(command):
    assert main(command.split()) == 0


def read_json(*path):
    return json.loads(Path(*path).read_text(encoding="utf-8"))


def settle(project, written_in):
    """As if it had never moved: summaries record the study and its network by absolute path."""
    for file in project.glob("**/summary.json"):
        text = file.read_text(encoding="utf-8")
        file.write_text(text.replace(written_in, project.as_posix()), encoding="utf-8")


def assert_holds(new, old):
    """Keys may be added, but none is lost or changes its value."""
    if isinstance(old, dict):
        for key in old:
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == approx(old, abs=1e-6), f"{old!r} has become {new!r}"


def assert_repeats(new, old, varying=()):
    """The new folder has the old one's files, columns and summary, apart from when and how it ran."""
    before, after = read_json(old, "summary.json"), read_json(new, "summary.json")
    assert before.keys() <= after.keys()
    assert set(before["files"]) <= set(after["files"])
    varying = (*varying, "command", "working_folder", "created", "versions", "files", "run", "bound", "gap")
    assert_holds(after, {key: value for key, value in before.items() if key not in varying})
    for table in Path(old).glob("*.csv"):
        assert set(pd.read_csv(table)) <= set(pd.read_csv(Path(new, table.name))), table.name


def forbid_solving(monkeypatch):
    def refuse(*_):
        raise RuntimeError("the solver was called")

    monkeypatch.setattr(highspy.Highs, "run", refuse)
