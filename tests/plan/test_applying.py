"""A plan that stands in a network: operating it, and planning on top of it."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

from converters.pypsa.internals import copy_network
from tests import grids
from tests.grids import SETTINGS, random_grid, triangle
from tnep_pp import InputError, Settings, apply_plan, optimize

pytestmark = pytest.mark.slow

PLAIN = {"log_to_console": False, "include_objective_constant": False}
#: Other prices and ranges than the plans', so that only the network can hold those.
OPERATE = Settings(
    upgrade_max_steps=0,
    tcsc_allowed=False,
    tcsc_dx_min=-0.1,
    tcsc_dx_max=0,
    sssc_max_deg=0.1,
    imbalance_cost=500,
    max_angle_deg=30,
)
WIRES = replace(SETTINGS, upgrade_max_steps=2, imbalance_cost=None, max_angle_deg=None)
PERIODS = {"multi_investment_periods": True}


def solve(n, settings=SETTINGS, **options):
    return optimize(n, settings, method="direct", mip_gap=0, threads=1, **options)


def operation(plan):
    return plan.objective - plan.investment_cost


def rich(seed):
    """A random grid with a cheap and a dear candidate, transformers, and capacity for PyPSA to size."""
    n = grids.with_candidate(random_grid(seed))
    n.lines.loc["new", "build_cost"] = 200.0
    n.add("Line", "dear", bus0="b0", bus1="b3", x=15.0, s_nom=40, build_cost=1e7, s_max_pu=[0.9, 1.0])
    n.add("Transformer", "up", bus0="b2", bus1="b4", x=0.02, r=0.004, s_nom=8, upgrade_max_steps=2.0)
    sized = {"s_nom_extendable": True, "s_nom_max": 60, "capital_cost": 2.0}
    n.add("Transformer", "sized", bus0="b1", bus1="b4", x=0.03, r=0.005, s_nom=10, **sized)
    n.add("Line", "free", bus0="b0", bus1="b4", x=30.0, s_nom=5, **sized)
    n.add("Generator", "sun", bus="b3", p_nom=3, p_nom_extendable=True, p_nom_max=25, capital_cost=20)
    n.add("StorageUnit", "dam", bus="b2", p_nom_extendable=True, p_nom_max=9, capital_cost=1)
    return n


def in_scenarios(n):
    n.set_scenarios({"low": 0.4, "high": 0.6})
    n.loads_t.p_set["high"] *= 1.2
    return n


def with_sssc(n):
    n.lines["sssc_allowed"] = 1.0 * n.lines.index.isin(["l0", "l3"])
    return n


STUDIES = {
    "plain": (lambda n: n, {}, {}),
    "scenarios": (in_scenarios, {}, {}),
    "sssc": (with_sssc, {"sssc_cost_per_mva": 0.1}, {}),
    "losses": (grids.lossy, {}, {"transmission_losses": 3}),
    "budget": (lambda n: n, {"budget": 900}, {}),
    "secure": (lambda n: n, {"contingencies": ["l0", "l2"], "emergency_rating": 1.2}, {}),
    "periods": (lambda n: grids.over_periods(n, (0.3, 1.3), (5.0, 3.0)), {}, PERIODS),
}
SEEDS = [0, *(pytest.param(seed, marks=[pytest.mark.slow, pytest.mark.thorough]) for seed in range(1, 5))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("study", STUDIES)
def test_operating_it_costs_what_the_plan_said(study, seed):
    change, settings, options = STUDIES[study]
    n = change(rich(seed))
    plan = solve(n, replace(SETTINGS, **settings), **options)
    before = grids.tables(n)
    built = apply_plan(n, plan)
    grids.assert_unchanged(n, before)
    outages = {key: settings[key] for key in ("contingencies", "emergency_rating") if key in settings}
    run = solve(built, replace(OPERATE, **outages), **options)
    assert len(plan.investments) and run.investment_cost == 0 and run.capacities.empty
    assert run.objective == approx(operation(plan), rel=1e-7)
    assert run.investments.empty or study == "periods"


@cache
def planned():
    n = rich(0)
    return n, solve(n)


def inputs(n):
    return {c: n.c[c].static.drop(columns="sub_network", errors="ignore") for c in ("Line", "Transformer")}


@pytest.mark.parametrize("state", ["unsolved", "stored", "fixed and stored"])
def test_every_state_of_the_network_gives_the_same(state, tmp_path):
    solved, plan = planned()
    n = rich(0) if state == "unsolved" else copy_network(solved)
    if "fixed" in state:
        n.optimize.fix_optimal_capacities()
    if "stored" in state:
        n.export_to_netcdf(tmp_path / "n.nc")
        n = pypsa.Network(tmp_path / "n.nc")
    plan.save(tmp_path / "plan.json")
    built = apply_plan(n, tmp_path / "plan.json")
    assert "dear" not in built.lines.index and "build_cost" not in built.lines
    assert not built.is_solved and built.processes.empty and built.lines_t.p0.empty
    assert list(built.lines.filter(regex="_opt$")) == list(pypsa.Network().lines.filter(regex="_opt$"))
    for c in ("Line", "Transformer"):
        now, then = built.c[c].static, solved.c[c].static.drop("dear", errors="ignore")
        assert now.s_nom.to_dict() == approx(then.s_nom_opt.to_dict())
        assert now.x_pu_eff.to_dict() == approx(then.x_pu_eff.to_dict())
        assert not now.s_nom_extendable.any()
    assert built.transformers.s_nom["sized"] != 10 and built.generators.p_nom["sun"] == approx(25)
    built.export_to_netcdf(tmp_path / "built.nc")
    assert solve(pypsa.Network(tmp_path / "built.nc"), OPERATE).objective == approx(operation(plan))


@pytest.mark.parametrize("periods", [False, True])
def test_plain_pypsa_operates_a_plan_without_devices(periods):
    n = grids.without_candidates(rich(1))
    n.lines.loc["new", "build_cost"] = 1500.0
    limit = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "AC", "sense": "<="}
    n.add("GlobalConstraint", "volume", constant=1e6, **limit)
    options = PERIODS if periods else {}
    if periods:
        grids.over_periods(n, (0.2, 1.6), (5.0, 3.0))
    plan = solve(n, WIRES, **options)
    assert len(plan.upgrades) and (not periods or 2040 in set(plan.upgrades.period))
    built = apply_plan(n, plan)
    built.optimize(**PLAIN, **options)
    assert built.objective == approx(operation(plan))


def test_each_investment_waits_for_its_period():
    n = grids.over_periods(triangle(), (1.0, 1.0), (1.0, 1.0))
    n.add("Line", "new", bus0="a", bus1="c", x=40, s_nom=30, build_cost=1.0, build_year=2020, lifetime=50)
    for column, name in (("upgrade", "ac"), ("tcsc", "ab"), ("build", "new")):
        n.lines[f"{column}_from_2040"] = pd.Series({name: 1.0})
    plan = solve(n, **PERIODS)
    built = apply_plan(n, plan)
    assert built.lines.loc["new", ["build_year", "lifetime"]].tolist() == [2040, 30]
    assert (built.lines_t.s_max_pu["ac"] * built.lines.s_nom["ac"]).tolist() == [60, 60, 80, 80]
    run = solve(built, OPERATE, **PERIODS)
    assert run.period_costs.generation.tolist() == approx(plan.period_costs.generation.tolist())
    assert run.period_costs.generation[2030] == approx(2 * (900 + 3000) + 3 * (900 + 500))
    assert run.investment_cost == 0 and built.lines.tcsc_2030_opt["ab"] == 0

    single = triangle()
    single.add("Line", "new", bus0="a", bus1="c", x=40, s_nom=30, build_cost=1.0)
    lines = apply_plan(single, plan).lines
    assert (lines.s_nom["ac"], lines.tcsc_installed["ab"], lines.build_year["new"]) == (80, 1, 0)


def test_standard_types_keep_their_impedance():
    n = pypsa.Network()
    n.add("Bus", ["hv", "far", "lv"], v_nom=[110, 110, 20])
    n.add("Line", "line", bus0="far", bus1="hv", type="149-AL1/24-ST1A 110.0", length=9, s_nom=30)
    n.add("Transformer", ["t1", "t2"], bus0="hv", bus1="lv", type="25 MVA 110/20 kV", tap_position=[0, 3])
    n.transformers["upgrade_max_steps"] = [2.0, 2.0]
    n.transformers["num_parallel"] = [2.0, 1.0]
    n.add("Generator", ["cheap", "dear"], bus=["far", "lv"], p_nom=200, marginal_cost=[10, 90])
    n.add("Load", "town", bus="lv", p_set=68)
    plan = solve(n, replace(WIRES, upgrade_cost_per_mw=1))
    built = apply_plan(n, plan)
    built.optimize(**PLAIN)
    assert built.objective == approx(680) and built.transformers.s_nom.tolist() == [65, 25]
    assert built.transformers.circuits["t1"] == 2
    assert (built.lines.s_nom["line"], built.lines.type["line"]) == (70, n.lines.type["line"])
    for column in ("x_pu", "r_pu", "b_pu", "g_pu", "tap_ratio"):
        assert built.transformers[column].tolist() == approx(n.transformers[column].tolist())


def test_a_transformer_sized_to_nothing_still_ties_its_buses():
    n = triangle()
    n.add("Transformer", "t", bus0="a", bus1="b", x=0.1, s_nom=50, s_nom_extendable=True, s_nom_max=0)
    plan = solve(n)
    assert solve(apply_plan(n, plan), OPERATE).objective == approx(operation(plan))


@cache
def forced():
    n = triangle()
    n.lines["tcsc_forced"], n.lines["upgrade_min_steps"] = ["yes", "no", ""], [0.0, 0.0, 1.0]
    n.lines["upgrade_max_steps"] = [np.nan, 0.0, 2.0]
    n.add("Line", "new", bus0="a", bus1="c", x=10, s_nom=100, build_cost=1e5)
    return n, solve(n, replace(SETTINGS, upgrade_cost_per_mw=1000))


def test_planning_again_builds_on_top():
    n, plan = forced()
    assert grids.built(plan) == {("upgrade", "ac"): 1, ("tcsc", "ab"): 1}
    built = apply_plan(n, plan)
    offers = replace(SETTINGS, upgrade_max_steps=1, tcsc_allowed=True, upgrade_cost_per_mw=1000)
    assert solve(copy_network(built), offers).investments.empty

    built.loads_t.p_set *= 2
    second = solve(built, replace(offers, upgrade_cost_per_mw=1, tcsc_cost_per_mva=0.01, max_devices=0))
    assert grids.built(second)["upgrade", "ac"] == 1 and "bc" not in set(second.investments.name)
    assert second.tcscs.empty and built.lines_t.tcsc_dx["ab"].min() < 0
    assert apply_plan(built, second).lines.s_nom["ac"] == 100


def test_offers_can_be_kept_for_the_next_plan():
    built = apply_plan(*forced(), keep_offers=True)
    assert built.lines.build_cost["new"] == 1e5 and built.lines.upgrade_max_steps["ac"] == 1
    built.loads_t.p_set *= 2
    assert grids.built(solve(built, replace(SETTINGS, upgrade_cost_per_mw=1))) == {("upgrade", "ac"): 1}


def test_a_forced_investment_that_the_plan_lacks_is_named(caplog):
    n, plan = forced()
    with caplog.at_level(logging.WARNING):
        built = apply_plan(n, replace(plan, investments=plan.upgrades))
    assert "'ab': tcsc_forced asks for more" in caplog.text and "tcsc_forced" not in built.lines


@pytest.mark.parametrize(
    ("name", "column", "value", "said"),
    [
        ("ac", "active", False, "'ac', which the network lacks or has inactive"),
        ("ac", "bus1", "b", "'ac': it joins other buses"),
        ("ac", "bus1", "a", "'ac', which can carry nothing"),
        ("ac", "s_nom", np.inf, "'ac': the plan upgrades it"),
        ("ac", "s_nom", 80, "'ac': its s_nom holds the upgrade already"),
        ("ac", "build_cost", 5.0, "'ac': .* candidate that the plan does not build"),
        ("ab", "tcsc_installed", 1.0, "'ab': .* has one already"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused(name, column, value, said):
    n, plan = forced()
    n = copy_network(n)
    n.lines.loc[name, column] = value
    with pytest.raises(InputError, match=said):
        apply_plan(n, plan)


def test_a_plan_is_not_applied_twice():
    n, plan = forced()
    with pytest.raises(InputError, match="already stands"):
        apply_plan(apply_plan(n, plan), plan)
    with pytest.raises(InputError, match="plan must be"):
        apply_plan(n, None)


def test_a_plan_that_plain_pypsa_dropped_can_still_be_applied():
    n = triangle()
    plan = solve(n)
    n.optimize.fix_optimal_capacities()
    n.optimize(**PLAIN)
    assert n.objective > operation(plan) + 1
    assert solve(apply_plan(n, plan), OPERATE).objective == approx(operation(plan))
