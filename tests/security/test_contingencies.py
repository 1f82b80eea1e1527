"""Outages of several branches at once, and of one among parallel circuits."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

from tests import grids
from tests.security import oracle, studies
from tnep_pp import InputError, contingency_check, evaluate, optimize

SECURE = replace(grids.NOTHING, contingencies="all")
LINE_TYPE = "243-AL1/39-ST1A 110.0"


def power_flow(lines, injection, dx, degrees):
    """By case and line. Least squares leaves the angle of an empty island at 0."""
    incidence = np.array(
        [1.0 * (injection.index == a) - (injection.index == b) for a, b in lines[["bus0", "bus1"]].to_numpy()]
    )
    b = grids.V_NOM**2 / (lines.x.to_numpy() * (1 + dx))
    shifted = b * np.radians(degrees)
    laplacian = np.einsum("li,cl,lj->cij", incidence, b, incidence)
    angles = np.linalg.pinv(laplacian, 1e-10) @ (injection.to_numpy() + shifted @ incidence)[..., None]
    return b * (angles[..., 0] @ incidence.T) - shifted


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(4))
def test_the_check_is_a_power_flow_on_the_grid_that_is_left(seed):
    features = "a_shared_tower", "a_star", "tertiaries", "parallel_circuits"
    n = studies.study(seed, *(getattr(studies, f"with_{name}") for name in features), snapshots=1)
    rng, lines = np.random.default_rng(seed), n.lines
    lines["tcsc_opt"] = lines["tcsc_allowed"].fillna(0)
    lines["sssc_opt"] = lines["sssc_allowed"] = 1.0 * (lines.index == "star 0")
    used = sorted({*n.loads.bus, *n.generators.bus})
    injection = pd.Series(rng.normal(0, 30, len(used)), used)
    injection = (injection - injection.mean()).reindex(n.buses.index, fill_value=0.0)
    dx, degrees = rng.uniform(-0.8, 0.2, len(lines)) * lines["tcsc_opt"], 2 * lines["sssc_opt"]
    (flow,) = power_flow(lines, injection, dx.to_numpy()[None], degrees.to_numpy()[None])
    for name, values in {"p0": flow, "p1": -flow, "tcsc_dx": dx, "sssc_angle": degrees}.items():
        n.lines_t[name] = pd.DataFrame([np.asarray(values)], n.snapshots, lines.index)

    def worst(lost, dx, degrees):
        left = oracle.without(lines, lost)
        here = lines.index.isin(left.index)
        flows = power_flow(left, injection, *(np.atleast_2d(values)[:, here] for values in (dx, degrees)))
        return (np.abs(flows) / (left.s_nom * left.kept).to_numpy()).max(axis=1).min()

    trials = np.array(list(itertools.product(*[np.linspace(0, 1, 4)] * 3)))
    every = np.zeros((2, len(trials), len(lines)))
    every[0][:, lines["tcsc_opt"] == 1], every[1][:, lines["sssc_opt"] == 1] = (
        trials[:, :2] - 0.8,
        10 * trials[:, 2:] - 5,
    )
    settings = replace(studies.SECURE, emergency_rating=0.5)
    check = contingency_check(n, settings)
    outages = {
        lost[0] if len(lost) == 1 else lines.at[lost[0], "outage_group"]: lost
        for lost in oracle.outages(n, lines, settings)
    }
    assert sorted(check.outages["name"]) == sorted(outages) and len(check.violations)
    for row in check.outages.itertuples():
        assert row.before == approx(worst(outages[row.name], dx, degrees))
        assert not row.failing_before or row.after <= worst(outages[row.name], *every) + 1e-4
        moved = {"tcsc": dx.copy(), "sssc": degrees.copy()}
        for move in check.setpoints[check.setpoints["name"] == row.name].itertuples():
            moved[move.kind][move.device_name] = move.after
        assert row.failing_after or row.after == approx(worst(outages[row.name], *moved.values()))


def market(buses="ab"):
    """Power at 10 on a, and 150 MW of load beside power at 50 on b."""
    n = pypsa.Network()
    n.add("Bus", list(buses), v_nom=100)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=500, marginal_cost=[10, 50])
    n.add("Load", "town", bus="b", p_set=150)
    return n


def cost_when_a_sends(mw):
    return approx(10 * mw + 50 * (150 - mw))


def three_windings():
    """A line of 90 MW beside a transformer whose third winding ends at c."""
    n = market("abcs")
    n.add("Line", "ab", bus0="a", bus1="b", x=10, s_nom=90)
    n.add("Transformer", ["hv", "mv", "lv"], bus0=list("abc"), bus1="s", x=0.1, s_nom=200, outage_group="T")
    return n


def names(outages):
    return [str(outage) for outage in outages]


@pytest.mark.quick
@pytest.mark.parametrize("asked", ["all", ["T"], ["Transformer:T"], ["lv"]])
def test_a_three_winding_transformer_trips_whole(asked):
    """Without it, ab takes 2/3 of the transfer. With one winding open it would take at most 3/5."""
    n = three_windings()
    n.add("Line", ["ac", "cb"], bus0=["a", "c"], bus1=["c", "b"], x=10, s_nom=200)
    plan = optimize(n, replace(SECURE, contingencies=asked), threads=1)
    assert plan.objective == cost_when_a_sends(135)
    assert names(plan.security.outages) == ["Line ab", "Line ac", "Line cb"] * (asked == "all") + [
        "Transformer T"
    ]
    assert names(row.outage for row in plan.security.binding) == ["Transformer T"]


def test_a_tertiary_with_no_active_power_splits_nothing():
    n = three_windings()
    n.add("Generator", "condenser", bus="c", p_nom=0)
    n.add("Load", "reactor", bus="c", q_set=30)
    plan = optimize(n, SECURE, threads=1)
    assert plan.objective == cost_when_a_sends(90)
    assert (names(plan.security.outages), plan.security.splitting) == (["Line ab", "Transformer T"], ())


def test_a_transformer_that_would_cut_off_load_is_listed_and_its_windings_trip_alone():
    """Without hv, the line also carries the 10 MW of c. In the second snapshot, c is empty."""
    n = three_windings()
    n.set_snapshots(range(2))
    n.add("Load", "works", bus="c", p_set=pd.Series([10.0, 0.0]))
    plan = optimize(n, SECURE, threads=1)
    assert plan.objective == approx(2 * 90 * 10 + (70 + 60) * 50)
    assert names(plan.security.splitting) == ["Transformer T"]
    checked = contingency_check(n, SECURE).after["Transformer"].notna()
    assert checked.to_dict("list") == {"hv": [True, False], "mv": [True, False], "T": [False, True]}


def test_a_group_that_only_a_candidate_would_bridge_may_carry_nothing():
    n = three_windings()
    n.lines["build_cost"] = 1e6
    assert optimize(n, SECURE, threads=1).objective == cost_when_a_sends(0)
    optimize(n, grids.NOTHING, threads=1)
    assert contingency_check(n, SECURE).after.to_dict("list") == {("Transformer", "T"): [np.inf]}


@pytest.mark.parametrize(
    ("columns", "mw"),
    [
        pytest.param({"type": LINE_TYPE, "num_parallel": 2}, 60, marks=pytest.mark.quick),
        ({"type": LINE_TYPE, "num_parallel": 3.7}, 80),
        ({"type": LINE_TYPE, "num_parallel": 1.5}, 120),
        ({"type": LINE_TYPE, "num_parallel": 2, "circuits": 1}, 120),
        ({"x": 10, "num_parallel": 2}, 120),
        ({"x": 0, "circuits": 4}, 90),
    ],
)
def test_a_row_of_parallel_circuits_loses_one(columns, mw, caplog):
    n = market()
    n.add("Line", "ab", bus0="a", bus1="b", length=10, s_nom=120, **columns)
    plan = optimize(n, SECURE, threads=1)
    assert plan.objective == cost_when_a_sends(mw)
    assert len(plan.security.splitting) == (mw == 120) != len(plan.security.outages)
    assert ("rounded down" in caplog.text) == bool(columns.get("num_parallel", 0) % 1)


def test_transformers_of_a_standard_type_lose_one_in_every_scenario():
    n = market()
    n.add("Transformer", "ab", bus0="a", bus1="b", type="100 MVA 220/110 kV", num_parallel=2)
    n.calculate_dependent_values()
    n.set_scenarios({"cool": 0.5, "hot": 0.5})
    n.transformers.loc[("hot", "ab"), "s_max_pu"] = 0.8
    assert optimize(n, SECURE, threads=1).objective == cost_when_a_sends((50 + 40) / 2)


def test_a_tcsc_on_an_unrated_row_acts_on_the_circuit_that_is_left():
    """That has 40 ohm, or 8 with the TCSC, so the other line takes 8/18 of the transfer."""
    n = market()
    n.add("Line", "double", bus0="a", bus1="b", x=20, s_nom=np.inf, circuits=2, tcsc_cost=1, tcsc_allowed=1)
    n.add("Line", "other", bus0="a", bus1="b", x=10, s_nom=60)
    plan = optimize(n, SECURE, mip_gap=1e-7, threads=1)
    assert plan.objective - 1 == cost_when_a_sends(135)


@pytest.mark.parametrize("on_its_own", ["first", "second"])
def test_like_candidates_differ_by_what_they_trip_with(on_its_own):
    n = market()
    n.add("Line", "old", bus0="a", bus1="b", x=10, s_nom=150, outage_group="tower")
    n.add(
        "Line", ["first", "second"], bus0="a", bus1="b", x=10, s_nom=150, build_cost=100, outage_group="tower"
    )
    n.lines.loc[on_its_own, "outage_group"] = ""
    plan = optimize(n, SECURE, threads=1)
    assert (plan.investments["name"].tolist(), plan.objective) == ([on_its_own], approx(1600))


def test_a_plan_is_evaluated_under_the_same_outages():
    n = three_windings()
    n.lines["circuits"], n.transformers["s_nom"], n.transformers["s_max_pu"] = 2, 100.0, np.inf
    result = evaluate(n, None, SECURE, workers=1, progress=False)
    assert result.total_cost == cost_when_a_sends(90)
    assert names(result.outages) == ["Line ab", "Transformer T"]
    assert result.ratings["emergency_rating"].tolist() == [1, np.inf, np.inf, np.inf]


@pytest.mark.parametrize("circuits", [0, -2, np.inf, "two"])
def test_a_bad_number_of_circuits_is_named(circuits):
    n = three_windings()
    n.lines["circuits"] = circuits
    with pytest.raises(InputError, match="Line 'ab': circuits"):
        optimize(n, SECURE)
