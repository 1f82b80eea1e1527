"""The pages on PyPSA's workflows run as they are written."""

import re
from pathlib import Path

import pytest
from pytest import approx

import tnep_pp
from converters.pypsa.internals import copy_network

pytestmark = pytest.mark.filterwarnings("ignore:Passing an int")
DEFAULTS = {"transmission_losses": 2, "linearized_unit_commitment": True}


def examples(page):
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"^```python\n(.*?)^```", text, re.S | re.M)


@pytest.fixture(scope="module")
def night(grids_folder):
    return copy_network(tnep_pp.read_network(grids_folder / "pypsa" / "eur-small.nc"), slice(0, 6))


@pytest.mark.slow
@pytest.mark.parametrize("extendable", [True, False])
def test_both_ways_in_give_one_cost(night, extendable, monkeypatch):
    n = copy_network(night)
    n.lines["s_nom_extendable"] = extendable
    untouched, names = copy_network(n), {"n": n}
    hook, after, afterwards = examples("pypsa-eur.md")
    exec(hook, names)
    n.optimize.create_model(include_objective_constant=True, **DEFAULTS)
    names["custom_extra_functionality"](n, n.snapshots, None)
    n.optimize.solve_model(log_to_console=False)
    exec(after, names)

    monkeypatch.setattr(tnep_pp, "read_network", lambda path: untouched)
    exec(afterwards, names)
    plan = names["plan"]
    assert plan.status == "optimal" and plan.bound * (1 - 1e-7) <= n.objective <= plan.objective * (1 + 1e-4)
    assert ("Line-upgrade" in n.model.variables) != extendable and "Line-tcsc" in n.model.variables


def test_with_nothing_on_offer_it_matches_pypsa(night):
    plain, n = copy_network(night), copy_network(night)
    plain.optimize(log_to_console=False, include_objective_constant=True, **DEFAULTS)
    plan = tnep_pp.optimize(n, tnep_pp.Settings(tcsc_allowed=False, imbalance_cost=None), **DEFAULTS)
    assert plan.objective == approx(plain.objective)


@pytest.mark.slow
def test_the_page_on_periods_runs():
    names = {}
    for example in examples("periods.md"):
        exec(example, names)
    assert names["plan"].status == "optimal"
