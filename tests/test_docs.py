"""The manual's examples run, and its reference tables are complete."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import tnep_pp
from tnep_pp.devices import COLUMNS
from tnep_pp.plan import Run
from tnep_pp.settings import FORMULATIONS
from tnep_pp.verification import Check

DOCS = Path(__file__).parents[1] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["pypsa.md", "settings.md", "../README.md"])
def test_the_examples_run_in_order(name, tmp_path, monkeypatch):
    examples = re.findall(r"^```python\n(.*?)^```", page(name), re.S | re.M)
    assert examples
    monkeypatch.chdir(tmp_path)
    names = {}
    for number, example in enumerate(examples, 1):
        exec(compile(example, f"{name}, example {number}", "exec"), names)


def test_every_setting_and_option_is_listed_with_its_default():
    rows = [line for line in page("settings.md").splitlines() if line.startswith("| `")]
    defaults = {field.name: field.default for field in dataclasses.fields(tnep_pp.Settings)}
    options = inspect.signature(tnep_pp.optimize).parameters.values()
    defaults |= {option.name: option.default for option in options if option.kind is option.KEYWORD_ONLY}
    for name, value in defaults.items():
        shown = (
            f'"{value}"' if isinstance(value, str) else f"{value:g}" if isinstance(value, float) else value
        )
        assert any(row.startswith(f"| `{name}` |") and f"| `{shown}` |" in row for row in rows), name


def test_every_column_result_and_formulation_is_listed():
    fields = [field.name for kind in (tnep_pp.Plan, Run, Check) for field in dataclasses.fields(kind)]
    assert [name for name in (*COLUMNS, *fields) if f"`{name}`" not in page("settings.md")] == []
    assert [name for name in FORMULATIONS if f"| `{name}`" not in page("formulations.md")] == []
