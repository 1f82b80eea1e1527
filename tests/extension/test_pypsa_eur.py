"""The recipe for PyPSA-Eur, called as that workflow calls it. tests/pypsa_eur.py runs the workflow itself."""

import re
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace

import pypsa
import pytest
from pytest import approx

import tnep_pp
from converters.pypsa.internals import copy_network

pytestmark = pytest.mark.filterwarnings("ignore:Passing an int")
DEFAULTS = {"transmission_losses": 2, "linearized_unit_commitment": True}
HIGHS = {"threads": 1, "solver": "ipm", "run_crossover": "off", "output_flag": False, "mip_rel_gap": 1e-7}
PLANNED = "results/networks/base_s_6_elec_.nc"
#: The recipe's prices in a year, by the annuity formula: a step on 100 km, and a TCSC on 1000 MVA.
STEP, TCSC = (price * 0.07 / (1 - 1.07**-40) for price in (750 * 500 * 100, 20_000 * 1000))


def examples(page):
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"^```python\n(.*?)^```", text, re.S | re.M)


@pytest.fixture
def recipe(monkeypatch, tmp_path):
    module = ModuleType("custom_extra_functionality")
    exec(examples("pypsa-eur.md")[0], vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.chdir(tmp_path)
    Path(PLANNED).parent.mkdir(parents=True)
    return module.custom_extra_functionality


def grid(load=2300.0, extendable=False):
    """Of what a sends to c, the line ac takes 2/3, or as little as 12/22 with a TCSC on ab."""
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.snapshot_weightings.loc[:, :] = 4380.0
    n.add("Bus", ["a", "b", "c"], v_nom=380)
    ends = {"bus0": ["a", "b", "a"], "bus1": ["b", "c", "c"]}
    n.add("Line", ["ab", "bc", "ac"], **ends, x=10.0, s_nom=1000.0, length=100.0, capital_cost=4000.0)
    n.lines["tcsc_allowed"] = [1.0, 0.0, 0.0]
    if extendable:
        n.lines = n.lines.assign(s_nom_extendable=True, s_nom_min=1000.0, s_nom_max=[1000.0, 1000.0, 1200.0])
    n.add("Generator", ["cheap", "dear"], bus=["a", "c"], p_nom=5000, marginal_cost=[10, 50])
    n.add("Load", "town", bus="c", p_set=load)
    return n


def solve(recipe, n, path=PLANNED, snakemake=None):
    n.optimize.create_model(include_objective_constant=True, **DEFAULTS)
    recipe(n, n.snapshots, snakemake)
    assert n.optimize.solve_model(solver_options=HIGHS) == ("ok", "optimal")
    n.export_to_netcdf(path)
    return pypsa.Network(path)


def operation_by_the_page():
    names = {}
    exec(examples("pypsa-eur.md")[1], names)
    return names["operation"].objective


@pytest.mark.slow
@pytest.mark.workflow
def test_the_file_serves_the_summary_and_operation(recipe, caplog):
    n = grid(2400.0)
    n.lines["upgrade_max_steps"] = [0.0, 0.0, 1.0]
    n = solve(recipe, n)
    plan = tnep_pp.plan_of(tnep_pp.read_network(PLANNED))
    assert plan.investment_cost == approx(STEP + TCSC)
    assert n.statistics.capex().sum() == approx(3 * 1000 * 4000 + STEP + TCSC)
    assert n.buses_t.marginal_price.to_numpy() == approx(10)
    assert "IGNORE the devices on the lines ['ab']" in caplog.text
    assert operation_by_the_page() == approx(8760 * 2400 * 10)

    assert tnep_pp.apply_plan(n, plan).lines["s_nom"].tolist() == [1000, 1000, 1500]
    operation = tnep_pp.evaluate(n, plan, workers=1).operating_cost
    assert operation == approx(plan.objective - plan.investment_cost)
    n.optimize.fix_optimal_capacities()
    n.optimize(log_to_console=False, include_objective_constant=False)
    assert n.objective == approx(8760 * (2250 * 10 + 150 * 50))
    assert tnep_pp.apply_plan(n, plan).lines["s_nom"].tolist() == [1000, 1000, 1500]
    with pytest.raises(tnep_pp.InputError, match="has no plan"):
        tnep_pp.plan_of(copy_network(n))


@pytest.mark.slow
@pytest.mark.workflow
def test_myopic_horizons_build_on_top_and_pay_once(recipe):
    before, paid = None, []
    for year, load in ((2030, 2400.0), (2040, 2400.0), (2050, 2900.0)):
        n, path = grid(load), f"results/networks/base_s_6___{year}.nc"
        n.lines["upgrade_max_steps"] = [0.0, 0.0, 1.0]
        if before is not None:
            n.lines["s_nom_min"] = before.lines["s_nom_opt"]
        snakemake = SimpleNamespace(
            config={"foresight": "myopic", "scenario": {"planning_horizons": [2030, 2040, 2050]}},
            wildcards=SimpleNamespace(planning_horizons=str(year)),
            output=SimpleNamespace(network=path),
        )
        before = solve(recipe, n, path, snakemake)
        paid.append(before.objective - 8760 * load * 10)
    assert paid == approx([STEP + TCSC, 0, STEP], abs=1)
    assert before.lines["s_nom_opt"].tolist() == [1000, 1000, 2000]


@pytest.mark.slow
@pytest.mark.workflow
def test_iterations_leave_a_plan_in_the_file(recipe):
    n = grid(extendable=True)
    n.lines["s_nom_opt"] = n.lines["s_nom"]
    n.optimize.optimize_transmission_expansion_iteratively(
        extra_functionality=lambda n, snapshots: recipe(n, snapshots, None),
        max_iterations=1,
        solver_options=HIGHS,
        include_objective_constant=True,
    )
    n.export_to_netcdf(PLANNED)
    assert tnep_pp.plan_of(pypsa.Network(PLANNED)).investments["kind"].tolist() == ["tcsc"]
    sent = 1200 * (12 + 10 / 1.2) / 12
    assert operation_by_the_page() == approx(8760 * (sent * 10 + (2300 - sent) * 50))


@pytest.mark.slow
@pytest.mark.workflow
def test_a_rolling_horizon_only_operates(recipe):
    n = grid()
    n.lines = n.lines.drop(columns="tcsc_allowed").assign(tcsc_installed=[1.0, 0.0, 0.0])
    n.optimize.optimize_with_rolling_horizon(
        horizon=1,
        extra_functionality=lambda n, snapshots: recipe(n, snapshots, None),
        solver_options=HIGHS,
        include_objective_constant=True,
    )
    n.export_to_netcdf(PLANNED)
    assert pypsa.Network(PLANNED).generators_t.p["cheap"].tolist() == approx([1000 * 22 / 12] * 2)


@pytest.fixture(scope="module")
def night(grids_folder):
    return copy_network(tnep_pp.read_network(grids_folder / "pypsa" / "eur-small.nc"), slice(0, 4))


@pytest.mark.slow
@pytest.mark.workflow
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
