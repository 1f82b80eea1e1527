import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest

from converters.pypsa.internals import copy_network
from converters.tx123bt import read_tx123bt
from tests import grids, oracle
from tests.plans import plan_of, triangle_over
from tnep_pp import InfeasibleError, InputError, Settings, evaluate, optimize
from tnep_pp.analysis.evaluation.chunks import (
    chronological_ties,
    chunks,
    independent_blocks,
    overall_ties,
)
from tnep_pp.snapshots.days import mark_days


@pytest.fixture(scope="module")
def evaluated():
    """With a TCSC on ab the cheap unit can send 110 MW, and the dear one makes up to 200 MW."""
    n = triangle_over([50, 110, 200, 380, 330], weights=[2, 3, 1, 0.5, 0])
    n.add("Bus", "=cmd()", v_nom=grids.V_NOM)
    n.add("Line", "spur", bus0="c", bus1="=cmd()", x=1, s_nom=1)
    n.add("Generator", "wind", bus="=cmd()", carrier="wind", p_nom=5, marginal_cost=1000)
    calls = []
    # None of these may keep the plan's TCSC from working.
    settings = replace(grids.SETTINGS, formulation="tnep", budget=0, max_devices=0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tnep_pp.analysis.evaluation.chunks.CHUNK_SIZE", 45)
        plan = plan_of(("tcsc", "ab", 1, 0, 210))
        return evaluate(n, plan, settings, workers=1, progress=lambda *counts: calls.append(counts)), calls


def test_costs_and_energies_are_those_worked_out_by_hand(evaluated):
    result, calls = evaluated
    assert result.snapshots["generation_cost"].tolist() == pytest.approx([1000, 3300, 5600, 5550, 0])
    assert result.snapshots["unserved_mw"].tolist() == pytest.approx([0, 0, 0, 70, 20])
    assert result.total_cost == pytest.approx(210 + 15_450 + 35 * 500)
    assert (result.unserved_mwh, result.overserved_mwh, result.curtailed_mwh) == pytest.approx((35, 0, 32.5))
    assert (result.hours, result.unserved_hours) == (6.5, 0.5)
    assert result.buses["unserved_mwh"].sum() == pytest.approx(35)
    assert result.worst_hours(3).index.tolist() == [3, 4, 2]
    assert calls == [(0, 5), (2, 5), (5, 5)]


def test_a_device_rests_where_the_grid_does_not_need_it(evaluated):
    result, _ = evaluated
    assert result.setpoints["tcsc on Line ab"].tolist() == pytest.approx([0, -0.8, -0.8, -0.8, -0.8])
    use = result.devices.loc["tcsc on Line ab"]
    assert (use["hours_active"], use["hours_at_lower_limit"], use["hours_at_upper_limit"]) == (4.5, 4.5, 0)


def test_saving_is_versioned_inert_and_never_silent(evaluated, tmp_path):
    result, _ = evaluated
    result.save(tmp_path / "year")
    summary = json.loads((tmp_path / "year" / "summary.json").read_text())
    assert (summary["format_version"], summary["total_cost"]) == (1, result.total_cost)
    assert "'=cmd()" in pd.read_csv(tmp_path / "year" / "buses.csv")["bus"].tolist()
    with pytest.raises(InputError, match="another run"):
        result.save(tmp_path / "year")
    result.save(tmp_path / "year", overwrite=True)


@pytest.mark.slow
def test_every_kind_of_investment_costs_what_it_was_planned_to(tmp_path):
    n = grids.random_grid(3, snapshots=3)
    n.add("Bus", "far", v_nom=grids.V_NOM)
    n.add("Load", "far", bus="far", p_set=10)
    n.add("Line", ["new", "dear"], bus0=["b0", "b2"], bus1="far", x=20, s_nom=30, build_cost=[100, 1e7])
    n.add("Transformer", "t", bus0="b1", bus1="b3", x=0.1, s_nom=30, s_nom_extendable=True, capital_cost=5)
    n.transformers["s_nom_max"] = 50.0
    n.add("StorageUnit", "battery", bus="b3", p_nom_extendable=True, p_nom_min=4, capital_cost=9)
    n.storage_units["cyclic_state_of_charge"] = True
    n.generators.loc["g1", ["committable", "p_min_pu", "start_up_cost", "up_time_before"]] = [
        True,
        0.1,
        50,
        0,
    ]
    n.lines.loc["l0", "sssc_forced"] = n.lines.loc["l1", "tcsc_installed"] = 1.0
    n.lines.loc["l2", ["tcsc_allowed", "tcsc_forced", "upgrade_min_steps", "upgrade_max_steps"]] = 1.0
    plan = optimize(n, replace(grids.SETTINGS, budget=5000, max_devices=3), mip_gap=0)
    assert set(plan.investments["kind"]) == {"build", "upgrade", "tcsc", "sssc"}
    plan.save(tmp_path / "plan.json")
    before, model = grids.tables(n), n.model

    result = evaluate(n, tmp_path, mip_gap=0)

    assert result.total_cost == pytest.approx(plan.objective)
    assert result.devices.query("installed")["name"].tolist() == ["l1"]
    assert "sssc on Line l0" in result.setpoints
    grids.assert_unchanged(n, before)
    assert n.model is model


def test_scenarios_match_an_independent_model():
    n = grids.random_grid(1, tcscs=0, upgrades=0)
    n.lines["tcsc_installed"] = 1.0 * (n.lines.index == "l0")
    n.set_scenarios({"low": 0.25, "high": 0.75})
    n.loads_t.p_set.loc[:, "high"] = n.loads_t.p_set["high"].to_numpy() * 1.4
    result = evaluate(n, None, grids.SETTINGS)
    assert result.total_cost == pytest.approx(oracle.solve(n, grids.SETTINGS).objective)
    assert result.snapshots.loc[(1, "high"), "weight"] == 0.75 * n.snapshot_weightings["objective"][1]
    assert result.worst_hours(1).index[0][1] == "high"


def test_no_investment_builds_nothing_and_names_the_hours_it_cannot_serve():
    n = triangle_over([50, 400])
    n.lines["upgrade_min_steps"] = n.lines["upgrade_max_steps"] = 9.0
    n.add("Generator", "planned", bus="c", p_nom_extendable=True)
    with pytest.raises(InfeasibleError, match="snapshots 0 to 1"):
        evaluate(n, None, grids.NOTHING)


def with_battery(n, **columns):
    n.add("StorageUnit", "battery", bus="c", p_nom=40, max_hours=1, **columns)
    return n


def test_storage_is_not_cut_apart(monkeypatch):
    monkeypatch.setattr("tnep_pp.analysis.evaluation.chunks.CHUNK_SIZE", 1)
    n = with_battery(triangle_over([50, 130]))
    assert evaluate(n, None, grids.SETTINGS).total_cost == pytest.approx(180 * 10)


def test_marked_days_are_chunked_whole(monkeypatch):
    monkeypatch.setattr("tnep_pp.analysis.evaluation.chunks.CHUNK_SIZE", 1)
    times = pd.date_range("2030-01-01", periods=10, freq="12h")
    n = with_battery(triangle_over([50, 50, 130, 50, 130, 130, 50, 130, 50, 50], snapshots=times))
    mark_days(n)
    assert chunks(n, independent_blocks(n, True)) == [slice(0, 4), slice(4, 10)]
    # Only on the day with two peaks can the battery not help.
    assert evaluate(n, None, grids.SETTINGS, workers=1).total_cost == pytest.approx(820 * 10 + 80 * 40)


def test_a_rolling_horizon_carries_levels_ramps_and_commitment():
    n = pypsa.Network()
    n.set_snapshots(range(4))
    places = ["stored", "cyclic", "ramped", "committed"]
    demand = pd.DataFrame([[0, 0, 0, 10], [0, 0, 0, 10], [0, 10, 30, 0], [10, 0, 30, 0]], n.snapshots, places)
    n.add("Bus", places)
    n.add("Load", places, bus=places, p_set=demand.astype(float))
    n.add("Generator", places, suffix=" dear", bus=places, p_nom=99, marginal_cost=100)
    # Charged at first, it loses half in each of the three steps until it is needed.
    n.add("Store", "tank", bus="stored", e_nom=40, e_initial=40, standing_loss=0.5)
    # It is full at the end of the first window, so it began full and must end full.
    n.add("StorageUnit", "battery", bus="cyclic", p_nom=10, cyclic_state_of_charge=True)
    n.storage_units_t.state_of_charge_set["battery"] = [np.nan, np.nan, 10, np.nan]
    n.add("Generator", "slow", bus="ramped", p_nom=100, marginal_cost=1, ramp_limit_up=0.1)
    n.add("Generator", "unit", bus="committed", p_nom=10, committable=True, min_up_time=3, up_time_before=0)
    n.generators.loc["unit", ["start_up_cost", "stand_by_cost"]] = [7, 2]

    result = evaluate(n, None, Settings(), horizon=3, overlap=1)

    assert (result.horizon, result.snapshots.index.tolist()) == (3, [0, 1, 2, 3])
    assert result.total_cost == pytest.approx(5 * 100 + 10 * 100 + (30 + 30 * 100) + (7 + 3 * 2))


@pytest.mark.parametrize(
    ("columns", "tie"),
    [
        ({}, None),
        ({"committable": True, "p_min_pu": 0.5}, None),
        ({"ramp_limit_up": 0.5, "active": False}, None),
        ({"ramp_limit_down": 0.5}, "ramp limits"),
        ({"committable": True, "min_down_time": 2}, "commitment"),
        ({"committable": True, "start_up_cost": 1}, "commitment"),
        ({"e_sum_max": 5}, "total energy"),
    ],
)
def test_ties_between_snapshots_are_found(columns, tie):
    n = copy_network(grids.solved()[0])
    n.add("Generator", "unit", bus="b0", p_nom=1, **columns)
    found = overall_ties(n) + chronological_ties(n)
    assert [tie in text and "unit" in text for text in found] == [True] * (tie is not None)


def test_bad_input_is_named(monkeypatch):
    n = with_battery(triangle_over([50, 60, 70]))
    n.add("GlobalConstraint", "co2", sense="<=", constant=5)
    monkeypatch.setattr("tnep_pp.analysis.evaluation.chunks.MOST_COUPLED_SIZE", 10)
    for plan, options, message in [
        (None, {}, "tied together by a global limit.*Give a horizon"),
        (None, {"horizon": 2}, "cannot keep a global limit .*co2"),
        (None, {"horizon": 2, "overlap": 2}, "overlap must be smaller"),
        (None, {"horizon": 1.5}, "horizon must be a whole number"),
        (None, {"workers": 0}, "workers"),
        (None, {"settings": {}}, "settings must be"),
        (7, {}, "plan must be"),
        (plan_of(("tcsc", "gone", 1, 0, 1)), {}, "gone"),
    ]:
        with pytest.raises(InputError, match=message):
            evaluate(n, plan, **options)


@pytest.mark.slow
def test_a_year_of_texas_without_investment(tx123bt_folder):
    n = read_tx123bt(tx123bt_folder, load_scale=1.5, wind_scale=2, solar_scale=3)
    result = evaluate(n, None, Settings(max_angle_deg=30))
    assert result.unserved_mwh == pytest.approx(10_542_973, abs=1)
    assert (result.unserved_hours, result.overserved_mwh) == pytest.approx((2780, 0), abs=1e-3)
    assert result.costs["generation"] == pytest.approx(13_168.88e6, abs=0.01e6)
