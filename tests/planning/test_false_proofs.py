"""Small studies with optima worked out by hand, on which a false cut, a lost dual or an early stop shows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

import tnep_pp
from tests import grids
from tests.grids import assert_proven
from tnep_pp import InfeasibleError, Settings
from tnep_pp.cli import main
from tnep_pp.planning import solving
from tnep_pp.solve.heuristics.start import add_no_investment

NOTHING = Settings(upgrade_max_steps=0, tcsc_allowed=False)
SSSCS = replace(NOTHING, sssc_allowed=True, sssc_cost_per_mva=3)
TCSCS = Settings(upgrade_max_steps=0, tcsc_cost_per_mva=3, imbalance_cost=500)


def triangle(loads):
    """The grid brings 90 MW at 10, and the rest costs 50."""
    n = pypsa.Network()
    n.set_snapshots(range(len(loads)))
    n.add("Bus", list("abc"), v_nom=100)
    n.add("Line", ["ab", "bc", "ac"], bus0=list("aba"), bus1=list("bcc"), x=10.0, s_nom=[70.0, 70, 60])
    n.add("Generator", ["cheap", "dear"], bus=["a", "c"], p_nom=200, marginal_cost=[10, 50])
    n.add("Load", "town", bus="c", p_set=pd.Series(loads))
    return n


def two_days(circuit=False, sized=False):
    """120 MW for 48 hours, which cost 57,600 if all of it comes at 10."""
    n = triangle([120.0] * 48)
    if circuit:
        n.add("Line", "ac2", bus0="a", bus1="c", x=10, s_nom=100, build_cost=1000)
    if sized:
        n.add("Generator", "never built", bus="c", p_nom_extendable=True, capital_cost=1e4, marginal_cost=20)
    return n


@pytest.mark.parametrize(
    ("network", "settings", "investment"),
    [
        pytest.param({"circuit": True, "sized": True}, NOTHING, 1000, marks=pytest.mark.quick),
        ({"sized": True}, SSSCS, 180),
        ({"circuit": True}, replace(NOTHING, contingencies="all", emergency_rating=2), 1000),
        ({"circuit": True}, replace(NOTHING, imbalance_cost=1e8), 1000),
        *(({"sized": True}, replace(TCSCS, formulation=f), 210 + 180) for f in ("facets", "fbsmi", "fbsm")),
    ],
)
def test_an_investment_that_the_first_plan_lacks_is_still_found(network, settings, investment):
    assert_proven(tnep_pp.optimize(two_days(**network), settings), 57_600 + investment)


def test_a_new_circuit_after_a_start_plan_without_it():
    start = tnep_pp.optimize(two_days(), NOTHING)
    assert_proven(tnep_pp.optimize(two_days(circuit=True), NOTHING, start=start), 57_600 + 1000)


def test_an_sssc_with_nearly_free_power_and_the_default_imbalance():
    """Two hours need the SSSC, at 6. Without it, 2 x 5 MWh cost 30 in place of 0.01."""
    n = triangle([80.0] * 46 + [95.0] * 2)
    n.generators["marginal_cost"] = [0.01, 30]
    assert_proven(tnep_pp.optimize(n, replace(SSSCS, sssc_cost_per_mva=0.1)), 38.7 + 6)


@pytest.mark.slow
def test_pypsas_six_bus_example_is_proven(grids_folder, tmp_path):
    assert main(["init", str(grids_folder / "pypsa/storage-hvdc.nc"), "-o", str(tmp_path / "s.toml")]) == 0
    study = tnep_pp.load_study(tmp_path / "s.toml")
    optimum = tnep_pp.optimize(study.network(), study.settings, method="direct", mip_gap=0).objective
    assert_proven(tnep_pp.optimize(study.network(), study.settings), optimum)


def test_prices_along_a_spur():
    n = grids.pair()
    n.add("Bus", "c", v_nom=100)
    n.add("Line", "bc", bus0="b", bus1="c", x=10, s_nom=100)
    n.add("Load", "village", bus="c", p_set=20)
    tnep_pp.optimize(n, replace(NOTHING, imbalance_cost=None))
    assert n.buses_t.marginal_price.iloc[0].tolist() == approx([10, 10, 10])


def test_the_price_of_heat_at_night():
    """A heat pump makes two MWh from one at 10, with or without sun."""
    n = grids.pair(snapshots=2)
    n.add("Bus", "heat", carrier="heat")
    n.add("Link", "pump", bus0="b", bus1="heat", efficiency=2, p_nom=50)
    n.add("Load", "homes", bus="heat", p_set=30)
    n.add("Generator", "sun", bus="heat", p_nom=10, p_max_pu=[0, 1])
    tnep_pp.optimize(n, NOTHING)
    assert n.buses_t.marginal_price["heat"].tolist() == approx([5, 5])


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("price", [7, 0])
def test_a_hook_with_an_integer_that_has_no_lower_bound(method, price):
    """120 MW need six contracts of 20 MW."""

    def contracts(n, snapshots):
        count = n.model.add_variables(integer=True, name="contracts")
        n.model.add_constraints(n.model["Generator-p"].sum("name") - 20 * count <= 0, name="covered")
        n.model.objective = n.model.objective.expression + price * count

    plan = tnep_pp.optimize(two_days(circuit=True), NOTHING, extra_functionality=contracts, method=method)
    assert_proven(plan, 57_600 + 1000 + 6 * price)


def test_building_nothing_saves_nothing_with_quadratic_costs():
    n = triangle([33.0, 47.0])
    n.generators[["marginal_cost", "marginal_cost_quadratic"]] = [[20.0, 0.01], [20.1, 0.02]]
    plan = tnep_pp.optimize(n, TCSCS)
    assert plan.investments.empty and plan.baseline_cost == plan.objective


@pytest.mark.parametrize("contingencies", [None, "all"])
def test_a_solve_that_stops_to_keep_time_for_its_prices_says_time_limit(contingencies, monkeypatch):
    """Time is left on the clock, and the solver has not given up."""
    solve = solving.METHODS["auto"]

    def hurried(problem, annotations, state, start):
        if not (problem.integer & annotations.first_stage & (problem.lower < problem.upper)).any():
            return solve(problem, annotations, state, start)
        add_no_investment(problem, annotations, state)
        state.reserved = np.inf

    monkeypatch.setitem(solving.METHODS, "auto", hurried)
    settings = replace(grids.SETTINGS, contingencies=contingencies, emergency_rating=5)
    assert tnep_pp.optimize(grids.triangle(), settings, time_limit=1e4).status == "time_limit"


def shifted():
    """20 degrees drive 175 MW round a loop whose ratings are 50."""
    n = grids.pair(10.0)
    n.lines["s_nom"] = 50.0
    n.add("Transformer", "pst", bus0="a", bus1="b", x=0.1, s_nom=50, phase_shift=20)
    return n, NOTHING, ["the phase shift of Transformer 'pst'", "the rating of"]


def short_in_one_hour():
    n = triangle([80.0, 350.0, 80.0])
    return (
        n,
        replace(NOTHING, imbalance_cost=None),
        ["snapshot '1':", "Line 'ac'", "most power of Generator 'dear'"],
    )


def capped():
    n = grids.pair()
    n.add("Carrier", "coal", co2_emissions=1.0)
    n.generators["carrier"] = "coal"
    n.add("GlobalConstraint", "co2", sense="<=", constant=10.0)
    return n, replace(NOTHING, imbalance_cost=None), ["GlobalConstraint 'co2'", "Bus 'a', 'b'"]


def half_a_step():
    n = grids.pair(110.0)
    settings = Settings(upgrade_step_mw=100, upgrade_cost_per_mw=1, budget=50, imbalance_cost=None)
    return n, settings, ["No whole number"]


def insecure():
    n = grids.pair(150.0)
    n.add("Line", "second", bus0="a", bus1="b", x=10, s_nom=100)
    return n, replace(NOTHING, imbalance_cost=None, contingencies=["second"]), ["'ab' after", "'second'"]


@pytest.mark.parametrize("study", [shifted, short_in_one_hour, capped, half_a_step, insecure])
def test_an_infeasible_study_names_the_limits_that_conflict(study):
    n, settings, names = study()
    with pytest.raises(InfeasibleError) as error:
        tnep_pp.optimize(n, settings)
    assert all(name in str(error.value) for name in names), error.value
