"""On the snapshots that it was planned on, a plan evaluates to its own cost."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest

from tests import grids
from tests.analysis.networks import growing
from tests.plans import triangle_over
from tnep_pp import Settings, evaluate, optimize, read_folder, write_folder

LOADS = [150, 100, 30, 170]


def assert_agrees(n, settings=grids.SETTINGS, **options):
    plan = optimize(n, settings, mip_gap=0, threads=1, **options)
    hook = options.get("extra_functionality")
    result = evaluate(n, plan, mip_gap=0, workers=1, extra_functionality=hook)
    assert result.total_cost == pytest.approx(plan.objective, rel=1e-6)
    assert result.operating_cost == pytest.approx(plan.objective - plan.investment_cost, rel=1e-6)
    return plan, result


@pytest.mark.slow
def test_capacities_that_were_set_capped_or_built_in_modules():
    n = triangle_over(LOADS)
    sized = {"p_nom_extendable": True, "capital_cost": 10}
    n.add("Bus", ["d", "tank"], v_nom=grids.V_NOM)
    n.add("Carrier", "gas")
    n.add("Generator", "set", bus="c", p_nom_set=3.0, **sized)
    n.add("Generator", "modules", bus="c", p_nom_mod=0.7, p_nom_max=2, carrier="gas", **sized)
    n.add(
        "Generator",
        "switched",
        bus="c",
        p_nom_mod=1.1,
        p_nom_max=3.3,
        committable=True,
        p_min_pu=0.5,
        **sized,
    )
    n.add("Generator", "ramped", bus="c", p_nom_max=5, ramp_limit_up=0.3, **sized)
    n.add("Generator", "shrunk", bus="c", p_nom=9, marginal_cost=99, **sized)
    n.add("Generator", "retired", bus="c", p_nom_set=5.0, active=False, **sized)
    n.add("StorageUnit", "battery", bus="c", p_nom_set=2.0, cyclic_state_of_charge=True, **sized)
    n.add("Link", "pump", bus0="c", bus1="tank", p_nom_set=4.0, p_min_pu=-1, **sized)
    n.add("Store", "tank", bus="tank", e_nom_extendable=True, e_nom_set=6.0, capital_cost=1)
    n.add("Line", "cd", bus0="c", bus1="d", x=5, s_nom_extendable=True, s_nom_set=7.0, capital_cost=2)
    n.add("Transformer", "t", bus0="c", bus1="d", x=0.1, s_nom=5, s_nom_extendable=True, s_nom_set=8.0)
    n.add("Load", "village", bus="d", p_set=4)
    limit = {"type": "tech_capacity_expansion_limit", "carrier_attribute": "gas"}
    n.add("GlobalConstraint", "gas", sense="<=", constant=1.5, **limit)
    plan, _ = assert_agrees(n)
    assert plan.capacities.set_index("name")["capacity"][["set", "modules"]].tolist() == pytest.approx(
        [3, 1.4]
    )


@pytest.mark.quick
def test_reactances_that_cancel_or_are_zero():
    n = triangle_over(LOADS)
    n.add("Bus", ["d", "e"], v_nom=grids.V_NOM)
    n.add("Line", ["p", "q", "jumper"], bus0="c", bus1=["d", "d", "e"], x=[10.0, -10.0, 0.0], s_nom=50)
    n.lines.loc[["p", "q", "jumper"], ["tcsc_allowed", "upgrade_max_steps"]] = 0.0
    _, result = assert_agrees(n)
    assert result.setpoints["tcsc on Line ab"][2] == 0 > result.setpoints["tcsc on Line ab"][0]


def test_a_hook_that_names_a_capacity():
    def keep_a_reserve(n, snapshots):
        output, capacity = (n.model[f"Generator-{name}"].sel(name="new") for name in ("p", "p_nom"))
        n.model.add_constraints(output <= 0.5 * capacity, name="reserve")

    n = triangle_over(LOADS)
    n.add("Generator", "new", bus="c", p_nom_extendable=True, p_nom_max=20, capital_cost=10)
    plan, _ = assert_agrees(n, extra_functionality=keep_a_reserve)
    assert plan.capacities["capacity"].tolist() == pytest.approx([20])


def lossy():
    n = triangle_over(LOADS, weights=[2, 3, 1, 1])
    n.lines["r"] = 2.0
    n.lines["upgrade_max_steps"] = 3.0
    return n


@pytest.mark.parametrize("losses", [2, {"mode": "secants", "atol": 0.2}])
def test_losses_keep_the_tangents_of_the_plan(losses):
    n = lossy()
    plan, result = assert_agrees(n, transmission_losses=losses)
    assert 0 < plan.upgrades["units"].sum() < 9
    assert result.lost_mwh == pytest.approx(plan.lost_mwh)
    made = n.generators_t.p.sum(axis=1) - LOADS
    assert result.snapshots["lost_mw"].tolist() == pytest.approx(made.tolist(), abs=1e-6)
    assert made.max() > 0.5


def test_no_investment_with_losses_costs_what_pypsa_says():
    n = triangle_over(LOADS)
    n.lines["r"], n.lines["upgrade_max_steps"] = 2.0, 0.0
    result = evaluate(n, None, grids.NOTHING, transmission_losses=3)
    n.optimize(transmission_losses=3)
    assert result.total_cost == pytest.approx(n.objective)


def test_linearised_commitment_holds_unless_it_is_turned_off():
    n = triangle_over([150, 120])
    n.generators.loc["dear", ["committable", "p_min_pu", "stand_by_cost"]] = [True, 0.05, 400.0]
    plan, result = assert_agrees(n, linearized_unit_commitment=True)
    assert evaluate(n, plan, linearized_unit_commitment=False).total_cost > result.total_cost + 100


@pytest.mark.slow
def test_risk_is_priced_over_all_chunks_and_kept_in_a_folder(monkeypatch, tmp_path):
    monkeypatch.setattr("tnep_pp.analysis.evaluation.chunks.CHUNK_SIZE", 1)
    n = triangle_over([0, 0])
    n.set_scenarios({"calm": 0.5, "early": 0.25, "late": 0.25})
    n.loads_t.p_set.loc[:, :] = np.array([[50.0, 400, 50], [50, 50, 200]])
    n.set_risk_preference(alpha=0.6, omega=0.5)
    plan, result = assert_agrees(n)
    assert result.costs["risk"] == pytest.approx(plan.costs["risk"])
    calm, early, late = result.snapshots["cost"].groupby("scenario").sum() / [0.5, 0.25, 0.25]
    tail, mean = (0.25 * early + 0.15 * late) / 0.4, 0.5 * calm + 0.25 * (early + late)
    assert result.operating_cost == pytest.approx(0.5 * mean + 0.5 * tail)
    write_folder(tmp_path / "out", n, plan)
    assert read_folder(tmp_path / "out").network.risk_preference == {"alpha": 0.6, "omega": 0.5}


@pytest.mark.slow
def test_investments_count_from_their_period(monkeypatch):
    monkeypatch.setattr("tnep_pp.analysis.evaluation.chunks.CHUNK_SIZE", 45)
    n = growing()
    n.add("Line", "late", bus0="a", bus1="c", x=200, s_nom=9, build_year=2050)
    n.lines.loc["late", ["tcsc_allowed", "upgrade_max_steps"]] = 0.0
    plan, result = assert_agrees(n, multi_investment_periods=True)
    assert plan.investments["period"].min() == 2040
    assert result.period_costs.sum(axis=1).tolist() == pytest.approx(plan.period_costs.sum(axis=1).tolist())
    assert result.period_costs.loc[2030].tolist() == pytest.approx([0, 3 * 130 * 10, 0])
    assert result.setpoints.loc[2030, "tcsc on Line ab"].tolist() == [0, 0]


def test_a_rolling_horizon_starts_each_period_afresh_or_goes_on():
    n = pypsa.Network()
    n.set_snapshots(pd.MultiIndex.from_product([[2030, 2040], range(3)]))
    n.investment_periods = [2030, 2040]
    places = ["refilled", "drained", "late"]
    n.add("Bus", places)
    n.add("Load", places, bus=places, p_set=10)
    n.add("Generator", places, bus=places, p_nom=99, marginal_cost=[1, 100, 10_000])
    n.add("Store", places, bus=places, e_nom=50, e_initial=[25, 45, 25], e_cyclic_per_period=False)
    n.stores["e_initial_per_period"], n.stores["build_year"] = [True, False, False], [0, 0, 2040]
    result = evaluate(n, None, Settings(), horizon=2)
    assert result.total_cost == pytest.approx(2 * 5 + 15 * 100 + 35 * 10_000)


def test_a_secure_plan_is_operated_securely():
    settings = replace(grids.SETTINGS, contingencies="all", emergency_rating=1.25)
    n = triangle_over(LOADS)
    plan, result = assert_agrees(n, settings)
    # Without ac, all that a sends takes the lines of 70 MW; without ab, it takes ac.
    sent = min(70, 60 + plan.upgrades["added_mw"].sum()) * 1.25
    assert result.operating_cost == pytest.approx(sum(50 * load - 40 * min(load, sent) for load in LOADS))
