import dataclasses
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tnep_pp
from tests import grids, oracle
from tests.grids import SETTINGS
from tnep_pp import InputError, Plan

#: Written by the first release, for `grids.triangle`. Never change it: later releases must open it.
VERSION_1 = Path(__file__).with_name("plan_version_1.json")


@pytest.fixture
def plan():
    return grids.solved()[1]


def assert_same(found, wanted):
    for field in dataclasses.fields(Plan):
        a, b = getattr(found, field.name), getattr(wanted, field.name)
        if isinstance(a, pd.DataFrame):
            pd.testing.assert_frame_equal(a, b, check_dtype=False, check_index_type=False)
        else:
            assert a == b, field.name


def test_costs_and_energies_follow_from_the_network(plan):
    n = grids.solved()[0]
    hours = n.snapshot_weightings.objective
    unserved = (hours @ n.buses_t.unserved).sum()
    wanted = dict.fromkeys(["build", "sssc", "capacity", "other"], 0) | {
        "upgrade": 2 * 20 * 30,
        "tcsc": 3 * n.lines.s_nom[["l2", "l6"]].sum(),
        "generation": hours @ n.generators_t.p @ n.generators.marginal_cost,
        "imbalance": 500 * unserved,
    }
    assert plan.costs == pytest.approx(wanted)
    assert plan.objective == pytest.approx(sum(wanted.values()))
    assert plan.investment_cost == pytest.approx(wanted["upgrade"] + wanted["tcsc"])
    assert plan.unserved_mwh == pytest.approx(unserved)
    spare_wind = hours @ (350 * n.generators_t.p_max_pu["g0"] - n.generators_t.p["g0"])
    assert plan.curtailed_mwh == pytest.approx(spare_wind)
    assert (plan.hours, plan.no_load_cost) == (hours.sum(), 7 * hours.sum())
    assert spare_wind > 1


def test_investment_tables_name_the_buses(plan):
    assert plan.upgrades[["name", "units", "added_mw"]].to_numpy().tolist() == [["l1", 1, 20], ["l6", 1, 20]]
    assert set(plan.upgrades.loc[0, ["from_bus", "to_bus"]]) == {"East", "b2"}
    assert plan.tcscs["name"].tolist() == ["l2", "l6"]


def test_the_gap_is_relative_to_the_plans_cost(plan):
    for objective, bound, gap in ((200, 190, 0.05), (-200, -210, 0.05), (0, 0, 0), (5, -math.inf, math.inf)):
        assert dataclasses.replace(plan, objective=objective, bound=bound).gap == gap


@pytest.mark.quick
def test_a_plan_survives_its_file(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    assert_same(Plan.load(tmp_path), plan)


def test_an_empty_unproven_plan_with_numpy_options_survives_its_file(plan, tmp_path):
    run = dataclasses.replace(plan.run, time_limit=np.int64(60))
    odd = dataclasses.replace(plan, bound=-math.inf, investments=plan.investments[:0], run=run)
    odd.save(tmp_path / "odd.json")
    assert_same(Plan.load(tmp_path / "odd.json"), odd)


def test_saving_never_overwrites_unasked(plan, tmp_path):
    path = tmp_path / "plan.json"
    path.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        plan.save(path)
    assert path.read_text() == "mine"
    plan.save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(InputError, match="cannot be written"):
        plan.save(tmp_path / "missing" / "plan.json")


def test_format_version_1_opens_and_gives_its_cost():
    plan, n = Plan.load(VERSION_1), grids.triangle()
    assert grids.built(plan) == {("upgrade", "ac"): 1, ("tcsc", "ab"): 1}
    assert (plan.model_options, plan.lost_mwh, plan.baseline_cost, plan.security) == ({}, 0, None, None)
    assert plan.period_costs.empty and plan.investments["period"].isna().all()
    assert plan.investments["yearly_cost"].equals(plan.investments["cost"])
    plan.fix(n)
    assert oracle.solve(n, plan.settings).objective == pytest.approx(plan.objective)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor_opens(encoding, tmp_path):
    path = tmp_path / "plan.json"
    path.write_text(VERSION_1.read_text(), encoding=encoding, newline="\r\n")
    assert_same(Plan.load(path), Plan.load(VERSION_1))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda stored: stored.pop("format_version"), "no format_version"),
        (lambda stored: stored.update(format_version=99), "format_version 99"),
        (lambda stored: stored.update(format_version=2), "period"),
        (lambda stored: stored.update(model_options={"transmission_losses": "yes"}), "model_options"),
        (lambda stored: stored.pop("objective"), "objective"),
        (lambda stored: stored.update(objective="nan"), "objective"),
        (lambda stored: stored["costs"].pop("capacity"), "costs.*capacity"),
        (lambda stored: stored["settings"].update(tcsc_dx_min=-2), "tcsc_dx_min"),
        (lambda stored: stored["settings"].update(colour=1), "colour"),
        (lambda stored: stored["investments"][0].update(units=-1), "units"),
        (lambda stored: stored["investments"][0].update(kind="tower"), "kind"),
        (lambda stored: stored["investments"].append(stored["investments"][0]), "listed twice"),
    ],
)
def test_a_damaged_file_is_refused(damage, message, tmp_path):
    stored = json.loads(VERSION_1.read_text())
    damage(stored)
    (tmp_path / "plan.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=rf"plan\.json.*{message}"):
        Plan.load(tmp_path)


@pytest.mark.parametrize("text", ["", "{", "[1]", None])
def test_what_is_no_plan_is_refused(text, tmp_path):
    if text is not None:
        (tmp_path / "plan.json").write_text(text)
    with pytest.raises(InputError, match=r"plan\.json"):
        Plan.load(tmp_path)


def test_a_fixed_plan_keeps_its_investments_and_prices_under_other_settings(plan):
    n = grids.random_grid(0)
    n.loads_t.p_set *= 0.2
    plan.fix(n)
    other = dataclasses.replace(SETTINGS, tcsc_allowed=True, upgrade_step_mw=5, tcsc_cost_per_mva=0)
    again = tnep_pp.optimize(n, other)
    columns = ["kind", "name", "units", "added_mw", "cost"]
    pd.testing.assert_frame_equal(again.investments[columns], plan.investments[columns])
    assert again.objective == pytest.approx(oracle.solve(n, other).objective)


def test_a_plan_cannot_be_fixed_on_a_network_that_lacks_its_branches(plan):
    n = grids.triangle()
    before = grids.tables(n)
    with pytest.raises(InputError, match="Line 'l1'"):
        plan.fix(n)
    grids.assert_unchanged(n, before)
