"""The manual's examples run, and its reference tables are complete."""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import numpy as np
import pytest

import tnep_pp
from tests import grids
from tests.plans import triangle_over
from tnep_pp.devices import COLUMNS
from tnep_pp.plan import Run
from tnep_pp.settings import FORMULATIONS
from tnep_pp.verification import Check

DOCS = Path(__file__).parents[1] / "docs"
SELF_CONTAINED = ["pypsa.md", "applying.md", "settings.md", "studies.md", "../README.md"]
SCHEDULER = "tcp://127.0.0.1:8786"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def examples(name):
    return re.findall(r"^```python\n(.*?)^```", page(name), re.S | re.M)


def run_examples(name, names=None, replaced=("", "")):
    """Run a page's examples in order, and return the names that they leave."""
    names = names or {}
    assert examples(name)
    for number, example in enumerate(examples(name), 1):
        exec(compile(example.replace(*replaced), f"{name}, example {number}", "exec"), names)
    return names


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", SELF_CONTAINED)
def test_the_examples_run_in_order(name):
    run_examples(name)


@pytest.mark.slow
def test_the_example_of_outages_runs():
    names = run_examples("security.md")
    assert names["plan"].objective > names["plan"].security.intact_cost


@pytest.mark.slow
def test_the_examples_of_evaluation_run():
    n = triangle_over([*np.linspace(30, 70, 13), 120])
    grids.weigh(n, [8760 / 14] * 14)
    n.lines["length"] = 10.0
    n.export_to_netcdf("year.nc")
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp", "processes": False}
    with pytest.importorskip("distributed").LocalCluster(n_workers=1, **local) as cluster:
        assert SCHEDULER in page("evaluation.md")
        names = run_examples("evaluation.md", replaced=(SCHEDULER, cluster.scheduler_address))
    assert names["table"]["status"].tolist() == ["optimal"] * 9
    saved = json.loads(Path("results/year/summary.json").read_text(encoding="utf-8"))
    assert saved["total_cost"] == pytest.approx(names["year"].total_cost)


def test_the_examples_of_pandapower_run():
    pytest.importorskip("pandapower")
    names = run_examples("pandapower.md")
    generators = names["n"].generators.query("control != 'Slack'")
    assert names["net"].converged
    assert names["n"].generators_t.p.iloc[0][generators.index].tolist() == generators["p_setpoint"].tolist()


def test_the_example_of_the_report_runs():
    n = grids.triangle()
    names = run_examples(
        "report.md", {"tnep_pp": tnep_pp, "n": n, "plan": tnep_pp.optimize(n, grids.SETTINGS)}
    )
    assert f"{names['plan'].objective:,.0f}" in Path("report.html").read_text(encoding="utf-8")
    assert list(Path("figures").glob("*.pdf"))
    assert names["figure"].axes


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
